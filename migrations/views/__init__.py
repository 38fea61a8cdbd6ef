"""The current definition of every view. Each upgrade ends by applying all of them.

Each module's `views` yields the SQL for one topic, written with the helpers in `parts`. Start
there. `grains` says what one row of each view is.

Migrations make the tables, and hold only the views' first forms. To change a view, edit it here and
add a migration, if need be an empty one. PostgreSQL replaces a view only if its columns stay and
new ones come last, so users' grants and their own views on it survive.

The plain `fdb.current_*` and `fdb.*_versions` of each table are made with it, by `rules.py`.
"""

from collections.abc import Iterator

from fdb.migrations.views import (
    alerts,
    audit,
    clusters,
    copula_details,
    copulas,
    curves,
    data_warnings,
    definitions,
    fit_details,
    forecasts,
    prices,
    records,
    reference_data,
    risk,
    runs,
    scores,
    volatility,
)


def statements() -> Iterator[str]:
    """Yield the SQL that creates or replaces every view, each after those that it depends on."""
    series = (curves, forecasts, fit_details, volatility, clusters, scores, records)
    for module in (
        runs,
        alerts,
        prices,
        reference_data,
        data_warnings,
        definitions,
        risk,
        *series,
        copulas,
        copula_details,
        audit,
    ):
        yield from module.views()

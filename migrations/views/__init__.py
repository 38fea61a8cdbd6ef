"""Each view as it is today. Every upgrade ends by applying these.

Migrations make the tables, and hold only the views' first forms. To change a view, edit it here
and add a migration, if need be an empty one. PostgreSQL replaces a view only if its columns stay
and new ones come last, so users' grants and their own views on it survive.
"""

from collections.abc import Iterator

from fdb.migrations.views import copulas, definitions, forecasts, prices, records, runs, scores


def statements() -> Iterator[str]:
    for module in (runs, prices, definitions, forecasts, scores, records, copulas):
        yield from module.views()

"""Defines the views of pairs' copula estimates, fits, forecasts and scores."""

from collections.abc import Iterator

from fdb.migrations.views.definitions import PAIR_DEFINITION
from fdb.migrations.views.parts import (
    WITHDRAWAL,
    Columns,
    as_of_function,
    is_hindsight_sql,
    period_start_sql,
    revised_at_sql,
    validity_columns,
    view,
)

PAIR = {"pair": ("f.pair", "The pair, as named in fdb.toml.")}
MODEL = PAIR | {
    "model": ("f.model", "The model or named variant."),
    "kind": ("f.kind", "published or backtest."),
}
PERIOD = {"period": ("f.period", "The year or quarter, such as 2017 or 2017Q3.")}
TARGET = MODEL | PERIOD | {"horizon": ("f.horizon", "Periods ahead, counted from 1.")}
VERSION = {
    "run_id": ("f.run_id", "The run that made it."),
    "issued_at": ("f.issued_at", "When this version was published."),
}
PROVISIONAL = {"is_provisional": ("f.is_provisional", "The period is still running.")}
FIT_ID = {"fit_id": ("f.fit_id", "The fit, in bi.copula_fit_history.")}


def cell_join(position: str, shape: str) -> str:
    """Return a join that gives the 1-based indexes `cell (i, j, k)` of a flat array's position."""
    return f"""CROSS JOIN LATERAL (
        SELECT ({position} - 1) / ({shape}[2] * coalesce({shape}[3], 1)) + 1,
               mod(({position} - 1) / coalesce({shape}[3], 1), {shape}[2]) + 1,
               mod({position} - 1, {shape}[3]) + 1
    ) cell (i, j, k)"""


def cell_columns(shape: str) -> Columns:
    """Return the columns u, v and w: the centre of `cell` in a unit grid of this SQL shape."""
    return {
        "u": (
            f"(cell.i - 0.5::float8) / {shape}[1]",
            "The cell's centre for the first instrument.",
        ),
        "v": (f"(cell.j - 0.5::float8) / {shape}[2]", "The cell's centre for the second."),
        "w": (f"(cell.k - 0.5::float8) / {shape}[3]", "For the third; null if there are two."),
    }


CELLS = f"""
    CROSS JOIN LATERAL unnest(f.density) WITH ORDINALITY AS e (density, position)
    {cell_join("e.position", "f.shape")}"""
CELL = cell_columns("f.shape") | {
    "density": ("e.density", "The mean density in the cell. Any row of cells averages 1.")
}
CURRENT_PAIR = "JOIN fdb.current_pairs pair ON pair.id = f.pair_id"
CURRENT_NAME: Columns = {"pair": ("pair.name", PAIR["pair"][1])}
N_MONTHS = "CASE length(f.period) WHEN 4 THEN 12 ELSE 3 END"
START = period_start_sql("f.period")
# For hindsight, a period's days take the place of a day's slots.
IS_HINDSIGHT = is_hindsight_sql(
    "copula_forecasts",
    "pair period model kind horizon pair_id",
    f"({START} + '1 day') AT TIME ZONE 'UTC'",
    f"({START} + interval '1 month' * {N_MONTHS} / 2) AT TIME ZONE 'UTC'",
)
DEFINITION_AND_HINDSIGHT = PAIR_DEFINITION | {
    "is_hindsight": (IS_HINDSIGHT, "As for a series, with the period's days as its slots.")
}


def views() -> Iterator[str]:
    """Yield the statements that define these views."""
    yield from _estimates()
    yield from _forecasts()
    yield from _scores()


def _estimates() -> Iterator[str]:
    """Define the views of each period's sample and estimate."""
    columns = PAIR | PERIOD | CELL | PROVISIONAL | VERSION
    yield view(
        "copula_estimates",
        "Each period's Beta kernel estimate.",
        columns | CURRENT_NAME,
        f"FROM fdb.current_copula_estimates f {CURRENT_PAIR} {CELLS}",
    )
    yield view(
        "copula_estimate_history",
        "Every version of each estimate.",
        columns | validity_columns() | PAIR_DEFINITION,
        f"FROM fdb.copula_estimate_versions f {CELLS}",
    )
    yield view(
        "copula_periods",
        "Each period's sample, and why it has no estimate if it has none.",
        (CURRENT_NAME | PERIOD | PROVISIONAL | VERSION)
        | {
            "is_usable": ("f.left_out IS NULL AND NOT f.is_provisional", "Fits use this period."),
            "reason": ("f.left_out", "Too few common days, too many ties or a constant series."),
            "n_days": ("f.n_days", "Changes between days on which all instruments have a close."),
            "last_day": ("f.last_day", "The last of those days."),
            "bandwidth": ("f.bandwidth", "The kernel's bandwidth, as set or cross-validated."),
            "definition": ("pair.definition", "The instruments, period and change."),
            "estimate_id": ("f.id", "This version of the estimate."),
        },
        f"FROM fdb.current_copula_estimates f {CURRENT_PAIR}",
    )


def _forecasts() -> Iterator[str]:
    """Define the views of copula forecasts and of their fits."""
    yield f"""
        CREATE OR REPLACE VIEW fdb.timed_copula_forecasts AS
        SELECT f.*, {IS_HINDSIGHT} AS is_hindsight FROM fdb.copula_forecast_versions f"""
    columns = TARGET | CELL | VERSION | FIT_ID
    yield view(
        "copula_forecasts",
        "The latest version of each copula forecast.",
        columns | DEFINITION_AND_HINDSIGHT,
        f"FROM fdb.current_copula_forecasts f {CELLS}",
    )
    yield view(
        "copula_forecast_history",
        "Every version of each copula forecast.",
        columns | validity_columns() | WITHDRAWAL | DEFINITION_AND_HINDSIGHT,
        f"FROM fdb.copula_forecast_versions f {CELLS}",
    )
    yield as_of_function(
        "copula_forecasts", "copula_forecast_history", "pair", columns | DEFINITION_AND_HINDSIGHT
    )

    def margin_values(name: str) -> list[str]:
        """Return SQL for each margin's quantile or density at the cell."""
        indexes = enumerate(("cell.i", "cell.j", "cell.k"))
        return [f"(f.margins -> {n} -> '{name}' -> ({i}::integer - 1))::float8" for n, i in indexes]

    x, y, z = margin_values("quantiles")
    fx, fy, fz = margin_values("densities")
    yield view(
        "joint_forecasts",
        'For pairs with support = "unbounded", the joint density of the daily changes.',
        (TARGET | VERSION | FIT_ID)
        | {
            "x": (x, "The first instrument's change. Each value stands for an equal probability."),
            "y": (y, "The second instrument's change."),
            "z": (z, "The third instrument's change; null if there are two."),
            "density": (f"e.density * {fx} * {fy} * coalesce({fz}, 1)", "The density there."),
        },
        f"FROM fdb.current_copula_forecasts f {CELLS} WHERE f.margins <> '[]'",
    )
    columns = (MODEL | VERSION) | {
        "period": ("f.period", "The first period forecast. Only earlier ones were fitted."),
        "n_components": ("f.n_components", "Components kept; null for a model without any."),
        "is_converged": ("f.is_converged", "Every optimiser in the fit reached its optimum."),
        "n_periods": ("cardinality(f.estimate_ids)", "Periods that the model was given."),
        "settings": ("f.settings", "Every setting of the model and the pair, defaults included."),
        "parameters": ("f.parameters", "The fitted parameters."),
        "estimate_ids": ("f.estimate_ids", "The versions of the periods it was given."),
        "fit_id": ("f.id", "This version of the fit."),
    }
    yield view(
        "copula_fits",
        "The latest version of each copula fit.",
        columns | PAIR_DEFINITION,
        "FROM fdb.current_copula_fits f",
    )
    yield view(
        "copula_fit_history",
        "Every version of each copula fit.",
        columns | validity_columns() | PAIR_DEFINITION,
        "FROM fdb.copula_fit_versions f",
    )


def _scores() -> Iterator[str]:
    """Define the views of copula forecasts' scores."""
    # This has each latest forecast whose period is complete, and its score if it has one.
    yield """
        CREATE OR REPLACE VIEW fdb.copula_outcomes AS
        SELECT f.*, e.id AS estimate_id, e.changes, e.density AS estimate,
               s.id AS score_id, s.metrics
        FROM fdb.current_copula_forecasts f
        JOIN fdb.current_copula_estimates e USING (pair_id, period)
        LEFT JOIN fdb.copula_scores s ON (s.forecast_id, s.estimate_id) = (f.id, e.id)
        WHERE e.left_out IS NULL AND NOT e.is_provisional"""
    metric = {"metric": ("m.key", "log_score, ise or joint_log_score.")}
    columns = (TARGET | metric | FIT_ID) | {
        "value": ("m.value::float8", "Higher is better for log scores, and lower for ise."),
        "run_id": ("p.run_id", "The run that scored it."),
        "scored_at": ("p.issued_at", "When it was scored."),
        "estimate_id": ("s.estimate_id", "The version of the period it was scored against."),
    }
    revised = revised_at_sql("copula_estimates", "pair_id, period", "estimate_id")
    metrics = """
        JOIN fdb.publications p ON p.id = s.publication_id
        CROSS JOIN LATERAL jsonb_each(s.metrics) m"""
    yield view(
        "copula_scores",
        "The latest version of each copula forecast scored against its period.",
        columns | DEFINITION_AND_HINDSIGHT,
        f"FROM fdb.copula_outcomes f JOIN fdb.copula_scores s ON s.id = f.score_id {metrics}",
    )
    yield view(
        "copula_score_history",
        "Every score, including those of superseded forecasts and of periods since revised.",
        columns
        | validity_columns("p.issued_at", f"least(f.superseded_at, {revised})")
        | DEFINITION_AND_HINDSIGHT,
        f"""FROM fdb.copula_forecast_versions f
            JOIN fdb.copula_scores s ON s.forecast_id = f.id {metrics}""",
    )

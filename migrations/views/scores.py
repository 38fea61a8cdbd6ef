"""Views of the scores of series' forecasts against what happened."""

from collections.abc import Iterator

from fdb.migrations.views.definitions import DEFINITION_AND_UNIT, JOIN_DEFINITION
from fdb.migrations.views.forecasts import HINDSIGHT, IS_LIVE, LATE
from fdb.migrations.views.parts import (
    CUT,
    HORIZON,
    KIND,
    MODEL,
    SERIES,
    Columns,
    as_of_function,
    revised_at_sql,
    validity_columns,
    view,
)

SCORE: Columns = {
    **SERIES,
    **MODEL,
    **KIND,
    "day": ("f.day", "The day forecast."),
    **HORIZON,
    **CUT,
    "metric": ("m.metric", "rmse, mae, sign_rate, coverage, interval_score and so on."),
    "level": ("m.level", "The band's level; null for a metric of the point forecast."),
    "value": ("m.value", "The metric over the day's slots."),
    "run_id": ("p.run_id", "The run that scored it."),
    "scored_at": ("p.issued_at", "When it was scored."),
    "fit_id": ("f.fit_id", "The fit behind the forecast that was scored."),
    "curve_id": ("s.curve_id", "The version of the actual curve it was scored against."),
}
CURRENT_NAME: Columns = {"series": ("s.name", SERIES["series"][1])}
BY_SLOT: Columns = {
    "slot": ("f.cut + v.position::integer", "The slot of the day, counted from 1."),
    "n_days": ("count(*)", "How many days were scored."),
}
METRICS = f"""
    {JOIN_DEFINITION} JOIN fdb.publications p ON p.id = s.publication_id
    CROSS JOIN LATERAL unnest(s.metric, s.level, s.value) AS m (metric, level, value)"""


def views() -> Iterator[str]:
    """Yield the SQL of the views of scores, their history, and errors and coverage by slot."""
    # These views have each forecast with its day's latest curve, and their score if they have one.
    for name, forecasts in (("outcomes", "current_forecasts"), ("all_outcomes", "timed_forecasts")):
        yield f"""
            CREATE OR REPLACE VIEW fdb.{name} AS
            SELECT f.*, c.id AS curve_id, c.left_out, s.id AS score_id,
                   c.value[f.cut + 1 : f.cut + cardinality(f.point)] AS actual
            FROM fdb.{forecasts} f
            CROSS JOIN LATERAL (
                SELECT * FROM fdb.curves WHERE (series_id, day) = (f.series_id, f.day)
                ORDER BY publication_id DESC LIMIT 1
            ) c
            LEFT JOIN LATERAL (
                SELECT id FROM fdb.scores WHERE (forecast_id, curve_id) = (f.id, c.id) LIMIT 1
            ) s ON true"""
    added = DEFINITION_AND_UNIT | LATE | HINDSIGHT
    revised = revised_at_sql("curves", "series_id, day", "curve_id")
    is_counted = (f"{IS_LIVE} AND {revised} IS NULL", "The score that bi.track_record counts.")
    yield view(
        "scores",
        "The latest version of each forecast scored against the latest actual.",
        SCORE | added,
        f"FROM fdb.outcomes f JOIN fdb.scores s ON s.id = f.score_id {METRICS}",
    )
    yield view(
        "score_history",
        "Every score, including those of superseded forecasts and of actuals since revised.",
        SCORE
        | validity_columns("p.issued_at", f"least(f.superseded_at, {revised})")
        | added
        | {"is_live": is_counted},
        f"FROM fdb.forecast_versions f JOIN fdb.scores s ON s.forecast_id = f.id {METRICS}",
    )
    yield as_of_function("scores", "score_history", "series", SCORE | added)
    yield view(
        "slot_errors",
        "Errors by slot of the day, over all of a model's scored forecasts.",
        (CURRENT_NAME | MODEL | KIND | HORIZON | CUT)
        | BY_SLOT
        | {
            "msfe": ("avg((v.actual - v.point) ^ 2)", "Mean squared forecast error."),
            "mafe": ("avg(abs(v.actual - v.point))", "Mean absolute forecast error."),
            "bias": ("avg(v.point - v.actual)", "Mean of the forecast less the actual."),
        },
        """
        FROM fdb.outcomes f JOIN fdb.current_series s ON s.id = f.series_id
        CROSS JOIN LATERAL unnest(f.point, f.actual)
            WITH ORDINALITY AS v (point, actual, position)
        WHERE f.score_id IS NOT NULL AND v.actual IS NOT NULL
        GROUP BY s.name, f.model, f.kind, f.horizon, f.cut, v.position
        """,
    )
    miss = "greatest(v.lower - v.actual, v.actual - v.upper, 0)"
    yield view(
        "slot_bands",
        "How pointwise bands did in each slot of the day, over all of a model's scored forecasts.",
        (CURRENT_NAME | MODEL | KIND | HORIZON | CUT)
        | {"level": ("b.level", "The band's level.")}
        | BY_SLOT
        | {
            "coverage": (f"avg(({miss} = 0)::integer)::float8", "The share of days inside it."),
            "width": ("avg(v.upper - v.lower)", "Its mean width."),
            "interval_score": (
                f"avg(v.upper - v.lower + 2 / (1 - b.level) * {miss})",
                "The mean of the width plus 2 / (1 - level) times any miss.",
            ),
        },
        """
        FROM fdb.outcomes f JOIN fdb.current_series s ON s.id = f.series_id
        JOIN fdb.bands b ON (b.forecast_id, b.scope) = (f.id, 'pointwise')
        CROSS JOIN LATERAL unnest(f.actual, b.lower, b.upper)
            WITH ORDINALITY AS v (actual, lower, upper, position)
        WHERE f.score_id IS NOT NULL AND v.actual IS NOT NULL
        GROUP BY s.name, f.model, f.kind, f.horizon, f.cut, b.level, v.position
        """,
    )

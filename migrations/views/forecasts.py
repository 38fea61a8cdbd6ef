"""Views of series' fits, forecasts and bands, with their histories and as-of functions."""

from collections.abc import Iterator

from fdb.migrations.views.definitions import DEFINITION_AND_UNIT, JOIN_DEFINITION, SERIES_DEFINITION
from fdb.migrations.views.names import equal_sql, is_stored_name_sql, stored_names_sql, versions_sql
from fdb.migrations.views.parts import (
    CUT,
    HORIZON,
    ISSUED,
    KIND,
    MODEL,
    SERIES,
    WITHDRAWAL,
    Columns,
    as_of_function,
    is_hindsight_sql,
    retired_column,
    validity_columns,
    view,
)

# The columns that all versions of one forecast share.
FORECAST_KEY = "series day model kind horizon cut series_id"


def timing_columns(table: str, key: str) -> Columns:
    """Return the columns `is_late`, `is_hindsight` and `is_live` of the forecast `f`.

    `table` must have `slot_ends`. `key` has the columns that a forecast's versions share.
    """
    middle = "f.slot_ends[(cardinality(f.slot_ends) + 1) / 2]"
    hindsight = is_hindsight_sql(table, key, "f.slot_ends[1]", middle)
    later = versions_sql(table, key, "f", "version.publication_id > f.publication_id")
    # The live version is the last without hindsight, unless it was withdrawn before it was due.
    live = f"""CASE WHEN {hindsight} THEN false ELSE NOT EXISTS (
        SELECT FROM {later} JOIN fdb.publications ON publications.id = version.publication_id
        WHERE issued_at <= version.slot_ends[1] OFFSET 0
    ) AND NOT EXISTS (
        SELECT FROM fdb.withdrawn_{table} w
        JOIN fdb.publications ON publications.id = w.publication_id
        WHERE w.id = f.id AND issued_at <= greatest(f.slot_ends[1], f.issued_at) OFFSET 0
    ) END"""
    return {
        "is_late": ("f.issued_at > f.slot_ends[1]", "Published after its first slot ended."),
        "is_hindsight": (
            hindsight,
            "A backtest; or late, and either not the first version or issued with half its slots "
            "over.",
        ),
        "is_live": (live, "The version that bi.track_record counts."),
    }


def timed_view(table: str, columns: Columns) -> str:
    """Return the SQL of the view `fdb.timed_<table>`: every version, with these timing columns."""
    added = ", ".join(f"{sql} AS {name}" for name, (sql, _) in columns.items())
    return f"""CREATE OR REPLACE VIEW fdb.timed_{table} AS
        SELECT f.*, {added} FROM fdb.{table.removesuffix("s")}_versions f"""


def leading_forecast_join(table: str, subject: str, condition: str) -> str:
    """Return a join that gives the definition `d` one forecast `f` of horizon 1 for each day.

    The forecast is the leading model's. That is the preferred model among those of the last week
    forecast, so that one failure does not change it: `auto`, else the first by name that is not a
    baseline. A day that it lacks has the best that was published, under that model's own name.
    `subject` is the column of the subject's name, and `condition` narrows the forecasts.
    """
    is_in_record = equal_sql(f"{subject}_id", f"{subject}_id", "d.id")
    is_candidate = f"horizon = 1 AND {is_in_record} AND {condition}"
    names = stored_names_sql(subject, "d.name")
    preference = "model <> 'auto', model IN ('naive', 'riskmetrics'), model"
    leaders = (
        f"""(SELECT model FROM {names}, LATERAL (
                 SELECT model FROM fdb.{table}
                 WHERE ({subject}, kind) = (stored_name, '{kind}') AND {is_candidate} AND day > (
                     SELECT max(day) - 7 FROM {names}, LATERAL (
                         SELECT day FROM fdb.current_{table}
                         WHERE ({subject}, kind) = (stored_name, '{kind}') AND {is_candidate}
                         ORDER BY day DESC LIMIT 1) last)
                 OFFSET 0) last_week
             ORDER BY {preference} LIMIT 1)"""
        for kind in ("published", "backtest")
    )
    return f"""
        CROSS JOIN LATERAL (SELECT coalesce({", ".join(leaders)}) OFFSET 0) leader (name)
        CROSS JOIN LATERAL (
            SELECT DISTINCT ON (day) * FROM fdb.timed_{table}
            WHERE {is_stored_name_sql(subject, subject, "d.name")} AND {is_candidate}
              AND (model = leader.name OR kind = 'published')
              AND (superseded_at IS NULL OR is_live)
            ORDER BY day, model <> leader.name, {preference}, is_live DESC, kind = 'backtest'
        ) f"""


TIMING = timing_columns("forecasts", FORECAST_KEY)
LATE, HINDSIGHT, LIVE = ({name: column} for name, column in TIMING.items())
IS_LIVE = LIVE["is_live"][0]

FORECAST: Columns = {
    **SERIES,
    **MODEL,
    **KIND,
    "day": ("f.day", "The day forecast."),
    **HORIZON,
    **CUT,
    "slot": ("f.cut + v.position::integer", "The slot of the day, counted from 1."),
    "slot_end": ("v.slot_end", "When the slot ends."),
    "point": ("v.point", "The forecast value."),
    "actual": ("v.actual", "The value that occurred; null until it is known."),
    "run_id": ("f.run_id", "The run that made the forecast."),
    **ISSUED,
    **LATE,
    "fit_id": ("f.fit_id", "The fit it came from, in bi.fit_history."),
}
BAND: Columns = {
    **FORECAST,
    "level": ("b.level", "The probability the band is meant to hold, such as 0.95."),
    "scope": ("b.scope", "pointwise (each slot) or simultaneous (the whole curve)."),
    "lower": ("v.lower", "The band's lower edge."),
    "upper": ("v.upper", "The band's upper edge."),
}
FIT: Columns = {
    **SERIES,
    **MODEL,
    **KIND,
    "day": ("f.day", "The first day forecast. Only earlier days were fitted."),
    **CUT,
    "n_components": ("f.n_components", "Components kept; null for a model without a basis."),
    "is_converged": ("f.is_converged", "Every optimiser in the fit reached its optimum."),
    "run_id": ("f.run_id", "The run, which records code and library versions."),
    **ISSUED,
    "n_days": ("cardinality(f.curve_ids)", "Days fitted."),
    "settings": ("f.settings", "Every setting of the model and the series, defaults included."),
    "seed": ("f.seed", "The seed of its random draws."),
    "parameters": ("f.parameters", "The fitted parameters."),
    "curve_ids": ("f.curve_ids", "The versions of the curves it was fitted to."),
    "other_inputs": ("f.other_inputs", "Days skipped; an update's own day and covariates."),
    "fit_id": ("f.id", "This version of the fit."),
}

SUSPECT_COMMENT = "Days that were in doubt (see bi.data_warnings) changed it by over 5%."
OUTLOOK_COLUMNS = "slot_end model kind point level lower upper actual day slot run_id issued_at"
LATEST_ACTUAL = """
    LEFT JOIN LATERAL (
        SELECT c.value, c.left_out FROM fdb.curves c
        WHERE (c.series_id, c.day) = (f.series_id, f.day) ORDER BY c.publication_id DESC LIMIT 1
    ) a ON true"""
# The values of a day that is left out for these reasons are mostly imputed, and it is not scored.
RELIABLE_ACTUAL = f"{LATEST_ACTUAL} AND coalesce(a.left_out, '') NOT IN ('no sizes', 'too empty')"
RELIABLE_ACTUAL_COLUMN: Columns = {
    "actual": ("v.actual", "The value that occurred; null if unknown or too patchy.")
}
# Each state that the actual was in while the forecast was current, starting with "not known yet".
ACTUAL_HISTORY = """
    JOIN LATERAL (
        SELECT value, greatest(known_at, f.issued_at) AS valid_from,
               least(lead(known_at) OVER (ORDER BY known_at), f.superseded_at) AS valid_to
        FROM (
            SELECT '-infinity'::timestamptz, NULL::float8[]
            UNION ALL
            SELECT p.issued_at, c.value
            FROM fdb.curves c JOIN fdb.publications p ON p.id = c.publication_id
            WHERE (c.series_id, c.day) = (f.series_id, f.day)
        ) states (known_at, value)
    ) a ON (a.valid_from < a.valid_to) IS NOT FALSE"""
ACTUAL = "a.value[f.cut + 1 : f.cut + cardinality(f.point)]"
FORECAST_SLOTS = f"""
    CROSS JOIN LATERAL unnest(f.slot_ends, f.point, {ACTUAL})
        WITH ORDINALITY AS v (slot_end, point, actual, position)"""
BAND_SLOTS = f"""
    JOIN fdb.bands b ON b.forecast_id = f.id
    CROSS JOIN LATERAL unnest(f.slot_ends, f.point, {ACTUAL}, b.lower, b.upper)
        WITH ORDINALITY AS v (slot_end, point, actual, lower, upper, position)"""


def views() -> Iterator[str]:
    """Yield the SQL of the views of series' forecasts, bands and fits, and of the outlook."""
    yield timed_view("forecasts", TIMING)
    yield from _slot_views("forecast", FORECAST, FORECAST_SLOTS)
    yield from _slot_views("band", BAND, BAND_SLOTS)
    yield view(
        "outlook",
        "Each series' forecast one day ahead beside the actual, by its leading model, with its "
        "widest pointwise band: the live version, else the latest published, else a backtest.",
        {
            "series": ("d.name", SERIES["series"][1]),
            "symbol": ("d.definition ->> 'instrument'", "The instrument."),
            "unit": DEFINITION_AND_UNIT["unit"],
            **{name: BAND[name] for name in OUTLOOK_COLUMNS.split()},
            **RELIABLE_ACTUAL_COLUMN,
            "is_live": ("f.is_live", LIVE["is_live"][1]),
            "is_suspect": (
                "(SELECT other_inputs ? 'suspect' FROM fdb.fits WHERE id = f.fit_id)",
                SUSPECT_COMMENT,
            ),
            **retired_column("series", "d.name"),
        },
        f"""
        FROM fdb.current_series d {leading_forecast_join("forecasts", "series", "cut = 0")}
        {RELIABLE_ACTUAL}
        LEFT JOIN LATERAL (
            SELECT * FROM fdb.bands WHERE (forecast_id, scope) = (f.id, 'pointwise')
            ORDER BY level DESC LIMIT 1
        ) b ON true
        CROSS JOIN LATERAL unnest(f.slot_ends, f.point, {ACTUAL}, b.lower, b.upper)
            WITH ORDINALITY AS v (slot_end, point, actual, lower, upper, position)""",
    )
    share = "{0} / nullif(sum({0}) OVER (), 0)"
    yield view(
        "volume_schedule",
        "Each slot's forecast share of the day's volume, or after a cut of the slots ahead.",
        FORECAST
        | RELIABLE_ACTUAL_COLUMN
        | SERIES_DEFINITION
        | HINDSIGHT
        | {
            "share": ("v.share", "Its share of the slots forecast. A forecast's shares sum to 1."),
            "cumulative_share": ("v.cumulative_share", "The share done by the slot's end."),
            "actual_share": ("v.actual_share", "The share that it had; null until all are known."),
        },
        f"""
        FROM fdb.current_forecasts f JOIN fdb.series d ON d.id = f.series_id {RELIABLE_ACTUAL}
        CROSS JOIN LATERAL (
            SELECT *, {share.format("point")} AS share,
                   sum(point) OVER (ORDER BY position) / nullif(sum(point) OVER (), 0)
                       AS cumulative_share,
                   CASE WHEN count(actual) OVER () = count(*) OVER ()
                       THEN {share.format("actual")} END AS actual_share
            FROM unnest(f.slot_ends, f.point, {ACTUAL})
                WITH ORDINALITY AS slots (slot_end, point, actual, position)
        ) v WHERE d.definition ->> 'transform' = 'volume'""",
    )
    yield view(
        "fits",
        "The latest version of each fit.",
        FIT | SERIES_DEFINITION,
        "FROM fdb.current_fits f",
    )
    yield view(
        "fit_history",
        "Every version of each fit.",
        FIT | validity_columns() | SERIES_DEFINITION,
        "FROM fdb.fit_versions f",
    )


def _slot_views(noun: str, columns: Columns, slots: str) -> Iterator[str]:
    """Yield the SQL of the latest, history, timeline and as-of forms of a per-slot view.

    `noun` is "forecast" or "band", and `slots` is the join that unnests its arrays.
    """
    added = DEFINITION_AND_UNIT | HINDSIGHT
    yield view(
        f"{noun}s",
        f"The latest version of each {noun}.",
        columns | added,
        f"FROM fdb.current_forecasts f {JOIN_DEFINITION} {LATEST_ACTUAL} {slots}",
    )
    yield view(
        f"{noun}_history",
        f"Every version of each {noun}, beside the latest actual.",
        columns | validity_columns() | WITHDRAWAL | added | LIVE,
        f"FROM fdb.forecast_versions f {JOIN_DEFINITION} {LATEST_ACTUAL} {slots}",
    )
    yield view(
        f"{noun}_timeline",
        f"Every state that bi.{noun}s has been in: it changes with the {noun} or the actual.",
        columns | validity_columns("a.valid_from", "a.valid_to") | added,
        f"FROM fdb.forecast_versions f {JOIN_DEFINITION} {ACTUAL_HISTORY} {slots}",
    )
    yield as_of_function(f"{noun}s", f"{noun}_timeline", "series", columns | added)

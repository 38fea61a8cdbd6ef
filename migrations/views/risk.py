"""Defines the views of the forecast risk of portfolios and of their members.

In the SQL, `f` is a forecast, `o` its outcome, and `v` its figures for one holding at one level.
"""

from collections.abc import Iterator

from fdb.migrations.views.forecasts import (
    SUSPECT_COMMENT,
    leading_forecast_join,
    timed_view,
    timing_columns,
)
from fdb.migrations.views.names import stored_names_sql
from fdb.migrations.views.parts import (
    ISSUED,
    KIND,
    MODEL,
    WITHDRAWAL,
    Columns,
    as_of_function,
    retired_column,
    validity_columns,
    view,
)
from fdb.models.risk.base import MIN_VARIANCE, TOTAL_LOSS

TIMING = timing_columns("risk_forecasts", "portfolio day model kind horizon portfolio_id")
ORIGIN: Columns = {
    "portfolio": ("f.portfolio", "The portfolio, as named in fdb.toml."),
    **MODEL,
    **KIND,
}
LEVEL: Columns = {"level": ("v.level", "0.99 is for the worst 1% of returns.")}
EXCESS_LOSS = "(-v.actual_return - v.value_at_risk)"
VARIANCE_RATIO = (
    f"greatest(v.actual_variance, {MIN_VARIANCE}) / greatest(v.volatility ^ 2, {MIN_VARIANCE})"
)
FIGURES: Columns = {
    "day": ("f.day", "The last day of the return forecast."),
    "horizon": ("f.horizon", "The trading days that the return spans, from close to close."),
    **LEVEL,
    "volatility": ("v.volatility", "The return's deviation, in percent; not annualised."),
    "value_at_risk": ("v.value_at_risk", "The loss in percent that is exceeded that seldom."),
    "expected_shortfall": ("v.expected_shortfall", "The mean loss when it is exceeded."),
    "actual_return": ("v.actual_return", "In percent, with dividends; null until it is known."),
    "actual_variance": ("v.actual_variance", "The sum of slots' and nights' squared log returns."),
    "is_breach": (f"{EXCESS_LOSS} > 0", "The loss exceeded the value at risk."),
    "pinball": (
        f"(({EXCESS_LOSS} > 0)::integer - (1 - v.level)) * {EXCESS_LOSS}",
        "The value at risk's loss.",
    ),
    "qlike": (
        f"CASE WHEN v.actual_variance >= 0 THEN {VARIANCE_RATIO} - ln({VARIANCE_RATIO}) - 1 END",
        "The volatility's loss.",
    ),
    "usual_volatility": ("v.usual_volatility", "The volatility on average over the window."),
    "first_day": ("f.first_day", "The first day of the return. Only earlier days were fitted."),
    "run_id": ("f.run_id", "The run that made the forecast."),
    **ISSUED,
    "is_late": TIMING["is_late"],
    "is_hindsight": TIMING["is_hindsight"],
    "is_converged": (
        "(SELECT is_converged FROM fdb.risk_fits WHERE id = f.fit_id)",
        "Every optimiser in the fit reached its optimum.",
    ),
    "definition_id": ("f.portfolio_id", "What the portfolio then measured, in bi.portfolios."),
}
MEMBER: Columns = {
    **{
        name: (FIGURES[name][0], f"{FIGURES[name][1]} Null if the model says 100% or more.")
        for name in ("value_at_risk", "expected_shortfall")
    },
    "symbol": ("v.symbol", "The member. Its figures are of holding it long, with all the capital."),
    "weight": ("v.weight", "Its share of the capital, with all prices taken as in one currency."),
    "share": ("v.share", "Its share of the portfolio's variance. A hedge's is negative."),
    "contribution": (
        "v.share * f.value_at_risk[v.position]",
        "Its share of the portfolio's value at risk, which these sum to.",
    ),
    "volatility_contribution": ("v.share * f.volatility[1]", "The same for the volatility."),
    "shortfall_contribution": (
        "v.share * f.expected_shortfall[v.position]",
        "The same for the expected shortfall.",
    ),
}
LATEST_OUTCOME = """
    LEFT JOIN LATERAL (
        SELECT * FROM fdb.risk_outcomes WHERE forecast_id = f.id
        ORDER BY publication_id DESC LIMIT 1
    ) o ON true"""
# This has each state of the outcome while the forecast was the latest, from "not known yet" on.
OUTCOME_STATES = """
    JOIN LATERAL (
        SELECT returns, variances, is_known, greatest(known_at, f.issued_at) AS valid_from,
               least(lead(known_at) OVER (ORDER BY known_at), f.superseded_at) AS valid_to
        FROM (
            SELECT '-infinity'::timestamptz, NULL::float8[], NULL::float8[], NULL::boolean[]
            UNION ALL
            SELECT issued_at, returns, variances, is_known FROM fdb.risk_outcomes
            JOIN fdb.publications p ON p.id = publication_id WHERE forecast_id = f.id
        ) states (known_at, returns, variances, is_known)
    ) o ON (o.valid_from < o.valid_to) IS NOT FALSE"""
PORTFOLIO_ROWS = """
    CROSS JOIN LATERAL (
        SELECT level, f.volatility[1], f.value_at_risk[position], f.expected_shortfall[position],
               f.usual_volatility[1],
               CASE WHEN o.is_known[1] THEN o.returns[1] END AS actual_return,
               CASE WHEN o.is_known[1] THEN o.variances[1] END AS actual_variance
        FROM unnest(f.levels) WITH ORDINALITY levels (level, position)
    ) v"""
FIT_WEIGHTS = "(SELECT settings -> 'weights' FROM fdb.risk_fits WHERE id = f.fit_id)"
WEIGHTS_KEY: Columns = {
    "weights_key": (
        f"left(md5({FIT_WEIGHTS}::text), 8)",
        "Changes when the weights do. They are in bi.member_risk.",
    )
}
SUSPECT_MARK = "(SELECT other_inputs #> '{{suspect,{}}}' FROM fdb.risk_fits WHERE id = f.fit_id)"
SUSPECT: Columns = {
    "is_suspect": (f"{SUSPECT_MARK.format('portfolio')}::boolean IS TRUE", SUSPECT_COMMENT)
}
MEMBER_SUSPECT: Columns = {"is_suspect": ("v.is_suspect::boolean IS TRUE", SUSPECT_COMMENT)}
# A model's tail may pass a total loss for a very volatile member, which no holder can suffer.
POSSIBLE_LOSS = f"""nullif(
    least(f.{{0}}[n * cardinality(f.levels) + position], {TOTAL_LOSS}), {TOTAL_LOSS}) AS {{0}}"""
MEMBER_ROWS = f"""
    CROSS JOIN LATERAL (
        SELECT member ->> 0 AS symbol, (member ->> 1)::float8 AS weight, share, volatility, level,
               position, usual_volatility, {POSSIBLE_LOSS.format("value_at_risk")},
               {POSSIBLE_LOSS.format("expected_shortfall")},
               CASE WHEN is_known THEN actual_return END AS actual_return,
               CASE WHEN is_known THEN actual_variance END AS actual_variance, is_suspect
        FROM ROWS FROM (
            jsonb_array_elements({FIT_WEIGHTS}), unnest(f.shares), unnest(f.volatility[2:]),
            unnest(o.returns[2:]), unnest(o.variances[2:]), unnest(o.is_known[2:]),
            unnest(f.usual_volatility[2:]), jsonb_array_elements({SUSPECT_MARK.format("members")})
        ) WITH ORDINALITY m (
            member, share, volatility, actual_return, actual_variance, is_known, usual_volatility,
            is_suspect, n),
        unnest(f.levels) WITH ORDINALITY levels (level, position)
    ) v"""


def views() -> Iterator[str]:
    """Yield the statements that define these views."""
    # Definitions that differ only in their step forecast the same returns, and share a record.
    yield f"""
        CREATE OR REPLACE VIEW fdb.portfolio_records AS
        SELECT coalesce(own.revived_id, own.id) AS own_id,
               coalesce(other.revived_id, other.id) AS other_id
        FROM fdb.portfolios own CROSS JOIN {stored_names_sql("portfolio", "own.name")}
        JOIN fdb.portfolios other ON other.name = stored_name
        WHERE own.definition - 'step' = other.definition - 'step'"""
    yield timed_view("risk_forecasts", TIMING)
    yield from _forecast_views("risk", ORIGIN | FIGURES | WEIGHTS_KEY, PORTFOLIO_ROWS, SUSPECT)
    yield from _forecast_views(
        "member_risk", ORIGIN | FIGURES | MEMBER, MEMBER_ROWS, MEMBER_SUSPECT
    )
    # The array is fetched once: a subscript of the stored one would fetch it for every pair.
    yield view(
        "correlations",
        "The latest forecast correlations of daily returns, both ways and with the diagonal.",
        {
            **ORIGIN,
            "day": ("f.day", "The day forecast."),
            "symbol": ("a.member ->> 0", "A member."),
            "other_symbol": ("b.member ->> 0", "Another, or the same."),
            "correlation": (
                """CASE WHEN i = j THEN 1
                   ELSE cells[(greatest(i, j) - 1) * (greatest(i, j) - 2) / 2 + least(i, j)] END""",
                "Their correlation.",
            ),
        },
        """
        FROM fdb.current_risk_forecasts f CROSS JOIN LATERAL (
            SELECT correlations || '{}'::float8[] AS cells, settings -> 'weights' AS weights
            FROM fdb.risk_fits WHERE id = f.fit_id OFFSET 0
        ) fit, jsonb_array_elements(weights) WITH ORDINALITY a (member, i),
            jsonb_array_elements(weights) WITH ORDINALITY b (member, j)
        WHERE f.horizon = 1""",
    )
    yield view(
        "risk_outlook",
        "A portfolio's risk one day ahead, at its highest level. Chosen as in bi.outlook.",
        ORIGIN
        | {name: FIGURES[name] for name in FIGURES if name not in ("horizon", "first_day")}
        | {"portfolio": ("d.name", ORIGIN["portfolio"][1])}
        | WEIGHTS_KEY
        | SUSPECT
        | retired_column("portfolio", "d.name"),
        f"""FROM fdb.current_portfolios d
            {leading_forecast_join("risk_forecasts", "portfolio", "true")}
            {LATEST_OUTCOME} {PORTFOLIO_ROWS} WHERE v.level = f.levels[cardinality(f.levels)]""",
    )


def _forecast_views(name: str, columns: Columns, rows: str, added: Columns) -> Iterator[str]:
    """Define a view of the latest forecasts, with its timeline, history and as-of function.

    `rows` is the join that unnests a forecast's arrays into the rows `v`. The columns `added`
    since the first release of these views come last in each.
    """
    yield view(
        name,
        "The latest version of each forecast of a portfolio's risk.",
        columns | added,
        f"FROM fdb.current_risk_forecasts f {LATEST_OUTCOME} {rows}",
    )
    yield view(
        f"{name}_timeline",
        f"Every state that bi.{name} has been in: it changes with the forecast or the outcome.",
        columns | validity_columns("o.valid_from", "o.valid_to") | added,
        f"FROM fdb.risk_forecast_versions f {OUTCOME_STATES} {rows}",
    )
    yield view(
        f"{name}_history",
        f"Every version of each forecast in bi.{name}, beside its last outcome.",
        columns | validity_columns() | WITHDRAWAL | {"is_live": TIMING["is_live"]} | added,
        f"FROM fdb.risk_forecast_versions f {LATEST_OUTCOME} {rows}",
    )
    yield as_of_function(name, f"{name}_timeline", "portfolio", columns | added)

"""Defines the views of how models have done: the live record, leaderboards and monitoring.

All of them show the latest stored leaderboards, of series, pairs or portfolios.
"""

from collections.abc import Iterator

from fdb.migrations.views.names import is_retired_sql
from fdb.migrations.views.parts import CUT, HORIZON, MODEL, RETIRED_COMMENT, Columns, view

SERIES: Columns = {"series": ("subject.name", "The series, as named in fdb.toml.")}
KIND: Columns = {"kind": ("l.kind", "published or backtest.")}
METRIC: Columns = {
    "metric": ("f.metric", "As in bi.scores."),
    "level": ("f.level", "The band's level; null for a metric of the point forecast."),
}
SKILL: Columns = {
    "skill": ("f.skill", "For losses, 1 - value / naive's value. Above 0 beats naive."),
    "p_value": ("f.p_value", "Two-sided Diebold-Mariano test of equal loss with the baseline."),
}
COVERAGE_TESTS: Columns = {
    "kupiec_p_value": (
        "f.kupiec_p_value",
        "For coverage: a binomial test that it equals the level. Not Kupiec's likelihood ratio.",
    ),
    "christoffersen_p_value": (
        "f.christoffersen_p_value",
        "That and Fisher's exact test for runs of bad days, joined by Bonferroni's bound. "
        "Not Christoffersen's likelihood ratio.",
    ),
}
INDEPENDENCE: Columns = {
    "independence_p_value": (
        "f.independence_p_value",
        "Fisher's exact test, one-sided, that bad days or breaches do not come in runs.",
    )
}
TESTED: Columns = {
    "tested_through": (
        "f.tested_through",
        "The last day that the row's p-values cover. It may lag last_day, except for breach_rate.",
    )
}
PORTFOLIO: Columns = {"portfolio": ("subject.name", "The portfolio, as named in fdb.toml.")}
BREACH_TESTS: Columns = {
    "traffic_light": ("f.traffic_light", "Basel's green, yellow or red, for a day's breaches."),
    "kupiec_p_value": (
        "f.kupiec_p_value",
        "A two-sided binomial test of the number of breaches, exact at horizon 1. "
        "Not Kupiec's likelihood ratio.",
    ),
    "christoffersen_p_value": COVERAGE_TESTS["christoffersen_p_value"],
}
DEFINITIONS = {"series": "series", "pair": "pairs", "portfolio": "portfolios"}


def views() -> Iterator[str]:
    """Yield the statements that define these views."""
    yield _entries_view()
    yield from _track_record_view()
    yield from _series_views()
    yield from _portfolio_views()
    yield from _pair_views()
    # Older schemas have these two, and nothing depends on them once the above are replaced.
    yield "DROP VIEW IF EXISTS fdb.current_leaderboards, fdb.risk_standings"


def _latest(type_name: str, table: str, kinds: str = "'published', 'backtest'") -> str:
    """Return a FROM clause for the rows `f` of `table` in the latest leaderboards of some kinds.

    `type_name` is series, pair or portfolio. `subject` is the subject's current definition, and
    `l.kind` the leaderboard's kind.
    """
    return f"""
        FROM fdb.current_{DEFINITIONS[type_name]} subject CROSS JOIN unnest(ARRAY[{kinds}]) l (kind)
        CROSS JOIN LATERAL (
            SELECT id FROM fdb.leaderboards WHERE ({type_name}_id, kind) = (subject.id, l.kind)
            ORDER BY id DESC LIMIT 1
        ) latest JOIN fdb.{table} f ON f.leaderboard_id = latest.id"""


def _entries_view() -> str:
    """Define fdb.board_standings, which has the entries of every version of every leaderboard.

    An increment `b` takes its base's entries `s`, and applies its arrays: for each entry two
    figures that replace the base's, five counts that add to them, and a traffic light. A
    portfolio's also replaces the two p-values of each breach rate.
    """

    def replaced(array: str, *names: str) -> str:
        return ", ".join(
            f"""CASE WHEN b.{array} IS NULL THEN s.{name}
                ELSE nullif(b.{array}[2 * position - 1 + {index}], 'NaN') END AS {name}"""
            for index, name in enumerate(names)
        )

    counted = ("n_days", "last_day", "n_late_days", "n_hindsight_days", "n_compared_days")
    totals = {
        name: f"s.{name} + coalesce(b.counts[5 * position - 4 + {index}], 0)"
        for index, name in enumerate(counted)
    }
    return f"""
        CREATE OR REPLACE VIEW fdb.board_standings AS
        SELECT b.id AS leaderboard_id, model, horizon, cut, metric, level, first_day, p_value,
               mcs_p_value,
               {replaced("coverage_p_values", "kupiec_p_value", "christoffersen_p_value")},
               CASE WHEN miss_indexes IS NULL THEN s.last_day ELSE {totals["last_day"]} END
                   AS tested_through,
               {replaced("figures", "value", "skill")},
               {", ".join(f"{sql} AS {name}" for name, sql in totals.items())},
               coalesce(b.traffic_lights[position], s.traffic_light) AS traffic_light, position
        FROM fdb.leaderboards b
        JOIN fdb.standings s ON s.leaderboard_id = coalesce(b.base_id, b.id)"""


def _track_record_view() -> Iterator[str]:
    """Define bi.track_record, which has the live leaderboards of series and portfolios."""
    series, portfolios = (_latest(n, "board_standings", "'live'") for n in ("series", "portfolio"))
    yield view(
        "track_record",
        "Each model on its live forecasts. No rerun changes it.",
        {
            "series": ("f.name", "The series or the portfolio, as named in fdb.toml."),
            **MODEL,
            **HORIZON,
            **CUT,
            **METRIC,
            "value": (
                "f.value",
                "The mean over its live days; for rmse, the root of the mean mse.",
            ),
            "n_days": ("f.n_days", "How many live days it has."),
            "first_day": ("f.first_day", "The first of them."),
            "last_day": ("f.last_day", "The last of them."),
            "skill": (
                "f.skill",
                "For losses, 1 - its loss / the baseline's, on their shared days.",
            ),
            "p_value": SKILL["p_value"],
            "n_compared_days": ("f.n_compared_days", "For losses, how many days both have."),
            "n_late_days": ("f.n_late_days", "Live days on which its first slot had ended."),
            **COVERAGE_TESTS,
            "definition_id": ("f.series_id", "A series' current definition, in bi.series."),
            **TESTED,
            "is_retired": ("f.is_retired", RETIRED_COMMENT),
        },
        f"""
        FROM (
            SELECT subject.name, subject.id AS series_id, f.*,
                   {is_retired_sql("series", "subject.name")} AS is_retired {series}
            UNION ALL
            SELECT subject.name, NULL, f.*, {is_retired_sql("portfolio", "subject.name")}
            {portfolios}
        ) f""",
    )


def _series_views() -> Iterator[str]:
    """Define bi.leaderboard and bi.monitoring."""
    yield view(
        "leaderboard",
        "Models' latest forecasts compared on the days they all share.",
        {
            **SERIES,
            **MODEL,
            **KIND,
            **HORIZON,
            **CUT,
            **METRIC,
            "value": ("f.value", "The mean over shared days; for rmse, the root of the mean mse."),
            "n_days": ("f.n_days", "How many days the models share."),
            "first_day": ("f.first_day", "The first shared day."),
            "last_day": ("f.last_day", "The last shared day."),
            **SKILL,
            "mcs_p_value": ("f.mcs_p_value", "Above 0.1, in the 90% model confidence set."),
            **COVERAGE_TESTS,
            "n_late_days": (_all_if_backtest("n_late_days"), "Shared days that it forecast late."),
            "n_hindsight_days": (
                _all_if_backtest("n_hindsight_days"),
                "Shared days that it forecast with hindsight.",
            ),
            **TESTED,
        },
        _latest("series", "board_standings"),
    )
    yield view(
        "monitoring",
        "Each model in the last 60 scored days, one day ahead: its coverage, and its losses.",
        {
            **SERIES,
            **MODEL,
            **KIND,
            **CUT,
            "metric": ("f.metric", "coverage, simultaneous_coverage, mse or interval_score."),
            "level": ("f.level", "The band's level; null for mse."),
            "value": ("f.value", "The mean over those days."),
            "expected": ("f.expected", "The level for coverage; naive's value for a loss."),
            "n_days": ("f.n_days", "How many days, from 20 to 60."),
            "last_day": ("f.last_day", "The last of them."),
            "p_value": (
                "f.p_value",
                "That value equals expected: a binomial test, or Diebold and Mariano's for a loss.",
            ),
            "is_flagged": (
                "f.is_flagged",
                "p < 0.01, and coverage is 2 points off or the loss is above naive's; or coverage "
                "is 2 points low and independence_p_value < 0.005.",
            ),
            "basis": (
                "coalesce(f.basis, CASE l.kind WHEN 'backtest' THEN l.kind ELSE 'hindsight' END)",
                "live; or, with under 20 live days among them, hindsight; or backtest.",
            ),
            **INDEPENDENCE,
        },
        _latest("series", "checks"),
    )


def _portfolio_views() -> Iterator[str]:
    """Define bi.risk_leaderboard and bi.risk_monitoring."""
    yield view(
        "risk_leaderboard",
        "Models of a portfolio's risk on the days they all share.",
        {
            **PORTFOLIO,
            **MODEL,
            **KIND,
            "horizon": ("f.horizon", "The trading days that the return spans."),
            "metric": ("f.metric", "qlike, breach_rate, pinball or fz0."),
            "level": ("f.level", "The value at risk's level; null for qlike."),
            "value": (
                "f.value",
                "The mean over shared days; for qlike, those at the present step.",
            ),
            "n_days": ("f.n_days", "How many days the models share."),
            "first_day": ("f.first_day", "The first shared day."),
            "last_day": ("f.last_day", "The last shared day."),
            "skill": ("f.skill", "For qlike and pinball, 1 - value / riskmetrics' value."),
            "p_value": ("f.p_value", "Diebold-Mariano test of equal loss with riskmetrics."),
            "mcs_p_value": ("f.mcs_p_value", "Above 0.1, in the 90% model confidence set."),
            **BREACH_TESTS,
            **TESTED,
        },
        _latest("portfolio", "board_standings"),
    )
    yield view(
        "risk_monitoring",
        "Breaches in each model's last 250 days, one day ahead.",
        {
            **PORTFOLIO,
            **MODEL,
            **KIND,
            "level": ("f.level", "The value at risk's level."),
            "n_days": ("f.n_days", "How many days, from 20 to 250."),
            "n_breaches": ("f.n_breaches", "Those on which the loss exceeded it."),
            "last_day": ("f.last_day", "The last of the days."),
            **BREACH_TESTS,
            "is_flagged": (
                "f.is_flagged",
                "The light is red, the binomial p is below 0.01, or Fisher's is below 0.005.",
            ),
            "basis": ("f.basis", "live; or, with under 20 live days, hindsight; or backtest."),
            **INDEPENDENCE,
        },
        _latest("portfolio", "risk_checks"),
    )


def _pair_views() -> Iterator[str]:
    """Define bi.copula_leaderboard. A pair's entries count periods in their columns for days."""
    yield view(
        "copula_leaderboard",
        "Copula models compared on the periods for which most of them have a score.",
        {
            "pair": ("subject.name", "The pair, as named in fdb.toml."),
            **MODEL,
            **KIND,
            "horizon": ("f.horizon", "Periods ahead, counted from 1."),
            "metric": ("f.metric", "log_score, ise or joint_log_score."),
            "value": ("f.value", "The mean over those periods."),
            "n_periods": ("f.n_days::bigint", "How many of them the model has."),
            "n_hindsight_periods": (
                "f.n_hindsight_days::bigint",
                "How many of those it forecast with hindsight.",
            ),
        },
        _latest("pair", "board_standings"),
    )


def _all_if_backtest(count: str) -> str:
    """Return SQL for a count of late or hindsight days, which in a backtest is all the days."""
    return f"CASE l.kind WHEN 'backtest' THEN f.n_days ELSE f.{count} END"

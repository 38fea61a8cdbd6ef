"""How the models have done: the live record, leaderboards and monitoring."""

from collections.abc import Iterator

from fdb.migrations.views.parts import CUT, HORIZON, MODEL, Columns, view

SERIES: Columns = {"series": ("l.series", "The series, as named in fdb.toml.")}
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
    "kupiec_p_value": ("f.kupiec_p_value", "For coverage: a test that it equals the level."),
    "christoffersen_p_value": (
        "f.christoffersen_p_value",
        "For coverage: a test that it equals the level and that misses do not cluster.",
    ),
}


TESTED: Columns = {
    "tested_through": ("f.tested_through", "The last day that the p-values cover. They may lag.")
}


RECORDED = """
    model, horizon, cut, metric, level, value, n_days, first_day, last_day, skill, p_value,
    n_compared_days, n_late_days, kupiec_p_value, christoffersen_p_value"""


def views() -> Iterator[str]:
    def figure(index: int, name: str) -> str:
        moved = f"nullif(b.figures[2 * position - 1 + {index}], 'NaN')"
        return f"CASE WHEN base_id IS NULL THEN s.{name} ELSE {moved} END AS {name}"

    def count(index: int, name: str) -> str:
        added = f"coalesce(b.counts[5 * position - 4 + {index}], 0)"
        return f"s.{name} + {added} AS {name}"

    counted = ("n_days", "last_day", "n_late_days", "n_hindsight_days", "n_compared_days")
    yield """
        CREATE OR REPLACE VIEW fdb.current_leaderboards AS
        SELECT latest.id, s.name AS series, k.kind
        FROM fdb.current_series s
        CROSS JOIN (VALUES ('published'), ('backtest')) k (kind)
        CROSS JOIN LATERAL (
            SELECT id FROM fdb.leaderboards WHERE (series_id, kind) = (s.id, k.kind)
            ORDER BY id DESC LIMIT 1
        ) latest"""
    yield f"""
        CREATE OR REPLACE VIEW fdb.board_standings AS
        SELECT b.id AS leaderboard_id, model, horizon, cut, metric, level, first_day, p_value,
               mcs_p_value, kupiec_p_value, christoffersen_p_value, s.last_day AS tested_through,
               {figure(0, "value")}, {figure(1, "skill")},
               {", ".join(count(*own) for own in enumerate(counted))}
        FROM fdb.leaderboards b
        JOIN fdb.standings s ON s.leaderboard_id = coalesce(b.base_id, b.id)"""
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
        },
        f"""
        FROM (
            SELECT name, l.id AS series_id, tested_through, {RECORDED}
            FROM fdb.current_series l JOIN fdb.board_standings f ON f.leaderboard_id = (
                SELECT max(id) FROM fdb.leaderboards WHERE (series_id, kind) = (l.id, 'live'))
            UNION ALL
            SELECT portfolio, NULL, last_day, {RECORDED} FROM fdb.risk_standings WHERE kind = 'live'
        ) f""",
    )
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
        "FROM fdb.current_leaderboards l JOIN fdb.board_standings f ON f.leaderboard_id = l.id",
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
            "p_value": ("f.p_value", "A two-sided test that value and expected are equal."),
            "is_flagged": (
                "f.is_flagged",
                "p < 0.01, and coverage is 2 points off or the loss is above naive's.",
            ),
            "basis": (
                "coalesce(f.basis, CASE l.kind WHEN 'backtest' THEN l.kind ELSE 'hindsight' END)",
                "live; or, with under 20 live days among them, hindsight; or backtest.",
            ),
        },
        "FROM fdb.current_leaderboards l JOIN fdb.checks f ON f.leaderboard_id = l.id",
    )


def _all_if_backtest(count: str) -> str:
    return f"CASE l.kind WHEN 'backtest' THEN f.n_days ELSE f.{count} END"

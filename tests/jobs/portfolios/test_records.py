"""A portfolio's record goes on across a change of step, and not across one of calendar."""

from datetime import timedelta
from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose

from fdb.jobs.runs import recorded_run
from tests.support.clock import set_clock, template  # noqa: F401
from tests.support.jobs import load_closes
from tests.support.portfolios import (
    CLOSES,
    all_notes,
    configure_portfolio,
    daily_returns,
    load_members,
    run_portfolio,
)
from tests.support.simulated import START, day

KEYS = {"step": None, "models": ["riskmetrics"], "levels": [0.99], "window": 20}
N_DAYS_BY_METRIC = "SELECT metric, n_days FROM bi.{} WHERE metric IN ('breach_rate', 'qlike')"


def load_daily(database, symbol, closes, days):
    """Load the last of each day's hourly closes as a daily bar."""
    load_closes(database, symbol, [*map(day, days)], closes[23::24][days])


def test_a_member_with_daily_closes_leaves_the_live_record(database, sql, fdb, set_clock):  # noqa: F811
    def night(number, weights, catch_up=0, minutes=5):
        set_clock(START + timedelta(number, minutes=minutes))
        load_members(database, symbols="A", until=number)
        load_daily(database, "B", CLOSES[1], range(number))
        with recorded_run(database, "run", {}) as (run, _):
            result = run_portfolio(run, configure_portfolio(weights, **KEYS), None, catch_up)
        return all_notes(result)

    def n_days(view):
        return dict(sql(N_DAYS_BY_METRIC.format(view)))

    night(22, {"A": 1})
    night(43, {"A": 1}, catch_up=30)
    night(44, {"A": 1})
    outcomes = "SELECT actual_return, actual_variance FROM bi.risk WHERE day < %s ORDER BY day"
    before = sql(outcomes, day(44))
    mixed = {"A": 0.99, "B": 0.01}
    notes = night(45, mixed)
    assert "its step has changed from 1h to 1d. The record of returns and breaches goes on" in notes
    assert (n_days("track_record"), n_days("risk_leaderboard")) == (
        {"breach_rate": 3},
        {"breach_rate": 23},
    )
    assert sql("SELECT n_days FROM bi.risk_monitoring") == [(23,)]
    assert sql("SELECT count(*), count(actual_variance) FROM bi.risk_outlook") == [(24, 23)]
    assert sql(outcomes, day(44)) == before
    fdb("report", "--out", "report.html")
    assert "On 23 days" in Path("report.html").read_text()

    assert "has changed" not in night(46, mixed)
    assert n_days("track_record") == {"breach_rate": 4, "qlike": 1}
    # Going back forecasts day 46 a second time, and it still counts once.
    night(46, {"A": 1}, minutes=30)
    night(47, {"A": 1})
    assert n_days("track_record") == {"breach_rate": 5, "qlike": 4}
    assert sql("SELECT count(*) FROM bi.risk_history WHERE is_live AND day = %s", day(46)) == [(1,)]


def test_a_forecast_gets_its_return_when_the_fine_prices_stop(run, sql, fdb):
    load_members(run.database, symbols="A", until=30)
    run_portfolio(run, configure_portfolio({"A": 1}, **KEYS | {"horizon": 2, "window": 21}))
    load_daily(run.database, "A", CLOSES[0], range(32))
    daily = configure_portfolio({"A": 1}, **KEYS | {"step": "1d"})
    assert [run_portfolio(run, daily).n_scored for _ in range(2)] == [2, 0]
    growth = np.cumprod(1 + daily_returns()[0, 29:31] / 100)
    for view in ("risk", "member_risk"):
        query = f"SELECT actual_return, actual_variance, qlike FROM bi.{view} WHERE day < %s"
        figures = np.array(sql(f"{query} ORDER BY day", day(32)), float)
        assert_allclose(figures, [[100 * (gain - 1), np.nan, np.nan] for gain in growth])
    assert "2 risk outcomes" in fdb("audit", "replay", run.id).out


def test_a_change_of_calendar_does_not_claim_that_the_record_goes_on(run, sql):
    load_daily(run.database, "A", CLOSES[0], range(60))
    around_the_clock = configure_portfolio({"A": 1}, **KEYS)
    run_portfolio(run, around_the_clock, day(50))
    notes = all_notes(run_portfolio(run, configure_portfolio({"A": 0.9}, calendar="XNYS", **KEYS)))
    assert "its calendar has changed from 24/7 to XNYS" in notes
    assert "goes on" not in notes
    assert not sql("SELECT FROM bi.risk_leaderboard")
    run_portfolio(run, around_the_clock)
    assert sql("SELECT DISTINCT first_day FROM bi.risk_leaderboard") == [(day(50),)]

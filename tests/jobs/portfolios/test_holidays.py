"""A member whose market is closed keeps its last price, and gets no invented return."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from fdb.market.calendars.calendar import Calendar
from tests.support.jobs import load_bars, load_closes
from tests.support.portfolios import CLOSES, all_notes, configure_portfolio, run_portfolio
from tests.support.simulated import day

WEEKDAYS = [day(n) for n in range(68) if day(n).weekday() < 5]
HOLIDAYS = WEEKDAYS[-4:-1]
OWN_CALENDAR = (
    '[instruments.B]\nhours = "09:00-15:00"\ntz = "Asia/Tokyo"\n'
    f"holidays = [{', '.join(map(str, HOLIDAYS))}]"
)
RISK = """SELECT value_at_risk, actual_return FROM bi.risk WHERE (portfolio, day) = (%s, %s)
          ORDER BY model, level"""
IMPUTED = "SELECT other_inputs -> 'imputed' FROM fdb.risk_fits ORDER BY id DESC LIMIT 1"


def load_with_gaps(database, gaps, last):
    """Load A in full, B without its `gaps`, and FLAT, which is B with flat bars in them."""
    days = [weekday for weekday in WEEKDAYS if weekday <= last]
    load_closes(database, "A", days, CLOSES[0, ::24][: len(days)])
    closes = pd.Series(CLOSES[1, ::24][: len(days)], days).drop(gaps, errors="ignore")
    load_closes(database, "B", closes.index, closes)
    load_closes(database, "FLAT", days, closes.reindex(days).ffill())


def daily_portfolio(weights, **keys):
    """Configure a portfolio of daily bars."""
    return configure_portfolio(weights, **{"step": "1d", "calendar": "XNYS"} | keys)


def test_holidays_count_as_flat_bars_in_the_origin_the_window_and_the_outcome(run, sql, fdb):
    """B has most of the weight, so without it no holiday would count as a day."""
    for last, origin in zip(WEEKDAYS[-4:-1], WEEKDAYS[-3:], strict=True):
        load_with_gaps(run.database, HOLIDAYS, last)
        result = run_portfolio(run, daily_portfolio({"A": -0.4, "B": 0.6}, extra=OWN_CALENDAR))
        assert result.origin == origin
        assert f"B: its market was closed on {last}" in all_notes(result)
        assert "stand-in" not in all_notes(result)
        run_portfolio(run, daily_portfolio({"A": -0.4, "FLAT": 0.6}, name="flat"))
    for origin in WEEKDAYS[-3:]:
        closed, flat = (np.array(sql(RISK, name, origin), float) for name in ("book", "flat"))
        assert_allclose(closed, flat)
        assert np.isnan(closed).any() == (origin not in HOLIDAYS)
    fdb("audit", "replay", run.id)


@pytest.mark.parametrize(
    ("gaps", "keys", "imputed"),
    [
        (HOLIDAYS, {"calendar": None}, None),
        ([WEEKDAYS[30], *HOLIDAYS], {}, None),
        (HOLIDAYS, {}, {"B": 3}),
        pytest.param(
            WEEKDAYS[-5:],
            {"extra": OWN_CALENDAR + '\ncalendar = "XTKS"'},
            {"B": 1},
            marks=pytest.mark.thorough,
        ),
        pytest.param(WEEKDAYS[-9:], {"calendar": None}, {"B": 8}, marks=pytest.mark.thorough),
    ],
    ids=["no calendar", "skipped before", "market open", "stale before", "too long"],
)
def test_only_days_that_cannot_be_holidays_are_imputed(run, sql, fdb, gaps, keys, imputed):
    load_with_gaps(run.database, gaps, HOLIDAYS[-1])
    keys = keys | {"models": ["riskmetrics"]}
    notes = all_notes(run_portfolio(run, daily_portfolio({"A": -0.6, "B": 0.4}, **keys)))
    assert sql(IMPUTED) == [(imputed,)]
    assert ("passes for a holiday" in notes, "stand-in" in notes) == (not imputed, bool(imputed))
    run_portfolio(run, daily_portfolio({"A": -0.6, "FLAT": 0.4}, name="flat", **keys))
    gappy, flat = (np.array(sql(RISK, name, WEEKDAYS[-1]), float) for name in ("book", "flat"))
    assert np.allclose(gappy[:, 0], flat[:, 0]) == (not imputed)
    fdb("audit", "replay", run.id)


@pytest.mark.thorough
def test_a_holiday_of_a_market_that_opens_after_the_close_falls_on_the_next_day(run, sql, fdb):
    """New York's session counts in Tokyo's next night. Its half day is no missing day either."""
    for symbol, closes in zip("AB", CLOSES, strict=False):
        load_bars(run.database, closes, symbol)
    extra = f"""[instruments]
        A = {{ hours = "09:00-15:00", tz = "Asia/Tokyo" }}
        [instruments.B]
        calendar = "XNYS"
        hours = "10:00-16:00"
        half_days = {{ {day(50)} = "13:00" }}"""
    portfolio = configure_portfolio({"A": 0.6, "B": 0.4}, extra=extra, models=["riskmetrics"])
    for origin in (51, 52):  # Day 49 is Washington's Birthday.
        notes = all_notes(run_portfolio(run, portfolio, day(origin)))
        assert ("its market was closed" in notes, sql(IMPUTED)) == (origin == 51, [(None,)])
    fdb("audit", "replay", run.id)


def test_the_nikkei_less_the_sp_500_after_golden_week(run, sql, market_data):
    """Tokyo was closed on the six weekdays up to 6 May 2019."""
    origin = date(2019, 5, 7)
    first, last = origin - timedelta(days=400), origin - timedelta(days=1)
    new_york = [session.day for session in Calendar(calendar="XNYS").sessions(first, last)]
    for symbol, name in (("SPX", "gspc"), ("N225", "n225")):
        table = pd.read_csv(market_data / f"series/yahoo_{name}_1d.csv.gz", parse_dates=["Date"])
        closes = table.set_index(table["Date"].dt.date)["Close"].dropna().loc[first:last]
        load_closes(run.database, symbol, closes.index, closes)
    flat = closes.reindex(sorted({*closes.index, *new_york})).ffill().dropna()
    load_closes(run.database, "FLAT", flat.index, flat)
    tokyo = '[instruments.N225]\ncalendar = "XTKS"'
    cases = {"flat": ("FLAT", ""), "declared": ("N225", tokyo), "undeclared": ("N225", "")}
    for name, (symbol, extra) in cases.items():
        portfolio = daily_portfolio({symbol: 1, "SPX": -1}, name=name, extra=extra, window=250)
        assert run_portfolio(run, portfolio).origin == origin
        assert_allclose(*(np.array(sql(RISK, key, origin), float) for key in (name, "flat")))

"""Making up for the days and periods that a mistyped date made the night skip."""

import pytest

from fdb.jobs.prices.retract import retract_span
from tests.support.jobs import configure, configure_pair, load_bars, load_closes, load_pair
from tests.support.portfolios import CLOSES, configure_portfolio, load_members
from tests.support.simulated import START, day, iso_date

BOTH = '[series.s]\ninstrument = "A"\nstep = "1h"\nwindow = 30\nmodels = ["naive"]'


def forecast_days(sql):
    """Return the numbers of the days forecast, which the series and the portfolio must share."""
    series, portfolio = (
        sql(f"SELECT DISTINCT day FROM fdb.current_{table} ORDER BY 1")
        for table in ("forecasts", "risk_forecasts")
    )
    assert series == portfolio
    return [(forecast_day - day(0)).days for (forecast_day,) in series]


@pytest.mark.parametrize("is_first_night", [False, True])
def test_days_skipped_for_a_mistyped_date_are_caught_up_after_its_retraction(
    database, fdb, sql, is_first_night
):
    configure_portfolio({"A": 1}, BOTH, models=["riskmetrics"])
    if not is_first_night:
        for until in (46, 49):  # Nights that never ran are not the mistake's doing.
            load_members(database, symbols="A", until=until)
            fdb("run")
    earlier = [] if is_first_night else [46, 49]
    load_members(database, symbols="A", until=50)
    load_bars(database, CLOSES[0, 1199:1200], "A", START + (day(51) - day(0)))
    fdb("run")
    retract_span(database, "A", day(51), day(51), "a mistyped date")
    load_members(database, symbols="A", until=53)
    fdb("run")
    assert forecast_days(sql) == [*earlier, 52, 53]

    assert "caught up 2 missed days" in fdb("run", "--catch-up").out
    assert forecast_days(sql) == [*earlier, 50, 51, 52, 53]
    assert "caught up" not in fdb("run", "--catch-up").out


def test_a_skipped_day_that_cannot_be_forecast_fails_only_one_night(database, fdb):
    configure(instrument="A", window=30)
    load_members(database, symbols="A", until=40)
    fdb("run")
    load_members(database, symbols="A", until=43)
    fdb("run")
    retract_span(database, "A", day(42), day(42), "bad prices")
    load_members(database, symbols="A", until=44)
    configure(instrument="A", window=42)
    assert "too little history" in fdb("run", "--catch-up", status=1).err
    fdb("run", "--catch-up")


def test_a_period_skipped_for_a_mistyped_date_is_caught_up(database, fdb, sql):
    configure_pair(models=["student-t"], horizon=1)
    load_pair(database, "2021-06-15")
    fdb("run")
    wrong_day = iso_date("2021-11-06")
    for symbol in "AB":
        load_closes(database, symbol, [wrong_day], [100])
    load_pair(database, "2021-09-30")
    fdb("run")
    for symbol in "AB":
        retract_span(database, symbol, wrong_day, wrong_day, "a mistyped date")
    load_pair(database, "2022-01-20")
    fdb("run")
    assert "caught up 1 missed period" in fdb("run", "--catch-up").out
    periods = sql("SELECT DISTINCT period FROM bi.copula_forecasts ORDER BY 1")
    assert periods == [("2021Q2",), ("2021Q3",), ("2021Q4",), ("2022Q1",)]

"""What fdb init writes, and what a run says, for markets that close at weekends."""

import re
import tomllib
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from fdb.common.times import SECOND
from fdb.market.calendars.calendar import WEEKDAYS, Calendar
from tests.support.jobs import load, load_closes
from tests.support.portfolios import configure_portfolio

FX = Calendar(hours="17:00-17:00", tz="America/New_York")
FX_KEYS = {"hours": "17:00-17:00", "tz": "America/New_York"}
# It ends on a Friday.
AUTUMN = date(2025, 10, 6), date(2025, 12, 12)
MONDAY = date(2025, 12, 15)
FORECAST_DAY = "SELECT day FROM fdb.risk_forecasts ORDER BY id DESC LIMIT 1"


def random_walk(count):
    return 100 * np.exp(np.random.default_rng(0).normal(0, 0.002, count).cumsum())


def load_bars(database, symbol, calendar, minutes=60):
    """Load bars that fill a calendar's sessions."""
    sessions = calendar.sessions(*AUTUMN)
    length = minutes * 60 * SECOND
    starts = np.concatenate(
        [np.arange(session.open, session.close, length) for session in sessions]
    )
    pl.DataFrame({"time": starts, "close": random_walk(len(starts))}).write_parquet("bars.parquet")
    load(database, "bars.parquet", symbol, bar=f"{minutes}m", stamp="open")


def load_days(database, symbol, calendar, first=date(2025, 1, 2)):
    """Load a daily close for each of a calendar's days."""
    days = [session.day for session in calendar.sessions(first, AUTUMN[1])]
    load_closes(database, symbol, days, random_walk(len(days)))


def init(fdb):
    fdb("init", "--force")
    return tomllib.loads(Path("fdb.toml").read_text())


def test_init_gives_currencies_and_futures_their_weeks(database, fdb, sql):
    for symbol in ("EUR", "GBP", "JPY"):
        load_bars(database, symbol, FX)
    load_bars(database, "ES", Calendar(calendar="CMES"))
    instruments = init(fdb)["instruments"]
    assert instruments == dict.fromkeys(["EUR", "GBP", "JPY"], FX_KEYS) | {
        "ES": {"calendar": "CMES"}
    }
    text = Path("fdb.toml").read_text()
    assert "unsure" not in text
    Path("fdb.toml").write_text(text.replace(', "auto"]', "]") + 'models = ["riskmetrics"]')
    assert not re.search("Saturdays|in place of any calendar", fdb("run").out)
    assert sql("SELECT DISTINCT day FROM fdb.forecasts") == sql(FORECAST_DAY) == [(MONDAY,)]


def test_init_gives_bars_slots_that_fit_them(database, fdb):
    load_bars(database, "ONHR", Calendar(calendar="XNYS", hours="09:00-16:00"))
    load_bars(database, "HR", Calendar(calendar="XNYS"))
    load_bars(database, "TWO", Calendar(calendar="XNYS"), minutes=2)
    settings = init(fdb)
    assert settings["instruments"] == {
        "HR": {"calendar": "XNYS"},
        "ONHR": {"calendar": "XNYS", "hours": "09:00-16:00"},
        "TWO": {"calendar": "XNYS"},
    }
    assert settings["series"]["two-10m"]["step"] == "10m"


def test_init_gives_daily_closes_an_exchange_or_their_weekdays(database, fdb):
    first = date(2022, 1, 3)
    load_days(database, "SPX", Calendar(calendar="XNYS"), first)
    load_days(database, "RATE", Calendar(weekdays=WEEKDAYS[:5]), first)
    load_days(database, "FX", Calendar(weekdays=("Sun", *WEEKDAYS[:5])), first)
    weekdays = {"weekdays": [*WEEKDAYS[:5]]}
    assert init(fdb)["instruments"] == {
        "SPX": {"calendar": "XNYS"},
        "RATE": weekdays,
        "FX": weekdays,
    }
    lines = Path("fdb.toml").read_text().splitlines()
    assert {line.split()[0] for line in lines if "# unsure" in line} == {"weekdays"}


@pytest.mark.parametrize("prices", ["currency", "future", "daily with Sundays"])
def test_a_run_gives_the_lines_for_an_instrument_that_is_wrongly_24_7(database, fdb, sql, prices):
    if prices == "daily with Sundays":
        load_days(database, "A", Calendar(weekdays=("Sun", *WEEKDAYS[:5])), AUTUMN[0])
    else:
        load_bars(database, "A", FX if prices == "currency" else Calendar(calendar="CMES"))
    keys = {"step": None, "models": ["riskmetrics"]}
    configure_portfolio({"A": 1}, '[instruments.A]\ncalendar = "24/7"', **keys)
    for _ in range(2):
        out = fdb("run").out
        assert "A has no prices on Saturdays" in out
        assert not re.search("Load newer prices|XNYS", out)
    table, lines = re.search(
        r"Under (\S+), in place of any calendar, write (.*?)\.\s", out
    ).groups()
    configure_portfolio({"A": 1}, "\n".join([table, *lines.split(" and ")]), **keys)
    assert not re.search("Saturdays|in place of any calendar", fdb("run").out)
    assert sql(FORECAST_DAY) == [(MONDAY,)]


def test_real_closes_and_currencies_get_their_calendars(market_data, fdb):
    fdb("ingest", market_data / "cases/fx_hourly.csv", "--symbol", "FX")
    out = fdb("-c", market_data / "cases/fx_hourly.toml", "run").out
    assert 'write hours = "17:00-17:00" and tz = "America/New_York".' in out
    assert "Load newer prices" not in out
    fdb("ingest", market_data / "series/sp500_1d_1990-2022.csv.gz", "--symbol", "SPX")
    assert init(fdb)["instruments"] == {"FX": FX_KEYS, "SPX": {"calendar": "XNYS"}}
    configure_portfolio({"FX": 1}, f"[instruments.FX]\n{chr(10).join(FX.toml_lines())}", window=35)
    assert "1.45%" in fdb("run").out

"""Tests against real market data, which is not ours to ship: set FDB_TEST_DATA to run these."""

import csv
import re
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest

from fdb.common.times import parse_zone
from tests.support.jobs import (
    backtest,
    configure,
    configure_pair,
    load,
    run_series,
    update_series_curves,
)
from tests.support.simulated import iso_date, utc

XNYS = '[instruments.BTC]\ncalendar = "XNYS"\n'
ZONES = {"America/New_York": "America/New_York", "Europe/Moscow": "Europe/Moscow", "EST": "-05:00"}
# The column to load from each file that has a column for each symbol, by a part of its name.
PANEL_COLUMNS = {"_close_": "BTCUSDT", "us_20_stocks": "AAPL", "eurofxref": "USD"}


@pytest.mark.thorough
def test_every_file_loads_with_its_row_count_and_span(market_data, database, sql):
    with (market_data / "MANIFEST.tsv").open() as manifest:
        files = list(csv.DictReader(manifest, delimiter="\t"))
    for file in files:
        name = file["file"]
        tz = ZONES.get(file["timezone"].split()[0], "UTC")
        options = {"tz": tz}
        options |= {"stamp": "close"} if file["timestamp_marks"].startswith("close") else {}
        options |= {"day_first": False} if "monthly" in name else {}
        for word, symbol in PANEL_COLUMNS.items():
            options |= {"pick": symbol} if word in name else {}
        (report,) = load(database, market_data / name, name, **options)
        ((count, bar, *span),) = sql(
            "SELECT n_prices, bar, first_ts, last_ts FROM bi.instruments WHERE symbol = %s", name
        )
        n_null = sum(int(note.split()[0]) for note in report.notes if "null" in note)
        assert count + n_null == int(file["rows"]), name
        for stored, listed in zip(span, (file["first"], file["last"]), strict=True):
            listed = type(stored).fromisoformat(listed)
            listed = listed if listed.tzinfo else listed.replace(tzinfo=parse_zone(tz))
            delay = timedelta() if "stamp" in options else bar or timedelta()
            assert abs(stored - listed - delay) <= timedelta(days=2 * ("monthly" in name)), name


def test_bitcoin_forecast_and_backtest_match_the_independent_figures(market_data, run, sql):
    load(run.database, market_data / "series/binance_btcusdt_1h_2022-2026.csv.gz")
    series = configure(window=250, models=["naive", "fpca-garch"])
    run_series(run, series, iso_date("2022-12-26"))
    assert sql("SELECT max(n_components) FROM bi.fits") == [(16,)]
    assert sql("""SELECT count(*), avg(upper - lower), max(actual) FILTER (WHERE slot = 2)
                  FROM bi.bands WHERE model = 'fpca-garch' AND level = 0.95""") == [
        (24, pytest.approx(1.88, abs=0.01), pytest.approx(0.14771, abs=5e-6))
    ]
    series = configure(window=250, models=["naive", "fpca-garch", "auto"])
    assert not backtest(run, series, iso_date("2023-01-01"), iso_date("2023-12-30"))
    assert dict(
        sql("""SELECT model, value FROM bi.leaderboard
                       WHERE (kind, metric, level) = ('backtest', 'interval_score', 0.95)""")
    ) == {
        "naive": pytest.approx(2.865, abs=5e-4),
        "fpca-garch": pytest.approx(2.833, rel=0.01),
        "auto": pytest.approx(2.6, abs=0.01),
    }


def test_bekk_converges_on_the_papers_ten_days_at_15_minutes(market_data, run, sql):
    load(run.database, market_data / "series/binance_perp_btcusdt_15m_close_2020-2026.csv.gz")
    series = configure(step="15m", window=250, models=["fpca-bekk"])
    assert not backtest(run, series, iso_date("2022-12-26"), iso_date("2023-01-04"))
    assert (
        sql("SELECT is_converged, abs(n_components - 46) <= 1 FROM bi.fits") == [(True, True)] * 10
    )


def test_spy_trades_make_the_known_curve(market_data, run, sql):
    path = market_data / "series/spy_trades_2013-10-07_11.csv.gz"
    for n_added in (1_887_460, 0):
        assert (
            load(run.database, path, tz="America/New_York")[0].symbols[0].summary.n_added == n_added
        )
    update_series_curves(run, configure(XNYS, step="5m", transform="level"))
    prices = np.ravel(sql("SELECT value FROM bi.curves WHERE day = '2013-10-08' ORDER BY slot"))
    assert (len(prices), prices[0], prices[-1]) == (78, 167.38, 165.47)
    assert sql("SELECT opening_price FROM bi.curve_days WHERE day = '2013-10-08'") == [(167.40,)]
    for hours, n_slots in (("", 1560), ('hours = "09:30-16:15"', 1620)):
        update_series_curves(run, configure(XNYS + hours, step="15s"))
        assert sql("SELECT DISTINCT n_slots, is_usable FROM bi.curve_days") == [(n_slots, True)]


def test_spy_bars_follow_half_days_and_clock_changes(market_data, run, sql):
    load(run.database, market_data / "series/spy_5m_2024-2025.csv.gz")
    update_series_curves(run, configure(XNYS, step="5m"))
    assert sql("SELECT count(*), max(slot_end) FROM bi.curves WHERE day = '2024-11-29'") == [
        (42, utc("2024-11-29 18:00"))
    ]
    assert sql("""SELECT DISTINCT (slot_end AT TIME ZONE 'America/New_York')::time::text, is_filled
                  FROM bi.curves WHERE slot = 1""") == [("09:35:00", False)]


@pytest.mark.thorough
def test_the_copula_papers_pair_gives_its_components_and_the_independent_scores(
    market_data, fdb, sql
):
    fdb("ingest", market_data / "series/yahoo_gspc_1d.csv.gz", "--symbol", "A")
    fdb("ingest", market_data / "series/yahoo_ixic_1d.csv.gz", "--symbol", "B")
    configure_pair(period="year", change="difference", start=1980, horizon=10)
    fdb("run", "--for", "2018-01-02")
    assert sql("SELECT count(DISTINCT period) FROM bi.copula_estimates") == [(38,)]
    assert sql("SELECT max(n_components) FROM bi.copula_fits") == [(4,)]
    assert sql("SELECT min(period), max(period) FROM bi.copula_forecasts") == [("2018", "2027")]
    fdb("backtest", "p", "--from", 2003, "--to", 2017, "--workers", 1, "--models", "clr-fpca,auto")
    scores = dict(sql("SELECT model, value FROM bi.copula_leaderboard WHERE metric = 'log_score'"))
    assert scores["student-t"] == pytest.approx(1.015, abs=0.005)
    assert scores["clr-fpca"] >= 0.78
    assert scores["auto"] > scores["student-t"]


@pytest.mark.thorough
def test_init_puts_the_us_files_in_one_group_on_their_exchange(market_data, fdb):
    fdb("ingest", market_data / "series/us_5m", "--symbol-from-name", "--tz", "America/New_York")
    fdb("init")
    text = Path("fdb.toml").read_text()
    assert len(text.splitlines()) < 40
    assert re.findall('calendar = "(.*?)"', text) == ["XNYS"] * 2  # the group and the portfolio
    notes = [line.split(": ")[-1] for line in fdb("run").out.splitlines() if "Note" in line]
    assert len(notes) == len(set(notes)) < 6

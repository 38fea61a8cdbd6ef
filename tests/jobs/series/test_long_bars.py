"""Bars that run past a close or straddle slots, in whole runs."""

import os
import re
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from fdb.common.times import SECOND
from fdb.jobs.pairs.closes import CloseReader
from fdb.jobs.prices.retract import retract_span
from fdb.jobs.series import curves as curve_jobs
from fdb.jobs.series.late_prices import _check_session
from fdb.jobs.series.partial_days import CurvesByDay
from fdb.market.calendars.calendar import Calendar
from fdb.market.curves.spec import CurveSpec
from fdb.settings.schema import InstrumentTable
from tests.support.jobs import configure, load, pull_instrument, run_series, update_series_curves
from tests.support.portfolios import all_notes, configure_portfolio, run_portfolio

MINUTE = 60 * SECOND
NEW_YORK = Calendar(calendar="XNYS")
# These include a holiday and a half day.
SESSIONS = NEW_YORK.sessions(date(2025, 10, 20), date(2025, 12, 9))
ON_XNYS = '[instruments.BTC]\ncalendar = "XNYS"\n'


def load_bars(database, symbol, minutes, sessions=SESSIONS, *, early=0):
    """Load one path of prices as bars stamped at their starts, `early` minutes before each open."""
    rows = []
    for open, close in (span for session in sessions for span in session.spans):
        for start in range(open - early * MINUTE, close, minutes * MINUTE):
            traded = np.arange(max(start, open), min(start + minutes * MINUTE, close) + 1, MINUTE)
            path = 100 + np.sin((traded // MINUTE) ** 2 % 1009)
            rows.append((start, path[0], path.max(), path.min(), path[-1], len(path) - 1))
    columns = ["time", "open", "high", "low", "close", "volume"]
    pl.DataFrame(rows, columns, orient="row").write_parquet("bars.parquet")
    load(database, "bars.parquet", symbol, bar=f"{minutes}m", stamp="open")


@pytest.mark.parametrize(("minutes", "step"), [(60, "1h"), (240, "1d")])
def test_long_bars_give_a_portfolio_the_risk_that_half_hourly_ones_do(run, sql, minutes, step):
    for symbol, length in [("long", minutes), ("short", 30)]:
        load_bars(run.database, symbol, length)
        portfolio = configure_portfolio(
            {symbol: 1}, name=symbol, calendar="XNYS", step=step, models=["riskmetrics"]
        )
        assert not all_notes(run_portfolio(run, portfolio))
    long, short = (
        sql("SELECT value_at_risk FROM fdb.risk_forecasts WHERE portfolio = %s", name)
        for name in ("long", "short")
    )
    assert_allclose(long, short)


def test_a_last_bar_that_ends_in_the_next_utc_day_closes_its_own(database):
    calendar = Calendar(hours="15:00-23:30", tz="UTC")
    sessions = calendar.sessions(date(2025, 12, 1), date(2025, 12, 3))
    closes = []
    for symbol, minutes in [("A", 120), ("B", 30)]:
        load_bars(database, symbol, minutes, sessions)
        with database.transaction() as connection:
            reader = CloseReader.load(connection, CurveSpec(symbol, calendar, 3600, "level"))
        closes.append(reader.read(database, sessions[0].day, sessions[-1].day))
    assert closes[0] == closes[1]
    assert len(closes[0]) == 3
    spec = CurveSpec("A", calendar, 86400, "return")
    assert _check_session(database, "s", spec, sessions[-1]) is None


@pytest.mark.parametrize(("minutes_after_close", "n_bars"), [(5, 7), (-5, 6)])
def test_a_file_pulled_just_after_the_close_gives_its_last_bar_later_if_that_was_complete(
    run, sql, monkeypatch, minutes_after_close, n_bars
):
    close = SESSIONS[0].close
    rows = [f"2025-10-20T{hour:02}:30-04:00,{100 + hour}" for hour in range(9, 16)]
    Path("day.csv").write_text("\n".join(["time,close", *rows, ""]))
    written = (close + minutes_after_close * MINUTE) / SECOND
    os.utime("day.csv", (written, written))
    instrument = InstrumentTable(calendar="XNYS", source={"files": "day.csv", "bar": "1h"})
    with monkeypatch.context() as patch:
        patch.setattr("fdb.sources.files.reader.now", lambda: close + 10 * MINUTE)
        assert not pull_instrument(run, "A", instrument).failures
    assert sql("SELECT count(*) FROM bi.prices") == [(6,)]
    pull_instrument(run, "A", instrument)
    assert sql("SELECT count(*) FROM bi.prices") == [(n_bars,)]
    assert pull_instrument(run, "A", instrument).n_sources == 0


def test_an_update_at_the_lunch_break_sees_the_mornings_last_bar(run):
    hours = 'hours = ["09:00-11:30", "12:30-15:30"]\ntz = "Asia/Tokyo"\nspike_percent = 50'
    series = configure(f"[instruments.BTC]\n{hours}")
    (session,) = series.curves.sessions(date(2025, 12, 1), date(2025, 12, 1))
    load_bars(run.database, "BTC", 60, [session])
    series_id = update_series_curves(run, series).series_id
    stored = CurvesByDay.read(run, series.curves, series_id, [session.day])
    seen, _ = stored.first_slots(session.day, 3)
    assert seen.all()
    assert_allclose(seen, stored.curves[session.day].value[:3])


def test_an_upgrade_rebuilds_only_the_wrong_curves_and_the_old_ones_replay(
    run, fdb, sql, monkeypatch
):
    load_bars(run.database, "BTC", 60, SESSIONS[:4])
    load_bars(run.database, "BTC", 30, SESSIONS[4:7])
    series = configure(ON_XNYS, window=5)
    released = replace(series, curves=replace(series.curves, fits_bars=False))
    with monkeypatch.context() as patch:
        patch.setattr(curve_jobs, "_with_current_rules", lambda spec: spec)
        assert not run_series(run, released, None).failures
    filled = "SELECT count(*) FROM fdb.current_curves WHERE true = ANY (is_filled)"
    assert sql(filled) == [(4,)]

    result = run_series(run, series, None)
    assert (result.n_observed, result.forecasts.published, sql(filled)) == (4, ["naive"], [(0,)])
    fdb("audit", "replay", run.id)
    # A retraction restores a spec from a stored curve, which must not bring the old rule back.
    assert update_series_curves(run, released).n_changed == 0


def test_straddling_bars_are_noted_on_every_run_while_the_window_has_them(run):
    def notes(window):
        return all_notes(run_series(run, configure(ON_XNYS, window=window), None))

    load_bars(run.database, "BTC", 60, SESSIONS[:6], early=30)
    first = notes(5)
    assert f"bars of 1h straddle its slots of 1h, most recently on {SESSIONS[5].day}" in first
    assert notes(5) == first

    load_bars(run.database, "BTC", 30, SESSIONS[6:10])
    assert (notes(5), notes(3)) == (first, "")
    retract_span(run.database, "BTC", SESSIONS[5].day, SESSIONS[5].day, "a bad day")
    assert f"most recently on {SESSIONS[4].day}" in notes(5)
    load_bars(run.database, "BTC", 30, SESSIONS[:6])
    assert not notes(5)


def test_the_advice_on_a_members_straddling_bars_works_as_given(run):
    load_bars(run.database, "A", 60, early=30)
    keys = {"calendar": "XNYS", "models": ["riskmetrics"]}
    note = all_notes(run_portfolio(run, configure_portfolio({"A": 1}, **keys)))
    table = "\n".join(["[instruments.A]", *re.findall(r'\w+ = ".*?"', note)])
    assert table.endswith('hours = "09:00-16:00"')
    result = run_portfolio(run, configure_portfolio({"A": 1}, table, **keys))
    (note,) = [*result.notes, *result.forecasts.caveats]
    assert note.startswith("its calendar has changed")


def test_real_hourly_bars_give_the_results_of_half_hourly_ones(market_data, fdb, sql):
    cases = market_data / "cases"
    fdb("ingest", cases / "hourly_0930.csv", "--symbol", "HR")
    fdb("ingest", cases / "hourly_0900.csv", "--symbol", "ONHR")
    out = fdb("-c", cases / "hourly_0930.toml", "run").out
    assert ("5.61" in out, "straddle" in out) == (True, False)
    last_slot = "SELECT share FROM bi.volume_schedule WHERE (model, slot) = ('auto', 7)"
    assert sql(last_slot) == [(pytest.approx(0.141, abs=0.001),)]
    assert 'hours = "09:00-16:00"' in fdb("-c", cases / "hourly_0900.toml", "run").out

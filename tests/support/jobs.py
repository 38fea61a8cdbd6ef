"""Shortcuts that load prices, write settings and run jobs."""

import json
from pathlib import Path

import numpy as np

from fdb.jobs.backtest_stages import backtest_span, plan_backtest, rank_backtest
from fdb.jobs.pipeline import run_night
from fdb.jobs.prices.ingest import ingest
from fdb.jobs.prices.pull import pull_source
from fdb.jobs.series.curves import update_curves
from fdb.jobs.series.intraday import run_updates
from fdb.jobs.stages import BacktestSpec
from fdb.settings.load import load_settings
from fdb.sources.files.inputs import PriceFile
from fdb.sources.files.options import ReadOptions
from fdb.sources.retries import RateLimit
from tests.support.simulated import PAIR_DAYS, PAIR_PRICES, START, write_bars


def load(database, path, symbol="BTC", **options):
    """Ingest one file of prices, and return the reports."""
    return ingest(database, [PriceFile(Path(path), ReadOptions(**options), symbol)])


def load_bars(database, closes, symbol="BTC", start=START):
    """Ingest closes as hourly bars from `start`."""
    return load(database, write_bars("bars.csv", closes, start), symbol, bar="1h")


def configure(extra="", name="s", **keys):
    """Write an fdb.toml with one series, followed by `extra`, and return that series."""
    keys = {"instrument": "BTC", "step": "1h", "window": 30, "models": ["naive"]} | keys
    lines = [f"{key} = {json.dumps(value)}" for key, value in keys.items()]
    Path("fdb.toml").write_text("\n".join([f"[series.{json.dumps(name)}]", *lines, extra]))
    return load_settings(Path("fdb.toml")).series(name)


def load_closes(database, symbol, days, closes):
    """Ingest one daily close for each of `days`."""
    rows = [f"{day},{close}" for day, close in zip(days, closes, strict=True)]
    Path("closes.csv").write_text("\n".join(["date,close", *rows, ""]))
    load(database, "closes.csv", symbol)


def configure_pair(extra="", name="p", **keys):
    """Write an fdb.toml with one pair, followed by `extra`, and return that pair."""
    defaults = {"instruments": ["A", "B"], "period": "quarter", "horizon": 2}
    keys = defaults | {"models": ["clr-fpca", "student-t"]} | keys
    lines = [f"{key} = {json.dumps(value)}" for key, value in keys.items()]
    Path("fdb.toml").write_text("\n".join([f"[pairs.{json.dumps(name)}]", *lines, extra]))
    return load_settings(Path("fdb.toml")).pair(name)


def load_pair(database, until="2030", prices=PAIR_PRICES, symbols="AB"):
    """Ingest a column of `prices` as each symbol's daily closes, up to the date `until`."""
    is_kept = np.datetime64(until) >= PAIR_DAYS
    for symbol, closes in zip(symbols, prices.T, strict=False):
        load_closes(database, symbol, PAIR_DAYS[is_kept], closes[is_kept])


def update_series_curves(run, series):
    """Bring a series' curves up to date, and return their status."""
    return update_curves(run, {series.name: series.curves})[series.name]


def run_series(run, subject, day, catch_up=0):
    """Run a night of one subject of any type, and return its result."""
    return run_night(run, [subject], day, catch_up)[0]


run_pair = run_series


def update_series(run, series, moment):
    """Run an intraday update of one series, and return its result."""
    return run_updates(run, [series], moment)[0]


def backtest(run, subject, first, last, cuts=(0,)):
    """Plan, run and score a backtest in this process, and return its failures."""
    spec = BacktestSpec(first, last, cuts=cuts)
    plans = plan_backtest(run, [subject], spec)
    result = backtest_span(run, subject, spec, plans[subject.name].origins)
    rank_backtest(run, [subject], spec, plans)
    return result.failures


def pull_instrument(run, symbol, instrument, recheck=False):
    """Pull one instrument from its source, with files in the working folder."""
    arguments = (instrument.source, {symbol: instrument}, Path(), RateLimit())
    return pull_source(run, *arguments, recheck=recheck)[0]

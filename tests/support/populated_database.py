"""Fills a database with what can mislead a query: horizons, cuts, versions and definitions."""

from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from fdb.common.times import to_instant
from fdb.jobs.prices.reference_data import store_reference_data
from fdb.jobs.series.clusters import cluster_group
from fdb.settings.load import load_settings
from tests.support.jobs import backtest, load, load_pair, run_series, update_series
from tests.support.simulated import START, day, hourly_closes, utc

SETTINGS = """
actions = "actions.csv"
events = "events.csv"
[instruments.BTC]
currency = "USD"
[series]
btc-1h = {instrument = "BTC", step = "1h", window = 30, horizon = 2, models = ["naive", "auto"]}
btc-volume = {instrument = "BTC", step = "1h", window = 30, transform = "volume"}
papers = {instrument = "BTC", step = "1h", window = 55, models = ["fpca-var", "rolling-fpca"]}
[groups.us]
instruments = ["BTC"]
step = "1h"
transform = "abs-return"
window = 30
models = ["far"]
[pairs.spx-ixic]
instruments = ["A", "B"]
period = "quarter"
horizon = 2
support = "unbounded"
models = ["clr-fpca", "student-t"]
[portfolios.book]
weights = {A = 0.5, B = 0.5}
horizon = 2
[models.naive]
simultaneous = [0.8]
"""


def populate_database(run):
    """Load prices, and run nights, updates and backtests of every kind of subject."""
    bars = {"time": pd.date_range(START, periods=24 * 60, freq="h"), "close": hourly_closes(60)}
    pd.DataFrame(bars | {"volume": 9 + np.arange(24 * 60) % 7}).to_csv("bars.csv", index=False)
    load(run.database, "bars.csv")
    load_pair(run.database)
    Path("actions.csv").write_text("symbol,day,dividend\nA,2021-03-01,1\nB,2021-03-01,30")
    Path("events.csv").write_text("time,name\n2024-02-14 13:30Z,CPI")
    Path("fdb.toml").write_text(SETTINGS)
    settings = load_settings(Path("fdb.toml"))
    series = settings.series("btc-1h")
    pair = settings.pair("spx-ixic")
    portfolio = settings.portfolio("book")
    store_reference_data(run, settings, [series, pair, portfolio])
    results = [
        run_series(run, replace(series, curves=replace(series.curves, transform="level")), day(34))
    ]
    results += [run_series(run, series, day(number)) for number in range(35, 61)]
    results += [run_series(run, replace(series, window=31), day(59))]
    for name in ("btc-1h", "papers"):
        results.append(
            update_series(run, settings.series(name), to_instant(utc("2024-02-29 12:00")))
        )
    others = (*map(settings.series, ("btc-volume", "papers", "us.BTC")), pair, portfolio)
    results += [run_series(run, subject, None) for subject in others]
    cluster_group(run, settings.groups()[0], results[-3:-2])
    assert not [failure for result in results for failure in result.failures]
    assert not backtest(run, series, day(50), day(52), cuts=(0, 6))
    assert not backtest(run, pair, date(2022, 1, 1), date(2022, 1, 1))
    assert not backtest(run, portfolio, date(2022, 4, 1), date(2022, 5, 17))

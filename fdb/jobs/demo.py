"""The demo's simulated feed and its settings."""

import shutil
from datetime import date
from pathlib import Path

import polars as pl

from fdb.home import private_folder
from fdb.market.simulate import simulate_ticks

SERIES = "sim-1h"
FIRST_DAY = date(2024, 1, 1)
N_DAYS = 366
BACKTEST = (date(2024, 10, 1), date(2024, 12, 31))
SETTINGS = f"""\
# The demo's settings. Its prices are simulated.
[instruments.SIM]
source = "simulated/*.csv"

[series.{SERIES}]
instrument = "SIM"
step = "1h"
transform = "return"
window = 250
levels = [0.8, 0.95]
models = ["naive", "fpca-garch"]
"""


def prepare_demo() -> Path:
    """Write a year of simulated ticks, a file a month, and return the path of their settings."""
    folder = private_folder("demo")
    feed = folder / "simulated"
    shutil.rmtree(feed, ignore_errors=True)
    feed.mkdir()
    ticks = simulate_ticks(FIRST_DAY, N_DAYS, seed=2024)
    frame = pl.DataFrame({name: ticks[name].copy() for name in ("ts", "price", "size")}).select(
        pl.col("ts").cast(pl.Datetime("us")).alias("timestamp"), "price", "size"
    )
    for (month,), rows in frame.group_by(pl.col("timestamp").dt.strftime("%Y-%m")):
        rows.write_csv(feed / f"{month}.csv", datetime_format="%Y-%m-%dT%H:%M:%S%.3fZ")
    path = folder / "fdb.toml"
    path.write_text(SETTINGS)
    return path

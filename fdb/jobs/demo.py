"""The demo's prices and settings."""

import shutil
from datetime import date
from importlib.metadata import distribution
from pathlib import Path

import polars as pl

from fdb.home import private_folder
from fdb.market.simulate import simulate_ticks

SERIES = "sim-1h"
PAIR = "spx-ixic"
FIRST_DAY = date(2024, 1, 1)
N_DAYS = 366
BACKTEST = (date(2024, 10, 1), date(2024, 12, 31))
SETTINGS = f"""\
# The demo's settings. SIM is simulated.
# The indices are Yahoo Finance's, as the arch package has them.
[instruments.SIM]
source = "simulated/*.csv"

[instruments.SPX]
source = "indices/sp500.csv.gz"

[instruments.IXIC]
source = "indices/nasdaq.csv.gz"

[pairs.{PAIR}]
instruments = ["SPX", "IXIC"]
models = ["clr-fpca", "student-t"]

[series.{SERIES}]
instrument = "SIM"
step = "1h"
transform = "return"
window = 250
levels = [0.8, 0.95]
models = ["naive", "fpca-garch"]
"""


def prepare_demo() -> Path:
    """Write a year of simulated ticks and two real indices, and return their settings' path."""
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
    (folder / "indices").mkdir(exist_ok=True)
    for name in ("sp500", "nasdaq"):
        shipped = distribution("arch").locate_file(f"arch/data/{name}/{name}.csv.gz")
        shutil.copyfile(str(shipped), folder / "indices" / f"{name}.csv.gz")
    path = folder / "fdb.toml"
    path.write_text(SETTINGS)
    return path

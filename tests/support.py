"""Simulated prices and curves, and the reference numbers."""

import json
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import numpy as np

from fdb.jobs.ingest import PriceFile, ingest
from fdb.market.files.options import ReadOptions
from fdb.models.base import History, Request
from fdb.settings.load import load_settings

REFERENCE = Path(__file__).parent / "reference"
START = datetime(2024, 1, 1, tzinfo=UTC)


def expected(case):
    return json.loads((REFERENCE / case / "expected.json").read_text())


def inputs(case, name):
    return np.genfromtxt(REFERENCE / case / f"{name}.csv", delimiter=",", skip_header=1)


def day(number):
    """The simulated days count from 0."""
    return START.date() + timedelta(days=number)


def hourly_closes(n_days, seed=0):
    random = np.random.default_rng(seed)
    volatility = np.repeat(np.exp(random.normal(0, 0.3, n_days)), 24)
    return np.round(
        100 * np.exp(np.cumsum(0.004 * volatility * random.normal(size=24 * n_days))), 4
    )


def write_bars(path, closes, start=START, step=timedelta(hours=1)):
    """Closes stamped at their bar's open. NaN leaves a bar out."""
    rows = [f"{start + i * step},{close}" for i, close in enumerate(closes) if not np.isnan(close)]
    Path(path).write_text("\n".join(["time,close", *rows, ""]))
    return Path(path)


def load(database, path, symbol="BTC", **options):
    return ingest(database, [PriceFile(Path(path), ReadOptions(**options), symbol)])


def load_bars(database, closes, symbol="BTC", start=START):
    return load(database, write_bars("bars.csv", closes, start), symbol, bar="1h")


def configure(extra="", name="s", **keys):
    """Writes an fdb.toml with one series, and returns that series."""
    keys = {"instrument": "BTC", "step": "1h", "window": 30, "models": ["naive"]} | keys
    lines = [f"{key} = {json.dumps(value)}" for key, value in keys.items()]
    Path("fdb.toml").write_text("\n".join([f"[series.{json.dumps(name)}]", *lines, extra]))
    return load_settings(Path("fdb.toml")).series(name)


def simulated_curves(n_days=120, n_slots=12, seed=0, noise=0.3):
    """Three smooth components with persistent scores, plus noise."""
    random = np.random.default_rng(seed)
    grid = np.linspace(0, 1, n_slots)
    shapes = np.array([np.ones(n_slots), np.cos(np.pi * grid), np.cos(2 * np.pi * grid)])
    scores = random.normal(size=(n_days, 3)) * [1.0, 0.9, 0.7]
    for i in range(1, n_days):
        scores[i] += 0.6 * scores[i - 1]
    return scores @ shapes + random.normal(0, noise, (n_days, n_slots))


def history(curves, transform="return"):
    return History(
        np.asarray(curves, float), [day(i - len(curves)) for i in range(len(curves))], transform
    )


def request(horizon=1, levels=(0.8, 0.95), seed=0):
    return Request([day(i) for i in range(horizon)], levels, seed)


def utc(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC)


def on(text):
    return date.fromisoformat(text)

"""Writes several tickers' known prices in random shapes and containers, as pandas users do.

The tickers are drawn from every word and letter to which the reader gives a meaning.
"""

import re
from dataclasses import dataclass
from string import ascii_uppercase

import numpy as np
import pandas as pd
import polars as pl

from fdb.common.times import DAY, SECOND
from fdb.sources.files import action_columns, column_names, row_filters, unnamed_columns
from fdb.sources.files.frames import frame_table
from fdb.sources.files.inputs import PriceFile, PriceFrame
from fdb.sources.files.options import ReadOptions

_PATTERNS = [column_names._NEUTRAL, column_names._QUALIFIER, *action_columns._NAMES.values()]
_WORDS = {
    *column_names._RANKED,
    *column_names._TIME_WORDS,
    *row_filters.TRADES | row_filters.NOT_TRADES | row_filters.EVENT_NAMES | row_filters.KIND_NAMES,
    *unnamed_columns.SIDES | unnamed_columns.COUNTERS,
    *(word for pattern in _PATTERNS for word in re.findall("[a-z]+", pattern.pattern)),
}
KNOWN_WORDS = sorted({word.upper() for word in _WORDS if word.isascii()} | {*ascii_uppercase})
# Those that are short enough to be real tickers are drawn more often, and so are ordinary ones.
POOLS = [
    KNOWN_WORDS,
    [word for word in KNOWN_WORDS if len(word) <= 4 and column_names.role_name(word)],
    ["AAPL", "SPY", "BRK-B", "^GSPC", "EURUSD=X", "7203.T", "BTC-USD", "NA"],
]
FIELDS = [
    ["Adj Close", "Close", "High", "Low", "Open", "Volume"],
    ["Open", "High", "Low", "Close", "Volume", "Dividends", "Stock Splits"],
    ["open", "high", "low", "close"],
    ["Close", "Volume"],
    ["Close"],
    ["OPEN", "HIGH", "LOW", "CLOSE"],
]
SHAPES = ["long", "wide", "wide", "levels", "levels", "joined"]
CONTAINERS = ["csv", "csv", "xlsx", "parquet", "feather", "json", "frame"]
N_ROWS = 24


@dataclass
class Panel:
    """A generated file or frame, and each symbol's count, last time, and first and last price."""

    source: PriceFile | PriceFrame
    expected: dict
    description: str


def random_panel(seed, path):
    """Generate one to four tickers' bars, and write them at `path` or put them in a frame.

    The symbol that is asked for may be none, one of the tickers, or one that has no prices.
    """
    rng = np.random.default_rng(seed)
    tickers = [*dict.fromkeys(_choose(_choose(POOLS, rng), rng) for _ in range(rng.integers(1, 5)))]
    is_daily, fields = rng.random() < 0.7, _choose(FIELDS, rng)
    index = pd.date_range("2024-03-04", periods=N_ROWS, freq="B" if is_daily else "min")
    index = index.rename(_choose(["Date" if is_daily else "Datetime", None], rng))
    # A ticker may be listed later than the others, or not at all.
    starts = [0, *(_choose([0, 0, 0, 5, N_ROWS], rng) for _ in tickers[1:])]
    bars = {
        ticker: _bars(index, fields, rng).iloc[start:].reindex(index)
        for ticker, start in zip(tickers, rng.permutation(starts), strict=True)
    }
    close = next(field for field in fields if field.lower() == "close")
    shape, container = _choose(SHAPES, rng), _choose(CONTAINERS, rng)
    frame = _arrange(bars, close, shape, rng)
    symbol = _choose([None, _choose(tickers, rng)], rng)
    options = ReadOptions(tz="UTC")
    if container == "frame":
        source = PriceFrame(frame_table(frame, options), options, symbol)
    else:
        _write(frame, container, path, rng)
        source = PriceFile(path, options, symbol)
    length = DAY if is_daily else 60 * SECOND * (shape != "wide")  # Bare prices are ticks.
    expected = {
        ticker: (len(closes), index[-1].value // 1000 + length, closes.iloc[0], closes.iloc[-1])
        for ticker in ([symbol] if symbol else tickers)
        if len(closes := bars[ticker][close].dropna())
    }
    return Panel(source, expected, f"{shape} in {container}, {symbol} of {[*frame.columns]}")


def _choose(choices, rng):
    return choices[rng.integers(len(choices))]


def _bars(index, fields, rng):
    path = np.exp(rng.uniform(1, 7) + np.cumsum(rng.normal(0, 0.01, len(index) + 1)))
    opens, closes = path[:-1], path[1:]
    values = {
        "open": opens,
        "high": 1.004 * np.maximum(opens, closes),
        "low": 0.996 * np.minimum(opens, closes),
        "close": closes,
        "adj close": 0.9 * closes,
        "volume": np.ceil(np.exp(rng.normal(12, 1, len(index)))),
    }
    return pd.DataFrame({field: values.get(field.lower(), 0.0) for field in fields}, index).round(3)


def _arrange(bars, close, shape, rng):
    if shape == "wide":
        return pd.DataFrame({ticker: frame[close] for ticker, frame in bars.items()})
    if shape == "long":
        name = _choose(["Ticker", "symbol"], rng)
        frame = pd.concat([frame.assign(**{name: ticker}) for ticker, frame in bars.items()])
        return frame[[name, *frame.columns[:-1]]].sort_index(kind="stable")
    frame = pd.concat(bars, axis=1, names=_choose([["Ticker", "Price"], None], rng))
    if rng.random() < 0.5:
        frame = frame.swaplevel(axis=1).sort_index(axis=1)
    if shape == "joined":
        separator = _choose("_. ", rng)
        frame.columns = [separator.join(labels) for labels in frame.columns]
    return frame


def _write(frame, container, path, rng):
    if container == "csv":
        is_reset = frame.index.name not in (None, *frame.columns) and rng.random() < 0.3
        (frame.reset_index() if is_reset else frame).to_csv(path, index=not is_reset)
    elif container == "xlsx":
        with path.open("wb") as file:
            frame.to_excel(file, engine="xlsxwriter", startcol=_choose([0, 0, 2], rng))
    elif container == "json":
        orient = _choose(["split", "index"], rng) if frame.index.is_unique else "split"
        frame.to_json(path, orient=orient, date_format="iso")
    else:  # pandas writes a name of several levels as a tuple, and puts the index last.
        columns = {str(label): column.tolist() for label, column in frame.items()}
        columns[frame.index.name or "__index_level_0__"] = frame.index.to_numpy("datetime64[us]")
        cells = pl.DataFrame(columns, strict=False)
        (cells.write_parquet if container == "parquet" else cells.write_ipc)(path)

"""Holds a table's prices on disk by symbol and day, so that memory does not grow with the file."""

import os
import tempfile
import threading
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fdb.common.arrays import Integers
from fdb.common.times import DAY, to_utc_date
from fdb.market.prices.records import BAR, TICK, Prices, concatenate_prices, utc_day_numbers

IN_MEMORY_BYTES = 64 * 2**20
LINE_DTYPE = np.dtype(np.uint32)


@dataclass
class SymbolExtent:
    """The number and time span of one symbol's prices, and where they are in the spool.

    `pieces` lists, for each day, (byte offset of prices, byte offset of line numbers, count).
    """

    n_rows: int = 0
    first_ts: int = np.iinfo(np.int64).max
    last_ts: int = np.iinfo(np.int64).min
    pieces: dict[date, list[tuple[int, int, int]]] = field(
        default_factory=lambda: defaultdict(list)
    )


class Spool:
    """A temporary store of parsed prices and their line numbers, indexed by symbol and UTC day.

    It moves from memory to a temporary file once it outgrows `IN_MEMORY_BYTES`.
    """

    def __init__(self, bar_seconds: int) -> None:
        self.extents: dict[str | None, SymbolExtent] = defaultdict(SymbolExtent)
        self._bar_seconds = bar_seconds
        self._dtype = BAR if bar_seconds else TICK
        self._file = tempfile.SpooledTemporaryFile(IN_MEMORY_BYTES)  # noqa: SIM115
        self._read_lock = threading.Lock()

    def close(self) -> None:
        """Discard the prices and delete any temporary file."""
        self._file.close()

    def add(self, symbol: str | None, prices: Prices, lines: Integers) -> None:
        """Append a symbol's prices, with the line that each came from."""
        if not len(prices):
            return
        ts = np.ascontiguousarray(prices["ts"])
        extent = self.extents[symbol]
        extent.n_rows += len(prices)
        extent.first_ts = min(extent.first_ts, int(ts.min()))
        extent.last_ts = max(extent.last_ts, int(ts.max()))

        days = utc_day_numbers(ts, self._bar_seconds)
        if (np.diff(days) < 0).any():
            order = np.argsort(days, kind="stable")
            prices, lines, days = prices.take(order), lines[order], days[order]
        prices_at = self._file.seek(0, os.SEEK_END)
        self._file.write(np.ascontiguousarray(prices).view(np.uint8).data)
        lines_at = self._file.tell()
        self._file.write(lines.astype(LINE_DTYPE).data)
        day_bounds = [0, *(np.flatnonzero(np.diff(days)) + 1).tolist(), len(days)]
        for start, end in pairwise(day_bounds):
            price_offset = prices_at + start * self._dtype.itemsize
            line_offset = lines_at + start * LINE_DTYPE.itemsize
            day = to_utc_date(int(days[start]) * DAY)
            extent.pieces[day].append((price_offset, line_offset, end - start))

    def join(self, symbols: Sequence[str | None], name: str) -> None:
        """Put the prices of several symbols, which are listed in time order, under one name."""
        extents = [self.extents.pop(symbol) for symbol in symbols]
        n_rows = sum(extent.n_rows for extent in extents)
        joined = self.extents[name] = SymbolExtent(n_rows, extents[0].first_ts, extents[-1].last_ts)
        for extent in extents:
            for day, pieces in extent.pieces.items():
                joined.pieces[day] += pieces

    def day_sizes(self, symbol: str | None) -> dict[date, int]:
        """Return the number of prices that a symbol has on each day."""
        pieces = self.extents[symbol].pieces
        return {day: sum(count for _, _, count in day_pieces) for day, day_pieces in pieces.items()}

    def prices(self, symbol: str | None, day: date) -> Prices:
        """Return a symbol's prices of one day, in the order they were added."""
        pieces = self.extents[symbol].pieces.get(day, [])
        parts = [self._read(offset, count, self._dtype) for offset, _, count in pieces]
        return concatenate_prices(parts or [np.empty(0, self._dtype)])

    def line_of(self, symbol: str | None, day: date, price: np.void) -> int:
        """Return the last line of the file that has this price record's time and price."""
        pieces = self.extents[symbol].pieces[day]
        lines = np.concatenate([self._read(offset, n, LINE_DTYPE) for _, offset, n in pieces])
        prices = self.prices(symbol, day)
        return int(lines[(prices["ts"] == price["ts"]) & (prices["price"] == price["price"])].max())

    def _read(self, offset: int, count: int, dtype: np.dtype[Any]) -> NDArray[Any]:
        """Read `count` items of `dtype` from a byte offset. Several threads may do so at once."""
        with self._read_lock:
            self._file.seek(offset)
            return np.frombuffer(self._file.read(count * dtype.itemsize), dtype)

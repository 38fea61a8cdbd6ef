"""Keeps the server at work while a large file is still being read.

In a file of one instrument in time order, a day is complete once the next has begun, so its chunks
can be written already. They are written under a savepoint. If the rest of the file proves the guess
wrong they are rolled back, and every day is stored after the reading, as for any other file.
"""

from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from datetime import date
from typing import TYPE_CHECKING

from fdb.common.iteration import batched_by_size
from fdb.sources.files.errors import ReadError
from fdb.sources.files.reader import TableReading
from fdb.store.prices import days as store
from fdb.store.prices.new_days import NewDay, PackedDay, pack_day, write_packed_chunks
from fdb.store.server.database import Connection

if TYPE_CHECKING:
    from sqlalchemy import NestedTransaction

# Days are sent once they have this many prices, so a smaller file is never pipelined.
BATCH_PRICES = 500_000
# This bounds memory when the server is slower than the reader.
MAX_QUEUED_PRICES = 1_500_000


class PipelinedWriter:
    """Writes a file's completed days on a background thread while the rest is being read.

    `symbol_of` maps a name in the file to the symbol to store it under, or to None if there is
    none. Nothing else may use the connection between the first `advance` and `finish` or `close`.
    """

    def __init__(self, connection: Connection, symbol_of: Callable[[str | None], str | None]):
        self._connection = connection
        self._symbol_of = symbol_of
        self._writer = ThreadPoolExecutor(1)
        self._savepoint: NestedTransaction | None = None
        self._queue: deque[tuple[int, Future[list[NewDay]]]] = deque()
        self._written: list[NewDay] = []
        self._sent_sizes: dict[date, int] = {}  # each day's rows when it was sent
        self._stored_days: set[date] = set()
        self._latest_day = date.min
        self._is_closed = False

    def advance(self, reading: TableReading) -> None:
        """Send the days that the reader has passed to the database, once they fill a batch.

        Call it after each block of the file. Days that are stored already are left to be merged
        later.
        """
        if self._is_closed or not reading.spool.extents:
            return
        name = next(iter(reading.spool.extents))
        symbol = self._symbol_of(name)
        if symbol is None or not self._is_assumption_valid(reading):
            self.close()
            return
        sizes = reading.spool.day_sizes(name)
        # The cutoff lags by one block, since a few rows around midnight may come late.
        cutoff = self._latest_day
        self._latest_day = max(sizes)
        unsent_days = sizes.keys() - self._sent_sizes - self._stored_days
        days = sorted(day for day in unsent_days if day < cutoff)
        if reading.has_unplaced_rows or sum(sizes[day] for day in days) < BATCH_PRICES:
            return
        if self._savepoint is None:
            self._begin(symbol, reading.layout.bar_seconds)
        days = [day for day in days if day not in self._stored_days]
        for batch in batched_by_size(days, sizes.__getitem__, 2 * BATCH_PRICES):
            try:
                packed = [pack_day(day, reading.day_prices(name, day)) for day in batch]
            except ReadError:  # the load reports it later, after any fault in a row
                self.close()
                return
            self._sent_sizes |= {day: sizes[day] for day in batch}
            self._send(packed)

    def finish(self, reading: TableReading) -> Sequence[NewDay]:
        """Wait for the writes once the file is read, and return the days whose chunks they wrote.

        If the file was not one instrument in time order after all, it rolls back and returns none.
        """
        if self._savepoint is not None and self._is_assumption_valid(reading):
            for _, future in self._queue:
                self._written += future.result()
            self._savepoint.commit()
            self._savepoint = None
            return self._written
        self.close()
        return ()

    def close(self) -> None:
        """Stop writing, and roll back whatever `finish` has not returned."""
        self._is_closed = True
        self._writer.shutdown(cancel_futures=True)
        if self._savepoint is not None:
            savepoint, self._savepoint = self._savepoint, None
            savepoint.rollback()

    def _is_assumption_valid(self, reading: TableReading) -> bool:
        """Return True if the file still has one symbol, oldest first, and no sent day has grown."""
        if len(reading.spool.extents) != 1 or reading.is_newest_first:
            return False
        (name,) = reading.spool.extents
        return self._sent_sizes.items() <= reading.spool.day_sizes(name).items()

    def _begin(self, symbol: str, bar_seconds: int) -> None:
        """Open the savepoint, lock the symbol, and note which of its days are stored already."""
        self._savepoint = self._connection.begin_nested()
        store.lock_symbols(self._connection, symbol)
        stored = store.list_price_days(self._connection, symbol)
        self._stored_days = {
            price_day.day for price_day in stored if price_day.bar_seconds == bar_seconds
        }

    def _send(self, days: Sequence[PackedDay]) -> None:
        """Queue a batch for writing, and wait for the oldest batches if the queue is too long."""
        future = self._writer.submit(write_packed_chunks, self._connection, days)
        self._queue.append((sum(day.n_prices for day in days), future))
        while len(self._queue) > 1 and sum(size for size, _ in self._queue) > MAX_QUEUED_PRICES:
            self._written += self._queue.popleft()[1].result()

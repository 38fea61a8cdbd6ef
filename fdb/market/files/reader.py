"""Reads a whole table, checking every row."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path

import numpy as np

from fdb.market.files.bar_length import bar_ends
from fdb.market.files.containers import damage_explained, open_table
from fdb.market.files.layout import Layout, StoredLengths, find_layout
from fdb.market.files.options import ReadOptions, SomeDays
from fdb.market.files.problems import MOST_BAD_ROWS, FileProblem
from fdb.market.files.rows import BadRow, Parsed, RowParser, Rows
from fdb.market.files.spool import Spool
from fdb.market.files.zones import is_second_pass
from fdb.market.merge import ConflictError, without_repeats
from fdb.market.prices import Prices, day_numbers, in_time_order, join
from fdb.streams import map_ahead
from fdb.times import DAY, DAY_SECONDS, SECOND, day_start, format_length, now


class Reading:
    """The prices of one table, and an account of every row that is not among them."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.spool = Spool(layout.bar_seconds)
        self.bad_rows: list[BadRow] = []
        self.n_null = 0
        self.n_invalid = 0
        self.n_partial_bars = 0
        self.n_unfinished = 0
        self._rises_over_falls = 0
        self._in_repeated_hours: dict[str | None, list[Rows]] = defaultdict(list)

    @property
    def is_newest_first(self) -> bool:
        return self._rises_over_falls < 0

    @property
    def has_unplaced_rows(self) -> bool:
        """Those of a repeated hour join their day only at the end."""
        return bool(self._in_repeated_hours)

    def day(self, symbol: str | None, day: date) -> Prices:
        """A day's prices in time order, less rows that merely repeat a bar or a trade id."""
        rows = self.spool.prices(symbol, day)
        with self.conflicts_located(symbol, day):
            prices = without_repeats(in_time_order(rows[::-1] if self.is_newest_first else rows))
            self._check_spacing(prices)
        return prices

    @contextmanager
    def conflicts_located(self, symbol: str | None, day: date) -> Iterator[None]:
        try:
            yield
        except ConflictError as conflict:
            line = self.spool.line_of(symbol, day, conflict.price)
            raise FileProblem(str(conflict), line) from None

    def add(self, parsed: Parsed) -> None:
        self.n_null += parsed.n_null
        self.n_invalid += parsed.n_invalid
        self.n_partial_bars += parsed.n_partial_bars
        self.bad_rows += [parsed.bad[line] for line in sorted(parsed.bad)]
        if self.bad_rows and not self.layout.options.skip_bad_rows:
            first = self.bad_rows[0]
            advice = "Correct it, or pass --skip-bad-rows to set such rows aside."
            raise FileProblem(f"{first.reason}. {advice}", first.line)
        if len(self.bad_rows) > MOST_BAD_ROWS:
            self._give_up(f"More than {MOST_BAD_ROWS:,} rows are bad")
        for rows in parsed.good:
            self._rises_over_falls += int(np.sign(np.diff(rows.prices["ts"])).sum())
            if (is_repeated := rows.later > 0).any():
                self._in_repeated_hours[rows.symbol].append(rows[is_repeated])
                rows = rows[~is_repeated]
            self._spool(rows)

    def finish(self) -> None:
        """Place the rows of repeated hours, now that the direction of the file is known."""
        for symbol, parts in self._in_repeated_hours.items():
            lines, later = (np.concatenate([vars(p)[n] for p in parts]) for n in ("lines", "later"))
            rows = Rows(symbol, join([part.prices for part in parts]), lines, later)
            oldest_first = rows[::-1] if self.is_newest_first else rows
            stamps, are_bars = oldest_first.prices["ts"], bool(self.layout.bar_seconds)
            options = self.layout.options
            is_second = is_second_pass(stamps, oldest_first.lines, options, are_bars=are_bars)
            stamps += oldest_first.later * is_second
            self._spool(rows)
        if self.spool.extents or self.n_unfinished:
            return
        if self.bad_rows:
            self._give_up("No row is good")
        if self.n_invalid or isinstance(self.layout.options, SomeDays):
            return
        pick = self.layout.options.pick
        raise FileProblem(f"it has no prices of {pick!r}." if pick else "it has no prices.")

    def _give_up(self, cause: str) -> None:
        first = self.bad_rows[0]
        raise FileProblem(f"{first.reason}. {cause}, so the layout must be another.", first.line)

    def _spool(self, rows: Rows) -> None:
        layout, ts = self.layout, rows.prices["ts"]
        if layout.is_dated and layout.is_stamped_at_close:
            ts += DAY
        elif layout.bar_seconds and not layout.is_stamped_at_close:
            ts[:] = bar_ends(ts, layout.bar_seconds)
        elif layout.bar_seconds:
            ts += -ts % SECOND  # a close stamped 09:59:59.999 is known at 10:00
        # A market closes before its date ends in UTC, so today's daily close may well be final.
        is_daily = layout.is_dated and layout.bar_seconds == DAY_SECONDS
        if layout.bar_seconds and not is_daily and (is_open := ts > now()).any():
            self.n_unfinished += int(is_open.sum())
            rows = rows[~is_open]
        if isinstance(layout.options, SomeDays):
            first, last = (day_start(day) // DAY for day in layout.options.days)
            days = day_numbers(rows.prices["ts"], layout.bar_seconds)
            rows = rows[(first <= days) & (days <= last)]
        self.spool.add(rows.symbol, rows.prices, rows.lines)

    def _check_spacing(self, prices: Prices) -> None:
        """The length was inferred from the first rows. Later ones must bear it out."""
        layout = self.layout
        if not layout.bar_seconds or layout.options.bar or "end" in layout.columns.shared:
            return
        overlaps = np.flatnonzero(np.diff(prices["ts"]) < layout.bar_seconds * SECOND)
        if len(overlaps):
            raise ConflictError(
                f"this bar starts within the one before, if they last "
                f"{format_length(layout.bar_seconds)} as most do. Confirm their length with --bar.",
                prices[overlaps[0] + 1],
            )


@contextmanager
def read_table(
    path: Path,
    member: str | None,
    options: ReadOptions,
    stored_lengths: StoredLengths = lambda _: (),
    on_progress: Callable[[Reading], None] = lambda _: None,
) -> Iterator[Reading]:
    """Read a file, or one member of an archive, or raise `FileProblem`."""
    with damage_explained():
        table = open_table(path, member, options)
        layout = find_layout(table, options, stored_lengths)
    reading = Reading(layout)
    try:
        with damage_explained():
            batches = table.batches(layout.header.body)
            for parsed in map_ahead(lambda batch: RowParser(batch, layout).parse(), batches):
                reading.add(parsed)
                on_progress(reading)
            reading.finish()
        yield reading
    finally:
        reading.spool.close()

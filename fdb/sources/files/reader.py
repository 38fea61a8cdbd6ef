"""Reads a whole table into prices, checking every row."""

import shlex
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from itertools import pairwise

import numpy as np
import polars as pl

from fdb.common.arrays import Floats
from fdb.common.iteration import prefetch_map
from fdb.common.times import DAY, DAY_SECONDS, SECOND, day_start, format_duration, now
from fdb.market.prices.merge import ConflictError, drop_duplicates
from fdb.market.prices.records import Prices, concatenate_prices, sort_by_time, utc_day_numbers
from fdb.market.reported_actions import ReportedAction
from fdb.sources.files.action_columns import are_contracts, list_actions, summarise_days
from fdb.sources.files.bar_length import bar_ends
from fdb.sources.files.containers import translate_read_errors
from fdb.sources.files.corrections import CorrectionCheck
from fdb.sources.files.errors import MAX_BAD_ROWS, ReadError, keep_given_columns
from fdb.sources.files.inference import find_layout, matches_symbol
from fdb.sources.files.layout import FileLayout
from fdb.sources.files.missing_values import is_outlying_sentinel
from fdb.sources.files.options import DayRangeOptions, ReadOptions
from fdb.sources.files.rows import BadRow, ParsedBatch, RowParser, SymbolRows
from fdb.sources.files.spacing import StoredLengths
from fdb.sources.files.spool import Spool
from fdb.sources.files.table import SourceTable
from fdb.sources.files.time_parts import join_time_parts
from fdb.sources.files.zones import is_second_pass

# Skipping is advised for this many bad rows, or a tenth of all. More suggest a wrong layout.
FEW_BAD_ROWS = 3
# A sentinel is judged beside this many earlier prices. Both numbers are judgements.
N_NEIGHBOURS = 30


class TableReading:
    """The prices read from one table, and an account of every row that is not among them.

    Batches are given to `add`, and `finish` follows the last. If the table has `symbol`, the bad
    rows of its other symbols do not count, nor ever do those outside a `selection` of symbols.
    `n_dropped` counts the rows that each filter dropped, `n_unfinished` the bars that have not
    ended yet, and the other counts are as in `ParsedBatch`.
    `symbols` has all the names that the table gives, whether or not they have prices.
    """

    def __init__(
        self, layout: FileLayout, symbol: str | None, selection: Collection[str] | None = None
    ) -> None:
        self.layout, self._symbol, self._selection = layout, symbol, selection
        self.n_dropped = [0] * len(layout.filters)
        self.notes: list[str] = []
        self.n_remarks = 0
        self.n_outside_range = 0
        self.n_opens_outside_range = 0
        self.symbols = {name for name in layout.columns.values if name is not None}
        self.n_real_prices_skipped: Counter[str | None] = Counter()
        self._bad_rows_of_others: list[BadRow] = []
        self._has_symbol = False
        self._last_prices: dict[str | None, Floats] = {}
        self._n_rows = self._n_bad = 0
        self.spool = Spool(layout.bar_seconds)
        self.bad_rows: list[BadRow] = []
        self.n_null = 0
        self.n_invalid = 0
        self.n_partial_bars = 0
        self.n_unfinished = 0
        self._action_batches: list[pl.DataFrame] = []
        self._actions: dict[str | None, Sequence[ReportedAction]] = {}
        self._rises_over_falls = 0
        self._in_repeated_hours: dict[str | None, list[SymbolRows]] = defaultdict(list)

    @property
    def is_newest_first(self) -> bool:
        """Return True if times fall more often than they rise from one row to the next."""
        return self._rises_over_falls < 0

    @property
    def has_unplaced_rows(self) -> bool:
        """Return True if rows of a repeated hour are waiting for `finish` to place them."""
        return bool(self._in_repeated_hours)

    def day_prices(self, symbol: str | None, day: date) -> Prices:
        """Return a symbol's prices of one day in time order, without duplicate bars or ids."""
        rows = self.spool.prices(symbol, day)
        with self.conflicts_located(symbol, day):
            prices = drop_duplicates(sort_by_time(rows[::-1] if self.is_newest_first else rows))
            self._check_spacing(prices)
        return prices

    def reported_actions(self, symbol: str | None) -> Sequence[ReportedAction] | None:
        """Return a symbol's splits, dividends and contracts, or None if no column reports any."""
        return self._actions.get(symbol, () if self._action_batches else None)

    @contextmanager
    def conflicts_located(self, symbol: str | None, day: date) -> Iterator[None]:
        """Turn a `ConflictError` about one of a day's prices into a `ReadError` with its line."""
        try:
            yield
        except ConflictError as conflict:
            line = self.spool.line_of(symbol, day, conflict.price)
            raise ReadError(str(conflict), line) from None

    def add(self, parsed: ParsedBatch) -> None:
        """Spool the good rows of a parsed batch, and count the others.

        Raise `ReadError` at a bad row, unless the options say to skip it.
        """
        self._action_batches += parsed.actions
        self.n_null += parsed.n_null
        self.n_invalid += parsed.n_invalid
        self.n_partial_bars += parsed.n_partial_bars
        self.n_remarks += parsed.n_remarks
        self.n_outside_range += parsed.n_outside_range
        self.n_opens_outside_range += parsed.n_opens_outside_range
        self.symbols |= parsed.symbols
        self._has_symbol = self._has_symbol or any(map(self._is_requested, self.symbols or [None]))
        for line in sorted(parsed.bad):
            faults = parsed.bad[line]
            self.n_real_prices_skipped.update(name for name, bad in faults if bad.is_real_price)
            if relevant := [bad for name, bad in faults if not name or self._is_requested(name)]:
                self.bad_rows.append(relevant[0])
            elif len(self._bad_rows_of_others) <= MAX_BAD_ROWS:
                self._bad_rows_of_others.append(faults[0][1])
        self._n_rows += parsed.n_rows
        self._n_bad += parsed.n_bad
        self._check_bad_rows()
        for rows in map(self._drop_sentinels, parsed.good):
            self._rises_over_falls += int(np.sign(np.diff(rows.prices["ts"])).sum())
            is_repeated = rows.second_pass_delays > 0
            if is_repeated.any():
                self._in_repeated_hours[rows.symbol].append(rows[is_repeated])
                rows = rows[~is_repeated]
            self._add_to_spool(rows)

    def finish(self) -> None:
        """Place the rows of repeated hours, and refuse a table that gave no prices.

        Those rows had to wait until the direction of the file was known.
        """
        # The file's one symbol may be loaded under another name.
        if not self._has_symbol and self._selection is None:
            self.bad_rows = sorted(
                [*self.bad_rows, *self._bad_rows_of_others], key=lambda row: row.line
            )
            self._check_bad_rows()
        for symbol, parts in self._in_repeated_hours.items():
            lines = np.concatenate([part.lines for part in parts])
            delays = np.concatenate([part.second_pass_delays for part in parts])
            rows = SymbolRows(
                symbol, concatenate_prices([part.prices for part in parts]), lines, delays
            )
            oldest_first = rows[::-1] if self.is_newest_first else rows
            stamps = oldest_first.prices["ts"]  # This is a view, so `rows` changes with it.
            are_bars = bool(self.layout.bar_seconds)
            options = self.layout.options
            is_second = is_second_pass(stamps, oldest_first.lines, options, are_bars=are_bars)
            stamps += oldest_first.second_pass_delays * is_second
            self._add_to_spool(rows)
        self._collect_actions()
        self._stitch_contracts()
        if self.spool.extents or self.n_unfinished:
            return
        if self.bad_rows:
            self._refuse_layout("No row is good")
        if self.n_invalid or isinstance(self.layout.options, DayRangeOptions):
            return
        pick = self.layout.options.pick
        raise ReadError(f"it has no prices of {pick!r}." if pick else "it has no prices.")

    def _collect_actions(self) -> None:
        """List each symbol's actions from those of all the batches."""
        if not self._action_batches:
            return
        days = summarise_days(pl.concat(self._action_batches))
        for (symbol,), rows in days.partition_by("symbol", as_dict=True).items():
            if extent := self.spool.extents.get(symbol):
                self._actions[symbol] = list_actions(rows, len(extent.pieces))

    def _stitch_contracts(self) -> None:
        """Join contracts that follow one another in time, if the requested symbol is none of them.

        Each is reported as an action on its first day. A lone contract keeps its name.
        """
        column, extents = self.layout.columns.shared.get("symbol"), self.spool.extents
        if self._symbol is None or self._has_symbol or column is None or not extents:
            return
        names = sorted(map(str, extents), key=lambda name: extents[name].first_ts)
        is_in_turn = all(extents[a].last_ts < extents[b].first_ts for a, b in pairwise(names))
        if not is_in_turn or not are_contracts(self.layout.header.names[column], names):
            return
        first_days = {min(extents[name].pieces): name for name in names}
        rolls = [ReportedAction(day, contract=name) for day, name in first_days.items()]
        if len(names) == 1:
            self._actions[names[0]] = self._actions.get(names[0]) or rolls
            return
        self.spool.join(names, self._symbol)
        self.symbols = {self._symbol}
        self.n_real_prices_skipped = Counter({self._symbol: self.n_real_prices_skipped.total()})
        self._actions[self._symbol] = rolls
        self.notes.append(
            f"{len(names)} contracts, from {names[0]} to {names[-1]}, follow one another. "
            "Their prices were joined as they are"
        )

    def _drop_sentinels(self, rows: SymbolRows) -> SymbolRows:
        """Drop the rows whose price is a sentinel such as 99999.99, and count them as null.

        They are judged beside the symbol's last prices too, since a batch may be a single row.
        """
        earlier = self._last_prices.get(rows.symbol, np.empty(0))
        prices = np.concatenate([earlier, rows.prices["price"]])
        is_sentinel = is_outlying_sentinel(prices)[len(earlier) :]
        self._last_prices[rows.symbol] = prices[-N_NEIGHBOURS:].copy()
        self.n_null += int(is_sentinel.sum())
        return rows[~is_sentinel] if is_sentinel.any() else rows

    def _is_requested(self, name: str | None) -> bool:
        """Return True if a name in the file is the requested symbol, or if none was requested."""
        if self._selection is not None:
            return name in self._selection
        return self._symbol is None or matches_symbol(self._symbol, name)

    def _check_bad_rows(self) -> None:
        """Refuse the table if it has a bad row that may not be skipped, or too many to skip."""
        if self.bad_rows and not self.layout.options.skip_bad_rows:
            advice = "Correct it, or pass --skip-bad-rows to set such rows aside."
            if self.bad_rows[0].is_real_price:
                advice = (
                    "It seems to be a real price, and fdb cannot model one: its returns are "
                    "logarithms. Without the row, the risk would lack the crash. Load a series "
                    "that stays above zero, such as a later contract, or correct it if it is wrong."
                )
                others = sorted(self.symbols - self.n_real_prices_skipped.keys())
                if others and self._selection is None and not (self._symbol and self._has_symbol):
                    advice += (
                        f" To load another symbol alone, pass --pick {shlex.quote(others[0])}."
                    )
            elif self._n_bad == self._n_rows <= FEW_BAD_ROWS:
                advice = "Correct it."
            elif self._n_bad > max(FEW_BAD_ROWS, self._n_rows // 10):
                advice = (
                    f"{self._n_bad:,} of the first {self._n_rows:,} rows are bad, too many to set "
                    "aside unseen. Correct them, or leave them out with --where COLUMN!=VALUE."
                )
            raise ReadError(f"{self.bad_rows[0].reason}. {advice}", self.bad_rows[0].line)
        if len(self.bad_rows) > MAX_BAD_ROWS:
            self._refuse_layout(f"More than {MAX_BAD_ROWS:,} rows are bad")

    def _refuse_layout(self, cause: str) -> None:
        """Raise an error at the first bad row, saying that `cause` points to a wrong layout."""
        first = self.bad_rows[0]
        raise ReadError(f"{first.reason}. {cause}, so the layout must be another.", first.line)

    def _add_to_spool(self, rows: SymbolRows) -> None:
        """Spool rows with bars restamped at their ends, less unfinished bars and unwanted days."""
        layout = self.layout
        ts = rows.prices["ts"]  # This is a view, so `rows` changes with it.
        if layout.is_dated and layout.is_stamped_at_close:
            ts += DAY
        elif layout.bar_seconds and not layout.is_stamped_at_close:
            ts[:] = bar_ends(ts, layout.bar_seconds)
        elif layout.bar_seconds:
            ts += -ts % SECOND  # A close stamped 09:59:59.999 is known at 10:00.
            if layout.bar_seconds % 60 == 0:  # So is one stamped 09:59:59.
                ts += SECOND * (ts % (60 * SECOND) == 59 * SECOND)
        # A market closes before its date ends in UTC, so today's daily close may well be final.
        is_daily = layout.is_dated and layout.bar_seconds == DAY_SECONDS
        if layout.bar_seconds and not is_daily:
            is_unfinished = ts > now()
            self.n_unfinished += int(is_unfinished.sum())
            rows = rows[~is_unfinished] if is_unfinished.any() else rows
        if isinstance(layout.options, DayRangeOptions):
            first, last = (day_start(day) // DAY for day in layout.options.days)
            days = utc_day_numbers(rows.prices["ts"], layout.bar_seconds)
            rows = rows[(first <= days) & (days <= last)]
        self.spool.add(rows.symbol, rows.prices, rows.lines)

    def _check_spacing(self, prices: Prices) -> None:
        """Raise `ConflictError` if bars overlap, given a length inferred from the first rows."""
        layout = self.layout
        if (
            not layout.bar_seconds
            or layout.options.bar
            or "end" in layout.columns.shared
            or layout.time.side
        ):
            return
        overlaps = np.flatnonzero(np.diff(prices["ts"]) < layout.bar_seconds * SECOND)
        if len(overlaps):
            length = format_duration(layout.bar_seconds)
            raise ConflictError(
                f"this bar starts within the one before, if they last "
                f"{length} as most do. If they do, pass --bar {length}, or else their true length.",
                prices[overlaps[0] + 1],
            )


@contextmanager
def read_table(
    table: SourceTable,
    options: ReadOptions,
    stored_lengths: StoredLengths = lambda _: (),
    on_progress: Callable[[TableReading], None] = lambda _: None,
    symbol: str | None = None,
    selection: Collection[str] | None = None,
) -> Iterator[TableReading]:
    """Infer a table's layout, read all its rows, and yield the result, or raise `ReadError`.

    The prices can be fetched until the context ends. `on_progress` is called after each batch.
    `symbol` is the one being loaded, if the user named one, and `selection` has those of several.
    """
    with translate_read_errors(), keep_given_columns(options.columns):
        table = join_time_parts(table, options)
        layout, unused_check = find_layout(table, options, stored_lengths, symbol)
    reading, corrections = TableReading(layout, symbol, selection), CorrectionCheck(layout)

    def checked(batch: pl.DataFrame) -> pl.DataFrame:
        unused_check.check(batch)
        corrections.add(batch)
        return batch

    try:
        with translate_read_errors(), keep_given_columns(options.columns):
            batches = map(checked, layout.batches(table, reading.n_dropped))
            for parsed in prefetch_map(lambda batch: RowParser(batch, layout).parse(), batches):
                reading.add(parsed)
                on_progress(reading)
            reading.notes += corrections.finish()
            reading.finish()
        reading.notes += unused_check.notes.values()
        yield reading
    finally:
        reading.spool.close()

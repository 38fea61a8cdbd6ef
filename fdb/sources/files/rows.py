"""Parses a batch of cells into prices, and says what is wrong with each row that is not one."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import pairwise

import numpy as np
import polars as pl

from fdb.common.arrays import Booleans, Floats, Integers
from fdb.common.times import DAY, day_start, now
from fdb.market.prices.records import Prices, blank_prices, field_names
from fdb.sources.files import column_names
from fdb.sources.files.action_columns import parse_actions, summarise_days
from fdb.sources.files.errors import MAX_BAD_ROWS, ReadError, quoted
from fdb.sources.files.layout import FileLayout
from fdb.sources.files.missing_values import is_sentinel_size, is_sentinel_value, may_be_real_price
from fdb.sources.files.numbers import is_null, is_null_word, is_number, parse_ids
from fdb.sources.files.zones import to_utc

EARLIEST_DATE = day_start(date(1700, 1, 1))
# An earlier time of day is nearly always a zero, or a count in the wrong unit.
EARLIEST_TIME = day_start(date(1971, 1, 1))
# A time may be this far in the future. It is a judgement, which allows for any zone's offset.
CLOCK_TOLERANCE = 2 * DAY
MAX_CONTENT_LENGTH = 1000  # So many characters of a bad row are kept.
OPTIONAL_ROLES = ("size", "open", "high", "low")


@dataclass(frozen=True)
class BadRow:
    """A row that cannot be loaded: its line number, the reason, and its cells as text.

    `is_real_price` says that its fault is a price of zero or less that seems to be no mistake.
    """

    line: int
    reason: str
    content: str
    is_real_price: bool = False


@dataclass(frozen=True)
class SymbolRows:
    """The good rows of one symbol, in the file's order, with their line numbers.

    A price's `ts` is still the row's own stamp. In the hour that repeats when the clocks go back it
    is the earlier instant, and `second_pass_delays` has the microseconds to the later one.
    Elsewhere that is 0.
    """

    symbol: str | None
    prices: Prices
    lines: Integers
    second_pass_delays: Integers

    def __getitem__(self, index: Booleans | Integers | slice) -> "SymbolRows":
        return SymbolRows(
            self.symbol, self.prices[index], self.lines[index], self.second_pass_delays[index]
        )


@dataclass
class ParsedBatch:
    """The outcome of parsing one batch: its good rows, its bad rows, and counts of the rest.

    `bad` lists (symbol, fault) for each line. `actions` has what the table's own columns report of
    splits, dividends and contracts, as `summarise_days` returns it. `symbols` has every name in a
    column of symbols, even those without a good row.

    The counts are of all rows, bad rows, lines of text, bars whose close and whose open is outside
    their range, rows without a price, trades that the exchange marked invalid, and bars that lack
    an open, high or low.
    """

    good: list[SymbolRows] = field(default_factory=list)
    bad: dict[int, list[tuple[str | None, BadRow]]] = field(default_factory=dict)
    actions: list[pl.DataFrame] = field(default_factory=list)
    symbols: set[str] = field(default_factory=set)
    n_rows: int = 0
    n_bad: int = 0
    n_remarks: int = 0
    n_outside_range: int = 0
    n_opens_outside_range: int = 0
    n_null: int = 0
    n_invalid: int = 0
    n_partial_bars: int = 0


class RowParser:
    """A parser for one batch of a table whose layout is known.

    Its checks share a mask of the rows that are still valid, and clear the rows that they reject.
    """

    def __init__(self, batch: pl.DataFrame, layout: FileLayout) -> None:
        self._layout = layout
        self._symbols = self._read_symbols(batch)
        self._symbol: str | None = None  # In a wide table, this symbol's columns are being read.
        self._batch = batch
        self._lines = batch["line"].to_numpy()
        self._parsed = ParsedBatch(n_rows=len(batch))

    def parse(self) -> ParsedBatch:
        """Parse and check every row of the batch."""
        is_valid = np.ones(len(self._batch), bool)
        times = self._layout.time.parse(self._batch)
        if times["wall"].has_nulls():
            for position in times["wall"].is_null().arg_true():
                is_valid[position] = not self._is_filler(position)
        self._check_lengths(is_valid)
        stamps, delays = self._read_times(times, is_valid)
        if self._symbols is not None:
            names = self._symbols if is_valid.all() else self._symbols.filter(is_valid)
            self._parsed.symbols = {*(names.head(1) if _is_constant(names) else names.unique())} - {
                ""
            }
        for symbol, roles in self._layout.columns.values.items():
            self._symbol = symbol
            if action_columns := self._layout.columns.actions.get(symbol):
                local_times = stamps if self._layout.is_dated else times["wall"].to_numpy()
                self._read_actions(action_columns, local_times, is_valid)
            is_good = is_valid.copy()
            with np.errstate(all="ignore"):  # A damaged number is refused by its result.
                prices = self._read_values(roles, is_good)
            prices["ts"] = stamps
            rows = SymbolRows(symbol, prices, self._lines, delays)
            self._parsed.good += self._split_by_symbol(rows, is_good)
        return self._parsed

    def _read_actions(
        self, columns: dict[str, int], local_times: Integers, is_valid: Booleans
    ) -> None:
        """Record the actions of the rows that have a valid time, even those without a price."""
        rows = parse_actions(self._batch, columns, self._layout.decimal).with_columns(
            symbol=pl.lit(self._symbol, pl.String) if self._symbols is None else self._symbols,
            ts=np.where(is_valid, local_times, 0).astype(np.int64),
        )
        rows = rows.filter(is_valid).with_columns(day=(pl.col("ts") // DAY).cast(pl.Date))
        self._parsed.actions.append(summarise_days(rows))

    def _refuse(
        self,
        is_valid: Booleans,
        is_bad: Booleans | pl.Series,
        describe_fault: Callable[[int], str],
        *,
        is_real_price: bool = False,
    ) -> None:
        """Record a fault for each valid row that `is_bad` flags, and clear it in `is_valid`.

        `describe_fault` returns the reason for a row's position in the batch.
        """
        positions = np.flatnonzero(is_valid & np.asarray(is_bad))
        is_valid[positions] = False
        self._parsed.n_bad += len(positions)
        # Without the option to skip them, a symbol's first bad row ends its load.
        if not self._layout.options.skip_bad_rows and len(positions):
            firsts = self._symbols[positions].arg_unique() if self._symbols is not None else [0]
            positions = positions[np.asarray(firsts)]
        for position in positions[: MAX_BAD_ROWS + 1].tolist():
            line = int(self._lines[position])
            cells = self._batch.drop("line", "n_cells").row(position)
            content = ",".join("" if cell is None else str(cell) for cell in cells).rstrip(",")
            # The cells of a row of the wrong length may be in any column.
            is_whole = self._batch["n_cells"][position] == self._layout.header.body.usual_cells
            symbol = self._symbols[position] if self._symbols is not None and is_whole else None
            bad = BadRow(
                line, describe_fault(position), content[:MAX_CONTENT_LENGTH], is_real_price
            )
            self._parsed.bad.setdefault(line, []).append((symbol or self._symbol, bad))

    def _quoted_cell(self, column: int, position: int) -> str:
        """Return a cell's text in quotes, for a message."""
        return quoted(self._batch[str(column)][position])

    def _read_symbols(self, batch: pl.DataFrame) -> pl.Series | None:
        """Return each row's trimmed symbol, or None if the table has no symbol column."""
        column = self._layout.columns.shared.get("symbol")
        if column is None:
            return None
        cells = batch[str(column)].cast(pl.String)
        if _is_constant(cells) and cells[0] == cells[0].strip():
            return cells
        return cells.str.strip_chars().fill_null("")

    def _check_lengths(self, is_valid: Booleans) -> None:
        """Reject rows with too many or too few cells, whose values may be in the wrong columns."""
        body = self._layout.header.body
        n_cells = self._batch["n_cells"]
        self._refuse(
            is_valid,
            self._batch[str(body.width)].is_not_null(),
            lambda i: f"the row has {n_cells[i]} cells for {body.width} columns",
        )
        expected = min(body.usual_cells, body.width)
        is_short = (n_cells < expected).to_numpy()
        if is_short.any() and {"high", "low", "close"} <= set(self._layout.roles):
            # Some vendors leave out a bar's volume. A close in its range shows that all is well.
            high, low, close = (
                self._numbers(self._layout.roles[role]) for role in ("high", "low", "close")
            )
            is_short = is_short & ~((low <= close) & (close <= high))
        self._refuse(
            is_valid, is_short, lambda i: f"the row has only {n_cells[i]} of {expected} cells"
        )

    def _read_times(self, times: pl.DataFrame, is_valid: Booleans) -> tuple[Integers, Integers]:
        """Reject rows with impossible times, and return UTC stamps and their second-pass delays.

        Both are in microseconds, as `SymbolRows` describes. A dated row's stamp is its date's
        midnight.
        """
        layout, batch = self._layout, self._batch

        def refuse(is_bad: Booleans | pl.Series, fault: str) -> None:
            self._refuse(is_valid, is_bad, lambda i: f"{self._quoted_time(i)} {fault}")

        style = layout.time.describe()
        refuse(times["wall"].is_null(), f"is not a time like the others ({style})")
        wall = times["wall"].fill_null(0).to_numpy()
        earliest = EARLIEST_DATE if layout.is_dated else EARLIEST_TIME
        refuse(wall < earliest, "is implausibly long ago")
        refuse(wall > now() + CLOCK_TOLERANCE, "is in the future")
        if layout.day_shift is not None:
            wall = (wall + layout.day_shift) // DAY * DAY
        if layout.is_dated:
            refuse(wall % DAY != 0, "has a time of day, unlike the other rows")
            return wall, np.zeros_like(wall)
        if not is_valid.all():
            times = times.with_columns(pl.when(pl.Series(is_valid)).then("wall"))
        earlier, later = to_utc(times, batch["line"], layout.options.tz)
        refuse(earlier.is_null(), "never came: the clocks went forward. Check --tz")
        return earlier.fill_null(0).to_numpy(), (later - earlier).fill_null(0).to_numpy()

    def _quoted_time(self, position: int) -> str:
        """Return a row's date and time as written, in quotes, for a message."""
        time = self._layout.time
        columns = [str(i) for i in (time.column, time.clock_column) if i is not None]
        return quoted(" ".join(str(self._batch[i][position] or "") for i in columns))

    def _is_filler(self, position: int) -> bool:
        """Return True if a row without a time is blank, a comment, a footer or a repeated header.

        A line of text is also counted as a remark.
        """
        layout = self._layout
        row = self._batch.row(position, named=True)
        cells = [str(row[str(i)] or "").strip() for i in range(layout.header.body.width)]
        if all(map(is_null_word, cells)) or re.match(r"#+( |$)|```", cells[0]):
            return True
        if cells == list(layout.header.names):
            return True
        if any(
            is_number(cells[i]) for roles in layout.columns.values.values() for i in roles.values()
        ):
            return False
        if sum(bool(column_names.role_name(cell)) for cell in cells) > 1:
            self._require_same_columns(cells, row["line"])
        text = " ".join(cells)
        n_letters, n_digits = sum(map(str.isalpha, text)), sum(map(str.isdigit, text))
        has_leading_word = bool(re.match(r"\W*[^\W\d]{5,}:? \S", cells[0]))
        is_remark = n_letters >= max(n_digits, 3) or has_leading_word
        self._parsed.n_remarks += is_remark
        return is_remark

    def _require_same_columns(self, later_names: list[str], line: int) -> None:
        """Refuse a second header in the file if its columns differ from those of the first.

        Skipping such a header would misread all the rows below it.
        """
        layout = self._layout
        first_names = layout.header.names
        for roles in (layout.columns.shared, *layout.columns.values.values()):
            for role, i in roles.items():
                is_same = column_names.normalise(later_names[i]) == column_names.normalise(
                    first_names[i]
                ) or (
                    None in layout.columns.values
                    and column_names.role_name(later_names[i])
                    == (column_names.role_name(first_names[i]) or role)
                )
                if not is_same:
                    raise ReadError(
                        f"a header of other columns starts here, with {quoted(later_names[i])} in "
                        f"place of the {role}. Split the file there.",
                        line,
                    )

    def _numbers(self, column: int, *, is_size: bool = False) -> Floats:
        """Parse one column of the batch as floats, with NaN where a cell is no number."""
        return self._layout.numbers(self._batch, column, is_size=is_size).to_numpy()

    def _read_values(self, roles: dict[str, int], is_good: Booleans) -> Prices:
        """Parse one symbol's value columns into a price record for each row, without its time.

        Rows that are bad, have no price or are marked invalid are counted, and cleared in
        `is_good`.
        """
        layout = self._layout
        values = {
            role: self._numbers(column, is_size=role == "size")
            for role, column in roles.items()
            if role != "id"
        }
        is_invalid = self._is_marked_invalid(roles, values)
        self._parsed.n_invalid += int((is_invalid & is_good).sum())
        is_good &= ~is_invalid
        is_missing = {
            role: self._is_missing(role, roles[role], numbers) for role, numbers in values.items()
        }
        is_null_row = _has_no_price(values, is_missing, is_forward_filled=layout.is_forward_filled)
        self._parsed.n_null += int((is_null_row & is_good).sum())
        is_good &= ~is_null_row

        written = dict(values)
        for role, numbers in written.items():
            is_absent = is_missing[role] & (role.removeprefix("ask_") in OPTIONAL_ROLES)
            numbers = np.where(is_absent, np.nan, numbers) if is_absent.any() else numbers
            self._check_numbers(is_good, role, roles[role], written | {role: numbers}, is_absent)
            values[role] = numbers if role == "size" else numbers / layout.scale(roles[role])
        for role in ("bid", *column_names.BAR_ROLES):
            ask = "ask" if role == "bid" else f"ask_{role}"
            if ask in values:  # The price is the midpoint.
                values[role] = values[role] / 2 + values.pop(ask) / 2

        is_lacking = [np.isnan(values[role]) for role in ("open", "high", "low") if role in values]
        self._parsed.n_partial_bars += int((np.any(is_lacking, axis=0) & is_good).sum())
        if {"high", "low"} <= values.keys():
            is_outside = (values["close"] > values["high"]) | (values["close"] < values["low"])
            self._parsed.n_outside_range += int((is_outside & is_good).sum())
        if {"open", "high", "low"} <= values.keys():
            is_outside = (values["open"] > values["high"]) | (values["open"] < values["low"])
            self._parsed.n_opens_outside_range += int((is_outside & is_good).sum())

        prices = blank_prices(len(is_good), layout.bar_seconds)
        for role, numbers in values.items():
            name = "price" if role in ("close", "bid") else role
            # Bars without one good time were never given a length, so they lack a bar's fields.
            if name in field_names(prices):
                prices[name] = numbers
        if "id" in roles and not layout.bar_seconds:
            prices["trade_id"] = parse_ids(self._batch[str(roles["id"])]).to_numpy()
        return prices

    def _is_missing(self, role: str, column: int, numbers: Floats) -> Booleans:
        """Flag a column's cells that are blank, a null word or a sentinel number."""
        if role == "size":
            is_missing = is_sentinel_size(numbers, has_signs=self._layout.has_signed_sizes)
        else:
            is_missing = is_sentinel_value(numbers)
            if role.removeprefix("ask_") in OPTIONAL_ROLES:
                is_missing |= numbers == 0
        if np.isnan(numbers).any():
            is_missing |= is_null(self._batch[str(column)]).to_numpy()
        return is_missing

    def _is_marked_invalid(self, roles: dict[str, int], values: dict[str, Floats]) -> Booleans:
        """Flag the trades that Binance marks as invalid in its aggTrades files.

        They have a price and a quantity of 0, followed by first and last ids of -1.
        """
        if not {"price", "size"} <= values.keys() or (
            roles["size"] + 2 >= self._layout.header.body.width
        ):
            return np.zeros(len(self._batch), bool)
        is_marked: Booleans = (values["price"] == 0) & (values["size"] == 0)
        if is_marked.any():
            for column in (roles["size"] + 1, roles["size"] + 2):
                is_marked &= self._numbers(column) == -1
        return is_marked

    def _check_numbers(
        self,
        is_good: Booleans,
        role: str,
        column: int,
        values: dict[str, Floats],
        may_be_missing: Booleans,
    ) -> None:
        """Reject rows whose value is not a number or, unless it is a size, is not above zero."""
        numbers = values[role]

        def fault(text: str) -> Callable[[int], str]:
            return lambda i: f"the {role} {self._quoted_cell(column, i)} {text}"

        self._refuse(is_good, ~np.isfinite(numbers) & ~may_be_missing, fault("is not a number"))
        if role != "size" and (is_bad := numbers <= 0).any():
            is_real = is_bad & may_be_real_price(
                role, values, are_bars=bool(self._layout.bar_seconds)
            )
            self._refuse(is_good, is_real, fault("is not above zero"), is_real_price=True)
            self._refuse(is_good, is_bad, fault("is not above zero"))

    def _split_by_symbol(self, rows: SymbolRows, is_good: Booleans) -> list[SymbolRows]:
        """Split the good rows by symbol, and reject those whose symbol is missing."""
        if self._symbols is None:
            return [rows if is_good.all() else rows[is_good]]
        self._refuse(is_good, self._symbols == "", lambda _: "the symbol is missing")
        if is_good.all() and _is_constant(self._symbols):
            return [replace(rows, symbol=self._symbols[0])]
        positions = pl.DataFrame({"symbol": self._symbols}).with_row_index().filter(is_good)
        groups = positions.group_by("symbol", maintain_order=True).agg("index")
        # One gather for all symbols is far quicker than one for each of thousands.
        grouped = rows[groups["index"].explode().drop_nulls().to_numpy()]
        bounds = pairwise([0, *groups["index"].list.len().cum_sum()])
        return [
            replace(grouped[first:stop], symbol=symbol)
            for symbol, (first, stop) in zip(groups["symbol"], bounds, strict=True)
        ]


def _has_no_price(
    values: dict[str, Floats], is_missing: dict[str, Booleans], *, is_forward_filled: bool
) -> Booleans:
    """Flag the rows that state that there is no price, which are skipped and not refused.

    A blank or zero price beside a trade's size is not flagged, because that is a fault.
    """
    if "bid" in values:  # A quote of one side has no midpoint.
        is_marked = [
            is_sentinel_value(numbers) | _is_zero_or_minus_one(numbers)
            for numbers in values.values()
        ]
        blanks = np.array([*is_missing.values()])
        return np.any(is_marked, axis=0) | (blanks.any(0) if is_forward_filled else blanks.all(0))
    prices = values["close" if "close" in values else "price"]
    is_blank = np.all([is_missing[role] for role in values if role != "size"], axis=0)
    if not (is_blank.any() or _is_zero_or_minus_one(prices).any()):
        return is_sentinel_value(prices)
    has_no_volume = (
        _is_zero_or_minus_one(values["size"]) if "size" in values else np.zeros(len(prices), bool)
    )
    is_void = [
        is_missing[role] | _is_zero_or_minus_one(values[role]) for role in values if role != "size"
    ]
    is_zero = np.all(is_void, axis=0) & (
        has_no_volume | (len(is_void) > 1 and "size" not in values)
    )
    return (
        is_sentinel_value(prices)
        | is_zero
        | (is_blank & (has_no_volume | is_missing.get("size", True)))
    )


def _is_zero_or_minus_one(numbers: Floats) -> Booleans:
    """Flag the numbers that are 0 or -1."""
    return (numbers == 0) | (numbers == -1)


def _is_constant(cells: pl.Series) -> bool:
    """Return True if there are cells and all have the same value, which is not null.

    Most batches have one symbol, and then need neither trimming nor grouping.
    """
    return not cells.is_empty() and not cells.has_nulls() and (cells == cells[0]).all()

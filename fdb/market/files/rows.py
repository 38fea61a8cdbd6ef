"""Turns a batch of cells into prices, and says what is wrong with any row that is not one."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np
import polars as pl

from fdb.arrays import Flags, Floats, Integers
from fdb.market.files import names
from fdb.market.files.layout import Layout
from fdb.market.files.numbers import is_null, parse_ids, parse_numbers
from fdb.market.files.problems import MOST_BAD_ROWS, quoted
from fdb.market.files.zones import to_utc
from fdb.market.prices import Prices, blank_prices
from fdb.times import DAY, day_start, now

EARLIEST_DATE = day_start(date(1700, 1, 1))
# An earlier time of day is nearly always a zero, or a count in the wrong unit.
EARLIEST_TIME = day_start(date(1971, 1, 1))
CLOCK_TOLERANCE = 2 * DAY


@dataclass(frozen=True)
class BadRow:
    line: int
    reason: str
    content: str


@dataclass(frozen=True)
class Rows:
    """Good rows of one symbol, in the file's order.

    `ts` is still the row's stamp. If the hour was repeated, it may be `later` by so much.
    """

    symbol: str | None
    prices: Prices
    lines: Integers
    later: Integers

    def __getitem__(self, index: Flags | Integers | slice) -> "Rows":
        return Rows(self.symbol, self.prices[index], self.lines[index], self.later[index])


@dataclass
class Parsed:
    good: list[Rows] = field(default_factory=list)
    bad: dict[int, BadRow] = field(default_factory=dict)
    n_null: int = 0
    n_invalid: int = 0
    n_partial_bars: int = 0


class RowParser:
    """Parses one batch."""

    def __init__(self, batch: pl.DataFrame, layout: Layout) -> None:
        self._layout = layout
        self._symbols = self._read_symbols(batch)
        if self._symbols is not None and layout.options.pick is not None:
            is_picked = self._symbols == layout.options.pick
            batch, self._symbols = batch.filter(is_picked), self._symbols.filter(is_picked)
        self._batch = batch
        self._lines = batch["line"].to_numpy()
        self._parsed = Parsed()

    def parse(self) -> Parsed:
        if self._batch.is_empty():
            return self._parsed
        is_open = np.ones(len(self._batch), bool)
        times = self._layout.time.parse(self._batch)
        if times["wall"].has_nulls():
            is_open &= ~(times["wall"].is_null().to_numpy() & self._is_filler())
        self._check_lengths(is_open)
        stamps, later = self._read_times(times, is_open)
        for symbol, roles in self._layout.columns.values.items():
            is_good = is_open.copy()
            prices = self._read_values(roles, is_good)
            prices["ts"] = stamps
            rows = Rows(symbol, prices, self._lines, later)
            self._parsed.good += self._by_symbol(rows, is_good)
        return self._parsed

    def _refuse(self, is_open: Flags, is_bad: Flags | pl.Series, why: Callable[[int], str]) -> None:
        """Close the rows that have a fault, and record the first fault of each."""
        positions = np.flatnonzero(is_open & np.asarray(is_bad))
        is_open[positions] = False
        # Without the option to skip them, the first bad row ends the load.
        most = MOST_BAD_ROWS + 1 if self._layout.options.skip_bad_rows else 1
        for position in positions[:most].tolist():
            line = int(self._lines[position])
            cells = self._batch.drop("line", "n_cells").row(position)
            content = ",".join("" if cell is None else str(cell) for cell in cells).rstrip(",")
            self._parsed.bad.setdefault(line, BadRow(line, why(position), content[:1000]))

    def _cell(self, column: int, position: int) -> str:
        return quoted(self._batch[str(column)][position])

    def _read_symbols(self, batch: pl.DataFrame) -> pl.Series | None:
        column = self._layout.columns.shared.get("symbol")
        if column is None:
            return None
        cells = batch[str(column)].cast(pl.String)
        if _is_constant(cells) and cells[0] == cells[0].strip():
            return cells
        return cells.str.strip_chars().fill_null("")

    def _check_lengths(self, is_open: Flags) -> None:
        """A row with a cell too many or too few may have its values in the wrong columns."""
        body, n_cells = self._layout.header.body, self._batch["n_cells"]
        self._refuse(
            is_open,
            self._batch[str(body.width)].is_not_null(),
            lambda i: f"the row has {n_cells[i]} cells for {body.width} columns",
        )
        expected = min(body.usual_cells, body.width)
        is_short = (n_cells < expected).to_numpy()
        if is_short.any() and {"high", "low", "close"} <= set(self._layout.roles):
            # Some vendors leave out a bar's volume. A close in its range shows that all is well.
            high, low, close = (
                self._numbers(self._layout.roles[r]) for r in ("high", "low", "close")
            )
            is_short = is_short & ~((low <= close) & (close <= high))
        self._refuse(
            is_open, is_short, lambda i: f"the row has only {n_cells[i]} of {expected} cells"
        )

    def _read_times(self, times: pl.DataFrame, is_open: Flags) -> tuple[Integers, Integers]:
        layout, batch = self._layout, self._batch

        def refuse(is_bad: Flags | pl.Series, fault: str) -> None:
            self._refuse(is_open, is_bad, lambda i: f"{self._time_cell(i)} {fault}")

        style = layout.time.describe()
        refuse(times["wall"].is_null(), f"is not a time like the others ({style})")
        wall = times["wall"].fill_null(0).to_numpy()
        earliest = EARLIEST_DATE if layout.is_dated else EARLIEST_TIME
        refuse(wall < earliest, "is implausibly long ago")
        refuse(wall > now() + CLOCK_TOLERANCE, "is in the future")
        if layout.is_dated:
            refuse(wall % DAY != 0, "has a time of day, unlike the other rows")
            return wall, np.zeros_like(wall)
        if not is_open.all():
            times = times.with_columns(pl.when(pl.Series(is_open)).then("wall"))
        earlier, later = to_utc(times, batch["line"], layout.options.tz)
        refuse(earlier.is_null(), "never came: the clocks went forward. Check --tz")
        return earlier.fill_null(0).to_numpy(), (later - earlier).fill_null(0).to_numpy()

    def _time_cell(self, position: int) -> str:
        time = self._layout.time
        columns = [str(i) for i in (time.column, time.clock_column) if i is not None]
        return quoted(" ".join(str(self._batch[i][position] or "") for i in columns))

    def _is_filler(self) -> Flags:
        """Bare separators, comments, code fences, and the header again where files were joined."""
        header = self._layout.header
        cells = [self._batch[str(i)].cast(pl.String) for i in range(header.body.width)]
        is_blank = np.all([is_null(column).to_numpy() for column in cells], axis=0)
        matches = [
            (column.str.strip_chars().fill_null("") == name).to_numpy()
            for column, name in zip(cells, header.names, strict=True)
        ]
        is_comment = cells[0].str.contains(r"^(#+( |$)|```)").fill_null(False).to_numpy()
        return is_blank | is_comment | np.all(matches, axis=0)

    def _numbers(self, column: int, *, with_multiples: bool = False) -> Floats:
        cells = self._batch[str(column)]
        return parse_numbers(cells, self._layout.decimal, with_multiples=with_multiples).to_numpy()

    def _read_values(self, roles: dict[str, int], is_good: Flags) -> Prices:
        values = {
            role: self._numbers(column, with_multiples=role == "size")
            for role, column in roles.items()
            if role != "id"
        }
        is_missing = {
            role: is_null(self._batch[str(roles[role])]).to_numpy() if is_nan.any() else is_nan
            for role, is_nan in ((role, np.isnan(numbers)) for role, numbers in values.items())
        }
        is_null_row = np.all([is_missing[role] for role in values if role != "size"], axis=0)
        if "size" in values and is_null_row.any():
            is_null_row &= is_missing["size"] | (values["size"] == 0)
        self._parsed.n_null += int((is_null_row & is_good).sum())
        is_good &= ~is_null_row
        is_invalid = self._is_marked_invalid(roles, values)
        self._parsed.n_invalid += int((is_invalid & is_good).sum())
        is_good &= ~is_invalid

        for role, numbers in values.items():
            may_be_missing = is_missing[role] & (role in ("size", "open", "high", "low"))
            self._check_numbers(is_good, role, roles[role], numbers, may_be_missing)
            if role in names.PRICE_ROLES:
                values[role] = numbers / self._layout.scale(roles[role])

        lacks = [is_missing[role] for role in ("open", "high", "low") if role in values]
        self._parsed.n_partial_bars += int((np.any(lacks, axis=0) & is_good).sum())

        prices = blank_prices(len(is_good), self._layout.bar_seconds)
        if "bid" in values:
            values = {"price": (values["bid"] + values["ask"]) / 2}
        for role, numbers in values.items():
            prices["price" if role == "close" else role] = numbers
        if "id" in roles and not self._layout.bar_seconds:
            prices["trade_id"] = parse_ids(self._batch[str(roles["id"])]).to_numpy()
        return prices

    def _is_marked_invalid(self, roles: dict[str, int], values: dict[str, Floats]) -> Flags:
        """Binance's mark in aggTrades: price and quantity of 0, then first and last ids of -1."""
        if not {"price", "size"} <= values.keys() or (
            roles["size"] + 2 >= self._layout.header.body.width
        ):
            return np.zeros(len(self._batch), bool)
        is_marked: Flags = (values["price"] == 0) & (values["size"] == 0)
        if is_marked.any():
            for column in (roles["size"] + 1, roles["size"] + 2):
                is_marked &= self._numbers(column) == -1
        return is_marked

    def _check_numbers(
        self, is_good: Flags, role: str, column: int, numbers: Floats, may_be_missing: Flags
    ) -> None:
        def fault(text: str) -> Callable[[int], str]:
            return lambda i: f"the {role} {self._cell(column, i)} {text}"

        self._refuse(is_good, ~np.isfinite(numbers) & ~may_be_missing, fault("is not a number"))
        if role != "size":
            self._refuse(is_good, numbers <= 0, fault("is not above zero"))

    def _by_symbol(self, rows: Rows, is_good: Flags) -> list[Rows]:
        if self._symbols is None:
            return [rows if is_good.all() else rows[is_good]]
        self._refuse(is_good, self._symbols == "", lambda _: "the symbol is missing")
        if is_good.all() and _is_constant(self._symbols):
            return [replace(rows, symbol=self._symbols[0])]
        positions = pl.DataFrame({"symbol": self._symbols}).with_row_index().filter(is_good)
        groups = positions.partition_by("symbol", as_dict=True)
        return [
            Rows(str(symbol), own.prices, own.lines, own.later)
            for (symbol,), group in groups.items()
            for own in [rows if len(group) == len(is_good) else rows[group["index"].to_numpy()]]
        ]


def _is_constant(cells: pl.Series) -> bool:
    """Most batches have one symbol, and need neither trimming nor grouping."""
    return not cells.is_empty() and not cells.has_nulls() and (cells == cells[0]).all()

"""Refuses a table in which a column that fdb does not read changes what the rows mean."""

import re
import shlex
from collections.abc import Collection
from itertools import combinations

import numpy as np
import polars as pl

from fdb.common.arrays import Floats, Integers
from fdb.common.times import NEVER
from fdb.sources.files import column_names
from fdb.sources.files.action_columns import action_kind
from fdb.sources.files.errors import ReadError, quoted
from fdb.sources.files.layout import FileLayout, distinct_values
from fdb.sources.files.numbers import is_number
from fdb.sources.files.row_filters import EVENT_NAMES, KIND_NAMES, QUOTE_SIDES, classify_events
from fdb.sources.files.unnamed_columns import MAX_SPREAD, SIDES

# The thresholds below are judgements. They trade time, and refusing a sound file, against loading
# two populations of prices as one.
MAX_DISTINCT_VALUES = 1000  # A column with more distinct values is not a category.
MAX_CHECKS = 20  # A long file's column is examined again at most this often.
ROWS_PER_CHECK = 2000  # About this many rows of a batch are searched for new values.
# Between populations, log prices step this many times as far as within one, and at least so far.
MIN_STEP_RATIO = 4
MIN_GAP = 0.002
# Buyers pay more than sellers get, so a column of sides is allowed a wider gap.
MIN_GAP_BETWEEN_SIDES = 0.015
# Of two groups of ticks, one is the asks if it is the higher at this share of at least so many
# switches between them. If they take turns on the share of rows that follows, they are no trades.
MIN_ORDERED_SHARE, MIN_SWITCHES, MIN_ALTERNATING_SHARE = 0.98, 8, 0.9
# Two rows are one quote if the pause between quotes is this many times that between the rows.
MIN_PAUSE_RATIO = 10
_TRADE_SIDE = re.compile(r"side|maker|taker|aggress|initiat|direction|tick|buy|sell|^m$|^$")
_SIDE_LETTERS = ({"b", "a"}, {"b", "o"})
_SIDE_FLAG = re.compile(r"(is)?(bid|ask|offer|bid(or)?(ask|offer)|ask(or)?bid)(flag|indicator)?")
_BOOK_LEVEL = re.compile(r"(book|price|depth)?level|depth|bookposition")
_BUY_AND_SELL = {"buy", "sell", "b", "s"}
_INSTRUMENT = re.compile(
    r"(instrument|security|contract|asset|product|symbol|ticker|stock|listing)"
    r"(id|code|key|no|number|name|token|month)?|marketid|conid|permno|isin|ric|cusip|figi|sedol"
    r"|(expiry|expiration|maturity|delivery)(date|month)?|strike(price)?|putcall|optiontype|symsuffix"
)
_VOID = re.compile(
    r"(is|was)?(indicative|quote|snapshot)(flag)?"
    r"|(is|was|trade|trd|tr)?(cancell?(ed|ation)?|canc|cxl|bust(ed)?|deleted|void(ed)?|exclude(d|record)?)"
    r"(flag|ind|indicator|status)?"
)
_FLAG_IS_SET = {"true", "t", "yes", "y", "1", "1.0", "c", "x"}


class UnusedColumns:
    """A check that no unread column marks rows as non-trades or as other instruments.

    It examines the `sample` of first rows when it is made, and examines a column of few values
    again whenever that gains one. It raises `ReadError`, or adds a remark to `notes`.
    """

    def __init__(self, layout: FileLayout, sample: pl.DataFrame) -> None:
        self._layout, self._sample = layout, sample
        self._last_line = sample["line"][-1] if len(sample) else NEVER
        self.notes: dict[int, str] = {}
        self._values = distinct_values(sample, layout.unused_columns, MAX_DISTINCT_VALUES)
        self._n_checks = dict.fromkeys(self._values, 0)
        self._examine(sample, self._values)

    def check(self, batch: pl.DataFrame) -> None:
        """Examine again any unread column that has a new value in this batch."""
        if batch["line"][-1] <= self._last_line:
            return
        suspects = [column for column in self._values if self._has_new_value(column, batch)]
        if not suspects:
            return
        new_rows = batch.filter(self._layout.time.parse(batch)["wall"].is_not_null())
        new_rows = new_rows.filter(pl.col("line") > self._last_line)
        grown = []
        for column, values in distinct_values(new_rows, suspects, None).items():
            self._n_checks[column] += 1 if len(values) <= MAX_DISTINCT_VALUES else MAX_CHECKS
            if not values <= self._values[column]:
                self._values[column] |= values
                grown.append(column)
        self._examine(pl.concat([self._sample, new_rows], how="diagonal_relaxed"), grown)

    def _has_new_value(self, column: int, batch: pl.DataFrame) -> bool:
        """Return True if a batch shows a value of the column that has not been seen before.

        Only a column with a suggestive name has every row searched, since loading must stay fast.
        """
        name = self._name(column)
        if name in EVENT_NAMES | KIND_NAMES or _VOID.fullmatch(name) or self._is_id(column):
            stride = 1
        elif self._n_checks[column] < MAX_CHECKS:
            stride = 1 + len(batch) // ROWS_PER_CHECK
        else:
            return False
        cells = batch[str(column)].gather_every(stride).to_frame()
        return not distinct_values(cells, [column], None)[column] <= self._values[column]

    def _examine(self, rows: pl.DataFrame, columns: Collection[int]) -> None:
        """Refuse the table if one of the columns marks non-trades or separates different prices."""
        for column in columns:
            self._check_event_values(column)
        if self._layout.bar_seconds:
            # Stale prices have few values, and a dividend marks a jump. Neither is a category.
            columns = [column for column in columns if not self._holds_amounts(column)]
            self._check_repeated_bars(rows, [i for i in columns if len(self._values[i]) > 1])
        max_values = min(len(rows) // 2, MAX_DISTINCT_VALUES)
        varied = [
            column
            for column in columns
            if 1 < len(self._values[column]) <= max_values or self._is_varying_instrument_id(column)
        ]
        if not varied:
            return
        rows = self._layout.sorted_prices(rows)
        symbols, times, log_prices = (
            rows[name].to_numpy() for name in ("symbol", "utc", "log_price")
        )

        def group_numbers(*columns: int) -> Integers:
            """Number the rows by their symbol and their values in these columns."""
            keys = [pl.col(str(i)).cast(pl.String).str.strip_chars() for i in columns]
            ranks = rows.select(pl.struct("symbol", *keys).rank("dense"))
            return ranks.to_series().to_numpy().astype(np.int64)

        for column in filter(self._is_varying_instrument_id, varied):
            self._check_instruments(column, symbols, group_numbers(column))
        # A column of prices, such as the last close, may only follow another that is to blame.
        varied.sort(
            key=lambda i: (any("." in value for value in self._values[i]), len(self._values[i]))
        )
        # Two mixtures at once hide each other.
        pairs = combinations([i for i in varied if len(self._values[i]) < 5][:4], 2)
        for grouping in [*zip(varied), *pairs]:
            is_side = any(
                {value.lower() for value in self._values[i]} <= SIDES | {"a", "n"} for i in grouping
            )
            gap = _price_gap_between_groups(symbols, group_numbers(*grouping), times, log_prices)
            if gap > (MIN_GAP_BETWEEN_SIDES if is_side else MIN_GAP):
                other = "".join(f"with {self._layout.header.label(i)} " for i in grouping[1:])
                self._refuse_mixture(
                    grouping[0], f"{other}parts the prices into groups {gap:.1%} apart"
                )
        for column in varied:
            if len(self._values[column]) == 2 and self._may_be_quotes:
                self._check_quote_sides(column, symbols, group_numbers(column), times, log_prices)

    @property
    def _may_be_quotes(self) -> bool:
        """Return True if the rows are ticks, and nothing says that they are trades."""
        layout = self._layout
        if layout.bar_seconds or "price" not in layout.roles:
            return False
        price_words = {*column_names.split_words(layout.header.names[layout.roles["price"]])}
        return not (
            "id" in layout.roles or layout.has_trade_flag or price_words & {"trade", "last"}
        )

    def _check_quote_sides(
        self, column: int, symbols: Integers, groups: Integers, times: Integers, log_prices: Floats
    ) -> None:
        """Refuse ticks that a column of two values parts into bids and asks.

        Buys and sells bounce between those too, so a column that may give a trade's side must also
        take turns from row to row, and one of buys and sells must have both at each time. The
        arrays are as in `_price_gap_between_groups`.
        """
        is_same_symbol = np.diff(symbols) == 0
        is_switch = is_same_symbol & (np.diff(groups) != 0)
        values = {value.lower() for value in self._values[column]}
        if is_switch.sum() < MIN_SWITCHES or self._holds_amounts(column):
            return
        # Where both sides are quoted at nearly one time, the price hardly moves between them.
        pauses = np.diff(times)
        is_pair = is_switch & (pauses <= np.quantile(pauses[is_switch], 0.75) / MIN_PAUSE_RATIO)
        is_paired = is_pair.sum() >= max(MIN_SWITCHES, MIN_ALTERNATING_SHARE * len(times) / 2)
        spreads = (np.diff(log_prices) * np.diff(groups))[is_pair if is_paired else is_switch]
        is_ordered = max((spreads > 0).mean(), (spreads < 0).mean()) >= MIN_ORDERED_SHARE
        is_alternating = is_switch.sum() >= MIN_ALTERNATING_SHARE * is_same_symbol.sum()
        is_trade_side = bool(_TRADE_SIDE.search(self._name(column)))
        signs = (is_ordered, is_alternating, not is_trade_side and values in _SIDE_LETTERS)
        are_quotes = sum(signs) > 1 or (is_ordered and not is_trade_side)
        if values <= _BUY_AND_SELL:
            are_quotes = is_paired and is_ordered
        if are_quotes and np.median(np.abs(spreads)) < MAX_SPREAD:
            self._refuse_quotes(column, "parts the prices into bids and asks")

    def _check_repeated_bars(self, rows: pl.DataFrame, columns: Collection[int]) -> None:
        """Refuse a table that has two different bars for one time, if a column tells them apart."""
        if not columns:
            return
        rows = self._layout.sorted_prices(rows)
        n_bars = rows.n_unique(["symbol", "utc"])
        if n_bars == len(rows) or n_bars == (
            n_prices := rows.n_unique(["symbol", "utc", "log_price"])
        ):
            return
        # Words are likelier to be codes than numbers are.
        for column in sorted(
            columns, key=lambda i: (all(map(is_number, self._values[i])), len(self._values[i]))
        ):
            is_code = self._is_id(column) or not any(map(is_number, self._values[column]))
            is_category = is_code or len(self._values[column]) <= len(rows) // 2
            if is_category and rows.n_unique(["symbol", "utc", str(column)]) >= n_prices:
                commonest = rows[str(column)].cast(pl.String).str.strip_chars().mode().min()
                self._refuse(
                    column,
                    "tells apart different bars of the same time",
                    f"={commonest or ''!s}",
                    self._symbol_advice(column),
                    may_be_harmless=False,
                )

    def _holds_amounts(self, column: int) -> bool:
        """Return True if a column has prices, dividends or other amounts, rather than codes."""
        has_fractions = any(re.fullmatch(r"-?\d*[.,]\d*[1-9]\d*", v) for v in self._values[column])
        is_action = action_kind(self._layout.header.names[column]) is not None
        return (has_fractions or is_action) and not self._is_id(column)

    def _check_event_values(self, column: int) -> None:
        """Refuse a table of trades if the column's values mark some rows as other events."""
        layout = self._layout
        name = self._name(column)
        values = self._values[column]
        is_level = _BOOK_LEVEL.fullmatch(name) and all(map(str.isdecimal, values))
        if is_level and len(values) > 1 and (self._may_be_quotes or "bid" in layout.roles):
            self._refuse(column, "numbers the levels of an order book", f"={min(values, key=int)}")
        if "price" not in layout.roles:
            return
        trades, others = classify_events(layout.header.names[column], values)
        if _VOID.fullmatch(name):
            others |= {value for value in values if value.lower() in _FLAG_IS_SET}
        # The side of a trade may be called bid or ask too.
        sides = {value for value in values if column_names.normalise(value) in QUOTE_SIDES}
        letters = {value.lower() for value in values}
        has_side_letters = letters in _SIDE_LETTERS and re.search("type|kind|quote|book", name)
        if has_side_letters or (len(values) == 2 and _SIDE_FLAG.fullmatch(name)):
            sides = values
        if self._may_be_quotes and values and sides == values:
            self._refuse_quotes(column, "says that some rows are not trades")
        if not self._may_be_quotes and not layout.bar_seconds:
            others -= sides
        if others:
            condition = f"!={','.join(sorted(others))}" if values - others else "=*"
            self._refuse(column, "says that some rows are not trades", condition)
        unknown = {value.lower() for value in values - trades} - SIDES - {"market", "limit"}
        is_event = name in EVENT_NAMES or (name in KIND_NAMES and (trades or len(values) > 2))
        if is_event and len(values) > 1 and unknown:
            first = min(trades or values)
            self._refuse(column, "may mark rows that are not trades", f"={first}")

    def _check_instruments(self, column: int, symbols: Integers, groups: Integers) -> None:
        """Refuse a table in which a column that identifies instruments varies under one symbol.

        If the instruments only follow one another, as when a contract rolls, add a note instead.
        `symbols` numbers each row's symbol, and `groups` its symbol and value of the column.
        """
        n_runs, n_groups = 1 + np.count_nonzero(np.diff(groups)), len(np.unique(groups))
        if n_groups == len(np.unique(symbols)):
            return
        may_roll = "symbol" in self._layout.columns.shared or self._is_contract(column)
        if n_runs > n_groups or not may_roll:
            self._refuse_mixture(column, "names more than one instrument")
        self.notes[column] = (
            f"{self._layout.header.label(column)} changes under one symbol, as when a contract "
            "rolls. The prices were joined as they are"
        )

    def _refuse_mixture(self, column: int, finding: str) -> None:
        """Raise an error that says `finding` of a column, and offers to use it as the symbol."""
        self._refuse(column, finding, f"={min(self._values[column])}", self._symbol_advice(column))

    def _refuse_quotes(self, column: int, finding: str) -> None:
        """Raise an error that says `finding` of a column of bids and asks, and offers one side."""
        side = min(self._values[column], key=lambda value: ("b" not in value.lower(), value))
        advice = "Bids and asks in turn would pass for moves of the price, so load one side. "
        self._refuse(column, finding, f"={side}", advice if len(self._values[column]) > 1 else "")

    def _symbol_advice(self, column: int) -> str:
        """Return a sentence on using a column as the symbol, or "" if another column has that."""
        if "symbol" in self._layout.columns.shared:
            return ""
        name = self._layout.header.reference(column)
        return f"To load each under its own name, pass --columns symbol={name} and no symbol. "

    def _refuse(
        self,
        column: int,
        finding: str,
        condition: str,
        advice: str = "",
        *,
        may_be_harmless: bool = True,
    ) -> None:
        """Raise an error that says `finding` of a column, and suggests --where with `condition`."""
        header = self._layout.header
        values = sorted(self._values[column])
        listed = ", ".join(map(quoted, values[:8]))
        if len(values) > 8:
            listed += ", ..."
        name = header.reference(column)
        if condition != "=*":
            advice += f"To choose rows, pass the like of --where {shlex.quote(name + condition)}. "
        if may_be_harmless:
            rows = "prices" if self._layout.bar_seconds or "bid" in self._layout.roles else "trades"
            advice += f"If all rows are {rows} of one instrument, pass --where '{name}=*'."
        raise ReadError(f"{header.label(column)} ({listed}) {finding}. {advice}".strip())

    def _is_varying_instrument_id(self, column: int) -> bool:
        """Return True if the column is named like an instrument's id and has several values."""
        return len(self._values[column]) > 1 and self._is_id(column)

    def _is_id(self, column: int) -> bool:
        """Return True if the column is named like an instrument's id."""
        return bool(_INSTRUMENT.fullmatch(self._name(column))) or self._is_contract(column)

    def _is_contract(self, column: int) -> bool:
        """Return True if the column is named like a future's contract or expiry."""
        return action_kind(self._layout.header.names[column]) == "contract"

    def _name(self, column: int) -> str:
        """Return the column's name in lower case, without punctuation."""
        return column_names.normalise(self._layout.header.names[column])


def _price_gap_between_groups(
    symbols: Integers, groups: Integers, times: Integers, log_prices: Floats
) -> float:
    """Return the typical step in log price between groups of rows, or 0 if it is not unusual.

    It is unusual if it is over `MIN_STEP_RATIO` times the typical step within a group. The arrays
    have an entry for each row, in order of symbol and time.
    """
    order = np.argsort(groups, kind="stable")
    is_within = np.diff(groups[order]) == 0
    steps_within = np.abs(np.diff(log_prices[order]))[is_within]
    pauses = np.diff(times[order])[is_within]
    if not steps_within.any():
        return 0.0
    usual_step = max(
        float(np.quantile(steps_within, 0.75)), float(steps_within[steps_within > 0].min())
    )
    # A step across a night says nothing, and nor do groups that merely follow one another.
    is_switch = (np.diff(groups) != 0) & (np.diff(symbols) == 0)
    is_switch &= np.diff(times) <= 10 * max(np.quantile(pauses, 0.9), 1)
    steps = np.abs(np.diff(log_prices))[is_switch]
    before, after = groups[:-1][is_switch], groups[1:][is_switch]
    ids, counts = np.unique(groups, return_counts=True)
    n_symbols = len(np.unique(symbols))
    # Groups must alternate more often than if they followed in turn, and two must be of some size.
    if len(steps) < max(len(ids) - n_symbols + 2, 3) or np.sort(counts)[-2] < 0.01 * counts.max():
        return 0.0
    # One large group may stand apart from the rest, so each is also judged on its own switches.
    large = ids[(counts >= 0.1 * len(groups)) & (counts > 1)]
    parts = [steps, *(steps[(before == group) | (after == group)] for group in large)]
    gap = max(float(np.median(part)) for part in parts if len(part) >= 3)
    return gap if gap > MIN_STEP_RATIO * usual_step else 0.0

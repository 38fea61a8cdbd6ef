"""Finds a table's header and the line where its data starts."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice, takewhile

import numpy as np
import polars as pl

from fdb.common.arrays import Floats
from fdb.common.errors import suggest
from fdb.sources.files import column_names as names
from fdb.sources.files import time_text
from fdb.sources.files.errors import MAX_COLUMNS, ReadError
from fdb.sources.files.header_levels import find_levels, is_mark, is_ticker_label
from fdb.sources.files.numbers import find_decimal, is_null_word, is_number, parse_numbers
from fdb.sources.files.table import Body, Row
from fdb.sources.files.time_formats import epoch_unit

# The levels of a header are sought in this many rows: three of labels, and the index's name.
MAX_LABEL_ROWS = 4
# One instrument's prices, such as its open and its last, are typically within this share of each
# other. It is a judgement.
MAX_FIELD_DISTANCE = 0.05
_NAME_WITH_TICKER = re.compile(r"([A-Za-z]{3,})[_. :-][^a-z]+|[^a-z]+[_. :-]([A-Za-z]{3,})")


@dataclass(frozen=True)
class Header:
    """A table's column names, the extent of its data, and its first data `rows` as text.

    `names` are all empty if there is no header. In a wide table, `symbols` has each column's
    ticker, or a blank if it has none, and `fields` has the names less any tickers in them.
    `n_title_lines` counts the rows above the header. `doubt` says why the names cannot be trusted.
    """

    names: Sequence[str]
    symbols: Sequence[str] | None
    body: Body
    rows: Sequence[Row]
    n_title_lines: int
    fields: Sequence[str] | None = None
    doubt: str | None = None

    def cells(self, column: int, count: int | None = None) -> list[str]:
        """Return a column's cells in the first rows that are not empty, or the first `count`."""
        cells = (row.cells[column] for row in self.rows if any(row.cells[column : column + 1]))
        return [*islice(cells, count)]

    def field(self, column: int) -> str:
        """Return a column's name without any ticker in it."""
        return (self.fields or self.names)[column]

    def numbers(self, columns: Sequence[int], decimal: str | None = None) -> Floats:
        """Parse some columns of the first rows into an array of shape (columns, rows).

        A cell that is no number gives NaN. The decimal mark may be guessed, so the result is only
        good enough to compare columns.
        """
        rows = [row.cells for row in self.rows if len(row.cells) > max(columns)]
        cells = [row[column] for column in columns for row in rows]
        try:
            numbers = np.array(cells, float)
        except ValueError:
            with suppress(ReadError):
                decimal = decimal or find_decimal(enumerate(cells), None)
            numbers = parse_numbers(pl.Series(cells, dtype=pl.String), decimal or ".").to_numpy()
        return np.where(np.isfinite(numbers), numbers, np.nan).reshape(len(columns), len(rows))

    def share_between(self, low: int, column: int, high: int) -> float:
        """Return the share of the first rows in which a column lies between two others.

        Only the rows in which all three are positive count. Without any, the share is 1.
        """
        values = self.numbers([low, column, high])
        lows, middles, highs = values[:, (values > 0).all(axis=0)]
        return float(np.mean((lows <= middles) & (middles <= highs))) if len(middles) else 1.0

    def are_near(
        self,
        columns: Collection[int],
        max_distance: float = MAX_FIELD_DISTANCE,
        *,
        default: bool = False,
    ) -> bool:
        """Return True if the columns' numbers are within a share of each other in a typical row.

        Only the rows in which all are positive count. Without any, the answer is `default`.
        """
        values = self.numbers([*columns])
        values = values[:, (values > 0).all(axis=0)]
        if not values.size:
            return default
        return bool(np.median(np.ptp(np.log(values), axis=0)) < max_distance)

    def has_fractions(self, column: int) -> bool:
        """Return True if a column has numbers in the first rows that are not whole."""
        values = self.numbers([column])[0]
        return bool((values[np.isfinite(values)] % 1).any())

    def is_empty(self, column: int) -> bool:
        """Return True if a column holds only blanks, null words and zeros in the first rows."""
        return all(is_null_word(cell) or not cell.strip("0.") for cell in self.cells(column))

    def locate(self, column: str, option: str) -> int:
        """Return the index of the column that a user gave by name, or by its number from 1.

        If there is none, the error names the `option` in which it was given.
        """
        for fold in (str, str.lower):
            candidates = [fold(name) for name in self.names]
            if column and fold(column) in candidates:
                return candidates.index(fold(column))
        if column.isdecimal() and 1 <= int(column[:9]) <= len(self.names):
            return int(column) - 1
        numbering = f"Columns are numbered from 1 to {len(self.names)}."
        hint = suggest(column, self.names) if any(self.names) else numbering
        raise ReadError(f"in {option}, there is no column {column!r}. {hint}")

    def reference(self, column: int) -> str:
        """Return how to refer to a column in an option: by name if that is safe, else by number."""
        name = self.names[column]
        is_plain = re.fullmatch(r"[^\W\d][\w.]*", name) and self.locate(name, "") == column
        return name if is_plain else str(column + 1)

    def label(self, column: int) -> str:
        """Return a column's name for messages, or "column N" if it has none."""
        return self.names[column] or f"column {column + 1}"


def find_header(head: Sequence[Row]) -> Header:
    """Find the header and the start of the data among a table's first rows.

    Titles above the header are skipped, and so are units below it. A header may have two levels,
    and a table may have none.
    """
    if not head:
        raise ReadError("it is empty.")
    if max(len(row.cells) for row in head) > MAX_COLUMNS:
        raise ReadError(f"it has more than {MAX_COLUMNS:,} columns.")
    usual_cells = _usual_length(head[len(head) // 2 :])  # The later half is past any title.
    first_data = next((i for i, row in enumerate(head) if _is_data(row, usual_cells)), len(head))
    above = reversed(head[max(first_data - MAX_LABEL_ROWS, 0) : first_data])
    label_rows = [row.cells for row in takewhile(lambda row: not _has_time(row), above)][::-1]
    data = head[first_data:]
    if data and (levels := find_levels(label_rows, data)):
        body = Body(data[0].line, len(levels.names), _usual_length(data))
        n_title_lines = first_data - len(label_rows) + levels.first_row
        return Header(levels.names, levels.symbols, body, data, n_title_lines, doubt=levels.doubt)
    price_headers = [
        i for i in range(first_data) if _has_price_name(head[i]) and not _is_sparse_data(head[i])
    ]
    if price_headers:
        header_position = price_headers[-1]
    elif (
        first_data
        and len(head[first_data - 1].cells) >= max(usual_cells, 2)
        and first_data < len(head)
    ):
        header_position = first_data - 1
        if header_position and all(map(is_mark, head[header_position].cells[1:])):
            is_full_width = len(head[header_position - 1].cells) == usual_cells
            header_position -= int(is_full_width and _continues_header(head[header_position]))
    elif first_data < len(head):
        # Where files were joined, only a later one may have had a header.
        rows = [row for row in head[first_data:] if not _is_header(row)]
        later_headers = (
            row.cells
            for row in head[first_data:]
            if len(row.cells) == usual_cells and _is_header(row)
        )
        body = Body(head[first_data].line, usual_cells, usual_cells)
        return Header(next(later_headers, [""] * usual_cells), None, body, rows, first_data)
    else:
        raise ReadError(
            "no table of times and prices was found in it. If its cells are not parted by commas, "
            "semicolons, tabs, bars or spaces, pass --separator."
        )

    column_names = list(head[header_position].cells)
    rows = list(head[header_position + 1 :])
    while rows and _continues_header(rows[0]):
        row = rows.pop(0)
        if names.role_name(row.cells[0]) in ("time", "date"):
            column_names[0] = row.cells[0]
    if not rows:
        raise ReadError("it has a header and no rows.")
    body = Body(rows[0].line, len(column_names), _usual_length(rows))
    return Header(column_names, None, body, rows, header_position)


def _usual_length(rows: Sequence[Row]) -> int:
    """Return the commonest number of cells in a row."""
    return Counter(len(row.cells) for row in rows).most_common(1)[0][0]


def _is_data(row: Row, usual_cells: int) -> bool:
    """Return True if a row looks like data rather than a header or a title.

    It must have a number or a date. If it starts with a word, it must also be about as long as the
    other rows.
    """
    filled = [cell for cell in row.cells if cell]
    n_values = sum(is_number(cell) or bool(time_text.match_date(cell)) for cell in filled)
    if len(row.cells) < 2 or not n_values:
        return False
    is_header_word = is_ticker_label(row.cells[0]) or names.role_name(row.cells[0]) == "date"
    if is_header_word and row.cells[0].istitle() and not _has_time(row):  # Tickers may be numbers.
        return False
    is_labelled = bool(re.match(r"[^\W\d]|#", filled[0])) and not time_text.match_date(filled[0])
    return not is_labelled or (len(filled) >= max(usual_cells - 1, 3) and n_values >= 2)


def _is_header(row: Row) -> bool:
    """Return True if a row names a price column and has no cell that starts with a digit."""
    return not any(cell[:1].isdigit() for cell in row.cells) and _has_price_name(row)


def _has_price_name(row: Row) -> bool:
    """Return True if a row has several cells, and one names a price, with or without a ticker."""
    price_roles = (*names.PRICE_ROLES, *names.SIDED_ROLES)
    words = (
        match[1] or match[2] for cell in row.cells if (match := _NAME_WITH_TICKER.fullmatch(cell))
    )
    return len(row.cells) > 1 and any(
        names.role_name(name) in price_roles for name in chain(row.cells, words)
    )


def _has_time(row: Row) -> bool:
    """Return True if a cell of the row is a date, or a time since 1970."""
    return any(time_text.match_date(cell) or epoch_unit([cell]) for cell in row.cells)


def _is_sparse_data(row: Row) -> bool:
    """Return True if a row has a time, and beside it a number or else only a ticker.

    Such a row is no header, even if it has a word like LOW or Market Price.
    """
    filled = [cell for cell in row.cells if not is_null_word(cell)]
    return _has_time(row) and (len(filled) <= 2 or any(map(is_number, filled)))


def _continues_header(row: Row) -> bool:
    """Return True if a row below the header holds tickers, an index's name, units or dashes."""
    if names.normalise(row.cells[0]) in ("ticker", "symbol", "symbols", "date", "datetime"):
        return not _has_time(row)
    has_no_digits = not re.search(r"\d", "".join(row.cells))
    return has_no_digits and (all(map(is_mark, row.cells)) or not row.cells[0])

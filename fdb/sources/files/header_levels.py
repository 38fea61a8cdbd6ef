"""Recognises a header of two levels, which gives each column a field and a ticker.

pandas writes one for yfinance's frames, with the levels in either order. A spreadsheet leaves the
repeats of the upper level blank, and Parquet and JSON write both in one name, as a tuple. The
levels are told apart as wholes, so a ticker such as LOW is never taken for a field.
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

from fdb.sources.files import column_names
from fdb.sources.files.numbers import is_currency, is_null_word, is_number
from fdb.sources.files.table import Row
from fdb.sources.files.time_formats import epoch_unit, usual_style

_TUPLE = re.compile(r"""[(\[]\s*['"]?(.*?)['"]?\s*,\s*['"]?(.*?)['"]?\s*[)\]]""")
_FIELD_ROLES = {*column_names.PRICE_ROLES, *column_names.SIDED_ROLES, "size"}
# A level needs so many of the three signs in `_count_field_signs` to be taken for fields.
MIN_FIELD_SIGNS = 2
# The kind of a column is told from this many rows.
N_SAMPLE_ROWS = 20


@dataclass(frozen=True)
class Levels:
    """Each column's name and ticker, which is blank for a shared column such as the time.

    `symbols` is None if neither level has tickers. `doubt` says why the columns cannot be read
    without the user's help, if they cannot. `first_row` is the position of the upper level.
    """

    names: Sequence[str]
    symbols: Sequence[str] | None
    first_row: int
    doubt: str | None = None


def find_levels(label_rows: Sequence[Sequence[str]], data: Sequence[Row]) -> Levels | None:
    """Return the two levels among the rows just above the `data`, or None if there are not two."""
    if not label_rows:
        return None
    # A spreadsheet's table may start in any column.
    rows = [*label_rows, *(row.cells for row in data[:N_SAMPLE_ROWS])]
    margin = min(next((i for i, cell in enumerate(row) if cell), len(row)) for row in rows)
    sample = [Row(row.line, row.cells[margin:]) for row in data[:N_SAMPLE_ROWS]]
    if not (levels := _choose_pair([row[margin:] for row in label_rows], sample)):
        return None
    blanks = [""] * margin
    symbols = levels.symbols and [*blanks, *levels.symbols]
    return replace(levels, names=[*blanks, *levels.names], symbols=symbols)


def _choose_pair(label_rows: Sequence[Sequence[str]], data: Sequence[Row]) -> Levels | None:
    """Return the likeliest two levels among the rows of labels, or None if no two will do."""
    if any(tuples := [_TUPLE.fullmatch(label) for label in label_rows[-1]]):
        pairs = [
            match.groups() if match else (label, "")
            for match, label in zip(tuples, label_rows[-1], strict=True)
        ]
        rows = [[upper for upper, _ in pairs], [lower for _, lower in pairs]]
        return _read_pair(rows, len(label_rows) - 1, data, [""] * len(pairs), are_tuples=True)
    width = max(map(len, label_rows))
    rows = [[*row, *[""] * (width - len(row))] for row in label_rows]
    # pandas puts the names of the index in a row of their own, under blanks or the levels' names.
    has_index_row = len(rows) > 2 and not any(
        name and above for name, above in zip(rows[-1][1:], rows[-2][1:], strict=True)
    )
    index_names = rows.pop() if has_index_row else [""] * width
    candidates = []
    for upper, lower in combinations(range(len(rows)), 2):
        levels = _read_pair([rows[upper], rows[lower]], upper, data, index_names)
        if levels and (len(label_rows[upper]) == width or len({*(levels.symbols or ())}) > 2):
            n_labelled = sum(is_ticker_label(rows[i][0]) for i in (upper, lower))
            n_symbols = len({*(levels.symbols or ())})
            candidates.append(
                ((bool(n_symbols), n_labelled, n_symbols, upper - lower, upper), levels)
            )
    return max(candidates, key=lambda item: item[0])[1] if candidates else None


def is_ticker_label(label: str) -> bool:
    """Return True if the first cell of a row, such as Ticker, says that the rest are tickers."""
    word = label.lower().removesuffix("s")
    return word != "name" and column_names.role_name(word) == "symbol"


def is_mark(label: str) -> bool:
    """Return True if a label is blank, a rule of dashes, or a unit in brackets."""
    return bool(re.fullmatch(r"[(\[].*[)\]]|[-=:]*", label))


def field_level(first: Collection[str], second: Collection[str]) -> int | None:
    """Return which of two sets of labels, 0 or 1, names fields rather than tickers, or None."""
    levels = (first, second)
    has_bar = [
        {*column_names.BAR_ROLES} <= {*map(column_names.role_name, level)} for level in levels
    ]
    scores = [*zip(map(_count_field_signs, levels), has_bar, strict=True)]
    best = scores.index(max(scores))
    is_convincing = scores[best][0] >= MIN_FIELD_SIGNS or has_bar[best]
    return best if is_convincing and scores[0] != scores[1] else None


def _count_field_signs(labels: Collection[str]) -> int:
    """Count the signs that labels are fields: a known word, no unknown one, and lower case."""
    known = [label for label in labels if column_names.role_name(label) in _FIELD_ROLES]
    if not known:
        return 0
    has_word = any(len(label) > 1 for label in known)
    return has_word + (len(known) == len(labels)) + any(not label.isupper() for label in known)


def _read_pair(
    rows: Sequence[Sequence[str]],
    first_row: int,
    data: Sequence[Row],
    index_names: Sequence[str],
    *,
    are_tuples: bool = False,
) -> Levels | None:
    """Read two rows as the levels of a header, or return None if they are not shaped like them.

    `are_tuples` says that the rows were made from one of tuples, so that they surely are levels.
    """
    upper = [*rows[0]]
    for i in range(1, len(upper)):
        upper[i] = upper[i] or upper[i - 1]
    lower = rows[1]
    is_dated = [bool(usual_style(_first_cells(data, i))) for i in range(len(lower))]
    columns = [i for i, label in enumerate(lower) if label and not is_dated[i]]
    if (
        columns[:1] == [0]
        and not are_tuples
        and (index_names[0] or _is_margin(rows, _first_cells(data, 0)))
    ):
        del columns[0]
    if not columns or len({(upper[i], lower[i]) for i in columns}) < len(columns):
        return None
    labels = [{level[i] for i in columns} for level in (upper, lower)]
    has_repeats = [len(level) < len(columns) for level in labels]
    is_labelled = [is_ticker_label(row[0]) and columns[0] > 0 for row in rows]
    is_filled = all(rows[0][i] for i in columns)
    has_margin = not (rows[0][0] and rows[1][0])
    is_evident = are_tuples or any(index_names) or any(is_labelled) or (is_filled and has_margin)

    names = [index_names[i] or _shared_name(rows[0][i], rows[1][i], i) for i in range(len(lower))]

    def with_names(value_names: Sequence[str]) -> list[str]:
        """Return the names of the shared columns, and `value_names` for the others."""
        value_columns = {*columns}
        return [value_names[i] if i in value_columns else name for i, name in enumerate(names)]

    fields = field_level(*labels)
    has_words = [any(map(_is_field_word, level)) for level in labels]
    if is_labelled[0] != is_labelled[1] and _count_field_signs(labels[is_labelled[0]]):
        fields = int(is_labelled[0])
    elif all(has_words):
        fields = None
    joined = with_names([f"{a}/{b}" if a != b else a for a, b in zip(upper, lower, strict=True)])
    if fields is None:
        has_fields = any(map(_count_field_signs, labels))
        is_grid = all(has_repeats) or (any(has_repeats) and min(map(len, labels)) == 1)
        if not (are_tuples or (is_grid and is_evident and has_fields)):
            return None
        # Resampling bids and asks in pandas gives two levels of fields, such as bid and close.
        is_plain = all(_is_field_word(label) for level in labels for label in level)
        doubt = None if is_plain else "it is not clear which row of the header has the tickers"
        return Levels(joined, None, first_row, doubt)
    tickers = labels[1 - fields]
    is_unit = not (are_tuples or any(index_names) or any(is_labelled)) and all(
        is_currency(label) or is_mark(label) for label in tickers
    )
    is_lone_ticker = len(tickers) == 1 and is_evident and not is_unit
    if not (has_repeats[fields] or is_lone_ticker or are_tuples):
        return None
    time_names = [name for name, has_dates in zip(names, is_dated, strict=True) if has_dates]
    if len({*time_names}) < len(time_names):
        return Levels(joined, None, first_row, "each instrument has a column of times of its own")
    symbols = dict.fromkeys(range(len(lower)), "") | {i: (lower, upper)[fields][i] for i in columns}
    return Levels(with_names((upper, lower)[fields]), [*symbols.values()], first_row)


def _first_cells(data: Sequence[Row], column: int) -> list[str]:
    """Return a column's cells that are not missing."""
    return [
        cell for row in data for cell in row.cells[column : column + 1] if not is_null_word(cell)
    ]


def _is_margin(rows: Sequence[Sequence[str]], cells: Sequence[str]) -> bool:
    """Return True if the first column, which has these `cells`, holds no ticker's values."""
    if not rows[0][0] or not all(map(is_number, cells[:1])) or epoch_unit(cells):
        return True
    is_row_count = [*cells] == [str(number) for number in range(len(cells))]
    return bool(cells) and is_row_count


def _shared_name(upper: str, lower: str, column: int) -> str:
    """Choose the name of a column that belongs to no ticker, from its labels in the two levels."""
    labels = [label for label in (lower, upper) if label]
    if column == 0 and len(labels) == 2:  # These may be the names of the levels themselves.
        labels = [label for label in labels if column_names.role_name(label) in ("time", "date")]
    return labels[0] if labels else ""


def _is_field_word(label: str) -> bool:
    """Return True if a label is a field's name, and is not written in capitals as tickers are."""
    return not label.isupper() and column_names.role_name(label) in _FIELD_ROLES

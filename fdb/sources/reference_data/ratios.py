"""Reads a split or an adjustment that is written as a number or as a ratio, such as 1-for-10."""

import re
from collections.abc import Sequence
from fractions import Fraction
from math import isclose, isnan

from fdb.sources.files import time_text
from fdb.sources.files.errors import quoted
from fdb.sources.reference_data.table import ReferenceTable

_SIDE = r"(\d[\d.,]*|\.\d+)"
RATIO = re.compile(rf"(?i){_SIDE}\s*(?::|/|-?\s*for\s*-?)\s*{_SIDE}")
_WORDED_RATIO = re.compile(rf"(?i){RATIO.pattern}(?: (?:forward |reverse )?(?:stock )?split)?")
# A spreadsheet turns 4:1 into 04:01 or 4:01:00 AM, 1:100 into 02:40, and 4/1 into 1-Apr.
_MANGLED = re.compile(
    r"(?i)\d+:0\d|0[2-9]:\d\d|(.*day.* )?\d+:\d\d(:\d\d.*| ?[ap]m)"
    r"|\d\d?[-. ]+[a-z]{3}|[a-z]{3}[- ]\d\d?"
)
MINUTES_PER_DAY = 1440
# No split has a larger denominator, unless its numerator is 1. It is a judgement.
MAX_DENOMINATOR = 100


def ratio_sides(cell: str) -> tuple[str, str]:
    """Return the two numbers of a ratio as text, or else the cell itself and ""."""
    match = _WORDED_RATIO.fullmatch(cell)
    return (match[1], match[2]) if match else (cell, "")


def read_ratios(
    table: ReferenceTable, name: str, cells: Sequence[str], decimal: str | None
) -> list[float]:
    """Parse one cell of each row as a number or a ratio of new shares to old, or NaN if empty.

    `name` and `decimal` are as for `ReferenceTable.numbers`.
    """
    for cell in dict.fromkeys(cells):
        is_date = time_text.match_date(cell) and not RATIO.fullmatch(cell)
        if is_date or _MANGLED.fullmatch(cell) or _is_time_as_number(cell):
            table.refuse(
                cells.index(cell),
                f"the {name} {quoted(cell)} seems to be a ratio that a spreadsheet has turned into "
                "a time or a date. Write it like 4 for 1, which a spreadsheet leaves alone.",
            )
    sides = {cell: ratio_sides(cell) for cell in set(cells)}
    new = table.numbers(name, [sides[cell][0] for cell in cells], decimal)
    old = table.numbers(name, [sides[cell][1] for cell in cells], decimal)
    ratios = []
    for row, (n_new, n_old) in enumerate(zip(new, old, strict=True)):
        if n_new == n_old and name == "split":
            table.refuse(
                row,
                f"the split {quoted(cells[row])} is ambiguous. For a bonus issue of one new share "
                "for each one held, write 2. To confirm that the day's move is real, write 1.",
            )
        if not isnan(n_old) and not (n_new and n_old):
            table.refuse(row, f"the {name} {quoted(cells[row])} has a side of 0.")
        ratios.append(n_new if isnan(n_old) else n_new / n_old)
    return ratios


def _is_time_as_number(cell: str) -> bool:
    """Return True for whole minutes as a fraction of a day, such as 0.167361 for 4:1."""
    if not re.fullmatch(r"0[.,]\d{6,}", cell):
        return False
    value = float(cell.replace(",", "."))
    minutes = value * MINUTES_PER_DAY
    if round(minutes) == 0 or not isclose(minutes, round(minutes), abs_tol=1e-3):
        return False
    fraction = Fraction(round(minutes), MINUTES_PER_DAY)
    return fraction.numerator > 1 and fraction.denominator > MAX_DENOMINATOR

"""Prints lines and tables. Users' text is never read as markup, and cannot send terminal codes."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import chain
from numbers import Number
from typing import Literal, NamedTuple

from rich.cells import cell_len

from fdb.common.iteration import batched_by_size
from fdb.common.text import escape_control_characters

# Both are in characters, so a page has up to 20,000 rows, and fewer if they are long.
PAGE_SIZE = 2_000_000
ROW_OVERHEAD = 100

_collected_warnings: ContextVar[list[str] | None] = ContextVar("collected_warnings", default=None)


class Printed(NamedTuple):
    """A line, a warning or a page of a table, as `capture_output` keeps it."""

    kind: Literal["line", "warning", "table"]
    text: str


_captured: ContextVar[list[Printed] | None] = ContextVar("captured", default=None)


class Figure(str):
    """A number that is already formatted, which a table still aligns as a number."""


def say(text: str = "") -> None:
    """Print a line to standard output."""
    _print(Printed("line", escape_control_characters(text)))


def warn(text: str) -> None:
    """Print a line to standard error, or inside `collect_warnings` keep it for later."""
    collected = _collected_warnings.get()
    if collected is None:
        _print(Printed("warning", escape_control_characters(text)))
    else:
        collected.append(escape_control_characters(text))


@contextmanager
def collect_warnings() -> Iterator[list[str]]:
    """Yield a list that receives the lines which this thread's `warn` would have printed."""
    lines: list[str] = []
    token = _collected_warnings.set(lines)
    try:
        yield lines
    finally:
        _collected_warnings.reset(token)


@contextmanager
def capture_output() -> Iterator[list[Printed]]:
    """Yield a list that receives all that this thread would have printed through this module."""
    entries: list[Printed] = []
    token = _captured.set(entries)
    try:
        yield entries
    finally:
        _captured.reset(token)


def print_table(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> int:
    """Print rows in aligned columns that are never cut or wrapped, and return the number of rows.

    Numbers are aligned to the right. A long table is printed a page at a time, and a column widens
    where a later page needs it.
    """
    header = [*map(_format_cell, columns)]
    widths = [*map(cell_len, header)]
    is_numeric = [False] * len(header)
    n_rows = 0
    formatted = ((row, [*map(_format_cell, row)]) for row in rows)
    pages = batched_by_size(formatted, lambda row: ROW_OVERHEAD + sum(map(len, row[1])), PAGE_SIZE)
    first_page = next(pages, [])  # A table without rows still gets its header.
    for page in chain([first_page], pages):
        lines = [cells for _, cells in page]
        for i in range(len(header)):
            widths[i] = max([widths[i], *(cell_len(cells[i]) for cells in lines)])
            is_numeric[i] = is_numeric[i] or any(_is_figure(row[i]) for row, _ in page)
        if not n_rows:
            lines = [header, ["-" * width for width in widths], *lines]
        _print(Printed("table", "\n".join(_align(cells, widths, is_numeric) for cells in lines)))
        n_rows += len(page)
    return n_rows


def _print(entry: Printed) -> None:
    """Print a warning to standard error and the rest to standard output, unless it is captured."""
    captured = _captured.get()
    if captured is not None:
        captured.append(entry)
    elif entry.kind == "warning":
        sys.stdout.flush()
        print(entry.text, file=sys.stderr)
    else:
        print(entry.text)


def _align(cells: Sequence[str], widths: Sequence[int], is_numeric: Sequence[bool]) -> str:
    """Pad each cell to its column's width, and join them into a line."""
    padded = []
    for cell, width, is_right_aligned in zip(cells, widths, is_numeric, strict=True):
        padding = " " * (width - cell_len(cell))
        padded.append(padding + cell if is_right_aligned else cell + padding)
    return "  ".join(padded).rstrip()


def _is_figure(value: object) -> bool:
    """Return True if a table should align this value as a number."""
    return isinstance(value, Number | Figure) and not isinstance(value, bool)


def _format_cell(value: object) -> str:
    """Return a value's text on one line. None is blank, and a float has up to ten digits."""
    if isinstance(value, float):
        return f"{value:.10g}"
    return "" if value is None else escape_control_characters(str(value)).replace("\n", "\\n")

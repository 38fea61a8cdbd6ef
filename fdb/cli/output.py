"""Printing. Users' text is never read as markup, and cannot send codes to the terminal."""

import logging
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from numbers import Number

from rich.cells import cell_len

from fdb.wording import harmless


def say(text: str = "") -> None:
    print(harmless(text))


def warn(text: str) -> None:
    sys.stdout.flush()
    print(harmless(text), file=sys.stderr)


def print_table(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Aligned columns that are never cut or wrapped. Numbers go to the right."""
    rows = list(rows)
    texts = [[_cell(value) for value in row] for row in (columns, *rows)]
    widths = [max(cell_len(row[i]) for row in texts) for i in range(len(columns))]
    is_numeric = [any(_is_figure(row[i]) for row in rows) for i in range(len(columns))]
    texts.insert(1, ["-" * width for width in widths])
    for row in texts:
        padding = [" " * (width - cell_len(text)) for text, width in zip(row, widths, strict=True)]
        cells = zip(row, padding, is_numeric, strict=True)
        print("  ".join(pad + text if right else text + pad for text, pad, right in cells).rstrip())


class Figure(str):
    """A number already formatted, which a table still aligns as a number."""


def _is_figure(value: object) -> bool:
    return isinstance(value, Number | Figure) and not isinstance(value, bool)


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.10g}"
    return "" if value is None else harmless(str(value)).replace("\n", "\\n")


@contextmanager
def progress_shown() -> Iterator[None]:
    """A bar for each stage on a terminal, and elsewhere a line."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeRemainingColumn

    console = Console(stderr=True)
    columns = (
        SpinnerColumn(),
        TextColumn("{task.description}"),
        BarColumn(),
        TimeRemainingColumn(),
    )
    progress = Progress(*columns, console=console, transient=True, disable=not console.is_terminal)
    bar = progress.add_task("Starting Prefect", total=None)

    class Handler(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            stage, done, total = record.getMessage(), vars(record)["done"], vars(record)["total"]
            if done == 0:
                progress.reset(bar, description=stage, total=total)
                if not console.is_terminal:
                    warn(f"{stage}...")
            progress.update(bar, completed=done)

    log, handler = logging.getLogger("fdb.progress"), Handler()
    log.setLevel(logging.INFO)
    log.propagate = False
    log.addHandler(handler)
    try:
        with progress:
            yield
    finally:
        log.removeHandler(handler)

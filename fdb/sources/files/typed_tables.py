"""Tables whose cells have types: Parquet and Feather files, and Excel workbooks."""

import datetime
import os
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO

import polars as pl
from python_calamine import CalamineWorkbook

from fdb.common.errors import suggest
from fdb.sources.files.errors import ReadError, check_expansion
from fdb.sources.files.table import HEAD_ROWS, Body, Row, add_line_numbers, rows_to_batch

BATCH_ROWS = 500_000
_ERROR_STREAM = threading.Lock()


class FrameTable:
    """A `SourceTable` whose columns have types: a Parquet or Feather file, or a frame in memory.

    The header counts from line 1, so that rows are numbered as in the same CSV. It is one row of
    the column names, unless `header_rows` is given. `file_size`, in bytes, bounds how many rows a
    compressed file may claim to have.
    """

    separator = None

    def __init__(
        self,
        scan: pl.LazyFrame,
        file_size: int | None = None,
        header_rows: Sequence[Sequence[str]] | None = None,
    ) -> None:
        self.n_rows = _collect_quietly(scan.select(pl.len())).item()
        if file_size is not None:
            check_expansion(file_size, 8 * self.n_rows)  # A row needs 8 bytes for its time alone.
        schema = scan.collect_schema()
        self._width = len(schema)
        self._header_rows = header_rows or [schema.names()]
        self._first_data_line = len(self._header_rows) + 1
        self._cells = scan.select(
            _to_readable_type(pl.nth(i), dtype).alias(str(i))
            for i, dtype in enumerate(schema.dtypes())
        )

    def head(self) -> list[Row]:
        """Return the header rows and the first data rows, as text."""
        texts = self._cells.head(HEAD_ROWS).select(pl.all().cast(pl.String).fill_null(""))
        rows = [*self._header_rows, *_collect_quietly(texts).rows()]
        return [Row(line, cells) for line, cells in enumerate(rows, 1)]

    def batches(self, body: Body) -> Iterator[pl.DataFrame]:
        """Yield the data rows in batches, in which numbers and timestamps keep their types."""
        excess = pl.lit(None, pl.String).alias(str(self._width))
        first_row = max(body.first_line - self._first_data_line, 0)
        for start in range(first_row, self.n_rows, BATCH_ROWS):
            cells = _collect_quietly(self._cells.slice(start, BATCH_ROWS).with_columns(excess))
            yield add_line_numbers(cells, self._first_data_line + start, body.usual_cells)


def _collect_quietly(scan: pl.LazyFrame) -> pl.DataFrame:
    """Evaluate a lazy frame with the process's standard error silenced.

    On some damaged files Polars prints a Rust backtrace, besides raising an error.
    """
    with _ERROR_STREAM, Path(os.devnull).open("w") as null_device:
        saved_stderr = os.dup(2)
        try:
            os.dup2(null_device.fileno(), 2)
            return scan.collect()
        finally:
            os.dup2(saved_stderr, 2)
            os.close(saved_stderr)


def _to_readable_type(column: pl.Expr, dtype: pl.DataType) -> pl.Expr:
    """Convert a column to a type that the parsers accept: a number, a timestamp or text.

    Nested and binary columns become null, and a duration becomes a time of day.
    """
    if dtype.is_nested() or dtype == pl.Binary:
        return pl.lit(None, pl.String)
    if dtype == pl.Duration:
        return column.dt.total_nanoseconds().cast(pl.Time).cast(pl.String)
    if dtype == pl.Float32:  # A direct cast would make 101.1 into 101.0999984741211.
        return column.cast(pl.String).cast(pl.Float64)
    if dtype.is_numeric() or dtype == pl.Datetime:
        return column.cast(pl.Float64) if dtype == pl.Decimal else column
    return column.dt.to_string("%T%.f") if dtype == pl.Time else column.cast(pl.String)


class SheetTable:
    """A `SourceTable` over one sheet of a workbook: the named one, or the only one with data."""

    separator = None

    def __init__(self, source: IO[bytes], sheet: str | None) -> None:
        workbook = CalamineWorkbook.from_filelike(source)
        if sheet is not None and sheet not in workbook.sheet_names:
            raise ReadError(f"there is no sheet {sheet!r}. {suggest(sheet, workbook.sheet_names)}")
        sheets = {
            name: _sheet_rows(workbook, name)
            for name in ([sheet] if sheet else workbook.sheet_names)
        }
        # A sheet of notes has no rows of several cells that include a number.
        tables = [name for name, rows in sheets.items() if sum(map(_has_several_numbers, rows)) > 1]
        if len(tables) > 1:
            raise ReadError(f"it has several sheets ({', '.join(tables)}). Choose with --sheet.")
        self._rows = sheets[tables[0]] if tables else max(sheets.values(), key=len, default=[])

    def head(self) -> list[Row]:
        """Return the first rows that are not blank."""
        return self._rows[:HEAD_ROWS]

    def batches(self, body: Body) -> Iterator[pl.DataFrame]:
        """Yield all the data rows as one batch of text."""
        yield rows_to_batch([row for row in self._rows if row.line >= body.first_line], body.width)


def _sheet_rows(workbook: CalamineWorkbook, name: str) -> list[Row]:
    """Return the rows of a sheet that are not blank, as text, numbered as in the spreadsheet."""
    cells = workbook.get_sheet_by_name(name).to_python(skip_empty_area=False)
    rows = (Row(line, [_cell_text(cell) for cell in row]) for line, row in enumerate(cells, 1))
    return [row for row in rows if any(row.cells)]


def _has_several_numbers(row: Row) -> bool:
    """Return True if at least two cells of the row start with a digit."""
    return sum(cell[:1].isdigit() for cell in row.cells) >= 2


def _cell_text(cell: object) -> str:
    """Write a spreadsheet cell as text: times in ISO 8601, and whole numbers without a point."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    if isinstance(cell, datetime.datetime | datetime.time):
        return cell.isoformat()
    return str(cell).strip()

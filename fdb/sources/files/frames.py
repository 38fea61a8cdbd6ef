"""Presents a pandas or polars frame to the reader as a typed table in memory.

`frame_table` is the entry point, and `reader.read_table` reads its result like any file's table.
This module imports pandas, so commands that read only files do not import it.
"""

import hashlib
import json
from collections.abc import Sequence
from contextlib import suppress
from typing import TypeAlias

import numpy as np
import pandas as pd
import polars as pl

from fdb.sources.files import column_names, time_text
from fdb.sources.files.numbers import possible_decimals
from fdb.sources.files.options import ReadOptions
from fdb.sources.files.table import HEAD_ROWS, Row
from fdb.sources.files.time_formats import epoch_unit
from fdb.sources.files.typed_tables import BATCH_ROWS, FrameTable

Frame: TypeAlias = pd.DataFrame | pd.Series | pl.DataFrame | pl.LazyFrame
# These are enough for a row's symbol and time.
N_QUOTED_CELLS = 3


class MemoryTable(FrameTable):
    """A `FrameTable` over a frame in memory, which can digest itself and name its rows.

    `index` holds the labels of a pandas frame's rows, if they are more than row numbers.
    """

    def __init__(
        self,
        cells: pl.DataFrame,
        header_rows: Sequence[Sequence[str]],
        index: "pd.Index | None" = None,
    ) -> None:
        super().__init__(cells.lazy(), header_rows=header_rows)
        self._index = index

    def head(self) -> list[Row]:
        """Return the header rows and the first data rows as text, without blank rows."""
        return [row for row in super().head() if any(row.cells)]

    def sha256(self) -> str:
        """Return a digest of the labels and values, whatever their arrangement in memory."""
        digest = hashlib.sha256(json.dumps(self._header_rows).encode())
        for batch in self._cells.collect().iter_slices(BATCH_ROWS):
            digest.update(batch.write_csv(include_header=False).encode())
        return digest.hexdigest()

    def describe_line(self, line: int) -> str:
        """Name the frame's row that the reader numbers `line`, by position from 0 and by label."""
        position = line - self._first_data_line
        if position < 0:
            return "column labels"
        label = "" if self._index is None else f" ({self._index[position]})"
        return f"row {position}{label}"

    def quote_line(self, line: int) -> str:
        """Name the frame's row that the reader numbers `line` by its first cells."""
        position = line - self._first_data_line
        if position < 0:
            return "column labels"
        cells = self._cells.slice(position, 1).collect().row(0)[:N_QUOTED_CELLS]
        return f"the row that begins {', '.join(str(cell)[:40] for cell in cells)}"


def frame_table(frame: Frame, options: ReadOptions) -> MemoryTable:
    """Convert a pandas or polars frame to a table that will be read with `options`.

    A lazy frame is evaluated once, here. A pandas index becomes the leading columns, unless it
    is unnamed and holds integers. An unnamed index is called time, and an unnamed Series price.
    """
    if isinstance(frame, pl.DataFrame | pl.LazyFrame):
        cells = frame.lazy().collect()
        return MemoryTable(cells, [cells.columns])
    if isinstance(frame, pd.Series):
        frame = frame.to_frame("price") if frame.name is None else frame.to_frame()
    index = frame.index
    has_index = any(index.names) or not pd.api.types.is_integer_dtype(index)
    n_levels = index.nlevels if has_index else 0
    index_names = ["time"] if index.names == [None] else index.names
    header_rows = _header_rows(frame.columns, index_names[:n_levels])

    columns = [pd.Series(index.get_level_values(level)) for level in range(n_levels)]
    columns += [column for _, column in frame.items()]
    converted = [_to_polars(column) for column in columns]
    for position in _columns_compared_as_text(converted, header_rows, options):
        converted[position] = _to_text(columns[position])
    cells = pl.DataFrame({str(position): values for position, values in enumerate(converted)})
    return MemoryTable(cells, header_rows, index if has_index else None)


def _header_rows(columns: "pd.Index", index_names: Sequence[object]) -> list[list[str]]:
    """Lay out a pandas frame's labels as rows of text, as pandas displays them.

    Columns with several levels, such as yfinance's fields and tickers, get a row for each level,
    and the names of the index follow in a row of their own.
    """
    rows: list[list[object]] = []
    if isinstance(columns, pd.MultiIndex):
        for level, name in enumerate(columns.names):
            margin = [name if position == 0 else None for position in range(len(index_names))]
            rows.append([*margin, *columns.get_level_values(level)])
        if any(name is not None for name in index_names):
            rows.append([*index_names, *[None] * len(columns)])
    else:
        rows.append([*index_names, *columns])
    return [_to_text(pd.Series(row, dtype=object)).fill_null("").to_list() for row in rows]


def _to_polars(column: "pd.Series") -> pl.Series:
    """Convert a pandas column, keeping numbers and timestamps typed and making the rest text.

    Every kind of missing value becomes null. `polars.from_pandas` would need pyarrow.
    """
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        categorical = column.cat.remove_unused_categories().cat
        codes = pl.Series(categorical.codes.to_numpy(np.int64)).replace(-1, None)
        return _to_polars(pd.Series(categorical.categories)).gather(codes)
    if isinstance(dtype, pd.DatetimeTZDtype):
        return _aware_times(column)
    numpy_dtype = getattr(dtype, "numpy_dtype", dtype)  # Nullable types wrap one of NumPy's.
    if isinstance(dtype, np.dtype) and dtype.kind == "M":
        times = _naive_times(column)
        # Dates are the one thing that pandas has no type for: it holds them as midnights.
        return times.dt.date() if (times == times.dt.truncate("1d")).all() else times
    if numpy_dtype in (np.float32, np.float64):
        return pl.Series(column.to_numpy(numpy_dtype, na_value=np.nan), nan_to_null=True)
    if isinstance(numpy_dtype, np.dtype) and numpy_dtype.kind in "iu":
        integers = pl.Series(column.fillna(0).to_numpy(numpy_dtype))
        return integers.set(pl.Series(column.isna().to_numpy()), None)
    return _to_text(column)


def _naive_times(column: "pd.Series") -> pl.Series:
    """Convert timestamps without a zone, of any unit, to microseconds."""
    return pl.Series(column.to_numpy().astype("datetime64[us]"))


def _aware_times(column: "pd.Series") -> pl.Series:
    """Convert timestamps with a zone, keeping both the instant and the local time.

    The local time decides a daily bar's date. Polars has only named zones, so times in any other,
    such as +05:30, become ISO 8601 text with their offsets.
    """
    utc = _naive_times(column.dt.tz_convert(None)).dt.replace_time_zone("UTC")
    with suppress(pl.exceptions.PolarsError):
        times = utc.dt.convert_time_zone(str(column.dt.tz))
        # The two libraries have their own copies of the zones' rules, which may differ.
        if times.dt.replace_time_zone(None).equals(_naive_times(column.dt.tz_localize(None))):
            return times
    return _to_text(column)


def _to_text(column: "pd.Series") -> pl.Series:
    """Write each value as trimmed text, with null for one that is missing or blank."""
    values = column.tolist() if column.dtype == object else column.astype(str).tolist()
    pairs = zip(values, column.isna().tolist(), strict=True)
    texts = [None if is_missing else str(value).strip() or None for value, is_missing in pairs]
    return pl.Series(texts, dtype=pl.String)


def _columns_compared_as_text(
    columns: Sequence[pl.Series], header_rows: Sequence[Sequence[str]], options: ReadOptions
) -> set[int]:
    """Return the positions of the typed columns that the reader will have to compare with text.

    For most frames there are none.
    """
    timestamps = {i for i, column in enumerate(columns) if column.dtype == pl.Datetime}
    floats = {i for i, column in enumerate(columns) if column.dtype.is_float()}
    positions: set[int] = set()
    # These two options describe cells as pandas prints them.
    if options.time_format or options.where:
        positions |= timestamps
    if options.where or (not options.decimal and any(map(_has_ambiguous_commas, columns))):
        positions |= floats

    # The reader parses both ends of a bar in one format, so they must be of one type.
    other_times, epoch_times = set(), set()
    for position, column in enumerate(columns):
        first_cell = column.drop_nulls().head(1).cast(pl.String).to_list()
        has_clock = any(date and date[1]["hour"] for date in map(time_text.match_date, first_cell))
        is_end = any(column_names.role_name(row[position]) == "end" for row in header_rows)
        if is_end or (has_clock and column.dtype == pl.String):
            other_times.add(position)
        if epoch_unit(first_cell):
            epoch_times.add(position)
    if len({columns[i].dtype for i in timestamps | other_times}) > 1:
        positions |= timestamps
    if len({columns[i].dtype for i in epoch_times}) > 1:
        positions |= epoch_times
    return positions


def _has_ambiguous_commas(column: pl.Series) -> bool:
    """Return True if a text column has numbers like 1,234 and none that shows its decimal mark.

    The reader then takes the mark from the other columns, so it needs to see theirs.
    """
    if column.dtype != pl.String:
        return False
    texts = column.drop_nulls().head(HEAD_ROWS).to_list()
    marks = {possible_decimals(text) for text in texts}
    return marks - {""} == {".,"} and any("," in text for text in texts)

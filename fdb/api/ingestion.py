"""`fdb.ingest`, which loads prices from frames and files."""

import os
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import pandas as pd

from fdb.common.errors import InputError
from fdb.common.times import DAY, to_datetime
from fdb.jobs.prices import ingest as job
from fdb.settings.paths import read_lock_seconds
from fdb.sources.files.frames import Frame, frame_table
from fdb.sources.files.inputs import PriceFrame, PriceInput
from fdb.store.server.database import open_database

FileName: TypeAlias = str | os.PathLike[str]


def ingest(
    frame_or_path: Frame | FileName | Sequence[FileName],
    symbol: str | None = None,
    *,
    symbol_from_name: bool = False,
    dry_run: bool = False,
    **options: Any,
) -> pd.DataFrame:
    """Load trades, quotes or bars into the database, from a frame or from files.

    This is the command ``fdb ingest``, with its flags as keywords. The layout is inferred from the
    column names and values. Options are needed only where it is ambiguous, and then the error
    names the one to pass. Either everything is loaded or nothing is, and loading the same prices
    again adds nothing.

    Parameters
    ----------
    frame_or_path : DataFrame, Series, LazyFrame, str, PathLike or list
        A pandas or polars frame, or the names of files, folders or globs. Files may be CSV, TSV,
        JSON, Parquet, Feather or xlsx. A pandas index counts as a column, unless it is unnamed
        and holds integers.
    symbol : str, optional
        The instrument to store the prices under. It is needed unless the data names it.
    symbol_from_name : bool, default False
        Take each file's symbol from its name.
    dry_run : bool, default False
        Read and check the prices, and store nothing.
    **options
        How to read the data, as listed under Other Parameters.

    Returns
    -------
    DataFrame
        A row for each symbol of each table. `kind`, `columns` and `times` say how it was read.
        `first` and `last` are the times of its first and last price in UTC: a bar's end, or a
        daily bar's date. `n_rows`, `n_added` and `n_revised` count prices, `load_id` identifies
        the load in ``bi.loads``, and `notes` says which rows were passed over.

    Other Parameters
    ----------------
    tz : str
        The zone of times that have none, such as "UTC" or "America/New_York".
    bar : str
        The length of the bars, such as "5m" or "1h".
    stamp : {"open", "close"}
        Which end of a bar its time marks.
    columns : str
        The role of each column, in order ("time,-,price") or by name or number from 1
        ("time=ts,price=3"). The roles are time, date, price, size, bid, ask, open, high, low,
        close, id and symbol.
    pick : str
        The one symbol to load, of several in the data.
    where : str or list of str
        Conditions on the rows to keep. "COLUMN=A,B" keeps the rows with those values,
        "COLUMN!=A,B" drops them, and "COLUMN=*" accepts any value.
    day_first : bool
        Whether 03/04/2024 is 3 April (True) or March 4 (False).
    time_format : str
        A strptime format such as "%y%m%d %H%M", or "excel" for a spreadsheet's day numbers.
    time_unit : {"s", "ms", "us", "ns"}
        The unit of times that count from 1970, or from midnight.
    date : date or str
        The date, for data that has only times of day.
    repeated_hour : {"first", "second"}
        Which pass of the repeated hour the times are in, on the night when the clocks went back.
    price_scale : float
        A number to divide prices by.
    decimal : {".", ",", "32nds", "8ths"}
        The decimal mark of numbers that are text, or the fractions in which prices are quoted.
    separator : str
        The character between the cells of a text file, or "tab" or "space".
    encoding : str
        The encoding of a text file, such as "cp1251".
    sheet : str
        The sheet of a workbook, or the table in a JSON document.
    skip_bad_rows : bool, default False
        Set bad rows aside in ``bi.rejected_rows``, instead of refusing the data.
    replace : bool, default False
        Supersede the stored prices between the first and the last time in the data.

    Raises
    ------
    FdbError
        If an option is wrong, the layout is ambiguous or a row is bad. The message names a file's
        line, or a frame's row by its position from 0.

    Warns
    -----
    UserWarning
        If the prices look unlike those already stored for the symbol.

    Examples
    --------
    >>> import fdb
    >>> import pandas as pd
    >>> hours = pd.date_range("2024-01-01", periods=4, freq="h", tz="UTC")
    >>> bars = pd.DataFrame({"close": [100.0, 100.5, 100.2, 100.9]}, index=hours)
    >>> report = fdb.ingest(bars, "BTC")
    >>> report[["symbol", "kind", "n_added"]].values.tolist()
    [['BTC', '1h bars, stamped at their open', 4]]
    >>> fdb.ingest(bars, "BTC").n_added.tolist()
    [0]
    """
    inputs = _price_inputs(frame_or_path, symbol, symbol_from_name, options)
    if dry_run:
        tables = [table for price_input in inputs for table in job.preview_file(price_input)]
    else:
        tables = job.ingest(open_database(lock_seconds=read_lock_seconds(None)), inputs)
    rows = []
    for table in tables:
        for report in table.symbols:
            for warning in report.summary.warnings:
                warnings.warn(f"{report.symbol}: {warning}", stacklevel=2)
            rows.append(_summary_row(table, report))
    return pd.DataFrame(rows)


def _price_inputs(
    frame_or_path: Frame | FileName | Sequence[FileName],
    symbol: str | None,
    symbol_from_name: bool,
    options: Mapping[str, Any],
) -> Sequence[PriceInput]:
    """Check the arguments of `ingest`, and return the frame or the files that they ask to load."""
    if not isinstance(symbol, str | None):
        raise InputError(f"symbol must be text, not {type(symbol).__name__}.")
    if isinstance(frame_or_path, Frame):
        if symbol_from_name:
            raise InputError("A frame has no file name. Pass symbol.")
        read_options = job.parse_read_options(options)
        return [PriceFrame(frame_table(frame_or_path, read_options), read_options, symbol)]
    names = frame_or_path if isinstance(frame_or_path, list | tuple) else [frame_or_path]
    if not names or not all(isinstance(name, str | os.PathLike) for name in names):
        raise InputError("ingest takes a pandas or polars frame, or the names of files.")
    return job.find_price_files([*map(os.fspath, names)], symbol, symbol_from_name, options)


def _summary_row(table: job.TableReport, report: job.SymbolReport) -> dict[str, Any]:
    """Return the row of `ingest`'s result that describes one symbol of one table."""
    shift = DAY if table.is_dated else 0  # A date's close is stored at the next midnight.
    return {
        "symbol": report.symbol,
        "kind": table.description["kind"],
        "columns": table.description["columns"],
        "times": table.description["times"],
        "first": to_datetime(report.first_ts - shift),
        "last": to_datetime(report.last_ts - shift),
        "n_rows": report.summary.n_rows,
        "n_added": report.summary.n_added,
        "n_revised": report.summary.n_revised,
        "load_id": report.summary.load_id,
        "notes": " ".join(table.notes),
    }

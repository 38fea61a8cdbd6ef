"""Loads prices from files and frames, and reports how each was read."""

import hashlib
import shlex
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from pydantic import ValidationError

from fdb.common.errors import FdbError, InputError, format_count
from fdb.common.validation import describe_validation_problems
from fdb.jobs.prices.load_warnings import describe_skipped_crash
from fdb.jobs.prices.pipelined_writer import PipelinedWriter
from fdb.jobs.prices.storing import Delivery, LoadSummary, store_delivery
from fdb.jobs.runs import recorded_run
from fdb.sources.files.containers import list_members, open_table, translate_read_errors
from fdb.sources.files.discovery import find_files, strip_suffixes
from fdb.sources.files.errors import ReadError
from fdb.sources.files.inference import matches_symbol
from fdb.sources.files.options import ReadOptions
from fdb.sources.files.reader import TableReading, read_table
from fdb.sources.files.table import SourceTable
from fdb.store.prices import days as store
from fdb.store.server.database import Connection, Database, open_database

if TYPE_CHECKING:
    from fdb.sources.files.frames import MemoryTable

# This is a judgement: far longer than any ticker, and short enough to index.
MAX_SYMBOL_LENGTH = 200


@dataclass(frozen=True)
class PriceFile:
    """A file of prices and how to read it.

    It is stored under `symbol`, under its file name if `is_named_by_symbol`, or else under the
    symbols in it. `url` is where it came from, if it was downloaded.
    """

    path: Path
    options: ReadOptions
    symbol: str | None = None
    is_named_by_symbol: bool = False
    url: str | None = None

    @property
    def source(self) -> str:
        """Return the file's name in the record of loads: its URL, or else its absolute path."""
        return self.url or str(self.path.resolve()).encode(errors="replace").decode()

    def stamp(self) -> str:
        """Return the file's size and modification time as text, which changes with any write."""
        status = self.path.stat()
        return f"{status.st_size} bytes at {status.st_mtime_ns}"

    def sha256(self) -> str:
        """Return the digest of the file's bytes."""
        with self.path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()

    def members(self) -> list[str | None]:
        """List the tables in a zip archive, or return `[None]` for any other file."""
        return list_members(self.path)

    def table(self, member: str | None) -> SourceTable:
        """Open the file, or one member of an archive, as a table."""
        return open_table(self.path, member, self.options)

    def requested_symbol(self, member: str | None) -> str | None:
        """Return the symbol that the user gave, directly or by the file's name, or else None."""
        return strip_suffixes(member or self.path.name) if self.is_named_by_symbol else self.symbol

    def display_name(self, member: str | None) -> str:
        """Return what messages call the file, or one member of an archive."""
        return (self.url or str(self.path)) + (f" ({member})" if member else "")

    def describe_line(self, line: int) -> str:
        """Return what messages call a line of the file."""
        return f"line {line}"


@dataclass(frozen=True)
class PriceFrame:
    """A frame in memory and how to read it. It has the methods of a `PriceFile` of one table."""

    contents: "MemoryTable"
    options: ReadOptions
    symbol: str | None = None
    source: str = "DataFrame"

    def stamp(self) -> None:
        """Return None, since a frame has no modification time."""

    def sha256(self) -> str:
        """Return the digest of the frame's labels and values."""
        return self.contents.sha256()

    def members(self) -> list[str | None]:
        """Return `[None]`, since a frame is a single table."""
        return [None]

    def table(self, _member: str | None) -> SourceTable:
        """Return the frame as a table."""
        return self.contents

    def requested_symbol(self, _member: str | None) -> str | None:
        """Return the symbol that the user gave, or else None."""
        return self.symbol

    def display_name(self, _member: str | None) -> str:
        """Return what messages call the frame."""
        return self.source

    def describe_line(self, line: int) -> str:
        """Return what messages call the frame's row that the reader numbers `line`."""
        return self.contents.describe_line(line)


PriceInput: TypeAlias = PriceFile | PriceFrame


@dataclass(frozen=True)
class SymbolReport:
    """What one table held of one symbol, and in `summary` what storing it changed.

    The times are in microseconds since 1970, and `n_rows` includes duplicates.
    """

    symbol: str
    name_in_file: str | None
    n_rows: int
    first_ts: int
    last_ts: int
    first_price: float
    last_price: float
    summary: LoadSummary


@dataclass(frozen=True)
class TableReport:
    """How one table was read, the symbols that it held, and notes on the rows passed over.

    `description` gives its layout, and `is_dated` says that its rows are trading days.
    """

    name: str
    description: Mapping[str, Any]
    is_dated: bool
    symbols: Sequence[SymbolReport]
    notes: Sequence[str]


def find_price_files(
    names: Sequence[str], symbol: str | None, is_named_by_symbol: bool, options: Mapping[str, Any]
) -> list[PriceFile]:
    """Expand file names, folders and globs into files to load with the options of `fdb ingest`."""
    if symbol is not None and is_named_by_symbol:
        raise InputError("Pass --symbol or --symbol-from-name, not both.")
    checked = parse_read_options(options)
    return [PriceFile(path, checked, symbol, is_named_by_symbol) for path in find_files(names)]


def parse_read_options(options: Mapping[str, Any]) -> ReadOptions:
    """Validate the options of `fdb ingest`, or raise an `InputError` that names each bad flag."""
    try:
        return ReadOptions(**options)
    except ValidationError as error:
        problems = describe_validation_problems(error)
        lines = (f"--{keys[0].replace('_', '-')}: {why}" if keys else why for keys, why in problems)
        raise InputError("\n".join(lines)) from None


def ingest(database: Database, files: Sequence[PriceInput]) -> list[TableReport]:
    """Load files or frames in one recorded run: all of them or, if any is refused, none."""
    arguments = {"files": [file.source for file in files]}
    with (
        recorded_run(database, "ingest", arguments) as (run, _),
        database.transaction() as connection,
    ):
        return [report for file in files for report in load_file(connection, run.id, file)]


def load_file(connection: Connection, run_id: int, file: PriceInput) -> list[TableReport]:
    """Read and store each table of a file or frame, in the caller's transaction.

    Each symbol gets a load of its own, and the rows that were set aside are recorded with the
    first.
    """
    reports = []
    stamp = file.stamp()
    with ThreadPoolExecutor(1) as background:
        digest = background.submit(file.sha256)
        for member in _list_tables(file):
            writer = PipelinedWriter(connection, partial(_lone_symbol, file, member))
            stored_lengths = partial(store.stored_bar_lengths, connection)
            with (
                closing(writer),
                _read_input(file, member, stored_lengths, writer.advance) as reading,
            ):
                new_days = writer.finish(reading)
                if file.stamp() != stamp:
                    raise ReadError("it changed while it was being read. Try again.")
                record = reading.layout.describe() | {"member": member, "stamp": stamp}
                record["invalid_trades"] = reading.n_invalid
                record["unfinished_bars"] = reading.n_unfinished
                summaries = {}
                for name_in_file, symbol in _symbols_to_load(file, member, reading).items():
                    delivery = _make_delivery(
                        file, reading, name_in_file, symbol, digest.result(), record
                    )
                    delivery = replace(delivery, new_days=new_days)
                    load_id, summaries[name_in_file] = store_delivery(connection, run_id, delivery)
                    if len(summaries) == 1:
                        store.write_rejected_rows(connection, load_id, _rejected_rows(reading))
                reports.append(_table_report(file, member, reading, summaries))
    return reports


def preview_file(file: PriceInput) -> list[TableReport]:
    """Read and check a file or frame as loading would, and store nothing."""

    def stored_lengths(symbol: str) -> Sequence[int]:
        with open_database().transaction() as connection:
            return store.stored_bar_lengths(connection, symbol)

    reports = []
    for member in _list_tables(file):
        with _read_input(file, member, stored_lengths) as reading:
            summaries = {
                name: LoadSummary(
                    sum(len(reading.day_prices(name, day)) for day in reading.spool.day_sizes(name))
                )
                for name in _symbols_to_load(file, member, reading)
            }
            reports.append(_table_report(file, member, reading, summaries))
    return reports


@contextmanager
def _locate_errors(file: PriceInput, member: str | None) -> Iterator[None]:
    """Turn a reading error into one for the user, which names the file or frame and the place."""
    name = file.display_name(member)
    try:
        yield
    except ReadError as problem:
        place = f"{name}, {file.describe_line(problem.line)}" if problem.line else name
        raise InputError(f"{place}: {problem} Nothing was loaded.") from None
    except OSError as error:  # The spool could not be written to the temporary folder.
        raise FdbError(f"{name}: {error.strerror}. Nothing was loaded.") from None


def _list_tables(file: PriceInput) -> list[str | None]:
    """List the tables of a file or frame, with any error worded for the user."""
    with _locate_errors(file, None), translate_read_errors():
        return file.members()


@contextmanager
def _read_input(
    file: PriceInput,
    member: str | None,
    stored_lengths: Callable[[str], Sequence[int]],
    on_progress: Callable[[TableReading], None] = lambda _: None,
) -> Iterator[TableReading]:
    """Read one table and yield the result, with any error worded for the user.

    `stored_lengths` returns the bar lengths that a symbol already has in the database.
    """

    def lengths(name_in_file: str | None) -> Sequence[int]:
        """Return the stored bar lengths of the symbol that a name would be stored under."""
        symbol = _lone_symbol(file, member, name_in_file)
        return stored_lengths(symbol) if symbol else ()

    with _locate_errors(file, member):
        with translate_read_errors():
            table = file.table(member)
        symbol = file.requested_symbol(member)
        with read_table(table, file.options, lengths, on_progress, symbol) as reading:
            yield reading


def _lone_symbol(file: PriceInput, member: str | None, name_in_file: str | None) -> str | None:
    """Return the symbol to store a name under if the file has no other, or else None."""
    symbol = file.requested_symbol(member) or name_in_file
    return symbol if symbol and symbol.isprintable() else None


def _symbols_to_load(
    file: PriceInput, member: str | None, reading: TableReading
) -> dict[str | None, str]:
    """Map each name in the table that is to be loaded to the symbol to store it under.

    The name is None if the table does not name its instrument.
    """
    requested = file.requested_symbol(member)
    names = list(reading.spool.extents)
    # A symbol without prices still counts, or another's would be stored in its place.
    unpriced = sorted(reading.symbols - {*names}) if names else []
    matches = (
        [requested]
        if requested in names
        else [name for name in names if requested and matches_symbol(requested, name)]
    )
    symbols: dict[str | None, str]
    if requested is None and None in names:
        alternative = ", or --symbol-from-name" if isinstance(file, PriceFile) else ""
        raise ReadError(f"it does not name its instrument. Pass --symbol{alternative}.")
    if requested is None:
        symbols = {name: str(name) for name in sorted(names, key=str)}
    elif len(names) + len(unpriced) <= 1:
        symbols = dict.fromkeys(names, requested)
    elif len(matches) == 1:
        symbols = {matches[0]: requested}
    elif any(matches_symbol(requested, name) for name in unpriced):
        raise ReadError(f"it has no prices of {requested!r}, only of other symbols.")
    else:
        flag = "--symbol" if file.symbol else "--symbol-from-name"
        names += unpriced
        listed = ", ".join(map(str, names[:10])) + (", ..." if len(names) > 10 else "")
        raise ReadError(
            f"it has several symbols ({listed}), and {requested!r} is not one. Leave out {flag} to "
            f"load them all, or add --pick {shlex.quote(str(names[0]))} to load that one as "
            f"{requested}."
        )
    for symbol in symbols.values():
        if not symbol.strip() or not symbol.isprintable() or len(symbol) > MAX_SYMBOL_LENGTH:
            raise ReadError(
                f"{symbol[:40]!r} cannot be a symbol: it is blank, unprintable or too long."
            )
    return symbols


def _make_delivery(
    file: PriceInput,
    reading: TableReading,
    name_in_file: str | None,
    symbol: str,
    sha256: str,
    record: Mapping[str, Any],
) -> Delivery:
    """Package one symbol's prices for storing, with the digest and the `record` of the reading."""
    extent = reading.spool.extents[name_in_file]
    return Delivery(
        symbol=symbol,
        bar_seconds=reading.layout.bar_seconds,
        source=file.source,
        sha256=sha256,
        reading={name: fact for name, fact in record.items() if fact},
        day_sizes=reading.spool.day_sizes(name_in_file),
        read_day=partial(reading.day_prices, name_in_file),
        replaces=(extent.first_ts, extent.last_ts) if file.options.replace else None,
        locate_conflicts=partial(reading.conflicts_located, name_in_file),
        actions=reading.reported_actions(name_in_file),
    )


def _rejected_rows(reading: TableReading) -> Iterator[dict[str, Any]]:
    """Yield the rows that were set aside, as they are stored."""
    for row in reading.bad_rows:
        yield {"line": row.line, "reason": row.reason, "content": row.content}


def _table_report(
    file: PriceInput,
    member: str | None,
    reading: TableReading,
    summaries: Mapping[str | None, LoadSummary],
) -> TableReport:
    """Summarise a table that was read, given the counts for each name that was loaded from it."""
    symbols = []
    for name_in_file, symbol in _symbols_to_load(file, member, reading).items():
        extent = reading.spool.extents[name_in_file]
        first = reading.day_prices(name_in_file, min(extent.pieces))[0]
        last = reading.day_prices(name_in_file, max(extent.pieces))[-1]
        span = (extent.first_ts, extent.last_ts, float(first["price"]), float(last["price"]))
        if n_skipped := reading.n_real_prices_skipped[name_in_file]:
            summaries[name_in_file].warnings.insert(0, describe_skipped_crash(n_skipped))
        symbols.append(
            SymbolReport(symbol, name_in_file, extent.n_rows, *span, summaries[name_in_file])
        )
    n_repeats = sum(report.n_rows - report.summary.n_rows for report in symbols)
    n_interleaved = sum(summary.n_interleaved for summary in summaries.values())
    n_other_symbols = len(reading.spool.extents) - len(symbols)
    remarks = [
        (reading.layout.header.n_title_lines, "line", "above the table passed over"),
        (reading.n_remarks, "line", "of text among the rows passed over"),
        *(
            (n, "row", f"passed over for their {reading.layout.header.label(row_filter.column)}")
            for n, row_filter in zip(reading.n_dropped, reading.layout.filters, strict=True)
        ),
        (reading.n_null, "null row", "passed over"),
        (reading.n_invalid, "invalid trade", "passed over, as marked by the exchange"),
        (reading.n_partial_bars, "bar", "kept without an open, high or low"),
        (reading.n_outside_range, "bar", "kept with a close outside the high and low"),
        (reading.n_opens_outside_range, "bar", "kept with an open outside the high and low"),
        (reading.n_unfinished, "unfinished bar", "left for later"),
        (n_repeats, "row", "repeated a bar or a trade id, and counted once"),
        (len(reading.bad_rows), "bad row", "set aside in bi.rejected_rows"),
        (n_other_symbols, "other symbol", "in the file not loaded"),
        (n_interleaved, "new trade", "fell among stored ones; for corrections, use --replace"),
    ]
    notes = [f"{format_count(n, noun)} {what}" for n, noun, what in remarks if n]
    notes += [
        f"{file.describe_line(row.line)}: {row.reason}" for row in reading.bad_rows[:3]
    ] + reading.notes
    order = {"order": "newest first"} if reading.is_newest_first else {}
    layout = reading.layout
    return TableReport(
        file.display_name(member), layout.describe() | order, layout.is_dated, symbols, notes
    )

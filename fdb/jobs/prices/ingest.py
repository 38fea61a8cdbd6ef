"""Loads prices from files and frames, and reports how each was read."""

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any

from pydantic import ValidationError

from fdb.common.errors import InputError, format_count
from fdb.common.validation import describe_validation_problems
from fdb.jobs.prices.load_warnings import describe_skipped_crash
from fdb.jobs.prices.pipelined_writer import PipelinedWriter
from fdb.jobs.prices.storing import Delivery, LoadSummary, store_deliveries
from fdb.jobs.runs import recorded_run
from fdb.sources.files.discovery import find_files
from fdb.sources.files.errors import ReadError
from fdb.sources.files.inputs import (
    PriceFile,
    PriceInput,
    list_tables,
    lone_symbol,
    read_input,
    symbols_to_load,
)
from fdb.sources.files.options import ReadOptions
from fdb.sources.files.reader import TableReading
from fdb.store.prices import days as store
from fdb.store.prices.new_days import NewDay
from fdb.store.server.database import Connection, Database, open_database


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
    `n_unfinished` counts the bars that were left for later.
    """

    name: str
    description: Mapping[str, Any]
    is_dated: bool
    symbols: Sequence[SymbolReport]
    notes: Sequence[str]
    n_unfinished: int = 0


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
        for member in list_tables(file):
            writer = PipelinedWriter(connection, partial(lone_symbol, file, member))
            stored_lengths = partial(store.stored_bar_lengths, connection)
            with (
                closing(writer),
                read_input(file, member, stored_lengths, writer.advance) as reading,
            ):
                new_days = writer.finish(reading)
                if file.stamp() != stamp:
                    raise ReadError("it changed while it was being read. Try again.")
                record = reading.layout.describe() | {"member": member, "stamp": stamp}
                record["invalid_trades"] = reading.n_invalid
                record["unfinished_bars"] = reading.n_unfinished
                symbols = symbols_to_load(file, member, reading)
                deliveries = [
                    _make_delivery(file, reading, name, symbol, digest.result(), record, new_days)
                    for name, symbol in symbols.items()
                ]
                summaries = store_deliveries(connection, run_id, deliveries)
                for first in summaries[:1]:
                    store.write_rejected_rows(connection, first.load_id, reading.bad_rows)
                by_name = dict(zip(symbols, summaries, strict=True))
                reports.append(_table_report(file, member, reading, by_name))
    return reports


def preview_file(file: PriceInput) -> list[TableReport]:
    """Read and check a file or frame as loading would, and store nothing."""

    def stored_lengths(symbol: str) -> Sequence[int]:
        with open_database().transaction() as connection:
            return store.stored_bar_lengths(connection, symbol)

    reports = []
    for member in list_tables(file):
        with read_input(file, member, stored_lengths) as reading:
            summaries = {
                name: LoadSummary(
                    sum(len(reading.day_prices(name, day)) for day in reading.spool.day_sizes(name))
                )
                for name in symbols_to_load(file, member, reading)
            }
            reports.append(_table_report(file, member, reading, summaries))
    return reports


def _make_delivery(
    file: PriceInput,
    reading: TableReading,
    name_in_file: str | None,
    symbol: str,
    sha256: str,
    record: Mapping[str, Any],
    new_days: Sequence[NewDay],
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
        new_days=new_days,
        actions=reading.reported_actions(name_in_file),
    )


def _table_report(
    file: PriceInput,
    member: str | None,
    reading: TableReading,
    summaries: Mapping[str | None, LoadSummary],
) -> TableReport:
    """Summarise a table that was read, given the counts for each name that was loaded from it."""
    symbols = []
    for name_in_file, symbol in symbols_to_load(file, member, reading).items():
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
        file.display_name(member),
        layout.describe() | order,
        layout.is_dated,
        symbols,
        notes,
        reading.n_unfinished,
    )

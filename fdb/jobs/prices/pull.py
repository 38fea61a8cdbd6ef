"""Fetches what is new from an instrument's source. Each file or page is its own transaction."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path

import numpy as np

from fdb.common import times
from fdb.common.errors import InputError
from fdb.jobs.freshness import explain_stale_prices
from fdb.jobs.prices.ingest import load_file
from fdb.jobs.prices.pull_binance import pull_binance
from fdb.jobs.prices.pull_result import PullResult, store_empty_load
from fdb.jobs.prices.storing import Delivery, store_deliveries
from fdb.jobs.runs import record_failure
from fdb.market.calendars.calendar import Calendar
from fdb.market.prices.records import utc_day_numbers
from fdb.settings.schema import InstrumentTable
from fdb.sources.feeds import bitstamp
from fdb.sources.feeds.http import FeedBusyError, FeedClient, connect
from fdb.sources.feeds.settings import Binance, Bitstamp, DropFolder, Feed
from fdb.sources.files import source_errors
from fdb.sources.files.discovery import matching_files
from fdb.sources.files.inputs import PriceFile
from fdb.sources.files.options import ReadOptions
from fdb.store.history.runs import Run
from fdb.store.prices import days as store
from fdb.store.prices.retractions import retracted_digests
from fdb.store.reading.freshness import database_time, last_prices


def pull_instrument(
    run: Run, symbol: str, instrument: InstrumentTable, folder: Path, *, recheck: bool = False
) -> PullResult:
    """Load an instrument's new prices from its source, and check whether its prices are stale.

    Failures are recorded in the result, and not raised. A drop folder's globs start from `folder`.
    With `recheck`, nothing that was loaded before is assumed to be unchanged.
    """
    result = PullResult(symbol)
    source = instrument.source
    with record_failure(result.failures, symbol), run.lock(f"pull {symbol}"):
        with run.database.transaction() as connection:
            loads = store.latest_loads(connection, symbol)
        if isinstance(source, DropFolder):
            _pull_files(run, source, instrument, folder, loads, result, recheck=recheck)
        elif isinstance(source, Bitstamp):
            with _connect_to_feed(run, symbol, source, loads) as http:
                _pull_bitstamp(run, http, source, {} if recheck else loads, result)
        elif isinstance(source, Binance):
            with _connect_to_feed(run, symbol, source, loads) as http:
                pull_binance(run, http, source, loads, result, recheck=recheck)
    with record_failure(result.failures, symbol), run.database.transaction() as connection:
        now = database_time(connection)
        last = last_prices(connection, now, symbol).get(symbol)
        result.staleness = explain_stale_prices(instrument, last, now)
    return result


def disable_rechecks(instrument: InstrumentTable) -> InstrumentTable:
    """Return the instrument set not to recheck the checksums of recent Binance files.

    An instrument with any other source is returned as it is.
    """
    if not isinstance(instrument.source, Binance):
        return instrument
    source = instrument.source.model_copy(update={"recheck_days": 0})
    return instrument.model_copy(update={"source": source})


def _pull_files(
    run: Run,
    source: DropFolder,
    calendar: Calendar,
    folder: Path,
    loads: dict[str, store.Load],
    result: PullResult,
    *,
    recheck: bool,
) -> None:
    """Load a drop folder's new and changed files, and record the outcome in `result`.

    `loads` has the latest load of each file. A changed file replaces its span of time, a retracted
    one is skipped, and a bad one does not stop the others.
    """
    options = ReadOptions(**source.model_dump(exclude={"files"}))
    with run.database.transaction() as connection:
        retracted = retracted_digests(connection, result.symbol)
    for path in matching_files(source.files, folder):
        with record_failure(result.failures, result.symbol):
            file = PriceFile(path, options, result.symbol)
            if earlier := loads.get(file.source):
                is_untouched = not recheck and earlier.reading.get("stamp") == file.stamp()
                is_same = is_untouched or earlier.sha256 == file.sha256()
                if is_same and not _has_closing_bar_left(earlier, path, calendar):
                    continue
                file = PriceFile(path, options.model_copy(update={"replace": True}), result.symbol)
            if retracted and file.sha256() in retracted:
                result.notes.append(f"{path.name} was retracted, and is passed over.")
            else:
                _load_dropped_file(run, file, result)


def _has_closing_bar_left(earlier: store.Load, path: Path, calendar: Calendar) -> bool:
    """Return True if a load left out a bar as unfinished, though the close had cut it short.

    That is so if the file was written while the market was closed, and so may never change again.
    """
    if not earlier.reading.get("unfinished_bars"):
        return False
    written = path.stat().st_mtime_ns // 1000
    day, margin = times.to_utc_date(written), timedelta(days=1)
    sessions = calendar.sessions(day - margin, day + margin)
    return not any(open <= written < close for session in sessions for open, close in session.spans)


@contextmanager
def _connect_to_feed(
    run: Run, symbol: str, feed: Feed, loads: dict[str, store.Load]
) -> Iterator[FeedClient]:
    """Yield an HTTP client for a feed, unless the feed has asked for a wait that is not over.

    Such a wait raises FeedBusyError. It is stored as an empty load, so that it binds later pulls.
    """
    source = f"{feed.url}#retry-after"
    if source in loads and times.now() < (until := loads[source].reading["until"]):
        raise FeedBusyError(feed.url, until)
    try:
        with connect(feed) as http:
            yield http
    except FeedBusyError as busy:
        reading = {"kind": "a request to wait", "until": busy.until}
        with run.database.transaction() as connection:
            store_empty_load(connection, run.id, symbol, source, reading)
        raise


def _pull_bitstamp(
    run: Run, http: FeedClient, feed: Bitstamp, loads: dict[str, store.Load], result: PullResult
) -> None:
    """Fetch Bitstamp's candles from where the last pull stopped, and store each page as a load."""
    address = bitstamp.address(feed)
    bar_seconds = times.parse_duration(feed.bar)
    resume_at = loads[address].reading["resume_at"] if address in loads else None
    for page in bitstamp.fetch_pages(http, feed, resume_at, times.now()):
        numbers = utc_day_numbers(page.bars["ts"], bar_seconds)
        days = {
            times.to_utc_date(number * times.DAY): page.bars[numbers == number]
            for number in np.unique(numbers)
        }
        reading = {"kind": f"{feed.bar} bars", "resume_at": page.resume_at}
        sizes = {day: len(bars) for day, bars in days.items()}
        delivery = Delivery(
            result.symbol, bar_seconds, address, page.sha256, reading, sizes, days.__getitem__
        )
        with run.database.transaction() as connection:
            (summary,) = store_deliveries(connection, run.id, [delivery])
            result.add_load(summary)


def _load_dropped_file(run: Run, file: PriceFile, result: PullResult) -> None:
    """Load one file of a drop folder in its own transaction, and add it to `result`.

    An InputError is reworded to name the source's settings in place of command-line options.
    """
    try:
        with run.database.transaction() as connection:
            reports = load_file(connection, run.id, file)
    except InputError as error:
        raise InputError(source_errors.add_drop_folder_advice(str(error))) from None
    for report in reports:
        for symbol_report in report.symbols:
            result.add_load(symbol_report.summary)

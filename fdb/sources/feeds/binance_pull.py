"""Loads the new files among Binance's daily and monthly dumps."""

import tempfile
from collections.abc import Mapping
from datetime import date
from pathlib import Path

from fdb.common import times
from fdb.common.errors import FdbError, TransientError, format_count
from fdb.jobs.prices.ingest import load_file
from fdb.jobs.prices.pull_result import PullResult, store_empty_load
from fdb.sources.feeds import binance, day_ranges
from fdb.sources.feeds.binance_search import DumpSearch
from fdb.sources.feeds.http import FeedClient, FeedError
from fdb.sources.feeds.settings import Binance
from fdb.sources.files import source_errors
from fdb.sources.files.containers import list_members, translate_read_errors
from fdb.sources.files.errors import ReadError
from fdb.sources.files.inputs import PriceFile
from fdb.sources.files.options import DayRangeOptions, ReadOptions
from fdb.store.history.runs import Failure, Run
from fdb.store.prices import chunks
from fdb.store.prices import days as store

MAX_GAPS_SHOWN = 5


def pull_binance(
    run: Run,
    http: FeedClient,
    feed: Binance,
    loads: Mapping[str, store.Load],
    result: PullResult,
    *,
    recheck: bool,
) -> None:
    """Download and load Binance's new and republished dumps, and record the outcome in `result`.

    `loads` has the instrument's latest load from each source. A dump that the user has loaded from
    disk is skipped. A bad dump is recorded as a failure, while a failure of the feed is raised.
    Days that remain missing are noted.
    """

    def stored_days(first: date, last: date) -> dict[date, chunks.PriceDay]:
        """Return the stored days of the feed's bar length from `first` through `last`."""
        with run.database.transaction() as connection:
            days = store.list_price_days(connection, result.symbol, (first, last))
        return {
            price_day.day: price_day
            for price_day in days
            if price_day.bar_seconds == feed.bar_seconds
        }

    address = binance.address(feed)
    today = times.to_utc_date(times.now())
    digests = {url: load.sha256 for url, load in loads.items()}
    local_digests = {digest for source, digest in digests.items() if "://" not in source}
    search_state = loads[address].reading if address in loads else {}
    search = DumpSearch(http, feed, today, digests, stored_days, search_state, recheck)
    for dump in search.new_dumps():
        try:
            if dump.sha256 not in local_digests:
                _load_dump(run, http, feed, dump, result)
            digests[dump.url] = dump.sha256
        except FeedError:
            raise
        except FdbError as error:  # one bad file does not hold up the days after it
            cause = source_errors.add_download_advice(str(error), result.symbol)
            is_transient = isinstance(error, TransientError)
            result.failures.append(Failure(result.symbol, cause, is_transient=is_transient))
    if reading := search.unpublished_record():
        with run.database.transaction() as connection:
            store_empty_load(connection, run.id, result.symbol, address, reading)
    if missing := search.missing_days():
        gaps = day_ranges.format_ranges(missing)
        if len(gaps) > MAX_GAPS_SHOWN:
            gaps = ["...", *gaps[-MAX_GAPS_SHOWN:]]
        shown = ", ".join(gaps)
        result.notes.append(
            f"Binance gave no prices for {format_count(len(missing), 'day')}: {shown}."
        )


def _load_dump(
    run: Run, http: FeedClient, feed: Binance, dump: binance.Dump, result: PullResult
) -> None:
    """Download one dump, load the days that are needed from it, and add it to `result`."""
    whole_file = ReadOptions(bar=feed.bar if feed.bar_seconds else None, replace=dump.replaces)
    # Each range is a separate load, since a replacement supersedes every price in its span.
    ranges: list[ReadOptions] = [
        DayRangeOptions(**whole_file.model_dump(), days=days) for days in dump.only
    ]
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "dump.zip")
        _download_one_table(http, dump, path)
        files = [
            PriceFile(path, options, result.symbol, url=dump.url)
            for options in ranges or [whole_file]
        ]
        with run.database.transaction() as connection:
            reports = [report for file in files for report in load_file(connection, run.id, file)]
            summaries = [
                symbol_report.summary for report in reports for symbol_report in report.symbols
            ]
            if not summaries:  # without a record, it would be fetched at every pull
                reading = {"kind": "no prices that were needed"}
                store_empty_load(connection, run.id, result.symbol, dump.url, reading, dump.sha256)
    for summary in summaries:
        result.add_load(summary)
    name = dump.url.rpartition("/")[2]
    result.notes += [f"{name}: {note}." for report in reports[:1] for note in report.notes]


def _download_one_table(http: FeedClient, dump: binance.Dump, path: Path) -> None:
    """Download a zipped dump to `path`, and check that it holds only one distinct file.

    If it holds different files it is downloaded once more, and then FdbError is raised.
    """
    for _ in range(2):
        binance.download(http, dump, path)
        try:
            with translate_read_errors():
                members = list_members(path)
        except ReadError as problem:
            raise FdbError(problem.with_location(dump.url)) from None
        if binance.are_members_identical(path, members):
            return
    raise FdbError(f"{dump.url} holds different files: {' and '.join(map(str, members))}.")

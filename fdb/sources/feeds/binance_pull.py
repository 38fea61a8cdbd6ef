"""Loads the new files among Binance's daily and monthly dumps."""

import tempfile
from functools import partial
from pathlib import Path

from fdb.common import times
from fdb.common.errors import FdbError, InputError, format_count
from fdb.sources.destination import Destination
from fdb.sources.feeds import binance, day_ranges
from fdb.sources.feeds.binance_search import DumpSearch
from fdb.sources.feeds.http import FeedClient, connect
from fdb.sources.feeds.settings import Binance
from fdb.sources.files.containers import list_members, translate_read_errors
from fdb.sources.files.errors import ReadError
from fdb.sources.files.inputs import PriceFile
from fdb.sources.files.options import DayRangeOptions, ReadOptions
from fdb.sources.files.source_errors import add_download_advice

MAX_GAPS_SHOWN = 5


def pull_dumps(feed: Binance, destination: Destination) -> None:
    """Download and load one instrument's new and republished dumps, and note the missing days.

    A dump that the user has loaded from disk is skipped, and a bad one does not stop the others.
    """
    (symbol,) = destination.calendars
    changes = {
        "pair": feed.pair_of(feed.ticker or symbol),
        "recheck_days": 0 if destination.is_quick else feed.recheck_days,
    }
    feed = feed.model_copy(update=changes)
    address, loads = binance.address(feed), destination.all_loads(symbol)
    today = times.to_utc_date(times.now())
    digests = {url: load.sha256 for url, load in loads.items()}
    local_digests = {digest for source, digest in digests.items() if "://" not in source}
    state = loads[address].reading if address in loads else {}
    stored_days = partial(destination.stored_days, symbol, feed.bar_seconds)
    with connect(feed, destination.rate_limit) as http:
        search = DumpSearch(http, feed, today, digests, stored_days, state, destination.is_recheck)
        for dump in search.new_dumps():
            with destination.isolate([symbol]):
                if dump.sha256 not in local_digests:
                    _load_dump(http, feed, dump, symbol, destination)
                digests[dump.url] = dump.sha256
    if new_state := search.unpublished_record():
        destination.record(symbol, address, new_state)
    if missing := search.missing_days():
        gaps = day_ranges.format_ranges(missing)
        if len(gaps) > MAX_GAPS_SHOWN:
            gaps = ["...", *gaps[-MAX_GAPS_SHOWN:]]
        count = format_count(len(missing), "day")
        destination.note(symbol, f"Binance gave no prices for {count}: {', '.join(gaps)}.")


def _load_dump(
    http: FeedClient, feed: Binance, dump: binance.Dump, symbol: str, destination: Destination
) -> None:
    """Download one dump, and load the days that are needed from it."""
    whole_file = ReadOptions(
        bar=feed.bar if feed.bar_seconds else None,
        skip_bad_rows=feed.skip_bad_rows,
        replace=dump.replaces,
    )
    # Each range is a separate load, since a replacement supersedes every price in its span.
    ranges: list[ReadOptions] = [
        DayRangeOptions(**whole_file.model_dump(), days=days) for days in dump.only
    ]
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "dump.zip")
        _download_one_table(http, dump, path)
        files = [
            PriceFile(path, options, symbol, url=dump.url) for options in ranges or [whole_file]
        ]
        try:
            loaded = destination.load_files(files)
        except InputError as error:
            raise InputError(add_download_advice(str(error), symbol)) from None
    if not loaded.symbols:  # Without a record, it would be fetched at every pull.
        destination.record(symbol, dump.url, {"kind": "no prices that were needed"}, dump.sha256)
    for note in loaded.notes:
        destination.note(symbol, f"{dump.url.rpartition('/')[2]}: {note}.")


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

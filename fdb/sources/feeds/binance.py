"""Locates and downloads Binance's daily and monthly dumps."""

import re
import zipfile
from calendar import monthrange
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from fdb.common.errors import FdbError, TransientError
from fdb.sources.feeds.day_ranges import DayRange
from fdb.sources.feeds.http import FeedClient
from fdb.sources.feeds.settings import Binance
from fdb.sources.retries import FeedDownError, FeedError


@dataclass(frozen=True)
class DumpFile:
    """The URL that the prices from day `first` to day `last` have, if they are published."""

    url: str
    span: str  # This is "daily" or "monthly".
    first: date
    last: date


@dataclass(frozen=True)
class Dump:
    """A published file to load, with its checksum: all of it, or `only` some ranges of days.

    With `replaces`, it supersedes the stored prices in its span.
    """

    url: str
    sha256: str
    replaces: bool = False
    only: Sequence[DayRange] = ()


def address(feed: Binance) -> str:
    """Return the URL pattern that names the feed as a whole in the record of loads."""
    return _url(feed, "*", "*")


def daily_file(feed: Binance, day: date) -> DumpFile:
    """Return the file that would hold one day's prices."""
    return DumpFile(_url(feed, "daily", str(day)), "daily", day, day)


def monthly_files(feed: Binance, today: date) -> Iterator[DumpFile]:
    """Yield the file of each month from the feed's start to the month of `today`, inclusive."""
    for month_index in range(
        feed.start.year * 12 + feed.start.month - 1, today.year * 12 + today.month
    ):
        first = date(month_index // 12, month_index % 12 + 1, 1)
        last = first.replace(day=monthrange(first.year, first.month)[1])
        yield DumpFile(_url(feed, "monthly", f"{first:%Y-%m}"), "monthly", first, last)


def download(http: FeedClient, dump: Dump, path: Path) -> None:
    """Download a dump to `path` and verify it against its published checksum, trying twice."""
    for is_retry in (False, True):
        if is_retry:  # The file may have been replaced between the two requests.
            dump = Dump(dump.url, checksum(http, dump.url) or dump.sha256)
        with path.open("w+b") as file:
            digest = http.download(dump.url, file)
        if digest == dump.sha256:
            return
    if digest is None:
        raise TransientError(f"{dump.url} has a checksum but is not there.")
    raise FdbError(f"{dump.url} has SHA-256 {digest}, and its checksum says {dump.sha256}.")


def checksum(http: FeedClient, url: str) -> str | None:
    """Fetch the published SHA-256 of the file at `url`, or return None if there is no such file."""
    reply = http.get(f"{url}.CHECKSUM")
    if reply.status == 404:
        return None
    digest = re.match(rb"[0-9a-fA-F]{64}\b", reply.body)
    if reply.status != 200:
        raise FeedError(f"{url}.CHECKSUM answered {reply.status}. Check the source's url.")
    if not digest:
        raise FeedDownError(f"{url}.CHECKSUM holds no checksum.")
    return digest[0].decode().lower()


def _url(feed: Binance, span: str, period: str) -> str:
    """Return the URL of a dump. `span` is daily or monthly, and `period` is its day or month."""
    pair = str(feed.pair).upper()
    folder = f"{pair}/{feed.bar}" if feed.data == "klines" else pair
    label = feed.bar if feed.data == "klines" else feed.data
    return f"{feed.url}/data/{feed.market}/{span}/{feed.data}/{folder}/{pair}-{label}-{period}.zip"


def are_members_identical(path: Path, members: Sequence[str | None]) -> bool:
    """Return True if the members of a zip archive are all identical, or there is just one.

    Some dumps hold their one file twice.
    """
    if len(members) == 1:
        return True
    with zipfile.ZipFile(path) as archive:
        entries = [archive.getinfo(str(member)) for member in members]
    return len({(entry.CRC, entry.file_size) for entry in entries}) == 1

"""Binance's daily and monthly dumps."""

import re
import zipfile
from calendar import monthrange
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path

from fdb.errors import FdbError
from fdb.market.feeds.http import FeedDownError, FeedError, Http
from fdb.market.feeds.sources import Binance


@dataclass(frozen=True)
class Dump:
    url: str
    sha256: str


def new_dumps(
    http: Http, feed: Binance, loaded: Mapping[str, str], today: date, *, recheck_all: bool
) -> Iterator[Dump]:
    """Published files that are not loaded, or have changed since. `loaded` has their digests.

    A past month comes as one file, unless it was begun day by day.
    """
    recheck_from = date.min if recheck_all else today - timedelta(days=feed.recheck_days)
    months = list(_months(feed.start, today))
    begun = [month for month in months if any(url in loaded for url, _ in _files(feed, month))]
    is_anything_published = bool(begun)
    for month in months:
        whole, *days = _files(feed, month)
        days = [(url, day) for url, day in days if feed.start <= day < today]
        is_daily = any(url in loaded for url, _ in days) or whole[1] >= today
        # A month before the pair was listed is not worth asking for again, day by day.
        is_unlisted = bool(begun) and month < begun[0] and not recheck_all
        for files in [days] if is_daily else [[whole]] if is_unlisted else [[whole], days]:
            is_found = False
            for url, last_day in files:
                is_settled = url in loaded and last_day < recheck_from
                digest = loaded[url] if is_settled else _checksum(http, url)
                is_found |= digest is not None
                if digest is not None and digest != loaded.get(url):
                    yield Dump(url, digest)
            if is_found:
                is_anything_published = True
                break
    if not is_anything_published and feed.start < today - timedelta(days=1):
        example = _files(feed, months[0])[0][0]
        raise FdbError(f"Binance has no files like {example}. Check pair, market and start.")


def download(http: Http, dump: Dump, path: Path) -> None:
    """Fetch a file whose content matches its published checksum, trying twice."""
    for is_retry in (False, True):
        if is_retry:  # the file may have been replaced between the two requests
            dump = Dump(dump.url, _checksum(http, dump.url) or dump.sha256)
        with path.open("w+b") as file:
            digest = http.download(dump.url, file)
        if digest == dump.sha256:
            return
    if digest is None:
        raise FdbError(f"{dump.url} has a checksum but is not there.")
    raise FdbError(f"{dump.url} has SHA-256 {digest}, and its checksum says {dump.sha256}.")


def _checksum(http: Http, url: str) -> str | None:
    reply = http.get(f"{url}.CHECKSUM")
    if reply.status == 404:
        return None
    digest = re.match(rb"[0-9a-fA-F]{64}\b", reply.body)
    if reply.status != 200:
        raise FeedError(f"{url}.CHECKSUM answered {reply.status}. Check the source's url.")
    if not digest:
        raise FeedDownError(f"{url}.CHECKSUM holds no checksum.")
    return digest[0].decode().lower()


def _months(start: date, today: date) -> Iterator[date]:
    for count in range(start.year * 12 + start.month - 1, today.year * 12 + today.month):
        yield date(count // 12, count % 12 + 1, 1)


def _files(feed: Binance, month: date) -> list[tuple[str, date]]:
    """The address and last day of a month's file, and then of each of its days' files."""
    pair = feed.pair.upper()
    folder, label = (f"{pair}/{feed.bar}", feed.bar) if feed.data == "klines" else (pair, feed.data)

    def url(span: str, stamp: str) -> str:
        return (
            f"{feed.url}/data/{feed.market}/{span}/{feed.data}/{folder}/{pair}-{label}-{stamp}.zip"
        )

    days = [month + timedelta(days=n) for n in range(monthrange(month.year, month.month)[1])]
    return [(url("monthly", f"{month:%Y-%m}"), days[-1])] + [
        (url("daily", str(d)), d) for d in days
    ]


def are_copies(path: Path, members: Sequence[str | None]) -> bool:
    """Whether an archive's files are all the same. Some dumps hold their one file twice."""
    if len(members) == 1:
        return True
    with zipfile.ZipFile(path) as archive:
        entries = [archive.getinfo(str(member)) for member in members]
    return len({(entry.CRC, entry.file_size) for entry in entries}) == 1

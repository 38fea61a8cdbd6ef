"""Finds which of Binance's files a pull needs, with few requests.

A past month comes as one file, and its days' files fill what that lacks. A month that was begun day
by day goes on so, and its monthly file fills the days that have none.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import Any

from fdb.common.errors import FdbError
from fdb.common.times import DAY, DAY_SECONDS, day_start
from fdb.sources.destination import StoredDay
from fdb.sources.feeds import binance, day_ranges
from fdb.sources.feeds.binance import Dump, DumpFile
from fdb.sources.feeds.day_ranges import ONE_DAY, days_between, to_ranges
from fdb.sources.feeds.http import FeedClient
from fdb.sources.feeds.settings import Binance

# A file that is still not there so long after its last day is no longer expected. Binance adds a
# daily file within hours of midnight UTC, and a monthly one on the next month's first Monday.
OVERDUE = {"daily": timedelta(days=3), "monthly": timedelta(days=10)}
# A record of fewer absent files would cost more than asking for them again.
MIN_FILES_TO_REMEMBER = 8
# A day's trades may be cut short if none is in its last 1%. These three limits are judgements.
MAX_FINAL_GAP = DAY // 100


@dataclass
class DumpSearch:
    """One pull's search for the dumps that are new or have changed.

    `loaded` has the digest of each URL that is loaded, and the caller adds to it as it loads each
    dump. `stored_days(first, last)` returns the days in the database. `remembered` is an earlier
    search's record of unpublished files. With `recheck_all`, every file is asked for again.
    """

    http: FeedClient
    feed: Binance
    today: date
    loaded: dict[str, str]
    stored_days: Callable[[date, date], Mapping[date, StoredDay]]
    remembered: Mapping[str, Any]
    recheck_all: bool = False
    _checksums: dict[DumpFile, str | None] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        self._absent = {
            span: day_ranges.parse_ranges(self.remembered.get(span, ())) for span in OVERDUE
        }
        self._recheck_from = self.today - timedelta(days=self.feed.recheck_days)
        self._stored_span = (date.max, date.min)

    def new_dumps(self) -> Iterator[Dump]:
        """Yield the published files that are needed and not loaded, or that have changed since."""
        months = list(binance.monthly_files(self.feed, self.today))
        for month in months:
            yield from self._dumps_for_month(month)
        # Only now is it known which gaps lie between prices. Those may yet be filled.
        if stored := self.stored_days(self.feed.start, self.today):
            self._stored_span = (min(stored), max(stored))
        for month in filter(self._may_be_published_late, months):
            yield from self._dumps_for_month(month)
        is_expected = self.feed.start < self.today - ONE_DAY
        is_loaded = any(
            file.url in self.loaded
            for month in months
            for file in (month, *self._daily_files(month))
        )
        if is_expected and not is_loaded and not any(self._checksums.values()):
            raise FdbError(
                f"Binance has no files like {months[0].url}. Check pair, market and start."
            )

    def unpublished_record(self) -> dict[str, Any] | None:
        """Return a record of the days whose files are overdue, to store for the next search.

        Return None if it would differ too little from the stored record to be worth writing.
        """
        absent = {span: set(days) for span, days in self._absent.items()}
        n_new = 0
        for file, digest in self._checksums.items():
            days = set(days_between(file.first, file.last))
            if digest:
                absent[file.span] -= days
            elif file.last + OVERDUE[file.span] < self.today and file.url not in self.loaded:
                n_new += file.first not in absent[file.span]
                absent[file.span] |= days
        has_returned = any(self._absent[span] - absent[span] for span in absent)
        if n_new < MIN_FILES_TO_REMEMBER and not has_returned:
            return None
        ranges = {span: day_ranges.format_ranges(days) for span, days in absent.items()}
        return {"kind": "files not published", **ranges}

    def missing_days(self) -> list[date]:
        """List the days without prices since the first that has some.

        Yesterday is left out, since its prices may be on their way.
        """
        stored = self.stored_days(self.feed.start, self.today)
        if not stored or self.feed.bar_seconds > DAY_SECONDS:
            return []
        return [
            day for day in days_between(min(stored), self.today - 2 * ONE_DAY) if day not in stored
        ]

    def _dumps_for_month(self, month: DumpFile) -> Iterator[Dump]:
        """Yield the daily and monthly dumps that one month needs, in the order to load them."""
        days = self._daily_files(month)
        is_over = month.last < self.today
        is_begun_daily = month.url not in self.loaded and any(
            day.url in self.loaded for day in days
        )
        if is_over and not is_begun_daily:
            yield from self._monthly_dump(month, days)
        incomplete = self._incomplete_days(month) if month.url in self.loaded else None
        for day in days:
            is_needed = incomplete is None or day.first in incomplete or day.url in self.loaded
            if is_needed and (digest := self._new_digest(day)):
                # Two files may disagree about a trade, and then the day's own is believed.
                is_overlapping = incomplete is not None and not self.feed.bar_seconds
                yield Dump(day.url, digest, replaces=is_overlapping or day.url in self.loaded)
        if is_over and is_begun_daily:
            yield from self._monthly_dump(month, days)

    def _monthly_dump(self, month: DumpFile, days: list[DumpFile]) -> Iterator[Dump]:
        """Yield the month's dump if it is new, limited to the days that no daily file has given."""
        lacking = [day.first for day in days if day.url not in self.loaded]
        if lacking and (digest := self._new_digest(month)):
            only = to_ranges(lacking) if len(lacking) < len(days) else ()
            yield Dump(month.url, digest, replaces=month.url in self.loaded, only=only)

    def _daily_files(self, month: DumpFile) -> list[DumpFile]:
        """List the daily files of a month, from the feed's start up to yesterday."""
        days = days_between(
            max(month.first, self.feed.start), min(month.last, self.today - ONE_DAY)
        )
        return [binance.daily_file(self.feed, day) for day in days]

    def _incomplete_days(self, month: DumpFile) -> set[date]:
        """Return the days that a loaded monthly file left out, or may have cut short."""
        bar_seconds = self.feed.bar_seconds
        if bar_seconds > DAY_SECONDS:
            return set()
        stored = self.stored_days(month.first, month.last)
        absent = set(days_between(month.first, month.last)) - stored.keys()

        def is_cut(day: date, stored_day: StoredDay) -> bool:
            """Return True if a stored day lacks bars, or its trades end early or border a gap."""
            if stored_day.last_ts is None:  # A later version emptied it on purpose.
                return False
            if bar_seconds:
                return stored_day.n_prices < DAY_SECONDS // bar_seconds
            is_beside_gap = day - ONE_DAY in absent or day + ONE_DAY in absent
            return is_beside_gap or stored_day.last_ts < day_start(day) + DAY - MAX_FINAL_GAP

        return absent | {day for day, stored_day in stored.items() if is_cut(day, stored_day)}

    def _new_digest(self, file: DumpFile) -> str | None:
        """Fetch a file's checksum, and return it if the file is new or has changed.

        Return None otherwise, and also if the file was checked already or is not worth a request.
        """
        if file in self._checksums or not self._needs_check(file):
            return None
        self._checksums[file] = digest = binance.checksum(self.http, file.url)
        return None if digest == self.loaded.get(file.url) else digest

    def _needs_check(self, file: DumpFile) -> bool:
        """Return True if a file may have appeared or changed since it was last checked."""
        if self.recheck_all:
            return True
        if file.url in self.loaded:
            return file.last >= self._recheck_from
        return file.first not in self._absent[file.span] or self._may_be_published_late(file)

    def _may_be_published_late(self, file: DumpFile) -> bool:
        """Return True if a file's days are recent enough to recheck, and lie among stored ones."""
        first, last = self._stored_span
        return max(first, self._recheck_from) <= file.last and file.first <= last

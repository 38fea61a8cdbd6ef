"""Pulls a source by spans of time: where to resume, what to ask for, and what to keep.

Each instrument's last load has `resume_at`, the time of its last price in seconds since 1970. A
pull starts some days before that, so that it sees late and corrected rows.
"""

import json
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

from fdb.common import times
from fdb.common.errors import FdbError, InputError
from fdb.common.times import DAY, SECOND
from fdb.sources.base import Source
from fdb.sources.client import MAX_PAGE_ROWS, PAGE_ROWS, Client, PageTooLargeError, PriceRequest
from fdb.sources.destination import Destination
from fdb.sources.files.source_errors import add_source_advice
from fdb.sources.pages import Cursor, FrameReading, Page, PagePart, read_frame
from fdb.sources.retries import FeedError

HOUR = 3600 * SECOND
# The numbers below are judgements. At least so many bars before the last price are read again.
OVERLAP_BARS = 5
# Until the length of the bars is known, a span starts at the first size, which covers a night's
# pull, and grows by up to the factor with each page.
FIRST_SPAN, MAX_UNKNOWN_SPAN, MAX_GROWTH = 14 * DAY, 366 * DAY, 8
# Ticks are told from bars on at least this many rows, if there are so many.
MIN_ROWS_TO_INFER = 100
# Instruments that resume within this time of the latest share their requests.
COHORT_SPAN = 7 * DAY
# A source that has had no price for so long since its start does not know the instrument.
MAX_FIRST_WAIT = 5 * DAY
# A punctual source is not asked again for a longer gap after the last price.
MAX_GAP_REREAD = 30 * DAY
# When so many instruments of a shared request have failed alone, and none has not, all would.
MAX_LONE_FAILURES = 8


@dataclass(frozen=True)
class Cohort:
    """Instruments that are asked for together, with the state that their earlier pulls share.

    `bar_seconds` is 0 for ticks, and None until prices have shown which they are.
    """

    cursors: Sequence[Cursor]
    bar_seconds: int | None
    pinned: Mapping[str, Any]


def pull_by_time(source: Source, client: Client, destination: Destination) -> None:
    """Pull the destination's instruments: first their actions, and then their prices.

    An instrument whose actions cannot be read gets no prices, since a split would pass for a crash.
    """

    def pull(cohort: Cohort) -> None:
        _pull_reference_data(client, cohort, destination)
        if source.delay_minutes is not None:
            client.delay = round(source.delay_minutes * 60 * SECOND)
        _store_while_fetching(Pager(source, client, cohort, destination).pages(), destination)
        _finish(source, client, cohort, destination)

    for cohort in _plan_cohorts(source, client, destination):
        _isolate_failures(pull, cohort, destination)


def _plan_cohorts(source: Source, client: Client, destination: Destination) -> Iterator[Cohort]:
    """Find where each instrument resumes, and group those that one request can serve."""
    tickers = {symbol: source.ticker or symbol for symbol in destination.calendars}
    addresses = {symbol: client.address(ticker) for symbol, ticker in tickers.items()}
    loads = destination.last_loads(addresses)
    start = times.day_start(source.start)
    given_seconds = times.parse_duration(client.options.bar) if client.options.bar else None
    by_state = defaultdict(list)
    for symbol, calendar in destination.calendars.items():
        state = loads[symbol].reading if symbol in loads else {}
        bar_seconds = given_seconds or state.get("bar_seconds")
        cursor = Cursor(symbol, tickers[symbol], calendar, addresses[symbol], start)
        if "resume_at" in state:
            cursor.resume_at = state["resume_at"] * SECOND
            if not destination.is_recheck:
                overlap = max(source.recheck_days * DAY, OVERLAP_BARS * (bar_seconds or 0) * SECOND)
                unit = DAY if overlap >= DAY else HOUR
                cursor.keep_from = max(start, (cursor.resume_at - overlap) // unit * unit)
        pinned = json.dumps(state.get("pinned") or client.pin(), sort_keys=True)
        by_state[bar_seconds, pinned].append(cursor)

    for (bar_seconds, pinned), cursors in by_state.items():
        latest = max(cursor.keep_from for cursor in cursors)
        # New and delisted instruments must not make all the others read their history again.
        by_age = defaultdict(list)
        for cursor in cursors:
            by_age[((latest - cursor.keep_from) // COHORT_SPAN).bit_length()].append(cursor)
        for _, similar in sorted(by_age.items()):
            for first in range(0, len(similar), client.max_tickers):
                yield Cohort(
                    similar[first : first + client.max_tickers], bar_seconds, json.loads(pinned)
                )


def _isolate_failures(
    pull: Callable[[Cohort], None], cohort: Cohort, destination: Destination
) -> None:
    """Pull a cohort. If that fails, halve it until the instruments at fault stand alone."""
    pending = [[*cohort.cursors]]
    n_failed, has_succeeded = 0, False
    while pending:
        cursors = pending.pop()
        try:
            pull(replace(cohort, cursors=[replace(cursor) for cursor in cursors]))
            has_succeeded = True
            continue
        except FeedError:
            raise
        except Exception as error:
            if len(cursors) > 1:
                middle = len(cursors) // 2
                pending += [cursors[middle:], cursors[:middle]]
                continue
            destination.fail([cursors[0].symbol], error)
            n_failed += 1
        if has_succeeded or not pending:
            continue
        # The fault may be in the settings, and then halving would take two requests for each
        # instrument. A sample from all over the cohort shows that sooner.
        if n_failed == MAX_LONE_FAILURES:
            cause = FdbError(f"it was not pulled, since all {n_failed} that were tried failed.")
            destination.fail([cursor.symbol for rest in pending for cursor in rest], cause)
            return
        if len(largest := max(pending, key=len)) > 1:
            pending.append([largest.pop(len(largest) * n_failed // MAX_LONE_FAILURES)])


def _pull_reference_data(client: Client, cohort: Cohort, destination: Destination) -> None:
    """Store the cohort's actions and currencies, and pass on the notes that may be news."""
    by_ticker = client.reference_data([cursor.ticker for cursor in cohort.cursors])
    known = [cursor for cursor in cohort.cursors if cursor.ticker in by_ticker]
    destination.store_reference_data({cursor.symbol: by_ticker[cursor.ticker] for cursor in known})
    for cursor in known:
        for day, note in by_ticker[cursor.ticker].notes:
            if times.day_start(day) >= cursor.keep_from:
                destination.note(cursor.symbol, note)


class Pager:
    """Asks a client for consecutive spans of time, from a cohort's earliest start until now."""

    def __init__(
        self, source: Source, client: Client, cohort: Cohort, destination: Destination
    ) -> None:
        self._source, self._client, self._destination = source, client, destination
        self._cursors, self._pinned = cohort.cursors, cohort.pinned
        self._bar_seconds = cohort.bar_seconds
        limits = (client.max_span, source.page_days and source.page_days * DAY)
        self._max_span = min(filter(None, limits), default=times.NEVER)

    def pages(self) -> Iterator[Page]:
        """Yield a page for each span that has prices, oldest first, and go on past empty ones."""
        client = self._client
        start = self._first_start() - client.margin
        stop = times.now() - client.delay + client.margin
        span = self._largest_span()
        if not self._bar_seconds:
            span = min(span, FIRST_SPAN)
        while start < stop:
            end = min(start + span, stop)
            try:
                reading = self._fetch(start, end, can_shrink=span > HOUR)
            except PageTooLargeError:
                self._max_span = span = _round_span((end - start) // 4)
                continue
            if client.may_truncate and self._lacks_earlier_prices(reading, start):
                covered = min(reading.last_ts - reading.first_ts, span)
                self._max_span = span = _round_span(covered // 2)
                continue
            n_prices = reading.n_prices
            growth = min(max(PAGE_ROWS / max(n_prices, 1), 1), MAX_GROWTH)
            longer = min(_round_span(int(span * growth)), self._largest_span())
            is_too_short = self._bar_seconds is None and 0 < n_prices < MIN_ROWS_TO_INFER
            if is_too_short and end < stop and longer > span:
                span = longer
                continue
            reached = self._cursors[0].last_ts
            if n_prices:
                self._bar_seconds = reading.bar_seconds
                yield self._make_page(reading)
            span = self._largest_span() if self._bar_seconds else longer
            start = self._rest_of_span(reading, reached, start, end) if client.may_truncate else end

    def _rest_of_span(
        self, reading: FrameReading, reached: int | None, start: int, end: int
    ) -> int:
        """Return where to go on after a reply that may have only the first rows of its span.

        `reached` is the time of the last price before that reply.
        """
        last_ts, bar = self._cursors[0].last_ts, (self._bar_seconds or 0) * SECOND
        if last_ts and last_ts != reached:
            return max(start, last_ts - bar)
        # A reply may be filled by an outage's rows, each of which has taken up a bar at least.
        return min(start + reading.n_null * bar, end) if reading.n_null and bar else end

    def _lacks_earlier_prices(self, reading: FrameReading, start: int) -> bool:
        """Return True if a reply runs from the newest price back, and stops short of `start`."""
        first_open = reading.first_ts - reading.bar_seconds * SECOND
        if not reading.is_newest_first or first_open <= start:
            return False
        earlier = self._fetch(start, first_open, can_shrink=False)
        if earlier.first_ts >= reading.first_ts:
            return False
        if self._max_span <= HOUR:
            raise FdbError(f"{self._client.name} gives only the newest rows even of an hour.")
        return True

    def _first_start(self) -> int:
        """Return the instant to ask from, and note any prices that the source no longer has."""
        earliest = self._client.earliest or -times.NEVER
        for cursor in self._cursors:
            needed_from = cursor.resume_at or cursor.keep_from
            if needed_from < earliest:
                first, last = map(times.to_utc_date, (needed_from, earliest))
                self._destination.note(
                    cursor.symbol,
                    f"{self._client.name} keeps such bars only since {last}, so it has none from "
                    f"{first} until then.",
                )
        return max(min(cursor.keep_from for cursor in self._cursors), earliest)

    def _largest_span(self) -> int:
        """Return the longest span to ask for: one whose bars would fill a page, at the most."""
        if not self._bar_seconds:
            return min(MAX_UNKNOWN_SPAN, self._max_span)
        page_span = PAGE_ROWS * self._bar_seconds * SECOND // len(self._cursors)
        # Most markets are closed for most of the day, so a night's overlap is seldom too much.
        return min(
            _round_span(3 * page_span if page_span < FIRST_SPAN else page_span), self._max_span
        )

    def _fetch(self, start: int, end: int, *, can_shrink: bool) -> FrameReading:
        """Ask the client for one span, and read its reply."""
        client = self._client
        tickers = [cursor.ticker for cursor in self._cursors]
        first, last = times.to_datetime(start), times.to_datetime(end)
        max_rows = MAX_PAGE_ROWS if can_shrink else None
        frame = client.prices(PriceRequest(tickers, first, last, self._pinned, max_rows))
        name = f"the reply of {client.name} for {first.date()} to {last.date()}"
        try:
            reading = read_frame(frame, name, client, self._cursors, self._bar_seconds)
        except InputError as error:
            cause = str(error).removesuffix(" Nothing was loaded.")  # Earlier pages may have been.
            raise InputError(add_source_advice(cause, self._source)) from None
        # Such rows would be passed over as seen already, and so be lost.
        if client.margin and reading.first_ts < start - 2 * client.margin:
            raise FdbError(
                f"{name} has a price from {times.format_instant(reading.first_ts)}. Compare :start "
                "and :end with the time that the query returns."
            )
        return reading

    def _make_page(self, reading: FrameReading) -> Page:
        """Return a reading as a page, and move each cursor to its last price."""
        client, parts = self._client, {}
        state = {**reading.description, "bar_seconds": reading.bar_seconds, "pinned": self._pinned}
        state = {key: value for key, value in state.items() if value != {}}
        for cursor in self._cursors:
            if not (days := reading.days.get(cursor.symbol)):
                continue
            first, last = int(days[min(days)]["ts"][0]), int(days[max(days)]["ts"][-1])
            if cursor.last_ts is not None:  # A row may have been deleted between two pages.
                first = min(first, cursor.last_ts + 1)
            is_resumed = cursor.resume_at is not None and not self._destination.is_recheck
            resume_at = last // SECOND
            parts[cursor.symbol] = PagePart(
                cursor.address,
                days,
                state | {"resume_at": resume_at},
                replaces=(first, last) if client.options.replace else None,
                is_overlap=is_resumed and cursor.last_ts is None,
                has_advanced=resume_at * SECOND > (cursor.resume_at or -times.NEVER),
            )
            cursor.last_ts = last
        tolerances = (client.price_tolerance, client.size_tolerance)
        return Page(reading.bar_seconds, parts, reading.bad_rows, *tolerances)


def _round_span(span: int) -> int:
    """Round a span down to whole days, or to whole hours if it is shorter, but not to nothing."""
    return span // DAY * DAY or span // HOUR * HOUR or HOUR


def _store_while_fetching(pages: Iterator[Page], destination: Destination) -> None:
    """Store each page while the next is being fetched. No page is stored after one has failed."""
    with ThreadPoolExecutor(1) as background:
        storing: Future[None] | None = None
        try:
            for page in pages:
                if storing:
                    storing.result()
                storing = background.submit(destination.load_page, page)
        finally:
            if storing:
                storing.result()


def _finish(source: Source, client: Client, cohort: Cohort, destination: Destination) -> None:
    """Fail the instruments that have never had a price, and skip the gap after a delisting."""
    now = times.now()
    for cursor in cohort.cursors:
        last = cursor.last_ts or cursor.resume_at
        if last is None and times.day_start(source.start) < now - MAX_FIRST_WAIT:
            cause = (
                f"{client.name} has no prices of {cursor.ticker!r} since {source.start}. If it has "
                f"another name for the instrument, give that as ticker.{client.advice_if_empty}"
            )
            destination.fail([cursor.symbol], FdbError(cause))
        elif last and client.is_punctual and last < now - MAX_GAP_REREAD:
            state = {"kind": "no prices", "resume_at": (now - COHORT_SPAN) // SECOND}
            destination.record(cursor.symbol, cursor.address, state)

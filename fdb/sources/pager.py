"""Chooses the spans of time to ask a client for, and turns its replies into pages."""

from collections.abc import Iterator, Mapping, Sequence, Sized
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

from fdb.common import times
from fdb.common.errors import FdbError, InputError
from fdb.common.times import DAY, SECOND
from fdb.sources.base import Source
from fdb.sources.client import MAX_PAGE_ROWS, PAGE_ROWS, Client, PageTooLargeError, PriceRequest
from fdb.sources.destination import Destination
from fdb.sources.files.source_errors import add_source_advice
from fdb.sources.pages import Cursor, FrameReading, Page, PagePart, read_frame

HOUR = 3600 * SECOND
# The numbers below are judgements.
# One request should serve a pull of up to this span, which covers a night's overlap.
NIGHT_SPAN = 14 * DAY
# A longer pull of ticks, or of unknown bars, starts with a short span that grows with each page.
FIRST_SPAN, MAX_UNKNOWN_SPAN, MAX_GROWTH = 3 * DAY, 366 * DAY, 8
# Ticks are told from bars on at least this many rows, if there are so many.
MIN_ROWS_TO_INFER = 100


@dataclass(frozen=True)
class Cohort:
    """Instruments that are asked for together, with the state that their earlier pulls share.

    `bar_seconds` is 0 for ticks, and None until prices have shown which they are.
    """

    cursors: Sequence[Cursor]
    bar_seconds: int | None
    pinned: Mapping[str, Any]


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
        # This is shorter once a span has had too many rows.
        self._uncrowded_span = times.NEVER
        self._prefetched: tuple[PriceRequest, Future[Any]] | None = None

    def pages(self) -> Iterator[Page]:
        """Yield a page for each span that has prices, oldest first, and go on past empty ones."""
        with ThreadPoolExecutor(1) as self._background:
            yield from self._pages()

    def _pages(self) -> Iterator[Page]:
        """Yield the pages, and adapt the span to how many rows the last one had."""
        client = self._client
        start = self._first_start() - client.margin
        stop = times.now() - client.delay + client.margin
        span = self._largest_span()
        if not self._bar_seconds:
            span = min(span, FIRST_SPAN if stop - start > NIGHT_SPAN else NIGHT_SPAN)
        while start < stop:
            end = min(start + span, stop)
            try:
                reading = self._fetch(start, end, min(end + span, stop))
            except PageTooLargeError:
                self._uncrowded_span = span = _round_span((end - start) // 4)
                continue
            if client.may_truncate and self._lacks_earlier_prices(reading, start):
                covered = min(reading.last_ts - reading.first_ts, span)
                self._max_span = span = _round_span(covered // 2)
                continue
            if not (n_prices := reading.n_prices):  # Years may be empty after the last price.
                self._uncrowded_span = times.NEVER
            next_span = min(_round_span(int(span * _growth(n_prices))), self._largest_span())
            is_too_short = self._bar_seconds is None and 0 < n_prices < MIN_ROWS_TO_INFER
            if is_too_short and end < stop and next_span > span:
                span = next_span
                continue
            reached = self._cursors[0].last_ts
            if n_prices:
                self._bar_seconds = reading.bar_seconds
                yield self._make_page(reading)
            span = self._largest_span() if self._bar_seconds else next_span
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
        earlier = self._fetch(start, first_open)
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
        span = MAX_UNKNOWN_SPAN
        if self._bar_seconds:
            span = PAGE_ROWS * self._bar_seconds * SECOND // len(self._cursors)
            if span < NIGHT_SPAN:  # A larger page lets one request serve a night's overlap.
                span = span * MAX_PAGE_ROWS // PAGE_ROWS
        return min(_round_span(span), self._max_span, self._uncrowded_span)

    def _request(self, start: int, end: int) -> PriceRequest:
        """Return the request for a span, which may be refused as too large unless it is an hour."""
        tickers = [cursor.ticker for cursor in self._cursors]
        first, last = times.to_datetime(start), times.to_datetime(end)
        max_rows = MAX_PAGE_ROWS if end - start > HOUR else None
        return PriceRequest(tickers, first, last, self._pinned, max_rows)

    def _fetch(self, start: int, end: int, next_end: int = -times.NEVER) -> FrameReading:
        """Ask the client for one span, and read its reply.

        A full page will be followed by a span as long, up to `next_end`. The source works on that
        while this one is being read.
        """
        client, request = self._client, self._request(start, end)
        (prefetched, reply), self._prefetched = self._prefetched or (None, None), None
        frame = reply.result() if reply and prefetched == request else client.prices(request)
        if (
            not client.may_truncate
            and frame is not None
            and next_end > end
            and self._is_full(frame)
        ):
            following = self._request(end, next_end)
            self._prefetched = following, self._background.submit(client.prices, following)
        name = f"the reply of {client.name} for {request.start.date()} to {request.end.date()}"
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

    def _is_full(self, frame: Sized) -> bool:
        """Return True if a reply has many rows, but not so many that the next span is shorter."""
        growth = _growth(len(frame))
        return growth == 1 or (growth < 1 and bool(self._bar_seconds))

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


def _growth(n_rows: int) -> float:
    """Return the factor that makes a span of so many rows fill a page, or 1 if it about does."""
    if n_rows > 1.5 * PAGE_ROWS:
        return PAGE_ROWS / n_rows
    return min(max(PAGE_ROWS // max(n_rows, 1), 1), MAX_GROWTH)


def _round_span(span: int) -> int:
    """Round a span down to whole days, or to whole hours if it is shorter, but not to nothing."""
    return span // DAY * DAY or span // HOUR * HOUR or HOUR

"""Reads a client's frame into a page: the finished prices of each instrument, by UTC day."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import cache
from typing import Any

import numpy as np

from fdb.common import times
from fdb.common.errors import FdbError
from fdb.market.calendars.calendar import Calendar
from fdb.market.prices.records import Prices
from fdb.sources.client import Client
from fdb.sources.files.frames import frame_table
from fdb.sources.files.inputs import PriceFrame, read_input, symbols_to_load
from fdb.sources.files.options import DayRangeOptions
from fdb.sources.files.reader import TableReading
from fdb.sources.files.rows import BadRow
from fdb.sources.retries import FeedError


@dataclass
class Cursor:
    """How far one instrument has been pulled. Instants are in microseconds since 1970.

    Prices from before `keep_from` are not wanted. `last_ts` is that of the last price that this
    pull has received, and `resume_at` is what earlier pulls have recorded.
    """

    symbol: str
    ticker: str
    calendar: Calendar
    address: str
    keep_from: int
    resume_at: int | None = None
    last_ts: int | None = None


@dataclass(frozen=True)
class PagePart:
    """One instrument's prices in a page, and the state that its next pull will start from.

    Stored prices in the span of instants `replaces` are superseded. `is_overlap` marks the first
    part of a pull that resumes, whose earliest prices should equal the stored ones. `has_advanced`
    says that `state` must be recorded even if no price has changed.
    """

    address: str
    days: Mapping[date, Prices]
    state: Mapping[str, Any]
    replaces: tuple[int, int] | None
    is_overlap: bool
    has_advanced: bool


@dataclass(frozen=True)
class Page:
    """One reply of a source, by symbol. The tolerances are those of its `Client`."""

    bar_seconds: int
    parts: Mapping[str, PagePart]
    bad_rows: Sequence[BadRow] = ()
    price_tolerance: float = 0.0
    size_tolerance: float = 0.0


@dataclass(frozen=True)
class FrameReading:
    """The wanted prices in one frame, by symbol and UTC day, and how the frame was read.

    The instants are those of all its prices, and `n_null` counts its rows without one.
    """

    bar_seconds: int = 0
    days: Mapping[str, Mapping[date, Prices]] = field(default_factory=dict)
    description: Mapping[str, Any] = field(default_factory=dict)
    bad_rows: Sequence[BadRow] = ()
    first_ts: int = times.NEVER
    last_ts: int = -times.NEVER
    n_null: int = 0
    is_newest_first: bool = False

    @property
    def n_prices(self) -> int:
        """Return the number of wanted prices, of all instruments."""
        return sum(len(prices) for days in self.days.values() for prices in days.values())


def read_frame(
    frame: Any, name: str, client: Client, cursors: Sequence[Cursor], bar_seconds: int | None
) -> FrameReading:
    """Read a client's frame, which messages call `name`, and keep what each cursor still needs.

    `bar_seconds` is the length that earlier pages had, with 0 for ticks, or None if unknown. A
    short page could be inferred differently, so it is held to that.
    """
    if frame is None or (hasattr(frame, "__len__") and not len(frame)):
        return FrameReading()
    keys = client.options.model_dump()
    is_inferred = not client.options.bar
    if is_inferred and bar_seconds:
        keys["bar"] = times.format_duration(bar_seconds)
    # With a range of days, it is no error for a frame to have only rows without prices.
    options = DayRangeOptions(**keys, days=(date.min, date.max))
    table = frame_table(frame, options)
    if not table.n_rows:
        return FrameReading()
    by_ticker = {cursor.ticker: cursor for cursor in cursors}
    if len(cursors) == 1 and not client.is_unfiltered:
        prices = _Reply(table, options, cursors[0].ticker, name)
    else:
        prices = _Reply(table, options, source=name, selection=by_ticker.keys())
    with read_input(prices, None, lambda _: ()) as reading:
        tickers = symbols_to_load(prices, None, reading)
        if prices.selection is not None and None in reading.spool.extents:
            if client.must_name_rows or len(cursors) > 1:
                raise FeedError(
                    f"{name} does not say whose prices it has. Select a column named symbol, or "
                    "ask for one instrument at a time with :symbol."
                )
            tickers = {None: cursors[0].ticker}
        days = {}
        for name_in_frame, ticker in tickers.items():
            cursor = by_ticker[ticker]
            if wanted := _wanted_days(reading, name_in_frame, cursor, client.delay):
                days[cursor.symbol] = wanted
    layout, extents = reading.layout, reading.spool.extents.values()
    if is_inferred and bar_seconds is not None and days:
        _require_same_kind(name, layout.bar_seconds, bar_seconds, days)
    if is_inferred and layout.bar_seconds and len(cursors) > 1:
        _require_own_spacing(layout.bar_seconds, cursors, days)
    description = layout.describe()
    description["options"] = client.options.model_dump(mode="json", exclude_defaults=True)
    return FrameReading(
        layout.bar_seconds,
        days,
        description,
        reading.bad_rows,
        min((extent.first_ts for extent in extents), default=times.NEVER),
        max((extent.last_ts for extent in extents), default=-times.NEVER),
        reading.n_null,
        reading.is_newest_first,
    )


class _Reply(PriceFrame):
    """A client's frame. The user has not seen it, so messages quote a row and do not number it."""

    def describe_line(self, line: int) -> str:
        """Return the first cells of the row that the reader numbers `line`."""
        return self.contents.quote_line(line)


def _wanted_days(
    reading: TableReading, name: str | None, cursor: Cursor, delay: int
) -> dict[date, Prices]:
    """Return an instrument's prices by day, without those that are too early or unfinished."""
    layout = reading.layout
    # A bar that ends just as the wanted span begins lies before it.
    first = cursor.last_ts or cursor.keep_from + bool(layout.bar_seconds)
    last = times.now() - delay if layout.bar_seconds else times.NEVER
    if layout.is_dated and layout.bar_seconds == times.DAY_SECONDS:
        last = _end_of_last_finished_day(cursor.calendar, delay)
    days = {}
    for day in sorted(reading.spool.extents[name].pieces):
        prices = reading.day_prices(name, day)
        ts = prices["ts"]
        if not first <= ts[0] <= ts[-1] <= last:
            prices = prices[(first <= ts) & (ts <= last)]
        if len(prices):
            days[day] = prices
    return days


def _end_of_last_finished_day(calendar: Calendar, delay: int) -> int:
    """Return the UTC midnight that ends the last date whose daily bar is finished.

    A date's bar grows until its session has closed, and the source's delay has passed. Without a
    calendar, that is only known once the date is over in UTC.
    """
    now = times.now()
    if calendar.is_always_open:
        return now
    keys = calendar.model_dump_json(include={*Calendar.model_fields})
    today = times.to_utc_date(now)
    unfinished = [day for day, close in _recent_closes(keys, today) if close + delay > now]
    return times.day_start(min([*unfinished, today + timedelta(days=1)]))


@cache
def _recent_closes(calendar_json: str, today: date) -> list[tuple[date, int]]:
    """Return the day and close of yesterday's and today's sessions. A holiday ends at midnight."""
    days = [today - timedelta(days=1), today]
    closes = {day: times.day_start(day) + times.DAY for day in days}
    sessions = Calendar.model_validate_json(calendar_json).sessions(*days)
    return [*(closes | {session.day: session.close for session in sessions}).items()]


def _require_same_kind(
    name: str, read_seconds: int, known_seconds: int, days: Mapping[str, Mapping[date, Prices]]
) -> None:
    """Refuse prices that are not ticks, or not bars of the same length, as earlier pages were."""
    gaps = (np.diff(prices["ts"]) for by_day in days.values() for prices in by_day.values())
    are_overlapping = known_seconds and any(
        (gap < known_seconds * times.SECOND).any() for gap in gaps
    )
    if read_seconds != known_seconds or are_overlapping:
        earlier = f"{times.format_duration(known_seconds)} bars" if known_seconds else "ticks"
        raise FdbError(
            f"{name}: these prices do not look like the {earlier} that the source gave before. "
            'If they are bars, set their length in the source, as in bar = "5m".'
        )


def _require_own_spacing(
    bar_seconds: int, cursors: Sequence[Cursor], days: Mapping[str, Mapping[date, Prices]]
) -> None:
    """Refuse a frame in which a new instrument's bars are not of the length inferred for all.

    The instrument is then pulled alone, and its length is inferred from its own rows.
    """
    for cursor in cursors:
        if cursor.resume_at is None and cursor.last_ts is None and cursor.symbol in days:
            gaps = np.diff(np.concatenate([day["ts"] for day in days[cursor.symbol].values()]))
            if len(gaps) and gaps.min() != bar_seconds * times.SECOND:
                raise FdbError(
                    f"the bars of {cursor.symbol} are of another length than the others."
                )

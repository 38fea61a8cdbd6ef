"""When an instrument trades: around the clock, on an exchange's calendar, or at custom hours."""

import json
import re
from datetime import date, datetime, time, timedelta, tzinfo
from functools import lru_cache
from typing import Literal, Self, get_args

from pydantic import Field, field_validator, model_validator

from fdb.common.errors import FdbError
from fdb.common.times import parse_zone, to_instant
from fdb.common.validation import OneOrMoreStrings, StrictConfig
from fdb.market.calendars import exchanges
from fdb.market.calendars.sessions import Session, Span, utc_day_session

AROUND_THE_CLOCK = "24/7"
Weekday = Literal["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]
WEEKDAYS = get_args(Weekday)


class Calendar(StrictConfig):
    """An instrument's trading days and hours.

    `calendar` is "24/7" or an exchange's code, which gives both days and hours. `hours` replaces an
    exchange's hours, or stands alone with `tz`, and then means Monday to Friday unless `weekdays`
    says otherwise. `holidays` removes days, and `half_days` maps a day to its early local close.
    """

    calendar: str = AROUND_THE_CLOCK
    hours: OneOrMoreStrings = ()
    tz: str | None = None
    weekdays: tuple[Weekday, ...] | None = Field(None, min_length=1)
    holidays: tuple[date, ...] = ()
    half_days: dict[date, time] = Field(default_factory=dict)

    @field_validator("calendar")
    @classmethod
    def _canonicalise_name(cls, name: str) -> str:
        """Replace an exchange's alias with its code, and refuse an unknown name."""
        return name if name == AROUND_THE_CLOCK else exchanges.canonical_name(name)

    @model_validator(mode="after")
    def _check_hours_and_zone(self) -> Self:
        """Refuse a bad zone, bad hours, or only one of the two without an exchange."""
        if self.tz is not None:
            parse_zone(self.tz)
        if self.hours:
            _parse_hours(self.hours)
        if self.calendar == AROUND_THE_CLOCK and bool(self.hours) != bool(self.tz):
            raise ValueError(
                'hours and tz go together, as in hours = "09:30-16:00", tz = "America/New_York". '
                "The zone of a file's times is a reading option, not this one."
            )
        return self

    @property
    def is_continuous(self) -> bool:
        """Return True if the market never closes overnight, so a day starts at the last close."""
        if self.hours:
            offsets = _parse_hours(self.hours)
            return offsets[-1][1] - offsets[0][0] == timedelta(days=1)
        return self.calendar == AROUND_THE_CLOCK

    @property
    def has_known_holidays(self) -> bool:
        """Return True if a session without prices is a data gap, and not an unlisted holiday.

        That holds for an exchange's calendar, and for plain 24/7 trading.
        """
        return self.calendar != AROUND_THE_CLOCK or self.is_always_open

    @property
    def is_always_open(self) -> bool:
        """Return True for plain 24/7 trading, with no hours or weekdays given."""
        return self.calendar == AROUND_THE_CLOCK and not (self.hours or self.weekdays)

    @property
    def last_day(self) -> date:
        """Return the last day for which the holidays are known, or `date.max` if there is no end.

        Each consecutive later year that has an entry in `holidays` extends an exchange's calendar.
        """
        if self.calendar == AROUND_THE_CLOCK:
            return date.max
        last = exchanges.last_day(self.calendar)
        holiday_years = {day.year for day in self.holidays}
        while last < date.max and (year := (last + timedelta(days=1)).year) in holiday_years:
            last = date(year, 12, 31)
        return last

    def require_coverage(self, day: date) -> None:
        """Raise FdbError if a day is after the calendar's last day.

        There are no sessions after that day, and their absence must not pass for holidays.
        """
        if day > self.last_day:
            raise FdbError(describe_calendar_end(self.calendar, self.last_day))

    def sessions(self, first: date, last: date) -> list[Session]:
        """Return the sessions of the trading days from `first` through `last`, in order."""
        if self.calendar == AROUND_THE_CLOCK:
            days = (first + timedelta(days=n) for n in range((last - first).days + 1))
            sessions = [
                self._custom_session(day) if self.hours else utc_day_session(day) for day in days
            ]
        else:
            sessions = exchanges.sessions(self.calendar, first, last, self.last_day)
            if self.hours:
                sessions = [self._apply_custom_hours(session) for session in sessions]
        is_custom = self.hours and self.calendar == AROUND_THE_CLOCK
        weekdays = self.weekdays or (WEEKDAYS[:5] if is_custom else WEEKDAYS)
        holidays = set(self.holidays)
        sessions = [
            self._apply_half_day(session)
            for session in sessions
            if WEEKDAYS[session.day.weekday()] in weekdays and session.day not in holidays
        ]
        return [session for session in sessions if session.spans]

    def zone(self) -> tzinfo:
        """Return the time zone of the trading hours: `tz`, or else the exchange's, or else UTC."""
        if self.tz or self.calendar == AROUND_THE_CLOCK:
            return parse_zone(self.tz or "UTC")
        return exchanges.zone(self.calendar)

    def with_hours(self, hours: tuple[str, ...]) -> "Calendar":
        """Return a calendar with the same days and zone, at other hours."""
        changes: dict[str, object] = {"hours": hours}
        if self.calendar == AROUND_THE_CLOCK and not self.hours:
            changes |= {"tz": "UTC", "weekdays": self.weekdays or WEEKDAYS}
        return self.model_copy(update=changes)

    def toml_lines(self) -> list[str]:
        """Return the lines of an instrument's table that give this exchange, hours and weekdays."""
        keys = self.model_dump(
            include={"calendar", "hours", "tz", "weekdays"}, exclude_defaults=True
        )
        if len(self.hours) == 1:
            keys["hours"] = self.hours[0]
        keys = keys or {"calendar": self.calendar}
        return [f"{key} = {json.dumps(value)}" for key, value in keys.items()]

    def _custom_session(self, day: date) -> Session:
        """Return the session that `hours` gives on a day, whether or not it is a trading day."""
        # Adding to an aware time moves the wall clock, so daylight saving is followed.
        midnight = datetime.combine(day, time(), self.zone())
        spans = [
            (to_instant(midnight + open), to_instant(midnight + close))
            for open, close in _parse_hours(self.hours)
        ]
        return Session(day, tuple(spans))

    def _apply_custom_hours(self, exchange_session: Session) -> Session:
        """Return an exchange's day at the custom hours, cut short if the exchange's day is."""
        custom = self._custom_session(exchange_session.day)
        return (
            _clip_session(custom, (exchange_session.open, exchange_session.close))
            if exchange_session.is_short
            else custom
        )

    def _apply_half_day(self, session: Session) -> Session:
        """Return the session closed early if `half_days` lists its day, and else unchanged."""
        if session.day not in self.half_days or not session.spans:
            return session
        close = datetime.combine(session.day, self.half_days[session.day], self.zone())
        return _clip_session(session, (session.open, to_instant(close)))


def describe_calendar_end(name: str, last_day: date) -> str:
    """Return the message that says when an exchange's calendar ends, and how to extend it."""
    year = (last_day + timedelta(days=1)).year
    return (
        f"the {name} calendar ends on {last_day}, and no later day can be forecast. To extend it, "
        f"list all of {year}'s holidays in the instrument's table, as in holidays = "
        f"[{year}-01-01, ...], or upgrade exchange-calendars."
    )


def _clip_session(session: Session, limits: Span) -> Session:
    """Return the part of a session between two instants, marked as short if any was cut off."""
    spans = [(max(open, limits[0]), min(close, limits[1])) for open, close in session.spans]
    open_spans = tuple(span for span in spans if span[0] < span[1])
    return Session(
        session.day, open_spans, is_short=session.is_short or open_spans != session.spans
    )


@lru_cache
def _parse_hours(hours: tuple[str, ...]) -> list[tuple[timedelta, timedelta]]:
    """Parse spans such as "09:30-16:00" into (open, close) offsets from local midnight.

    Hours that pass midnight belong to the day on which they end, so their open is negative. Raises
    ValueError if the spans are malformed, overlap or are out of order.
    """
    day = timedelta(days=1)
    offsets: list[timedelta] = []
    for span in hours:
        time_pattern = r"([01]?\d|2[0-3]|24(?=:00)):([0-5]\d)"
        match = re.fullmatch(f"{time_pattern} ?- ?{time_pattern}", span)
        if not match:
            raise ValueError(f'{span!r} is not a span of hours. Write it like "09:30-16:00".')
        for hour, minute in (match.group(1, 2), match.group(3, 4)):
            offset = timedelta(hours=int(hour), minutes=int(minute))
            is_close = len(offsets) % 2 == 1
            while offsets and (offset < offsets[-1] or (is_close and offset == offsets[-1])):
                offset += day
            offsets.append(offset)
    if offsets[-1] - offsets[0] > day:
        raise ValueError("the spans of hours overlap or are out of order.")
    if offsets[-1] > day:
        offsets = [offset - day for offset in offsets]
    return list(zip(offsets[::2], offsets[1::2], strict=True))

"""Infers an instrument's trading week from its prices: its weekdays, open and close."""

from collections import Counter
from collections.abc import Collection, Sequence
from datetime import date, time, timedelta
from statistics import mode
from zoneinfo import ZoneInfo

import numpy as np

from fdb.common.arrays import Integers
from fdb.common.times import DAY, SECOND, to_datetime, to_utc_date
from fdb.market.calendars.calendar import WEEKDAYS, Calendar, Weekday

NEW_YORK = "America/New_York"
# Spot currencies trade from 17:00 on Sunday to 17:00 on Friday in New York, and change day then.
CURRENCY_HOURS = ("17:00-17:00",)
GLOBEX = "CMES"
# These are the New York times between which a week's first or last price is looked for. They are
# judgements, which allow for brokers that start a little late. Globex opens at 18:00.
CURRENCY_OPEN = time(16, 55), time(17, 30)
GLOBEX_OPEN = time(17, 55), time(18, 30)
FRIDAY_CLOSE = time(16), time(17, 20)
# A vendor that ignores daylight saving has the currencies' open up to an hour off.
ROUGH_CURRENCY_OPEN = time(16), time(18, 30)
# Holidays move some weeks' opens and closes, so only this share of them must agree.
MIN_SHARE_OF_WEEKS = 0.7
HOUR = 3600 * SECOND


def trading_weekdays(days: Collection[date]) -> tuple[Weekday, ...]:
    """Return the weekdays on which an instrument trades, given the days on which it has prices.

    A weekday is closed if it has prices under half as often as the busiest, so that neither a
    holiday nor a stray price decides. One that does not occur among the days' span is not closed.
    """
    first, last = min(days), max(days)
    n_dates = Counter((first + timedelta(n)).weekday() for n in range((last - first).days + 1))
    n_traded = Counter(day.weekday() for day in set(days))
    shares = {weekday: n_traded[weekday] / count for weekday, count in n_dates.items()}
    threshold = max(shares.values()) / 2
    return tuple(name for index, name in enumerate(WEEKDAYS) if shares.get(index, 1) > threshold)


def infer_trading_week(
    spans: Integers, bar_seconds: int, *, has_daily_break: bool
) -> tuple[Calendar, str]:
    """Return the calendar of a market that trades day and night, and why it is unsure, if it is.

    `spans` has a row with the start of the first price and the end of the last for each UTC day.
    """
    days = [to_utc_date(int(end) - 1) for end in spans[:, 1]]
    (gaps,) = (spans[1:, 0] - spans[:-1, 1] > DAY).nonzero()
    if trading_weekdays(days) == WEEKDAYS or not len(gaps):
        has_weekend = {5, 6} <= {day.weekday() for day in days}
        return Calendar(), "" if has_weekend else "unsure, since the prices span no weekend"
    closes, opens = spans[gaps, 1].tolist(), spans[gaps + 1, 0].tolist()
    currencies = Calendar(hours=CURRENCY_HOURS, tz=NEW_YORK)
    if _are_mostly_within(closes, "Fri", FRIDAY_CLOSE):
        doubt = "" if len(gaps) > 1 else "unsure, since the prices span only one weekend"
        if _are_mostly_within(opens, "Sun", CURRENCY_OPEN):
            return currencies, doubt
        if has_daily_break and _are_mostly_within(opens, "Sun", GLOBEX_OPEN):
            return Calendar(calendar=GLOBEX), doubt
    check_zone = "Check the zone that its files were loaded with"
    if _are_mostly_within(opens, "Sun", ROUGH_CURRENCY_OPEN, bar_seconds):
        return currencies, f"unsure: its weeks only roughly match those of currencies. {check_zone}"
    open_hour = mode(open % DAY // HOUR for open in opens)
    close_hour = mode(-(-close // HOUR) % 24 for close in closes) if has_daily_break else open_hour
    calendar = Calendar()
    if open_hour or close_hour:
        calendar = calendar.with_hours((f"{open_hour:02}:00-{close_hour:02}:00",))
    traded_days = [
        session.day
        for session in calendar.sessions(days[0], days[-1])
        if _has_prices_near(spans, (session.open + session.close) // 2)
    ]
    calendar = calendar.model_copy(update={"weekdays": trading_weekdays(traded_days or days)})
    return calendar, f"unsure: its weeks are not those of currencies or of Globex. {check_zone}"


def _are_mostly_within(
    instants: Sequence[int], weekday: Weekday, limits: tuple[time, time], bar_seconds: int = 0
) -> bool:
    """Return True if most instants fall between two times of a weekday in New York.

    With `bar_seconds` they are the starts of bars, which need only overlap those times.
    """
    starts = [to_datetime(instant).astimezone(ZoneInfo(NEW_YORK)) for instant in instants]
    early = timedelta(seconds=max(bar_seconds - 3600, 0))
    n_within = sum(
        WEEKDAYS[start.weekday()] == weekday
        and limits[0] <= (start + early).time()
        and start.time() <= limits[1]
        for start in starts
    )
    return n_within >= MIN_SHARE_OF_WEEKS * len(instants)


def _has_prices_near(spans: Integers, instant: int) -> bool:
    """Return True if an instant is within an hour of some day's span of prices."""
    return bool(np.any((spans[:, 0] - HOUR <= instant) & (instant <= spans[:, 1] + HOUR)))

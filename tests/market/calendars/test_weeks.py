"""Inferring trading weeks from the times of prices, and exchanges from their holidays."""

from datetime import date, timedelta

import numpy as np
import pytest

from fdb.common.times import DAY, SECOND
from fdb.market.calendars.calendar import WEEKDAYS, Calendar
from fdb.market.calendars.inference import match_holidays
from fdb.market.calendars.weeks import infer_trading_week, trading_weekdays

HOUR = 3600 * SECOND
FX = Calendar(hours="17:00-17:00", tz="America/New_York")
# The clocks change in this span, on different days in America and in Europe.
AUTUMN = date(2025, 9, 29), date(2025, 12, 19)
YEAR = date(2025, 1, 2), date(2025, 12, 30)


def infer(calendar, span=AUTUMN, *, shift_hours=0, has_daily_break=False):
    """Infer the week of a calendar's hourly bars, whose times are off by `shift_hours`."""
    ends = np.concatenate([session.slot_ends(3600) for session in calendar.sessions(*span)])
    ends += shift_hours * HOUR
    by_day = np.split(ends, np.flatnonzero(np.diff((ends - 1) // DAY)) + 1)
    spans = np.array([(of_day[0] - HOUR, of_day[-1]) for of_day in by_day])
    return infer_trading_week(spans, 3600, has_daily_break=has_daily_break)


def days_of(calendar, span=YEAR):
    return frozenset(session.day for session in calendar.sessions(*span))


@pytest.mark.parametrize("calendar", [FX, Calendar(calendar="CMES"), Calendar()])
def test_currencies_globex_and_coins_are_told_apart(calendar):
    assert infer(calendar, has_daily_break=calendar.calendar == "CMES") == (calendar, "")


def test_a_record_without_two_weekends_is_unsure():
    assert "no weekend" in infer(Calendar(), (date(2025, 12, 1), date(2025, 12, 5)))[1]
    calendar, doubt = infer(FX, (date(2025, 12, 1), date(2025, 12, 12)))
    assert (calendar, "only one weekend" in doubt) == (FX, True)


def test_currencies_that_ignore_daylight_saving_are_unsure_and_not_globex():
    calendar, doubt = infer(Calendar(hours="22:00-22:00", tz="UTC"))
    assert (calendar, "only roughly" in doubt) == (FX, True)


@pytest.mark.parametrize(
    ("shift_hours", "expected"),
    [
        (2, Calendar(weekdays=WEEKDAYS[:5])),
        (-5, Calendar(hours="17:00-17:00", tz="UTC", weekdays=WEEKDAYS[:5])),
        (9, Calendar(hours="07:00-07:00", tz="UTC", weekdays=WEEKDAYS[1:6])),
    ],
)
def test_currencies_in_a_wrong_zone_get_their_own_week_and_a_doubt(shift_hours, expected):
    winter = date(2025, 11, 10), date(2025, 12, 19)
    calendar, doubt = infer(FX, winter, shift_hours=shift_hours)
    assert (calendar, "Check the zone" in doubt) == (expected, True)


def test_neither_a_stray_price_nor_a_holiday_changes_the_weekdays():
    days = days_of(Calendar(weekdays=WEEKDAYS[:5]), AUTUMN)
    assert trading_weekdays(days ^ {date(2025, 10, 4), date(2025, 10, 6)}) == WEEKDAYS[:5]


@pytest.mark.parametrize("name", ["XNYS", "XLON", "XSAU"])
def test_daily_closes_match_the_exchange_whose_holidays_they_lack(name):
    mismatches = match_holidays(days_of(Calendar(calendar=name)))
    assert min(mismatches.items(), key=lambda item: item[1]) == (name, 0)


def test_days_missing_at_random_match_no_exchange():
    missing = {date(2025, 1, 20), *(date(2025, 2, 5) + timedelta(weeks=7 * n) for n in range(3))}
    assert not match_holidays(days_of(Calendar(weekdays=WEEKDAYS[:5])) - missing)

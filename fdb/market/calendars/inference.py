"""Scores of how well each exchange's calendar explains when an instrument has prices."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from functools import lru_cache

import numpy as np

from fdb.common.arrays import Integers
from fdb.common.times import to_utc_date
from fdb.market.calendars import exchanges
from fdb.market.calendars.calendar import Calendar
from fdb.market.calendars.weeks import trading_weekdays

# These are in order of likelihood, which decides between two that fit equally well.
LIKELY_EXCHANGES = (
    *("XNYS", "XLON", "XETR", "XPAR", "XSWX", "XTKS", "XHKG", "XSHG", "XBOM", "XASX", "XTSE"),
    *("XMOS", "BVMF"),
)
# Building a calendar is slow, so these are tried only for files loaded in their zone.
OTHER_EXCHANGES = ("XKRX", "XTAI", "XSES", "XJSE", "XMEX", "XSTO", "XMAD", "XMIL", "XWAR", "XIST")
# These trade, or have traded, from Sunday to Thursday, and are tried only for prices that do.
SUNDAY_EXCHANGES = ("XSAU", "XTAE")
SUNDAY_TO_THURSDAY = ("Mon", "Tue", "Wed", "Thu", "Sun")

# The constants of the score are judgements. An exchange needs prices in this share of its slots.
MIN_SLOT_COVERAGE = 0.8
# Extended hours put many prices outside the session, so the share inside counts for little.
IN_HOURS_EXPONENT = 0.25
# Holidays are what tells apart exchanges with the same hours, so a mismatched day weighs heavily.
DAY_MISMATCH_WEIGHT = 4
# This is for an exchange in a zone that the prices were loaded with. It is worth three holidays.
ZONE_BONUS = 0.05
# Daily prices point to an exchange if they lack at least this many of its holidays, and this many
# times as many as they have. Keeping the last number of holidays exactly is no coincidence.
MIN_HOLIDAYS_KEPT = 2
MIN_KEPT_PER_TRADED = 4
N_CONCLUSIVE_HOLIDAYS = 6


@dataclass(frozen=True)
class PriceTimes:
    """The times at which an instrument has prices, as evidence of its calendar.

    `samples` has the instants of the prices on a few days from all seasons. `spans` has a row with
    the first and last instant of every UTC day with many prices. `step_seconds` is the slot length
    at which coverage is measured, and `zones` are the time zones that the prices were loaded with.
    """

    samples: Sequence[Integers]
    spans: Integers
    step_seconds: int
    zones: Collection[str]


def score_exchanges(
    price_times: PriceTimes, first: date, last: date
) -> Iterator[tuple[str, float]]:
    """Yield the name and score of each exchange whose hours nearly all have prices.

    The calendars are compared from `first` through `last`. A perfect fit scores 1, plus ZONE_BONUS
    if the zone matches.
    """
    days = [to_utc_date(int(end)) for end in price_times.spans[:, 1]]
    likely = (*_sunday_exchanges(days), *LIKELY_EXCHANGES)
    for name in (*likely, *OTHER_EXCHANGES):
        is_in_zone = str(exchanges.zone(name)) in price_times.zones
        if name in likely or is_in_zone:
            coverage, in_hours, mismatch = _compare_with_calendar(
                price_times, Calendar(calendar=name), first, last
            )
            if coverage >= MIN_SLOT_COVERAGE:
                score = coverage * in_hours**IN_HOURS_EXPONENT - DAY_MISMATCH_WEIGHT * mismatch
                yield name, score + ZONE_BONUS * is_in_zone


@lru_cache
def match_holidays(days: frozenset[date]) -> dict[str, int]:
    """Return the exchanges whose holidays are missing from the `days` that have prices.

    Each comes with the number of days on which it and the prices disagree, in order of likelihood.
    """
    first, last = min(days), max(days)
    weekdays = Calendar(weekdays=trading_weekdays(days))
    working_days = {session.day for session in weekdays.sessions(first, last)}
    missing = working_days - days
    mismatches: dict[str, int] = {}
    if len(missing) < MIN_HOLIDAYS_KEPT:
        return mismatches
    for name in _sunday_exchanges(days) or (*LIKELY_EXCHANGES, *OTHER_EXCHANGES):
        if name in OTHER_EXCHANGES and (mismatches or len(missing) < N_CONCLUSIVE_HOLIDAYS):
            break
        open_days = {session.day for session in Calendar(calendar=name).sessions(first, last)}
        n_kept, n_traded = len(missing - open_days), len(days - open_days)
        # Days that are missing at random fall on some holidays, but not on most.
        if n_kept >= max(MIN_HOLIDAYS_KEPT, MIN_KEPT_PER_TRADED * n_traded):
            mismatches[name] = len(days ^ open_days)
            if n_kept >= N_CONCLUSIVE_HOLIDAYS and not mismatches[name]:
                break
    return mismatches


def _sunday_exchanges(days: Collection[date]) -> tuple[str, ...]:
    """Return the exchanges that trade from Sunday to Thursday if these days do, and else none."""
    return SUNDAY_EXCHANGES if trading_weekdays(days) == SUNDAY_TO_THURSDAY else ()


def _compare_with_calendar(
    price_times: PriceTimes, calendar: Calendar, first: date, last: date
) -> tuple[float, float, float]:
    """Return three shares that measure how well a calendar fits the times of the prices.

    They are the share of its slots that have prices, the share of prices within its hours, and the
    days that only one of the two has, as a share of its sessions.
    """
    sessions = calendar.sessions(first, last)
    if not sessions:
        return 0, 0, 1
    opens, closes = np.array([(session.open, session.close) for session in sessions]).T
    overlaps = (price_times.spans[:, :1] <= closes) & (price_times.spans[:, 1:] > opens)
    n_sessions_without_prices = (~overlaps.any(axis=0)).sum()
    n_days_without_session = (~overlaps.any(axis=1)).sum()
    mismatch = (n_sessions_without_prices + n_days_without_session) / len(sessions)
    coverages, n_in_hours = [], 0
    for times in price_times.samples:
        shares = [0.0]
        for index in np.flatnonzero((times[0] <= closes) & (times[-1] > opens)):
            session_times = times[sessions[index].contains(times)]
            slot_ends = sessions[index].slot_ends(price_times.step_seconds)
            shares.append(
                len(np.unique(np.searchsorted(slot_ends, session_times))) / len(slot_ends)
            )
            n_in_hours += len(session_times)
        coverages.append(min(sum(shares), 1))  # a UTC day may have the ends of two sessions
    in_hours = n_in_hours / sum(map(len, price_times.samples))
    return float(np.mean(coverages)), in_hours, float(mismatch)

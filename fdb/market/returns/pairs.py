"""From daily closes to each period's changes, on the days that a pair's instruments share."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from itertools import pairwise
from typing import Any, Literal

import numpy as np

from fdb.common.arrays import Floats
from fdb.common.errors import format_count
from fdb.market.actions import carry_close_forward
from fdb.market.calendars.periods import Period, PeriodLength
from fdb.market.curves.spec import CurveSpec

# These four limits are judgements. A period's first change starts from a close at most this long
# before it, which allows for the holidays around New Year.
PREVIOUS_CLOSE_LOOKBACK = timedelta(days=14)
# A weekend with a holiday on each side, as at Easter, lasts this long.
MAX_WEEKEND_DAYS = 4
# A period that is still running is estimated once it has this many changes.
MIN_PROVISIONAL_DAYS = 10
# Ranks say little if two days are more likely than this to have the same change.
MAX_TIE_PROBABILITY = 0.05
# Differences are rounded to this many digits of the highest price. A double has nearly 16.
SIGNIFICANT_DIGITS = 12


@dataclass(frozen=True)
class PairSpec:
    """Everything that determines a pair's samples, other than the prices.

    Each of the two or three `legs` says how to find one instrument's daily close. `length` is that
    of a period, and a finished period needs `min_days` changes to be used.
    """

    legs: Sequence[CurveSpec]
    length: PeriodLength
    change: Literal["log-return", "difference"]
    min_days: int

    @property
    def symbols(self) -> list[str]:
        """Return the instruments' symbols, in the order of the legs."""
        return [leg.instrument for leg in self.legs]

    def definition(self) -> dict[str, Any]:
        """Return the settings that say what the copulas measure, as a dict to store as JSON.

        Copulas with different definitions cannot be compared.
        """
        hours = [
            leg.calendar.model_dump(mode="json", include={"calendar", "hours", "tz"})
            for leg in self.legs
        ]
        return {
            "instruments": self.symbols,
            "period": self.length,
            "change": self.change,
            "hours": hours,
        }

    def for_period(self, period: Period) -> "PairSpec":
        """Return a copy with only the corporate actions that can affect a period's changes."""
        span = period.first_day - PREVIOUS_CLOSE_LOOKBACK, period.last_day
        return replace(self, legs=[leg.with_actions_between(*span) for leg in self.legs])

    @classmethod
    def from_stored(
        cls, definition: Mapping[str, Any], cleaning: Sequence[Mapping[str, Any]]
    ) -> "PairSpec":
        """Rebuild a spec from its stored definition and each leg's stored cleaning rules.

        `min_days` is not stored, and gets the lowest value that any sample can have needed.
        """
        # A leg only finds closes, so its step and transform are fixed and are not stored.
        legs = [
            CurveSpec.from_stored(
                {"instrument": symbol, "step": "1h", "transform": "level", **hours}, leg_cleaning
            )
            for symbol, hours, leg_cleaning in zip(
                definition["instruments"], definition["hours"], cleaning, strict=True
            )
        ]
        return cls(legs, definition["period"], definition["change"], MIN_PROVISIONAL_DAYS)


@dataclass(frozen=True, eq=False)
class PeriodSample:
    """One period's daily changes, as an array of days by instruments.

    `last_day` is the last common day, if there is one. The sample is provisional until the period
    and its prices are complete. `left_out` is why it cannot be used, or None if it can.
    """

    period: Period
    changes: Floats
    last_day: date | None
    is_provisional: bool
    left_out: str | None


def build_sample(
    spec: PairSpec, period: Period, closes: Sequence[Mapping[date, float]], until: date, today: date
) -> PeriodSample:
    """Build a period's sample of changes between the days on which every leg has a close.

    `closes` has each leg's closes by day. `until` is the last day of the instrument whose prices
    end first. Together with `today`, it decides whether the sample is still provisional.
    """
    common_days = set(closes[0]).intersection(*closes[1:])
    days = sorted(day for day in common_days if period.first_day <= day <= period.last_day)
    earlier_days = [
        day
        for day in common_days
        if period.first_day - PREVIOUS_CLOSE_LOOKBACK <= day < period.first_day
    ]
    previous_day = sorted(earlier_days)[-1:]
    day_pairs = list(pairwise([*previous_day, *days]))
    changes = np.column_stack(
        [
            _daily_changes(spec, leg, leg_closes, day_pairs, period)
            for leg, leg_closes in zip(spec.legs, closes, strict=True)
        ]
    )
    is_over = today > period.last_day and (
        until > period.last_day or _closes_reach_end(days, period)
    )
    min_days = spec.min_days if is_over else min(spec.min_days, MIN_PROVISIONAL_DAYS)
    left_out = _exclusion_reason(changes, spec.symbols, min_days)
    return PeriodSample(period, changes, max(days, default=None), not is_over, left_out)


def _daily_changes(
    spec: PairSpec,
    leg: CurveSpec,
    closes: Mapping[date, float],
    day_pairs: Sequence[tuple[date, date]],
    period: Period,
) -> Floats:
    """Return one leg's change over each (earlier, later) pair of days, adjusted for actions.

    A change is 100 ln(later / earlier), or a difference in the share units of the period's last
    day.
    """
    starts = np.array(
        [carry_close_forward(closes[day], leg.actions, day, later) for day, later in day_pairs]
    )
    ends = np.array([closes[later] for _, later in day_pairs])
    if spec.change == "log-return":
        return 100 * np.log(ends / starts)
    ratios = [
        math.prod(
            action.price_ratio for action in leg.actions if later < action.day <= period.last_day
        )
        for _, later in day_pairs
    ]
    starts, ends = starts / ratios, ends / ratios
    # Equal moves must tie, whatever rounding error their prices have.
    highest = max(starts.max(initial=1e-300), ends.max(initial=1e-300))
    decimals = SIGNIFICANT_DIGITS - 1 - math.floor(math.log10(highest))
    return (ends - starts).round(decimals)


def _closes_reach_end(days: Sequence[date], period: Period) -> bool:
    """Return True if no more than a weekend lies between the last close and the period's end.

    A weekend is the longest gap between the sorted `days`, up to MAX_WEEKEND_DAYS.
    """
    if not days:
        return False
    longest_gap = max(((later - day).days - 1 for day, later in pairwise(days)), default=0)
    return (period.last_day - days[-1]).days <= min(longest_gap, MAX_WEEKEND_DAYS)


def _exclusion_reason(changes: Floats, symbols: Sequence[str], min_days: int) -> str | None:
    """Return why a sample cannot be used, or None if it can.

    The reasons are too few days, a constant instrument, and too many ties.
    """
    n_days = len(changes)
    if n_days < min_days:
        return f"too few common days: {format_count(n_days, 'change')}, and it needs {min_days}"
    for symbol, column in zip(symbols, changes.T, strict=True):
        values, counts = np.unique(column, return_counts=True)
        if len(values) == 1:
            return f"{symbol} is constant: every change is {values[0]:g}"
        n_tied_pairs = counts @ (counts - 1)
        if n_tied_pairs > MAX_TIE_PROBABILITY * n_days * (n_days - 1):
            return (
                f"too many ties: {counts.max()} of {symbol}'s {n_days} changes are "
                f"{values[counts.argmax()]:g}"
            )
    return None

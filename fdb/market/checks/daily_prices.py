"""An instrument's prices reduced to a few numbers a day, which is all that the data check reads."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from math import log
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fdb.common.arrays import Floats, Integers
from fdb.market.actions import Action, group_by_ex_index, value_of_old_share
from fdb.market.curves.spec import CurveSpec, DayCurve
from fdb.market.returns.asset_returns import ROUNDING_TOLERANCE
from fdb.models.transforms import TRANSFORMS

# A day is compared with this many before it. It is a judgement: a quarter follows a change of
# regime, and is enough for a median.
N_USUAL_DAYS = 60
# This many times the median absolute value is the deviation of a centred normal variable.
MEDIAN_TO_DEVIATION = 1.4826
# A day's net move is seldom more than this many times the root sum of squares of its slots' ranges.
MAX_MOVE_OVER_RANGES = 3


class CurveSummaries(NamedTuple):
    """A few numbers for each of a series' curves. Summaries of consecutive spans can be joined.

    `closes` is NaN where the curve does not say which way the price went, and `volumes` where it
    is not a usable curve of volume. `total_ranges` is the root sum of squares of the slots' ranges.
    """

    days: Integers
    opens: Floats
    closes: Floats
    widest_ranges: Floats
    total_ranges: Floats
    volumes: Floats

    @classmethod
    def from_curves(cls, spec: CurveSpec, curves: Sequence[DayCurve]) -> "CurveSummaries":
        """Summarise curves that have prices, of which there must be at least one."""
        rules = TRANSFORMS[spec.transform]
        n_slots = np.array([len(curve.value) for curve in curves])
        ends = np.cumsum(n_slots)
        starts = ends - n_slots
        values = np.concatenate([curve.value for curve in curves])
        ranges = np.concatenate([curve.ranges for curve in curves])
        opens = np.array([curve.opening_price for curve in curves], float)
        totals = np.add.reduceat(values, starts)
        is_whole = np.array([curve.left_out is None for curve in curves])
        return cls(
            days=np.array([curve.day.toordinal() for curve in curves]),
            opens=opens,
            closes=rules.closing_prices(opens, values[ends - 1], totals),
            widest_ranges=np.maximum.reduceat(ranges, starts),
            total_ranges=np.sqrt(np.add.reduceat(ranges**2, starts)),
            volumes=np.where(is_whole & rules.is_volume, totals, np.nan),
        )


@dataclass(frozen=True)
class DailyPrices:
    """An instrument's trading days, with its prices as traded and its declared actions.

    `days` are date ordinals, in order. `ranges` has each day's widest slot, as 100 ln(high / low),
    and `volumes` is NaN where unknown. Where only closes are known, each day opens at its close
    and has no range.
    """

    days: Integers
    opens: Floats
    closes: Floats
    ranges: Floats
    volumes: Floats
    actions: Sequence[Action] = ()

    @classmethod
    def from_closes(
        cls, closes: Mapping[date, float], actions: Sequence[Action] = ()
    ) -> "DailyPrices":
        """Build the days of an instrument of which only the closes are used."""
        days = sorted(closes)
        prices = np.array([closes[day] for day in days], float)
        ordinals = np.array([day.toordinal() for day in days], int)
        return cls(ordinals, prices, prices, np.zeros(len(days)), prices * np.nan, actions)

    @classmethod
    def from_summaries(
        cls, parts: Sequence[CurveSummaries], actions: Sequence[Action]
    ) -> "DailyPrices":
        """Join the summaries of consecutive spans of curves, and estimate any unknown closes."""
        if not parts:
            return cls.from_closes({}, actions)
        curves = CurveSummaries(*map(np.concatenate, zip(*parts, strict=True)))
        closes = curves.closes
        if np.isnan(closes).any():
            closes = _estimate_closes(curves, actions)
        return cls(curves.days, curves.opens, closes, curves.widest_ranges, curves.volumes, actions)

    def day(self, index: int) -> date:
        """Return the date of the day at an index."""
        return date.fromordinal(int(self.days[index]))

    def with_bars(self, bars: Mapping[int, tuple[float, float, float]]) -> "DailyPrices":
        """Return a copy in which the days at some indices have a bar's open, high and low."""
        opens, ranges = self.opens.copy(), self.ranges.copy()
        for index, (open, high, low) in bars.items():
            opens[index], ranges[index] = open, 100 * log(max(high, open) / min(low, open))
        return replace(self, opens=opens, ranges=ranges)

    @cached_property
    def actions_by_index(self) -> dict[int, list[Action]]:
        """Return the declared actions by the index of the first day that trades after each."""
        return group_by_ex_index(self.days, self.actions)

    @cached_property
    def returns(self) -> Floats:
        """Return each day's log return in percent, adjusted for actions. The first day's is 0."""
        returns = 100 * np.diff(np.log(self.closes), prepend=np.log(self.closes[:1]))
        for index, actions in self.actions_by_index.items():
            returns[index] = self.return_under(index, actions)
        # Closes that are rebuilt from curves are equal only up to rounding.
        returns[np.abs(returns) < ROUNDING_TOLERANCE] = 0
        return returns

    @cached_property
    def deviations(self) -> Floats:
        """Return for each day the robust standard deviation of the returns before it."""
        return MEDIAN_TO_DEVIATION * usual_sizes(np.abs(self.returns))

    def return_under(self, index: int, actions: Iterable[Action]) -> float:
        """Return the log return in percent that a day would have with these actions."""
        return 100 * log(value_of_old_share(self.closes[index], actions) / self.closes[index - 1])


def usual_sizes(sizes: Floats) -> Floats:
    """Return for each day the median of the sizes on the N_USUAL_DAYS before it.

    The first days all get the median of the first N_USUAL_DAYS. Zeros are left out, since a price
    that seldom changes would make every change look large. If there are only zeros, it is 0.
    """
    if not len(sizes):
        return sizes
    length = min(N_USUAL_DAYS, len(sizes))
    windows = np.sort(sliding_window_view(sizes, length), axis=1)
    n_zeros = np.count_nonzero(windows == 0, axis=1)
    middles = np.minimum((n_zeros + length) // 2, length - 1)
    medians = windows[np.arange(len(windows)), middles]
    return np.concatenate([np.full(length, medians[0]), medians[:-1]])


def _estimate_closes(curves: CurveSummaries, actions: Sequence[Action]) -> Floats:
    """Estimate the closes of curves that lack the direction of their moves, such as volumes.

    A day closes at the next day's open if its ranges allow for that. Otherwise the price jumped
    overnight, and the day is taken to close at its own open.
    """
    next_opens = np.append(curves.opens[1:], curves.opens[-1])
    for index, day_actions in group_by_ex_index(curves.days, actions).items():
        next_opens[index - 1] = value_of_old_share(next_opens[index - 1], day_actions)
    moves = 100 * np.abs(np.log(next_opens / curves.opens))
    return np.where(moves <= MAX_MOVE_OVER_RANGES * curves.total_ranges, next_opens, curves.opens)

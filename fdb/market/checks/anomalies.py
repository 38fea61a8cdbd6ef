"""The data check: finds the days of an instrument on which its prices are probably wrong.

Sizes are log returns in percent, and a deviation is the robust standard deviation of the daily
returns before a day. The thresholds are judgements between missed errors and false alarms.
docs/accuracy.md has the rates that they give.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Literal, TypeAlias

import numpy as np

from fdb.common.arrays import Booleans, Floats
from fdb.market.actions import Action, ex_index
from fdb.market.calendars.calendar import AROUND_THE_CLOCK, Calendar
from fdb.market.checks.daily_prices import N_USUAL_DAYS, DailyPrices, usual_sizes
from fdb.market.reported_actions import ReportedAction

AnomalyKind: TypeAlias = Literal["jump", "range", "hole", "frozen", "action", "volume"]

# A move is extreme if it reaches both the size and the number of deviations of any of these. The
# larger it is, the less it has to stand out: 14 is a spin-off, 33 a split of three for two less a
# day's move, and 60 one of two for one.
EXTREME_MOVES = ((1, 10), (14, 7), (33, 4), (60, 0))
# With fewer days than this, the deviation is too uncertain to judge a move below a split's size by.
MIN_DAYS_FOR_DEVIATION, SPLIT_SIZE = 20, 33
# News that moves a price overnight also widens the day's range. A roll or a spin-off does not, so
# a gap of this many deviations counts if the range is at most this many times the usual one.
MIN_QUIET_GAP, MAX_QUIET_RANGE = 5, 1.5
# A move of this many deviations counts if other actions would take this many of them away.
MIN_EXPLAINED_MOVE, MIN_IMPROVEMENT = 3, 2
# There are this many pence in a pound, and cents in a dollar.
SUBUNITS = 100
# A hole lacks a week of an exchange's sessions, or of a market that trades at weekends. Without a
# calendar it must outlast the longest holidays, such as China's New Year. In sparse prices it must
# also be several times the usual gap.
MIN_MISSING_SESSIONS, MAX_WEEK_GAP, MAX_HOLIDAY_GAP, MIN_GAP_RATIO = 5, 7, 11, 5
SATURDAY = date(2000, 1, 1).toordinal() % 7
# A price is frozen if its close stays the same for a week, and its share of unchanged days would
# seldom give such a run. Only so many days of a run count, so that it is found early or never.
MIN_FROZEN_DAYS, MAX_FROZEN_DAYS_COUNTED, MAX_FROZEN_CHANCE = 5, 10, 1e-6
# A change in the scale of volume is judged on up to this many days on each side. Each day after it
# differs from the median before by more than the first ratio, and their median by the second.
N_VOLUME_DAYS, MIN_VOLUME_DAYS_AFTER = 10, 2
MIN_DAILY_VOLUME_RATIO, MIN_MEDIAN_VOLUME_RATIO = 4, 8
# A change need not last if it is by this ratio, as between shares and lots of 100, and its log is
# this many times that of the usual change from one day to the next.
MIN_SUDDEN_VOLUME_RATIO, MIN_SUDDEN_VOLUME_STEPS = 50, 8


@dataclass(frozen=True)
class Anomaly:
    """Something doubtful about the day at `index` of an instrument's DailyPrices.

    `size` is the adjusted return for a jump or an action, the widest range for a range, the days
    since the last price for a hole, the days until the last unchanged close for a frozen price, and
    the ratio of new volume to old for a volume. `remedy` has actions that would explain the day in
    place of the declared ones, if any are known, and `reported` is what the file of prices said
    about the day, if the remedy is from there.
    """

    index: int
    kind: AnomalyKind
    size: float
    remedy: Sequence[Action] | None = None
    reported: ReportedAction | None = None


def find_anomalies(
    prices: DailyPrices, calendar: Calendar, reported: Sequence[ReportedAction] = ()
) -> list[Anomaly]:
    """Return everything doubtful in an instrument's days, in order of day.

    Other instruments are not looked at, so this includes jumps that the whole market shared.
    """
    if len(prices.days) < 2:
        return []
    holes = list(_find_holes(prices, calendar))
    deviations = prices.deviations.copy()
    for hole in holes:
        deviations[hole.index] *= np.sqrt(hole.size)
    # A day has one jump or action at most, and those that come with a cause take precedence.
    moves = {
        anomaly.index: anomaly
        for anomaly in (
            *_find_jumps(prices, deviations),
            *_find_reported_actions(prices, deviations, reported),
            *_find_wrong_actions(prices, deviations),
        )
    }
    anomalies = [*holes, *moves.values()]
    for find in (_find_ranges, _find_frozen_prices, _find_volume_changes):
        anomalies += find(prices)
    return sorted(anomalies, key=lambda anomaly: anomaly.index)


def find_possible_gaps(prices: DailyPrices) -> list[int]:
    """Return the indices of the days that moved so far that it matters where they opened."""
    is_large = np.abs(prices.returns) > MIN_EXPLAINED_MOVE * prices.deviations
    return np.flatnonzero(is_large).tolist()


def _is_extreme(sizes: Floats, deviations: Floats) -> Booleans:
    """Flag the sizes that are far outside the usual, by the thresholds of EXTREME_MOVES."""
    is_extreme = np.zeros(len(sizes), bool)
    for min_size, min_deviations in EXTREME_MOVES:
        if min_size >= SPLIT_SIZE or len(sizes) >= MIN_DAYS_FOR_DEVIATION:
            is_extreme |= sizes >= np.maximum(min_size, min_deviations * deviations)
    return is_extreme


def _find_jumps(prices: DailyPrices, deviations: Floats) -> Iterator[Anomaly]:
    """Yield the extreme returns, and the large overnight gaps after which a day was quiet."""
    sizes = np.abs(prices.returns)
    is_jump = _is_extreme(sizes, deviations)
    gaps = np.abs(prices.returns - 100 * np.log(prices.closes / prices.opens))
    min_gaps = np.maximum(MIN_QUIET_GAP * deviations, EXTREME_MOVES[0][0])
    is_gap = (gaps >= min_gaps) & (prices.ranges > 0)
    is_gap[0] = False
    if is_gap.any() and len(sizes) >= MIN_DAYS_FOR_DEVIATION:
        is_jump |= is_gap & (prices.ranges <= MAX_QUIET_RANGE * usual_sizes(prices.ranges))
    for index in np.flatnonzero(is_jump).tolist():
        yield Anomaly(index, "jump", float(prices.returns[index]))


def _find_ranges(prices: DailyPrices) -> Iterator[Anomaly]:
    """Yield the days on which a slot reached far beyond the day's net move, and came back."""
    excess = prices.ranges - np.abs(prices.returns)
    is_wide = _is_extreme(excess, prices.deviations)
    if is_wide.any():
        is_wide &= _is_extreme(excess, usual_sizes(prices.ranges))
    for index in np.flatnonzero(is_wide).tolist():
        yield Anomaly(index, "range", float(prices.ranges[index]))


def _find_holes(prices: DailyPrices, calendar: Calendar) -> Iterator[Anomaly]:
    """Yield the first day after each long stretch without prices in which the market was open."""
    gaps = np.diff(prices.days, prepend=prices.days[0]).astype(float)
    if gaps.max() <= MAX_WEEK_GAP:
        return
    is_long = (gaps > MAX_WEEK_GAP) & (gaps > MIN_GAP_RATIO * usual_sizes(gaps))
    for index in np.flatnonzero(is_long).tolist():
        missing = prices.day(index - 1) + timedelta(days=1), prices.day(index) - timedelta(days=1)
        recent_days = prices.days[max(index - MAX_WEEK_GAP, 0) : index]
        has_known_days = calendar.calendar != AROUND_THE_CLOCK or SATURDAY in recent_days % 7
        if len(calendar.sessions(*missing)) >= MIN_MISSING_SESSIONS and (
            has_known_days or gaps[index] > MAX_HOLIDAY_GAP
        ):
            yield Anomaly(index, "hole", float(gaps[index]))


def _find_frozen_prices(prices: DailyPrices) -> Iterator[Anomaly]:
    """Yield the first day of each long run of unchanged closes, in a price that usually moves."""
    is_unchanged = prices.returns == 0
    is_unchanged[0] = False
    runs = np.flatnonzero(np.diff(is_unchanged, prepend=False, append=False)).reshape(-1, 2)
    for start, stop in runs[runs[:, 1] - runs[:, 0] >= MIN_FROZEN_DAYS].tolist():
        others = is_unchanged[max(start - N_USUAL_DAYS, 1) : start]
        if len(others) < MIN_DAYS_FOR_DEVIATION:
            others = is_unchanged[stop : stop + N_USUAL_DAYS]
        # This is Laplace's rule of succession, which is never quite 0.
        share = (others.sum() + 1) / (len(others) + 2)
        if share ** min(stop - start, MAX_FROZEN_DAYS_COUNTED) <= MAX_FROZEN_CHANCE:
            yield Anomaly(start, "frozen", float(prices.days[stop - 1] - prices.days[start]))


def _find_wrong_actions(prices: DailyPrices, deviations: Floats) -> Iterator[Anomaly]:
    """Yield the days whose return would be far smaller without their actions, or with others.

    The others are the usual slips: a ratio upside down, and a dividend in the wrong unit.
    """
    for index, actions in prices.actions_by_index.items():
        remedies = [
            [],
            [replace(a, split=1 / a.split, adjustment=1 / a.adjustment) for a in actions],
            [replace(action, dividend=action.dividend * SUBUNITS) for action in actions],
            [replace(action, dividend=action.dividend / SUBUNITS) for action in actions],
        ]
        size, deviation = float(prices.returns[index]), deviations[index]
        explaining = [
            remedy
            for remedy in remedies
            if _explains(size, prices.return_under(index, remedy), deviation)
        ]
        if explaining:
            # Taking the actions away is the simplest remedy, so another has to be clearly better.
            best = min(
                explaining,
                key=lambda remedy: (
                    abs(prices.return_under(index, remedy)) + deviation * bool(remedy)
                ),
            )
            yield Anomaly(index, "action", size, best)


def _find_reported_actions(
    prices: DailyPrices, deviations: Floats, reported: Sequence[ReportedAction]
) -> Iterator[Anomaly]:
    """Yield the jumps that a file's own column of dividends, splits or contracts explains."""
    for report in reported:
        index = ex_index(prices.days, report.day)
        if index is None:
            continue
        day = prices.day(index)
        # The file's prices may be adjusted for its splits, and not for its dividends.
        remedies = [Action(day, report.split, report.dividend), Action(day, 1, report.dividend)]
        if report.contract:
            has_open = prices.opens[index] != prices.closes[index - 1]
            first_price = prices.opens[index] if has_open else prices.closes[index]
            remedies = [Action(day, adjustment=float(prices.closes[index - 1] / first_price))]
        best = min(remedies, key=lambda action: abs(prices.return_under(index, [action])))
        size = float(prices.returns[index])
        if _explains(size, prices.return_under(index, [best]), deviations[index]):
            yield Anomaly(index, "jump", size, [best], report)


def _explains(move: float, remainder: float, deviation: float) -> bool:
    """Return True if a move is unusual, and a remedy that leaves `remainder` takes most away."""
    improvement = abs(move) - abs(remainder)
    return (
        abs(move) >= max(MIN_EXPLAINED_MOVE * deviation, EXTREME_MOVES[0][0])
        and improvement >= MIN_IMPROVEMENT * deviation
        and improvement >= abs(remainder)
    )


def _find_volume_changes(prices: DailyPrices) -> Iterator[Anomaly]:
    """Yield each day on which the daily volume, adjusted for splits, changed its scale."""
    indices = np.flatnonzero(prices.volumes > 0)
    if not len(indices):
        return
    log_volumes = np.log(prices.volumes[indices])
    for index, actions in prices.actions_by_index.items():
        log_volumes[indices < index] += sum(np.log(action.split) for action in actions)
    steps = np.diff(log_volumes, prepend=log_volumes[0])
    min_sudden_steps = np.maximum(
        np.log(MIN_SUDDEN_VOLUME_RATIO), MIN_SUDDEN_VOLUME_STEPS * usual_sizes(np.abs(steps))
    )
    for position in np.flatnonzero(np.abs(steps) > np.log(MIN_DAILY_VOLUME_RATIO)).tolist():
        before = log_volumes[max(position - N_VOLUME_DAYS, 0) : position]
        changes = log_volumes[position : position + N_VOLUME_DAYS] - np.median(before)
        shifts = changes * np.sign(steps[position])
        if (
            len(before) >= N_VOLUME_DAYS / 2
            and len(changes) >= MIN_VOLUME_DAYS_AFTER
            and shifts.min() > np.log(MIN_DAILY_VOLUME_RATIO)
            and np.median(shifts) > np.log(MIN_MEDIAN_VOLUME_RATIO)
        ):
            yield Anomaly(int(indices[position]), "volume", float(np.exp(np.median(changes))))
        elif abs(steps[position]) >= min_sudden_steps[position]:
            yield Anomaly(int(indices[position]), "volume", float(np.exp(steps[position])))

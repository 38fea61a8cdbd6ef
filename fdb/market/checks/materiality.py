"""Measures whether doubtful days matter to a forecast, by making it again without them.

That second forecast is only compared with the first. It is never published, and the published one
always uses the prices as they are.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date
from math import exp

import numpy as np

from fdb.common.arrays import Booleans, Curves, Floats
from fdb.market.checks.splits import suggest_split, suggest_unit_change
from fdb.market.checks.warnings import DataWarning
from fdb.models.base import History
from fdb.models.risk.base import ReturnWindow
from fdb.models.transforms import TRANSFORMS

# A forecast is suspect if doubtful days move it by more than this share. It is a judgement: a
# dividend of 5% that is counted twice moves a value at risk by about twice as much.
MATERIAL_CHANGE = 0.05


def within(warnings: Iterable[DataWarning], first: date, last: date) -> list[DataWarning]:
    """Return the warnings about the days from `first` through `last`."""
    return [warning for warning in warnings if first <= warning.last_day and warning.day <= last]


def is_after_close(window: ReturnWindow, member: int, warning: DataWarning) -> bool:
    """Return True if most of a doubtful move came after the close of the window's last day.

    That happens to a member that trades on after its portfolio has closed.
    """
    if warning.day != window.days[-1] or warning.kind not in ("jump", "action", "range"):
        return False
    day_move = window.nights[member, -1] + window.slots[member, -1].sum()
    seen = max(window.ranges[member, -1].max(), abs(day_move))
    return window.holdings[0].is_intraday and bool(seen < abs(warning.size) / 2)


def neutralise_returns(
    window: ReturnWindow, warnings: Mapping[int, Sequence[DataWarning]]
) -> ReturnWindow:
    """Return a window in which members' doubtful days are replaced by days of their usual size.

    `warnings` are by the member's index.
    """
    arrays = {
        name: getattr(window, name).copy() for name in ("returns", "nights", "slots", "ranges")
    }
    for member, member_warnings in warnings.items():
        variances = window.holdings[1 + member].realised_variances
        is_doubtful = flag_return_days(window, member, member_warnings)
        if len(other_days := np.flatnonzero(~is_doubtful)):
            distances = np.abs(variances[other_days] - variances[other_days].mean())
            donors = np.resize(other_days[distances.argsort(stable=True)], is_doubtful.sum())
            for array in arrays.values():
                array[member, is_doubtful] = array[member, donors]
    return replace(window, **arrays)


def flag_return_days(
    window: ReturnWindow, member: int, warnings: Iterable[DataWarning]
) -> Booleans:
    """Flag the portfolio's days on which one member's doubtful prices count."""
    is_doubtful = np.zeros(len(window.days), bool)
    sizes = np.maximum(window.ranges[member].max(axis=1), np.abs(window.nights[member]))
    for warning in warnings:
        first = bisect_left(window.days, warning.first_day)
        last = bisect_left(window.days, warning.last_day)
        if warning.kind == "frozen":
            last += 1  # The next day has all the moves that were missed.
        elif window.holdings[0].is_intraday:
            # A member that closes after the portfolio has part of its day counted on the next.
            last += int(sizes[last : last + 2].argmax())
            first = first if warning.kind == "hole" else last
        is_doubtful[first : last + 1] = True
    return is_doubtful


def neutralise_curves(history: History, warnings: Sequence[DataWarning]) -> History | None:
    """Return the history without what is doubtful in it, or None if nothing in it is.

    On a doubtful day, each slot's move and range is cut down to the largest of the other days. So a
    jump that lies between two curves of returns changes nothing. Days with a frozen price take the
    moves of other days. Volumes are rescaled instead.
    """
    rules = TRANSFORMS[history.transform]
    if rules.is_volume:
        return _rescale_volumes(history, warnings)
    is_doubtful, is_frozen = np.zeros((2, len(history.days)), bool)
    for warning in warnings:
        # A curve has a warning's day if it is the last to start by then. It may span a year.
        stop = bisect_right(history.days, warning.last_day)
        if warning.kind == "frozen":
            is_frozen[bisect_left(history.days, warning.day) : stop] = True
        else:
            is_doubtful[stop - 1] = True
    if (is_doubtful | is_frozen).all():
        return None
    donors = np.arange(len(history.days))
    donors[is_frozen] = np.resize(donors[~is_frozen][::-1], is_frozen.sum())
    moves = rules.slot_returns(history.curves)
    new_moves = _clip_days(moves, is_doubtful)[donors]
    ranges = np.abs(moves) if history.ranges is None else history.ranges
    new_ranges = _clip_days(ranges, is_doubtful)[donors]
    if np.array_equal(new_moves, moves) and np.array_equal(new_ranges, ranges):
        return None
    curves = new_moves
    if rules.spans_days:
        # The path keeps its last price, from which the forecast starts.
        path = np.cumsum(new_moves).reshape(moves.shape)
        curves = rules.apply_change(history.curves[-1, -1], path - path[-1, -1])
    elif rules.is_path:
        curves = np.cumsum(new_moves, axis=1)
    return replace(history, curves=curves, ranges=new_ranges)


def _clip_days(values: Curves, is_doubtful: Booleans) -> Curves:
    """Clip values, which are days by slots, to the largest size on the days not in doubt."""
    limit = np.abs(values[~is_doubtful]).max()
    return np.clip(values, -limit, limit)


def _rescale_volumes(history: History, warnings: Sequence[DataWarning]) -> History | None:
    """Put the volumes before each change of scale, or likely split, on the later scale."""
    ratios = {
        warning.day: suggest_split(exp(-warning.size / 100))
        for warning in warnings
        if warning.kind in ("jump", "action") and not suggest_unit_change(exp(warning.size / 100))
    }
    ratios |= {warning.day: warning.size for warning in warnings if warning.kind == "volume"}
    factors = np.ones(len(history.days))
    for day, ratio in ratios.items():
        factors[: bisect_left(history.days, day)] *= ratio or 1
    return (
        replace(history, curves=history.curves * factors[:, None]) if (factors != 1).any() else None
    )


def is_material(changes: Floats | float, sizes: Floats | float) -> bool:
    """Return True if any change in a forecast is over MATERIAL_CHANGE of the size beside it."""
    return bool(np.any(np.abs(changes) > MATERIAL_CHANGE * np.abs(sizes)))

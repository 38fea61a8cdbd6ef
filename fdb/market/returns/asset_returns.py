"""One portfolio member's curves, joined into an unbroken sequence of log returns."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from fdb.common.arrays import Booleans, Floats, Integers
from fdb.common.times import SECOND
from fdb.market.actions import Action, group_by_ex_index, value_of_old_share
from fdb.market.curves.spec import CurveSpec, DayCurve

# In percent. A smaller overnight return is rounding error, where a day starts at the last close.
ROUNDING_TOLERANCE = 1e-9


@dataclass(frozen=True)
class AssetReturns:
    """One asset's log returns from close to close, on its own calendar.

    Each curve contributes its overnight return, which ends at the open, and then one return for
    each slot. Returns are 100 ln(price ratio), and include corporate actions.

    These arrays have an entry for each curve:

    - `curve_ids`: its id in the database.
    - `days`: its trading day, as a date ordinal.
    - `offsets`: the index of its overnight return in the arrays below.
    - `is_finished`: whether its session is complete.

    These have an entry for each return:

    - `ends`: the instant at which it became known.
    - `log_returns`: the return itself.
    - `ranges`: 100 ln(high / low) for a slot, and the absolute return for a night.
    """

    spec: CurveSpec
    curve_ids: Integers
    days: Integers
    offsets: Integers
    is_finished: Booleans
    ends: Integers
    log_returns: Floats
    ranges: Floats

    @classmethod
    def from_curves(cls, spec: CurveSpec, curves_by_id: Mapping[int, DayCurve]) -> "AssetReturns":
        """Join return curves into one sequence, with an overnight return before each.

        The curves must have prices, and be in order of day. The first has no previous close, so its
        overnight return is 0.
        """
        curves = list(curves_by_id.values())
        days = np.array([curve.day.toordinal() for curve in curves], int)
        n_slots = np.array([len(curve.value) for curve in curves], int)
        first_slots = np.cumsum(n_slots) - n_slots
        # The empty arrays allow for a member without curves.
        slot_ends = np.concatenate([np.empty(0, int), *(curve.slot_ends for curve in curves)])
        slot_returns = np.concatenate([np.empty(0), *(curve.value for curve in curves)])
        slot_ranges = np.concatenate([np.empty(0), *(curve.ranges for curve in curves)])

        opens = np.array([curve.opening_price for curve in curves], float)
        closes = opens * np.exp(np.add.reduceat(slot_returns, first_slots) / 100)
        overnight = _overnight_returns(days, opens, closes, spec.actions)
        # A market that never closes has no night, so any gap is counted in its first slot.
        first_slot_length = 0 if spec.is_continuous else spec.step_seconds * SECOND
        overnight_ends = slot_ends[first_slots] - first_slot_length
        return cls(
            spec,
            curve_ids=np.array(list(curves_by_id), int),
            days=days,
            offsets=first_slots + np.arange(len(curves)),
            is_finished=np.array([curve.left_out != "unfinished" for curve in curves], bool),
            ends=np.insert(slot_ends, first_slots, overnight_ends),
            log_returns=np.insert(slot_returns, first_slots, overnight),
            ranges=np.insert(slot_ranges, first_slots, np.abs(overnight)),
        )

    @property
    def n_returns(self) -> Integers:
        """Return the number of returns that each curve contributes: its slots, plus one night."""
        return np.diff(self.offsets, append=len(self.ends))

    @property
    def last_offsets(self) -> Integers:
        """Return the index of each curve's last return."""
        return self.offsets + self.n_returns - 1


def _overnight_returns(
    days: Integers, opens: Floats, closes: Floats, actions: Iterable[Action]
) -> Floats:
    """Return 100 ln(open / previous close) for each day, corrected for corporate actions.

    The correction makes the day's close-to-close return a total return. The first day gets 0.
    """
    overnight = np.zeros(len(days))
    overnight[1:] = 100 * np.log(opens[1:] / closes[:-1])
    for index, day_actions in group_by_ex_index(days, actions).items():
        close = closes[index]
        overnight[index] += 100 * np.log(value_of_old_share(close, day_actions) / close)
    overnight[np.abs(overnight) < ROUNDING_TOLERANCE] = 0
    return overnight

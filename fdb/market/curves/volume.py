"""The volume traded in each slot, and its volume-weighted average price."""

from dataclasses import dataclass

import numpy as np

from fdb.common.arrays import Booleans, Curve, Floats, Integers
from fdb.market.prices.observations import Observations

# A day has no usable volume if a larger share of its slots have prices without sizes. This is a
# judgement between losing days and understating their volume.
MAX_UNKNOWN_SHARE = 0.1


@dataclass(frozen=True)
class SlotVolumes:
    """A session's volume and volume-weighted average price in each slot.

    `has_sizes` is False if too many sizes are unknown, or all are zero, for the volumes to be used.
    """

    volumes: Curve
    mean_prices: Curve
    has_sizes: bool

    @classmethod
    def from_observations(
        cls, observations: Observations, slot_ends: Integers, slot_prices: Curve
    ) -> "SlotVolumes":
        """Sum the sizes of a session's observations by slot, and average their prices by size.

        A bar counts at its typical price, (high + low + close) / 3. A slot without trades has a
        volume of 0, and takes its price from `slot_prices`.
        """
        sizes = np.full(len(observations), np.nan)
        if observations.size is not None:
            sizes = np.abs(observations.size)  # some vendors give a sale a negative size
        has_size = ~np.isnan(sizes)
        slots = slot_ends.searchsorted(observations.end)

        def sum_by_slot(values: Floats) -> Curve:
            """Sum one value for each observation by slot, dropping those after the last slot."""
            return np.bincount(slots, values, len(slot_ends) + 1)[:-1].astype(float)

        is_unknown = (sum_by_slot(1.0 * has_size) == 0) & (sum_by_slot(1.0 * ~has_size) > 0)
        sizes = np.where(has_size & ~_is_within_longer_bar(observations, sizes), sizes, 0)
        volumes = sum_by_slot(sizes)
        turnover = sum_by_slot(
            sizes * (observations.high + observations.low + observations.price) / 3
        )
        mean_prices = np.divide(turnover, volumes, out=slot_prices.copy(), where=volumes > 0)
        has_enough_sizes = is_unknown.sum() <= MAX_UNKNOWN_SHARE * len(slot_ends)
        return cls(volumes, mean_prices, bool(has_enough_sizes and volumes.any()))


def _is_within_longer_bar(observations: Observations, sizes: Floats) -> Booleans:
    """Flag the observations that end within a longer bar that has a size.

    That bar's size already includes theirs, so counting both would double the volume.
    """
    lengths = observations.end - observations.start
    is_covered = np.zeros(len(observations), bool)
    for length in np.unique(lengths[lengths > 1])[::-1]:
        (bars,) = ((lengths == length) & (sizes > 0) & ~is_covered).nonzero()
        # Two bars with the same length and end summarise the same trades, so only one counts.
        is_covered[bars[1:]] |= np.diff(observations.end[bars]) == 0
        if len(bars):
            next_bar = bars[
                np.minimum(observations.end[bars].searchsorted(observations.end), len(bars) - 1)
            ]
            is_within = (observations.start[next_bar] < observations.end) & (
                observations.end <= observations.end[next_bar]
            )
            is_covered |= is_within & (lengths < length)
    return is_covered

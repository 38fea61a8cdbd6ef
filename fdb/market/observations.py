"""Ticks and bars of any length, as one sequence of prices that became known."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fdb.arrays import Flags, Floats, Integers
from fdb.market.prices import Prices, blank_prices
from fdb.market.sessions import Session
from fdb.market.spikes import find_spikes
from fdb.times import SECOND


@dataclass(frozen=True)
class Observations:
    """Each covers the time from `start` to `end`.

    A trade lasts one microsecond, so that one at a slot's end falls in the next slot, while a
    bar that ends there does not.
    """

    start: Integers
    end: Integers
    price: Floats
    open: Floats
    high: Floats
    low: Floats

    def __len__(self) -> int:
        return len(self.end)

    def __getitem__(self, index: Flags | Integers | slice) -> "Observations":
        return Observations(*(column[index] for column in vars(self).values()))


def observe(prices: Prices, bar_seconds: int) -> Observations:
    ts, price = prices["ts"], prices["price"]
    if not bar_seconds:
        return Observations(ts, ts + 1, price, price, price, price)
    high, low = np.fmax(prices["high"], price), np.fmin(prices["low"], price)
    return Observations(ts - bar_seconds * SECOND, ts, price, prices["open"], high, low)


def combine(parts: Sequence[Observations]) -> Observations:
    """In order of their ends. Of two that end together, the shorter has the last word."""
    if len(parts) == 1:
        return parts[0]
    if not parts:
        return observe(blank_prices(0, bar_seconds=0), bar_seconds=0)
    columns = zip(*(vars(part).values() for part in parts), strict=True)
    whole = Observations(*map(np.concatenate, columns))
    is_ordered = (np.diff(whole.end) >= 0).all() and np.ptp(whole.end - whole.start) == 0
    return whole if is_ordered else whole[np.lexsort((whole.start, whole.end))]


def in_session(
    seen: Observations, session: Session, spike_percent: float | None
) -> tuple[Observations, int]:
    """Those within trading hours that pass the filter, and how many it kept out."""
    inside = seen[session.contains(seen.end)]
    kept = _without_spikes(inside, spike_percent)
    return kept, len(inside) - len(kept)


def as_one_bar(seen: Observations, spike_percent: float | None) -> Observations:
    """A summary of a day, which is all that a curve over a year needs of it."""
    seen = _without_spikes(seen, spike_percent)
    first, last = seen[np.array([0])], seen[np.array([-1])]  # copies, so that the day can be freed
    extremes = seen.high.max(keepdims=True), seen.low.min(keepdims=True)
    return Observations(first.start, last.end, last.price, first.open, *extremes)


def _without_spikes(seen: Observations, percent: float | None) -> Observations:
    if percent is None:
        return seen
    # The last bar of a day may well be a real jump; the last tick hardly is.
    are_ticks = bool((seen.end - seen.start == 1).all())
    return seen[~find_spikes(seen.price, percent, check_ends=are_ticks)]

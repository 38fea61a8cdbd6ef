"""Builds one day's curve from its prices, by the rules of a `CurveSpec`."""

from dataclasses import dataclass

import numpy as np

from fdb.common.arrays import Booleans, Curve, Floats, Integers
from fdb.common.times import DAY_SECONDS
from fdb.market.actions import Adjustment
from fdb.market.calendars.sessions import Session
from fdb.market.curves.bars import end_bars_at_closes
from fdb.market.curves.spec import CurveSpec, DayCurve, ExclusionReason
from fdb.market.curves.volume import SlotVolumes
from fdb.market.prices.observations import Observations, select_session
from fdb.models.transforms import TRANSFORMS

# A day of trades is complete if the last is within this percentage of the session from the close.
# It is a judgement: a larger one would accept files that were cut off early.
CLOSING_GAP_PERCENT = 1


def build_curve(
    spec: CurveSpec,
    session: Session,
    previous: Session | None,
    observations: Observations,
    prices_until: int,
    now: int,
) -> DayCurve:
    """Build one session's curve from the observations in and around it.

    In a market that never closes, `previous` is the session whose close gives P(0); elsewhere it is
    None. `prices_until` is the instant at which the instrument's data ends, and `now` is the
    current one. An unfinished session gets only the slots that ended by both. The curve's
    `left_out` says whether it is fit to use.
    """
    if spec.fits_bars:
        observations = end_bars_at_closes(spec, session, previous, observations)
    adjustment = Adjustment()
    if spec.actions and len(observations):
        ex_instants = spec.ex_instants(min(int(observations.end[-1]), session.close))
        adjustment = Adjustment.from_actions(ex_instants, observations.end, observations.price)
        observations = observations.scaled(adjustment.factors_at(observations.end))
    in_hours, n_filtered = select_session(observations, session, spec.spike_percent)
    if not len(in_hours):
        return DayCurve.empty(session.day)
    opening = _closing_price(spec, previous, observations) or _opening_price(
        spec, session, observations, in_hours
    )

    slot_ends = session.slot_ends(spec.step_seconds)
    # A daily bar is stamped at the next midnight, and may be known hours before.
    is_over = now >= session.close or (
        spec.step_seconds == DAY_SECONDS and prices_until >= session.close
    )
    is_finished = is_over and (
        prices_until >= session.close or _prices_reach_close(session, in_hours)
    )
    if not is_finished:
        slot_ends = slot_ends[slot_ends <= min(prices_until, now)]
    counts = _SlotCounts.count(in_hours, slot_ends)
    prices = _slot_prices(spec, in_hours, counts, opening)
    is_filled = counts.is_empty

    rules = TRANSFORMS[spec.transform]
    volume = SlotVolumes.from_observations(in_hours, slot_ends, prices) if rules.is_volume else None
    left_out: ExclusionReason | None = None
    if not is_finished:
        left_out = "unfinished"
    elif volume and not volume.has_sizes:
        left_out = "no sizes"
    elif is_filled.any() and np.count_nonzero(is_filled) / len(is_filled) >= spec.empty_limit:
        left_out = "too empty"
    elif session.is_short:
        left_out = "short"
    value = volume.volumes if volume else rules.from_prices(prices, opening)
    ranges = _slot_ranges(in_hours, counts, opening)
    if adjustment.steps and len(slot_ends):
        # Curves are stored as traded, so each slot goes back to the units of its time.
        factors = adjustment.factors_at(slot_ends)
        value = value / factors if rules.is_per_share else value
        opening /= float(factors[0])
    return DayCurve(
        session.day,
        slot_ends,
        value,
        is_filled,
        ranges,
        opening_price=opening,
        n_prices=len(in_hours),
        n_filtered=n_filtered,
        left_out=left_out,
        mean_prices=volume.mean_prices if volume else None,
    )


@dataclass(frozen=True)
class _SlotCounts:
    """The number of a session's observations known at each slot's start, and at its end.

    Slot j holds the observations from index `n_before[j]` up to, but not including, `n_known[j]`.
    """

    n_before: Integers
    n_known: Integers
    is_empty: Booleans

    @classmethod
    def count(cls, in_hours: Observations, slot_ends: Integers) -> "_SlotCounts":
        """Count the observations that ended by the start and by the end of each slot."""
        counts = np.zeros(len(slot_ends) + 1, np.int64)
        counts[1:] = in_hours.end.searchsorted(slot_ends, side="right")
        return cls(counts[:-1], counts[1:], counts[:-1] == counts[1:])


def _price_after(counts: Integers, in_hours: Observations, opening: float) -> Floats:
    """Return the latest price after each count of observations, or `opening` for a count of 0."""
    return np.where(counts, in_hours.price[counts - 1], opening)


def _slot_prices(
    spec: CurveSpec, in_hours: Observations, counts: _SlotCounts, opening: float
) -> Floats:
    """Return each slot's last or highest price, carrying the last price through empty slots."""
    prices = _price_after(counts.n_known, in_hours, opening)
    if spec.price == "high" and (has_prices := ~counts.is_empty).any():
        highs = in_hours.high[: counts.n_known[-1]]
        prices[has_prices] = np.maximum.reduceat(highs, counts.n_before[has_prices])
    return prices


def _slot_ranges(in_hours: Observations, counts: _SlotCounts, opening: float) -> Curve:
    """Return 100 ln(high / low) for each slot, counting the price from which it starts.

    An empty slot has a range of 0.
    """
    ranges = np.zeros(len(counts.is_empty))
    has_prices = ~counts.is_empty
    first_indices = counts.n_before[has_prices]
    if len(first_indices):
        start_prices = _price_after(first_indices, in_hours, opening)
        n_known = counts.n_known[-1]
        highs = np.maximum(
            np.maximum.reduceat(in_hours.high[:n_known], first_indices), start_prices
        )
        lows = np.minimum(np.minimum.reduceat(in_hours.low[:n_known], first_indices), start_prices)
        ranges[has_prices] = 100 * np.log(highs / np.where(lows > 0, lows, start_prices))
    return ranges


def _closing_price(
    spec: CurveSpec, session: Session | None, observations: Observations
) -> float | None:
    """Return the price of a session's last slot, or None if there is no session or no price."""
    if session is None:
        return None
    in_hours, _ = select_session(observations, session, spec.spike_percent)
    if not len(in_hours):
        return None
    if spec.price == "last":
        return float(in_hours.price[-1])
    counts = _SlotCounts.count(in_hours, session.slot_ends(spec.step_seconds))
    return float(_slot_prices(spec, in_hours, counts, in_hours.price[0])[-1])


def _opening_price(
    spec: CurveSpec, session: Session, observations: Observations, in_hours: Observations
) -> float:
    """Return a session's opening price: its first trade, or the open of its first bar.

    Failing those, it is the close of a bar that ends at the open, then the open of a bar that
    starts before the session does, and else the session's first close.
    """
    has_open = (in_hours.start >= session.open) & ~np.isnan(in_hours.open)
    if has_open.any():
        first = np.flatnonzero(has_open)[in_hours.start[has_open].argmin()]
        if in_hours.start[first] < in_hours.end[0]:
            return float(in_hours.open[first])
    is_bar = observations.end - observations.start > 1
    closes_at_open = observations.price[is_bar & (observations.end == session.open)]
    if len(closes_at_open):
        return float(closes_at_open[-1])
    if spec.fits_bars and not spec.is_continuous and not np.isnan(in_hours.open[0]):
        return float(in_hours.open[0])
    return float(in_hours.price[0])


def _prices_reach_close(session: Session, in_hours: Observations) -> bool:
    """Return True if the gap from the last price to the close is only a pause in trading.

    It is if the session had an earlier pause as long or, for trades, if the gap is at most
    CLOSING_GAP_PERCENT of the session. Otherwise the data is taken to stop early.
    """
    final_gap = session.close - in_hours.end[-1]
    span_indices = np.searchsorted([close for _, close in session.spans], in_hours.end)
    pauses = (in_hours.start[1:] - in_hours.end[:-1])[np.diff(span_indices) == 0]
    is_trade = in_hours.end[-1] - in_hours.start[-1] == 1
    allowance = (session.close - session.open) * CLOSING_GAP_PERCENT // 100 if is_trade else 0
    return bool(final_gap <= max(pauses.max(initial=0), allowance))

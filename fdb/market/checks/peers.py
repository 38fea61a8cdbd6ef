"""Tells a jump that the market shared from one that was the instrument's alone."""

from collections.abc import Sequence
from statistics import median_low

import numpy as np

from fdb.market.checks.anomalies import MIN_DAYS_FOR_DEVIATION, SPLIT_SIZE, Anomaly
from fdb.market.checks.daily_prices import N_USUAL_DAYS, DailyPrices

# These are judgements. A jump is compared with this many instruments, those that had moved most
# like its own. It is shared if most of them made a move that, in their own deviations, was unusual
# too, and at least this share of the jump.
N_CLOSEST_PEERS = 3
MIN_PEER_DEVIATIONS, MIN_PEER_SHARE = 3, 0.25


def may_be_shared(anomaly: Anomaly) -> bool:
    """Return True if the anomaly would be no cause for doubt if other instruments had it too.

    A move of a split's size always is one, since a vendor can change the units of all its prices.
    """
    return anomaly.kind == "jump" and anomaly.remedy is None and abs(anomaly.size) < SPLIT_SIZE


def nearby_indices(prices: DailyPrices, index: int) -> range:
    """Return the days that show which instruments move together, which end with the day itself.

    Near the start of the history, they run on past it.
    """
    start = max(index - N_USUAL_DAYS, 1)
    return range(start, min(start + N_USUAL_DAYS + 1, len(prices.days)))


def is_shared(prices: DailyPrices, index: int, peers: Sequence[DailyPrices]) -> bool:
    """Return True if the instruments most correlated with this one also jumped on a day.

    A peer's move of a split's size is no evidence, since it may be a split or an error of its own.
    """
    nearby = np.setdiff1d(nearby_indices(prices, index), index)
    peer_moves = []
    for peer in peers:
        (position,) = (peer.days == prices.days[index]).nonzero()
        _, ours, theirs = np.intersect1d(prices.days[nearby], peer.days, return_indices=True)
        if not len(position) or len(ours) < MIN_DAYS_FOR_DEVIATION:
            continue
        move, deviation = peer.returns[position[0]], peer.deviations[position[0]]
        if deviation and abs(move) < SPLIT_SIZE:
            # This is the quadrant correlation, which other jumps do not disturb.
            correlation = np.mean(np.sign(prices.returns[nearby[ours]] * peer.returns[theirs]))
            peer_moves.append((abs(correlation), move / deviation * np.sign(correlation)))
    if not peer_moves or not prices.deviations[index]:
        return False
    closest = [move for _, move in sorted(peer_moves, reverse=True)[:N_CLOSEST_PEERS]]
    jump = prices.returns[index] / prices.deviations[index]
    shared = median_low(move * np.sign(jump) for move in closest)
    return bool(shared >= max(MIN_PEER_DEVIATIONS, MIN_PEER_SHARE * abs(jump)))

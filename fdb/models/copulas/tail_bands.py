"""Bands for tail dependence, from the uncertainty of the scores behind a copula."""

from collections.abc import Callable, Sequence
from statistics import NormalDist

import numpy as np

from fdb.arrays import Floats
from fdb.models.base import Band
from fdb.models.copulas.copula import Copula
from fdb.models.copulas.dependence import implied_dependence


def tail_bands(
    copula_of: Callable[[Floats], Copula], mean: Floats, covariance: Floats, levels: Sequence[float]
) -> list[Band]:
    """Moves the scores one deviation each way along each principal axis of their error.

    The falls add in squares to give the deviation below, and the rises the one above.
    """

    def tails(scores: Floats) -> Floats:
        return np.array([couple.tails() for couple in implied_dependence(copula_of(scores))])

    if not levels:
        return []
    variances, directions = np.linalg.eigh(covariance)
    steps = (directions * np.sqrt(np.maximum(variances, 0))).T
    centre = tails(mean)
    moves = np.array([[tails(mean + step), tails(mean - step), centre] for step in steps]) - centre
    below, above = (np.linalg.norm(side, axis=0) for side in (moves.min(axis=1), moves.max(axis=1)))
    multiples = {level: NormalDist().inv_cdf((1 + level) / 2) for level in levels}
    return [
        Band(level, np.maximum(centre - z * below, 0), np.minimum(centre + z * above, 1))
        for level, z in multiples.items()
    ]

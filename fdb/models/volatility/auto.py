"""`auto` for curves: a level times a profile for the scale, and a mean only if it is significant.

The constants here and in `profile` come from no paper. They were chosen by measurement, on the data
that docs/accuracy.md lists: other spans than those that it reports, but for SOL's, which served for
both.
"""

from typing import ClassVar

import numpy as np

from fdb.common.arrays import Curves, Floats
from fdb.models.filters import linear_filter
from fdb.models.volatility.drift import shrunk_mean_forecasts
from fdb.models.volatility.profile import PRIOR_WEIGHTS, log_profile_parts
from fdb.models.volatility.scaled import (
    SIZE_FLOOR,
    ReturnGrid,
    ScaleModel,
    ScalePaths,
    stack_regression,
)
from fdb.models.volatility.volume import VolumeEstimate, fit_log_volume

# Each is the half-life in days of an average of recent volatility, and its prior weight in the
# level. The averages overlap, so the longest corrects for the others.
LEVELS = {
    "last_hour": (0.04, 0.1),
    "last_hours": (0.25, 0.24),
    "last_day": (1, 0.26),
    "last_days": (4, 0.16),
    "last_weeks": (20, -0.1),
}
# The latest moves matter more for the next slots. That effect decays with these time constants, in
# days, and has these prior weights on the gaps between the shortest levels.
DECAY_TIMES = {"soon": 0.05, "later": 0.3}
LEVEL_GAP_WEIGHTS = (0.15, 0.12, 0.15)
# A slot's range measures its volatility better than its return does.
RANGE_SHARE = 0.85
# This is the prior's precision, for each slot forecast.
PRIOR_STRENGTH = 10
# In the regression, a size counts for at most this many times the scale expected.
MAX_SURPRISE = 20
# A fixed number of steps bounds the cost of the regression.
N_SCORING_STEPS = 5


class Auto(ScaleModel):
    """The default model of curves: a Gamma regression of each slot's size.

        ln(scale / unit) = w . x

    The unit is the window's mean absolute return. x has a constant, the parts of the profile, the
    levels, and the gaps between neighbouring levels times exp(-delay / decay time). w is fitted to
    each slot's size: a blend of its range and its absolute return, each over its mean.
    """

    uses_events: ClassVar[bool] = True

    def estimate_volume(self, grid: ReturnGrid, multiples: Curves | None) -> VolumeEstimate:
        """Fit the median regression of log volume, net of the events' `multiples`."""
        return fit_log_volume(grid, multiples)

    def estimate_scales(self, grid: ReturnGrid, *, has_signs: bool) -> ScalePaths:
        """Fit the Gamma regression, and forecast each return's mean and scale from every origin."""
        known_days = slice(grid.n_known)
        absolute = np.abs(grid.returns)
        unit = absolute[known_days].mean()
        sizes = RANGE_SHARE * grid.ranges / grid.ranges[known_days].mean()
        sizes += (1 - RANGE_SHARE) * absolute / unit + SIZE_FLOOR
        features, prior = _features(grid, sizes)
        design, observed = stack_regression(features, grid.targets(sizes), grid.scored_origins)
        strength = PRIOR_STRENGTH * observed.shape[1]
        weights = gamma_regression(design, observed, np.array([*prior.values()]), strength)
        log_scales = sum(w * feature for w, feature in zip(weights, features, strict=True))
        scales = unit * np.exp(log_scales)
        parameters = {f"scale_{name}": float(w) for name, w in zip(prior, weights, strict=True)}
        if not has_signs:
            return ScalePaths(np.zeros(scales.shape), scales, parameters)
        means, mean_parameters = shrunk_mean_forecasts(grid, scales)
        return ScalePaths(means, scales, parameters | mean_parameters)


def _features(grid: ReturnGrid, sizes: Curves) -> tuple[list[Curves], dict[str, float]]:
    """Return the regressors of the log scale, and their prior weights by name, in one order.

    Each regressor broadcasts to origins by slots. A level is 2 ln(A(sqrt size) / A(sqrt profile)),
    centred, where A is an exponentially weighted sum up to the origin.
    """
    n_slots = sizes.shape[1]
    parts = log_profile_parts(sizes, grid.weekdays, grid.lead, grid.n_known)
    profile = np.exp(np.tensordot([*PRIOR_WEIGHTS.values()], parts, 1))
    # Square roots keep one jump from ruling the level.
    roots = np.sqrt([sizes.ravel(), profile.ravel()])
    levels = []
    for half_life, _ in LEVELS.values():
        decay = 0.5 ** (1 / max(half_life * n_slots, 0.5))
        observed, expected = linear_filter([1], [1, -decay], roots)
        level = 2 * np.log(grid.at_origins(observed) / grid.at_origins(expected))
        levels.append((level - level[grid.scored_origins].mean())[:, None])

    features = [np.ones((1, 1)), *map(grid.targets, parts), *levels]
    prior = {"constant": 0.0, **PRIOR_WEIGHTS, **{name: w for name, (_, w) in LEVELS.items()}}
    delays = grid.lead + np.arange(grid.ahead.stop - grid.ahead.start)[None] / n_slots
    for decay_name, decay_time in DECAY_TIMES.items():
        remaining = np.exp(-delays / decay_time)
        features.append(remaining)
        prior[decay_name] = 0.0
        for i, (name, weight) in enumerate(zip(LEVELS, LEVEL_GAP_WEIGHTS, strict=False)):
            features.append((levels[i] - levels[i + 1]) * remaining)
            prior[f"{decay_name}_{name}"] = weight
    return features, prior


def gamma_regression(design: Floats, observed: Floats, prior: Floats, strength: float) -> Floats:
    """Return the weights of a Gamma regression with a log link, shrunk towards `prior`.

    `design` has a row for each term, the constant first. `strength` is the ridge penalty on the
    diagonal of P, which spares the constant. The Hessian of Fisher scoring never changes:

        w += (X'X + P)^-1 (X'(y / exp(Xw) - 1) - P (w - prior))
    """
    penalty = np.append(0, np.full(len(prior) - 1, strength))
    inverse = np.linalg.inv(design @ design.T + np.diag(penalty))
    weights = prior.copy()
    weights[0] = np.log(observed.sum() / np.exp(prior @ design).sum())
    for _ in range(N_SCORING_STEPS):
        surprises = np.minimum(observed.ravel() * np.exp(-weights @ design), MAX_SURPRISE) - 1
        weights += inverse @ (design @ surprises - penalty * (weights - prior))
    return weights

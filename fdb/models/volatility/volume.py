"""`auto` for volume: a robust regression of its logarithm on a profile and on recent surprises.

A surprise is a log volume less its profile. The constants come from no paper. They were chosen by
measurement, on the data that docs/accuracy.md lists: other spans than those that it reports.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from fdb.common.arrays import Curve, Curves, Floats
from fdb.models.base import Band, Forecast, Summary
from fdb.models.calibration import tracked_quantile
from fdb.models.filters import linear_filter
from fdb.models.volatility.profile import (
    PRIOR_WEIGHTS,
    WIDE_SMOOTHING,
    log_profile_parts,
    smooth_across_slots,
)
from fdb.models.volatility.scaled import ReturnGrid, stack_regression

# Each is the half-life in days of a mean of recent surprises, and its prior weight in the level.
LEVELS = {0.02: 0.04, 0.1: 0.13, 0.4: 0.25, 1.5: 0.22, 6: 0.16, 25: 0.06}
# The busiest slots follow the level less.
BUSY_SLOTS_WEIGHT = -0.15
# A surge lasts into the next day, and a lull does not.
SURGE_WEIGHT = 0.2
# The latest surprises matter more for the next slots. Each entry has the time constant of that
# effect's decay, in days, and its prior weights on the gaps between the shortest levels.
DECAYS = {"soon": (0.05, (0.32, 0.25, 0.15)), "later": (0.3, (0.05, 0.13, 0.22))}
# Each is the half-life in days, and the prior weight, of a mean of the last days' surprises at the
# same time of day, apart from their level.
SHAPES = {1: 0.12, 5: 0.15}
PROFILE_WEIGHTS = dict(zip(PRIOR_WEIGHTS, (1.0, 0.88, 0.45, 0.6, 0.2, 0.15), strict=True))
# This is the prior's precision, for each slot forecast.
PRIOR_STRENGTH = 8
# Huber's loss turns linear at this many mean absolute errors. The gain lengthens each step to make
# up for the clipping, and a fixed number of steps bounds the cost.
HUBER_THRESHOLD = 0.5
HUBER_GAIN = 1.8
N_HUBER_STEPS = 6

# A fit is nearer to its own n days than to tomorrow, so its errors' variance is raised by this / n.
OPTIMISM_DAYS = 3
# A slot's mean error is shrunk towards a mean over this width of the day. After this many days,
# its own errors get half the weight.
ERROR_SMOOTHING_WIDTH = 0.1
PRIOR_DAYS = 60
# An event's effect is itself uncertain, by this share.
EVENT_UNCERTAINTY = 0.15
# After this many trials the observed quantiles get half the weight, and a scaled t the other half.
PRIOR_TRIALS = 30
TRIALS_PER_DAY = 2
PRIOR_DEGREES_OF_FREEDOM = 8
PRIOR_T_SCALE = 1.15


@dataclass(frozen=True)
class VolumeEstimate:
    """A day's median log volume and its error's scale, with past errors over their scales."""

    point: Curve
    scale: Curve
    scaled_errors: Curves
    summary: Summary

    def forecast(self, levels: Sequence[float]) -> Forecast:
        """Return the median log volume, with a band at each level from the past errors."""
        sides = [(1 + sign * p) / 2 for p in levels for sign in (-1, 1)]
        quantiles = _error_quantiles(self.scaled_errors, sides)
        bounds = {p: self.point + q * self.scale for p, q in quantiles.items()}
        bands = (Band(p, bounds[(1 - p) / 2], bounds[(1 + p) / 2]) for p in levels)
        return Forecast(self.point.copy(), tuple(bands))


def fit_log_volume(grid: ReturnGrid, multiples: Curves | None) -> VolumeEstimate:
    """Fit the robust regression to the log volumes in `grid.returns`, for the day to forecast.

    `multiples` are the events' effects on volume, days by slots. They are taken out before fitting,
    and put back into the forecast.
    """
    effects = np.zeros(grid.returns.shape) if multiples is None else np.log(multiples)
    grid = replace(grid, returns=grid.returns - effects)
    features, prior = _features(grid)
    actual = grid.targets(grid.returns)
    design, observed = stack_regression(features, actual, grid.scored_origins)
    strength = PRIOR_STRENGTH * observed.shape[1]
    weights = _huber_regression(design, observed.ravel(), np.array([*prior.values()]), strength)
    points = sum(w * feature for w, feature in zip(weights, features, strict=True))

    errors = (actual - points)[grid.scored_origins]
    errors *= np.sqrt(1 + OPTIMISM_DAYS / len(errors))
    mean_errors = np.abs(errors).mean(axis=0) + 1e-9
    nearby = smooth_across_slots(mean_errors[None], ERROR_SMOOTHING_WIDTH)[0]
    scales = nearby + (mean_errors - nearby) * len(errors) / (len(errors) + PRIOR_DAYS)
    effect = grid.targets(effects)[-1]
    scale = np.hypot(scales, EVENT_UNCERTAINTY * effect)
    parameters = {f"volume_{name}": float(w) for name, w in zip(prior, weights, strict=True)}
    summary = Summary(parameters=parameters)
    return VolumeEstimate(points[-1] + effect, scale, errors / scales, summary)


def _features(grid: ReturnGrid) -> tuple[list[Curves], dict[str, float]]:
    """Return the regressors of log volume, and their prior weights by name, in one order.

    Each regressor broadcasts to origins by slots.
    """
    logs = grid.returns
    n_slots = logs.shape[1]
    # Fourth roots keep a few huge slots from ruling the profile.
    roots = np.exp((logs - logs[: grid.n_known].mean()) / 4)
    parts = 4 * log_profile_parts(roots, grid.weekdays, grid.lead, grid.n_known)
    surprises = logs - np.tensordot([*PROFILE_WEIGHTS.values()], parts, 1)
    surprises -= surprises[: grid.n_known].mean()
    levels = []
    for half_life in LEVELS:
        decay = 0.5 ** (1 / max(half_life * n_slots, 0.5))
        total, count = linear_filter([1], [1, -decay], [surprises.ravel(), np.ones(surprises.size)])
        levels.append((grid.at_origins(total) / grid.at_origins(count))[:, None])
    features = [np.ones((1, 1)), *map(grid.targets, parts), *levels]
    prior = {"constant": 0.0, **PROFILE_WEIGHTS, **{f"level_{n:g}": w for n, w in LEVELS.items()}}
    level = sum(w * average for w, average in zip(LEVELS.values(), levels, strict=True))
    busyness = features[1] - parts[0, grid.origins].mean(axis=1, keepdims=True)
    features.append(level * busyness)
    prior["busy_slots"] = BUSY_SLOTS_WEIGHT
    if not grid.ahead.start:
        features.append(np.abs(levels[2] - levels[4]))
        prior["surge"] = SURGE_WEIGHT
    delays = grid.lead + np.arange(grid.ahead.stop - grid.ahead.start)[None] / n_slots
    for decay_name, (decay_time, weights) in DECAYS.items():
        for index, weight in enumerate(weights):
            features.append((levels[index] - levels[index + 1]) * np.exp(-delays / decay_time))
            prior[f"{decay_name}_{index + 1}"] = weight
    shapes = smooth_across_slots(surprises - surprises.mean(axis=1, keepdims=True), WIDE_SMOOTHING)
    for half_life, weight in SHAPES.items():
        decay = 0.5 ** (1 / half_life)
        features.append(
            linear_filter([1 - decay], [1, -decay], shapes, axis=0)[grid.origins - 1, grid.ahead]
        )
        prior[f"shape_{half_life}"] = weight
    return features, prior


def _huber_regression(design: Floats, observed: Floats, prior: Floats, strength: float) -> Floats:
    """Return the weights of Huber's regression, shrunk towards `prior` by a ridge penalty.

    `design` has a row for each term. The first is the constant, which is not penalised.
    """
    penalty = np.append(0, np.full(len(prior) - 1, strength))
    weights = prior.copy()
    weights[0] = np.median(observed - prior @ design)
    inverse = np.linalg.inv(design @ design.T + np.diag(penalty))
    for _ in range(N_HUBER_STEPS):
        errors = observed - weights @ design
        threshold = HUBER_THRESHOLD * np.abs(errors).mean()
        influences = HUBER_GAIN * np.clip(errors, -threshold, threshold)
        weights += inverse @ (design @ influences - penalty * (weights - prior))
    return weights


def _error_quantiles(errors: Curves, probabilities: Sequence[float]) -> dict[float, float]:
    """Return the scaled errors' quantile at each probability, tracked from day to day.

    It is shrunk towards that of Student's t while the days are few.
    """
    rising = np.sort(probabilities)
    # The tracker takes positive values.
    tracked = [2 * np.log(tracked_quantile(np.exp(errors / 2), p)) for p in rising]
    n_trials = TRIALS_PER_DAY * len(errors)
    weight = n_trials / (n_trials + PRIOR_TRIALS)
    student = stdtrit(PRIOR_DEGREES_OF_FREEDOM, rising)
    blend = weight * np.maximum.accumulate(tracked) + (1 - weight) * PRIOR_T_SCALE * student
    return dict(zip(rising.tolist(), blend.tolist(), strict=True))

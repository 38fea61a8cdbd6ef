"""Tests of whether one forecaster is better than another, and of whether a band holds."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
from scipy.special import chdtrc, stdtr, xlogy

from fdb.arrays import Flags, Floats

BOOTSTRAP_DRAWS = 1000


@dataclass(frozen=True)
class Verdict:
    statistic: float
    p_value: float


def diebold_mariano(
    losses: Floats,
    other_losses: Floats,
    horizon: int = 1,
    alternative: Literal["two-sided", "less", "greater"] = "two-sided",
    weights: Literal["flat", "bartlett"] = "flat",
) -> Verdict | None:
    """Equal expected loss, with Harvey, Leybourne and Newbold's small-sample correction.

    "less" is the alternative that `losses` are the smaller. None if there is nothing to test:
    too few days, or no variation in the difference.
    """
    difference, n = losses - other_losses, len(losses)
    if n <= horizon + 1:
        return None
    centred, lags = difference - difference.mean(), np.arange(horizon)
    covariances = np.array([centred[lag:] @ centred[: n - lag] for lag in lags]) / n
    if weights == "bartlett":
        covariances *= 1 - lags / horizon
    variance = (2 * covariances.sum() - covariances[0]) / n
    if variance < 0 and weights == "flat":
        return diebold_mariano(losses, other_losses, horizon, alternative, "bartlett")
    if not variance > 1e-24 * np.mean(losses**2):
        return None
    correction = (n + 1 - 2 * horizon + horizon * (horizon - 1) / n) / n
    statistic = float(difference.mean() * math.sqrt(correction / variance))
    below, above = float(stdtr(n - 1, statistic)), float(stdtr(n - 1, -statistic))
    p_values = {"less": below, "greater": above, "two-sided": 2 * min(below, above)}
    return Verdict(statistic, p_values[alternative])


def model_confidence_set(losses: Floats, seed: int = 0) -> Floats:
    """Hansen, Lunde and Nason's p-value for each column of days by models.

    The set at confidence 1 - a holds the models whose p-value is above a.
    """
    # Models with identical losses stand or fall together. The test cannot tell them apart.
    columns = [own.tobytes() for own in losses.T]
    copy_of = [columns.index(own) for own in columns]
    means = losses.mean(axis=0)
    resampled = _bootstrap_weights(len(losses), seed) @ (losses - means)
    p_values, remaining, p_value = np.ones(len(means)), sorted(set(copy_of)), 0.0
    while len(remaining) > 1:
        excess = means[remaining] - means[remaining].mean()
        draws = resampled[:, remaining] - resampled[:, remaining].mean(axis=1, keepdims=True)
        deviation = np.maximum(np.sqrt((draws**2).mean(axis=0)), np.finfo(float).tiny ** 0.5)
        statistics = excess / deviation
        p_value = max(p_value, ((draws / deviation).max(axis=1) > statistics.max()).mean())
        p_values[remaining.pop(int(statistics.argmax()))] = p_value
    return p_values[copy_of]


@lru_cache(maxsize=4)
def _bootstrap_weights(n_days: int, seed: int) -> Floats:
    """Each day's share in each draw of a stationary bootstrap, whose blocks average root n days.

    Kept, because every metric of every series with as many days can use the same draws.
    """
    random, shape = np.random.default_rng(seed), (BOOTSTRAP_DRAWS, n_days)
    positions = np.arange(n_days)
    begins_block = random.random(shape) < 1 / math.isqrt(n_days)
    block_start = np.maximum.accumulate(np.where(begins_block, positions, 0), axis=1)
    first_day = np.take_along_axis(random.integers(n_days, size=shape), block_start, axis=1)
    days = (first_day + positions - block_start) % n_days
    cells = days + n_days * np.arange(BOOTSTRAP_DRAWS)[:, None]
    return np.bincount(cells.ravel(), minlength=cells.size).reshape(shape) / n_days


def kupiec(is_miss: Flags, level: float) -> Verdict:
    """Whether misses are as frequent as the level says: a likelihood ratio on 1 degree."""
    misses, hits = int(is_miss.sum()), int((~is_miss).sum())
    expected = xlogy(misses, 1 - level) + xlogy(hits, level)
    return _likelihood_ratio(_best_log_likelihood(misses, hits) - expected, degrees=1)


def christoffersen(is_miss: Flags, level: float) -> Verdict:
    """Conditional coverage: misses are as frequent as the level says, and do not cluster."""
    hit_hit, hit_miss, miss_hit, miss_miss = np.bincount(
        2 * is_miss[:-1] + is_miss[1:], minlength=4
    )
    markov = _best_log_likelihood(hit_miss, hit_hit) + _best_log_likelihood(miss_miss, miss_hit)
    independent = _best_log_likelihood(hit_miss + miss_miss, hit_hit + miss_hit)
    return _likelihood_ratio(markov - independent + kupiec(is_miss, level).statistic / 2, degrees=2)


def _best_log_likelihood(misses: int, hits: int) -> float:
    total = max(misses + hits, 1)
    return float(xlogy(misses, misses / total) + xlogy(hits, hits / total))


def _likelihood_ratio(gain: float, degrees: int) -> Verdict:
    statistic = max(2 * float(gain), 0.0)
    return Verdict(statistic, float(chdtrc(degrees, statistic)))

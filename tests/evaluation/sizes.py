"""How often the tests and alarms reject on simulated days. The benchmark runs these longer."""

from statistics import NormalDist

import numpy as np
from scipy.special import stdtrit

from fdb.evaluation.comparisons import equal_loss_p_value, model_confidence_set
from fdb.evaluation.coverage import conditional_coverage_p_value, coverage_p_value
from fdb.evaluation.monitoring import SIGNIFICANT, SMALLEST_COVERAGE_GAP

N_SLOTS = 24
WORLDS = ("independent slots", "paths", "clustered volatility")


def days_of(world, n_days, random):
    """Each slot is standard normal, or in the last world has Student's t on 8 degrees."""
    shocks = random.normal(size=(n_days, N_SLOTS))
    if world == "paths":
        return shocks.cumsum(axis=1) / np.sqrt(np.arange(1, N_SLOTS + 1))
    if world == "clustered volatility":  # a day's slots share a scale that no forecast knows
        return shocks / np.sqrt(random.chisquare(8, (n_days, 1)) / 8)
    return shocks


def half_width(world, held):
    if world == "clustered volatility":
        return stdtrit(8, (1 + held) / 2)
    return NormalDist().inv_cdf((1 + held) / 2)


def coverages(world, n_days, random, held):
    return (np.abs(days_of(world, n_days, random)) <= half_width(world, held)).mean(axis=1)


def equal_losses(world, n_days, random, n_models):
    """Interval scores of bands that are wrong in the same way, each at its own times."""
    actual = np.abs(days_of(world, n_days, random))
    half = half_width(world, 0.95) * np.exp(random.normal(0, 0.2, (n_models, n_days, 1)))
    return np.mean(2 * half + 40 * np.maximum(actual - half, 0), axis=2).T


def is_alarm(world, n_days, random, held=0.95):
    daily = coverages(world, n_days, random, held)
    is_far = abs(daily.mean() - 0.95) >= SMALLEST_COVERAGE_GAP
    return is_far and coverage_p_value(daily, 0.95, N_SLOTS) < SIGNIFICANT


# Each test's nominal rate, and one trial of it where what it tests is true.
TESTS = {
    "Kupiec": (0.05, lambda *on: coverage_p_value(coverages(*on, 0.95), 0.95, N_SLOTS) < 0.05),
    "Kupiec, 80% band": (
        0.05,
        lambda *on: coverage_p_value(coverages(*on, 0.8), 0.8, N_SLOTS) < 0.05,
    ),
    "Christoffersen": (
        0.05,
        lambda *on: conditional_coverage_p_value(coverages(*on, 0.95), 0.95, N_SLOTS) < 0.05,
    ),
    "Diebold and Mariano": (0.05, lambda *on: equal_loss_p_value(*equal_losses(*on, 2).T) < 0.05),
    "confidence set of five": (
        0.1,
        lambda *on: model_confidence_set(equal_losses(*on, 5)).min() <= 0.1,
    ),
    "monitoring": (SIGNIFICANT, is_alarm),
}


def rate(trial, world, n_days, n_trials):
    random = np.random.default_rng(0)
    return float(np.mean([trial(world, n_days, random) for _ in range(n_trials)]))

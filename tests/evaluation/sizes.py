"""How often the tests and alarms reject on simulated days. The benchmark runs these longer."""

from datetime import date
from statistics import NormalDist

import numpy as np
from scipy.special import stdtrit

from fdb.evaluation.comparisons import equal_loss_p_value, model_confidence_set
from fdb.evaluation.coverage import conditional_coverage_p_value, coverage_p_value
from fdb.evaluation.monitoring import SIGNIFICANCE_LEVEL, check_coverage
from fdb.evaluation.risk import check_breaches

N_SLOTS = 24
WORLDS = ("independent slots", "paths", "clustered volatility")


def simulate_days(world, n_days, rng):
    """Return days by slots of standard normal values, or with clustered volatility of t(8)."""
    shocks = rng.normal(size=(n_days, N_SLOTS))
    if world == "paths":
        return shocks.cumsum(axis=1) / np.sqrt(np.arange(1, N_SLOTS + 1))
    if world == "clustered volatility":  # A day's slots share a scale that no forecast knows.
        return shocks / np.sqrt(rng.chisquare(8, (n_days, 1)) / 8)
    return shocks


def half_width(world, coverage):
    if world == "clustered volatility":
        return stdtrit(8, (1 + coverage) / 2)
    return NormalDist().inv_cdf((1 + coverage) / 2)


def coverages(world, n_days, rng, coverage):
    return (np.abs(simulate_days(world, n_days, rng)) <= half_width(world, coverage)).mean(axis=1)


def equal_losses(world, n_days, rng, n_models):
    """Return days by models of interval scores, for bands that are equally wrong on average."""
    actual = np.abs(simulate_days(world, n_days, rng))
    half = half_width(world, 0.95) * np.exp(rng.normal(0, 0.2, (n_models, n_days, 1)))
    return np.mean(2 * half + 40 * np.maximum(actual - half, 0), axis=2).T


def is_alarm(world, n_days, rng, coverage=0.95):
    return check_coverage(coverages(world, n_days, rng, coverage), 0.95, N_SLOTS)[-1]


def breach_alarm_rate(level, n_days, n_trials):
    """Return how often a right value at risk is flagged. Its breaches are independent."""
    records = 1.0 * (np.random.default_rng(0).random((n_trials, n_days)) < level)
    checks = (check_breaches("right", level, record, date.min, "live") for record in records)
    return float(np.mean([check.is_flagged for check in checks]))


# Each test has its nominal size, and a function that tries it once under the null hypothesis.
TESTS = {
    "binomial": (
        0.05,
        lambda *case: coverage_p_value(coverages(*case, 0.95), 0.95, N_SLOTS) < 0.05,
    ),
    "binomial, 80% band": (
        0.05,
        lambda *case: coverage_p_value(coverages(*case, 0.8), 0.8, N_SLOTS) < 0.05,
    ),
    "binomial and Fisher": (
        0.05,
        lambda *case: conditional_coverage_p_value(coverages(*case, 0.95), 0.95, N_SLOTS) < 0.05,
    ),
    "Diebold and Mariano": (
        0.05,
        lambda *case: equal_loss_p_value(*equal_losses(*case, 2).T) < 0.05,
    ),
    "confidence set of five": (
        0.1,
        lambda *case: model_confidence_set(equal_losses(*case, 5)).min() <= 0.1,
    ),
    "monitoring": (SIGNIFICANCE_LEVEL, is_alarm),
}


def rate(trial, world, n_days, n_trials):
    rng = np.random.default_rng(0)
    return float(np.mean([trial(world, n_days, rng) for _ in range(n_trials)]))

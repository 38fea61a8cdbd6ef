"""Tests of a band's coverage. Days are the trials, since one day's misses are correlated."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc, gammaln

from fdb.common.arrays import Floats
from fdb.evaluation.comparisons import is_testable, variance_inflation


def coverage_p_value(daily: Floats, level: float, n_slots: int, horizon: int = 1) -> float | None:
    """Return the two-sided p-value of a binomial test that mean coverage equals `level`.

    `daily` has the share of each day's `n_slots` slots that the band covered. The result is None
    if there are too few days.

    This is an exact binomial test on n / d trials, where the dispersion d is the days' variance
    over that of days which are covered or missed whole. Too few misses may only mean that no bad
    day has come yet, so d is estimated with one more day, which goes against what was seen. A bad
    day misses half its slots, as a random walk's does, or its only slot. With one slot, d is 1.

    One day ahead, a right forecast's misses are independent from day to day, so their order does
    not count: allowing for runs would excuse the worst records. Longer horizons overlap, and their
    trials are thinned for it.
    """
    n_days = len(daily)
    if not is_testable(n_days, horizon):
        return None
    is_wide = daily.mean() > level
    contrary_day = 0.5 - 0.5 / n_slots if is_wide else 1.0
    padded = np.append(daily, contrary_day)
    dispersion = padded.var() / (padded.mean() * (1 - padded.mean()))
    # The dispersion is only an estimate, so it is inflated like the variance of Student's t.
    dispersion = min(dispersion * n_days / (n_days - 3), 1)
    overlap = max(variance_inflation(daily), horizon) if horizon > 1 else 1
    n_trials = n_days / dispersion / overlap
    observed, expected = (daily.mean(), level) if is_wide else (1 - daily.mean(), 1 - level)
    count = observed * n_trials
    if not count:
        return 1.0
    upper_tail = float(betainc(count, n_trials - count + 1, expected))
    return min(2 * upper_tail, 1)


def independence_p_value(daily: Floats, level: float) -> float:
    """Return the one-sided p-value of Fisher's exact test that bad days do not come in runs.

    A bad day is one whose coverage is below `level`. The table counts pairs of consecutive days, as
    Christoffersen's (1998) does, but his likelihood ratio needs more bad days than a year has.
    """
    is_bad = daily < level
    before, after = is_bad[:-1], is_bad[1:]
    n_pairs, n_before, n_after = len(before), before.sum(), after.sum()
    # This is the hypergeometric probability of at least so many pairs of two bad days.
    n_both = np.arange((before & after).sum(), min(n_before, n_after) + 1)
    log_ways = _log_choose(n_before, n_both) + _log_choose(n_pairs - n_before, n_after - n_both)
    return min(float(np.exp(log_ways - _log_choose(n_pairs, n_after)).sum()), 1)


def conditional_coverage_p_value(
    daily: Floats, level: float, n_slots: int, horizon: int = 1
) -> float | None:
    """Return the p-value that coverage is right and bad days do not come in runs.

    It joins `coverage_p_value` and `independence_p_value` by Bonferroni's bound. The result is None
    if there are too few days, and beyond horizon 1, where overlap makes runs anyway.
    """
    if horizon > 1:
        return None
    unconditional = coverage_p_value(daily, level, n_slots)
    if unconditional is None:
        return None
    return min(2 * min(unconditional, independence_p_value(daily, level)), 1)


def _log_choose(n: ArrayLike, k: ArrayLike) -> Floats:
    """Return the natural logarithm of the binomial coefficient, n choose k."""
    logs: Floats = gammaln(np.add(n, 1)) - gammaln(np.add(k, 1)) - gammaln(np.subtract(n, k) + 1)
    return logs

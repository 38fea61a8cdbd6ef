"""Breaches and misses are flagged by their number or their runs, and by tests with true names."""

from itertools import combinations

import numpy as np
import pytest
from scipy.stats import binomtest, fisher_exact

from fdb.evaluation.leaderboard import ScoredDay
from fdb.evaluation.monitoring import SIGNIFICANCE_LEVEL, check_coverage
from fdb.evaluation.risk import check_risks, rank_risks, score_risk
from fdb.report.summaries import describe_breaches, risk_cells
from tests.evaluation.sizes import breach_alarm_rate
from tests.support.simulated import day


def in_runs(*lengths, gap=25):
    """Return the numbers of the days in runs of these lengths, which start `gap` days apart."""
    return [5 + gap * run + n for run, length in enumerate(lengths) for n in range(length)]


def record(breaches):
    """Score 250 days of a 99% value at risk that is breached on the given ones."""
    cards = (score_risk(-3 * (n in breaches), 1, 1, [(0.99, 2.3, 2.7)]) for n in range(250))
    return [ScoredDay("auto", 1, 0, day(n), card) for n, card in enumerate(cards)]


@pytest.mark.parametrize(
    ("lengths", "is_flagged", "has_runs"),
    [
        ([1] * 9, True, False),
        ([2, 2, 1, 1, 1, 1, 1], True, False),
        ([3, 3, 3], True, True),
        ([9], True, True),
        ([4], True, True),
        ([1] * 4, False, False),
        ([2, 1], False, False),
        ([], False, False),
    ],
)
def test_breaches_are_flagged_on_either_test(lengths, is_flagged, has_runs):
    breaches = in_runs(*lengths)
    (check,) = check_risks(record(breaches), "backtest")
    assert check.is_flagged == is_flagged
    assert ("Fisher's exact test" in describe_breaches(check)) == has_runs

    tails = (binomtest(len(breaches), 250, 0.01, side).pvalue for side in ("less", "greater"))
    binomial = min(2 * min(tails), 1)
    is_breach = np.isin(range(250), breaches)
    table = np.bincount(2 * is_breach[:-1] + is_breach[1:], minlength=4).reshape(2, 2)
    fisher = fisher_exact(table, alternative="greater").pvalue
    p_values = check.kupiec_p_value, check.independence_p_value, check.christoffersen_p_value
    assert p_values == pytest.approx((binomial, fisher, min(2 * binomial, 2 * fisher, 1)), 1e-9, 0)
    columns, (row,) = risk_cells(rank_risks(record(breaches)))
    assert row[columns.index("binomial p")] == f"{binomial:.3f}"


@pytest.mark.parametrize(("level", "n_days"), [(0.99, 250), (0.975, 250), (0.975, 60)])
def test_a_right_value_at_risk_is_seldom_flagged(level, n_days):
    n_trials = 1500
    standard_error = (SIGNIFICANCE_LEVEL / n_trials) ** 0.5
    assert breach_alarm_rate(level, n_days, n_trials) < SIGNIFICANCE_LEVEL + 3 * standard_error


@pytest.mark.parametrize(("n_slots", "bad_day"), [(1, 0), (24, 0.5)])
def test_runs_never_hide_a_band_that_holds_too_little(n_slots, bad_day):
    for cuts in combinations(range(1, 12), 2):
        for lengths, gap in (([1] * 12, 4), (np.diff([0, *cuts, 12]), 15)):
            daily = np.where(np.isin(range(60), in_runs(*lengths, gap=gap)), bad_day, 1.0)
            assert check_coverage(daily, 0.975, n_slots)[-1]


@pytest.mark.parametrize(
    ("lengths", "level", "is_flagged"),
    [([1] * 5, 0.95, False), ([5], 0.95, True), ([5], 0.9, False)],
)
def test_runs_flag_a_band_only_if_it_holds_too_little(lengths, level, is_flagged):
    daily = 1.0 - np.isin(range(60), in_runs(*lengths, gap=10))
    assert check_coverage(daily, level, 1)[-1] == is_flagged

from functools import partial

import numpy as np
import pytest
from arch.bootstrap import MCS
from scipy.stats import binomtest, fisher_exact

from fdb.evaluation.comparisons import diebold_mariano, equal_loss_p_value, model_confidence_set
from fdb.evaluation.coverage import conditional_coverage_p_value, coverage_p_value
from fdb.evaluation.leaderboard import ScoredDay, rank_models
from fdb.evaluation.metrics import Scorecard
from tests.evaluation import sizes
from tests.support.reference import reference_input, reference_results
from tests.support.simulated import day


@pytest.mark.parametrize("case", reference_results("dm_test")["cases"])
def test_diebold_mariano_agrees_with_r(case):
    first, second = np.abs(reference_input("dm_test", "errors").T) ** case["power"]
    weights = "flat" if case["variance"] == "acf" else "bartlett"
    test = diebold_mariano(first, second, case["h"], case["alternative"].replace(".", "-"), weights)
    assert (test.statistic, test.p_value) == pytest.approx(
        (case["statistic"], case["p_value"]), abs=1e-10
    )


def test_identical_losses_are_not_tested():
    losses = np.arange(1.0, 30)
    assert diebold_mariano(losses, losses) is None
    assert model_confidence_set(np.column_stack([losses, losses])).tolist() == [1, 1]


def test_confidence_set_drops_the_worse_model_and_keeps_twins_together():
    losses = np.random.default_rng(1).normal(size=(30, 200, 3)) + np.array([1, 0, 0])
    p_values = np.array([model_confidence_set(sample[:, [0, 1, 2, 1]]) for sample in losses])
    assert (p_values[:, 0] < 0.01).all()
    assert (p_values[:, 1:] > 0.1).mean() > 0.85
    assert (p_values[:, 1] == p_values[:, 3]).all()


def test_confidence_set_of_two_is_their_test_and_drops_no_more_than_archs():
    noise = np.random.default_rng(0).normal(size=(201, 4))
    losses = noise[1:] + 0.3 * noise[:-1] + [0, 0.1, 0.25, 0.8]
    assert model_confidence_set(losses[:, [2, 0]])[0] == equal_loss_p_value(*losses.T[[0, 2]])
    reference = MCS(losses, size=0.1, reps=1000, method="R", seed=0)
    reference.compute()
    assert (
        {3} <= set(np.flatnonzero(model_confidence_set(losses) <= 0.1)) <= set(reference.excluded)
    )


def test_a_rare_large_loss_does_not_mislead_the_comparison():
    """A small gain on most days is lost again on a few, as interval scores' differences are."""
    rng = np.random.default_rng(0)
    zero = np.zeros(60)
    samples = rng.lognormal(0, 1.5, (2000, 60)) - np.exp(1.5**2 / 2) + rng.normal(size=(2000, 60))
    assert np.mean([diebold_mariano(sample, zero).p_value < 0.05 for sample in samples]) > 0.1
    assert np.mean([equal_loss_p_value(sample, zero) < 0.05 for sample in samples]) < max_rate(
        0.075, 2000
    )


def test_too_few_days_for_a_horizon_are_not_tested():
    losses = np.random.default_rng(0).random((2, 29))
    assert equal_loss_p_value(*losses, horizon=2) is not None
    assert equal_loss_p_value(*losses, horizon=3) is None
    assert coverage_p_value(losses[0], 0.5, 24, horizon=3) is None
    assert conditional_coverage_p_value(losses[0], 0.5, 24, horizon=2) is None


def spread_out(n_misses, n_days):
    daily = np.ones(n_days)
    daily[np.linspace(0, n_days - 1, n_misses).astype(int)] = 0
    return daily


@pytest.mark.parametrize(("n_misses", "side"), [(0, "less"), (5, "less"), (21, "greater")])
def test_coverage_of_one_slot_a_day_is_the_exact_binomial_test(n_misses, side):
    reference = binomtest(n_misses, 250, 0.05, alternative=side).pvalue
    assert coverage_p_value(spread_out(n_misses, 250), 0.95, 1) == pytest.approx(2 * reference)


def test_only_the_joint_test_rejects_clustered_misses_at_the_right_rate():
    daily = 1.0 - (np.arange(1000) % 60 < 3)
    assert coverage_p_value(daily, 0.95, 1) > 0.9
    table = np.histogram2d(daily[:-1], daily[1:], bins=2)[0]
    reference = fisher_exact(table, alternative="greater").pvalue
    assert conditional_coverage_p_value(daily, 0.95, 1) == pytest.approx(2 * reference, 1e-9, 0)
    assert reference < 1e-6


def max_rate(rate, n_trials):
    """Return the rate plus three standard errors."""
    return rate + 3 * (rate * (1 - rate) / n_trials) ** 0.5


@pytest.mark.parametrize("world", sizes.WORLDS)
@pytest.mark.parametrize("name", sizes.TESTS)
def test_a_true_hypothesis_is_rejected_no_more_often_than_stated(name, world):
    nominal, trial = sizes.TESTS[name]
    n_trials = 200 if "set" in name else 600
    for n_days in (20, 60):
        assert sizes.rate(trial, world, n_days, n_trials) <= max_rate(nominal, n_trials)


@pytest.mark.parametrize("world", ["independent slots", "clustered volatility"])
def test_monitoring_catches_a_band_that_holds_88_percent_within_60_days(world):
    assert sizes.rate(partial(sizes.is_alarm, coverage=0.88), world, 60, 300) >= 0.9


def scored(model, squared_errors, first=0):
    cards = [Scorecard({("rmse", None): e**0.5, ("mse", None): e}, {}) for e in squared_errors]
    return [ScoredDay(model, 1, 0, day(first + i), card) for i, card in enumerate(cards)]


def test_leaderboard_compares_on_shared_days_only():
    errors = np.random.default_rng(0).uniform(1, 2, 20)
    days = scored("naive", [1e6] * 5 + list(4 * errors)) + scored("good", errors, first=5)
    days += scored("elsewhere", [0.1] * 3, first=100)
    rows = {entry.model: entry for entry in rank_models(days) if entry.metric == "rmse"}
    assert rows.keys() == {"naive", "good"}
    assert (rows["naive"].n_days, rows["naive"].first_day, rows["naive"].skill) == (20, day(5), 0)
    assert rows["good"].value == pytest.approx(np.sqrt(errors.mean()))
    assert rows["good"].skill == pytest.approx(0.5)
    assert rows["good"].p_value < 0.001
    assert rows["naive"].mcs_p_value < 0.1 < rows["good"].mcs_p_value

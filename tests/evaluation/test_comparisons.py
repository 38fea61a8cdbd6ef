import numpy as np
import pytest
from arch.bootstrap import MCS
from scipy.stats import chi2_contingency, power_divergence

from fdb.evaluation.comparisons import christoffersen, diebold_mariano, kupiec, model_confidence_set
from fdb.evaluation.leaderboard import ScoredDay, rank_models
from fdb.evaluation.metrics import Scorecard
from tests.support import day, expected, inputs


@pytest.mark.parametrize("r", expected("dm_test")["cases"])
def test_diebold_mariano_agrees_with_r(r):
    first, second = np.abs(inputs("dm_test", "errors").T) ** r["power"]
    weights = "flat" if r["variance"] == "acf" else "bartlett"
    verdict = diebold_mariano(first, second, r["h"], r["alternative"].replace(".", "-"), weights)
    assert (verdict.statistic, verdict.p_value) == pytest.approx(
        (r["statistic"], r["p_value"]), abs=1e-10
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


@pytest.mark.parametrize("seed", range(4))
def test_confidence_set_agrees_with_archs_to_the_error_of_the_draws(seed):
    noise = np.random.default_rng(seed).normal(size=(121, 4))
    losses = noise[1:] + 0.5 * noise[:-1] + [0, 0.1, 0.25, 0.4]
    theirs = MCS(losses, size=0.1, reps=5000, method="max", seed=0)
    theirs.compute()
    expected_p = theirs.pvalues["Pvalue"].sort_index().to_numpy()
    error = np.sqrt((expected_p * (1 - expected_p) + 1e-3) * (1 / 1000 + 1 / 5000))
    assert (np.abs(model_confidence_set(losses) - expected_p) < 4 * error).all()


def test_coverage_tests_are_the_g_tests_of_their_tables():
    is_miss = np.random.default_rng(0).random(500) < 0.08
    theirs = power_divergence([is_miss.sum(), (~is_miss).sum()], [25, 475], lambda_=0)
    assert kupiec(is_miss, 0.95).p_value == pytest.approx(theirs.pvalue)
    table = np.histogram2d(is_miss[:-1], is_miss[1:], bins=2)[0]
    independence = chi2_contingency(table, correction=False, lambda_=0).statistic
    assert christoffersen(is_miss, 0.95).statistic == pytest.approx(theirs.statistic + independence)


def test_only_christoffersen_rejects_clustered_misses_at_the_right_rate():
    is_miss = np.arange(1000) % 200 < 10
    assert kupiec(is_miss, 0.95).p_value == pytest.approx(1)
    assert christoffersen(is_miss, 0.95).p_value < 1e-6
    assert kupiec(np.zeros(1000, bool), 0.95).p_value < 1e-6


def scored(model, squared_errors, first=0):
    cards = [Scorecard({("rmse", None): e**0.5, ("mse", None): e}, {}) for e in squared_errors]
    return [ScoredDay(model, 1, 0, day(first + i), card) for i, card in enumerate(cards)]


def test_leaderboard_compares_on_shared_days_only():
    errors = np.random.default_rng(0).uniform(1, 2, 20)
    days = scored("naive", [1e6] * 5 + list(4 * errors)) + scored("good", errors, first=5)
    days += scored("elsewhere", [0.1] * 3, first=100)
    rows = {s.model: s for s in rank_models(days) if s.metric == "rmse"}
    assert rows.keys() == {"naive", "good"}
    assert (rows["naive"].n_days, rows["naive"].first_day, rows["naive"].skill) == (20, day(5), 0)
    assert rows["good"].value == pytest.approx(np.sqrt(errors.mean()))
    assert rows["good"].skill == pytest.approx(0.5)
    assert rows["good"].p_value < 0.001
    assert rows["naive"].mcs_p_value < 0.1 < rows["good"].mcs_p_value

"""The models of risk, on simulated returns."""

from dataclasses import replace

import numpy as np
import pytest
from arch import arch_model
from numpy.testing import assert_allclose
from scipy import stats

from fdb.common.errors import FitError
from fdb.evaluation.risk import score_risk, traffic_light
from fdb.market.returns.imputation import impute_missing_days
from fdb.models.registry import MODELS, model_class
from fdb.models.risk.base import RiskRequest
from fdb.models.risk.gjr import fit_gjr
from fdb.models.risk.predict import predict_risk
from tests.support.simulated import assert_mean, day, return_window

all_models = pytest.mark.parametrize("name", MODELS["risk"])
COVARIANCE = np.array([[1.0, 0.6, 0.5], [0.6, 2.25, 0.9], [0.5, 0.9, 0.81]])
WEIGHTS, DEGREES, LEVELS = np.array([0.7, 0.6, -0.4]), 6, (0.975, 0.99)


def forecast(name, window, horizon=1):
    """Run the registered model of risk with this name, at its default settings."""
    request = RiskRequest([*map(day, range(horizon))], [window.slots.shape[2]] * horizon, LEVELS)
    return predict_risk(model_class("risk", name)(), window, request)


def student_days(n_days, n_slots, seed):
    """Draw moves, members by days by a night and slots. A day's sum is a t with `COVARIANCE`."""
    rng = np.random.default_rng(seed)
    shares = np.append(0.4, np.full(n_slots, 0.6 / n_slots)) if n_slots > 1 else np.array([0, 1])
    moves = rng.multivariate_normal(
        np.zeros(3), COVARIANCE, (n_days, 1 + n_slots), method="cholesky"
    )
    scales = np.sqrt((DEGREES - 2) / rng.chisquare(DEGREES, (n_days, 1)))
    return np.moveaxis(moves, 2, 0) * scales * np.sqrt(shares)


@pytest.fixture(scope="module")
def truth():
    """Compute the portfolio's true figures at 1 and 10 days, from a million draws."""
    deviation = np.sqrt(WEIGHTS @ COVARIANCE @ WEIGHTS)
    draws = np.random.default_rng(0).standard_t(DEGREES, (10, 10**6))
    growth = np.cumprod(1 + draws * deviation * np.sqrt(1 - 2 / DEGREES) / 100, axis=0)
    figures = []
    for returns in 100 * (growth[[0, 9]] - 1):
        value_at_risk = np.quantile(-returns, LEVELS)
        figures.append(
            [
                returns.std(),
                *value_at_risk,
                *(-returns[-returns > loss].mean() for loss in value_at_risk),
            ]
        )
    return np.array(figures)


@pytest.mark.parametrize(
    ("name", "n_slots"),
    [("auto", 13), ("auto", 1), ("har", 13), ("har", 1), ("gjr-garch", 1), ("historical", 1)],
)
def test_risk_and_contributions_converge_to_the_truth(truth, name, n_slots):
    """`auto` keeps a little of its prior that volatility persists, which here it does not."""
    ratios, shares = [], []
    for seed in range(16):
        result = forecast(name, return_window(student_days(4000, n_slots, seed), WEIGHTS), 10)
        portfolio = result.risks[0]
        ratios.append(
            np.column_stack(
                [portfolio.volatility, portfolio.value_at_risk, portfolio.expected_shortfall]
            )[[0, 9]]
            / truth
        )
        shares.append(result.shares[[0, 9]])
    assert_mean(ratios, 1, slack=0.02)
    assert np.std(ratios, axis=0).max() < 0.1
    assert_mean(shares, WEIGHTS * (COVARIANCE @ WEIGHTS) / (WEIGHTS @ COVARIANCE @ WEIGHTS), 0.01)


def test_gjr_finds_what_arch_finds():
    model = arch_model(None, mean="Zero", o=1, dist="t")
    model.distribution = type(model.distribution)(seed=1)
    returns = model.simulate([0.03, 0.03, 0.12, 0.88, 7], 2000)["data"].to_numpy()
    theirs = arch_model(returns, mean="Zero", o=1, dist="t").fit(disp="off")
    (omega, rise, fall, beta, inverse), variance, is_converged = fit_gjr(returns)
    assert is_converged
    assert_allclose([omega, rise, fall - rise, beta, 1 / inverse], theirs.params, 2e-3, 1e-4)
    assert variance == pytest.approx(theirs.forecast().variance.iloc[-1, 0], rel=1e-3)


@all_models
@pytest.mark.parametrize("n_slots", [1, 8])
def test_risk_is_in_the_units_of_the_returns(name, n_slots):
    moves = student_days(120, n_slots, 1)
    plain, tiny = (forecast(name, return_window(moves * unit, WEIGHTS)) for unit in (1, 2.0**-12))
    for ours, theirs in zip(plain.risks, tiny.risks, strict=True):
        assert_allclose(ours.expected_shortfall, theirs.expected_shortfall * 2**12, rtol=1e-4)
    assert_allclose(plain.shares, tiny.shares, rtol=1e-4)
    assert_allclose(plain.shares.sum(), 1)


def _spiked(moves):
    """Put one huge move into a recent day of the first member."""
    moves[0, -3, 1] = 900
    return moves


HOSTILE = {
    "a spike": _spiked,
    "a flat member": lambda moves: moves * np.array([1, 0, 1])[:, None, None],
    "twins": lambda moves: moves[[0, 0, 1]],
    "one move": lambda moves: moves * (np.arange(moves.shape[1]) == 7)[:, None],
    "a flat last month": lambda moves: moves * (np.arange(moves.shape[1]) < 30)[:, None],
    "only gains": np.abs,
    "only nights": lambda moves: moves[..., ::-1] * (np.arange(moves.shape[2]) == 0),
    "whole ticks": np.round,
}


@all_models
@pytest.mark.parametrize("n_slots", [1, 8])
@pytest.mark.parametrize("case", HOSTILE)
def test_hostile_data_gives_ordered_figures(name, n_slots, case):
    result = forecast(name, return_window(HOSTILE[case](student_days(60, n_slots, 2)), WEIGHTS), 5)
    for risk in result.risks:
        assert (risk.volatility >= 0).all()
        assert (risk.expected_shortfall >= risk.value_at_risk - 1e-9).all()
        assert (np.diff(risk.value_at_risk) >= -1e-9).all()
    assert_allclose(result.shares.sum(axis=1), 1)
    assert np.linalg.eigvalsh(result.correlations).min() > -1e-9


@all_models
def test_a_short_or_flat_window_is_refused(name):
    with pytest.raises(FitError, match="at least 29 days"):
        forecast(name, return_window(student_days(28, 4, 0), WEIGHTS), 10)
    with pytest.raises(FitError, match="never moves"):
        forecast(name, return_window(np.zeros((3, 40, 5)), WEIGHTS))


def test_correlations_stay_positive_definite_with_more_members_than_days():
    moves = np.random.default_rng(0).normal(size=(120, 25, 2)) * [0, 1]
    result = forecast("auto", return_window(moves + moves[0], np.full(120, 1 / 120)))
    assert np.linalg.eigvalsh(result.correlations).min() > 0.01  # the sample's would be 0


@pytest.mark.parametrize("night", [0.03, 0.7, 3])
def test_auto_learns_an_overnight_variance_unlike_a_stocks(night):
    """The prior is 0.75. It may leave a night threefold too large, but no more."""
    moves = (
        np.random.default_rng(0).normal(size=(1, 250, 14)) * np.append(night, [1 / 13] * 13) ** 0.5
    )
    ratio = forecast("auto", return_window(moves, [1])).summary.parameters["night_ratio"]
    assert 0.75 * night < ratio < (4 if night < 0.7 else 1.3) * night


def test_a_fall_raises_daily_risk_more_than_a_rise():
    window, volatilities = return_window(student_days(250, 1, 3)[:1], [1]), []
    for last in (-4.0, 4.0):
        returns = np.append(window.returns[:, :-1], [[last]], axis=1)
        shocked = replace(
            window, returns=returns, slots=returns[..., None], ranges=abs(returns[..., None])
        )
        volatilities.append(forecast("auto", shocked).risks[0].volatility[0])
    assert volatilities[0] > 1.1 * volatilities[1]


def test_imputed_returns_keep_a_members_variance_and_covariances():
    covariances = []
    for seed in range(30):
        moves, is_missing = student_days(120, 6, seed), np.zeros((3, 120), bool)
        is_missing[1, :80] = True
        filled, _ = impute_missing_days(moves * ~is_missing[..., None], abs(moves), is_missing)
        covariances.append(np.einsum("dk,idk->i", filled[1], filled) / 120)
    # One beta to the others' mean cannot keep each covariance, only their sum.
    assert_mean([[row[1], row[0] + row[2]] for row in covariances], [2.25, 1.5])


def test_a_stale_members_last_day_does_not_repeat_an_old_crash():
    moves, is_missing = student_days(250, 1, 0), np.zeros((3, 250), bool)
    moves[0, 115:135] *= 10
    is_missing[0, -1] = True
    observed = moves * ~is_missing[..., None]

    def value_at_risk(moves):
        return forecast("auto", return_window(moves, WEIGHTS)).risks[0].value_at_risk[0, -1]

    scaled, unscaled = (
        value_at_risk(
            impute_missing_days(observed, abs(observed), is_missing, keeps_level=keeps)[0]
        )
        for keeps in (True, False)
    )
    assert scaled == pytest.approx(value_at_risk(moves[:, :-1]), rel=0.15)
    assert unscaled > 1.3 * scaled


def test_the_true_figures_have_the_least_expected_losses():
    returns, quantile = stats.t.ppf((np.arange(4000) + 0.5) / 4000, 5), stats.t.ppf(0.975, 5)
    shortfall = stats.t.expect(args=(5,), lb=quantile, conditional=True)

    def mean_loss(metric, value_at_risk, expected_shortfall):
        cards = (
            score_risk(actual, 1, 1, [(0.975, value_at_risk, expected_shortfall)])
            for actual in returns
        )
        return np.mean([card.values[metric, 0.975] for card in cards])

    for factor in (0.95, 1.05):
        assert mean_loss("pinball", quantile, shortfall) < mean_loss(
            "pinball", factor * quantile, shortfall
        )
        assert mean_loss("fz0", quantile, shortfall) < mean_loss(
            "fz0", quantile, factor * shortfall
        )


def test_the_traffic_light_has_basels_zones():
    lights = [traffic_light(count, 250, 0.99) for count in (0, 4, 5, 9, 10)]
    assert lights == ["green", "green", "yellow", "yellow", "red"]


@pytest.mark.parametrize("name", ["auto", "har", "historical", "riskmetrics"])
@pytest.mark.parametrize("n_slots", [1, 8])
def test_a_short_position_is_as_volatile_as_the_long_one(name, n_slots):
    moves = student_days(120, n_slots, 4)[:1]
    moves[0, -1, 1:] -= 4 / n_slots
    short, member = forecast(name, return_window(moves, [-1])).risks
    assert_allclose(short.volatility, member.volatility)


@pytest.mark.parametrize("position", [0, 4])
def test_a_half_day_lowers_only_its_own_variance(position):
    window, variances = return_window(student_days(250, 12, 5), WEIGHTS), []
    is_half = np.arange(10) == position
    for n_slots in ([12] * 10, 12 - 6 * is_half):
        request = RiskRequest([*map(day, range(10))], n_slots, LEVELS)
        volatility = (
            predict_risk(model_class("risk", "auto")(), window, request).risks[0].volatility
        )
        variances.append(np.diff(volatility**2, prepend=0))
    ratios = variances[1] / variances[0]
    assert_allclose(ratios[~is_half], 1)
    assert 0.5 < ratios[position] < 0.9  # the night is whole


def test_the_first_days_weekday_does_not_move_the_later_days_from_daily_bars():
    moves, mondays = student_days(700, 1, 6), []
    is_weekend = np.array([day(n - 700).weekday() > 4 for n in range(700)])
    window = return_window(moves * np.where(is_weekend, 0.3, 1)[:, None], WEIGHTS)
    for first in (4, 5):  # a Friday and a Saturday, each followed by a Monday
        request = RiskRequest([day(first), day(7)], [1, 1], LEVELS)
        volatility = (
            predict_risk(model_class("risk", "auto")(), window, request).risks[0].volatility
        )
        mondays.append(np.diff(volatility**2))
    assert_allclose(*mondays)

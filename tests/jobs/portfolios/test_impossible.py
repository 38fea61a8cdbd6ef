"""Weights that are no shares of capital, and losses that cannot happen, are refused."""

import re
import tomllib
from dataclasses import replace

import numpy as np
import pytest

from fdb.common.errors import InputError
from fdb.models.registry import model_class
from fdb.models.risk.base import RiskRequest
from fdb.models.risk.bounds import ImpossibleForecastError, largest_moves, require_possible
from fdb.models.risk.predict import predict_risk
from tests.support.jobs import load_closes, run_series
from tests.support.portfolios import configure_portfolio, run_portfolio
from tests.support.simulated import day, return_window

SHOCKS = np.random.default_rng(0).normal(size=(2, 60))


@pytest.mark.parametrize(
    ("weights", "corrected"),
    [
        ({"A": 600000, "B": 400000}, {"A": 0.6, "B": 0.4}),
        ({"A": 60, "BRK.B": 30}, {"A": 0.6, "BRK.B": 0.3}),
        ({"A": 130, "B": -30}, {"A": 1.3, "B": -0.3}),
        ({"A": 50, "B": -50}, {"A": 0.5, "B": -0.5}),
        ({"A": 25000, "B": -50000}, {"A": 0.5, "B": -1}),
        ({f"S{n}": 0.5 for n in range(200)}, {f"S{n}": 0.005 for n in range(200)}),
    ],
)
def test_amounts_and_percentages_are_refused_with_a_line_that_works(
    monkeypatch, tmp_path, weights, corrected
):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="shares of capital") as refusal:
        configure_portfolio(weights)
    advised = tomllib.loads(re.search("weights = .*", str(refusal.value))[0])["weights"]
    assert configure_portfolio(advised).weights == corrected


@pytest.mark.parametrize("weights", [{"A": 3}, {"A": 10, "B": 5}, {"A": 15, "B": -14}, {"A": -2}])
def test_leverage_and_hedged_books_are_accepted(monkeypatch, tmp_path, weights):
    monkeypatch.chdir(tmp_path)
    assert configure_portfolio(weights).weights == weights


def check(weights, volatility, model="auto", horizon=10, spike=None, alter=lambda risk: risk):
    """Forecast a calm A and a B of this volatility, and check the bounds of the result."""
    returns = SHOCKS * [[1], [volatility]]
    returns[1, -2] = spike or returns[1, -2]
    window = return_window(returns[..., None] * [0, 1], weights)
    request = RiskRequest([*map(day, range(horizon))], [1] * horizon, (0.975, 0.99))
    risks = [*map(alter, predict_risk(model_class("risk", model)(), window, request).risks)]
    require_possible(risks, window.weights, largest_moves("AB", window.days, window.returns))
    return risks


@pytest.mark.parametrize(
    ("weights", "keys", "message"),
    [
        ([0, 1], {"spike": 9900}, r"cannot lose more than 100%.* \+9,900.0% on 2023-12-30"),
        ([0, 0.1], {"spike": 300, "model": "riskmetrics"}, "over 1 day .* more than 10%"),
        ([1, 1], {"spike": 9900}, "more than 200%"),
        ([0.999, 0.001], {"spike": 9900, "model": "riskmetrics"}, "B's volatility"),
        ([0, -1], {"spike": 9900, "model": "riskmetrics"}, "B's volatility"),
        ([0, 1], {"model": "riskmetrics"}, r"horizon = \d stays within"),
        ([5, -5], {}, "would fall from .* cannot be compounded"),
        (
            [1, 0],
            {"alter": lambda risk: replace(risk, expected_shortfall=risk.value_at_risk / 2)},
            "below its value at risk",
        ),
    ],
)
def test_a_loss_that_cannot_happen_is_refused_with_its_cause(weights, keys, message):
    with pytest.raises(ImpossibleForecastError, match=message) as refusal:
        check(weights, 20, **keys)
    assert refusal.value.move.symbol == ("B" if weights[1] else "A")


@pytest.mark.parametrize("model", ["auto", "riskmetrics", "gjr-garch", "har"])
@pytest.mark.parametrize("weights", [[0.95, 0.05], [0, 0.05], [1, -0.3]])
def test_a_wild_member_does_not_stop_its_portfolio(model, weights):
    assert check(weights, 30, model)[2].expected_shortfall.max() > 100


def test_no_view_shows_an_impossible_loss_and_an_old_one_replays(run, sql, fdb, monkeypatch):
    days = [*map(day, range(60))]
    calm, wild = 100 * np.exp(np.cumsum(SHOCKS * [[0.01], [0.2]], axis=1))
    in_pounds = np.where(np.isin(range(60), (50, 51, 52)), calm / 100, calm)
    for symbol, closes in {"CALM": calm, "WILD": wild, "PENCE": in_pounds}.items():
        load_closes(run.database, symbol, days, closes)
    keys = {"step": "1d", "horizon": 10, "models": ["riskmetrics"]}
    run_portfolio(run, configure_portfolio({"CALM": 0.95, "WILD": 0.05}, **keys))
    figures = sql("""SELECT value_at_risk, expected_shortfall, contribution FROM bi.member_risk
                     WHERE (symbol, level) = ('WILD', 0.99) ORDER BY horizon""")
    assert np.isnan(np.array(figures, float))[[0, -1]].tolist() == [[0, 0, 0], [1, 1, 0]]

    pence = configure_portfolio({"PENCE": 1}, name="pence", **keys)
    (failure,) = run_series(run, pence, None).failures
    assert re.search(rf"PENCE's largest move .* on {day(53)}", failure.error)
    assert not sql("SELECT FROM bi.risk WHERE portfolio = 'pence'")
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr("fdb.jobs.portfolios.forecasts.require_possible", lambda *_: None)
        run_portfolio(run, pence)
    assert "2 risk fits" in fdb("audit", "replay", run.id).out


def test_three_days_in_pounds_among_pence_are_not_published(fdb, sql, market_data):
    fdb("ingest", market_data / "cases/pence_block.csv", "--symbol", "PBLK")
    output = fdb("run", "--config", market_data / "cases/pence_block.toml", status=1)
    assert re.search(r"PBLK's largest move in the window is \+[\d,]{5}", output.err)
    assert not sql("SELECT FROM bi.risk")

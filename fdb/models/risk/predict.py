"""The one way from a window of returns to its checked risk forecast."""

from dataclasses import replace

import numpy as np

from fdb.common.arrays import Floats
from fdb.common.errors import FitError
from fdb.models.base import Summary
from fdb.models.checks import guard_numerics
from fdb.models.risk.base import (
    MIN_WINDOW_DAYS,
    Holding,
    PortfolioRiskForecast,
    ReturnWindow,
    RiskForecast,
    RiskModel,
    RiskRequest,
    to_correlations,
)
from fdb.models.risk.events import market_event_factors, remove_member_events


def predict_risk(
    model: RiskModel, window: ReturnWindow, request: RiskRequest
) -> PortfolioRiskForecast:
    """Forecast the risk of a portfolio and of each member, with their shares and correlations.

    A member's share of the risk is Euler's: w(i) cov(i, portfolio) / var(portfolio). The model sees
    the days as they would have been without events. What a single member's event adds is correlated
    with nothing. Raises `FitError` if the window is too short or flat, or a figure is not finite.
    """
    needed = MIN_WINDOW_DAYS + len(request.days) - 1
    if len(window.days) < needed:
        raise FitError(f"it needs a window of at least {needed} days, and has {len(window.days)}.")
    if not window.holdings[0].returns.any():
        raise FitError("the portfolio's value never moves in the window.")
    with guard_numerics():
        window, multiples = remove_member_events(window, request)
        risks = [holding_risk(model, holding, window, request) for holding in window.holdings]
        correlations = to_correlations(model.covariances(window))
        volatilities = np.array([risk.volatility for risk in risks[1:]]).T
        event_variances = volatilities**2 * (multiples - 1)
        exposures = volatilities * window.weights
        contributions = exposures * (exposures @ correlations) + event_variances * window.weights**2
        shares = contributions / np.maximum(contributions.sum(axis=1, keepdims=True), 1e-300)
        if event_variances.any():
            portfolio_multiples = 1 + event_variances @ window.weights**2 / risks[0].volatility ** 2
            risks = [*map(_scale_variance, risks, (portfolio_multiples, *multiples.T))]
            correlations = to_correlations(correlations + np.diag(multiples[0] - 1))
    figures = [shares, correlations]
    for risk in risks:
        figures += [risk.volatility, risk.value_at_risk, risk.expected_shortfall]
    if not all(np.isfinite(figure).all() for figure in figures):
        raise FitError("the forecast is not finite.")
    summary = Summary(None, all(risk.is_converged for risk in risks), risks[0].parameters)
    return PortfolioRiskForecast(risks, shares, correlations, summary)


def holding_risk(
    model: RiskModel, holding: Holding, window: ReturnWindow, request: RiskRequest
) -> RiskForecast:
    """Forecast one holding's risk, allowing for market-wide events. A flat holding has none."""
    if not holding.returns.any():
        zeros = np.zeros((len(request.days), len(request.levels)))
        return RiskForecast(np.zeros(len(zeros)), zeros, zeros)
    factors = market_event_factors(holding, window, request)
    if factors is None:
        return model.forecast(holding, window, request)
    adjusted = factors.remove_from(holding)
    risk = model.forecast(adjusted, window, request)
    return _scale_variance(risk, factors.variance_multiples(adjusted))


def _scale_variance(risk: RiskForecast, multiples: Floats) -> RiskForecast:
    """Return the risk with its variance at each horizon multiplied by that horizon's multiple."""
    scales = np.sqrt(multiples)
    return replace(
        risk,
        volatility=risk.volatility * scales,
        value_at_risk=risk.value_at_risk * scales[:, None],
        expected_shortfall=risk.expected_shortfall * scales[:, None],
    )

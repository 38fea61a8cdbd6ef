"""Slow, obvious versions of the fast code. Tests check against them and benchmarks time them."""

import math
import warnings
from functools import cache

import numpy as np
from arch import arch_model
from scipy.linalg import cho_factor, cho_solve
from statsmodels.tsa.arima.model import ARIMA

from fdb.models.scores.auto_arima import count_differences, stepwise_search


def fpca_scores(curves, share=0.85):
    centred = curves - curves.mean(axis=0)
    _, singular, components = np.linalg.svd(centred, full_matrices=False)
    count = np.searchsorted(np.cumsum(singular**2) / np.sum(singular**2), share) + 1
    components = components[:count] * np.sign(components[:count].sum(axis=1, keepdims=True))
    return centred @ components.T


def arch_fit(series):
    """arch's AR(1)-GARCH(1,1) at unit variance, and its log-likelihood in the series' units."""
    scale = series.std()
    model = arch_model(series / scale, mean="AR", lags=1, rescale=False)
    result = model.fit(disp="off", show_warning=False)
    return result, result.loglikelihood - (len(series) - 1) * np.log(scale)


def statsmodels_arima(series, order):
    trend = "c" if order.has_constant else "n"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = ARIMA(np.diff(series, order.d), order=(order.p, 0, order.q), trend=trend)
        return model.fit(cov_type="none")


def statsmodels_search(series):
    """The same stepwise search, with statsmodels doing the fits. Returns the best AICc."""

    @cache
    def aicc(order):
        try:
            result = statsmodels_arima(series, order)
        except np.linalg.LinAlgError:
            return math.inf
        roots = np.abs([*result.arroots, *result.maroots, np.inf])
        return result.aicc if roots.min() > 1.01 else math.inf

    return aicc(stepwise_search(aicc, count_differences(series, 2), 5, 5))


def bekk_log_likelihood(residuals, a, g):
    long_run = covariance = residuals.T @ residuals / len(residuals)
    total = 0.0
    for e in residuals:
        factor = cho_factor(covariance, check_finite=False)
        total += 2 * np.log(factor[0].diagonal()).sum() + e @ cho_solve(
            factor, e, check_finite=False
        )
        covariance = (1 - a - g) * long_run + a * np.outer(e, e) + g * covariance
    return -(total + residuals.size * np.log(2 * np.pi)) / 2

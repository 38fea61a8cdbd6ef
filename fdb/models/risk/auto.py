"""`auto` for risk: the curves' scales for the session, and a share of that for the night.

Its constants come from no paper. They were chosen by measurement, on the data that docs/accuracy.md
lists: other spans than those that it reports.
"""

from typing import ClassVar

import numpy as np

from fdb.common.arrays import Curves, Floats
from fdb.models.filters import linear_filter
from fdb.models.risk.base import Holding, ReturnWindow, RiskRequest
from fdb.models.risk.realised import RealisedModel, VarianceForecasts
from fdb.models.volatility.auto import Auto, gamma_regression
from fdb.models.volatility.scaled import MAX_WINDOW_DAYS, ReturnGrid

# These are prior weights in the logarithm of a session's variance, with slots and with only daily
# bars. The number in a name is that term's half-life in days.
INTRADAY_PRIOR = {"curve": 1.0, "level_4": -0.1, "fall_3": 0.12}
DAILY_PRIOR = {"level_1": 0.1, "level_4": 0.45, "level_16": 0.3, "fall_3": 0.5, "fall_12": 0.2}
LEVEL_HALF_LIVES = (1, 4, 16)
FALL_HALF_LIVES = (3, 12)
# These are the priors' precisions. The last is that of a factor common to all the weights, which
# lets them go to zero together where volatility does not persist.
INTRADAY_STRENGTH = 300
DAILY_STRENGTH = 1000
COMMON_STRENGTH = 100
# Ranges measure a day's variance better than returns do.
RANGE_SHARE = 0.85
# A fall or rise counts for at most this many standard deviations.
MAX_FALL = 4
# This is the prior of a night's variance over its session's. A holding, or all the members
# together, need this many nights for their own ratio to get half the weight.
PRIOR_NIGHT_RATIO = 0.75
PRIOR_NIGHTS = 2000
# A night's variance is at least that of a normal with its mean size, and at most so many times it.
MAX_NIGHT_TAIL_FACTOR = 3


class AutoRisk(RealisedModel):
    """The default model of risk: a Gamma regression of a session's variance, plus its night's.

    The regressors are recent levels and falls and, if days have slots, the curves' `auto` forecast.
    """

    uses_events: ClassVar[bool] = True

    def forecast_variances(
        self, holding: Holding, window: ReturnWindow, request: RiskRequest
    ) -> VarianceForecasts:
        """Fit the regression, and forecast the variance of recent days and of the next one."""
        is_intraday = holding.is_intraday and bool(holding.slots.any())
        if is_intraday:
            slots = _fill_half_days(holding.slots, window)
            ranges = _fill_half_days(holding.ranges, window)
        else:
            slots, ranges = holding.returns[:, None], holding.ranges[:, :1]
        ranges = np.maximum(ranges, abs(slots))
        realised = np.sum(slots**2, axis=1)
        squared_ranges = np.sum(ranges**2, axis=1)
        sizes = RANGE_SHARE * squared_ranges / squared_ranges.mean()
        sizes += (1 - RANGE_SHARE) * realised / realised.mean()

        terms = _levels_and_falls(sizes, holding)
        open_shares = np.ones(len(request.days))
        if is_intraday:
            squares = _curve_scales(slots, ranges, window, request) ** 2
            terms["curve"] = np.log(squares.sum(axis=1))
            open_shares = np.array([squares[-1, :n].sum() for n in request.n_slots])
            open_shares /= squares[-1].sum()
            fitted, parameters = _regress(sizes, terms, INTRADAY_PRIOR, INTRADAY_STRENGTH)
        else:
            fitted, parameters = _regress(sizes, terms, DAILY_PRIOR, DAILY_STRENGTH)
        sessions = fitted * max(np.mean(realised[1 - len(fitted) :] / fitted[:-1]), 1e-12)

        nights = np.zeros(len(sessions))
        if is_intraday and holding.nights.any():
            night_ratio = _night_ratio(holding, window)
            parameters["night_ratio"] = night_ratio
            nights = night_ratio * realised.mean() * sessions / sessions[:-1].mean()
        day_shares = (sessions[-1] * open_shares + nights[-1]) / (sessions[-1] + nights[-1])
        return VarianceForecasts(
            sessions + nights, parameters, day_shares, has_weekdays=is_intraday
        )


def _regress(
    sizes: Floats, terms: dict[str, Floats], prior: dict[str, float], strength: float
) -> tuple[Floats, dict[str, float]]:
    """Regress each day's size on the terms that `prior` names, as they stood the day before.

    Returns the fitted sizes, which end with the next day's forecast, and the weights by name.
    """
    n_rows = min(len(terms[name]) for name in prior)
    design = np.array([terms[name][-n_rows:] for name in prior])
    design -= design[:, :-1].mean(axis=1, keepdims=True)
    prior_weights = np.array([*prior.values()])
    # One more regressor moves all the weights in proportion, under a weaker penalty.
    common = (strength / COMMON_STRENGTH) ** 0.5 * prior_weights
    design = np.vstack([np.ones(n_rows), design, common @ design])
    start = np.array([0, *prior_weights, 0])
    weights = gamma_regression(design[:, :-1], sizes[1 - n_rows :] + 0.001, start, strength)
    total_weights = weights[1:-1] + weights[-1] * common
    parameters = {f"weight_{name}": float(w) for name, w in zip(prior, total_weights, strict=True)}
    return np.exp(weights @ design), parameters


def _levels_and_falls(sizes: Floats, holding: Holding) -> dict[str, Floats]:
    """Return regressors by name: moving averages of the log variance, and of price falls.

    Each has a value after each day of the window.
    """

    def moving_average(values: Floats, half_life: float, start: float) -> Floats:
        """Return the exponentially weighted moving average, which begins from `start`."""
        decay = 0.5 ** (1 / half_life)
        return linear_filter([1 - decay], [1, -decay], values, zi=[decay * start])[0]

    roots = np.sqrt(sizes + 0.01)  # Square roots keep one jump from ruling the level.
    levels = {n: moving_average(roots, n, roots.mean()) for n in LEVEL_HALF_LIVES}
    losses = -holding.returns / np.sqrt(np.mean(holding.returns**2))
    scaled_losses = losses * roots.mean() / levels[max(LEVEL_HALF_LIVES)]
    # Volatility rises when prices fall, which is a short holding's gain.
    falls = holding.side * np.clip(scaled_losses, -MAX_FALL, MAX_FALL)
    terms = {f"level_{n}": 2 * np.log(level) for n, level in levels.items()}
    return terms | {f"fall_{n}": moving_average(falls, n, 0) for n in FALL_HALF_LIVES}


def _fill_half_days(values: Curves, window: ReturnWindow) -> Curves:
    """Return `values`, days by slots, with the slots that a half day lacks from the day before."""
    is_lacking = np.arange(values.shape[1]) >= window.n_slots[:, None]
    return np.where(is_lacking, np.roll(values, 1, axis=0), values) if is_lacking.any() else values


def _curve_scales(
    slots: Curves, ranges: Curves, window: ReturnWindow, request: RiskRequest
) -> Curves:
    """Return each slot's scale as the curves' `auto` forecasts it, for recent days and the next."""
    recent = slice(-MAX_WINDOW_DAYS, None)
    slots, ranges = (np.pad(values[recent], ((0, 1), (0, 0))) for values in (slots, ranges))
    weekdays = np.array([day.weekday() for day in (*window.days[recent], request.days[0])])
    grid = ReturnGrid(slots, ranges, weekdays, lead=0, ahead=slice(0, slots.shape[1]))
    return Auto().estimate_scales(grid, has_signs=False).scales


def _night_ratio(holding: Holding, window: ReturnWindow) -> float:
    """Estimate a holding's overnight variance over its session's.

    Nights have so heavy a tail that one holding's say little. So its ratio is shrunk towards that
    of all the members, and theirs towards the prior.
    """
    n_days = len(window.days)
    member_ratios = window.night_ratios
    pooled = PRIOR_NIGHT_RATIO
    if len(member_ratios):
        n_pooled = n_days * len(member_ratios) ** 0.5
        total = n_pooled * member_ratios.mean() + PRIOR_NIGHTS * PRIOR_NIGHT_RATIO
        pooled = total / (n_pooled + PRIOR_NIGHTS)
    observed = np.sum(holding.nights**2) / np.sum(holding.slots**2)
    shrunk = (n_days * observed + PRIOR_NIGHTS * pooled) / (n_days + PRIOR_NIGHTS)
    # The prior suits stocks. It must give way where the night is an hour, or most of the trading.
    sessions = np.sqrt(np.sum(holding.slots**2, axis=1))
    normal_ratio = np.pi / 2 * (np.abs(holding.nights).mean() / sessions.mean()) ** 2
    lower = min(normal_ratio, observed)
    upper = max(MAX_NIGHT_TAIL_FACTOR * normal_ratio, observed)
    return float(np.clip(shrunk, lower, upper))

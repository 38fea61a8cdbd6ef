"""The inputs, results and base class of every model of risk.

A day's return is simple, and in percent. Its parts, the night and the slots, are 100 times log
returns, as in curves.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import ClassVar

import numpy as np

from fdb.common.arrays import Curves, Floats, Integers
from fdb.common.validation import StrictConfig
from fdb.models.base import Events, Summary

# A judgement: about a month of trading is the least from which to estimate a variance.
MIN_WINDOW_DAYS = 20
# Ten days is Basel's horizon for market risk.
MAX_HORIZON = 10
# This floor is in percent squared. Without it, a daily bar that closes where the last one did
# would make QLIKE infinite.
MIN_VARIANCE = 1e-6
# In percent, this is the most that a long holding without leverage can lose.
TOTAL_LOSS = 100


@dataclass(frozen=True)
class Holding:
    """The return history of one member, or of a whole portfolio.

    `returns` and `nights`, the overnight returns, have a value for each day. `slots` and `ranges`
    are days by slots. `side` is the net weight over the gross: 1 if all long, and -1 if all short.
    """

    returns: Floats
    nights: Floats
    slots: Curves
    ranges: Curves
    side: float = 1

    @property
    def is_intraday(self) -> bool:
        """Return whether each day has several slots, and not only a daily bar."""
        return self.slots.shape[1] > 1

    @property
    def realised_variances(self) -> Floats:
        """Return each day's realised variance: the sum of its squared night and slot returns."""
        return self.nights**2 + np.sum(self.slots**2, axis=1)


@dataclass(frozen=True)
class ReturnWindow:
    """The aligned returns of a portfolio's members over a window of days, with their weights.

    Each array of returns is indexed by member first, and then as in `Holding`. `n_slots` has each
    day's number of slots. Those that a half day lacks are zeros.
    """

    days: Sequence[date]
    n_slots: Integers
    weights: Floats
    returns: Floats
    nights: Floats
    slots: Floats
    ranges: Floats

    @cached_property
    def night_ratios(self) -> Floats:
        """Return the overnight variance over the session's, for each member that has both."""
        nights = np.sum(self.nights**2, axis=1)
        sessions = np.einsum("ijk,ijk->i", self.slots, self.slots)
        has_both = (nights > 0) & (sessions > 0)
        return nights[has_both] / sessions[has_both]

    @cached_property
    def holdings(self) -> list[Holding]:
        """Return the portfolio's return history, and then each member's.

        The portfolio is taken to have held today's weights throughout.
        """
        parts = (self.returns, self.nights, self.slots)
        returns, nights, slots = (np.tensordot(self.weights, part, 1) for part in parts)
        active_weights = self.weights * self.returns.any(axis=1)
        (active,) = active_weights.nonzero()
        if len(active) == 1:
            ranges = abs(self.weights[active[0]]) * self.ranges[active[0]]
        else:  # Members' highs and lows come at different times, and say nothing of the total's.
            ranges = abs(slots)
        side = active_weights.sum() / (abs(active_weights).sum() or 1)
        return [Holding(returns, nights, slots, ranges, side), *map(Holding, *parts, self.ranges)]


@dataclass(frozen=True)
class RiskRequest:
    """The days to forecast in order, the number of slots of each, and the confidence levels."""

    days: Sequence[date]
    n_slots: Sequence[int]
    levels: Sequence[float]
    events: Events | None = None


@dataclass(frozen=True)
class RiskForecast:
    """One holding's forecast risk over the first day ahead, the first two, and so on.

    Figures are in percent, and a loss is positive. `value_at_risk` and `expected_shortfall` are
    horizons by levels.
    """

    volatility: Floats
    value_at_risk: Floats
    expected_shortfall: Floats
    parameters: dict[str, float] = field(default_factory=dict)
    is_converged: bool = True


@dataclass(frozen=True)
class PortfolioRiskForecast:
    """The forecast risk of a portfolio and its members.

    `risks` are of the portfolio and then of each member. `shares` are the members' shares of the
    portfolio's variance, horizons by members.
    """

    risks: Sequence[RiskForecast]
    shares: Floats
    correlations: Floats
    summary: Summary


class RiskModel(StrictConfig, ABC):
    """A method of forecasting risk. Each field is one of its settings."""

    uses_events: ClassVar[bool] = False

    @abstractmethod
    def forecast(
        self, holding: Holding, window: ReturnWindow, request: RiskRequest
    ) -> RiskForecast:
        """Forecast volatility, value at risk and expected shortfall for one return series.

        `holding` is the portfolio of `window` or one of its members, and has at least one return
        that is not zero.
        """

    def covariances(self, window: ReturnWindow) -> Floats:
        """Return a covariance matrix of the members, from which their correlations are taken.

        Its scale does not matter. By default it is the sample covariance of the daily returns.
        """
        return np.atleast_2d(np.cov(window.returns))


def to_correlations(covariances: Floats) -> Floats:
    """Convert covariances to correlations. A member that never moves is uncorrelated."""
    deviations = np.sqrt(covariances.diagonal())
    deviations = np.where(deviations > 0, deviations, 1)
    correlations = np.clip(covariances / np.outer(deviations, deviations), -1, 1)
    np.fill_diagonal(correlations, 1)
    return correlations


def decay_weights(n_days: int, half_life: float) -> Floats:
    """Return exponential weights for `n_days` days that sum to 1, largest on the last day."""
    weights = 0.5 ** (np.arange(n_days)[::-1] / half_life)
    return weights / weights.sum()

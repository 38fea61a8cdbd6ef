"""Refuses forecasts of losses that cannot happen."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from fdb.common.arrays import Floats
from fdb.common.errors import FitError, format_count
from fdb.models.risk.base import TOTAL_LOSS, ReturnWindow, RiskForecast

# In percent. A smaller difference between two figures is rounding error.
ROUNDING_TOLERANCE = 1e-6
# Weights that are written to four digits, such as six of 0.1667, still count as unlevered.
MAX_UNLEVERED_WEIGHT = 1.001


@dataclass(frozen=True)
class LargestMove:
    """A member's largest move in a window, in percent, and its day."""

    symbol: str
    day: date
    percent: float


class ImpossibleForecastError(FitError):
    """The error for a forecast of a loss that cannot happen. `move` is its likeliest cause."""

    move: LargestMove


def widest_moves(window: ReturnWindow) -> Floats:
    """Return each member's simple return on each day, or that of a slot that went much further.

    A bad print that is undone within its day shows only in the slots.
    """
    if not window.holdings[0].is_intraday:
        return window.returns
    widest = np.abs(window.slots).argmax(axis=2, keepdims=True)
    slots = 100 * np.expm1(np.take_along_axis(window.slots, widest, axis=2)[..., 0] / 100)
    return np.where(np.abs(slots) > 2 * np.abs(window.returns), slots, window.returns)


def largest_moves(
    symbols: Sequence[str], days: Sequence[date], returns: Floats
) -> list[LargestMove]:
    """Return each member's largest move, given simple returns in percent as members by days."""
    return [
        LargestMove(symbol, days[index], float(member_returns[index]))
        for symbol, member_returns, index in zip(
            symbols, returns, np.abs(returns).argmax(axis=1).tolist(), strict=True
        )
    ]


def require_possible(
    risks: Sequence[RiskForecast], weights: Floats, moves: Sequence[LargestMove]
) -> None:
    """Raise ImpossibleForecastError unless a portfolio could lose what its forecast says.

    `risks` are of the portfolio and then of each member. A member stops the forecast only if its
    volatility over one day is a total loss, since the portfolio's figures then rest on that. The
    tails of a member that is merely wild may pass a total loss too, and the views leave those null.
    """
    impacts = np.abs(weights * [move.percent for move in moves])
    if fault := _describe_fault(risks[0], weights):
        raise _explain(fault, moves[int(impacts.argmax())])
    for member in np.argsort(-impacts).tolist():
        risk, move = risks[1 + member], moves[member]
        if weights[member] and risk.volatility[0] >= TOTAL_LOSS:
            fault = (
                f"{move.symbol}'s volatility over 1 day would be {risk.volatility[0]:,.0f}%, "
                "more than all that a holder can lose"
            )
            raise _explain(fault, move)
        if _has_crossed_tails(risk):
            raise _explain(f"{move.symbol}'s shortfall would be below its value at risk", move)


def _describe_fault(risk: RiskForecast, weights: Floats) -> str | None:
    """Say what is impossible in a portfolio's own figures, or return None if nothing is."""
    limits = _max_losses(weights, len(risk.volatility))
    measures = {"value at risk": risk.value_at_risk, "shortfall": risk.expected_shortfall}
    for lead, limit in enumerate(limits):
        span = format_count(lead + 1, "day")
        for name, losses in measures.items():
            if (loss := losses[lead].max()) >= limit:
                return (
                    f"its {name} over {span} would be {loss:,.1f}%, and at these weights it "
                    f"cannot lose more than {limit:.4g}%"
                    + (f" (horizon = {lead} stays within that)" if lead else "")
                )
            earlier = losses[max(lead - 1, 0)]
            if ((earlier >= TOTAL_LOSS) & (losses[lead] < earlier - ROUNDING_TOLERANCE)).any():
                return (
                    f"its {name} would fall from {earlier.max():,.1f}% to {loss:,.1f}% over "
                    f"{span}, because a loss of all its capital cannot be compounded"
                )
    return "its shortfall would be below its value at risk" if _has_crossed_tails(risk) else None


def _max_losses(weights: Floats, n_days: int) -> Floats:
    """Return the most that a portfolio can lose over 1 to `n_days` days, in percent.

    A short position has no limit. Weights are restored each day, so a portfolio that holds cash can
    lose its invested share again on each.
    """
    gross = weights.sum()
    if (weights < 0).any():
        return np.full(n_days, np.inf)
    if gross > MAX_UNLEVERED_WEIGHT:
        return np.full(n_days, TOTAL_LOSS * gross)
    return TOTAL_LOSS * (1 - max(1 - gross, 0) ** np.arange(1.0, n_days + 1))


def _has_crossed_tails(risk: RiskForecast) -> bool:
    """Return True if any expected shortfall is below the value at risk beyond which it averages."""
    return bool((risk.expected_shortfall < risk.value_at_risk - ROUNDING_TOLERANCE).any())


def _explain(fault: str, move: LargestMove) -> ImpossibleForecastError:
    """Return the error for a fault, with the move that is its likeliest cause."""
    error = ImpossibleForecastError(
        f"{fault}, so it is not published. {move.symbol}'s largest move in the window is "
        f"{move.percent:+,.1f}% on {move.day}. Check its prices around that day."
    )
    error.move = move
    return error

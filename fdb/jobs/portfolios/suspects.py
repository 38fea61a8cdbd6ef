"""Fits a risk model, and finds out whose figures the members' doubtful days change."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property

import numpy as np

from fdb.common.arrays import Floats
from fdb.jobs.portfolios.forecasts import PortfolioInputs, fit_risk, risk_request
from fdb.jobs.suspects import mark_suspect
from fdb.market.checks.materiality import (
    flag_return_days,
    is_after_close,
    is_material,
    neutralise_returns,
    within,
)
from fdb.market.checks.warnings import DataWarning
from fdb.models.checks import guard_numerics
from fdb.models.risk.base import ReturnWindow, RiskModel
from fdb.models.risk.bounds import ImpossibleForecastError
from fdb.models.risk.predict import holding_risk
from fdb.store.history.fits import FitOutput


@dataclass(frozen=True)
class DoubtfulInputs:
    """A portfolio's inputs, with the open warnings on its window's days by the member's index."""

    inputs: PortfolioInputs
    by_member: Mapping[int, Sequence[DataWarning]]

    @classmethod
    def select(
        cls, inputs: PortfolioInputs, symbols: Sequence[str], warnings: Sequence[DataWarning]
    ) -> "DoubtfulInputs":
        """Keep the warnings that are about these members, in order, on the days of the window."""
        members = {symbol: index for index, symbol in enumerate(symbols)}
        by_member: dict[int, list[DataWarning]] = {}
        # A member may trade on days that the portfolio skips, before the window's first.
        base_day = date.fromisoformat(inputs.lineage["other_inputs"]["after"])
        for warning in within(warnings, base_day + timedelta(days=1), inputs.window.days[-1]):
            member = members.get(warning.symbol)
            if member is not None and not is_after_close(inputs.window, member, warning):
                by_member.setdefault(member, []).append(warning)
        return cls(inputs, by_member)

    @property
    def warnings(self) -> list[DataWarning]:
        """Return the warnings of all members."""
        return [warning for warnings in self.by_member.values() for warning in warnings]

    @cached_property
    def neutral_window(self) -> ReturnWindow:
        """Return the window as it would be without the doubtful days."""
        return neutralise_returns(self.inputs.window, self.by_member)

    def fit(self, model: RiskModel) -> FitOutput:
        """Fit a model, and mark the portfolio and the members whose figures are suspect.

        An impossible forecast is refused with any warning on the move that is its likeliest cause.
        """
        try:
            output = fit_risk(model, self.inputs)
        except ImpossibleForecastError as error:
            for warning in self.warnings:
                if (warning.symbol, warning.day) == (error.move.symbol, error.move.day):
                    raise ImpossibleForecastError(f"{error}\n{warning.message}") from None
            raise
        if not self.by_member:
            return output
        figures = {
            holding: self._compare(model, output, holding)
            for holding in (0, *(1 + member for member in self.by_member))
        }
        is_suspect = np.zeros(len(self.inputs.window.holdings), bool)
        for holding, (actual, neutral) in figures.items():
            is_suspect[holding] = is_material(actual - neutral, neutral)
        for member, warnings in self.by_member.items():
            # A member that is in doubt throughout has no ordinary days to be compared with.
            if flag_return_days(self.inputs.window, member, warnings).all():
                is_suspect[[0, 1 + member]] = True
        if not is_suspect.any():
            return output

        def impact(member: int) -> float:
            """Return the most that a member's doubtful days add to a figure, at its weight."""
            actual, neutral = figures[1 + member]
            return float(np.abs(self.inputs.window.weights[member] * (actual - neutral)).max())

        members = [member for member in self.by_member if is_suspect[1 + member]]
        causes = [
            warning
            for member in sorted(members or self.by_member, key=impact, reverse=True)
            for warning in reversed(self.by_member[member])
        ]
        holdings = {"portfolio": bool(is_suspect[0]), "members": is_suspect[1:].tolist()}
        return mark_suspect(output, causes, holdings)

    def _compare(self, model: RiskModel, output: FitOutput, holding: int) -> tuple[Floats, Floats]:
        """Return a holding's volatilities and values at risk, with and without the doubtful days.

        Events are left out of both, which spares fitting the other members.
        """
        request = risk_request(self.inputs, events=None)

        def forecast(window: ReturnWindow) -> Floats:
            with guard_numerics():
                risk = holding_risk(model, window.holdings[holding], window, request)
            return np.column_stack([risk.volatility, risk.value_at_risk])

        if self.inputs.events and model.uses_events:
            return forecast(self.inputs.window), forecast(self.neutral_window)
        published = [
            [
                row.columns["volatility"][holding],
                *row.columns["value_at_risk"].reshape(-1, len(request.levels))[holding],
            ]
            for row in output.forecasts
        ]
        return np.array(published), forecast(self.neutral_window)

"""The FPCA forecaster: a basis, a model of its scores, and a band."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import Field

from fdb.arrays import Curve, Curves, Scores
from fdb.models.base import Fit, Forecast, History, Model, Request, Summary, gaussian_forecast
from fdb.models.bases.basis import Basis, Truncation
from fdb.models.bases.classical import classical_basis
from fdb.models.scores.base import ScoreFit


class Fpca(Model):
    variance_share: float = Field(0.85, gt=0, le=1)
    components: int | None = Field(None, ge=1)
    residual_variance: Literal["pooled", "by-slot"] = "pooled"

    @abstractmethod
    def fit_scores(self, scores: Scores) -> ScoreFit: ...

    def fit(self, history: History) -> Fit:
        basis = classical_basis(history.curves, Truncation(self.variance_share, self.components))
        scores = basis.scores(history.curves)
        residuals = history.curves - basis.curves(scores)
        return FpcaFit(self, basis, scores, residuals, self.fit_scores(scores))


@dataclass(frozen=True)
class FpcaFit(Fit):
    model: Fpca
    basis: Basis
    scores: Scores
    residuals: Curves
    dynamics: ScoreFit

    def forecast(self, request: Request) -> list[Forecast]:
        components = self.basis.components
        forecasts = []
        for mean, covariance in zip(*self.dynamics.predict(len(request.days)), strict=True):
            variance = np.sum(components * (covariance @ components), axis=0) + self._omega()
            point = self.basis.curves(mean)
            forecasts.append(gaussian_forecast(point, np.sqrt(variance), request.levels))
        return forecasts

    def _omega(self) -> Curve:
        """The variance that the components leave out: Jasiak and Zhong's omega in eq. 15."""
        if self.model.residual_variance == "by-slot" or self.residuals.shape[1] == 1:
            return np.asarray(np.mean(self.residuals**2, axis=0))
        outside = np.maximum(1 - np.sum(self.basis.components**2, axis=0), 0)
        return np.asarray(self.residuals.var(axis=1, ddof=1).mean() * outside)

    def summary(self) -> Summary:
        return Summary(
            n_components=len(self.basis.components),
            is_converged=self.dynamics.is_converged,
            parameters=self.dynamics.parameters(),
            arrays={**vars(self.basis), "scores": self.scores},
        )

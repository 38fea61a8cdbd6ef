"""A plugin written for 0.2.0, and never edited."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

import fdb


class Recent(fdb.Model, fdb.RestOfDayModel):
    n_days: int = 20
    uses_covariates = True

    def fit(self, history):
        return Quantiles(history.curves[-self.n_days :])

    def fit_rest(self, history: fdb.History, today: fdb.Today):
        assert all(len(own) == len(history.days) + 1 for own in today.covariates.values())
        gaps = np.abs(history.curves[:, : today.cut] - today.seen).sum(axis=1)
        return Quantiles(history.curves[gaps.argsort()[: self.n_days], today.ahead])


@dataclass
class Quantiles(fdb.Fit):
    curves: np.ndarray

    def forecast(self, request):
        bands = tuple(
            fdb.Band(level, *np.quantile(self.curves, [(1 - level) / 2, (1 + level) / 2], axis=0))
            for level in request.levels
        )
        return [fdb.Forecast(np.median(self.curves, axis=0), bands) for _ in request.days]


class Pooled(fdb.DensityModel):
    last: int = 3

    def log_densities(self, periods, points, horizon):
        correlation = np.corrcoef(np.vstack(periods[-self.last :]), rowvar=False)
        z = stats.norm.ppf(points)
        joint = stats.multivariate_normal(cov=correlation).logpdf(z)
        return [joint - stats.norm.logpdf(z).sum(axis=1)] * horizon


fdb.register_model("recent", Recent)
fdb.register_model("pooled", Pooled)

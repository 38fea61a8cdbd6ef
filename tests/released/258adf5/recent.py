"""A plugin written for 258adf5, and never edited."""

from dataclasses import dataclass

import numpy as np

import fdb


class Recent(fdb.Model):
    days: int = 30
    revision: str = "a setting's name is the user's to choose"

    def fit(self, history: fdb.History) -> fdb.Fit:
        if len(history.curves) < self.days or history.transform == "level":
            raise fdb.FitError(f"it needs {self.days} days of returns.")
        return RecentFit(history.part(len(history.days) - self.days).curves)


@dataclass
class RecentFit(fdb.Fit):
    curves: np.ndarray

    def forecast(self, request: fdb.Request) -> list[fdb.Forecast]:
        draws = np.random.default_rng(request.seed).choice(self.curves, 200)
        bands = tuple(
            fdb.Band(level, *np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0))
            for level in request.levels
        )
        return [fdb.Forecast(np.median(self.curves, axis=0), bands) for _ in request.days]

    def summary(self) -> fdb.Summary:
        return fdb.Summary(parameters={"days": len(self.curves)}, arrays={"last": self.curves[-1]})


fdb.register_model("recent", Recent)

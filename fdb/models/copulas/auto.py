"""`auto` for copulas: a t copula of recent days, corrected where such copulas have been wrong."""

import numpy as np
from pydantic import Field

from fdb.models.base import Summary
from fdb.models.copulas.base import CopulaFit, CopulaModel, PairHistory
from fdb.models.copulas.baselines import SteadyFit
from fdb.models.copulas.copula import Copula
from fdb.models.copulas.elliptical import fit_elliptical
from fdb.models.copulas.kernel import beta_density, beta_weights, ranks
from fdb.models.copulas.mesh import along_axes, mesh

BANDWIDTH = 0.05
# Older days have under 1% of the newest one's weight, and are not worth their time.
HALF_LIVES_KEPT = 7
MOST_PERIODS = 16
# Added to both densities, so that their ratio is near 1 where there are hardly any days.
DAMPING = 0.05


class AutoCopula(CopulaModel):
    half_life: float = Field(175, ge=10)
    correction_half_life: float = Field(1500, ge=10)

    def fit(self, history: PairHistory) -> CopulaFit:
        samples = [ranks(changes) for changes in history.changes]
        days = np.vstack(samples)[-int(HALF_LIVES_KEPT * self.half_life) :]
        ages = np.arange(len(days))[::-1]
        reference = fit_elliptical(days, "student-t", 0.5 ** (ages / self.half_life))

        # Each period is set against its own t copula, blurred as its estimate is.
        samples, grid = samples[-MOST_PERIODS:], mesh(days.shape[1])
        counts = np.array([len(sample) for sample in samples])
        weights = counts * 0.5 ** ((counts.sum() - counts.cumsum()) / self.correction_half_life)
        blurs = [beta_weights(grid.centres, grid.points, BANDWIDTH)] * grid.n_dims
        found = [beta_density([grid.centres] * grid.n_dims, own, BANDWIDTH) for own in samples]
        expected = [along_axes(fit_elliptical(own, "student-t").masses, blurs) for own in samples]
        seen, usual = (np.average(own, 0, weights) + DAMPING for own in (found, expected))

        parameters = reference.parameters() | {"period_weights": (weights / weights.sum()).tolist()}
        summary = Summary(is_converged=reference.is_converged, parameters=parameters)
        copula = Copula(np.log(seen / usual), reference)
        return SteadyFit(copula, history.changes[-1], "student-t", summary)

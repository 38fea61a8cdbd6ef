"""Jasiak and Zhong's model: AR-GARCH for each score."""

import numpy as np

from fdb.arrays import Scores
from fdb.models.day_ahead.fpca import Fpca
from fdb.models.scores.base import IndependentScores, ScoreFit
from fdb.models.scores.garch import fit_ar1_garch11


class FpcaGarch(Fpca):
    def fit_scores(self, scores: Scores) -> ScoreFit:
        return IndependentScores([fit_ar1_garch11(s) for s in np.ascontiguousarray(scores.T)])

"""The VIX paper's 4.1: start every day at the cut, so that today's start completes a curve."""

from dataclasses import replace

import numpy as np

from fdb.models.base import Fit, History, Summary
from fdb.models.day_ahead.fpca_arima import FpcaArima
from fdb.models.updating.base import Today, Update, UpdateModel


class BlockMoving(FpcaArima, UpdateModel):
    def update(self, history: History, today: Today, night: Summary) -> Fit:
        moved = np.append(history.curves.ravel()[today.cut :], today.seen)
        fit = self.fit(
            History(moved.reshape(history.curves.shape), history.days, history.transform)
        )
        # Its basis is of the moved day, and would be misread as that of the real one.
        details = replace(fit.summary(), arrays={})
        return Update(lambda request: fit.forecast(request)[0].first_slots(today.n_ahead), details)

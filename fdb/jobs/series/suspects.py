"""Fits a day-ahead model, and finds out whether the window's doubtful days change its forecast."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fdb.common.arrays import Floats
from fdb.common.errors import FitError
from fdb.jobs.series.forecasts import fit_day_ahead
from fdb.jobs.series.inputs import SeriesInputs
from fdb.jobs.suspects import mark_suspect
from fdb.market.checks.materiality import is_material, neutralise_curves
from fdb.market.checks.warnings import DataWarning
from fdb.models.base import Model
from fdb.store import tables
from fdb.store.history.fits import FitOutput


def fit_and_mark(model: Model, inputs: SeriesInputs, warnings: Sequence[DataWarning]) -> FitOutput:
    """Fit a model, and mark it as suspect if the days of these warnings move its bands materially.

    The shift of their edges is compared with their half width, both as root mean squares over the
    slots, so that one slot that is far out counts.
    """
    output = fit_day_ahead(model, inputs)
    neutral_history = neutralise_curves(inputs.history, warnings) if warnings else None
    if neutral_history is None:
        # A price that is frozen throughout has no ordinary days to be compared with.
        first, last = inputs.history.days[0], inputs.history.days[-1]
        throughout = [w for w in warnings if w.day <= first and last <= w.last_day]
        return mark_suspect(output, throughout) if throughout else output
    causes = [
        warning for warning in reversed(warnings) if neutralise_curves(inputs.history, [warning])
    ] or warnings
    try:
        neutral = _widest_bands(fit_day_ahead(model, replace(inputs, history=neutral_history)))
    except FitError:  # The forecast exists only thanks to those days.
        return mark_suspect(output, causes)
    lower, upper = neutral
    shift = np.sqrt(np.mean((_widest_bands(output) - neutral) ** 2))
    half_width = np.sqrt(np.mean((upper - lower) ** 2)) / 2
    return mark_suspect(output, causes) if is_material(shift, half_width) else output


def _widest_bands(output: FitOutput) -> Floats:
    """Return the lower and the upper edge of the widest pointwise band, over all days forecast."""
    edges = []
    for forecast in output.forecasts:
        bands = [band for band in forecast.children[tables.bands] if band["scope"] == "pointwise"]
        widest = max(bands, key=lambda band: band["level"])
        edges.append([widest["lower"], widest["upper"]])
    return np.concatenate(edges, axis=1)

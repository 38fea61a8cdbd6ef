"""Charts of what is inside a series' last fits."""

from collections.abc import Mapping, Sequence

import numpy as np

from fdb.arrays import Floats
from fdb.market.curves import DayCurve
from fdb.report.content import Chart
from fdb.report.drawing import COLOURS, colour, figure, heatmap, line, ribbon

N_COMPONENTS = 4
N_OUTLIERS = 4
SLOT = "Slot of the day"


def components(arrays: Mapping[str, Mapping[str, Floats]]) -> Chart:
    """`arrays` are by model, here and below."""
    figures = {}
    for model, own in arrays.items():
        if {"components", "eigenvalues"} <= own.keys():
            shares, slots = (
                own["eigenvalues"] / own["eigenvalues"].sum(),
                range(1, own["components"].shape[1] + 1),
            )
            traces = [
                line(f"{index + 1}: {shares[index]:.0%} of variance", slots, values, colour(index))
                for index, values in enumerate(own["components"][:N_COMPONENTS])
            ]
            figures[model] = figure(traces, SLOT, "Loading (unit length)", showlegend=True)
    return Chart("Leading components", figures)


def outlier_days(window: Sequence[DayCurve], outliers: Sequence[int], unit: str) -> Chart:
    values = np.array([curve.value for curve in window])
    slots = range(1, values.shape[1] + 1)
    lower, upper = np.quantile(values, [0.05, 0.95], axis=0)
    traces = ribbon("90% of days", slots, lower, upper, COLOURS[-1])
    for index, day in enumerate(outliers[:N_OUTLIERS]):
        traces.append(line(str(window[day].day), slots, values[day], colour(index)))
    note = f"The most unusual of the {len(window)} days last fitted, by the HDR boxplot."
    return Chart("Outlier days", {"": figure(traces, SLOT, unit)}, note)


def beta_surfaces(arrays: Mapping[str, Mapping[str, Floats]]) -> Chart:
    figures = {
        model: heatmap(own["beta"][0], own["beta_slots"].tolist())
        for model, own in arrays.items()
        if "beta_slots" in own
    }
    return Chart("Beta surface", figures, "How volatility at s bears on the next day's at t.")

"""Plotly's traces and layouts, as plain values."""

import html
import math
from collections.abc import Sequence
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fdb.report.content import Figure

# Okabe and Ito's, which the colour-blind can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7a5195", "#777777")
INK = "#1c2430"
MOST_POINTS = 400
UNITS = {
    "return": "Return (%)",
    "cidr": "Return since the open (%)",
    "abs-return": "Absolute return (%)",
    "level": "Price",
}


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def figure(traces: Sequence[Any], x_title: str, y_title: str, **layout: Any) -> Figure:
    for axis, title in (("xaxis", x_title), ("yaxis", y_title)):
        layout[axis] = {"title": {"text": plain(title)}, **layout.get(axis, {})}
    return {"data": list(traces), "layout": layout}


def line(name: str, x: Sequence[Any], y: ArrayLike, hue: str, **style: Any) -> Figure:
    """A gap in `y`, as NaN, breaks the line."""
    points = {"x": _positions(x), "y": rounded(thinned(np.asarray(y, float)))}
    mode = "lines+markers" if len(x) <= 12 else "lines"
    return {
        "name": plain(name),
        "mode": mode,
        "line": {"color": hue, "width": 1.6, **style},
        **points,
    }


def ribbon(
    name: str, x: Sequence[Any], lower: ArrayLike, upper: ArrayLike, hue: str
) -> list[Figure]:
    shared = {"legendgroup": name, "hoverinfo": "x+y", "mode": "lines"}
    below, above = (line(name, x, edge, hue, width=0) | shared for edge in (lower, upper))
    return [below | {"showlegend": False}, above | {"fill": "tonexty", "fillcolor": f"{hue}2e"}]


def heatmap(values: ArrayLike, slots: Sequence[float]) -> Figure:
    """A beta surface, with s across."""
    trace = {
        "type": "heatmap",
        "x": list(slots),
        "y": list(slots),
        "z": rounded(np.transpose(values), 3),
        "zmid": 0,
        "colorscale": [[0, COLOURS[0]], [0.5, "#ffffff"], [1, COLOURS[1]]],
        "colorbar": {"title": {"text": "beta"}, "thickness": 12},
    }
    return figure([trace], "s: slot of the day before", "t: slot of the day forecast")


def plain(text: str) -> str:
    """Plotly reads tags and entities in every label."""
    return html.escape(text, quote=False)


def rounded(values: ArrayLike, digits: int = 4) -> list[Any]:
    """To that many digits of the spread, which keeps the file small. NaN becomes null."""
    array = np.asarray(values, float)
    known = array[~np.isnan(array)]
    spread = (np.ptp(known) or np.abs(known).max() or 1) if known.size else 1
    short = array.round(digits - 1 - math.floor(math.log10(spread)))
    return np.where(np.isnan(array), np.array(None), short).tolist()


def thinned(values: Any) -> Any:
    return values[:: -(-len(values) // MOST_POINTS) or 1]


def _positions(x: Sequence[Any]) -> list[Any]:
    return [
        f"{own:%Y-%m-%d %H:%M:%S}" if isinstance(own, datetime) else own for own in thinned(list(x))
    ]

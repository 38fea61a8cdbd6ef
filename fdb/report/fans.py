"""Charts of forecasts with their bands. Each takes rows of `Past.forecasts`."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np

from fdb.report.content import Chart, Figure, in_preferred_order
from fdb.report.drawing import INK, colour, figure, line, ribbon

TIME = "End of slot (UTC)"
MOST_CUTS = 3
MOST_VERSIONS = 6


def next_forecast(rows: Sequence[Any], unit: str, kind: str) -> Chart:
    figures = {
        model: figure([*_fan(row, row.slot_ends), *_actual(row)], TIME, unit)
        for model, (row,) in _by_model(rows).items()
    }
    return Chart(f"{'Forecast' if kind == 'published' else 'Backtest'} for {rows[0].day}", figures)


def recent_days(rows: Sequence[Any], unit: str, kind: str) -> Chart:
    """Days stand side by side, without the hours in which the market is closed."""
    figures = {}
    for model, own in _by_model(rows).items():
        traces = []
        for position, row in enumerate(own):
            x = (position + np.arange(1, len(row.point) + 1) / len(row.point)).round(5).tolist()
            day = [*_fan(row, x), line("actual", x[: len(row.actual)], row.actual[: len(x)], INK)]
            repeat = {"showlegend": False} if position else {}
            traces += [t | {"legendgroup": t["name"], "hoverinfo": "y+name"} | repeat for t in day]
        ticks = {
            "tickvals": [n + 0.5 for n in range(len(own))],
            "showgrid": False,
            "ticktext": [str(row.day) for row in own],
        }
        figures[model] = figure(
            traces, "Trading day, from its first slot to its last", unit, xaxis=ticks
        )
    return Chart("Forecasts against what happened", figures, f"From {_source(kind)}.")


def updates(rows: Sequence[Any], unit: str, kind: str) -> Chart:
    figures = {}
    for model, own in _by_model([row for row in rows if row.cut]).items():
        traces = []
        chosen = np.unique(np.linspace(0, len(own) - 1, MOST_CUTS).round().astype(int))
        for index, row in enumerate(own[n] for n in chosen):
            traces += _outline(f"after slot {row.cut}", row, colour(index))
        figures[model] = figure([*traces, *_actual(own[0])], TIME, unit)
    return Chart(
        f"Intraday updates on {rows[0].day}", figures, f"The widest band, from {_source(kind)}."
    )


def versions(rows: Sequence[Any], unit: str) -> Chart:
    figures = {}
    for model, own in _by_model(rows).items():
        if len(own) > 1:
            traces = [
                trace
                for index, row in enumerate(own[-MOST_VERSIONS:])
                for trace in _outline(
                    f"run {row.run_id}, {row.issued_at:%Y-%m-%d %H:%M} UTC", row, colour(index)
                )
            ]
            figures[model] = figure([*traces, *_actual(own[0])], TIME, unit)
    return Chart(
        f"Versions of the forecast for {rows[0].day}",
        figures,
        "fdb audit diff says why two runs differ.",
    )


def widest_band(row: Any) -> Any:
    return next((band for band in row.bands if band["scope"] == "pointwise"), None)


def _by_model(rows: Sequence[Any]) -> dict[str, list[Any]]:
    found = {model: list(own) for model, own in groupby(rows, lambda row: row.model)}
    return {model: found[model] for model in in_preferred_order(found)}


def _fan(row: Any, x: Sequence[Any]) -> list[Figure]:
    traces = []
    for band in row.bands:
        is_whole = band["scope"] == "simultaneous"
        name = f"{band['level'] * 100:g}% {'whole-curve ' * is_whole}band"
        traces += ribbon(name, x, band["lower"], band["upper"], colour(4 * is_whole))
    return [*traces, line("forecast", x, row.point, colour(0))]


def _outline(name: str, row: Any, hue: str) -> list[Figure]:
    band = widest_band(row)
    edges = ribbon(name, row.slot_ends, band["lower"], band["upper"], hue) if band else []
    point = line(name, row.slot_ends, row.point, hue) | {"legendgroup": name, "mode": "lines"}
    return [
        *(edge | {"showlegend": False, "line": {"color": hue, "width": 0.7}} for edge in edges),
        point,
    ]


def _actual(row: Any) -> list[Figure]:
    return [line("actual", row.actual_ends, row.actual, INK)] if row.actual else []


def _source(kind: str) -> str:
    return "published forecasts" if kind == "published" else "a backtest"

"""Prints the table of portfolios' latest risk forecasts."""

from collections.abc import Iterable, Mapping
from typing import Any

from fdb.console.output import Figure, print_table

LABEL_HEADINGS = {"portfolio": "portfolio", "day": "risk from", "horizon": "days", "model": "model"}
MEASURE_HEADINGS = {
    "volatility": "volatility",
    "value_at_risk": "value at risk",
    "expected_shortfall": "shortfall",
}
CAVEATS = {"is_suspect": "SUSPECT", "is_imputed": "imputed"}


def print_risks(risks: Iterable[Mapping[str, Any]]) -> None:
    """Print a row for each risk forecast, in percent. A portfolio without one is skipped.

    A last column appears if any forecast is suspect or uses imputed prices.
    """
    rows = []
    for risk in risks:
        if risk["day"]:
            labels = [risk[column] for column in LABEL_HEADINGS]
            level = Figure(f"{risk['level'] * 100:g}%")
            measures = [Figure(f"{risk[column]:.2f}%") for column in MEASURE_HEADINGS]
            caveats = ", ".join(word for column, word in CAVEATS.items() if risk[column])
            rows.append([*labels, level, *measures, caveats])
    headings = [*LABEL_HEADINGS.values(), "level", *MEASURE_HEADINGS.values()]
    if any(row[-1] for row in rows):
        headings.append("data")
    print_table(headings, [row[: len(headings)] for row in rows])

"""The table of tomorrow's risk."""

from collections.abc import Iterable, Mapping
from typing import Any

from fdb.cli.output import Figure, print_table

FIGURES = ("volatility", "value_at_risk", "expected_shortfall")


def print_risks(risks: Iterable[Mapping[str, Any]]) -> None:
    print_table(
        (
            "portfolio",
            "risk from",
            "days",
            "model",
            "level",
            "volatility",
            "value at risk",
            "shortfall",
        ),
        (
            (
                *(
                    own["portfolio"],
                    own["day"],
                    own["horizon"],
                    own["model"],
                    Figure(f"{own['level'] * 100:g}%"),
                ),
                *(Figure(f"{own[name]:.2f}%") for name in FIGURES),
            )
            for own in risks
            if own["day"]
        ),
    )

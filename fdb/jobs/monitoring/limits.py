"""Compares each portfolio's latest value at risk with its limit."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any

from fdb.settings.resolved import Settings

SUSPECT_CAVEAT = " The forecast is suspect: it depends on doubtful prices (see bi.data_warnings)."


@dataclass(frozen=True)
class ExceededLimit:
    """A one-day value at risk that is above its portfolio's `var_limit`. Both are in percent."""

    portfolio: str
    day: date
    model: str
    level: float
    value_at_risk: float
    var_limit: float
    is_suspect: bool

    def __str__(self) -> str:
        value_at_risk, limit = format_apart(self.value_at_risk, self.var_limit)
        return (
            f"{self.portfolio}: its {self.level * 100:g}% value at risk for {self.day} is "
            f"{value_at_risk}%, above its limit of {limit}% ({self.model})."
            + (SUSPECT_CAVEAT if self.is_suspect else "")
        )


def find_exceeded_limits(
    settings: Settings, risks: Iterable[Mapping[str, Any]]
) -> list[ExceededLimit]:
    """Return the limits that are exceeded by `risks`, which are rows of `latest_risks`."""
    limits = {name: table.var_limit for name, table in settings.document.portfolios.items()}
    return [
        ExceededLimit(
            risk["portfolio"],
            risk["day"],
            risk["model"],
            risk["level"],
            value_at_risk,
            limit,
            risk["is_suspect"],
        )
        for risk in risks
        if risk["horizon"] == 1
        and (limit := limits.get(risk["portfolio"]))
        and (value_at_risk := risk["value_at_risk"]) > limit
    ]


def format_apart(first: float, second: float) -> tuple[str, str]:
    """Format two numbers with two decimals, or with up to six if that tells them apart."""
    decimals = next((n for n in range(2, 6) if round(first, n) != round(second, n)), 6)
    return f"{first:.{decimals}f}", f"{second:.{decimals}f}"

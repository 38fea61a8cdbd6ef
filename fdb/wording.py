"""Sentences that the terminal and the report share."""

from typing import Any


def describe_check(check: Any) -> str:
    """A flagged row of bi.monitoring."""
    model = check.model + (f" at cut {check.cut}" if check.cut else "")
    band = f"{check.level:.0%} " if check.level else ""
    if check.metric.endswith("coverage"):
        scope = "simultaneous " * (check.metric != "coverage")
        finding = f"its {scope}{band}band held {check.value:.1%}"
    else:
        loss = f"{band}interval score" if check.level else "squared error"
        finding = f"its {loss} was {check.value:.4g} against naive's {check.expected:.4g}"
    return f"{model}: {finding} in the {check.n_days} days to {check.last_day}."

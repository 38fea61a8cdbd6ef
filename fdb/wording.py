"""Text that several commands and the report share."""

import json
import re
from collections.abc import Mapping
from typing import Any

_CONTROL = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff]")


def harmless(text: str) -> str:
    """With no codes that a terminal would obey."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)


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


def flattened(settings: Mapping[str, Any], prefix: str = "") -> dict[str, str]:
    """Nested settings under dotted keys, each value as JSON."""
    flat: dict[str, str] = {}
    for key, value in settings.items():
        if isinstance(value, Mapping):
            flat |= flattened(value, f"{prefix}{key}.")
        else:
            flat[prefix + key] = json.dumps(value, ensure_ascii=False)
    return flat

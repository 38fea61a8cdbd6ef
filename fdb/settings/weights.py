"""Refuses a portfolio's weights if they cannot be shares of capital."""

import json
import re
from collections.abc import Mapping
from math import isclose

# These multiples of capital are judgements. They admit futures on margin and hedged books, and lie
# well below the 100 to which percentages add up.
MAX_NET_LEVERAGE = 20
MAX_GROSS_LEVERAGE = 50
# Weights up to this gross sum are taken for percentages, and larger ones for amounts.
MAX_GROSS_PERCENT = 400


def require_shares_of_capital(weights: Mapping[str, float]) -> None:
    """Raise ValueError, with the corrected line, if the weights are percentages or amounts."""
    net, gross = sum(weights.values()), sum(map(abs, weights.values()))
    if abs(net) <= MAX_NET_LEVERAGE and gross <= MAX_GROSS_LEVERAGE:
        return
    if gross <= MAX_GROSS_PERCENT or (isclose(net, 100) and gross <= 100 * MAX_GROSS_LEVERAGE):
        capital, reading = 100.0, "percentages"
    else:
        capital = (gross + abs(net)) / 2  # This is the larger of the long and the short side.
        reading = f"amounts of money, and the capital is {capital:,.10g}"
    shares = ", ".join(
        f"{toml_key(symbol)} = {weight / capital:.6g}" for symbol, weight in weights.items()
    )
    raise ValueError(
        f"weights are shares of capital, and these hold {gross:,.10g} times the capital. "
        f"If they are {reading}, write: weights = {{ {shares} }}"
    )


def toml_key(symbol: str) -> str:
    """Return a symbol as a TOML key, in quotes if it needs them."""
    is_bare = re.fullmatch(r"[A-Za-z0-9_-]+", symbol)
    return symbol if is_bare else json.dumps(symbol, ensure_ascii=False)

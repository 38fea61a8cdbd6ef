"""Reads the user's file of splits and dividends."""

import re
from collections import defaultdict
from collections.abc import Mapping
from datetime import date
from math import isnan
from pathlib import Path

from fdb.market.actions import Action
from fdb.sources.reference_data.table import ReferenceTable

# Beyond this, a split is more likely a date or a price in the wrong column.
MAX_SPLIT = 10_000


def read_actions(path: Path) -> Mapping[str, tuple[Action, ...]]:
    """Read each symbol's splits and dividends from a file, oldest first.

    A day's split and dividend may have a row each, and become one action.
    """
    table = ReferenceTable(path, ["symbol", "day"], ["split", "dividend", "adjustment"])
    columns = table.texts("symbol"), table.days("day"), _splits(table), table.numbers("dividend")
    adjustments = table.numbers("adjustment")
    by_symbol: dict[str, dict[date, Action]] = defaultdict(dict)
    for row, (symbol, day, split, dividend) in enumerate(zip(*columns, strict=True)):
        if not symbol or not symbol.isprintable():
            table.refuse(row, "the symbol is missing or unprintable.")
        adjustment = 1.0 if isnan(adjustments[row]) else adjustments[row]
        if not 1 / MAX_SPLIT <= adjustment <= MAX_SPLIT:
            table.refuse(row, "an adjustment is the old price over the new, such as 1.25.")
        if isnan(split) and isnan(dividend) and isnan(adjustments[row]):
            table.refuse(row, "the row has neither a split nor a dividend.")
        # Some vendors write 0 for no split.
        split = 1.0 if isnan(split) or split == 0 else split
        dividend = 0.0 if isnan(dividend) else dividend
        if not 1 / MAX_SPLIT <= split <= MAX_SPLIT or dividend < 0:
            table.refuse(row, "a split is like 4 for four for one, and no dividend is negative.")
        earlier = by_symbol[symbol].get(day, Action(day))
        if (
            (split != 1 and earlier.split != 1)
            or (dividend and earlier.dividend)
            or (adjustment != 1 and earlier.adjustment != 1)
        ):
            table.refuse(row, f"{symbol} has such a row for {day} already. Give the total in one.")
        by_symbol[symbol][day] = Action(
            day,
            float(split * earlier.split),
            float(dividend + earlier.dividend),
            float(adjustment * earlier.adjustment),
        )
    return {symbol: tuple(sorted(by_day.values())) for symbol, by_day in by_symbol.items()}


def _splits(table: ReferenceTable) -> list[float]:
    """Return each row's split as a number, or NaN. It may also be written as a ratio like 3:2."""
    ratios = [
        re.fullmatch(r"(\d{1,5}) ?(?::|/|for) ?([1-9]\d{0,4})", text)
        for text in table.texts("split")
    ]
    numbers = table.numbers("split", is_skipped=[bool(ratio) for ratio in ratios])
    return [
        int(ratio[1]) / int(ratio[2]) if ratio else number
        for ratio, number in zip(ratios, numbers, strict=True)
    ]

"""Reads a user's own numbers for each day, which Rios's regressions take as scalar covariates."""

from collections.abc import Mapping, Sequence
from datetime import date
from math import isnan
from pathlib import Path
from typing import TypeAlias

from fdb.common.errors import InputError
from fdb.sources.reference_data.columns import SYMBOL_NAMES, Vocabulary
from fdb.sources.reference_data.table import ReferenceTable
from fdb.sources.reference_data.times import read_days

VOCABULARY = Vocabulary(
    {"day": "day date observationdate", "symbol": SYMBOL_NAMES}, [["day"]], example="day,my_value"
)
# The values are keyed by the column's name, and then by day.
DailyValues: TypeAlias = Mapping[str, Mapping[date, float]]


def read_daily_values(path: Path) -> Mapping[str, DailyValues]:
    """Read each symbol's daily values from a file. Rows without a symbol are under the key ""."""
    table = ReferenceTable(path, VOCABULARY)
    columns = {
        name.lower(): table.column(column)
        for column, name in enumerate(table.names)
        if name and column not in table.roles.values()
    }
    if not columns:
        raise InputError(f"{path}: it needs a column of numbers beside day.")
    keys = [*zip(table.texts("symbol"), read_days(table), strict=True)]
    rows: dict[tuple[str, date], int] = {}
    for row, key in enumerate(keys):
        if rows.setdefault(key, row) != row:
            table.refuse(row, f"{key[1]} has a row already.")
    by_symbol: dict[str, dict[str, dict[date, float]]] = {
        symbol: {name: {} for name in columns} for symbol in {"", *table.texts("symbol")}
    }
    decimal = table.find_decimal([cell for cells in columns.values() for cell in cells])
    for name, cells in columns.items():
        for (symbol, day), value in zip(keys, table.numbers(name, cells, decimal), strict=True):
            if not isnan(value):
                by_symbol[symbol][name][day] = value
    return by_symbol


def values_for_symbol(
    symbol: str, by_symbol: Mapping[str, DailyValues], former_symbols: Sequence[str] = ()
) -> DailyValues:
    """Return the daily values that apply to a symbol: the shared ones, overridden by its own."""
    sources = [by_symbol[key] for key in ("", *former_symbols, symbol) if key in by_symbol]
    return {
        name: {day: value for source in sources for day, value in source[name].items()}
        for name in by_symbol[""]
    }

"""Rows of the main views, as they are or as they were."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any, Literal, TypeAlias

from sqlalchemy import Connection, text

View: TypeAlias = Literal["forecasts", "bands", "scores"]

_ORDER = {"forecasts": "slot", "bands": "scope, level, slot", "scores": "metric, level"}
_CONDITIONS = {"first": "day >= :first", "last": "day <= :last"}


def read_view(
    connection: Connection, view: View, filters: Mapping[str, Any], as_of: datetime | None
) -> tuple[list[str], list[Any]]:
    """Columns and rows. `filters` has columns' values, and the `first` and `last` day."""
    given = {name: value for name, value in filters.items() if value is not None}
    conditions = [_CONDITIONS.get(name, f"{name} = :{name}") for name in given]
    query = f"""
        SELECT * FROM bi.{view}{"_as_of(:as_of)" if as_of else ""}
        WHERE {" AND ".join(conditions) or "true"}
        ORDER BY series, model, kind, day, horizon, cut, {_ORDER[view]}"""
    result = connection.execute(text(query), given | {"as_of": as_of})
    return list(result.keys()), [tuple(row) for row in result]


def stored_names(connection: Connection, column: str) -> list[str]:
    """Of each `series` or `model` that has ever been fitted."""
    return list(connection.scalars(text(f"SELECT DISTINCT {column} FROM bi.fit_history")))

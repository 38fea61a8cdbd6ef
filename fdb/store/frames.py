"""Rows of the main views, as they are or as they were."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any, Literal, TypeAlias

from sqlalchemy import Connection, text

View: TypeAlias = Literal["forecasts", "bands", "scores"]

_AS_OF = {
    "forecasts": "bi.forecasts_as_of(:as_of)",
    "bands": "bi.bands_as_of(:as_of)",
    "scores": """(
        SELECT * FROM bi.score_history
        WHERE valid_from <= :as_of AND (valid_to > :as_of) IS NOT FALSE) own""",
}
_ORDER = {"forecasts": "slot", "bands": "scope, level, slot", "scores": "metric, level"}
_CONDITIONS = {"first": "day >= :first", "last": "day <= :last"}


def read_view(
    connection: Connection, view: View, filters: Mapping[str, Any], as_of: datetime | None
) -> tuple[list[str], list[Any]]:
    """Columns and rows. `filters` has columns' values, and the `first` and `last` day."""
    given = {name: value for name, value in filters.items() if value is not None}
    columns = list(connection.execute(text(f"SELECT * FROM bi.{view} LIMIT 0")).keys())
    if as_of and view == "scores":
        wait_for_publications(connection, as_of)
    query = f"""
        SELECT {", ".join(columns)} FROM {_AS_OF[view] if as_of else f"bi.{view}"}
        WHERE {" AND ".join(_CONDITIONS.get(name, f"{name} = :{name}") for name in given) or "true"}
        ORDER BY series, model, kind, day, horizon, cut, {_ORDER[view]}"""
    return columns, [
        tuple(row) for row in connection.execute(text(query), given | {"as_of": as_of})
    ]


def wait_for_publications(connection: Connection, moment: datetime) -> None:
    """Until none that is stamped by then is still committing."""
    connection.execute(
        text("SELECT fdb.unseen_subjects(:moment, fdb.last_publication())"), {"moment": moment}
    )

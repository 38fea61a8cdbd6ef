"""Reading and writing series and their curves."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from datetime import date
from typing import Any

from sqlalchemy import ARRAY, BIGINT, DATE, Connection, Select, any_, cast, insert, select

from fdb.market.curves import DayCurve, LeftOut
from fdb.store import tables
from fdb.store.history.runs import Publication
from fdb.store.server.bulk import copy_rows

_CURVE_FIELDS = [field.name for field in fields(DayCurve)]


@dataclass(frozen=True)
class Build:
    """How far a series' curves have caught up with prices, and by which rules."""

    recipe: str
    last_price_day_id: int


def last_build(connection: Connection, series_id: int) -> Build | None:
    builds = tables.curve_builds.c
    query = select(builds.recipe, builds.last_price_day_id).where(builds.series_id == series_id)
    row = connection.execute(query.order_by(builds.id.desc()).limit(1)).first()
    return Build(*row) if row else None


def record_build(connection: Connection, run_id: int, series_id: int, build: Build) -> None:
    connection.execute(
        insert(tables.curve_builds).values(run_id=run_id, series_id=series_id, **vars(build))
    )


def day_states(connection: Connection, series_id: int) -> dict[date, LeftOut | None]:
    """Every day that has a curve, in order, and why it is left out of fits if it is."""
    curves = tables.current_curves.c
    query = select(curves.day, curves.left_out).where(curves.series_id == series_id)
    return {row.day: row.left_out for row in connection.execute(query.order_by(curves.day))}


def read_curves(
    connection: Connection, series_id: int, days: Sequence[date]
) -> dict[int, DayCurve]:
    """The latest curves of some days, in order, by the id of their version."""
    curves = tables.current_curves.c
    query: Select[Any] = (
        select(curves.id, *(curves[name] for name in _CURVE_FIELDS))
        .where(curves.series_id == series_id, curves.day == any_(cast(days, ARRAY(DATE))))
        .order_by(curves.day)
    )
    return {row[0]: DayCurve(*row[1:]) for row in connection.execute(query)}


def read_versions(connection: Connection, ids: Iterable[int]) -> dict[int, DayCurve]:
    curves = tables.curves.c
    query: Select[Any] = select(curves.id, *(curves[name] for name in _CURVE_FIELDS))
    rows = connection.execute(query.where(curves.id == any_(cast(list(ids), ARRAY(BIGINT)))))
    return {row[0]: DayCurve(*row[1:]) for row in rows}


def write_curves(
    publication: Publication,
    series_id: int,
    cleaning: Mapping[str, Any],
    curves: Sequence[tuple[DayCurve, Sequence[int]]],
) -> None:
    """Store curves, each with the ids of the price days that it was built from."""
    shared = {"publication_id": publication.id, "series_id": series_id, "cleaning": cleaning}
    rows = (shared | vars(curve) | {"price_day_ids": sources} for curve, sources in curves)
    copy_rows(publication.connection, tables.curves, rows)

"""Reads and writes series' curves, and the record of how far they have been built."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from datetime import date
from typing import Any

from sqlalchemy import ARRAY, BIGINT, Connection, Select, any_, cast, select, text

from fdb.market.curves.bars import Straddle
from fdb.market.curves.spec import CurveSpec, DayCurve, ExclusionReason
from fdb.store import tables
from fdb.store.history.runs import Publication
from fdb.store.server.bulk import copy_rows
from fdb.store.server.database import to_json

_CURVE_FIELDS = [field.name for field in fields(DayCurve)]


@dataclass(frozen=True)
class BuildProgress:
    """How far a series' curves have caught up with the prices that can fill its slots.

    Attributes:
        build_id: The last build. This and the next two are None if there has been none.
        recipe: The fingerprint of the code and cleaning settings that it used.
        last_seen_price_day_id: The newest version of a price day that it saw.
        newest_price_day_id: The newest version of a price day that exists.
        first_changed_day: The earliest day whose prices have changed since the build.
        last_price_day: The last UTC day with prices.
        last_day: The last day whose curve has a price.
        last_left_out: Why fits do not use that curve, if they do not.
        n_usable_since_straddle: The number of usable curves after the day of `straddle`.
        straddle: The last day whose bars straddle slots, if the build knew of one.
    """

    build_id: int | None
    recipe: str | None
    last_seen_price_day_id: int | None
    newest_price_day_id: int | None
    first_changed_day: date | None
    last_price_day: date | None
    last_day: date | None
    last_left_out: ExclusionReason | None
    n_usable_since_straddle: int | None
    straddle: Straddle | None


@dataclass(frozen=True)
class CurveBuild:
    """The record of one pass that brought a series' curves up to date with its prices.

    It changed no curve before `changed_from`. It stores the numbers of usable and left-out curves
    before `counted_before`, so that a summary need only count the later ones. `straddle` is
    the series' last day whose bars straddle slots, whichever pass found it.
    """

    series_id: int
    recipe: str
    last_price_day_id: int
    changed_from: date
    counted_before: date
    straddle: Straddle | None = None


@dataclass(frozen=True)
class NewCurve:
    """A curve to store, with the cleaning settings and the price days that it was built from."""

    series: str
    series_id: int
    cleaning: Mapping[str, Any]
    curve: DayCurve
    price_day_ids: Sequence[int]


def read_build_progress(
    connection: Connection, specs: Mapping[int, CurveSpec]
) -> dict[int, BuildProgress]:
    """Return how far each series' curves have caught up with its prices, by series id."""
    can_fill = "symbol = request.symbol AND bar_seconds <= step"
    query = f"""
        SELECT request.id, build.id, recipe, last_price_day_id,
            (SELECT max(id) FROM fdb.price_days WHERE {can_fill}),
            (SELECT min(day) FROM (
                SELECT day FROM fdb.price_days
                WHERE {can_fill} AND id > last_price_day_id OFFSET 0
            ) new),
            (SELECT day FROM fdb.current_price_days WHERE {can_fill} AND n_prices > 0
             ORDER BY day DESC LIMIT 1),
            last.*,
            CASE WHEN straddle IS NOT NULL THEN (
                SELECT count(*) - count(left_out) FROM fdb.current_curves
                WHERE series_id = request.id AND day > CAST(straddle ->> 'day' AS date)) END,
            straddle
        FROM unnest(CAST(:ids AS bigint[]), CAST(:symbols AS text[]), CAST(:steps AS integer[]))
            request (id, symbol, step)
        LEFT JOIN LATERAL (
            SELECT id, recipe, last_price_day_id, straddle FROM fdb.curve_builds
            WHERE series_id = request.id ORDER BY id DESC LIMIT 1
        ) build ON true
        LEFT JOIN LATERAL (
            SELECT day, left_out FROM fdb.current_curves
            WHERE series_id = request.id AND n_prices > 0 ORDER BY day DESC LIMIT 1
        ) last ON true"""
    values = {
        "ids": [*specs],
        "symbols": [spec.instrument for spec in specs.values()],
        "steps": [spec.step_seconds for spec in specs.values()],
    }
    progress = {}
    for series_id, *columns, straddle in connection.execute(text(query), values):
        columns.append(straddle and Straddle.from_json(straddle))
        progress[series_id] = BuildProgress(*columns)
    return progress


def record_builds(connection: Connection, run_id: int, builds: Sequence[CurveBuild]) -> None:
    """Insert the builds, each with its counts of usable and left-out curves.

    The counts continue from the previous build's, unless a day that it counted has changed.
    """
    statement = """
        INSERT INTO fdb.curve_builds (
            run_id, series_id, recipe, last_price_day_id, counted_before, n_usable, n_left_out,
            straddle)
        SELECT :run, build.series_id, build.recipe, build.last_price_day_id, build.counted_before,
               coalesce(old.n_usable, 0) + new.n_usable,
               coalesce(old.n_left_out, 0) + new.n_left_out, build.straddle
        FROM jsonb_to_recordset(CAST(:builds AS jsonb)) build (
            series_id bigint, recipe text, last_price_day_id bigint, changed_from date,
            counted_before date, straddle jsonb)
        LEFT JOIN LATERAL (
            SELECT * FROM fdb.curve_builds WHERE series_id = build.series_id
            ORDER BY id DESC LIMIT 1
        ) old ON old.counted_before <= least(build.changed_from, build.counted_before)
        CROSS JOIN LATERAL (
            SELECT count(*) - count(left_out) AS n_usable, count(left_out) AS n_left_out
            FROM fdb.current_curves
            WHERE series_id = build.series_id AND day < build.counted_before
              AND day >= coalesce(old.counted_before, (
                  SELECT day FROM fdb.current_curves
                  WHERE series_id = build.series_id AND n_prices > 0 ORDER BY day LIMIT 1))
        ) new"""
    rows = [
        vars(build) | {"straddle": build.straddle and build.straddle.to_json()} for build in builds
    ]
    connection.execute(text(statement), {"run": run_id, "builds": to_json(rows)})


def left_out_reasons(
    connection: Connection, since: Mapping[int, date]
) -> dict[int, dict[date, ExclusionReason | None]]:
    """Return, by series id and day, why each curve is left out of fits, or None if it is usable.

    Each series has its days from `since` on, in order.
    """
    query = """
        SELECT request.id, day, left_out
        FROM unnest(CAST(:ids AS bigint[]), CAST(:days AS date[])) request (id, since)
        CROSS JOIN LATERAL (
            SELECT day, left_out FROM fdb.current_curves
            WHERE series_id = request.id AND day >= since ORDER BY day OFFSET 0
        ) curve"""
    reasons: dict[int, dict[date, ExclusionReason | None]] = {id: {} for id in since}
    values = {"ids": [*since], "days": [*since.values()]}
    for id, day, left_out in connection.execute(text(query), values):
        reasons[id][day] = left_out
    return reasons


def read_curves(
    connection: Connection, keys: Sequence[tuple[int, date]]
) -> dict[tuple[int, date], tuple[int, DayCurve]]:
    """Return the latest curve and its id for each (series id, day) that has one."""
    curves = tables.curves.c
    latest = """(ARRAY(
        SELECT (SELECT id FROM fdb.curves WHERE (series_id, day) = (request.id, request.day)
                ORDER BY publication_id DESC LIMIT 1)
        FROM unnest(CAST(:ids AS bigint[]), CAST(:days AS date[])) request (id, day)))"""
    query: Select[Any] = select(
        curves.series_id, curves.id, *(curves[name] for name in _CURVE_FIELDS)
    ).where(curves.id == any_(text(latest)))
    values = {"ids": [id for id, _ in keys], "days": [day for _, day in keys]}
    rows = connection.execute(query, values) if keys else ()
    return {(row[0], row.day): (row[1], DayCurve(*row[2:])) for row in rows}


def read_curve_versions(connection: Connection, ids: Iterable[int]) -> dict[int, DayCurve]:
    """Return the versions of curves that have these ids, current or not, by id."""
    curves = tables.curves.c
    query: Select[Any] = select(curves.id, *(curves[name] for name in _CURVE_FIELDS))
    rows = connection.execute(query.where(curves.id == any_(cast(list(ids), ARRAY(BIGINT)))))
    return {row[0]: DayCurve(*row[1:]) for row in rows}


def write_curves(publication: Publication, curves: Sequence[NewCurve]) -> None:
    """Insert new versions of curves as part of a publication."""
    rows = (
        {"publication_id": publication.ids[new.series], "series_id": new.series_id}
        | vars(new.curve)
        | {"cleaning": new.cleaning, "price_day_ids": new.price_day_ids}
        for new in curves
    )
    copy_rows(publication.connection, tables.curves, rows)

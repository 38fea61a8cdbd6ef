"""Reads what the data check needs, and stores how far it got and the warnings that it gave."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

from sqlalchemy import Connection, Row, text

from fdb.common.times import DAY_SECONDS
from fdb.market.checks.warnings import DataWarning
from fdb.store import tables
from fdb.store.history.runs import Run
from fdb.store.server.bulk import copy_rows

PUBLICATION_SUBJECT = "data warnings"
JOIN_LAST_CHECK = """
    LEFT JOIN LATERAL (
        SELECT recipe, last_input_id, (
            SELECT warnings FROM fdb.data_checks
            WHERE name = request.name AND warnings IS NOT NULL ORDER BY id DESC LIMIT 1)
        FROM fdb.data_checks WHERE name = request.name ORDER BY id DESC LIMIT 1
    ) last ON true"""


@dataclass(frozen=True)
class DataCheck:
    """How far one subject's prices of an instrument were checked, and all the warnings they gave.

    `recipe` is a fingerprint of the rules and actions used. `last_input_id` is the last publication
    of curves, or the last day of prices, that was seen.
    """

    recipe: str = ""
    last_input_id: int = 0
    warnings: Sequence[DataWarning] = ()


@dataclass(frozen=True)
class CurveChanges:
    """The first and last day of a series' curves that are new since some publication.

    `publication_id` is the last to have any of its curves, and `last_day` is the last of them all.
    """

    publication_id: int
    first_day: date
    last_day: date


def read_checks(connection: Connection, names: Collection[str]) -> dict[str, DataCheck]:
    """Return the last check under each name, or an empty one if there has been none."""
    query = f"""SELECT request.name, last.*
                FROM unnest(CAST(:names AS text[])) request (name) {JOIN_LAST_CHECK}"""
    rows = connection.execute(text(query), {"names": [*names]})
    return {row.name: _to_check(row) for row in rows}


def read_curve_checks(
    connection: Connection, series: Mapping[str, tuple[int, str]]
) -> tuple[dict[str, DataCheck], dict[int, CurveChanges]]:
    """Return each series' last check by name, and by id any changes in its curves since then.

    `series` has each one's id and present recipe. All curves are new to a check by another recipe.
    """
    query = f"""
        SELECT request.name, request.id, last.*, new.*
        FROM unnest(CAST(:names AS text[]), CAST(:ids AS bigint[]), CAST(:recipes AS text[]))
            request (name, id, recipe) {JOIN_LAST_CHECK}
        LEFT JOIN LATERAL (
            SELECT max(publication_id) AS publication_id, min(day) AS first_day,
                   (SELECT max(day) FROM fdb.curves WHERE series_id = request.id) AS last_day
            FROM (
                SELECT publication_id, day FROM fdb.curves
                WHERE series_id = request.id AND publication_id
                    > CASE WHEN last.recipe = request.recipe THEN last_input_id ELSE 0 END
                OFFSET 0
            ) unseen HAVING count(*) > 0
        ) new ON true"""
    values = {
        "names": [*series],
        "ids": [series_id for series_id, _ in series.values()],
        "recipes": [recipe for _, recipe in series.values()],
    }
    rows = connection.execute(text(query), values).all()
    changes = {
        row.id: CurveChanges(row.publication_id, row.first_day, row.last_day)
        for row in rows
        if row.publication_id
    }
    return {row.name: _to_check(row) for row in rows}, changes


def _to_check(row: Row[Any]) -> DataCheck:
    """Return the check that a row has the columns of, which are null if there has been none."""
    warnings = [*map(DataWarning.from_json, row.warnings or ())]
    return DataCheck(row.recipe or "", row.last_input_id or 0, warnings)


def read_closes(
    connection: Connection, symbols: Sequence[str], spans: Sequence[tuple[date, date]]
) -> dict[str, dict[date, float]]:
    """Return each symbol's last price on each UTC day of some spans. A daily bar's is preferred."""
    query = f"""
        SELECT symbol, day, (
            SELECT price[cardinality(price)] FROM fdb.price_chunks
            WHERE id = chunk_ids[cardinality(chunk_ids)])
        FROM unnest(CAST(:symbols AS text[])) request (name),
             unnest(CAST(:firsts AS date[]), CAST(:lasts AS date[])) span (first, last),
        LATERAL (
            SELECT DISTINCT ON (day) symbol, day, chunk_ids FROM fdb.current_price_days
            WHERE symbol = name AND day BETWEEN first AND last
              AND bar_seconds <= {DAY_SECONDS} AND n_prices > 0
            ORDER BY day, bar_seconds DESC
        ) days"""
    firsts, lasts = zip(*spans, strict=True)
    values = {"symbols": [*symbols], "firsts": [*firsts], "lasts": [*lasts]}
    closes: dict[str, dict[date, float]] = defaultdict(dict)
    for symbol, day, close in connection.execute(text(query), values):
        closes[symbol][day] = close
    return closes


def read_daily_bars(
    connection: Connection, keys: Sequence[tuple[str, date]]
) -> dict[tuple[str, date], tuple[float, float, float]]:
    """Return the open, high and low of the daily bar of each symbol and day, if it has them."""
    query = f"""
        SELECT symbol, day, open[1], high[1], low[1]
        FROM unnest(CAST(:symbols AS text[]), CAST(:days AS date[])) request (name, wanted),
        LATERAL (
            SELECT symbol, day, chunk_ids FROM fdb.current_price_days
            WHERE (symbol, day, bar_seconds, n_prices) = (name, wanted, {DAY_SECONDS}, 1) OFFSET 0
        ) bar JOIN fdb.price_chunks ON id = chunk_ids[1]
        WHERE least(open[1], low[1]) > 0 AND open[1] + high[1] + low[1] <> 'NaN'"""
    values = {"symbols": [symbol for symbol, _ in keys], "days": [day for _, day in keys]}
    return {(row[0], row[1]): row[2:] for row in connection.execute(text(query), values)}


def write_checks(
    run: Run,
    checks: Mapping[str, DataCheck],
    previous: Mapping[str, DataCheck],
    changed: Sequence[DataWarning],
) -> None:
    """Store new checks by name, and in the same transaction publish the `changed` warnings.

    A warning that another subject has published already is not published again. One that another
    subject has resolved is opened again if these checks still give it.
    """
    still_open = [w for check in checks.values() for w in check.warnings if not w.is_resolved]
    rows = []
    for name, check in checks.items():
        row = {"name": name, "recipe": check.recipe, "last_input_id": check.last_input_id}
        is_same = [*check.warnings] == [*previous[name].warnings]
        warnings = None if is_same else [warning.to_json() for warning in check.warnings]
        rows.append(row | {"warnings": warnings})
    with run.database.transaction() as connection:
        if not _unpublished(connection, changed, still_open):
            copy_rows(connection, tables.data_checks, rows)
            return
    with run.publication(PUBLICATION_SUBJECT) as publication:
        connection, key = publication.connection, publication.ids[PUBLICATION_SUBJECT]
        warning_rows = (
            {"publication_id": key, "message": warning.message, "is_resolved": warning.is_resolved}
            | {"symbol": warning.symbol, "day": warning.day, "kind": warning.kind}
            for warning in _unpublished(connection, changed, still_open)
        )
        copy_rows(connection, tables.data_warnings, [*warning_rows])
        copy_rows(connection, tables.data_checks, rows)


def _unpublished(
    connection: Connection, changed: Sequence[DataWarning], still_open: Sequence[DataWarning]
) -> list[DataWarning]:
    """Return the warnings that differ from their published versions.

    Subjects may word one warning differently, so a message counts only if it is among `changed`.
    """
    by_key = {warning.key: warning for warning in (*changed, *still_open)}
    changed_keys = {warning.key for warning in changed}
    if not by_key:
        return []
    query = """
        SELECT symbol, day, kind, message, is_resolved FROM fdb.current_data_warnings
        WHERE symbol = ANY (CAST(:symbols AS text[]))"""
    rows = connection.execute(text(query), {"symbols": [*{symbol for symbol, *_ in by_key}]})
    for symbol, day, kind, message, is_resolved in rows:
        new = by_key.get((symbol, day, kind))
        if not new or new.is_resolved != is_resolved:
            continue
        if is_resolved or new.message == message or new.key not in changed_keys:
            del by_key[new.key]
    return list(by_key.values())

"""Reads how far subjects' published forecasts reach, so that a night can make up for gaps."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date

from sqlalchemy import Connection, text

from fdb.migrations.views.names import versions_sql
from fdb.store.history.subjects import OriginDate, SubjectTables
from fdb.store.prices.retractions import Retraction


@dataclass(frozen=True)
class RecordSinceMistake:
    """What a subject has published since some prices were loaded that were later retracted.

    `start` is the last origin forecast before that. If there is none, it is the last day of other
    prices that the subject's first forecast could see. `origins` are the later ones forecast.
    """

    name: str
    start: OriginDate
    origins: Sequence[OriginDate]


def last_forecast_origins(
    connection: Connection, tables: SubjectTables, upcoming: Mapping[str, OriginDate]
) -> dict[str, OriginDate]:
    """Return, by name, the last origin before the `upcoming` one that has a published forecast.

    A forecast that a retraction took back does not count. A subject without any is left out.
    """
    origin = tables.origin_column
    published = _from_published(tables, f"{tables.type_name} = stored_name")
    query = f"""
        SELECT name, max(last.{origin})
        FROM unnest(CAST(:names AS text[]), CAST(:origins AS {tables.origin_sql_type}[]))
            request (name, next)
        CROSS JOIN {tables.stored_names_sql("name")} CROSS JOIN LATERAL (
            SELECT {origin} {published} AND {origin} < next AND {_stands(tables)}
            ORDER BY {origin} DESC LIMIT 1
        ) last GROUP BY name"""
    values = {"names": [*upcoming], "origins": [*upcoming.values()]}
    return dict(connection.execute(text(query), values).all())


def records_since_mistakes(
    connection: Connection, tables: SubjectTables, requests: Sequence[tuple[str, Retraction]]
) -> list[RecordSinceMistake]:
    """Return the record for each pair of a subject's name and a retraction of its prices.

    A pair is left out once a whole night of catching up has forecast the subject since the
    retraction, so that a day which cannot be forecast does not fail every later night.
    """
    origin = tables.origin_column
    published = _from_published(tables, tables.is_stored_name_sql(tables.type_name, "name"))
    published_as = _from_published(tables, f"{tables.type_name} = stored_name")
    publication = "FROM fdb.publications WHERE id = f.publication_id"
    query = f"""
        SELECT name, before.{origin}, CASE WHEN before.{origin} IS NULL THEN (
                SELECT max(day) FROM fdb.price_days d JOIN fdb.loads l ON l.id = d.load_id
                WHERE d.symbol = request.symbol AND n_prices > 0
                  AND day NOT BETWEEN first_wrong AND last_wrong
                  AND l.run_id <= (SELECT min((SELECT run_id {publication})) {published})
            ) END,
            ARRAY(SELECT DISTINCT {origin} {published}
                  AND ({origin} > before.{origin} OR before.{origin} IS NULL))
        FROM unnest(
            CAST(:names AS text[]), CAST(:ids AS bigint[]), CAST(:symbols AS text[]),
            CAST(:times AS timestamptz[]), CAST(:first_days AS date[]), CAST(:last_days AS date[])
        ) request (name, retraction_id, symbol, mistaken_since, first_wrong, last_wrong)
        LEFT JOIN LATERAL (
            SELECT {origin} {published} AND {_stands(tables)}
              AND (SELECT issued_at {publication}) <= mistaken_since
            ORDER BY {origin} DESC LIMIT 1
        ) before ON true
        WHERE NOT EXISTS (SELECT FROM {tables.stored_names_sql("name")}, LATERAL (
            SELECT {origin} {published_as} AND (
                SELECT arguments ->> 'catch_up' = 'true'
                       AND id > (SELECT run_id FROM fdb.loads WHERE id = request.retraction_id)
                FROM fdb.runs JOIN fdb.run_outcomes USING (id)
                WHERE id = (SELECT run_id {publication}))
            ORDER BY {origin} DESC LIMIT 1
        ) caught_up OFFSET 0)"""
    retractions = [retraction for _, retraction in requests]
    values = {
        "names": [name for name, _ in requests],
        "ids": [retraction.id for retraction in retractions],
        "symbols": [retraction.symbol for retraction in retractions],
        "times": [retraction.mistaken_since for retraction in retractions],
        "first_days": [*map(_first_wrong_day, retractions)],
        "last_days": [retraction.last_day for retraction in retractions],
    }
    return [
        RecordSinceMistake(name, before or last_seen_day, origins)
        for name, before, last_seen_day, origins in connection.execute(text(query), values)
        if before or last_seen_day
    ]


def _first_wrong_day(retraction: Retraction) -> date:
    """Return the first day whose date may be a mistake. Of a whole load, only the last misleads."""
    return retraction.last_day if retraction.load_id else retraction.first_day


def _from_published(tables: SubjectTables, is_of_subject: str) -> str:
    """Return FROM and WHERE for `f`, the nightly one-step forecasts that meet a condition."""
    return f"""FROM {tables.forecasts.fullname} f
        WHERE {is_of_subject} AND (kind, horizon) = ('published', 1) AND {tables.cut_sql} = 0"""


def _stands(tables: SubjectTables) -> str:
    """Return a condition that no retraction took back the forecast `f`, or a later version."""
    key = f"{tables.fit_key} horizon"
    return f"""(
        SELECT max((SELECT retraction_id FROM {tables.withdrawals.fullname} WHERE id = version.id))
        FROM {versions_sql(tables.forecasts.name, key, "f", "version.id >= f.id")}
    ) IS NULL"""

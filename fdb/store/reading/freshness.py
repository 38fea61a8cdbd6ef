"""Reads the latest prices and forecasts as of a moment, for the freshness checks.

Moments and instants are in microseconds since 1970.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, text

from fdb.common.times import to_datetime, to_instant
from fdb.migrations.views.names import is_retired_sql
from fdb.store.history.subjects import (
    ALL_SUBJECTS,
    IS_NOT_MEMBER,
    PORTFOLIOS,
    SERIES,
    OriginDate,
    SubjectTables,
    versions_view,
)
from fdb.store.prices.days import PRICE_TOTALS
from fdb.store.reading.snapshot import definitions_at_sql


@dataclass(frozen=True)
class LastPrice:
    """The time of an instrument's latest price, and its bar length (0 for a tick)."""

    instant: int
    bar_seconds: int


@dataclass(frozen=True)
class LastForecast:
    """A subject's latest forecast. `end` is the instant at which its last slot ends, if any."""

    origin: OriginDate
    end: int | None
    definition_and_cleaning: tuple[Any, Any]


def database_time(connection: Connection) -> int:
    """Return the time by the database's clock, which stamps rows and may differ from this one."""
    return to_instant(connection.scalar(text("SELECT clock_timestamp()")))


def last_prices(
    connection: Connection, moment: int, only: Sequence[str] | None = None
) -> dict[str, LastPrice]:
    """Return each symbol's latest price among those loaded by `moment`, or just those of `only`."""
    symbols = (
        "SELECT unnest(CAST(:only AS text[])) AS symbol"
        if only
        else f"SELECT DISTINCT symbol FROM {PRICE_TOTALS}"
    )
    query = f"""
        SELECT symbol, last_ts, bar_seconds FROM ({symbols}) symbols
        CROSS JOIN LATERAL (
            SELECT last_ts, bar_seconds FROM fdb.price_days candidate
            WHERE symbol = symbols.symbol AND last_ts IS NOT NULL
              AND id = (
                SELECT max(id) FROM fdb.price_days version
                WHERE (symbol, day, bar_seconds)
                      = (candidate.symbol, candidate.day, candidate.bar_seconds)
                  AND (SELECT loaded_at FROM fdb.loads WHERE id = version.load_id) <= :moment)
            ORDER BY day DESC, last_ts DESC LIMIT 1
        ) last ORDER BY 1"""
    return {
        symbol: LastPrice(to_instant(last_ts), bar_seconds)
        for symbol, last_ts, bar_seconds in _fetch_at(connection, query, moment, only=only)
    }


def series_definitions(connection: Connection, moment: int) -> dict[str, tuple[Any, Any]]:
    """Return each series' definition at `moment`, with the cleaning settings of its last curve.

    A former name has the definition of the name that took over from it.
    """
    query = f"""
        SELECT name, first_value(definition) OVER (PARTITION BY id ORDER BY is_retired), coalesce((
            SELECT cleaning FROM fdb.curves WHERE series_id = s.id
            ORDER BY day DESC, publication_id DESC LIMIT 1
        ), '{{}}') FROM {definitions_at_sql(SERIES)} s ORDER BY name"""
    return {
        name: (definition, cleaning)
        for name, definition, cleaning in _fetch_at(connection, query, moment)
    }


def retired_symbols(connection: Connection, moment: int) -> set[str]:
    """Return the symbols that were renamed by `moment`, or that only retired subjects used."""
    is_holder_retired = PORTFOLIOS.is_retired_sql("definition ->> 'portfolio'", ":moment")
    uses = " UNION ALL ".join(
        f"""SELECT jsonb_path_query(
                coalesce(definition -> 'instruments', definition -> 'instrument'), '$[*]'
            ) #>> '{{}}' AS symbol, is_retired OR {is_holder_retired} AS is_retired
            FROM {definitions_at_sql(tables)} d"""
        for tables in ALL_SUBJECTS
        if not tables.members
    )
    query = f"""
        SELECT symbol FROM ({uses}) uses GROUP BY symbol HAVING bool_and(is_retired)
        UNION SELECT subject_name FROM fdb.aliases names WHERE subject_type = 'instrument'
          AND {is_retired_sql("instrument", "names.subject_name", ":moment")}"""
    return {symbol for (symbol,) in _fetch_at(connection, query, moment)}


def last_forecasts(
    connection: Connection, tables: SubjectTables, moment: int
) -> dict[str, LastForecast | None]:
    """Return the latest published one-step-ahead forecast of each subject defined by `moment`.

    A subject that had no current forecast maps to None, and one that was retired is left out.
    """
    subject, origin = tables.type_name, tables.origin_column
    end = "slot_ends[cardinality(slot_ends)]" if "slot_ends" in tables.forecasts.c else "NULL"
    query = f"""
        SELECT name, definition, {tables.last_cleaning_sql("s.id")}, last.*
        FROM {definitions_at_sql(tables)} s LEFT JOIN LATERAL (
            SELECT forecast.* FROM {tables.stored_names_sql("s.name")}, LATERAL (
                SELECT {origin}, {end} FROM {versions_view(tables.forecasts)}
                WHERE ({subject}, kind, horizon) = (stored_name, 'published', 1)
                  AND issued_at <= :moment AND (superseded_at > :moment) IS NOT FALSE
                ORDER BY {origin} DESC, {tables.cut_sql} + 0 LIMIT 1
            ) forecast ORDER BY {origin} DESC LIMIT 1
        ) last ON true WHERE {IS_NOT_MEMBER} AND NOT is_retired ORDER BY name"""
    forecasts: dict[str, LastForecast | None] = {}
    for name, definition, cleaning, day, end_time in _fetch_at(connection, query, moment):
        end_instant = to_instant(end_time) if end_time else None
        forecasts[name] = LastForecast(day, end_instant, (definition, cleaning)) if day else None
    return forecasts


def _fetch_at(connection: Connection, query: str, moment: int, **values: Any) -> list[Any]:
    """Run a query with `:moment` bound to that instant, and return its rows."""
    return list(connection.execute(text(query), {"moment": to_datetime(moment), **values}))

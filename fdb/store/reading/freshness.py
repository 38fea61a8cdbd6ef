"""How far prices and forecasts reached at a moment."""

from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, text

from fdb.times import to_datetime, to_instant


@dataclass(frozen=True)
class LastPrice:
    instant: int
    bar_seconds: int


def database_time(connection: Connection) -> int:
    """The clock that stamps what is stored, which may differ from this machine's."""
    return to_instant(connection.scalar(text("SELECT clock_timestamp()")))


def last_prices(
    connection: Connection, moment: int, only: str | None = None
) -> dict[str, LastPrice]:
    query = """
        SELECT symbol, last_ts, bar_seconds
        FROM (SELECT DISTINCT symbol FROM fdb.loads WHERE symbol = coalesce(:only, symbol)) known
        CROSS JOIN LATERAL (
            SELECT last_ts, bar_seconds FROM fdb.price_days own
            WHERE symbol = known.symbol AND last_ts IS NOT NULL
              AND id = (
                SELECT max(id) FROM fdb.price_days version
                WHERE (symbol, day, bar_seconds) = (own.symbol, own.day, own.bar_seconds)
                  AND (SELECT loaded_at FROM fdb.loads WHERE id = version.load_id) <= :moment)
            ORDER BY day DESC, last_ts DESC LIMIT 1
        ) last ORDER BY 1"""
    return {
        row[0]: LastPrice(to_instant(row[1]), row[2])
        for row in _at(connection, query, moment, only=only)
    }


def series_rules(connection: Connection, moment: int) -> dict[str, tuple[Any, Any]]:
    """Each series' definition, and the cleaning of its last curve."""
    query = """
        SELECT DISTINCT ON (name) name, definition, coalesce((
            SELECT cleaning FROM fdb.curves WHERE series_id = coalesce(s.revived_id, s.id)
            ORDER BY day DESC, publication_id DESC LIMIT 1
        ), '{}') FROM fdb.series s JOIN fdb.runs r ON r.id = s.run_id
        WHERE started_at <= :moment ORDER BY name, s.id DESC"""
    return {
        name: (definition, cleaning)
        for name, definition, cleaning in _at(connection, query, moment)
    }


def last_forecast_ends(connection: Connection, moment: int) -> dict[str, int]:
    query = """
        SELECT name, slot_ends[cardinality(slot_ends)] FROM fdb.current_series s
        CROSS JOIN LATERAL (
            SELECT slot_ends FROM fdb.forecast_versions
            WHERE (series, kind, horizon) = (s.name, 'published', 1)
              AND issued_at <= :moment AND (superseded_at > :moment) IS NOT FALSE
            ORDER BY day DESC, cut LIMIT 1
        ) last"""
    return {name: to_instant(end) for name, end in _at(connection, query, moment)}


def last_periods(connection: Connection, moment: int) -> dict[str, str]:
    """The period that each pair's newest forecast starts with."""
    query = """
        SELECT pair, max(period) FROM fdb.copula_forecast_versions
        WHERE (kind, horizon) = ('published', 1)
          AND issued_at <= :moment AND (superseded_at > :moment) IS NOT FALSE GROUP BY pair"""
    return dict(_at(connection, query, moment))


def _at(connection: Connection, query: str, moment: int, **more: Any) -> list[Any]:
    return list(connection.execute(text(query), {"moment": to_datetime(moment), **more}))

"""Summaries of what the database holds."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

from sqlalchemy import Connection, Row, text

Rows = Sequence[Row[Any]]


def instruments(connection: Connection) -> Rows:
    query = """
        SELECT symbol, bar_seconds, sum(n_prices)::bigint AS n_prices, count(*) AS n_days,
               min(day) AS first_day, max(day) AS last_day, max(last_ts) AS last_ts
        FROM fdb.current_price_days WHERE n_prices > 0 GROUP BY 1, 2 ORDER BY 1, 2"""
    return connection.execute(text(query)).all()


def series(connection: Connection) -> Rows:
    query = """
        SELECT s.name, c.n_usable, c.n_left_out, c.last_usable, f.day AS forecast_day, f.models, (
            SELECT coalesce(max(n_days), 0) FROM bi.track_record
            WHERE (series, horizon, cut) = (s.name, 1, 0)
        ) AS n_live
        FROM fdb.current_series s
        CROSS JOIN LATERAL (
            SELECT count(*) FILTER (WHERE left_out IS NULL) AS n_usable,
                   count(left_out) FILTER (WHERE day BETWEEN first AND last) AS n_left_out,
                   max(day) FILTER (WHERE left_out IS NULL) AS last_usable
            FROM (
                SELECT day, left_out, min(day) FILTER (WHERE n_prices > 0) OVER () AS first,
                       max(day) FILTER (WHERE n_prices > 0) OVER () AS last
                FROM fdb.current_curves WHERE series_id = s.id
            ) own
        ) c
        LEFT JOIN LATERAL (
            SELECT day, string_agg(DISTINCT model, ', ') AS models FROM fdb.current_forecasts
            WHERE series = s.name AND kind = 'published' AND horizon = 1
            GROUP BY day ORDER BY day DESC LIMIT 1
        ) f ON true
        ORDER BY s.name"""
    return connection.execute(text(query)).all()


def pairs(connection: Connection) -> Rows:
    query = """
        SELECT p.name, e.n_usable, e.n_left_out, e.last_usable, f.period, f.models
        FROM fdb.current_pairs p
        CROSS JOIN LATERAL (
            SELECT count(*) FILTER (WHERE is_usable) AS n_usable, count(reason) AS n_left_out,
                   max(period) FILTER (WHERE is_usable) AS last_usable
            FROM bi.copula_periods WHERE pair = p.name
        ) e
        LEFT JOIN LATERAL (
            SELECT period, string_agg(DISTINCT model, ', ') AS models
            FROM fdb.current_copula_forecasts
            WHERE pair = p.name AND kind = 'published' AND horizon = 1
            GROUP BY 1 ORDER BY 1 DESC LIMIT 1
        ) f ON true
        ORDER BY p.name"""
    return connection.execute(text(query)).all()


def flagged_checks(connection: Connection) -> Rows:
    """Backtests are left out: their last days may be long past."""
    query = """
        SELECT * FROM bi.monitoring WHERE is_flagged AND kind = 'published'
        ORDER BY series, model, cut, metric, level"""
    return connection.execute(text(query)).all()


def checked_with_hindsight(connection: Connection) -> list[str]:
    """The series that have checks of published forecasts, and none of live ones."""
    query = """
        SELECT series FROM bi.monitoring WHERE kind = 'published'
        GROUP BY series HAVING bool_and(basis = 'hindsight') ORDER BY series"""
    return list(connection.scalars(text(query)))


def last_finished_run(connection: Connection, job: str) -> datetime | None:
    """When the last run of a job that was not interrupted began."""
    query = "SELECT max(started_at) FROM fdb.runs JOIN fdb.run_outcomes USING (id) WHERE job = :job"
    found: datetime | None = connection.scalar(text(query), {"job": job})
    return found


def recent_runs(connection: Connection, count: int) -> Rows:
    query = "SELECT run_id, job, status, started_at, error FROM bi.runs ORDER BY 1 DESC LIMIT :n"
    return connection.execute(text(query), {"n": count}).all()

"""Summarises what the database holds now, for `fdb status` and the commands that list things."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

from sqlalchemy import Connection, Row, text

from fdb.migrations.views.names import is_retired_sql
from fdb.store.history.subjects import IS_NOT_MEMBER, PAIRS, PORTFOLIOS, SERIES
from fdb.store.portfolios.records import in_record_sql
from fdb.store.prices.days import PRICE_TOTALS

Rows = Sequence["Row[*tuple[Any, ...]]"]
# OFFSET makes this a look-up for each `run`. Left to join, the planner may read all the runs.
ONE_RUN = (
    "SELECT run_id, job, status, started_at, error FROM bi.runs WHERE run_id = run.id OFFSET 0"
)


def price_totals(connection: Connection) -> Rows:
    """Return the number of prices, first day and last time of each symbol and bar length.

    An instrument's former symbols are left out.
    """
    stored = """FROM fdb.current_price_days
        WHERE (symbol, bar_seconds) = (totals.symbol, totals.bar_seconds) AND n_prices > 0"""
    query = f"""
        SELECT symbol, bar_seconds, n_prices,
               (SELECT day {stored} ORDER BY day LIMIT 1) AS first_day,
               (SELECT last_ts {stored} ORDER BY day DESC LIMIT 1)
        FROM {PRICE_TOTALS} WHERE n_prices > 0 AND NOT {is_retired_sql("instrument", "symbol")}
        ORDER BY 1, 2"""
    return connection.execute(text(query)).all()


def instrument_summaries(connection: Connection) -> Rows:
    """Return the same as `price_totals`, and also the number of days and the last day.

    Unlike `price_totals`, this reads every stored day.
    """
    query = f"""
        SELECT symbol, bar_seconds, sum(n_prices)::bigint AS n_prices, count(*) AS n_days,
               min(day) AS first_day, max(day) AS last_day, max(last_ts) AS last_ts
        FROM fdb.current_price_days WHERE n_prices > 0 GROUP BY 1, 2
        HAVING NOT {is_retired_sql("instrument", "symbol")} ORDER BY 1, 2"""
    return connection.execute(text(query)).all()


def series_summaries(connection: Connection) -> Rows:
    """Return a summary row for each current series, in order of name.

    The columns are its name, its numbers of usable and of left-out curves, its last usable day, the
    last day forecast, that day's models, and the number of days in its live record.
    """
    # The last build has counted all but the latest curves, so only those are counted here.
    curves = "FROM fdb.current_curves WHERE series_id = s.id"
    query = f"""
        SELECT s.name, coalesce(b.n_usable, 0) + c.n_usable,
            coalesce(b.n_left_out, 0) + c.n_left_out,
            (SELECT day {curves} AND left_out IS NULL ORDER BY day DESC LIMIT 1), f.day, (
                SELECT string_agg(DISTINCT model, ', ') FROM fdb.current_forecasts
                WHERE (series, day, kind, horizon) = (s.name, f.day, 'published', 1)
            ), (
                SELECT coalesce(max(n_days), 0) FROM fdb.board_standings
                WHERE (horizon, cut) = (1, 0) AND leaderboard_id = (
                    SELECT max(id) FROM fdb.leaderboards WHERE (series_id, kind) = (s.id, 'live')))
        FROM fdb.current_series s
        LEFT JOIN LATERAL (
            SELECT * FROM fdb.curve_builds WHERE series_id = s.id ORDER BY id DESC LIMIT 1
        ) b ON true
        CROSS JOIN LATERAL (
            SELECT count(*) - count(left_out) AS n_usable, count(left_out) AS n_left_out {curves}
              AND day >= greatest(
                  b.counted_before, (SELECT day {curves} AND n_prices > 0 ORDER BY day LIMIT 1))
              AND day <= (SELECT day {curves} AND n_prices > 0 ORDER BY day DESC LIMIT 1)
        ) c
        LEFT JOIN LATERAL (
            SELECT day FROM fdb.current_forecasts
            WHERE (series, kind, horizon) = (s.name, 'published', 1) ORDER BY day DESC LIMIT 1
        ) f ON true
        WHERE {IS_NOT_MEMBER} AND NOT {SERIES.is_retired_sql("s.name")} ORDER BY s.name"""
    return connection.execute(text(query)).all()


def pair_summaries(connection: Connection) -> Rows:
    """Return each pair's numbers of usable and left-out periods, and its last forecast's models."""
    query = f"""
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
        WHERE NOT {PAIRS.is_retired_sql("p.name")} ORDER BY p.name"""
    return connection.execute(text(query)).all()


def latest_risks(connection: Connection) -> Rows:
    """Return each portfolio's last risk forecast by its leading model, at its highest level.

    A portfolio has a row for one day ahead, and another for its horizon if that is longer. The
    leading model is `auto`, or else the first by name, with `riskmetrics` last.
    """
    latest_leading = "day DESC, model <> 'auto', model = 'riskmetrics', model"
    query = f"""
        SELECT name AS portfolio, f.*,
               (other_inputs -> 'suspect' -> 'portfolio')::boolean IS TRUE AS is_suspect,
               other_inputs ? 'imputed' AS is_imputed
        FROM fdb.current_portfolios p LEFT JOIN LATERAL (
            SELECT last.* FROM {PORTFOLIOS.stored_names_sql("name")}, LATERAL (
                SELECT portfolio, day, model, fit_id FROM fdb.current_risk_forecasts
                WHERE (portfolio, kind, horizon) = (stored_name, 'published', 1)
                  AND {in_record_sql("p.id")}
                ORDER BY {latest_leading} LIMIT 1
            ) last ORDER BY {latest_leading} LIMIT 1
        ) first ON true LEFT JOIN LATERAL (
            SELECT first_day AS day, horizon, max(horizon) OVER () AS longest, model,
                   volatility[1], levels[cardinality(levels)] AS level,
                   value_at_risk[cardinality(levels)], expected_shortfall[cardinality(levels)]
            FROM fdb.risk_forecasts
            WHERE portfolio = first.portfolio AND day >= first.day AND fit_id = first.fit_id
        ) f ON horizon IN (1, longest)
        LEFT JOIN fdb.risk_fits fit ON fit.id = first.fit_id
        WHERE NOT {PORTFOLIOS.is_retired_sql("name")} ORDER BY name, horizon"""
    return connection.execute(text(query)).all()


def flagged_risks(connection: Connection) -> Rows:
    """Return the monitoring checks that published risk forecasts fail."""
    query = f"""
        SELECT * FROM bi.risk_monitoring
        WHERE is_flagged AND kind = 'published' AND NOT {PORTFOLIOS.is_retired_sql("portfolio")}
        ORDER BY portfolio, model, level"""
    return connection.execute(text(query)).all()


def flagged_checks(connection: Connection) -> Rows:
    """Return the monitoring checks that series' published forecasts fail.

    Backtests are left out, because their last days may be long past.
    """
    query = f"""
        SELECT * FROM bi.monitoring
        WHERE is_flagged AND kind = 'published' AND NOT {SERIES.is_retired_sql("series")}
        ORDER BY series, model, cut, metric, level"""
    return connection.execute(text(query)).all()


def series_without_live_checks(connection: Connection) -> list[str]:
    """Return the series whose published forecasts have only been checked with hindsight."""
    query = f"""
        SELECT series FROM bi.monitoring WHERE kind = 'published' GROUP BY series
        HAVING bool_and(basis = 'hindsight') AND NOT {SERIES.is_retired_sql("series")}
        ORDER BY series"""
    return list(connection.scalars(text(query)))


def last_finished_run_start(connection: Connection, job: str) -> datetime | None:
    """Return the start time of a job's last run that was not interrupted, or None."""
    query = "SELECT max(started_at) FROM fdb.runs JOIN fdb.run_outcomes USING (id) WHERE job = :job"
    started_at: datetime | None = connection.scalar(text(query), {"job": job})
    return started_at


def recent_runs(connection: Connection, count: int) -> Rows:
    """Return the last `count` runs of any job, newest first."""
    query = f"""SELECT recent.* FROM fdb.runs run CROSS JOIN LATERAL ({ONE_RUN}) recent
                ORDER BY run.id DESC LIMIT :n"""
    return connection.execute(text(query), {"n": count}).all()


def last_ended_runs(connection: Connection, other_files: Sequence[str] = ()) -> Rows:
    """Return the last night that has ended, and the last update and pull that have ended since.

    An interrupted run has ended. Runs of the settings at the paths `other_files` are left out. The
    columns are those of `recent_runs`.
    """

    def last_ended(job: str, since: str) -> str:
        """Return a query for a job's last ended run, which reads back from the newest run."""
        return f"""
            SELECT ended.* FROM fdb.runs run
            CROSS JOIN LATERAL ({ONE_RUN}) ended
            WHERE run.job = '{job}' AND run.id > {since} AND status <> 'running'
              AND coalesce(run.arguments ->> 'config', '') <> ALL (:other_files)
            ORDER BY run.id DESC LIMIT 1"""

    night = "coalesce((SELECT run_id FROM night), 0)"
    query = f"""
        WITH night AS ({last_ended("run", "0")}) TABLE night
        UNION ALL ({last_ended("update", night)}) UNION ALL ({last_ended("pull", night)})"""
    return connection.execute(text(query), {"other_files": [*other_files]}).all()

"""What the database held at one moment, in the shapes that the report draws."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

from sqlalchemy import Connection, text

STOOD = "issued_at <= :moment AND (superseded_at > :moment) IS NOT FALSE"


@dataclass(frozen=True)
class Past:
    """`last` is the last publication by the moment. Nothing later is read."""

    connection: Connection
    moment: datetime
    last: int

    @classmethod
    def at(cls, connection: Connection, moment: datetime, *, is_final: bool) -> "Past":
        """What `is_final` must read the same whenever that moment is asked for."""
        if is_final:
            wait_for_commit = text("SELECT fdb.unseen_subjects(:moment, fdb.last_publication())")
            connection.execute(wait_for_commit, {"moment": moment})
        query = text("SELECT coalesce(max(id), 0) FROM fdb.publications WHERE issued_at <= :moment")
        return cls(connection, moment, connection.scalar(query, {"moment": moment}))

    def definitions(self, table: str) -> list[Any]:
        """Of `series` or `pairs`."""
        return self._rows(f"""
            SELECT DISTINCT ON (name) coalesce(revived_id, own.id) AS id, name, definition
            FROM fdb.{table} own JOIN fdb.runs r ON r.id = own.run_id
            WHERE started_at <= :moment ORDER BY name, own.id DESC""")

    def last_runs(self) -> list[Any]:
        """The last nightly run to have ended, and the last update."""
        return self._rows("""
            SELECT DISTINCT ON (job) * FROM bi.runs
            WHERE job IN ('run', 'update') AND finished_at <= :moment ORDER BY job, run_id DESC""")

    def forecast_days(self, series: Any, kind: str, count: int, *, is_update: bool) -> list[date]:
        """The last days with a forecast, oldest first."""
        query = f"""
            SELECT DISTINCT day FROM fdb.forecast_versions
            WHERE (series, series_id, kind, horizon) = (:name, :id, :kind, 1)
              AND (cut > 0) = :is_update AND {STOOD} ORDER BY day DESC LIMIT :count"""
        rows = self._rows(
            query, name=series.name, id=series.id, kind=kind, count=count, is_update=is_update
        )
        return [row.day for row in reversed(rows)]

    def forecasts(
        self, series: Any, kind: str, days: Sequence[date], *, is_history: bool = False
    ) -> list[Any]:
        """Of horizon 1, with their bands, widest first, and what is known of the actual."""
        versions = "issued_at <= :moment AND cut = 0" if is_history else STOOD
        condition = f"horizon = 1 AND day = ANY (CAST(:days AS date[])) AND {versions}"
        return self._forecasts(series, kind, condition, days=list(days))

    def outlook(self, series: Any, kind: str, origin: date, most_horizons: int) -> list[Any]:
        """As `forecasts`, at each horizon from one origin."""
        condition = f"""
            day >= :origin AND horizon <= :most AND {STOOD} AND fit_id IN (
                SELECT id FROM fdb.fits WHERE (series, day, cut) = (:name, :origin, 0))"""
        return self._forecasts(series, kind, condition, origin=origin, most=most_horizons)

    def last_revised_day(self, series: Any) -> list[date]:
        query = """
            SELECT day FROM fdb.forecasts
            WHERE (series, series_id, kind, horizon, cut) = (:name, :id, 'published', 1, 0)
              AND publication_id <= :last
            GROUP BY day, model HAVING count(*) > 1 ORDER BY day DESC LIMIT 1"""
        return [row.day for row in self._rows(query, name=series.name, id=series.id)]

    def rankings(self, series: Any, kind: str) -> tuple[list[Any], list[Any]]:
        """The leaderboard, and the checks that go with it."""
        board = """(
            SELECT max(id) FROM fdb.leaderboards
            WHERE (series_id, kind) = (:id, :kind) AND publication_id <= :last)"""
        standings = f"SELECT * FROM fdb.board_standings WHERE leaderboard_id = {board}"
        checks = f"""
            SELECT model, cut, metric, level, value, expected, n_days, last_day, is_flagged,
                   coalesce(basis, '{kind.replace("published", "hindsight")}') AS basis
            FROM fdb.checks WHERE leaderboard_id = {board} ORDER BY id"""
        return self._rows(standings, id=series.id, kind=kind), self._rows(
            checks, id=series.id, kind=kind
        )

    def daily_coverage(self, series: Any, kind: str, since: date, level: float) -> list[Any]:
        """`kind` may be "live"."""
        query = f"""
            SELECT model, day, m.value FROM fdb.timed_forecasts f CROSS JOIN LATERAL (
                SELECT * FROM fdb.scores WHERE forecast_id = f.id AND publication_id <= :last
                ORDER BY id DESC LIMIT 1
            ) s, unnest(s.metric, s.level, s.value) AS m (metric, level, value)
            WHERE (series, series_id, kind, horizon, cut) = (:name, :id, :kind, 1, 0)
              AND day >= :since AND (m.metric, m.level) = ('coverage', :level)
              AND {"is_live" if kind == "live" else STOOD}
            ORDER BY model, day"""
        kind = kind.replace("live", "published")
        return self._rows(
            query, name=series.name, id=series.id, kind=kind, since=since, level=level
        )

    def fits(self, series: Any, kind: str, day: date) -> list[Any]:
        query = f"""
            SELECT id, model, curve_ids, other_inputs FROM fdb.fit_versions
            WHERE (series, series_id, kind, day, cut) = (:name, :id, :kind, :day, 0) AND {STOOD}
            ORDER BY model"""
        return self._rows(query, name=series.name, id=series.id, kind=kind, day=day)

    def clusterings(self) -> list[Any]:
        return self._rows(f"""
            SELECT DISTINCT ON (group_name, model) * FROM fdb.clustering_versions WHERE {STOOD}
            ORDER BY group_name, model, day DESC""")

    def copula_estimates(self, pair: Any) -> list[Any]:
        query = f"""
            SELECT period, is_provisional, shape, density, dependence
            FROM fdb.copula_estimate_versions
            WHERE pair_id = :id AND density IS NOT NULL AND {STOOD} ORDER BY period"""
        return self._rows(query, id=pair.id)

    def copula_forecasts(self, pair: Any) -> list[Any]:
        """Those published from the last origin."""
        query = f"""
            WITH standing AS (
                SELECT * FROM fdb.copula_forecast_versions
                WHERE (pair_id, kind) = (:id, 'published') AND {STOOD}
            )
            SELECT model, period, horizon, shape, density, dependence FROM standing
            WHERE fit_id IN (
                SELECT id FROM fdb.copula_fits WHERE period = (
                    SELECT max(period) FROM standing WHERE horizon = 1))
            ORDER BY model, period"""
        return self._rows(query, id=pair.id)

    def copula_scores(self, pair: Any, kind: str) -> dict[str, dict[str, Any]]:
        """One period ahead, by model and period."""
        query = f"""
            SELECT model, period, metrics
            FROM fdb.copula_forecast_versions f JOIN fdb.copula_scores s ON s.forecast_id = f.id
            WHERE (pair_id, kind, horizon) = (:id, :kind, 1) AND s.publication_id <= :last
              AND {STOOD} ORDER BY s.id"""
        scores: dict[str, dict[str, Any]] = defaultdict(dict)
        for model, period, metrics in self._rows(query, id=pair.id, kind=kind):
            scores[model][period] = metrics
        return scores

    def _forecasts(self, series: Any, kind: str, condition: str, **values: Any) -> list[Any]:
        query = f"""
            SELECT model, day, horizon, cut, slot_ends, point, run_id, issued_at, c.*, (
                SELECT coalesce(jsonb_agg(b ORDER BY scope DESC, level DESC), '[]')
                FROM (SELECT level, scope, lower, upper FROM fdb.bands WHERE forecast_id = f.id) b
            ) AS bands
            FROM fdb.forecast_versions f LEFT JOIN LATERAL (
                SELECT value AS actual, slot_ends AS actual_ends FROM fdb.curves
                WHERE (series_id, day) = (f.series_id, f.day) AND publication_id <= :last
                ORDER BY publication_id DESC LIMIT 1
            ) c ON true
            WHERE (series, series_id, kind) = (:name, :id, :kind) AND {condition}
            ORDER BY model, day, cut, issued_at"""
        return self._rows(query, name=series.name, id=series.id, kind=kind, **values)

    def _rows(self, query: str, **values: Any) -> list[Any]:
        values |= {"moment": self.moment, "last": self.last}
        return list(self.connection.execute(text(query), values))

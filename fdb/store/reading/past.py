"""What the database held at one moment, in the shapes that the report draws."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, fields
from datetime import date, datetime
from typing import TYPE_CHECKING, Any, TypeVar

from sqlalchemy import Connection, Row, text

from fdb.evaluation.leaderboard import Standing
from fdb.evaluation.monitoring import Check
from fdb.evaluation.risk import RiskCheck
from fdb.market.events import Event
from fdb.store.history.subjects import IS_FORECAST
from fdb.store.reading.rows import (
    Clustering,
    CopulaEstimateRow,
    CopulaForecastRow,
    DayCoverage,
    Defined,
    EndedRun,
    FitRow,
    ForecastRow,
    RiskRow,
)
from fdb.times import to_instant

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

Typed = TypeVar("Typed", bound="DataclassInstance")
STOOD = "issued_at <= :moment AND (superseded_at > :moment) IS NOT FALSE"
RISK = """(portfolio, definition_id, horizon) = (:name, :id, 1)
    AND valid_from <= :moment AND (valid_to > :moment) IS NOT FALSE"""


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

    def definitions(self, table: str) -> list[Defined]:
        """Of `series`, `pairs` or `portfolios`."""
        return self._typed(
            Defined,
            f"""
            SELECT DISTINCT ON (name) coalesce(revived_id, own.id) AS id, name, definition
            FROM fdb.{table} own JOIN fdb.runs r ON r.id = own.run_id
            WHERE started_at <= :moment AND {IS_FORECAST} ORDER BY name, own.id DESC""",
        )

    def last_runs(self) -> list[EndedRun]:
        """The last nightly run to have ended, and the last update."""
        return self._typed(
            EndedRun,
            """
            SELECT DISTINCT ON (job) * FROM bi.runs
            WHERE job IN ('run', 'update') AND finished_at <= :moment ORDER BY job, run_id DESC""",
        )

    def forecast_days(
        self, series: Defined, kind: str, count: int, *, is_update: bool
    ) -> list[date]:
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
        self, series: Defined, kind: str, days: Sequence[date], *, is_history: bool = False
    ) -> list[ForecastRow]:
        """Of horizon 1, with their bands, widest first, and what is known of the actual."""
        versions = "issued_at <= :moment AND cut = 0" if is_history else STOOD
        condition = f"horizon = 1 AND day = ANY (CAST(:days AS date[])) AND {versions}"
        return self._forecasts(series, kind, condition, days=list(days))

    def outlook(
        self, series: Defined, kind: str, origin: date, most_horizons: int
    ) -> list[ForecastRow]:
        """As `forecasts`, at each horizon from one origin."""
        condition = f"""
            day >= :origin AND horizon <= :most AND {STOOD} AND fit_id IN (
                SELECT id FROM fdb.fits WHERE (series, day, cut) = (:name, :origin, 0))"""
        return self._forecasts(series, kind, condition, origin=origin, most=most_horizons)

    def last_revised_day(self, series: Defined) -> list[date]:
        query = """
            SELECT day FROM fdb.forecasts
            WHERE (series, series_id, kind, horizon, cut) = (:name, :id, 'published', 1, 0)
              AND publication_id <= :last
            GROUP BY day, model HAVING count(*) > 1 ORDER BY day DESC LIMIT 1"""
        return [row.day for row in self._rows(query, name=series.name, id=series.id)]

    def rankings(self, series: Defined, kind: str) -> tuple[list[Standing], list[Check]]:
        """The leaderboard, and the checks that go with it."""
        board = """(
            SELECT max(id) FROM fdb.leaderboards
            WHERE (series_id, kind) = (:id, :kind) AND publication_id <= :last)"""
        standings = f"""
            SELECT *, NULL AS baseline_value FROM fdb.board_standings
            WHERE leaderboard_id = {board}"""
        checks = f"""
            SELECT model, cut, metric, level, value, expected, n_days, last_day, p_value,
                   is_flagged, coalesce(basis, '{kind.replace("published", "hindsight")}') AS basis
            FROM fdb.checks WHERE leaderboard_id = {board} ORDER BY id"""
        return (
            self._typed(Standing, standings, id=series.id, kind=kind),
            self._typed(Check, checks, id=series.id, kind=kind),
        )

    def daily_coverage(
        self, series: Defined, kind: str, since: date, level: float
    ) -> list[DayCoverage]:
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
        return self._typed(
            DayCoverage, query, name=series.name, id=series.id, kind=kind, since=since, level=level
        )

    def fits(self, series: Defined, kind: str, day: date) -> list[FitRow]:
        query = f"""
            SELECT id, model, curve_ids, other_inputs FROM fdb.fit_versions
            WHERE (series, series_id, kind, day, cut) = (:name, :id, :kind, :day, 0) AND {STOOD}
            ORDER BY model"""
        return self._typed(FitRow, query, name=series.name, id=series.id, kind=kind, day=day)

    def clusterings(self) -> list[Clustering]:
        return self._typed(
            Clustering,
            f"""
            SELECT DISTINCT ON (group_name, model) * FROM fdb.clustering_versions WHERE {STOOD}
            ORDER BY group_name, model, day DESC""",
        )

    def copula_estimates(self, pair: Defined) -> list[CopulaEstimateRow]:
        query = f"""
            SELECT period, is_provisional, bandwidth, shape, density, dependence
            FROM fdb.copula_estimate_versions
            WHERE pair_id = :id AND density IS NOT NULL AND {STOOD} ORDER BY period"""
        return self._typed(CopulaEstimateRow, query, id=pair.id)

    def copula_forecasts(self, pair: Defined) -> list[CopulaForecastRow]:
        """Those published from the last origin."""
        query = f"""
            WITH standing AS (
                SELECT * FROM fdb.copula_forecast_versions
                WHERE (pair_id, kind) = (:id, 'published') AND {STOOD}
            )
            SELECT model, period, horizon, shape, density, dependence,
                   coalesce(reference <> 'null', false) AS is_sharp FROM standing
            WHERE fit_id IN (
                SELECT id FROM fdb.copula_fits WHERE period = (
                    SELECT max(period) FROM standing WHERE horizon = 1))
            ORDER BY model, period"""
        return self._typed(CopulaForecastRow, query, id=pair.id)

    def copula_scores(self, pair: Defined, kind: str) -> dict[str, dict[str, dict[str, float]]]:
        """One period ahead, by model and period."""
        query = f"""
            SELECT model, period, metrics
            FROM fdb.copula_forecast_versions f JOIN fdb.copula_scores s ON s.forecast_id = f.id
            WHERE (pair_id, kind, horizon) = (:id, :kind, 1) AND s.publication_id <= :last
              AND {STOOD} ORDER BY s.id"""
        scores: dict[str, dict[str, dict[str, float]]] = defaultdict(dict)
        for row in self._rows(query, id=pair.id, kind=kind):
            scores[row.model][row.period] = row.metrics
        return scores

    def events(self, symbols: Sequence[str]) -> list[Event]:
        query = f"""
            SELECT time, name, symbol FROM fdb.event_versions
            WHERE is_declared AND symbol = ANY (CAST(:symbols AS text[])) AND {STOOD}"""
        rows = self._rows(query, symbols=["", *symbols])
        return sorted(Event(to_instant(row.time), row.name, row.symbol) for row in rows)

    def risks(self, portfolio: Defined, kind: str, n_days: int) -> list[RiskRow]:
        """Of its last days, oldest first."""
        query = f"""
            SELECT * FROM (
                SELECT DISTINCT ON (day, model) *, dense_rank() OVER (ORDER BY day DESC) AS age,
                       NULL AS symbol, NULL AS weight, NULL AS contribution
                FROM bi.risk_timeline WHERE {RISK} AND kind = :kind ORDER BY day, model, level DESC
            ) own WHERE age <= :n_days"""
        values = {"name": portfolio.name, "id": portfolio.id, "kind": kind, "n_days": n_days}
        return self._typed(RiskRow, query, **values)

    def member_risks(self, portfolio: Defined, kind: str, whole: RiskRow) -> list[RiskRow]:
        query = f"""
            SELECT * FROM bi.member_risk_timeline
            WHERE {RISK} AND (kind, model, day, level) = (:kind, :model, :day, :level)"""
        values = {"name": portfolio.name, "id": portfolio.id, "kind": kind}
        return self._typed(RiskRow, query, **values, **vars(whole))

    def skipped_days(self, portfolio: Defined, whole: RiskRow) -> list[str]:
        query = f"""
            SELECT other_inputs -> 'skipped_days' FROM fdb.risk_fit_versions
            WHERE (portfolio, kind, model, day) = (:name, 'published', :model, :day) AND {STOOD}"""
        rows = self._rows(query, name=portfolio.name, model=whole.model, day=whole.day)
        return list(rows[0][0] or ()) if rows else []

    def risk_rankings(
        self, portfolio: Defined, kind: str
    ) -> tuple[list[Standing], list[RiskCheck]]:
        board = """
            SELECT standings, checks FROM fdb.risk_boards
            WHERE (portfolio_id, kind) = (:id, :kind) AND publication_id <= :last
            ORDER BY id DESC LIMIT 1"""
        rows = self._rows(board, id=portfolio.id, kind=kind)
        standings, checks = rows[0] if rows else ([], [])
        return _revived(Standing, standings), _revived(RiskCheck, checks)

    def _forecasts(
        self, series: Defined, kind: str, condition: str, **values: object
    ) -> list[ForecastRow]:
        query = f"""
            SELECT model, day, horizon, cut, slot_ends, point, run_id, issued_at, (
                SELECT coalesce(jsonb_agg(b ORDER BY scope DESC, level DESC), '[]')
                FROM (SELECT level, scope, lower, upper FROM fdb.bands WHERE forecast_id = f.id) b
            ) AS bands, coalesce(c.value, '{{}}') AS actual,
            coalesce(c.ends, '{{}}') AS actual_ends
            FROM fdb.forecast_versions f LEFT JOIN LATERAL (
                SELECT value, slot_ends AS ends FROM fdb.curves
                WHERE (series_id, day) = (f.series_id, f.day) AND publication_id <= :last
                ORDER BY publication_id DESC LIMIT 1
            ) c ON true
            WHERE (series, series_id, kind) = (:name, :id, :kind) AND {condition}
            ORDER BY model, day, cut, issued_at"""
        return self._typed(ForecastRow, query, name=series.name, id=series.id, kind=kind, **values)

    def _typed(self, row_type: type[Typed], query: str, **values: object) -> list[Typed]:
        """Each field is the column of its name."""
        names = [field.name for field in fields(row_type)]
        rows = self._rows(query, **values)
        return [row_type(**{name: row._mapping[name] for name in names}) for row in rows]

    def _rows(self, query: str, **values: object) -> list[Row[Any]]:
        values |= {"moment": self.moment, "last": self.last}
        return list(self.connection.execute(text(query), values))


def _revived(row_type: type[Typed], stored: Sequence[dict[str, Any]]) -> list[Typed]:
    """From JSON, which has days as text and leaves nulls out."""
    names = [field.name for field in fields(row_type)]
    return [
        row_type(
            **{n: date.fromisoformat(own[n]) if n.endswith("_day") else own.get(n) for n in names}
        )
        for own in stored
    ]

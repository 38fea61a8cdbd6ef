"""Reads a series' forecasts, fits and leaderboards as they were at one moment."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any, Literal, TypedDict

from fdb.evaluation.leaderboard import LeaderboardEntry
from fdb.evaluation.monitoring import ModelCheck
from fdb.store.reading.snapshot import WAS_CURRENT, SubjectSnapshot

IS_THIS_SERIES = "series = :name AND (series_id, kind) = (:id, :kind)"


class BandEntry(TypedDict):
    """A stored band, with a lower and an upper bound for each slot."""

    level: float
    scope: Literal["pointwise", "simultaneous"]
    lower: list[float]
    upper: list[float]


@dataclass(frozen=True)
class ForecastRow:
    """A forecast curve with its bands, widest first.

    `actual` and `actual_ends` have as much of the whole day as is known, whatever the cut.
    """

    model: str
    day: date
    horizon: int
    cut: int
    slot_ends: Sequence[datetime]
    point: Sequence[float]
    run_id: int
    issued_at: datetime
    bands: Sequence[BandEntry]
    actual: Sequence[float]
    actual_ends: Sequence[datetime]


@dataclass(frozen=True)
class DayCoverage:
    """The share of one day's slots that fell within a model's band."""

    model: str
    day: date
    value: float


@dataclass(frozen=True)
class FitRow:
    """A stored fit, with the ids of the curves in its window."""

    id: int
    model: str
    curve_ids: Sequence[int]
    other_inputs: Mapping[str, Any]


class SeriesSnapshot(SubjectSnapshot):
    """The forecasts, fits and leaderboards of one series at the snapshot's moment."""

    def forecast_days(self, kind: str, count: int, *, is_update: bool = False) -> list[date]:
        """Return the last `count` days with a day-ahead forecast of a kind, oldest first.

        With `is_update`, return the last days with an intraday update instead.
        """
        query = f"""
            SELECT DISTINCT day FROM fdb.forecast_versions
            WHERE {IS_THIS_SERIES} AND horizon = 1 AND (cut > 0) = :is_update AND {WAS_CURRENT}
            ORDER BY day DESC LIMIT :count"""
        rows = self.fetch(query, kind=kind, count=count, is_update=is_update)
        return [row.day for row in reversed(rows)]

    def forecasts(
        self, kind: str, days: Sequence[date], *, is_history: bool = False
    ) -> list[ForecastRow]:
        """Return the forecasts of horizon 1 for these days, intraday updates included.

        With `is_history`, return every version of the day-ahead forecasts instead.
        """
        versions = "issued_at <= :moment AND cut = 0" if is_history else WAS_CURRENT
        condition = f"horizon = 1 AND day = ANY (CAST(:days AS date[])) AND {versions}"
        return self._read_forecasts(condition, kind=kind, days=list(days))

    def outlook(self, kind: str, origin: date, max_horizon: int) -> list[ForecastRow]:
        """Return the forecasts made from one origin, at each horizon up to `max_horizon`."""
        condition = f"""
            day >= :origin AND horizon <= :max_horizon AND {WAS_CURRENT} AND fit_id IN (
                SELECT id FROM fdb.fits WHERE series = :name AND (day, cut) = (:origin, 0))"""
        return self._read_forecasts(condition, kind=kind, origin=origin, max_horizon=max_horizon)

    def last_revised_day(self) -> list[date]:
        """Return a list of the last day whose published forecast has several versions, if any."""
        query = f"""
            SELECT day FROM fdb.forecasts
            WHERE {IS_THIS_SERIES} AND (horizon, cut) = (1, 0) AND publication_id <= :last
            GROUP BY day, model HAVING count(*) > 1 ORDER BY day DESC LIMIT 1"""
        return [row.day for row in self.fetch(query, kind="published")]

    def rankings(self, kind: str) -> tuple[list[LeaderboardEntry], list[ModelCheck]]:
        """Return the entries of the latest leaderboard of a kind, and its monitoring checks."""
        leaderboard_id = """(
            SELECT max(id) FROM fdb.leaderboards
            WHERE (series_id, kind) = (:id, :kind) AND publication_id <= :last)"""
        entries_query = f"""
            SELECT *, NULL AS baseline_value, NULL AS miss_indexes FROM fdb.board_standings
            WHERE leaderboard_id = {leaderboard_id}"""
        checks_query = f"""
            SELECT model, cut, metric, level, value, expected, n_days, last_day, p_value,
                   independence_p_value, is_flagged,
                   coalesce(basis, '{kind.replace("published", "hindsight")}') AS basis
            FROM fdb.checks WHERE leaderboard_id = {leaderboard_id} ORDER BY id"""
        entries = self.fetch_as(LeaderboardEntry, entries_query, kind=kind)
        return entries, self.fetch_as(ModelCheck, checks_query, kind=kind)

    def daily_coverage(self, kind: str, since: date, level: float) -> list[DayCoverage]:
        """Return the daily coverage of each model's day-ahead band at `level`, from `since` on.

        `kind` is "published", "backtest" or "live".
        """
        query = f"""
            SELECT model, day, m.value FROM fdb.timed_forecasts f CROSS JOIN LATERAL (
                SELECT * FROM fdb.scores WHERE forecast_id = f.id AND publication_id <= :last
                ORDER BY id DESC LIMIT 1
            ) s, unnest(s.metric, s.level, s.value) AS m (metric, level, value)
            WHERE {IS_THIS_SERIES} AND (horizon, cut) = (1, 0)
              AND day >= :since AND (m.metric, m.level) = ('coverage', :level)
              AND {"is_live" if kind == "live" else WAS_CURRENT}
            ORDER BY model, day"""
        kind = kind.replace("live", "published")
        return self.fetch_as(DayCoverage, query, kind=kind, since=since, level=level)

    def fits(self, kind: str, day: date) -> list[FitRow]:
        """Return each model's day-ahead fit of a kind whose origin is `day`."""
        query = f"""
            SELECT id, model, curve_ids, other_inputs FROM fdb.fit_versions
            WHERE {IS_THIS_SERIES} AND (day, cut) = (:day, 0) AND {WAS_CURRENT} ORDER BY model"""
        return self.fetch_as(FitRow, query, kind=kind, day=day)

    def _read_forecasts(self, condition: str, **values: object) -> list[ForecastRow]:
        """Return the forecast versions that meet an SQL condition, with bands and actual curves."""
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
            WHERE {IS_THIS_SERIES} AND {condition} ORDER BY model, day, cut, issued_at"""
        return self.fetch_as(ForecastRow, query, **values)

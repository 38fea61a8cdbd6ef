"""Forecasts of risk beside what happened, and their leaderboards."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

from sqlalchemy import Connection, text

from fdb.evaluation.leaderboard import ScoredDay, Standing
from fdb.evaluation.risk import BASELINE, RiskCheck, light_of, score_risk
from fdb.store import tables
from fdb.store.history.runs import Publication
from fdb.store.history.subjects import First
from fdb.store.server.bulk import copy_rows
from fdb.store.server.database import to_json

OUTCOME = """LATERAL (
    SELECT * FROM fdb.risk_outcomes WHERE forecast_id = f.id ORDER BY publication_id DESC LIMIT 1
) o"""
COUNTED = "(portfolio, portfolio_id) = (:name, :id) AND (superseded_at IS NULL OR is_live)"


@dataclass(frozen=True)
class Target:
    """A forecast's days, and its outcome if it has one."""

    id: int
    first_day: date
    day: date
    outcome: Sequence[Sequence[float]] | None


@dataclass(frozen=True)
class Board:
    kind: str
    fingerprint: str
    standings: Sequence[Standing]
    checks: Sequence[RiskCheck]


def last_forecast(connection: Connection, name: str, before: date) -> tuple[date, Any] | None:
    """The day and the weights of the last one published, unless a retraction took it back."""
    query = """
        SELECT day, (SELECT settings -> 'weights' FROM fdb.risk_fits WHERE id = fit_id)
        FROM fdb.risk_forecasts f
        WHERE (portfolio, kind, horizon) = (:name, 'published', 1) AND day <= :before
          AND (SELECT retraction_id FROM fdb.withdrawn_risk_forecasts WHERE id = f.id) IS NULL
        ORDER BY day DESC, id DESC LIMIT 1"""
    row = connection.execute(text(query), {"name": name, "before": before}).first()
    return (row[0], row[1]) if row else None


def first_touched(connection: Connection, name: str, id: int) -> tuple[date | None, int]:
    """The first day with a new forecast, curve or action; and how far publications now reach."""
    query = """
        WITH members AS MATERIALIZED (
            SELECT id, definition ->> 'instrument' AS symbol FROM fdb.current_series
            WHERE definition ->> 'portfolio' = :name)
        SELECT least(
            (SELECT min(first_day) FROM fdb.risk_forecasts
             WHERE portfolio_id = :id AND publication_id > seen),
            (SELECT min(day) FROM members, LATERAL (
                SELECT day FROM fdb.curves
                WHERE series_id = members.id AND publication_id > seen OFFSET 0) new),
            (SELECT min(day) FROM fdb.actions JOIN members USING (symbol)
             WHERE publication_id > seen),
            (SELECT min(day) FROM fdb.withdrawn_risk_forecasts w JOIN fdb.risk_forecasts USING (id)
             WHERE w.publication_id > seen AND portfolio_id = :id)
        ), fdb.last_publication() FROM (
            SELECT coalesce(max(last_publication_id), 0) AS seen
            FROM fdb.risk_boards WHERE portfolio_id = :id) mark"""
    day, last = connection.execute(text(query), {"name": name, "id": id}).one()
    return day, last


def read_targets(
    connection: Connection, name: str, id: int, since: date
) -> list[tuple[dict[str, Any], list[Target]]]:
    """Latest and live forecasts, apart by the weights and the calendar that they were made with."""
    query = f"""
        SELECT held, array_agg(f.id), array_agg(first_day), array_agg(day),
               jsonb_agg(
                   CASE WHEN o.id > 0 THEN jsonb_build_array(returns, variances, is_known) END)
        FROM fdb.timed_risk_forecasts f LEFT JOIN {OUTCOME} ON true, LATERAL (
            SELECT jsonb_build_object(
                'weights', settings -> 'weights', 'calendar', settings -> 'calendar') AS held
            FROM fdb.risk_fits WHERE id = fit_id) fit
        WHERE {COUNTED} AND day >= :since GROUP BY held"""
    rows = connection.execute(text(query), {"name": name, "id": id, "since": since})
    return [(held, [*map(Target, *columns)]) for held, *columns in rows]


def read_scored_days(
    connection: Connection, name: str, id: int, kind: str, origins: Sequence[First] = ()
) -> dict[int, ScoredDay]:
    """By the outcome's id. One with other weights than the baseline's that day is not latest."""
    query = f"""
        SELECT o.id, model, horizon, day, superseded_at IS NULL, is_live, is_late, is_hindsight,
               returns[1], variances[1], volatility[1], levels,
               value_at_risk[: cardinality(levels)], expected_shortfall[: cardinality(levels)]
        FROM fdb.timed_risk_forecasts f, {OUTCOME}
        WHERE {COUNTED} AND kind = :kind AND is_known[1]
              {"AND first_day = ANY (CAST(:origins AS date[]))" * bool(origins)}"""
    values = {"name": name, "id": id, "kind": kind, "origins": [*origins]}
    rows = connection.execute(text(query), values).all()
    baseline = {(r.day, r.horizon): r.returns for r in rows if r.model == BASELINE and r[4]}
    return {
        row.id: ScoredDay(
            *(row.model, row.horizon, 0, row.day),
            score_risk(row.returns, row.variances, row.volatility, [*zip(*row[-3:], strict=True)]),
            row[4] and baseline.get((row.day, row.horizon), row.returns) == row.returns,
            *(row.is_live, row.is_late, row.is_hindsight),
        )
        for row in rows
    }


def board_fingerprints(connection: Connection, id: int) -> Mapping[str, str]:
    query = """
        SELECT DISTINCT ON (kind) kind, fingerprint FROM fdb.risk_boards WHERE portfolio_id = :id
        ORDER BY kind DESC, id DESC"""
    return dict(connection.execute(text(query), {"id": id}).all())


def write_boards(
    publication: Publication, name: str, id: int, mark: int, boards: Sequence[Board]
) -> None:
    rows = (
        {
            "publication_id": publication.ids[name],
            "portfolio_id": id,
            "kind": board.kind,
            "fingerprint": board.fingerprint,
            "last_publication_id": mark,
            "standings": _plain(
                [vars(s) | {"traffic_light": light_of(s)} for s in board.standings]
            ),
            "checks": _plain([*map(vars, board.checks)]),
        }
        for board in boards
    )
    copy_rows(publication.connection, tables.risk_boards, rows)


def _plain(rows: Sequence[Mapping[str, Any]]) -> Any:
    return json.loads(to_json([{k: v for k, v in own.items() if v is not None} for own in rows]))

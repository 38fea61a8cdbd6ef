"""Reads and publishes pairs' estimates and scores."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, fields
from datetime import date
from typing import Any

from sqlalchemy import Connection, select

from fdb.common.arrays import Floats
from fdb.evaluation.copula_metrics import scored_period
from fdb.evaluation.leaderboard import ScoredDay
from fdb.models.copulas.base import CopulaForecast
from fdb.store import tables
from fdb.store.history.fits import Kind
from fdb.store.history.runs import CodeVersion, Publication
from fdb.store.history.subjects import PAIRS
from fdb.store.leaderboards import SPANS, ScoreChanges, SubjectSpan, query_spans, watermarks_sql
from fdb.store.pairs.rows import forecast_from_row
from fdb.store.server.bulk import Row, copy_rows


@dataclass(frozen=True)
class StoredEstimate:
    """One period's sample of daily changes, as stored with its copula estimate.

    `changes` is flat, day by day. `sources` is a fingerprint of the prices and rules behind it,
    and `left_out` the reason why the period has no estimate, if it has none.
    """

    id: int
    period: str
    sources: str
    fingerprint: str
    is_provisional: bool
    left_out: str | None
    changes: Floats
    code: CodeVersion

    @property
    def is_usable(self) -> bool:
        """Return True if the period is complete and has an estimate, so that fits may use it."""
        return not self.is_provisional and self.left_out is None


@dataclass(frozen=True)
class CopulaOutcome:
    """A copula forecast beside its period's daily changes and estimated cell densities."""

    forecast_id: int
    estimate_id: int
    forecast: CopulaForecast
    changes: Floats
    estimate: Floats


_OUTCOMES = tables.copula_outcomes.c


def read_estimates(connection: Connection, pair_id: int) -> dict[str, StoredEstimate]:
    """Load the latest version of each of a pair's estimates, by period and in order."""
    estimates = tables.current_copula_estimates.c
    runs = tables.runs.c
    names = [field.name for field in fields(StoredEstimate) if field.name != "code"]
    query = select(*(estimates[name] for name in names), runs.code_version, runs.libraries)
    query = query.where(runs.id == estimates.run_id)
    rows = connection.execute(query.where(estimates.pair_id == pair_id).order_by(estimates.period))
    return {
        row.period: StoredEstimate(
            **{name: row._mapping[name] for name in names},
            code=CodeVersion(row.code_version, row.libraries),
        )
        for row in rows
    }


def write_estimates(publication: Publication, pair: Row, rows: Sequence[Row]) -> None:
    """Publish rows of `fdb.copula_estimates`. `pair` has the columns that all of them share."""
    key = {"publication_id": publication.ids[pair["pair"]], **pair}
    copy_rows(publication.connection, tables.copula_estimates, (key | dict(row) for row in rows))


def unscored_outcomes(connection: Connection, pair_id: int, limit: int) -> list[CopulaOutcome]:
    """Load up to `limit` latest forecasts that lack a score against their complete period."""
    query = select(tables.copula_outcomes).where(
        _OUTCOMES.pair_id == pair_id, _OUTCOMES.score_id.is_(None)
    )
    return [
        CopulaOutcome(
            row["id"],
            row["estimate_id"],
            forecast_from_row(row),
            row["changes"].reshape(-1, len(row["shape"])),
            row["estimate"].reshape(row["shape"]),
        )
        for row in connection.execute(query.limit(limit)).mappings()
    ]


def write_scores(
    publication: Publication, pair: str, scored: Sequence[tuple[CopulaOutcome, dict[str, float]]]
) -> None:
    """Publish each outcome's metrics as one row of `fdb.copula_scores`."""
    rows = (
        {
            "publication_id": publication.ids[pair],
            "forecast_id": outcome.forecast_id,
            "estimate_id": outcome.estimate_id,
            "metrics": metrics,
        }
        for outcome, metrics in scored
    )
    copy_rows(publication.connection, tables.copula_scores, rows)


def read_scores(
    connection: Connection, pair_id: int, kind: Kind
) -> dict[int, dict[str, dict[str, dict[str, float]]]]:
    """Load the scores of a pair's latest forecasts, by horizon, model, period and metric."""
    query = select(_OUTCOMES.horizon, _OUTCOMES.model, _OUTCOMES.period, _OUTCOMES.metrics).where(
        _OUTCOMES.pair_id == pair_id, _OUTCOMES.kind == kind, _OUTCOMES.score_id.is_not(None)
    )
    scores: dict[int, dict[str, Any]] = defaultdict(dict)
    for horizon, model, period, metrics in connection.execute(query.order_by(_OUTCOMES.horizon)):
        scores[horizon].setdefault(model, {})[period] = metrics
    return scores


def read_changes(connection: Connection, spans: Sequence[SubjectSpan]) -> list[ScoreChanges]:
    """Find the pairs with a new estimate, forecast, withdrawal or score since their watermarks.

    Any of these counts as a change to all of that pair's periods.
    """
    query = f"""
        WITH subject AS MATERIALIZED ({watermarks_sql(PAIRS)})
        SELECT name, id, last_publication_id, EXISTS (
            SELECT FROM fdb.copula_estimates
            WHERE pair_id = subject.id AND publication_id > watermark
            UNION ALL
            SELECT FROM fdb.copula_forecasts f
            LEFT JOIN fdb.withdrawn_copula_forecasts w USING (id)
            LEFT JOIN fdb.copula_scores s ON s.forecast_id = f.id
            WHERE {PAIRS.is_stored_name_sql("pair", "name")}
              AND greatest(f.publication_id, w.publication_id, s.publication_id) > watermark
        ) FROM subject, fdb.last_publication() last_publication_id"""
    changed = []
    for name, id, last_publication_id, has_changed in query_spans(connection, query, spans):
        first_day = date.min if has_changed else None
        changed.append(ScoreChanges(name, id, first_day, first_day, [], last_publication_id))
    return changed


def read_scored_periods(
    connection: Connection, spans: Sequence[SubjectSpan], kind: Kind
) -> dict[str, dict[int, ScoredDay]]:
    """Load the scores of all the pairs' latest forecasts, by pair name and by score id."""
    query = f"""
        SELECT name, score_id, model, horizon, period, metrics,
               (SELECT is_hindsight FROM fdb.timed_copula_forecasts WHERE id = o.id)
        FROM {SPANS} CROSS JOIN {PAIRS.stored_names_sql("name")}
        JOIN fdb.copula_outcomes o ON (pair, pair_id) = (stored_name, span.id)
        WHERE kind = :kind AND score_id IS NOT NULL"""
    scores: dict[str, dict[int, ScoredDay]] = {span.name: {} for span in spans}
    for name, score_id, *columns in query_spans(connection, query, spans, kind=kind):
        scores[name][score_id] = scored_period(*columns)
    return scores

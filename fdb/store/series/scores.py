"""Finds the series' forecasts that can be scored, and stores and reads their scores."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from typing import Any

import numpy as np
from sqlalchemy import Connection

from fdb.common.arrays import Curve
from fdb.evaluation.leaderboard import ScoredDay
from fdb.evaluation.metrics import Metric, Scorecard
from fdb.market.curves.spec import SCOREABLE_REASONS
from fdb.models.base import Forecast
from fdb.store import tables
from fdb.store.history.fits import Kind
from fdb.store.history.runs import Publication
from fdb.store.history.subjects import SERIES
from fdb.store.leaderboards import SPANS, ScoreChanges, SubjectSpan, query_spans, watermarks_sql
from fdb.store.series.forecasts import read_bands
from fdb.store.server.bulk import copy_rows

# This has a row for each span and each name under which its series has stored forecasts.
NAMED_SPANS = f"{SPANS} CROSS JOIN {SERIES.stored_names_sql('span.name')}"
# Scores count while their forecast is the latest version, or the live one.
IS_COUNTED = """
    (series, series_id) = (stored_name, span.id) AND day >= since
    AND (superseded_at IS NULL OR is_live)"""
IS_SCORED = """
    (series, series_id, kind, horizon) = (stored_name, span.id, :kind, :horizon)
    AND day >= since AND score_id IS NOT NULL"""
OUTCOME_COLUMNS = """curve_id, array_send(point), array_send(actual), cut, (
    SELECT array_send(mean_prices[cut + 1 : cut + cardinality(actual)])
    FROM fdb.curves c WHERE c.id = curve_id)"""


@dataclass(frozen=True)
class CurveOutcome:
    """A forecast beside the curve that occurred, both from slot `cut` on.

    `prices` has each slot's mean price, for a series of volumes.
    """

    series: str
    forecast_id: int
    curve_id: int
    forecast: Forecast
    actual: Curve
    cut: int
    prices: Curve | None


def read_changes(connection: Connection, spans: Sequence[SubjectSpan]) -> list[ScoreChanges]:
    """Find each series' first days whose scores may have changed since its watermark.

    A new forecast or a withdrawal affects its day, and a new curve any forecast from its day on.
    """
    first_days = ", ".join(
        f"""least(
            min(day) FILTER (WHERE kind = '{kind}'),
            (SELECT min(day) FROM {SERIES.stored_names_sql("name")}, LATERAL (
                SELECT day FROM fdb.forecasts
                WHERE (series, kind) = (stored_name, '{kind}') AND day >= curve_day
                ORDER BY day LIMIT 1) first))"""
        for kind in ("published", "backtest")
    )
    query = f"""
        WITH subject AS MATERIALIZED ({watermarks_sql(SERIES)}), withdrawn AS MATERIALIZED (
            SELECT w.publication_id, f.* FROM fdb.withdrawn_forecasts w CROSS JOIN LATERAL (
                SELECT series_id, kind, day FROM fdb.forecasts WHERE id = w.id OFFSET 0
            ) f WHERE w.publication_id > (SELECT min(watermark) FROM subject)
        )
        SELECT name, subject.id, first_days.*, models, fdb.last_publication() FROM subject
        CROSS JOIN LATERAL (
            SELECT min(day) AS curve_day FROM (
                SELECT day FROM fdb.curves
                WHERE series_id = subject.id AND publication_id > watermark OFFSET 0
            ) new
        ) curves CROSS JOIN LATERAL (
            SELECT {first_days} FROM (
                SELECT kind, day FROM fdb.forecasts
                WHERE series_id = subject.id AND publication_id > watermark
                UNION ALL
                SELECT kind, day FROM withdrawn
                WHERE series_id = subject.id AND publication_id > watermark
            ) new
        ) first_days"""
    return [ScoreChanges(*row) for row in query_spans(connection, query, spans)]


def unscored_outcomes(
    connection: Connection, spans: Sequence[SubjectSpan], limit: int
) -> list[CurveOutcome]:
    """Load up to `limit` latest or live forecasts that lack a score against their latest curve.

    They come in the order of the spans.
    """
    reasons = ", ".join(f"'{reason}'" for reason in SCOREABLE_REASONS if reason)
    query = f"""
        SELECT name, outcome.* FROM {NAMED_SPANS} CROSS JOIN LATERAL (
            SELECT id, {OUTCOME_COLUMNS} FROM fdb.all_outcomes
            WHERE {IS_COUNTED} AND score_id IS NULL AND cardinality(actual) > 0
              AND coalesce(left_out IN ({reasons}), true) OFFSET 0
        ) outcome LIMIT {limit}"""
    return _load_outcomes(connection, query_spans(connection, query, spans))


def read_scored_models(
    connection: Connection, span: SubjectSpan, kind: Kind, horizon: int
) -> Sequence[tuple[str, int]]:
    """Return each combination of model and cut that has a scored forecast in a series' span."""
    query = f"SELECT DISTINCT model, cut FROM {NAMED_SPANS}, fdb.outcomes WHERE {IS_SCORED}"
    return query_spans(connection, query, [span], kind=kind, horizon=horizon)


def read_latest_outcomes(
    connection: Connection, span: SubjectSpan, kind: Kind, horizon: int, model: str, cut: int
) -> dict[date, CurveOutcome]:
    """Load one model's latest scored forecasts in a series' span with their curves, by day."""
    query = f"""
        SELECT day, name, outcome.id, {OUTCOME_COLUMNS} FROM {NAMED_SPANS}, fdb.outcomes outcome
        WHERE {IS_SCORED} AND (model, cut) = (:model, :cut)"""
    rows = query_spans(connection, query, [span], kind=kind, horizon=horizon, model=model, cut=cut)
    outcomes = _load_outcomes(connection, [row[1:] for row in rows])
    return {row.day: outcome for row, outcome in zip(rows, outcomes, strict=True)}


def _load_outcomes(connection: Connection, rows: Sequence[Any]) -> list[CurveOutcome]:
    """Build outcomes from rows of a name, a forecast's id and `OUTCOME_COLUMNS`, with bands."""
    bands = read_bands(connection, [row[1] for row in rows])
    outcomes = []
    for name, forecast_id, curve_id, packed_point, packed_actual, cut, packed_prices in rows:
        actual = _decode_floats(packed_actual)
        forecast = Forecast(_decode_floats(packed_point), tuple(bands[forecast_id]))
        # An exchange may close early at short notice, after the forecast was made.
        forecast = forecast.first_slots(len(actual))
        prices = tables.FLOATS.decode(packed_prices)
        outcomes.append(CurveOutcome(name, forecast_id, curve_id, forecast, actual, cut, prices))
    return outcomes


def write_scores(
    publication: Publication, scored: Sequence[tuple[CurveOutcome, Scorecard]]
) -> None:
    """Publish each outcome's scorecard as one row of `fdb.scores`."""
    rows = (
        {
            "publication_id": publication.ids[outcome.series],
            "forecast_id": outcome.forecast_id,
            "curve_id": outcome.curve_id,
            "metric": [name for name, _ in card.values],
            "level": [level for _, level in card.values],
            "value": list(card.values.values()),
            "is_miss": np.ravel(list(card.misses.values())),
        }
        for outcome, card in scored
    )
    copy_rows(publication.connection, tables.scores, rows)


def first_recent_days(
    connection: Connection, spans: Sequence[SubjectSpan], count: int
) -> dict[str, date]:
    """Return the first of each series' last `count` days that have a scored published forecast."""
    query = f"""
        SELECT name, (SELECT min(day) FROM (
            SELECT DISTINCT day FROM {SERIES.stored_names_sql("name")}, LATERAL (
                SELECT DISTINCT day FROM fdb.forecasts f
                WHERE (series, series_id, kind, horizon) = (stored_name, span.id, 'published', 1)
                  AND EXISTS (SELECT FROM fdb.scores WHERE forecast_id = f.id OFFSET 0)
                ORDER BY day DESC LIMIT {count}
            ) days ORDER BY day DESC LIMIT {count}
        ) recent) FROM {SPANS}"""
    return {name: day or date.min for name, day in query_spans(connection, query, spans)}


def read_scored_days(
    connection: Connection, spans: Sequence[SubjectSpan], kind: Kind
) -> dict[str, dict[int, ScoredDay]]:
    """Load the scores of the latest and the live forecasts, by series name and by score id."""
    query = f"""
        SELECT name, score.* FROM {NAMED_SPANS} CROSS JOIN LATERAL (
            SELECT score_id, model, horizon, cut, day, superseded_at IS NULL, is_live, is_late,
                   is_hindsight, s.*
            FROM fdb.all_outcomes CROSS JOIN LATERAL (
                SELECT metric::text, level::text, array_send(value), array_send(is_miss)
                FROM fdb.scores WHERE id = score_id OFFSET 0
            ) s WHERE {IS_COUNTED} AND kind = '{kind}' OFFSET 0
        ) score"""
    scores: dict[str, dict[int, ScoredDay]] = {span.name: {} for span in spans}
    for row in query_spans(connection, query, spans):
        name, id, model, horizon, cut, day, *flags, metric_names, levels, values, is_miss = row
        metrics, band_levels = _parse_metrics(metric_names, levels)
        misses = tables.FLAGS.decode(is_miss)
        assert misses is not None
        card = Scorecard(
            dict(zip(metrics, _decode_floats(values).tolist(), strict=True)),
            dict(zip(band_levels, misses.reshape(len(band_levels) or 1, -1), strict=False)),
        )
        scores[name][id] = ScoredDay(model, horizon, cut, day, card, *flags)
    return scores


@lru_cache
def _parse_metrics(names: str, levels: str) -> tuple[list[Metric], list[float]]:
    """Return a score's metrics and its pointwise bands' levels, from two SQL arrays as text.

    The texts are the same for nearly every score, so the result is cached.
    """
    numbers = [None if level == "NULL" else float(level) for level in levels[1:-1].split(",")]
    metrics = [*zip(names[1:-1].split(","), numbers, strict=True)]
    return metrics, [level for name, level in metrics if name == "coverage" and level]


def _decode_floats(packed: bytes) -> Curve:
    """Decode an array of floats from PostgreSQL's binary format."""
    values = tables.FLOATS.decode(packed)
    assert values is not None
    return values

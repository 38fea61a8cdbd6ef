"""Finding forecasts that can be scored, and storing and reading their scores."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from sqlalchemy import ColumnElement, Connection, Select, func, select

from fdb.arrays import Curve
from fdb.evaluation.leaderboard import ScoredDay
from fdb.evaluation.metrics import Scorecard
from fdb.market.curves import SCOREABLE
from fdb.models.base import Forecast
from fdb.store import tables
from fdb.store.history.runs import Publication
from fdb.store.series.forecasts import Kind, read_bands
from fdb.store.server.bulk import copy_rows


@dataclass(frozen=True)
class Outcome:
    """A forecast beside the curve that occurred."""

    forecast_id: int
    curve_id: int
    forecast: Forecast
    actual: Curve
    cut: int


_OUTCOMES, _SCORES = tables.outcomes.c, tables.scores.c
_IS_LATEST = _OUTCOMES.superseded_at.is_(None)
_IS_COUNTED = _IS_LATEST | _OUTCOMES.is_live


def unscored_outcomes(
    connection: Connection, series: str, series_id: int, limit: int
) -> list[Outcome]:
    """Latest and live forecasts without a score against their day's latest curve."""
    query = (
        select(_OUTCOMES.id, _OUTCOMES.curve_id, _OUTCOMES.point, _OUTCOMES.actual, _OUTCOMES.cut)
        .where(
            _OUTCOMES.series == series,
            _OUTCOMES.series_id == series_id,
            _OUTCOMES.score_id.is_(None),
            _IS_COUNTED,
            func.coalesce(_OUTCOMES.left_out.in_([reason for reason in SCOREABLE if reason]), True),
            func.cardinality(_OUTCOMES.actual) > 0,
        )
        .limit(limit)
    )
    rows = connection.execute(query).all()
    bands = read_bands(connection, [row[0] for row in rows])
    outcomes = []
    for forecast_id, curve_id, point, actual, cut in rows:
        # An exchange may close early at short notice, after the forecast was made.
        forecast = Forecast(point, tuple(bands[forecast_id])).first_slots(len(actual))
        outcomes.append(Outcome(forecast_id, curve_id, forecast, actual, cut))
    return outcomes


def write_scores(publication: Publication, scored: Sequence[tuple[Outcome, Scorecard]]) -> None:
    rows = (
        {
            "publication_id": publication.id,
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


def score_states(
    connection: Connection, series: str, series_id: int, kind: Kind
) -> list[tuple[int, str, bool, bool]]:
    """Each counted score's id and model, and whether its forecast is the latest and is live."""
    columns = (_SCORES.id, _OUTCOMES.model, _IS_LATEST, _OUTCOMES.is_live)
    query = _counted_scores(series, series_id, kind, *columns)
    return [(id, model, latest, live) for id, model, latest, live in connection.execute(query)]


def read_scored_days(
    connection: Connection, series: str, series_id: int, kind: Kind
) -> list[ScoredDay]:
    key = (_OUTCOMES.model, _OUTCOMES.horizon, _OUTCOMES.cut, _OUTCOMES.day)
    timing = (_IS_LATEST, _OUTCOMES.is_live, _OUTCOMES.is_late, _OUTCOMES.is_hindsight)
    arrays = (_SCORES.metric, _SCORES.level, _SCORES.value, _SCORES.is_miss)
    days = []
    for row in connection.execute(_counted_scores(series, series_id, kind, *key, *timing, *arrays)):
        values = dict(zip(zip(row.metric, row.level, strict=True), row.value.tolist(), strict=True))
        levels = [level for name, level in values if name == "coverage"]
        misses = zip(levels, row.is_miss.reshape(len(levels), -1), strict=True) if levels else ()
        card = Scorecard(values, dict(misses))
        days.append(ScoredDay(row.model, row.horizon, row.cut, row.day, card, *row[4:8]))
    return days


def _counted_scores(
    series: str, series_id: int, kind: Kind, *columns: ColumnElement[Any]
) -> Select[Any]:
    return (
        select(*columns)
        .select_from(tables.outcomes.join(tables.scores, _SCORES.id == _OUTCOMES.score_id))
        .where(_OUTCOMES.series == series, _OUTCOMES.series_id == series_id)
        .where(_OUTCOMES.kind == kind, _IS_COUNTED)
        .order_by(_SCORES.id)
    )

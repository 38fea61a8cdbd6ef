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
from fdb.store.bulk import copy_rows
from fdb.store.forecasts import Kind, read_bands
from fdb.store.runs import Publication


@dataclass(frozen=True)
class Outcome:
    """A forecast beside the curve that occurred."""

    forecast_id: int
    curve_id: int
    forecast: Forecast
    actual: Curve
    cut: int


@dataclass(frozen=True)
class Selection:
    """Some of a series' scores: those of one kind, and of all models or those listed."""

    series: str
    series_id: int
    kind: Kind
    models: Sequence[str] | None


_OUTCOMES, _SCORES = tables.outcomes.c, tables.scores.c


def unscored_outcomes(
    connection: Connection, series: str, series_id: int, limit: int
) -> list[Outcome]:
    """Latest forecasts that have no score against the latest version of their day's curve."""
    query = (
        select(_OUTCOMES.id, _OUTCOMES.curve_id, _OUTCOMES.point, _OUTCOMES.actual, _OUTCOMES.cut)
        .where(
            _OUTCOMES.series == series,
            _OUTCOMES.series_id == series_id,
            _OUTCOMES.score_id.is_(None),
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


def score_ids(connection: Connection, selection: Selection) -> list[int]:
    return list(connection.scalars(_current_scores(selection, _SCORES.id)))


def read_scored_days(connection: Connection, selection: Selection) -> list[ScoredDay]:
    key = (_OUTCOMES.model, _OUTCOMES.horizon, _OUTCOMES.cut, _OUTCOMES.day)
    arrays = (_SCORES.metric, _SCORES.level, _SCORES.value, _SCORES.is_miss)
    days = []
    for row in connection.execute(_current_scores(selection, *key, *arrays)):
        values = dict(zip(zip(row.metric, row.level, strict=True), row.value.tolist(), strict=True))
        levels = [level for name, level in values if name == "coverage"]
        misses = zip(levels, row.is_miss.reshape(len(levels), -1), strict=True) if levels else ()
        days.append(
            ScoredDay(row.model, row.horizon, row.cut, row.day, Scorecard(values, dict(misses)))
        )
    return days


def _current_scores(selection: Selection, *columns: ColumnElement[Any]) -> Select[Any]:
    query = (
        select(*columns)
        .select_from(tables.outcomes.join(tables.scores, _SCORES.id == _OUTCOMES.score_id))
        .where(
            _OUTCOMES.series == selection.series,
            _OUTCOMES.series_id == selection.series_id,
            _OUTCOMES.kind == selection.kind,
        )
        .order_by(_SCORES.id)
    )
    return query.where(_OUTCOMES.model.in_(selection.models)) if selection.models else query

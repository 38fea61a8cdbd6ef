"""Finding forecasts that can be scored, and storing and reading their scores."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from sqlalchemy import ColumnElement, Connection, Select, and_, exists, func, select

from fdb.arrays import Curve
from fdb.evaluation.leaderboard import ScoredDay
from fdb.evaluation.metrics import Scorecard
from fdb.market.curves import SCOREABLE
from fdb.models.base import Band, Forecast
from fdb.store import tables
from fdb.store.bulk import copy_rows
from fdb.store.forecasts import Kind
from fdb.store.runs import Publication


@dataclass(frozen=True)
class Outcome:
    """A forecast beside the curve that occurred."""

    forecast_id: int
    curve_id: int
    forecast: Forecast
    actual: Curve


@dataclass(frozen=True)
class Selection:
    """Some of a series' scores: those of one kind, and of all models or those listed."""

    series: str
    series_id: int
    kind: Kind
    models: Sequence[str] | None


_FORECASTS, _CURVES, _SCORES = tables.current_forecasts.c, tables.current_curves.c, tables.scores.c
_WITH_ACTUALS = tables.current_forecasts.join(
    tables.current_curves,
    and_(_CURVES.series_id == _FORECASTS.series_id, _CURVES.day == _FORECASTS.day),
)
_IS_SCORE_OF_BOTH = and_(_SCORES.forecast_id == _FORECASTS.id, _SCORES.curve_id == _CURVES.id)


def unscored_outcomes(
    connection: Connection, series: str, series_id: int, limit: int
) -> list[Outcome]:
    """Latest forecasts that have no score against the latest version of their day's curve."""
    query = (
        select(_FORECASTS.id, _CURVES.id, _FORECASTS.cut, _FORECASTS.point, _CURVES.value)
        .select_from(_WITH_ACTUALS)
        .where(
            _FORECASTS.series == series,
            _FORECASTS.series_id == series_id,
            func.coalesce(_CURVES.left_out.in_([reason for reason in SCOREABLE if reason]), True),
            # An exchange may close early at short notice, after the forecast was made.
            func.cardinality(_CURVES.value) > _FORECASTS.cut,
            ~exists().where(_IS_SCORE_OF_BOTH),
        )
        .limit(limit)
    )
    rows = connection.execute(query).all()
    bands = _read_bands(connection, [row[0] for row in rows])
    outcomes = []
    for forecast_id, curve_id, cut, point, value in rows:
        actual = value[cut : cut + len(point)]
        forecast = Forecast(point, tuple(bands[forecast_id])).first_slots(len(actual))
        outcomes.append(Outcome(forecast_id, curve_id, forecast, actual))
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
    key = (_FORECASTS.model, _FORECASTS.horizon, _FORECASTS.cut, _FORECASTS.day)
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
        .select_from(_WITH_ACTUALS.join(tables.scores, _IS_SCORE_OF_BOTH))
        .where(
            _FORECASTS.series == selection.series,
            _FORECASTS.series_id == selection.series_id,
            _FORECASTS.kind == selection.kind,
        )
        .order_by(_SCORES.id)
    )
    return query.where(_FORECASTS.model.in_(selection.models)) if selection.models else query


def _read_bands(connection: Connection, forecast_ids: Sequence[int]) -> dict[int, list[Band]]:
    bands = tables.bands.c
    query = (
        select(bands.forecast_id, bands.level, bands.lower, bands.upper, bands.scope)
        .where(bands.forecast_id.in_(forecast_ids))
        .order_by(bands.scope, bands.level)
    )
    by_forecast = defaultdict(list)
    for forecast_id, *band in connection.execute(query):
        by_forecast[forecast_id].append(Band(*band))
    return by_forecast

"""Publishing fits with their forecasts and bands."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any, Literal

from sqlalchemy import Connection, select

from fdb.arrays import Integers
from fdb.evaluation.gaps import forecast_gap
from fdb.models.base import Band, Forecast, Summary
from fdb.store import tables
from fdb.store.history.runs import Publication, Run
from fdb.store.history.standing import (
    SAME_NUMBERS,
    Issued,
    StoredFit,
    is_voided,
    read_standing,
    renew_withdrawals,
)
from fdb.store.server.bulk import Row, copy_rows, reserve_ids

Kind = Literal["published", "backtest"]
KINDS: tuple[Kind, ...] = ("published", "backtest")
VERSIONS_SHARE = "series day model kind horizon cut"


@dataclass(frozen=True)
class Origin:
    """What tells one fit of a series from another. Later versions share it."""

    model: str
    kind: Kind
    day: date
    cut: int = 0


@dataclass(frozen=True)
class DayForecast:
    day: date
    slot_ends: Integers
    forecast: Forecast


@dataclass(frozen=True)
class FitRecord:
    """A fit, all that it was made from, and its forecasts in order of horizon."""

    origin: Origin
    fingerprint: str
    curve_ids: Sequence[int]
    settings: Mapping[str, Any]
    seed: int
    summary: Summary
    forecasts: Sequence[DayForecast]
    other_inputs: Mapping[str, Any] = field(default_factory=dict)


def standing_fits(
    connection: Connection, series: str, first: date, last: date
) -> dict[Origin, StoredFit]:
    fits = tables.current_fits
    wanted = (fits.c.series == series, fits.c.day.between(first, last))
    found = read_standing(connection, fits, tables.forecasts, "series model kind day cut", *wanted)
    return {Origin(*key): fit for key, fit in found.items()}


def last_published_day(connection: Connection, series: str, before: date) -> date | None:
    """Of day-ahead forecasts."""
    own = tables.forecasts.c
    query = select(own.day).filter_by(series=series, kind="published", horizon=1, cut=0)
    found: date | None = connection.scalar(
        query.where(own.day < before, ~is_voided(tables.forecasts))
        .order_by(own.day.desc())
        .limit(1)
    )
    return found


def read_summary(connection: Connection, fit_id: int) -> Summary:
    fits, arrays = tables.fits.c, tables.fit_arrays.c
    query = select(fits.n_components, fits.is_converged, fits.parameters).where(fits.id == fit_id)
    n_components, is_converged, parameters = connection.execute(query).one()
    rows = connection.execute(
        select(arrays.name, arrays.shape, arrays.value).where(arrays.fit_id == fit_id)
    )
    named = {name: value.reshape(shape) for name, shape, value in rows}
    return Summary(n_components, is_converged, parameters, named)


def read_bands(connection: Connection, forecast_ids: Sequence[int]) -> dict[int, list[Band]]:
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


def publish_fits(
    run: Run, series: str, series_id: int, records: Sequence[FitRecord]
) -> dict[Origin, Issued]:
    """Publish together those fits that are not the latest version already."""
    if not records:
        return {}
    days = [record.origin.day for record in records]
    with run.publication(series) as publication:
        # Checked again now that it is our turn: another run may have published meanwhile.
        latest = standing_fits(publication.connection, series, min(days), max(days))
        known = {(origin, fit.fingerprint) for origin, fit in latest.items()}
        new = [own for own in records if (own.origin, own.fingerprint) not in known]
        fit_ids, ids = _write(publication, {"series": series, "series_id": series_id}, new)
        held = renew_withdrawals(publication, tables.forecasts, VERSIONS_SHARE, ids, _are_alike)
        timed = tables.timed_forecasts.c
        query = select(timed.fit_id).where(timed.id.in_(ids), timed.is_hindsight)
        late = set(publication.connection.scalars(query))
    return {
        own.origin: Issued(id in held, id in late) for id, own in zip(fit_ids, new, strict=True)
    }


def _are_alike(connection: Connection, *ids: int) -> bool:
    """In the point, and in the bands that both have."""
    own, bands = tables.forecasts.c, read_bands(connection, ids)
    shared = set.intersection(*({(band.scope, band.level) for band in bands[id]} for id in ids))
    old, new = (
        Forecast(
            connection.execute(select(own.point).where(own.id == id)).scalar_one(),
            tuple(band for band in bands[id] if (band.scope, band.level) in shared),
        )
        for id in ids
    )
    return forecast_gap(old, new) <= SAME_NUMBERS


def _write(
    publication: Publication, series: Row, records: Sequence[FitRecord]
) -> tuple[list[int], list[int]]:
    """Returns the ids of the fits and of the forecasts."""
    connection = publication.connection
    fit_ids = reserve_ids(connection, tables.fits, len(records))
    n_forecasts = sum(len(record.forecasts) for record in records)
    forecast_ids = iter(reserve_ids(connection, tables.forecasts, n_forecasts))
    fits: list[Row] = []
    arrays: list[Row] = []
    forecasts: list[Row] = []
    bands: list[Row] = []
    for fit_id, record in zip(fit_ids, records, strict=True):
        key = {**series, **vars(record.origin)}
        fits.append({"id": fit_id, **key, **_fit_columns(record)})
        arrays += [
            {"fit_id": fit_id, "name": name, "shape": array.shape, "value": array.ravel()}
            for name, array in record.summary.arrays.items()
        ]
        for horizon, target in enumerate(record.forecasts, start=1):
            forecast_id = next(forecast_ids)
            forecasts.append(
                key
                | {"id": forecast_id, "fit_id": fit_id, "day": target.day, "horizon": horizon}
                | {"slot_ends": target.slot_ends, "point": target.forecast.point}
            )
            bands += [{"forecast_id": forecast_id, **vars(band)} for band in target.forecast.bands]
    for table, rows in (
        (tables.fits, fits),
        (tables.fit_arrays, arrays),
        (tables.forecasts, forecasts),
        (tables.bands, bands),
    ):
        copy_rows(connection, table, ({"publication_id": publication.id, **row} for row in rows))
    return fit_ids, [row["id"] for row in forecasts]


def _fit_columns(record: FitRecord) -> Row:
    return {
        "fingerprint": record.fingerprint,
        "curve_ids": record.curve_ids,
        "other_inputs": dict(record.other_inputs),
        "settings": dict(record.settings),
        "seed": record.seed,
        "n_components": record.summary.n_components,
        "is_converged": record.summary.is_converged,
        "parameters": dict(record.summary.parameters),
    }

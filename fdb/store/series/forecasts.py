"""Reads series' stored fits and forecasts."""

from collections import defaultdict
from collections.abc import Sequence

from sqlalchemy import ARRAY, BIGINT, Connection, any_, cast, select

from fdb.models.base import Band, Summary
from fdb.store import tables


def read_summary(connection: Connection, fit_id: int) -> Summary:
    """Return what a series' fit stored about itself: its parameters, arrays and convergence."""
    fits, arrays = tables.fits.c, tables.fit_arrays.c
    query = select(fits.n_components, fits.is_converged, fits.parameters).where(fits.id == fit_id)
    n_components, is_converged, parameters = connection.execute(query).one()
    rows = connection.execute(
        select(arrays.name, arrays.shape, arrays.value).where(arrays.fit_id == fit_id)
    )
    by_name = {name: value.reshape(shape) for name, shape, value in rows}
    return Summary(n_components, is_converged, parameters, by_name)


def read_bands(connection: Connection, forecast_ids: Sequence[int]) -> dict[int, list[Band]]:
    """Return the bands of each forecast by its id, in order of scope and level."""
    bands = tables.bands.c
    query = (
        select(bands.forecast_id, bands.level, bands.lower, bands.upper, bands.scope)
        .where(bands.forecast_id == any_(cast(forecast_ids, ARRAY(BIGINT))))
        .order_by(bands.scope, bands.level)
    )
    by_forecast = defaultdict(list)
    for forecast_id, *band in connection.execute(query):
        by_forecast[forecast_id].append(Band(*band))
    return by_forecast

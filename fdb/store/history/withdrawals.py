"""Withdraws forecasts: they leave the current views, and stay in the history."""

from collections.abc import Sequence

from sqlalchemy import Connection, select, text

from fdb.evaluation.discrepancies import forecast_difference
from fdb.migrations.views.names import versions_sql
from fdb.models.base import Forecast
from fdb.store.history.runs import Run
from fdb.store.history.subjects import SubjectTables
from fdb.store.series.forecasts import read_bands
from fdb.store.server.bulk import Row, copy_rows

# Two versions within this relative difference count as one forecast. It is a judgement of how much
# the result of an optimiser can move between versions of a library.
SAME_FORECAST_TOLERANCE = 1e-6


def current_forecast_ids(
    connection: Connection, tables: SubjectTables, filters: Row
) -> Sequence[int]:
    """Return the ids of the current forecasts that match `filters`.

    `filters` maps the subject's column, and any others, to a value or to a list of values. The
    subject's forecasts under its other names match too.
    """
    subject = tables.type_name
    conditions = [
        f"{column} = ANY (:{column})" if isinstance(value, list) else f"{column} = :{column}"
        for column, value in filters.items()
        if column != subject
    ]
    conditions.append(tables.is_stored_name_sql(subject, f":{subject}"))
    query = f"SELECT id FROM fdb.current_{tables.forecasts.name} WHERE {' AND '.join(conditions)}"
    return connection.scalars(text(query), filters).all()


def withdraw_forecasts(
    run: Run, tables: SubjectTables, filters: Row, reason: str, retraction_id: int | None = None
) -> int:
    """Withdraw the current forecasts that match `filters`, and return how many there were.

    `filters` is as in `current_forecast_ids`. `retraction_id` is the retraction of prices that
    caused the withdrawal, if one did.
    """
    with run.database.transaction() as connection:
        if not current_forecast_ids(connection, tables, filters):
            return 0
    name = filters[tables.type_name]
    with run.publication(name) as publication:
        ids = current_forecast_ids(publication.connection, tables, filters)
        withdrawal = {"publication_id": publication.ids[name], "reason": reason}
        rows = ({"id": id, **withdrawal, "retraction_id": retraction_id} for id in ids)
        copy_rows(publication.connection, tables.withdrawals, rows)
    return len(ids)


def renew_withdrawals(
    connection: Connection, tables: SubjectTables, ids: Sequence[int]
) -> set[int]:
    """Withdraw those of the new forecasts `ids` that repeat a version that a user withdrew.

    Returns the ids of their fits.
    """
    versions = versions_sql(tables.forecasts.name, f"{tables.fit_key} horizon", "new", "true")
    query = f"""
        SELECT new.id, new.fit_id, new.publication_id, old.*
        FROM {tables.forecasts.fullname} new
        CROSS JOIN LATERAL (
            SELECT id, (SELECT reason FROM {tables.withdrawals.fullname}
                        WHERE id = version.id AND retraction_id IS NULL)
            FROM {versions} OFFSET 0
        ) old WHERE new.id = ANY (CAST(:ids AS bigint[])) AND reason IS NOT NULL"""
    rows, fit_ids = {}, set()
    candidates = connection.execute(text(query), {"ids": ids}).all()
    for id, fit_id, publication_id, old_id, reason in candidates:
        if _are_same_forecast(connection, tables, old_id, id):
            rows[id] = {"id": id, "publication_id": publication_id, "reason": reason}
            fit_ids.add(fit_id)
    copy_rows(connection, tables.withdrawals, rows.values())
    return fit_ids


def _are_same_forecast(
    connection: Connection, tables: SubjectTables, old_id: int, new_id: int
) -> bool:
    """Return True if two stored forecasts agree in their values and in the bands that both have."""
    columns = tables.forecasts.c
    bands = read_bands(connection, [old_id, new_id] if tables.bands is not None else [])
    old_keys = {(band.scope, band.level) for band in bands[old_id]}
    shared_keys = old_keys & {(band.scope, band.level) for band in bands[new_id]}

    def read_forecast(id: int) -> Forecast:
        query = select(columns[tables.values_column]).where(columns.id == id)
        shared_bands = tuple(band for band in bands[id] if (band.scope, band.level) in shared_keys)
        return Forecast(connection.execute(query).scalar_one(), shared_bands)

    return (
        forecast_difference(read_forecast(old_id), read_forecast(new_id)) <= SAME_FORECAST_TOLERANCE
    )

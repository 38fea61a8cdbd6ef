"""Traces a run's results back to the observations, prices and loads that they came from."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from sqlalchemy import Connection, Row, Table, cast, select, text

from fdb.common.errors import FdbError, InputError
from fdb.migrations.views.names import versions_sql
from fdb.store import tables
from fdb.store.history.subjects import ALL_SUBJECTS, SubjectTables, versions_view
from fdb.store.series.forecasts import read_bands


@dataclass(frozen=True)
class FitVersion:
    """One stored version of a fit. `origin` is the first day or period that it forecasts."""

    id: int
    tables: SubjectTables
    subject: str
    model: str
    kind: str
    origin: str
    cut: int
    definition: dict[str, Any]
    settings: dict[str, Any]
    input_ids: list[int]
    other_inputs: dict[str, Any]
    seed: int | None
    n_components: int | None
    is_converged: bool
    issued_at: datetime
    superseded_at: datetime | None
    withdrawal_reason: str | None

    @property
    def key(self) -> tuple[str, str, str, str, int]:
        """Return the subject, model, kind, origin and cut, which all versions of the fit share."""
        return self.subject, self.model, self.kind, self.origin, self.cut

    @property
    def label(self) -> str:
        """Return the fit's name in messages: its subject, model and origin, and any cut."""
        label = f"{self.subject}, {self.model}, {self.origin}"
        return f"{label}, cut {self.cut}" if self.cut else label


@dataclass(frozen=True)
class ObservationVersion:
    """One stored version of a curve or of a copula estimate. `label` is its day or period."""

    id: int
    subject: str
    label: str
    definition: dict[str, Any]
    cleaning: Any
    price_day_ids: list[int]


def list_runs(connection: Connection, count: int, job: str | None) -> Sequence[Row[Any]]:
    """Return the last `count` runs, newest first, each with its number of forecasts.

    With `job`, only that job's runs are listed. A fit's horizons count as one forecast.
    """
    query = """
        WITH listed AS (
            SELECT * FROM bi.runs WHERE job = coalesce(:job, job) ORDER BY run_id DESC LIMIT :n
        ), counts AS (
            SELECT run_id, count(*) AS n FROM (
                SELECT run_id FROM fdb.forecast_versions WHERE horizon = 1
                UNION ALL SELECT run_id FROM fdb.copula_fit_versions
                UNION ALL SELECT run_id FROM fdb.risk_fit_versions
            ) fits WHERE run_id IN (SELECT run_id FROM listed) GROUP BY 1
        )
        SELECT listed.*, coalesce(n, 0) AS n_forecasts
        FROM listed LEFT JOIN counts USING (run_id) ORDER BY run_id DESC"""
    return connection.execute(text(query), {"job": job, "n": count}).all()


def read_run(connection: Connection, run_id: int) -> Row[Any]:
    """Return a run's row of `bi.runs`. Raise InputError if there is no such run."""
    query = text("SELECT * FROM bi.runs WHERE run_id = CAST(:id AS numeric)")
    run = connection.execute(query, {"id": run_id}).first()
    if run is None:
        raise InputError(f"There is no run {run_id}. See fdb audit list.")
    return run


def fits_of_run(connection: Connection, run_id: int) -> list[FitVersion]:
    """Return every fit that a run published, for all types of subject."""
    fits = []
    for subject_tables in ALL_SUBJECTS:
        subject, origin = subject_tables.type_name, subject_tables.origin_column
        inputs = subject_tables.inputs_column
        other_inputs = "other_inputs" if "other_inputs" in subject_tables.fits.c else "'{}'::jsonb"
        seed = "seed" if "seed" in subject_tables.fits.c else "NULL"
        query = f"""
            SELECT f.id, {subject}, model, kind, {origin}::text, {subject_tables.cut_sql},
                   definition, settings, {inputs}, {other_inputs}, {seed}, n_components,
                   is_converged, issued_at, superseded_at, (
                       SELECT max(withdrawal_reason)
                       FROM {versions_view(subject_tables.forecasts)} forecast
                       WHERE {subject_tables.same_key_sql("forecast", "f")} AND fit_id = f.id)
            FROM {versions_view(subject_tables.fits)} f
            CROSS JOIN LATERAL {subject_tables.definition_in_force_sql(f"{subject}_id", ":id")} s
            WHERE f.run_id = :id ORDER BY 2, 3, 6, 5"""
        rows = connection.execute(text(query), {"id": run_id})
        fits += [FitVersion(row[0], subject_tables, *row[1:]) for row in rows]
    return fits


def all_input_ids(fit: FitVersion) -> list[int]:
    """Return the ids of all the observations that a fit used.

    For an intraday update they include the covariates' curves and the unfinished day's curve.
    """
    other_ids = []
    for covariate in fit.other_inputs.get("covariates", {}).values():
        other_ids += covariate["curve_ids"]
    other_ids.append(fit.other_inputs.get("today", {}).get("curve_id"))
    return [*fit.input_ids, *(id for id in other_ids if id)]


def read_observation_versions(
    connection: Connection, subject_tables: SubjectTables, ids: Iterable[int]
) -> list[ObservationVersion]:
    """Return the curves or copula estimates with these ids, by subject and then by date."""
    owner = subject_tables.observation_owner
    subject, origin = owner.type_name, owner.origin_column
    in_force = owner.definition_in_force_sql(f"observation.{subject}_id", "p.run_id")
    query = f"""
        SELECT observation.id, s.name, definition, cleaning, price_day_ids, {origin}::text
        FROM {owner.observations.fullname} observation
        JOIN fdb.publications p ON p.id = observation.publication_id
        CROSS JOIN LATERAL {in_force} s
        WHERE observation.id = ANY (CAST(:ids AS bigint[])) ORDER BY 2, 6, 1"""
    rows = connection.execute(text(query), {"ids": list(ids)})
    return [ObservationVersion(id, name, label, *rest) for id, name, *rest, label in rows]


def source_loads(
    connection: Connection, inputs: Iterable[ObservationVersion]
) -> Sequence[Row[Any]]:
    """Return the rows of `bi.loads` that supplied the prices of these observations.

    Earlier loads of the same days are included, because a day's version keeps what they brought.
    So are those under an instrument's former symbols.
    """
    is_earlier = "version.id <= used.id"
    earlier = versions_sql("price_days", "symbol day bar_seconds", "used", is_earlier, "instrument")
    query = f"""
        SELECT * FROM bi.loads WHERE load_id IN (
            SELECT version.load_id FROM fdb.price_days used, {earlier}
            WHERE used.id = ANY (CAST(:ids AS bigint[]))
        ) ORDER BY load_id"""
    ids = list({id for observation in inputs for id in observation.price_day_ids})
    return connection.execute(text(query), {"ids": ids}).all()


def loads_of_run(connection: Connection, run_id: int) -> Sequence[Row[Any]]:
    """Return the rows of `bi.loads` that a run made, oldest first."""
    query = text("SELECT * FROM bi.loads WHERE run_id = :id ORDER BY load_id")
    return connection.execute(query, {"id": run_id}).all()


def row_ids_of_run(connection: Connection, table: Table, run_id: int) -> list[int]:
    """Return the ids of the rows that a run published in a table, in ascending order."""
    publications = tables.publications.c
    publication_ids = select(publications.id).where(publications.run_id == run_id)
    query = (
        select(table.c.id).where(table.c.publication_id.in_(publication_ids)).order_by(table.c.id)
    )
    return list(connection.scalars(query))


def read_row(connection: Connection, table: Table, row_id: int) -> dict[str, Any]:
    """Return the row of a table with this id, as a dictionary by column."""
    return dict(connection.execute(select(table).where(table.c.id == row_id)).mappings().one())


def forecast_rows(connection: Connection, fit: FitVersion) -> list[dict[str, Any]]:
    """Return a fit's forecast rows in order of horizon. A series' rows also have their `bands`.

    Raises FdbError unless there is exactly one row for each horizon from 1 to the last.
    """
    table = fit.tables.forecasts
    subject, day = table.c[fit.tables.type_name], table.c[fit.tables.origin_column]
    # The first two conditions are for the index.
    query = select(table).where(
        subject == fit.subject, day >= cast(fit.origin, day.type), table.c.fit_id == fit.id
    )
    rows = [dict(row) for row in connection.execute(query.order_by(day)).mappings()]
    if [row["horizon"] for row in rows] != [*range(1, len(rows) + 1)]:
        raise FdbError(f"fit {fit.id} does not have one forecast for each horizon.")
    if fit.tables.bands is None:
        return rows
    bands = read_bands(connection, [row["id"] for row in rows])
    return [row | {"bands": bands[row["id"]]} for row in rows]

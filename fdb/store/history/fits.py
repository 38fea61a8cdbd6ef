"""Reads the current fits and publishes new ones, for any type of subject."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from sqlalchemy import Connection, Table, text

from fdb.migrations.views.names import versions_sql
from fdb.models.base import Summary
from fdb.store.history.runs import CodeVersion, Publication, Run
from fdb.store.history.subjects import OriginDate, SubjectTables
from fdb.store.history.withdrawals import renew_withdrawals
from fdb.store.server.bulk import Row, copy_rows, reserve_ids

Kind = Literal["published", "backtest"]
KINDS: tuple[Kind, ...] = ("published", "backtest")


@dataclass(frozen=True)
class FitKey:
    """The key of a fit, which all of its versions share.

    `origin` is the first day or period that it forecasts. `cut` is the number of that day's slots
    that it had seen, which is 0 unless it is an intraday update.
    """

    subject: str
    model: str
    kind: Kind
    origin: OriginDate
    cut: int = 0


@dataclass(frozen=True)
class StoredFit:
    """The part of a stored fit that is needed to decide whether it is up to date.

    `fingerprint` covers its input values and settings. `observation_state` is a cheaper test: a
    text that changes whenever any of the subject's observations does.
    """

    id: int
    fingerprint: str
    observation_state: str | None
    settings: Mapping[str, Any]
    code: CodeVersion


@dataclass(frozen=True)
class RowWithChildren:
    """The column values of one row, and the rows of other tables that refer to it."""

    columns: Row
    children: Mapping[Table, Sequence[Row]] = field(default_factory=dict)


@dataclass(frozen=True)
class FitOutput:
    """A model's output as rows to store: its fit, and its forecasts in order of horizon."""

    summary: Summary
    fit: RowWithChildren
    forecasts: Sequence[RowWithChildren]


@dataclass(frozen=True)
class FitRecord:
    """A fit that is ready to publish: its key, what it was computed from, and its output."""

    key: FitKey
    definition_id: int
    fingerprint: str
    observation_state: str
    settings: Mapping[str, Any]
    output: FitOutput


@dataclass(frozen=True)
class PublishedFit:
    """The status of a fit that has just been published.

    `is_withdrawn` is True if one of its forecasts repeats a withdrawn one, and so was withdrawn at
    once. `is_hindsight` is True if one was issued too late to count in the live record.
    """

    is_withdrawn: bool
    is_hindsight: bool


def read_current_fits(
    connection: Connection, tables: SubjectTables, origins: Mapping[str, Sequence[OriginDate]]
) -> dict[FitKey, StoredFit]:
    """Return the latest version of each fit between each subject's first and last origin.

    `origins` is keyed by the subject's name. A fit that was withdrawn for using retracted prices
    is left out, so that it can be computed again.
    """
    subject, origin, origin_type = tables.type_name, tables.origin_column, tables.origin_sql_type
    is_newer = "version.publication_id > f.publication_id"
    query = f"""
        SELECT {subject}, model, kind, {origin}, {tables.cut_sql},
               f.id, fingerprint, observed, settings, code_version, libraries
        FROM unnest(
            CAST(:names AS text[]), CAST(:firsts AS {origin_type}[]),
            CAST(:lasts AS {origin_type}[])
        ) request (name, first, last) CROSS JOIN LATERAL (
            SELECT *, (SELECT run_id FROM fdb.publications WHERE id = publication_id)
            FROM {tables.fits.fullname} f
            WHERE {subject} = name AND {origin} BETWEEN first AND last AND NOT EXISTS (
                SELECT FROM {versions_sql(tables.fits.name, tables.fit_key, "f", is_newer)} OFFSET 0
            ) AND NOT EXISTS (
                SELECT FROM {tables.forecasts.fullname} forecast
                WHERE {tables.same_key_sql("forecast", "f")} AND fit_id = f.id AND (
                    SELECT retraction_id FROM {tables.withdrawals.fullname} WHERE id = forecast.id
                ) > 0
                OFFSET 0
            ) OFFSET 0
        ) f JOIN fdb.runs r ON r.id = f.run_id"""
    values = {
        "names": [*origins],
        "firsts": [min(dates) for dates in origins.values()],
        "lasts": [max(dates) for dates in origins.values()],
    }
    fits = {}
    for row in connection.execute(text(query), values):
        code = CodeVersion(row.code_version, row.libraries)
        fit = StoredFit(row.id, row.fingerprint, row.observed, row.settings, code)
        fits[FitKey(*row[:5])] = fit
    return fits


def publish_fits(
    run: Run, tables: SubjectTables, records: Sequence[FitRecord]
) -> dict[FitKey, PublishedFit]:
    """Store fits and their forecasts in one transaction, and return the status of each new one.

    A fit whose latest stored version has the same fingerprint is skipped.
    """
    origins = defaultdict(list)
    for record in records:
        origins[record.key.subject].append(record.key.origin)
    if not origins:
        return {}
    with run.publication(*origins) as publication:
        connection = publication.connection
        # This is checked again under the lock, because another run may have published meanwhile.
        current = read_current_fits(connection, tables, origins)
        stored = {(key, fit.fingerprint) for key, fit in current.items()}
        new = [record for record in records if (record.key, record.fingerprint) not in stored]
        fit_ids, forecast_ids = _write_fits(publication, tables, new)
        withdrawn_ids = renew_withdrawals(connection, tables, forecast_ids)
        query = f"""SELECT fit_id FROM fdb.timed_{tables.forecasts.name}
                    WHERE id = ANY (CAST(:ids AS bigint[])) AND is_hindsight"""
        hindsight_ids = set(connection.scalars(text(query), {"ids": forecast_ids}))
    return {
        record.key: PublishedFit(fit_id in withdrawn_ids, fit_id in hindsight_ids)
        for fit_id, record in zip(fit_ids, new, strict=True)
    }


def _write_fits(
    publication: Publication, tables: SubjectTables, records: Sequence[FitRecord]
) -> tuple[list[int], list[int]]:
    """Insert fits, forecasts and their child rows, and return the fit ids and the forecast ids."""
    connection = publication.connection
    n_forecasts = sum(len(record.output.forecasts) for record in records)
    fit_ids = reserve_ids(connection, tables.fits, len(records))
    forecast_ids = reserve_ids(connection, tables.forecasts, n_forecasts)
    free_ids = iter(forecast_ids)
    # The parents come first, because the tables are written in this order.
    rows: dict[Table, list[Row]] = defaultdict(list, {tables.fits: [], tables.forecasts: []})

    def add(table: Table, foreign_key: str, header: Row, content: RowWithChildren) -> None:
        """Queue a row, and its children with `foreign_key` set to its id."""
        rows[table].append({**header, **content.columns})
        parent = {"publication_id": header["publication_id"], foreign_key: header["id"]}
        for child_table, children in content.children.items():
            rows[child_table] += [{**parent, **child} for child in children]

    for fit_id, record in zip(fit_ids, records, strict=True):
        key, summary = record.key, record.output.summary
        shared = {
            "publication_id": publication.ids[key.subject],
            f"{tables.type_name}_id": record.definition_id,
            tables.type_name: key.subject,
            "model": key.model,
            "kind": key.kind,
        }
        if "cut" in tables.fits.c:
            shared["cut"] = key.cut
        fit_header = {
            "id": fit_id,
            tables.origin_column: key.origin,
            "fingerprint": record.fingerprint,
            "observed": record.observation_state,
            "settings": dict(record.settings),
            "n_components": summary.n_components,
            "is_converged": summary.is_converged,
        }
        add(tables.fits, "fit_id", shared | fit_header, record.output.fit)
        for horizon, forecast in enumerate(record.output.forecasts, start=1):
            forecast_header = {"id": next(free_ids), "fit_id": fit_id, "horizon": horizon}
            add(tables.forecasts, "forecast_id", shared | forecast_header, forecast)
    for table, table_rows in rows.items():
        copy_rows(connection, table, table_rows)
    return fit_ids, forecast_ids

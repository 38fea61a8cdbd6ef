"""Reading the fits that stand, and publishing new ones, for any kind of subject."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from sqlalchemy import Connection, Table, text

from fdb.models.base import Summary
from fdb.store.history.runs import Code, Publication, Run
from fdb.store.history.subjects import First, SubjectTables
from fdb.store.history.withdrawals import renew_withdrawals
from fdb.store.server.bulk import Row, copy_rows, reserve_ids

Kind = Literal["published", "backtest"]
KINDS: tuple[Kind, ...] = ("published", "backtest")


@dataclass(frozen=True)
class Origin:
    """What tells one fit from another. Later versions share it."""

    subject: str
    model: str
    kind: Kind
    first: First
    cut: int = 0


@dataclass(frozen=True)
class StoredFit:
    id: int
    fingerprint: str
    observed: str | None
    settings: Mapping[str, Any]
    code: Code


@dataclass(frozen=True)
class Rows:
    """A row's own columns, and the rows of other tables that belong to it."""

    columns: Row
    parts: Mapping[Table, Sequence[Row]] = field(default_factory=dict)


@dataclass(frozen=True)
class Fitted:
    """A fit, and its forecasts in order of horizon."""

    summary: Summary
    fit: Rows
    forecasts: Sequence[Rows]


@dataclass(frozen=True)
class FitRecord:
    origin: Origin
    definition_id: int
    fingerprint: str
    observed: str
    settings: Mapping[str, Any]
    fitted: Fitted


@dataclass(frozen=True)
class Issued:
    """What became of a fit that was published."""

    is_withdrawn: bool
    is_hindsight: bool


def read_standing(
    connection: Connection, own: SubjectTables, firsts: Mapping[str, Sequence[First]]
) -> dict[Origin, StoredFit]:
    """The latest fits of each subject, from the earliest of its origins to the last.

    One that was withdrawn for resting on retracted prices may be made again, and is left out.
    """
    query = f"""
        SELECT {own.noun}, model, kind, {own.first}, {own.cut},
               f.id, fingerprint, observed, settings, code_version, libraries
        FROM unnest(
            CAST(:names AS text[]), CAST(:firsts AS {own.first_type}[]),
            CAST(:lasts AS {own.first_type}[])
        ) wanted (name, first, last) CROSS JOIN LATERAL (
            SELECT *, (SELECT run_id FROM fdb.publications WHERE id = publication_id)
            FROM {own.fits.fullname} f
            WHERE {own.noun} = name AND {own.first} BETWEEN first AND last AND NOT EXISTS (
                SELECT FROM {own.fits.fullname} newer
                WHERE {own.same_origin("newer", "f")} AND newer.publication_id > f.publication_id
                OFFSET 0
            ) AND NOT EXISTS (
                SELECT FROM {own.forecasts.fullname} made
                WHERE {own.same_origin("made", "f")} AND fit_id = f.id
                  AND (SELECT retraction_id FROM {own.withdrawals.fullname} WHERE id = made.id) > 0
                OFFSET 0
            ) OFFSET 0
        ) f JOIN fdb.runs r ON r.id = f.run_id"""
    values = {
        "names": [*firsts],
        "firsts": [min(some) for some in firsts.values()],
        "lasts": [max(some) for some in firsts.values()],
    }
    return {
        Origin(*row[:5]): StoredFit(
            row.id, row.fingerprint, row.observed, row.settings, Code(*row[9:])
        )
        for row in connection.execute(text(query), values)
    }


def publish_fits(
    run: Run, own: SubjectTables, records: Sequence[FitRecord]
) -> dict[Origin, Issued]:
    """Publish together those fits that are not the latest version already."""
    firsts = defaultdict(list)
    for record in records:
        firsts[record.origin.subject].append(record.origin.first)
    if not firsts:
        return {}
    with run.publication(*firsts) as publication:
        connection = publication.connection
        # Checked again now that it is our turn: another run may have published meanwhile.
        known = {
            (key, fit.fingerprint) for key, fit in read_standing(connection, own, firsts).items()
        }
        new = [record for record in records if (record.origin, record.fingerprint) not in known]
        fit_ids, forecast_ids = _write(publication, own, new)
        held = renew_withdrawals(connection, own, forecast_ids)
        query = f"""SELECT fit_id FROM fdb.timed_{own.forecasts.name}
                    WHERE id = ANY (CAST(:ids AS bigint[])) AND is_hindsight"""
        late = set(connection.scalars(text(query), {"ids": forecast_ids}))
    return {r.origin: Issued(id in held, id in late) for id, r in zip(fit_ids, new, strict=True)}


def _write(
    publication: Publication, own: SubjectTables, records: Sequence[FitRecord]
) -> tuple[list[int], list[int]]:
    """Returns the ids of the fits and of the forecasts."""
    connection, n_forecasts = publication.connection, sum(len(r.fitted.forecasts) for r in records)
    fit_ids = reserve_ids(connection, own.fits, len(records))
    free_ids = iter(forecast_ids := reserve_ids(connection, own.forecasts, n_forecasts))
    rows: dict[Table, list[Row]] = defaultdict(list, {own.fits: [], own.forecasts: []})

    def add(table: Table, link: str, key: Row, given: Rows) -> None:
        rows[table].append({**key, **given.columns})
        parent = {"publication_id": key["publication_id"], link: key["id"]}
        for other, parts in given.parts.items():
            rows[other] += [{**parent, **part} for part in parts]

    for fit_id, record in zip(fit_ids, records, strict=True):
        origin, summary = record.origin, record.fitted.summary
        key = {
            "publication_id": publication.ids[origin.subject],
            f"{own.noun}_id": record.definition_id,
            own.noun: origin.subject,
            "model": origin.model,
            "kind": origin.kind,
        } | ({"cut": origin.cut} if "cut" in own.fits.c else {})
        shared = {
            "id": fit_id,
            own.first: origin.first,
            "fingerprint": record.fingerprint,
            "observed": record.observed,
            "settings": dict(record.settings),
            "n_components": summary.n_components,
            "is_converged": summary.is_converged,
        }
        add(own.fits, "fit_id", key | shared, record.fitted.fit)
        for horizon, forecast in enumerate(record.fitted.forecasts, start=1):
            place = {"id": next(free_ids), "fit_id": fit_id, "horizon": horizon}
            add(own.forecasts, "forecast_id", key | place, forecast)
    for table, some in rows.items():
        copy_rows(connection, table, some)
    return fit_ids, forecast_ids

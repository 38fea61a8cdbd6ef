"""The fits that stand, and the withdrawals that outlast a new version."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import ColumnElement, Connection, Table, exists, select

from fdb.store import tables
from fdb.store.history.runs import Code, Publication
from fdb.store.server.bulk import copy_rows

# Two versions this close are the same numbers, as another library's optimiser would find them.
SAME_NUMBERS = 1e-6


@dataclass(frozen=True)
class StoredFit:
    id: int
    fingerprint: str
    settings: Mapping[str, Any]
    code: Code


@dataclass(frozen=True)
class Issued:
    """What became of a fit that was published."""

    is_withdrawn: bool
    is_hindsight: bool


def read_standing(
    connection: Connection,
    fits: Table,
    forecasts: Table,
    key: str,
    *conditions: ColumnElement[bool],
) -> dict[tuple[Any, ...], StoredFit]:
    """The latest fits by the values of `key`, which begins with their subject.

    One that was withdrawn for resting on retracted prices may be made again, and is left out.
    """
    own, runs, made = fits.c, tables.runs.c, forecasts.c
    is_own = (made[name] == own[name] for name in (*key.split(), "publication_id"))
    conditions += (~exists().where(*is_own, made.horizon == 1, is_voided(forecasts)),)
    query = (
        select(own.id, own.fingerprint, own.settings, runs.code_version, runs.libraries)
        .add_columns(*(own[name] for name in key.split()[1:]))
        .join_from(fits, tables.runs, runs.id == own.run_id)
    )
    return {
        tuple(origin): StoredFit(id, digest, settings, Code(version, libraries))
        for id, digest, settings, version, libraries, *origin in connection.execute(
            query.where(*conditions)
        )
    }


def is_voided(forecasts: Table) -> ColumnElement[bool]:
    withdrawn = withdrawals_of(forecasts).c
    reason = select(withdrawn.retraction_id).where(withdrawn.id == forecasts.c.id)
    return reason.scalar_subquery().is_not(None)


def withdrawals_of(forecasts: Table) -> Table:
    return tables.metadata.tables[f"fdb.withdrawn_{forecasts.name}"]


def renew_withdrawals(
    publication: Publication,
    forecasts: Table,
    key: str,
    new_ids: Sequence[int],
    are_alike: Callable[[Connection, int, int], bool],
) -> set[int]:
    """Withdraw each new forecast that has the numbers of a withdrawn version. Gives their fits."""
    withdrawn = withdrawals_of(forecasts)
    new, old = forecasts.alias("new"), forecasts.alias("old")
    query = select(new.c.id, new.c.fit_id, old.c.id, withdrawn.c.reason).where(
        new.c.id.in_(new_ids),
        withdrawn.c.id == old.c.id,
        withdrawn.c.retraction_id.is_(None),
        *(new.c[name] == old.c[name] for name in key.split()),
    )
    held = {
        new_id: (fit_id, reason)
        for new_id, fit_id, old_id, reason in publication.connection.execute(query).all()
        if are_alike(publication.connection, old_id, new_id)
    }
    rows = [
        {"id": id, "publication_id": publication.id, "reason": reason}
        for id, (_, reason) in held.items()
    ]
    copy_rows(publication.connection, withdrawn, rows)
    return {fit_id for fit_id, _ in held.values()}

"""The fits that stand, and the withdrawals that outlast a new version."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sqlalchemy import ColumnElement, Connection, Table, select

from fdb.store import tables
from fdb.store.runs import Code


@dataclass(frozen=True)
class StoredFit:
    id: int
    fingerprint: str
    settings: Mapping[str, Any]
    code: Code


def read_standing(
    connection: Connection, fits: Table, key: str, *conditions: ColumnElement[bool]
) -> dict[tuple[Any, ...], StoredFit]:
    """The latest fits, by the values of the columns in `key`."""
    own, runs = fits.c, tables.runs.c
    query = (
        select(own.id, own.fingerprint, own.settings, runs.code_version, runs.libraries)
        .add_columns(*(own[name] for name in key.split()))
        .join_from(fits, tables.runs, runs.id == own.run_id)
    )
    return {
        tuple(origin): StoredFit(id, digest, settings, Code(version, libraries))
        for id, digest, settings, version, libraries, *origin in connection.execute(
            query.where(*conditions)
        )
    }

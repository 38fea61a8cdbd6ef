"""Storing each version of a group's clusters."""

from sqlalchemy import select

from fdb.store import tables
from fdb.store.bulk import Row, copy_rows
from fdb.store.runs import Run


def is_standing(run: Run, key: Row, fingerprint: str) -> bool:
    latest = tables.current_clusterings.c.fingerprint
    with run.database.transaction() as connection:
        return bool(connection.scalar(select(latest).filter_by(**key)) == fingerprint)


def publish_clustering(run: Run, row: Row) -> None:
    with run.publication(row["group_name"]) as publication:
        whole = {"publication_id": publication.id, **row}
        copy_rows(publication.connection, tables.clusterings, [whole])

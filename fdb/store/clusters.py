"""Storing each version of a group's clusters."""

from collections.abc import Sequence

from sqlalchemy import select

from fdb.store import tables
from fdb.store.bulk import Row, copy_rows
from fdb.store.runs import Run


def is_standing(run: Run, key: Row, members: Sequence[Row], settings: Row) -> bool:
    """Whether the latest version is of the same fits, under the same settings."""
    own = tables.current_clusterings.c
    with run.database.transaction() as connection:
        latest = connection.execute(select(own.members, own.settings).filter_by(**key)).first()
    if latest is None or latest.settings != settings:
        return False
    return [own["fit_id"] for own in latest.members] == [own["fit_id"] for own in members]


def publish_clustering(run: Run, row: Row) -> None:
    with run.publication(row["group_name"]) as publication:
        whole = {"publication_id": publication.id, **row}
        copy_rows(publication.connection, tables.clusterings, [whole])

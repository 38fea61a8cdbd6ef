"""Storing each version of a group's clusters."""

from collections.abc import Collection, Sequence
from datetime import date

from sqlalchemy import Connection, select

from fdb.store import tables
from fdb.store.history.runs import Run
from fdb.store.server.bulk import Row, copy_rows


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
        whole = {"publication_id": publication.ids[row["group_name"]], **row}
        copy_rows(publication.connection, tables.clusterings, [whole])


def clusterings_with(
    connection: Connection, series: str, fit_ids: Collection[int]
) -> list[tuple[Row, list[Row], Row]]:
    """The key, members and settings of each latest clustering that has one of a series' fits."""
    own = tables.current_clusterings.c
    query = select(own.group_name, own.model, own.day, own.members, own.settings)
    return [
        ({"group_name": group, "model": model, "day": day}, members, settings)
        for group, model, day, members, settings in connection.execute(
            query.where(own.members.contains([{"series": series}]))
        )
        if any(member["fit_id"] in fit_ids for member in members)
    ]


def day_of_fit(connection: Connection, fit_id: int) -> date:
    fits = tables.fits.c
    found: date = connection.execute(select(fits.day).where(fits.id == fit_id)).scalar_one()
    return found

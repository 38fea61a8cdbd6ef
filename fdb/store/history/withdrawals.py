"""Taking forecasts back. A key has the `series` or the `pair`, and other columns to match."""

from collections.abc import Sequence

from sqlalchemy import Connection, select

from fdb.store import tables
from fdb.store.history.runs import Publication
from fdb.store.server.bulk import Row, copy_rows


def standing_ids(connection: Connection, key: Row) -> Sequence[int]:
    standing = tables.current_copula_forecasts if "pair" in key else tables.current_forecasts
    return connection.scalars(select(standing.c.id).filter_by(**key)).all()


def withdraw_forecasts(publication: Publication, key: Row, reason: str) -> int:
    """Returns how many stood."""
    table = tables.withdrawn_copula_forecasts if "pair" in key else tables.withdrawn_forecasts
    ids = standing_ids(publication.connection, key)
    rows = ({"id": id, "publication_id": publication.id, "reason": reason} for id in ids)
    copy_rows(publication.connection, table, rows)
    return len(ids)

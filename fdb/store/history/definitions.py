"""What each series and pair measures."""

from collections.abc import Mapping
from typing import Any, Literal

from sqlalchemy import Connection, func, insert, select

from fdb.store import tables


def register(
    connection: Connection,
    run_id: int,
    subject: Literal["series", "pairs"],
    name: str,
    definition: Mapping[str, Any],
) -> int:
    """The id of a series' or pair's definition. One that it has had before keeps its id."""
    table = tables.series if subject == "series" else tables.pairs
    query = select(func.coalesce(table.c.revived_id, table.c.id), table.c.definition)
    earlier = connection.execute(query.where(table.c.name == name).order_by(table.c.id)).all()
    known: int | None = next((id for id, own in reversed(earlier) if own == definition), None)
    if known and known == earlier[-1][0]:
        return known
    statement = insert(table).values(
        run_id=run_id, name=name, definition=definition, revived_id=known
    )
    new: int = connection.execute(statement.returning(table.c.id)).scalar_one()
    return known or new

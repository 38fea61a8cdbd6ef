"""What each series and pair measures."""

from collections.abc import Mapping
from typing import Any, Literal

from sqlalchemy import Connection, insert, select

from fdb.store import tables


def register(
    connection: Connection,
    run_id: int,
    subject: Literal["series", "pairs"],
    name: str,
    definition: Mapping[str, Any],
) -> int:
    """The id of a series or pair, which is new whenever its definition has changed."""
    table = tables.series if subject == "series" else tables.pairs
    query = select(table.c.id, table.c.definition).where(table.c.name == name)
    latest = connection.execute(query.order_by(table.c.id.desc()).limit(1)).first()
    if latest and latest.definition == definition:
        return int(latest.id)
    statement = insert(table).values(run_id=run_id, name=name, definition=definition)
    return int(connection.execute(statement.returning(table.c.id)).scalar_one())

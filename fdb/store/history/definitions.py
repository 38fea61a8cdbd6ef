"""What each subject measures."""

from collections.abc import Collection, Mapping
from typing import Any

from sqlalchemy import Connection, func, insert, select, text

from fdb.store.history.subjects import SubjectTables


def current_definitions(
    connection: Connection, own: SubjectTables, names: Collection[str]
) -> dict[str, tuple[int, Any]]:
    query = f"""SELECT name, id, definition FROM fdb.current_{own.definitions.name}
                WHERE name = ANY (CAST(:names AS text[]))"""
    rows = connection.execute(text(query), {"names": [*names]})
    return {name: (id, definition) for name, id, definition in rows}


def register(
    connection: Connection,
    run_id: int,
    subject: SubjectTables,
    name: str,
    definition: Mapping[str, Any],
) -> int:
    """The id of a subject's definition. One that it has had before keeps its id."""
    table = subject.definitions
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

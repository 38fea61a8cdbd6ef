"""Reads and registers definitions: the settings that say what each subject measures.

A row with a `revived_id` continues the definition that has that id, and so its record. It may give
it another name, or the new symbol of an instrument that was renamed.
"""

from collections.abc import Collection, Mapping
from typing import Any

from sqlalchemy import Connection, insert, text

from fdb.store.history.subjects import SubjectTables


def current_definitions(
    connection: Connection, tables: SubjectTables, names: Collection[str]
) -> dict[str, tuple[int, Any]]:
    """Return the id and content of each named subject's current definition, if it has one."""
    query = f"""SELECT name, id, definition FROM fdb.current_{tables.definitions.name}
                WHERE name = ANY (CAST(:names AS text[]))"""
    rows = connection.execute(text(query), {"names": [*names]})
    return {name: (id, definition) for name, id, definition in rows}


def past_definitions(connection: Connection, tables: SubjectTables, name: str) -> dict[int, Any]:
    """Return each definition that a subject has had under any name, by id. The current is last."""
    query = f"""
        SELECT coalesce(revived_id, id), definition FROM {tables.definitions.fullname}
        WHERE {tables.is_stored_name_sql("name", ":name")} ORDER BY id"""
    definitions: dict[int, Any] = {}
    for id, definition in connection.execute(text(query), {"name": name}):
        definitions.pop(id, None)
        definitions[id] = definition
    return definitions


def register_definition(
    connection: Connection,
    run_id: int,
    tables: SubjectTables,
    name: str,
    definition: Mapping[str, Any],
) -> int:
    """Make `definition` the subject's current one, storing it if need be, and return its id.

    A definition that the subject has had before keeps its id, so that its record continues.
    """
    history = past_definitions(connection, tables, name)
    matching_ids = [id for id, stored in history.items() if stored == definition]
    former_id = matching_ids[-1] if matching_ids else None
    if former_id and former_id == [*history][-1]:
        return former_id
    return write_definition(connection, run_id, tables, name, definition, former_id)


def write_definition(
    connection: Connection,
    run_id: int,
    tables: SubjectTables,
    name: str,
    definition: Mapping[str, Any],
    revived_id: int | None,
) -> int:
    """Store a subject's current definition, which may continue `revived_id`, and return its id."""
    table = tables.definitions
    statement = insert(table).values(
        run_id=run_id, name=name, definition=definition, revived_id=revived_id
    )
    new_id: int = connection.execute(statement.returning(table.c.id)).scalar_one()
    return revived_id or new_id

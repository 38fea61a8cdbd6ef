"""Reads and writes the state of each subject's name: who declared it, and what became of it."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from itertools import permutations, product
from typing import Any, Literal, NamedTuple

from sqlalchemy import Connection, insert, text

from fdb.store import tables
from fdb.store.history.subjects import ALL_SUBJECTS, IS_NOT_MEMBER, SubjectTables
from fdb.store.server.bulk import copy_rows


class Name(NamedTuple):
    """A name with its type, which is "series", "pair", "portfolio", "group" or "instrument"."""

    type_name: str
    text: str


@dataclass(frozen=True)
class Declaration:
    """The state of a name.

    A subject is "missing" once a run has reported that it left its settings. An instrument has a
    declaration only if it took part in a renaming.

    Attributes:
        declared_by: The absolute path of the settings file that owns the name, if any does.
        meaning: What those settings say that it measures. It is empty if that is not known.
        reason: Why it was retired.
        is_inferred: No declaration is stored, because only a backtest or an earlier release has run
            the subject. `declared_by` is then the path that its last run was given, if any.
    """

    name: Name
    state: Literal["declared", "missing", "retired", "renamed"]
    declared_by: str | None = None
    meaning: Mapping[str, Any] = field(default_factory=dict)
    reason: str | None = None
    renamed_to: str | None = None
    is_inferred: bool = False


def read_declarations(connection: Connection) -> dict[Name, Declaration]:
    """Return the latest declaration of each name, oldest first, and infer any that is lacking."""
    declarations = {}
    for subject_tables in ALL_SUBJECTS:
        query = f"""
            SELECT name, definition, (
                SELECT arguments ->> 'config' FROM fdb.runs
                WHERE id = {_last_run_sql(subject_tables, "name")})
            FROM fdb.current_{subject_tables.definitions.name}
            WHERE {IS_NOT_MEMBER} AND NOT EXISTS (
                SELECT FROM fdb.declarations
                WHERE (subject_name, subject_type) = (name, '{subject_tables.type_name}')
                OFFSET 0)"""
        for name_text, definition, config in connection.execute(text(query)):
            name = Name(subject_tables.type_name, name_text)
            # A portfolio's definition lacks its weights.
            meaning = {} if subject_tables.members else definition
            declarations[name] = Declaration(name, "declared", config, meaning, is_inferred=True)
    query = """
        SELECT subject_type, subject_name, state, declared_by, meaning, reason, renamed_to
        FROM fdb.declarations ORDER BY id"""
    for type_name, name_text, *columns in connection.execute(text(query)):
        name = Name(type_name, name_text)
        declarations.pop(name, None)
        declarations[name] = Declaration(name, *columns)
    return declarations


def write_declarations(
    connection: Connection, run_id: int, declarations: Iterable[Declaration]
) -> None:
    """Store a new state of each of these names."""
    rows = (
        {
            "run_id": run_id,
            "subject_type": declaration.name.type_name,
            "subject_name": declaration.name.text,
            "state": declaration.state,
            "declared_by": declaration.declared_by,
            "meaning": declaration.meaning,
            "reason": declaration.reason,
            "renamed_to": declaration.renamed_to,
        }
        for declaration in declarations
    )
    copy_rows(connection, tables.declarations, rows)


def read_aliases(connection: Connection, type_name: str) -> dict[str, list[str]]:
    """Return the other names of each name of a type that has any, whether former or current."""
    query = "SELECT subject_name, alias FROM fdb.aliases WHERE subject_type = :type ORDER BY id"
    aliases = defaultdict(list)
    for name, alias in connection.execute(text(query), {"type": type_name}):
        aliases[name].append(alias)
    return dict(aliases)


def read_new_names(connection: Connection, type_name: str) -> dict[str, str]:
    """Return the current name of each renamed subject or instrument, by its former names."""
    query = """
        SELECT subject_name, alias FROM fdb.aliases names WHERE subject_type = :type AND (
            SELECT renamed_to FROM fdb.declarations
            WHERE (subject_name, subject_type) = (alias, :type) ORDER BY id DESC LIMIT 1) IS NULL"""
    return dict(connection.execute(text(query), {"type": type_name}).all())


def write_aliases(
    connection: Connection, run_id: int, type_name: str, *name_sets: Collection[str]
) -> None:
    """Record that some sets of names, each of one record so far, are all of the same record."""
    rows = [
        {"run_id": run_id, "subject_type": type_name, "subject_name": name, "alias": alias}
        for names, others in permutations(name_sets, 2)
        for name, alias in product(names, others)
    ]
    connection.execute(insert(tables.aliases), rows)


def has_run_since(
    connection: Connection, subject_tables: SubjectTables, name: str, other_name: str
) -> bool:
    """Return True if a subject has been fitted by a later run than first defined another."""
    query = f"""
        SELECT {_last_run_sql(subject_tables, ":name")} > min(run_id)
        FROM {subject_tables.definitions.fullname} WHERE name = :other"""
    return bool(connection.scalar(text(query), {"name": name, "other": other_name}))


def _last_run_sql(subject_tables: SubjectTables, name: str) -> str:
    """Return a subquery for the run that made a subject's latest fit, given SQL for its name."""
    return f"""(
        SELECT (SELECT run_id FROM fdb.publications WHERE id = publication_id)
        FROM {subject_tables.fits.fullname} WHERE {subject_tables.type_name} = {name}
        ORDER BY {subject_tables.origin_column} DESC, publication_id DESC LIMIT 1)"""

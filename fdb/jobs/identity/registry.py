"""The state of every subject's name, as one transaction reads and changes it."""

import shlex
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager

from fdb.store.history.declarations import (
    Declaration,
    Name,
    read_aliases,
    read_declarations,
    write_aliases,
    write_declarations,
)
from fdb.store.history.definitions import current_definitions
from fdb.store.history.runs import Run
from fdb.store.history.subjects import ALL_SUBJECTS
from fdb.store.server.database import Connection

TABLES_BY_TYPE = {tables.type_name: tables for tables in ALL_SUBJECTS}
SUBJECT_TYPE_NAMES = ("group", *TABLES_BY_TYPE)


class Registry:
    """The latest declaration and the aliases of each name, kept in step with what it writes."""

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self.declarations = read_declarations(connection)
        self._aliases: dict[str, dict[str, list[str]]] = {}

    def record(self, run_id: int, declarations: Sequence[Declaration]) -> None:
        """Store new states of some names."""
        write_declarations(self.connection, run_id, declarations)
        for declaration in declarations:
            self.declarations.pop(declaration.name, None)
            self.declarations[declaration.name] = declaration

    def aliases(self, name: Name) -> list[str]:
        """Return the other names, former or current, of the record that has this one."""
        if name.type_name not in self._aliases:
            self._aliases[name.type_name] = read_aliases(self.connection, name.type_name)
        return self._aliases[name.type_name].get(name.text, [])

    def add_alias(self, run_id: int, new: Name, old: Name) -> None:
        """Give the record of `old` another name, unless it has had that one before."""
        if new.text not in self.aliases(old):
            name_sets = ([name.text, *self.aliases(name)] for name in (new, old))
            write_aliases(self.connection, run_id, new.type_name, *name_sets)
            del self._aliases[new.type_name]

    def current_name(self, name: Name) -> Name:
        """Return the name that a record has at present, given any that it has had."""
        while (declaration := self.declarations.get(name)) and declaration.renamed_to:
            name = Name(name.type_name, declaration.renamed_to)
        return name

    def named(self, text: str) -> list[Declaration]:
        """Return the declarations of the subjects and groups of any type that have this name."""
        names = (Name(type_name, text) for type_name in SUBJECT_TYPE_NAMES)
        return [self.declarations[name] for name in names if name in self.declarations]

    def members(self, group: str) -> list[Declaration]:
        """Return the declarations of the series that are or have been in a group."""
        return [
            declaration
            for name, declaration in self.declarations.items()
            if name == ("series", f"{group}.{declaration.meaning.get('instrument')}")
        ]

    def keep_defined(self, names: Sequence[Name]) -> list[Name]:
        """Return those names that a job has got as far as defining, and the groups of such."""
        defined = {
            Name(type_name, text)
            for type_name, tables in TABLES_BY_TYPE.items()
            if (texts := [name.text for name in names if name.type_name == type_name])
            for text in current_definitions(self.connection, tables, texts)
        }
        return [
            name
            for name in names
            if name in defined
            or (
                name.type_name == "group"
                and any(member.name in defined for member in self.members(name.text))
            )
        ]


@contextmanager
def open_registry(run: Run) -> Iterator[Registry]:
    """Yield the registry, locked against other runs. An error in the block undoes its changes."""
    with run.lock("declarations"), run.database.transaction() as connection:
        yield Registry(connection)


def retire_command(names: Collection[str], reason: str) -> str:
    """Return the command that retires these subjects, quoted for a shell."""
    if any(name.startswith("-") for name in names):
        return f'fdb retire --reason "{reason}" -- {shlex.join(names)}'
    return f'fdb retire {shlex.join(names)} --reason "{reason}"'

"""Keeps a settings file from giving a new meaning to a name that another file has declared."""

from collections.abc import Iterator, Mapping
from pathlib import Path

from fdb.common.errors import FdbError, InputError
from fdb.common.text import format_list
from fdb.jobs.configuration import read_settings
from fdb.jobs.identity.registry import Registry, retire_command
from fdb.settings.meanings import Meaning, subject_meanings
from fdb.settings.resolved import Settings
from fdb.store.history.declarations import Declaration, Name
from fdb.store.history.definitions import current_definitions
from fdb.store.history.settings_files import SettingsIdentity
from fdb.store.history.subjects import SERIES


class Ownership:
    """Tells which names belong to other settings files than the one that is being run."""

    def __init__(self, settings: Settings, identity: SettingsIdentity) -> None:
        self.settings = settings
        self.identity = identity
        self._meanings_by_file: dict[str, Mapping[tuple[str, str], Meaning] | None] = {}

    def other_owner(self, declaration: Declaration) -> str | None:
        """Return the path of the other settings file that declared a name, if another did."""
        path = declaration.declared_by
        if path is None or declaration.state != "declared":
            return None
        if declaration.is_inferred:
            is_other = not self.identity.may_own(path)
            return str(Path(self.identity.path).parent / path) if is_other else None
        return None if self.identity.owns(path) else path

    def is_readable(self, path: str) -> bool:
        """Return True if another settings file is on this machine, and is valid."""
        if path not in self._meanings_by_file:
            self._meanings_by_file[path] = read_meanings(path)
        return self._meanings_by_file[path] is not None

    def other_meaning(self, declaration: Declaration) -> Mapping[str, object] | None:
        """Return the meaning that another file gives a name, or None if none still does.

        A file that cannot be read is taken to say what it said when it was last run.
        """
        if (owner := self.other_owner(declaration)) is None:
            return None
        if not self.is_readable(owner):
            return declaration.meaning or None
        return (self._meanings_by_file[owner] or {}).get(declaration.name)

    def refuse_clashes(self, registry: Registry, meanings: Mapping[Name, Meaning]) -> None:
        """Raise InputError if these subjects would overwrite any that another file has declared."""
        clashes = [
            (name, rival)
            for name, rival in _find_rivals(registry, meanings)
            if (rival.name, rival.meaning) != (name, meanings[name])
            and (other := self.other_meaning(rival)) is not None
            and (rival.name, other) != (name, meanings[name])
        ]
        if not clashes:
            return
        name, rival = clashes[0]
        owner = str(self.other_owner(rival))
        subject = f"the {rival.name.type_name} {rival.name.text}"
        if rival.name == name:
            keys = differing_keys(self.other_meaning(rival) or {}, meanings[name]) or ["meaning"]
            clash = f"{owner} declared {subject}, and this one differs in its {' and '.join(keys)}"
        else:
            clash = f"the name is taken by {subject}, which {owner} declared"
        if self.is_readable(owner):
            release = f"take it out of {owner}"
        else:
            texts = dict.fromkeys(other.name.text for _, other in clashes)
            release = f"run `{retire_command(texts, 'replaced')}`"
        others = [*{clashing.text: None for clashing, _ in clashes if clashing != name}]
        raise InputError(
            f"{self.settings.path}, {self.settings.document.table_name(*name)}: {clash}. Give this "
            f"one another name. Or, to replace the other, first {release}. "
            + (f"There is such a clash for {format_list(others)} too. " if others else "")
            + "Nothing was forecast."
        )


def read_meanings(path: str) -> dict[tuple[str, str], Meaning] | None:
    """Return the meanings of a settings file's subjects, or None if it cannot be read."""
    try:
        return subject_meanings(read_settings(Path(path)))
    except FdbError:
        return None


def differing_keys(old: Mapping[str, object], new: Mapping[str, object]) -> list[str]:
    """Return the keys in which a meaning differs from an earlier one, as far as that is known."""
    return [key for key in new if key in old and old[key] != new[key]]


def _find_rivals(
    registry: Registry, meanings: Mapping[Name, Meaning]
) -> Iterator[tuple[Name, Declaration]]:
    """Yield each name with every declaration whose subject it could overwrite or be mistaken for.

    A portfolio's members are stored as the series PORTFOLIO.SYMBOL, and so take those names.
    """
    declarations = registry.declarations
    new_series = [name.text for name in meanings.keys() - declarations if name[0] == "series"]
    stored = current_definitions(registry.connection, SERIES, new_series) if new_series else {}
    for name, meaning in meanings.items():
        rivals = [Name("series", f"{name.text}.{symbol}") for symbol in meaning.get("weights", ())]
        if name in declarations:
            rivals.append(name)
        else:
            rivals += [declaration.name for declaration in registry.named(name.text)]
        if name.text in stored:
            rivals.append(Name("portfolio", stored[name.text][1].get("portfolio", "")))
        yield from ((name, declarations[rival]) for rival in rivals if rival in declarations)

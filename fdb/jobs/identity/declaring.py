"""Records the subjects that a run's settings declare, and says what became of those it had."""

import json
from collections import defaultdict
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from dataclasses import replace

from fdb.common.text import format_list
from fdb.jobs.identity.ownership import Ownership, differing_keys
from fdb.jobs.identity.registry import TABLES_BY_TYPE, Registry, open_registry, retire_command
from fdb.jobs.identity.renames import Renamer
from fdb.settings.meanings import Meaning, subject_meanings
from fdb.settings.resolved import Settings
from fdb.store.history.declarations import Declaration, Name
from fdb.store.history.definitions import current_definitions
from fdb.store.history.runs import Run
from fdb.store.history.settings_files import identify_settings
from fdb.store.server.database import Connection


def declare_subjects(
    run: Run, settings: Settings, names: Container[str] | None = None, *, is_backtest: bool = False
) -> list[str]:
    """Apply the settings' renamings, record that they own their subjects, and return notes.

    With `names`, only those subjects and groups are dealt with, and none is reported missing. A
    backtest owns nothing, since it publishes nothing. Raises InputError, and changes nothing, if a
    name is taken or a renaming is impossible.
    """
    identity = identify_settings(run, settings.path, settings.document.subject_names)
    ownership = Ownership(settings, identity)
    meanings = {Name(*key): meaning for key, meaning in subject_meanings(settings, names).items()}
    with open_registry(run) as registry:
        ownership.refuse_clashes(registry, meanings)
        notes = Renamer(run.id, registry, ownership, meanings).apply()
        changed = {
            name: meaning
            for name, meaning in meanings.items()
            if not _is_declared(registry.declarations.get(name), meaning)
        }
        notes += _describe_changes(registry, ownership, changed, is_backtest=is_backtest)
        if not is_backtest:
            owned = [
                Declaration(name, "declared", identity.path, meaning)
                for name, meaning in changed.items()
                if not (old := registry.declarations.get(name)) or not ownership.other_meaning(old)
            ]
            registry.record(run.id, owned)
        if names is None:
            notes += _report_missing(run.id, registry, ownership)
    return notes


def describe_missing_subjects(connection: Connection, settings: Settings) -> list[str]:
    """Return a note on the subjects that have left these settings and are not retired, if any."""
    registry, path = Registry(connection), str(settings.path.resolve())
    missing = _find_missing(registry, settings, lambda declared: declared.declared_by == path)
    return _describe_missing(registry, settings, missing)


def _is_declared(old: Declaration | None, meaning: Meaning) -> bool:
    """Return True if some settings file has declared a name with this meaning, and that stands."""
    return bool(old and not old.is_inferred and (old.state, old.meaning) == ("declared", meaning))


def _describe_changes(
    registry: Registry, ownership: Ownership, changed: Mapping[Name, Meaning], *, is_backtest: bool
) -> list[str]:
    """Return notes on the subjects that are redefined, taken over or back from retirement."""
    definitions = {
        Name(type_name, text): definition
        for type_name in ("series", "pair")
        if (texts := [name.text for name in changed if name.type_name == type_name])
        for text, (_, definition) in current_definitions(
            registry.connection, TABLES_BY_TYPE[type_name], texts
        ).items()
    }

    def describe(old: Declaration, meaning: Meaning) -> Iterator[str]:
        """Yield what is to be said of one subject."""
        if old.state == "retired" and not is_backtest:
            yield f"retired ({old.reason}), but in {ownership.settings.path}, so current again."
        definition = definitions.get(old.name, meaning)
        if keys := differing_keys(definition, meaning):
            changes = ", and ".join(
                f"its {key} from {json.dumps(definition[key], ensure_ascii=False)} "
                f"to {json.dumps(meaning[key], ensure_ascii=False)}"
                for key in keys
            )
            yield (
                f"{ownership.settings.path} changes {changes}. Its record starts again, and the "
                "earlier one goes on if that is changed back."
            )
        is_from_elsewhere = not old.is_inferred and old.declared_by != ownership.identity.path
        is_replaced = differing_keys(old.meaning, meaning) and not ownership.other_meaning(old)
        if is_from_elsewhere and is_replaced and old.declared_by and not is_backtest:
            yield f"{ownership.settings.path} replaces what {old.declared_by} declared."

    names_by_note = defaultdict(list)
    for name, meaning in changed.items():
        if old := registry.declarations.get(name):
            for note in describe(old, meaning):
                names_by_note[note].append(name.text)
    return [f"{format_list(texts)}: {note}" for note, texts in names_by_note.items()]


def _report_missing(run_id: int, registry: Registry, ownership: Ownership) -> list[str]:
    """Mark the subjects that have newly left the settings, and return a note on them, if any."""

    def is_own(declaration: Declaration) -> bool:
        is_owned = declaration.state == "declared" and declaration.declared_by is not None
        return is_owned and not ownership.other_owner(declaration)

    missing = _find_missing(registry, ownership.settings, is_own)
    path = ownership.identity.path
    marked = [replace(old, state="missing", declared_by=path, is_inferred=False) for old in missing]
    registry.record(run_id, marked)
    return _describe_missing(registry, ownership.settings, missing)


def _find_missing(
    registry: Registry, settings: Settings, is_own: Callable[[Declaration], bool]
) -> list[Declaration]:
    """Return the file's own subjects that are no longer in it, and not retired or renamed."""
    tables = settings.document.tables_by_type
    return [
        declaration
        for (type_name, text), declaration in registry.declarations.items()
        if type_name in tables
        and text not in tables[type_name]
        and declaration.state in ("declared", "missing")
        and is_own(declaration)
    ]


def _describe_missing(
    registry: Registry, settings: Settings, missing: Sequence[Declaration]
) -> list[str]:
    """Return one note on those of these subjects that have results, with a group as one name."""
    names = registry.keep_defined([declaration.name for declaration in missing])
    groups = [name.text for name in names if name.type_name == "group"]
    members = {member.name for group in groups for member in registry.members(group)}
    texts = sorted({name.text for name in names if name not in members})
    if not texts:
        return []
    former = json.dumps(texts[0] if len(texts) == 1 else "OLD NAME", ensure_ascii=False)
    return [
        f"{format_list(texts)}: no longer in {settings.path}, but still shown as current. After a "
        f"change of name, add renamed_from = {former} to the new table. Otherwise run:\n"
        f"  {retire_command(texts, 'no longer forecast')}"
    ]

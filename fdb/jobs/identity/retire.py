"""Marks subjects as no longer current. All that was stored about them stays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from fdb.common.errors import InputError, suggest
from fdb.jobs.identity.ownership import read_meanings
from fdb.jobs.identity.registry import Registry, open_registry
from fdb.jobs.runs import recorded_run, require_reason
from fdb.settings.meanings import subject_meanings
from fdb.settings.resolved import Settings
from fdb.store.history.declarations import Declaration
from fdb.store.server.database import Database


@dataclass(frozen=True)
class Retirement:
    """What became of one name: the subjects `retired`, or else the reason why it was already."""

    name: str
    retired: Sequence[Declaration]
    earlier_reason: str | None


def retire_subjects(
    database: Database, settings: Settings | None, names: Sequence[str], reason: str
) -> list[Retirement]:
    """Retire the named subjects, and the series of the named groups, in one transaction.

    Raises InputError, and retires none, if a name is unknown or is still in its settings.
    """
    require_reason(reason)
    retirements = []
    with (
        recorded_run(database, "retire", {"names": names, "reason": reason}) as (run, _),
        open_registry(run) as registry,
    ):
        for name in dict.fromkeys(names):
            known = _find_subjects(registry, name)
            current = [subject for subject in known if subject.state != "retired"]
            retired = [
                replace(subject, state="retired", reason=reason, is_inferred=False)
                for subject in _drop_configured(name, current, settings)
            ]
            registry.record(run.id, retired)
            retirements.append(Retirement(name, retired, None if retired else known[0].reason))
    return retirements


def _find_subjects(registry: Registry, name: str) -> list[Declaration]:
    """Return the subjects that have a name, with a group's series, or raise InputError if none."""
    named = [*registry.named(name), *registry.members(name)]
    if known := [subject for subject in named if not subject.renamed_to]:
        return known
    if named:
        new_name = registry.current_name(named[0].name).text
        raise InputError(f"{name} was renamed {new_name}, and only that name can be retired.")
    names = [
        subject.name.text
        for subject in registry.declarations.values()
        if subject.name.type_name != "instrument" and not subject.renamed_to
    ]
    raise InputError(
        f"No series, group, pair or portfolio named {name!r} has been run. {suggest(name, names)} "
        "Nothing was retired."
    )


def _drop_configured(
    name: str, subjects: Sequence[Declaration], settings: Settings | None
) -> list[Declaration]:
    """Return the subjects that no run would bring back, or raise InputError if that is none.

    A subject is brought back by the file that declared it, and by `settings` if they agree with
    that. One that `settings` define otherwise may be retired to make way for theirs.
    """
    owners = {
        subject.declared_by
        for subject in subjects
        if subject.declared_by and not subject.is_inferred
    }
    meanings_by_owner = {owner: read_meanings(owner) or {} for owner in owners}
    configured = subject_meanings(settings) if settings else {}
    keepers = {}
    for subject in subjects:
        if subject.name in meanings_by_owner.get(subject.declared_by or "", ()):
            keepers[subject.name] = subject.declared_by
        elif settings and (meaning := configured.get(subject.name)):
            is_same = subject.meaning in ({}, meaning)
            if is_same:
                keepers[subject.name] = str(settings.path)
    is_group_kept = ("group", name) in keepers
    if keepers and (is_group_kept or len(keepers) == len(subjects)):
        raise InputError(
            f"{name} is still in {next(iter(keepers.values()))}, so the next run would bring it "
            "back. Take it out of there first. Nothing was retired."
        )
    return [subject for subject in subjects if subject.name not in keepers]

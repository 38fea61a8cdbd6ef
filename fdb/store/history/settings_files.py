"""Tells settings files apart, so that a run changes only what its own settings declared.

A file is known by its absolute path. It has another path once its folder is moved, or is mounted in
a container or on a worker, and is then recognised by the subjects that it defines.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path

from sqlalchemy import Connection, insert, text

from fdb.store import tables
from fdb.store.history.runs import Run

# A file that defines this share of a missing file's subjects is that file, moved. It is a
# judgement, which allows for edits at the move but not for one name that two files happen to share.
MIN_SHARED_SUBJECTS = 0.5


@dataclass(frozen=True)
class SettingsIdentity:
    """A settings file's absolute `path`, and the `other_paths` at which it has been run."""

    path: str
    other_paths: frozenset[str] = frozenset()

    @property
    def paths(self) -> list[str]:
        """Return every path with which this file's rows may have been stored."""
        return [self.path, *self.other_paths]

    def owns(self, declared_by: str) -> bool:
        """Return True if a row that was stored with this path is this file's."""
        return declared_by in self.paths

    def is_another_file(self, path: str) -> bool:
        """Return True if a file other than this one is at `path`, which may be relative to it."""
        return _is_other_file(Path(self.path).parent / path, self.path)

    def may_own(self, config: str | None) -> bool:
        """Return True unless `config`, as an earlier run was given it, is another file here.

        This is all that is known of a row that was stored without a path. A relative `config` is
        looked for beside this file.
        """
        return not config or not self.is_another_file(config)


def identify_settings(run: Run, path: Path, subject_names: Collection[str]) -> SettingsIdentity:
    """Return a settings file's identity, and record its subjects if they have changed."""
    absolute, names = str(path.resolve()), sorted(subject_names)
    with run.database.transaction() as connection:
        history = _read_history(connection)
        if history.setdefault(absolute, [])[-1:] != [names]:
            row = {"run_id": run.id, "path": absolute, "subjects": names}
            connection.execute(insert(tables.settings_files).values(row))
            history[absolute].append(names)
    return SettingsIdentity(absolute, _find_other_paths(absolute, history))


def read_identity(connection: Connection, path: Path) -> SettingsIdentity:
    """Return a settings file's identity as it was last recorded, without reading the file."""
    absolute = str(path.resolve())
    history = {absolute: [], **_read_history(connection)}
    return SettingsIdentity(absolute, _find_other_paths(absolute, history))


def read_other_files(connection: Connection, path: Path) -> list[str]:
    """Return the paths of this machine's other settings files that have been run."""
    return [other for other in _read_history(connection) if _is_other_file(Path(other), str(path))]


def _read_history(connection: Connection) -> dict[str, list[list[str]]]:
    """Return each recorded path's lists of subjects, oldest first."""
    query = "SELECT path, subjects FROM fdb.settings_files ORDER BY id"
    history: dict[str, list[list[str]]] = {}
    for path, subjects in connection.execute(text(query)):
        history.setdefault(path, []).append(subjects)
    return history


def _find_other_paths(path: str, history: Mapping[str, list[list[str]]]) -> frozenset[str]:
    """Return the recorded paths that are the same settings as `path`, however often they moved.

    `history` has each path's lists of subjects, oldest first.
    """
    candidates = {other for other in history if not _is_other_file(Path(other), path)} - {path}
    known_names: set[str] = set()
    other_paths: set[str] = set()
    matches = {path}
    while matches:
        known_names.update(*(names for match in matches for names in history[match]))
        matches = {
            other
            for other in candidates - other_paths
            if len(known_names.intersection(history[other][-1]))
            >= max(MIN_SHARED_SUBJECTS * len(history[other][-1]), 1)
        }
        other_paths |= matches
    return frozenset(other_paths)


def _is_other_file(candidate: Path, path: str) -> bool:
    """Return True if there is a file at `candidate` on this machine, and it is not `path`."""
    try:
        return not candidate.samefile(path)
    except PermissionError:  # It is in another user's folder.
        return True
    except OSError:
        return False

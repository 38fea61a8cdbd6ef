"""Shows which flow runs of this installation have lost their process, by a file lock for each.

The system releases a lock when its process dies, however that happens. Unlike a process id, this
also holds across reboots, and among containers that share FDB_HOME.
"""

import json
import os
import socket
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from uuid import UUID

from fasteners import InterProcessLock

from fdb.common.errors import InputError
from fdb.common.home import home_path, private_folder

FOLDER = "running"

# A process can always take its own file locks again, and trying would release them.
_held_here: set[str] = set()


@dataclass(frozen=True)
class LockedRun:
    """A flow run that has begun, with its job, its settings file and its process."""

    flow_run_id: str
    job: str
    config: str
    host: str
    pid: int

    def forget(self) -> None:
        """Delete the run's files."""
        for suffix in ("json", "lock"):
            with suppress(OSError):
                _path(self.flow_run_id, suffix).unlink()


@contextmanager
def hold_run_lock(flow_run_id: UUID, job: str, config: Path) -> Iterator[None]:
    """Hold a flow run's lock for a block. If FDB_HOME cannot be written, go on without it."""
    run = LockedRun(
        str(flow_run_id), job, str(config.absolute()), socket.gethostname(), os.getpid()
    )
    with ExitStack() as stack:
        _held_here.add(run.flow_run_id)
        stack.callback(_held_here.discard, run.flow_run_id)
        with suppress(OSError, InputError):
            private_folder(FOLDER)
            stack.enter_context(InterProcessLock(_path(run.flow_run_id, "lock")))
            stack.callback(run.forget)
            _path(run.flow_run_id, "json").write_text(json.dumps(asdict(run)))
        yield


def locked_runs() -> list[LockedRun]:
    """Return the flow runs that have begun and not ended, whether or not their process lives."""
    runs = []
    for path in (home_path() / FOLDER).glob("*.json"):
        with suppress(OSError, ValueError):  # It is being written or deleted.
            runs.append(LockedRun(**json.loads(path.read_text())))
    return runs


def runs_of_processes(pids: Collection[int]) -> list[LockedRun]:
    """Return the flow runs that these processes of this machine are in the middle of."""
    return [run for run in locked_runs() if run.pid in pids and run.host == socket.gethostname()]


def abandoned_runs() -> list[LockedRun]:
    """Return the flow runs whose process has died."""
    runs = []
    for run in locked_runs():
        if run.flow_run_id in _held_here:
            continue
        lock = InterProcessLock(_path(run.flow_run_id, "lock"))
        with suppress(OSError):
            if lock.acquire(blocking=False):
                lock.release()
                if _path(run.flow_run_id, "json").exists():
                    runs.append(run)
                else:
                    run.forget()  # It has just ended, and taking its lock made that file again.
    return runs


def _path(flow_run_id: str, suffix: str) -> Path:
    """Return the path of a flow run's lock, or of the JSON that describes the run."""
    return home_path() / FOLDER / f"{flow_run_id}.{suffix}"

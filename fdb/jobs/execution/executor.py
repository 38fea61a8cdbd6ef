"""The interface through which jobs run their tasks."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from typing import Any, Protocol, TypeAlias, TypeVar

from fdb.jobs.execution.workers import Workers
from fdb.jobs.pipeline import split_into_batches
from fdb.jobs.subject_types import subject_type_of
from fdb.settings.subjects import Subject

Output = TypeVar("Output")

# A local pool limits itself, and gets a queue so that one slow task leaves no worker idle.
QUEUED_TASKS_PER_WORKER = 8


class TaskFuture(Protocol):
    """A handle to a submitted task."""

    def result(self) -> Any:
        """Wait for the task, and return what it returned or raise what it raised."""


Task: TypeAlias = Callable[[], Any]
Submit: TypeAlias = Callable[[str, Task], TaskFuture]


class Executor(ABC):
    """A way to run a job's tasks. A subclass supplies `start_workers`, and may report progress."""

    @abstractmethod
    def start_workers(self, phase: str, workers: Workers) -> AbstractContextManager[Submit]:
        """Start the workers for a phase, and yield a function that submits a named task."""

    def report_progress(self, phase: str, n_done: int, n_tasks: int) -> None:  # noqa: B027
        """Report that `n_done` of a phase's tasks have ended. By default nothing is reported."""

    def run_tasks(
        self, phase: str, tasks: Mapping[str, Callable[[], Output]], workers: Workers
    ) -> list[Output]:
        """Run named tasks on the workers, and return their outputs in order.

        `phase` names this part of the job, such as "Pulling prices". An output is a result that
        has `failures`, or a list of such results.
        """
        if not tasks:
            return []
        self.report_progress(phase, 0, len(tasks))
        # A cluster starts every task that it is given, so it is given only `count` at a time.
        max_submitted = workers.count * (1 if workers.scheduler else QUEUED_TASKS_PER_WORKER)
        waiting = deque(tasks.items())
        submitted: deque[TaskFuture] = deque()
        outputs: list[Output] = []
        needed = replace(workers, count=min(workers.count, len(tasks)))
        with self.start_workers(phase, needed) as submit:
            while waiting or submitted:
                while waiting and len(submitted) < max_submitted:
                    submitted.append(submit(*waiting.popleft()))
                outputs.append(submitted.popleft().result())
                self.report_progress(phase, len(outputs), len(tasks))
        return outputs

    def run_batches(
        self,
        phase: str,
        subjects: Sequence[Subject],
        process_batch: Callable[[Sequence[Subject]], list[Output]],
        workers: Workers,
    ) -> list[Output]:
        """Run one task for each batch of subjects, and return the outputs of all in one list."""
        tasks = {}
        for batch in split_into_batches(subjects, workers.count):
            names = [subject.name for subject in batch]
            type_name = subject_type_of(batch[0]).tables.type_name
            tasks[f"{type_name} {task_name(names)}"] = partial(process_batch, batch)
        return [output for outputs in self.run_tasks(phase, tasks, workers) for output in outputs]


def task_name(names: Sequence[str]) -> str:
    """Name a task for the first thing that it works on, as in "BTC and 3 more"."""
    others = f" and {len(names) - 1:,} more" if len(names) > 1 else ""
    return f"{names[0]}{others}"

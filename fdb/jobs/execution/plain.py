"""Runs tasks without Prefect."""

from collections.abc import Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from fdb.jobs.execution.executor import Executor, Submit
from fdb.jobs.execution.processes import process_pool
from fdb.jobs.execution.threads import thread_pool
from fdb.jobs.execution.workers import Workers

POLL_SECONDS = 0.1


class PlainExecutor(Executor):
    """An executor that hands tasks straight to threads, processes or Dask, and keeps no log."""

    @contextmanager
    def start_workers(self, phase: str, workers: Workers) -> Iterator[Submit]:
        """Start the workers for a block, and yield a function that submits a named task."""
        if workers.scheduler:
            from fdb.jobs.execution.cluster import cluster_pool  # Dask is slow to import.

            with cluster_pool(workers.scheduler) as submit_to_cluster:
                yield lambda _name, task: submit_to_cluster(task)
        else:
            pool = process_pool if workers.uses_processes else thread_pool
            with pool(workers.count) as submit:
                yield lambda _name, task: _InterruptibleFuture(submit(task))


@dataclass(frozen=True)
class _InterruptibleFuture:
    """A future whose wait Ctrl-C can end.

    Importing Polars installs a SIGINT handler under which a wait without a timeout just resumes.
    """

    future: Future[Any]

    def result(self) -> Any:
        """Wait for the task, and return what it returned or raise what it raised."""
        while not self.future.done():
            wait([self.future], timeout=POLL_SECONDS)
        return self.future.result()

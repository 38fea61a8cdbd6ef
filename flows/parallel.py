"""Spreads work over threads, processes or a Dask cluster, as Prefect tasks."""

import logging
import math
import multiprocessing
import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar

from prefect import get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.task_runners import ProcessPoolTaskRunner, TaskRunner, ThreadPoolTaskRunner

from fdb.settings.operations import OperationsTable

Item = TypeVar("Item")
Result = TypeVar("Result")
progress_log = logging.getLogger("fdb.progress")

# For work that mostly waits: more than there are cores, and within the feeds' limits.
N_THREADS = 4
# Starting processes takes a few seconds, which a night of fewer series would not win back.
FEWEST_SERIES_FOR_PROCESSES = 24


@dataclass(frozen=True)
class Workers:
    """Where tasks run. No more than `count` run at once, which bounds connections too."""

    count: int = N_THREADS
    are_processes: bool = False
    scheduler: str | None = None

    @classmethod
    def for_backtest(cls, operations: OperationsTable, count: int | None) -> "Workers":
        if scheduler := operations.scheduler_address():
            return cls(count or operations.max_tasks, scheduler=scheduler)
        return cls(count or min(_n_cores(), operations.max_tasks), are_processes=True)

    @classmethod
    def for_night(cls, operations: OperationsTable, n_subjects: int) -> "Workers":
        workers = cls.for_backtest(operations, None)
        if workers.scheduler or n_subjects >= FEWEST_SERIES_FOR_PROCESSES:
            return workers
        return cls(min(N_THREADS, operations.max_tasks))

    def spans(self, origins: Sequence[Item], most: int) -> list[Sequence[Item]]:
        """Consecutive origins, in at least as many parts as there are workers."""
        size = min(most, math.ceil(len(origins) / self.count))
        return [origins[start : start + size] for start in range(0, len(origins), size)]

    def spread(self, stage: str, jobs: Mapping[str, Callable[[], Result]]) -> list[Result]:
        """Call each job as a task of that name, and tell the terminal and Prefect of progress."""
        if not jobs:
            return []
        progress_log.info(stage, extra={"done": 0, "total": len(jobs)})
        results: list[Result] = []
        with self._runner(len(jobs)) as runner:
            waiting, running = deque(jobs.items()), deque[Any]()
            # A cluster starts all that it is given. A pool has its own limit, and needs a queue.
            most = self.count if self.scheduler else 8 * self.count
            while waiting or running:
                while waiting and len(running) < most:
                    running.append(_submit(runner, *waiting.popleft()))
                results.append(running.popleft().result())
                progress_log.info(stage, extra={"done": len(results), "total": len(jobs)})
                get_run_logger().info("%s: %d of %d", stage, len(results), len(jobs))
        return results

    @contextmanager
    def _runner(self, n_jobs: int) -> Iterator[TaskRunner[Any]]:
        if self.scheduler:
            from fdb.flows.cluster import cluster_runner

            with cluster_runner(self.scheduler) as runner:
                yield runner
            return
        count = min(self.count, n_jobs)
        pool: Callable[[int], TaskRunner[Any]] = (
            ProcessPoolTaskRunner if self.are_processes and count > 1 else ThreadPoolTaskRunner
        )
        with pool(count) as runner:
            yield runner


# It always runs: the database, not Prefect's cache, knows what is done.
@task(cache_policy=NO_CACHE, persist_result=False)
def work(job: Callable[[], Any]) -> Any:
    _leave_with_parent()
    return job()


def _submit(runner: TaskRunner[Any], name: str, job: Callable[[], Any]) -> Any:
    # Prefect reads a name as a template, and a user's may have braces.
    template = name.replace("{", "{{").replace("}", "}}")
    return runner.submit(work.with_options(task_run_name=template), {"job": job})


def _n_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _leave_with_parent() -> None:
    """A pool's worker would otherwise wait for ever once the command has been killed."""
    if parent := multiprocessing.parent_process():

        def watch() -> None:
            parent.join()
            os._exit(1)

        threading.Thread(target=watch, daemon=True).start()

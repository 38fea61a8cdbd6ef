"""Spreads work over processes."""

import math
import multiprocessing
import os
import threading
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, TypeVar

from prefect.task_runners import ProcessPoolTaskRunner, ThreadPoolTaskRunner
from prefect.utilities.annotations import quote

from fdb.flows.common import gather, job_task, n_cores, run_name

Item = TypeVar("Item")
Result = TypeVar("Result")


def spans(origins: Sequence[Item], most: int, workers: int | None) -> list[Sequence[Item]]:
    """Consecutive origins, in at least as many parts as there are workers."""
    size = min(most, math.ceil(len(origins) / (workers or n_cores())))
    return [origins[start : start + size] for start in range(0, len(origins), size)]


def spread(
    stage: str, jobs: Mapping[str, Callable[[], Result]], workers: int | None
) -> list[Result]:
    """Call each job as a task of that name."""
    workers = min(workers or n_cores(), len(jobs))
    with ProcessPoolTaskRunner(workers) if workers > 1 else ThreadPoolTaskRunner(1) as runner:
        # Quoted, so that Prefect does not search every argument for futures.
        futures = [
            runner.submit(work.with_options(task_run_name=run_name(name)), {"job": quote(job)})
            for name, job in jobs.items()
        ]
        return gather(stage, futures)


@job_task
def work(job: Callable[[], Any]) -> Any:
    _leave_with_parent()
    return job()


@cache
def _leave_with_parent() -> None:
    """A pool's worker would otherwise wait for ever once the command has been killed."""
    if parent := multiprocessing.parent_process():

        def watch() -> None:
            parent.join()
            os._exit(1)

        threading.Thread(target=watch, daemon=True).start()

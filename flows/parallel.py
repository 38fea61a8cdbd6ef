"""Spreads one job's origins over processes."""

import math
import multiprocessing
import os
import threading
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, TypeVar

from prefect.task_runners import ProcessPoolTaskRunner, ThreadPoolTaskRunner
from prefect.utilities.annotations import quote

from fdb.flows.common import gather, job_task, n_cores, run_name

Item = TypeVar("Item")
Result = TypeVar("Result")


def spread(
    stage: str,
    subject: str,
    job: Callable[[Sequence[Item]], Result],
    origins: Sequence[Item],
    most_a_task: int,
    workers: int | None,
) -> list[Result]:
    """Call `job` on consecutive spans of the origins, each as a task."""
    workers = workers or n_cores()
    size = min(most_a_task, math.ceil(len(origins) / workers))
    spans = [origins[start : start + size] for start in range(0, len(origins), size)]
    workers = min(workers, len(spans))
    with ProcessPoolTaskRunner(workers) if workers > 1 else ThreadPoolTaskRunner(1) as runner:
        futures = [
            runner.submit(
                forecast_origins.with_options(task_run_name=run_name(subject, "from", span[0])),
                # Quoted, so that Prefect does not search every element for futures.
                {"job": quote(job), "origins": quote(span)},
            )
            for span in spans
        ]
        return gather(stage, futures)


@job_task
def forecast_origins(job: Callable[[Any], Any], origins: Sequence[Any]) -> Any:
    _leave_with_parent()
    return job(origins)


@cache
def _leave_with_parent() -> None:
    """A pool's worker would otherwise wait for ever once the command has been killed."""
    if parent := multiprocessing.parent_process():

        def watch() -> None:
            parent.join()
            os._exit(1)

        threading.Thread(target=watch, daemon=True).start()

"""What the flows share."""

import logging
import os
from collections.abc import Callable, Sequence
from typing import Any, ParamSpec, TypeVar

from prefect import Task, get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.futures import PrefectFuture, as_completed

from fdb.errors import FdbError
from fdb.store.runs import Failure

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")
progress_log = logging.getLogger("fdb.progress")


class IncompleteRunError(FdbError):
    """Ends a flow in which some work failed, so that Prefect shows it as failed too."""

    def __init__(self, report: Any, failures: Sequence[Failure]) -> None:
        super().__init__("\n".join(map(str, failures[:20])))
        self.report = report
        self.failures = failures


def job_task(job: Callable[Parameters, Result]) -> Task[Parameters, Result]:
    """A task that always runs: the database, not Prefect's cache, knows what is done."""
    return task(cache_policy=NO_CACHE, persist_result=False)(job)


def n_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_name(*words: object) -> str:
    """Prefect treats the name of a run as a template, and a user's name may have braces."""
    return " ".join(map(str, words)).replace("{", "{{").replace("}", "}}")


def gather(stage: str, futures: Sequence[PrefectFuture[Result]]) -> list[Result]:
    """Wait for tasks, telling the terminal and Prefect's log how far they are."""
    total = len(futures)
    if total:
        progress_log.info(stage, extra={"done": 0, "total": total})
    for done, _ in enumerate(as_completed(list(futures)), start=1):
        progress_log.info(stage, extra={"done": done, "total": total})
        get_run_logger().info("%s: %d of %d", stage, done, total)
    return [future.result() for future in futures]

"""Runs a job's tasks as Prefect tasks."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

from prefect import task
from prefect.cache_policies import NO_CACHE
from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner

from fdb.jobs.execution.executor import Executor, Submit, Task, TaskFuture
from fdb.jobs.execution.processes import process_pool
from fdb.jobs.execution.workers import Workers
from fdb.jobs.runs import IncompleteRunError

progress_log = logging.getLogger("fdb.progress")


class PrefectExecutor(Executor):
    """An executor that records each task in Prefect. It works only inside a flow."""

    @contextmanager
    def start_workers(self, phase: str, workers: Workers) -> Iterator[Submit]:
        """Start the workers for a block, and yield a function that submits a named task.

        A local Prefect task is always a thread, which may pass its work on to a process.
        """
        if workers.scheduler:
            from fdb.flows.cluster import cluster_runner  # Dask is slow to import.

            with cluster_runner(workers.scheduler) as runner:
                yield partial(_submit, runner, phase)
        elif workers.uses_processes:
            with (
                process_pool(workers.count) as submit_to_process,
                ThreadPoolTaskRunner[Any](workers.count) as runner,
            ):
                yield lambda name, job: _submit(
                    runner, phase, name, lambda: submit_to_process(job).result()
                )
        else:
            with ThreadPoolTaskRunner[Any](workers.count) as runner:
                yield partial(_submit, runner, phase)

    def report_progress(self, phase: str, n_done: int, n_tasks: int) -> None:
        """Tell the terminal's progress bar how many tasks have ended. Prefect's pages show each."""
        progress_log.info(phase, extra={"done": n_done, "total": n_tasks})


@task(cache_policy=NO_CACHE, persist_result=False)
def work(job: Task) -> Any:
    """Run one task of a job. It is never cached, because only the database knows what is done.

    If any of its results has failures, it raises them, so that the task ends as Failed.
    """
    output = job()
    results = output if isinstance(output, list) else [output]
    if failures := [failure for result in results for failure in result.failures]:
        raise IncompleteRunError(output, failures)
    return output


@dataclass(frozen=True)
class _WorkFuture:
    """The future of a task, which gives its output even if some of its work failed."""

    future: TaskFuture

    def result(self) -> Any:
        """Wait for the task, and return its output. Only an error that cut it short is raised."""
        try:
            return self.future.result()
        except IncompleteRunError as incomplete:
            return incomplete.report


def _submit(runner: TaskRunner[Any], phase: str, name: str, job: Task) -> TaskFuture:
    """Submit `job` to a Prefect task runner, as a run of the task that is named for `phase`."""
    # Prefect reads a name as a template, and a user's name may have braces.
    template = f"{phase}: {name}".replace("{", "{{").replace("}", "}}")
    named_task = work.with_options(name=phase, task_run_name=template)
    return _WorkFuture(runner.submit(named_task, {"job": job}))

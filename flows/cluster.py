"""Connects to a Dask cluster, and checks that its workers would give the local result."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from prefect.task_runners import TaskRunner
from prefect_dask.task_runners import DaskTaskRunner

from fdb.errors import FdbError, TransientError
from fdb.jobs.provenance import numerics_version

CONNECT_SECONDS = 15
WORKER_SECONDS = 60


@contextmanager
def cluster_runner(address: str) -> Iterator[TaskRunner[Any]]:
    with DaskTaskRunner(address=address, client_kwargs={"timeout": CONNECT_SECONDS}) as runner:
        try:
            client = runner.client
        except OSError:
            raise TransientError(f"The Dask scheduler at {address} does not answer.") from None
        try:
            client.wait_for_workers(1, timeout=WORKER_SECONDS)
        except TimeoutError:
            raise TransientError(f"The Dask scheduler at {address} has no workers.") from None
        for worker, version in client.run(numerics_version, on_error="return").items():
            # A worker that is going away gives an OSError, and will get no work.
            if version != numerics_version() and not isinstance(version, OSError):
                raise FdbError(
                    f"The Dask worker {worker} has another version of fdb or of its numerical "
                    "libraries, so its numbers would differ. Install the same ones there."
                )
        yield runner

"""Runs jobs from the terminal, as Prefect flows."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import typer

from fdb.cli.progress import show_progress
from fdb.cli.signals import stop_on_signals
from fdb.console.commands import print_failures

if TYPE_CHECKING:
    from fdb.jobs.backtest import BacktestReport
    from fdb.jobs.nightly import NightlyReport
    from fdb.jobs.pull import PullReport
    from fdb.settings.resolved import Settings
    from fdb.store.history.runs import Failure
    from fdb.store.server.database import Database


@dataclass(frozen=True)
class Flows:
    """The flow of each job, ready to be called."""

    nightly: Callable[..., "NightlyReport"]
    update: Callable[..., "NightlyReport"]
    pull: Callable[..., "PullReport"]
    backtest: Callable[..., "BacktestReport"]


def call_flow(settings: "Settings | None", call: Callable[[Flows], Any]) -> Any:
    """Start Prefect, and return what `call` returns when it is given the flows.

    Meanwhile progress is shown, and a signal stops the command. No settings means the demo's.
    """
    from fdb.jobs.runs import open_configured_database
    from fdb.store.server.database import open_database

    # A database that cannot be opened is reported before the wait for Prefect.
    database = open_configured_database(settings) if settings else open_database(is_demo=True)
    on_signal = partial(_cancel_flow_runs, database)
    with stop_on_signals(on_signal), show_progress(), start_flows() as flows:
        return call(flows)


@contextmanager
def start_flows() -> Iterator[Flows]:
    """Set Prefect up for a block, and yield the flows, which cannot be imported before that."""
    from fdb.flows.runtime import prefect_runtime

    with prefect_runtime():
        from fdb.flows.backtest import backtest_flow
        from fdb.flows.nightly import nightly_flow
        from fdb.flows.pull import pull_flow
        from fdb.flows.update import update_flow

        yield Flows(nightly_flow, update_flow, pull_flow, backtest_flow)


def _cancel_flow_runs(database: "Database") -> None:
    """Tell Prefect that this process's flow run is being stopped, which is no crash."""
    from fdb.flows.run_locks import runs_of_processes

    if runs_of_processes([os.getpid()]):  # Otherwise Prefect may not even be set up yet.
        import asyncio

        from fdb.flows.crashes import cancel_runs_of

        with suppress(Exception):  # The process ends whether or not Prefect answers.
            asyncio.run(cancel_runs_of([os.getpid()], database))


def exit_if_failed(failures: Sequence["Failure"]) -> None:
    """Print the failures and exit with status 1, if there are any."""
    if failures:
        print_failures(failures)
        raise typer.Exit(1)

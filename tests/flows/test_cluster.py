import os
import subprocess
import sys
from contextlib import ExitStack

import psutil
import psycopg
import pytest
from distributed import Client

import fdb as package
from tests.conftest import address
from tests.support.jobs import configure, load_bars
from tests.support.servers import free_port, hold_up_writes, wait_for
from tests.support.simulated import day, hourly_closes

RESULTS = """
    SELECT series, model, kind, day, level, slot, point, lower, upper FROM bi.band_history
    ORDER BY 1, 2, 3, 4, 5, 6"""
SPAN = ("backtest", "s", "--from", 2024, "--to", 2024)
CONNECTIONS = """
    SELECT count(*) FROM pg_stat_activity
    WHERE datname = current_database() AND application_name LIKE 'fdb%'"""


@pytest.fixture
def cluster(tmp_path, proxy):
    """Start a scheduler and two workers on loopback, as docker-compose.yml does."""
    port = free_port()
    scheduler = f"tcp://127.0.0.1:{port}"
    local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    commands = [("scheduler", "--port", str(port), *local)]
    commands += [("worker", scheduler, "--nthreads", "1", "--no-nanny", *local)] * 2
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("PREFECT_", "FDB_"))}
    environment |= {"PREFECT_HOME": str(tmp_path / "prefect"), "DO_NOT_TRACK": "1"}
    environment |= {"http_proxy": proxy.url, "ALL_PROXY": proxy.url}
    with (tmp_path / "dask.log").open("w") as log:
        processes = [
            subprocess.Popen(
                [sys.executable, "-m", "dask", *command], env=environment, stdout=log, stderr=log
            )
            for command in commands
        ]
    wait_for(lambda: (tmp_path / "dask.log").read_text().count("Registered to") == 2)
    yield scheduler, processes[1:]
    for process in processes:
        process.kill()
        process.wait()


@pytest.mark.thorough
def test_a_cluster_gives_the_local_result_even_when_a_worker_is_killed(
    cluster, database, new_database, template, spawn, sql, connect, proxy
):
    scheduler, workers = cluster
    load_bars(database, hourly_closes(130))
    others = "".join(
        f'[series.t{n}]\ninstrument = "BTC"\nstep = "1h"\nwindow = {20 + n}\n' for n in range(5)
    )
    configure(f"{others}[operations]\nmax_tasks = 2", models=["naive", "auto", "fpca-arima"])
    night = spawn("run", FDB_DASK_SCHEDULER=scheduler)
    max_connections = 0
    while night.poll() is None:
        max_connections = max(max_connections, sql(CONNECTIONS)[0][0])
    assert night.returncode == 0, night.stderr.read()
    assert max_connections <= 2 * 3 + 3 + 2  # These are the tasks', the command's and this test's.

    blocker = connect()
    hold_up_writes(blocker, "bands")
    backtest = spawn(*SPAN, FDB_DASK_SCHEDULER=scheduler)
    waiting = """SELECT client_port FROM pg_stat_activity
                 WHERE datname = current_database() AND wait_event = 'relation'"""
    ((port,),) = wait_for(lambda: sql(waiting))
    (writer,) = [
        worker
        for worker in workers
        if port in [link.laddr.port for link in psutil.Process(worker.pid).net_connections("tcp")]
    ]
    writer.kill()
    blocker.rollback()
    assert backtest.wait() == 0, backtest.stderr.read()
    assert not proxy.requests

    with ExitStack() as cleanup:
        url = address(new_database(cleanup, template))
        for command in (("ingest", "bars.csv", "--symbol", "BTC"), ("run",), SPAN):
            assert spawn(*command, FDB_DATABASE_URL=url).wait() == 0
        with psycopg.connect(url) as local:
            assert local.execute(RESULTS).fetchall() == sql(RESULTS)


@pytest.mark.thorough
def test_a_worker_with_other_calendars_or_another_python_is_refused(
    cluster, prefect, fdb, database
):
    def pretend(versions):
        from fdb.jobs.provenance import library_versions

        library_versions().update(versions)

    load_bars(database, hourly_closes(40))
    configure(f'[operations]\ndask_scheduler = "{cluster[0]}"')
    with Client(cluster[0], set_as_default=False) as client:
        client.run(pretend, {"exchange-calendars": "4.0", "python": "3.99.1"})
    err = fdb("run", status=1).err
    assert "has python 3.99 for 3." in err
    assert "exchange-calendars 4.0 for " in err


@pytest.mark.thorough
def test_the_python_interface_runs_its_tasks_on_the_cluster(cluster, database, sql):
    scheduler, _ = cluster
    load_bars(database, hourly_closes(40))
    configure(f'[operations]\ndask_scheduler = "{scheduler}"')
    package.run()
    assert sql("SELECT day FROM bi.fits") == [(day(40),)]
    with Client(scheduler, set_as_default=False) as client:
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) == 1


def test_a_scheduler_that_does_not_answer_gets_a_message(database, prefect, fdb, monkeypatch):
    monkeypatch.setattr("fdb.jobs.execution.cluster.CONNECT_SECONDS", 1)
    load_bars(database, hourly_closes(40))
    configure(f'[operations]\ndask_scheduler = "tcp://127.0.0.1:{free_port()}"')
    assert "does not answer" in fdb("run", status=1).err


@pytest.mark.thorough
def test_a_task_that_fails_on_a_worker_ends_as_failed_and_the_others_go_on(
    cluster, api, fdb, database, sql
):
    load_bars(database, hourly_closes(40))
    broken = '[series.broken]\ninstrument = "NOPE"\nstep = "1h"'
    configure(f'{broken}\n[operations]\ndask_scheduler = "{cluster[0]}"')
    assert "Failed: broken: there are no prices of 'NOPE'" in fdb("run", status=1).err
    assert sql("SELECT series FROM bi.fits") == [("s",)]
    assert api.tasks(api.last_run(), 2) == {
        "Forecasting: series s": "COMPLETED",
        "Forecasting: series broken": "FAILED",
    }

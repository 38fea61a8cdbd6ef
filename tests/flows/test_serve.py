import signal
from pathlib import Path

import httpx
import psutil
import pytest

from fdb.jobs.nightly import run_series
from fdb.jobs.runs import recorded_run
from tests.support import (
    configure,
    day,
    free_port,
    hold_up_writes,
    hourly_closes,
    load_bars,
    wait_for,
)

SCHEDULE = '[schedule]\nrun = "{}"\ntz = "Asia/Tokyo"\nretry_seconds = 0.1\n'


@pytest.fixture(autouse=True)
def prices(database):
    load_bars(database, hourly_closes(40))


@pytest.fixture
def serve(spawn, tmp_path):
    """With a Prefect of its own, whose `ask` reads its API."""

    def serve():
        port, home = free_port(), tmp_path / "home"
        process = spawn("serve", "--port", port, FDB_HOME=str(home))
        lines = [process.stdout.readline()]
        while not lines[-1].startswith("Serving"):
            assert lines[-1], process.stderr.read()
            lines.append(process.stdout.readline())
        process.url, process.greeting = f"http://127.0.0.1:{port}", "".join(lines)
        login = tuple((home / "prefect/login").read_text().strip().split(":"))
        process.ask = lambda what: httpx.post(
            f"{process.url}/api/{what}/filter", auth=login, json={}, timeout=60
        ).json()
        return process

    return serve


def stop(process):
    children = psutil.Process(process.pid).children(recursive=True)
    process.send_signal(signal.SIGTERM)
    out, err = process.communicate(timeout=60)
    assert (process.returncode, err) == (0, "")
    assert out.endswith("Stopped.\n")
    assert not [own for own in children if own.is_running() and own.status() != "zombie"]
    return out


def test_a_schedule_fires_and_its_run_appears_in_prefect_with_its_tasks(serve, sql):
    configure('[schedule]\nrun = []\nupdate = "* * * * *"\ntz = "Asia/Tokyo"')
    server = serve()
    assert "Next update:" in server.greeting
    assert httpx.post(f"{server.url}/api/flow_runs/filter").status_code == 401
    assert "update: run 2 succeeded" in server.stdout.readline()
    (task,) = wait_for(
        lambda: [t for t in server.ask("task_runs") if t["state_type"] == "COMPLETED"]
    )
    (fired,) = [run for run in server.ask("flow_runs") if run["id"] == task["flow_run_id"]]
    assert (task["name"], fired["auto_scheduled"]) == ("update s", True)
    zones = {
        s["schedule"]["timezone"] for own in server.ask("deployments") for s in own["schedules"]
    }
    assert zones == {"Asia/Tokyo"}
    stop(server)


def test_missed_nights_are_caught_up_and_a_lost_connection_is_retried(
    serve, database, sql, connect, webhook
):
    broken = '[series.broken]\ninstrument = "NOPE"\nstep = "1h"'
    series = configure(
        f'{SCHEDULE.format("0 3 1 1 *")}[operations]\nwebhook = "{webhook.url}"\n{broken}'
    )
    with recorded_run(database, "earlier", {}) as (run, _):
        run_series(run, series, day(36))
    blocker = connect()
    hold_up_writes(blocker, "fits")
    server = serve()
    assert "caught up now" in server.greeting
    waiting = "FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'relation'"
    wait_for(lambda: sql(f"SELECT pg_terminate_backend(pid) {waiting}"))
    blocker.rollback()

    (call,) = wait_for(lambda: webhook.calls)
    assert sql("SELECT DISTINCT day, is_late FROM bi.forecasts ORDER BY 1") == [
        (day(n), True) for n in range(36, 41)
    ]
    assert sql("SELECT run_id FROM bi.runs WHERE job = 'run' ORDER BY 1") == [(3,), (4,)]
    assert (call["run_id"], len(call["errors"])) == (4, 1)
    assert "no prices of 'NOPE'" in call["text"]
    out = stop(server)
    assert "trying again" in out
    stored = b"".join(p.read_bytes() for p in Path("home/prefect").glob("prefect.db*"))
    assert b"s3cret" not in stored + out.encode()


def test_sigterm_during_a_job_stops_it_with_nothing_half_done(serve, sql, connect):
    configure(SCHEDULE.format("0 3 1 1 *"))
    hold_up_writes(connect(), "bands")
    server = serve()
    wait_for(
        lambda: sql("SELECT FROM pg_locks WHERE relation = 'fdb.bands'::regclass AND NOT granted")
    )
    stop(server)
    assert sql("SELECT count(*) FROM bi.fits") == [(0,)]


@pytest.mark.thorough
def test_a_job_that_is_killed_calls_the_webhook(serve, sql, connect, webhook):
    configure(f'{SCHEDULE.format("0 3 1 1 *")}[operations]\nwebhook = "{webhook.url}"')
    hold_up_writes(connect(), "bands")
    server = serve()
    wait_for(lambda: sql("SELECT FROM bi.runs WHERE status = 'running'"))
    for child in psutil.Process(server.pid).children(recursive=True):
        child.kill()
    (call,) = wait_for(lambda: webhook.calls)
    assert (call["job"], call["status"]) == ("run", "failed")
    stop(server)


def test_a_failed_command_calls_the_webhook_and_never_shows_its_address(fdb, webhook, monkeypatch):
    monkeypatch.setenv("FDB_WEBHOOK", webhook.url)
    configure()
    fdb("run")
    assert not webhook.calls
    configure(window=99)
    webhook.status = 403
    err = fdb("run", status=1).err
    assert "too little history" in webhook.calls[0]["text"]
    assert "status 403" in err
    assert "s3cret" not in err


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ('[schedule]\nrun = "daily"', "not a cron schedule"),
        ('[schedule]\nupdate = "0 0 31 2 *"', "not a cron schedule"),
        ('[schedule]\ntz = "New_York"', "America/New_York"),
        ('[operations]\nwebhook = "hooks.example/s3cret"', "must be an address"),
    ],
)
def test_mistakes_in_the_schedule_get_a_message(fdb, settings, message):
    Path("fdb.toml").write_text(settings)
    assert message in fdb("serve", status=2).err

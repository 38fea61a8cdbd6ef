"""The deployments of `fdb serve`, with their runs executed in this process."""

import asyncio
import shutil
import subprocess
import sys
import threading
import uuid
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from fdb.jobs.runs import recorded_run
from fdb.settings.load import load_settings
from tests.support.jobs import configure, load_bars, run_series
from tests.support.servers import hold_up_writes, wait_for
from tests.support.simulated import day, hourly_closes, recent_start, write_bars

SCHEDULE = '[schedule]\nrun = "{}"\ntz = "Asia/Tokyo"\nretry_seconds = 0.1\n'
RARE_SCHEDULE = SCHEDULE.format("0 3 1 1 *")
FORECAST_DAYS = "SELECT DISTINCT series, day FROM bi.forecasts ORDER BY 1, 2"
HOLD_LOCK = """
import pathlib, sys
from fdb.flows.run_locks import hold_run_lock
with hold_run_lock(sys.argv[1], "run", pathlib.Path("fdb.toml")):
    print(flush=True)
    input()"""


@pytest.fixture(autouse=True)
def prices(database):
    load_bars(database, hourly_closes(40))


@pytest.fixture
def deploy(api):
    """Return a function that deploys the night as a start of `fdb serve` does, and returns it."""
    from prefect.runner import Runner

    from fdb.flows import deployments
    from fdb.flows.scheduled import scheduled_run

    name = uuid.uuid4().hex

    def deploy():
        settings = load_settings(Path("fdb.toml"))
        asyncio.run(deployments.deploy(Runner(), scheduled_run, "run", settings, name))
        return api.deployment(f"fdb-run/{name}")

    return deploy


@pytest.fixture
def night(api, deploy):
    """Return a function that executes a scheduled night, by default a new one."""
    from fdb.flows.scheduled import scheduled_run

    return lambda run_id=None: api.execute(scheduled_run, run_id or api.start(deploy()["id"]))


def configure_late_source(schedule):
    """Set up a series `s` that is ready, and a series `late` that lacks yesterday.csv."""
    Path("drop").mkdir()
    closes = hourly_closes(40)
    write_bars("drop/ready.csv", closes, recent_start(40))
    write_bars("drop/late1.csv", closes[:-24], recent_start(40))
    write_bars("yesterday.csv", closes[-24:], recent_start(1))
    configure(
        f"""{RARE_SCHEDULE}{schedule}
        [instruments.READY]
        source = "drop/ready.csv"
        [instruments.LATE]
        source = "drop/late*.csv"
        [series.late]
        instrument = "LATE"
        step = "1h"
        window = 30
        models = ["naive"]""",
        instrument="READY",
    )


def active_crons(deployment):
    return {entry["schedule"]["cron"]: entry["active"] for entry in deployment["schedules"]}


def test_a_pause_outlasts_restarts_and_changes_of_the_schedule(api, deploy):
    def pause_schedule(cron):
        (entry,) = [entry for entry in deploy()["schedules"] if entry["schedule"]["cron"] == cron]
        api.call(f"{address}/schedules/{entry['id']}", {"active": False}, "PATCH")

    configure('[schedule]\nrun = ["0 1 * * *", "0 2 * * *"]')
    address = f"deployments/{deploy()['id']}"
    api.call(f"{address}/pause_deployment")
    pause_schedule("0 1 * * *")
    configure('[schedule]\nrun = ["0 1 * * *", "0 3 * * *"]')
    deployment = deploy()
    assert deployment["paused"]
    assert active_crons(deployment) == {"0 1 * * *": False, "0 3 * * *": True}
    pause_schedule("0 3 * * *")
    configure('[schedule]\nrun = "0 4 * * *"')
    assert active_crons(deploy()) == {"0 4 * * *": False}
    configure("[schedule]\nrun = []")
    assert deploy()["schedules"] == []


def test_what_an_earlier_release_left_is_resumed_with_the_settings_schedule(api, deploy):
    configure("[schedule]\nrun = []")
    address = f"deployments/{deploy()['id']}"
    api.call(address, {"tags": ["run"], "paused": True}, "PATCH")
    api.call(f"{address}/schedules", [{"schedule": {"cron": "0 3 1 1 *"}, "active": False}])
    configure()
    deployment = deploy()
    assert (deployment["paused"], active_crons(deployment)) == (False, {"15 0 * * *": True})


def test_one_night_skips_the_overdue_ones_and_a_start_skips_all_that_was_left(api, deploy, night):
    from fdb.flows.deployments import skip_backlog

    def schedule(hours, *tags):
        time = (datetime.now(UTC) + timedelta(hours=hours)).isoformat()
        state = {"type": "SCHEDULED", "state_details": {"scheduled_time": time}}
        api.call(f"deployments/{deployment_id}/create_flow_run", {"state": state, "tags": tags})

    def states():
        return [run["state_name"] for run in api.runs_of(deployment_id)]

    configure(RARE_SCHEDULE)
    deployment_id = deploy()["id"]
    for hours in (-4, -3, -2, 1):
        schedule(hours, "auto-scheduled")
    schedule(-1)
    schedule(2, "waiting")
    night(api.runs_of(deployment_id)[0]["id"])
    assert states() == ["Completed", "Skipped", "Skipped", "Scheduled", "Scheduled", "Scheduled"]
    asyncio.run(skip_backlog(deployment_id))
    assert states()[3:] == ["Skipped", "Scheduled", "Skipped"]


def test_a_night_catches_up_retries_a_lost_connection_and_alerts_once(
    api, night, database, sql, connect, webhook, capsys
):
    broken = '[series.broken]\ninstrument = "NOPE"\nstep = "1h"'
    series = configure(f'{RARE_SCHEDULE}[operations]\nwebhook = "{webhook.url}"\n{broken}')
    with recorded_run(database, "earlier", {}) as (run, _):
        run_series(run, series, day(36))
    blocker = connect()
    hold_up_writes(blocker, "fits")

    def cut_connection():
        waiting = "pg_stat_activity WHERE datname = current_database() AND wait_event = 'relation'"
        wait_for(lambda: sql(f"SELECT pg_terminate_backend(pid) FROM {waiting}"))
        blocker.rollback()

    threading.Thread(target=cut_connection, daemon=True).start()
    flow_run = night()
    assert sql("SELECT DISTINCT day, is_late FROM bi.forecasts ORDER BY 1") == [
        (day(n), True) for n in range(36, 41)
    ]
    assert sql("SELECT run_id FROM bi.runs WHERE job = 'run' ORDER BY 1") == [(3,), (4,)]
    (call,) = webhook.calls
    assert (call["run_id"], len(call["errors"])) == (4, 1)
    assert "no prices of 'NOPE'" in call["text"]
    assert [text[:14] for text in api.artifacts(flow_run)] == ["# Run 3 failed", "# Run 4 failed"]
    out = capsys.readouterr().out
    assert (out.count("trying again in 0.1 s"), out.count("run 4 failed: broken")) == (1, 1)
    assert "s3cret" not in out + api.log(flow_run)


def test_retries_end_after_doubling_pauses(night, webhook, monkeypatch, capsys):
    monkeypatch.setenv("FDB_DATABASE_URL", "postgresql://fdb:s3cret@/fdb?host=/nowhere")
    monkeypatch.setenv("FDB_WEBHOOK", webhook.url)
    configure(f"{RARE_SCHEDULE}retries = 2")
    flow_run = night()
    pauses = [
        line.split()[7] for line in capsys.readouterr().out.splitlines() if "again in" in line
    ]
    assert (flow_run["state_type"], pauses, len(webhook.calls)) == ("FAILED", ["0.1", "0.2"], 1)
    assert "s3cret" not in str(flow_run)


def test_nights_share_one_wait_for_a_late_source_and_publish_the_others(api, night, sql, webhook):
    def next_poll():
        (poll,) = api.runs_of(first["deployment_id"], "SCHEDULED")
        return poll["id"]

    configure_late_source(f'[operations]\nwebhook = "{webhook.url}"')
    today = datetime.now(UTC).date()
    first = night()
    assert f"of LATE on {recent_start(1).date()}; trying again" in first["state"]["message"]
    assert sql(FORECAST_DAYS) == [("s", today)]
    states = [run["state_name"] for run in (first, night(), night(next_poll()))]
    assert states == ["Waiting"] * 3
    shutil.move("yesterday.csv", "drop/late2.csv")
    assert night(next_poll())["state_name"] == "Completed"
    assert (sql(FORECAST_DAYS), webhook.calls) == ([("late", today), ("s", today)], [])


def test_a_wait_ends_in_an_alert(api, night, webhook):
    configure_late_source(f'wait_hours = 0\n[operations]\nwebhook = "{webhook.url}"')
    flow_run = night()
    (call,) = webhook.calls
    assert f"late, {recent_start(1).date()}: the source of LATE has given no prices" in call["text"]
    assert not api.runs_of(flow_run["deployment_id"], "SCHEDULED")


def start_running(api, deployment_id):
    """Return the id of a new run of the deployment, which Prefect takes to be running."""
    run_id = api.start(deployment_id)
    api.call(f"flow_runs/{run_id}/set_state", {"state": {"type": "RUNNING"}, "force": True})
    return run_id


def test_the_next_job_ends_a_killed_run_as_crashed_and_alerts_once(api, deploy, fdb, webhook):
    configure(f'[operations]\nwebhook = "{webhook.url}"')
    run_id = start_running(api, deploy()["id"])
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLD_LOCK, run_id], **pipes) as job:
        job.stdout.readline()
        fdb("run")
        assert (api.flow_run(run_id)["state_type"], webhook.calls) == ("RUNNING", [])
        job.kill()
    fdb("run")
    fdb("run")
    assert api.flow_run(run_id)["state_type"] == "CRASHED"
    (call,) = webhook.calls
    assert (call["job"], f"process ({job.pid} on" in call["text"]) == ("run", True)


def test_a_run_on_another_machine_has_crashed_once_its_heartbeats_stop(
    api, deploy, webhook, monkeypatch
):
    from prefect.client.orchestration import get_client

    from fdb.flows import crashes

    async def is_crashed():
        async with get_client() as client:
            await crashes.crash_if_silent(client, await client.read_flow_run(run_id), "run")
        return api.flow_run(run_id)["state_type"] == "CRASHED"

    def is_heartbeat_stored():
        return api.find("events", filter={"id": {"id": [heartbeat["id"]]}})["events"]

    def let_silence_begin(moment):
        monkeypatch.setattr(crashes, "MAX_SILENCE", datetime.now(UTC) - moment)

    configure(f'[operations]\nwebhook = "{webhook.url}"')
    run_id = start_running(api, deploy()["id"])
    started = datetime.now(UTC)
    assert not asyncio.run(is_crashed())
    heartbeat = {
        "id": str(uuid.uuid4()),
        "event": "prefect.flow-run.heartbeat",
        "occurred": (started + timedelta(seconds=1)).isoformat(),
        "resource": {"prefect.resource.id": f"prefect.flow-run.{run_id}"},
    }
    api.call("events", [heartbeat])
    wait_for(is_heartbeat_stored, pause=0.2)
    let_silence_begin(started)
    assert not asyncio.run(is_crashed())
    let_silence_begin(datetime.now(UTC))
    assert asyncio.run(is_crashed())
    assert asyncio.run(is_crashed())
    (call,) = webhook.calls
    assert "no heartbeat" in call["text"]

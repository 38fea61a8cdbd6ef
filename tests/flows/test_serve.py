"""`fdb serve` as a process. The logic of its flows is tested in `test_deployments`."""

import shutil
import signal
import sqlite3
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

import httpx
import psutil
import pytest

from tests.flows.test_deployments import FORECAST_DAYS, RARE_SCHEDULE, configure_late_source
from tests.support.jobs import configure, load_bars
from tests.support.prefect_api import PrefectApi
from tests.support.servers import free_port, hold_up_writes, wait_for
from tests.support.simulated import day, hourly_closes, recent_start

HELD_UP = "SELECT FROM pg_locks WHERE relation = 'fdb.bands'::regclass AND NOT granted"


@pytest.fixture(autouse=True)
def prices(database):
    load_bars(database, hourly_closes(40))


@pytest.fixture
def serve(spawn, tmp_path):
    """Return a function that starts fdb serve, and returns the process with its Prefect's `api`."""

    def serve(**environment):
        port = free_port()
        home = tmp_path / "home"
        process = spawn("serve", "--port", port, FDB_HOME=str(home), **environment)
        lines = [process.stdout.readline()]
        while not lines[-1].startswith("Serving"):
            assert lines[-1], process.stderr.read()
            lines.append(process.stdout.readline())
        process.greeting = "".join(lines)
        login = (home / "prefect/login").read_text().strip()
        process.api = PrefectApi(f"http://127.0.0.1:{port}/api", login)
        return process

    return serve


def night_runs(api, *state_types):
    return api.runs_of(api.deployment("fdb-run/fdb")["id"], *state_types)


def stop(process):
    """Stop a server with SIGTERM, check that it ended cleanly, and return its output."""
    children = psutil.Process(process.pid).children(recursive=True)
    process.send_signal(signal.SIGTERM)
    out, err = process.communicate(timeout=60)
    assert (process.returncode, err) == (0, "")
    assert out.endswith("Stopped.\n")
    assert not [child for child in children if child.is_running() and child.status() != "zombie"]
    return out


def read_until(server, text):
    """Read a server's output up to the first line that has `text`, and return that line."""
    while text not in (line := server.stdout.readline()):
        assert line, server.stderr.read()
        assert "failed:" not in line
    return line


def test_prefect_lists_upcoming_runs_and_sigterm_cancels_a_night_with_nothing_half_done(
    serve, sql, connect, webhook
):
    configure(f'[schedule]\nrun = "0 18 LW * *"\n[operations]\nwebhook = "{webhook.url}"')
    hold_up_writes(connect(), "bands")
    server = serve()
    assert "caught up now" in server.greeting
    assert httpx.post(f"{server.api.url}/flow_runs/filter", trust_env=False).status_code == 401
    wait_for(lambda: sql(HELD_UP), pause=0.2)
    upcoming = wait_for(lambda: night_runs(server.api, "SCHEDULED"), pause=0.2)[0]
    due = datetime.fromisoformat(upcoming["expected_start_time"])
    assert f"Next run: {due:%Y-%m-%d} 18:00 UTC" in server.greeting
    stop(server)
    assert (sql("SELECT count(*) FROM bi.fits"), webhook.calls) == ([(0,)], [])
    with closing(sqlite3.connect("home/prefect/prefect.db")) as prefect:
        states = prefect.execute("SELECT state_type FROM flow_run WHERE NOT auto_scheduled")
        assert sorted(states) == [("CANCELLED",), ("SCHEDULED",)]  # The next server takes over.


@pytest.mark.thorough
def test_a_schedule_fires_once_a_minute_and_a_pause_holds_over_a_restart(serve, sql):
    lines = ["* * * * *", "0 18 LW * *", "0 18 * * 5L"]
    configure(f'[schedule]\nrun = []\nupdate = {lines}\ntz = "Asia/Tokyo"')
    server = serve()
    assert "Next update:" in server.greeting
    read_until(server, "update: run 2 succeeded")
    deployment = server.api.deployment("fdb-update/fdb")
    assert "`0 18 * * 5L` (Asia/Tokyo)" in deployment["description"]
    fired = server.api.wait_for_end(server.api.runs_of(deployment["id"])[0]["id"])
    assert set(fired["tags"]) == {"fdb", "update", "auto-scheduled"}
    assert server.api.tasks(fired, 2) == {
        "fdb update": "COMPLETED",
        "Updating: series s": "COMPLETED",
    }
    times = [run["expected_start_time"] for run in server.api.runs_of(deployment["id"])]
    assert len(times) == len(set(times)) > 3

    server.api.call(f"deployments/{deployment['id']}/pause_deployment")
    read_until(server, "update: paused in Prefect")
    stop(server)
    configure(f"[schedule]\nupdate = {lines}")
    server = serve()
    assert "Next update: none, until it is resumed" in server.greeting
    read_until(server, "succeeded")  # This is the night, by which time Prefect has scheduled.
    assert not server.api.runs_of(deployment["id"], "SCHEDULED")
    assert night_runs(server.api, "SCHEDULED")
    stop(server)


@pytest.mark.thorough
@pytest.mark.timeout(600)
def test_a_server_that_overlaps_another_takes_over_its_night_and_schedules(serve, sql, connect):
    configure(f'{RARE_SCHEDULE}update = "* * * * *"')
    blocker = connect()
    hold_up_writes(blocker, "bands")
    older = serve()
    wait_for(lambda: sql(HELD_UP), pause=0.2)
    newer = serve()
    stop(older)
    blocker.rollback()
    read_until(newer, "run: run")
    assert sql(FORECAST_DAYS) == [("s", day(40))]
    stopped = datetime.now(UTC)
    updates = newer.api.deployment("fdb-update/fdb")

    def has_fired_since():
        runs = newer.api.runs_of(updates["id"], "COMPLETED")
        return any(datetime.fromisoformat(run["expected_start_time"]) > stopped for run in runs)

    wait_for(has_fired_since, seconds=240, pause=1)
    assert not updates["paused"]
    assert not night_runs(newer.api, "CRASHED")
    stop(newer)


@pytest.mark.thorough
@pytest.mark.timeout(600)
@pytest.mark.parametrize("is_server_killed", [False, True])
def test_a_killed_job_ends_as_crashed_and_alerts_once(
    serve, sql, connect, webhook, is_server_killed
):
    configure(f'{RARE_SCHEDULE}[operations]\nwebhook = "{webhook.url}"')
    blocker = connect()
    hold_up_writes(blocker, "bands")
    server = serve()
    wait_for(lambda: sql(HELD_UP), pause=0.2)
    (killed,) = night_runs(server.api, "RUNNING")
    wait_for(lambda: [t["state_type"] for t in server.api.find("task_runs")] == ["RUNNING"] * 2)
    jobs = psutil.Process(server.pid).children(recursive=True)
    for process in [server] * is_server_killed + jobs:
        process.kill()
    blocker.rollback()
    if is_server_killed:
        server = serve()
    assert server.api.wait_for_end(killed["id"])["state_type"] == "CRASHED"
    assert set(server.api.tasks(killed, 2).values()) == {"CRASHED"}
    wait_for(lambda: webhook.calls)
    rerun = server.api.wait_for_end(server.api.start(killed["deployment_id"]))
    assert rerun["state_type"] == "COMPLETED"
    assert "run: crashed" in stop(server)
    assert [(call["job"], call["status"]) for call in webhook.calls] == [("run", "failed")]
    stored = b"".join(path.read_bytes() for path in Path("home/prefect").glob("prefect.db*"))
    assert b"s3cret" not in stored


@pytest.mark.thorough
def test_a_night_waits_for_a_late_source_and_publishes_the_others(serve, sql, webhook, proxy):
    configure_late_source(f'[operations]\nwebhook = "{webhook.url}"')
    server = serve(HTTP_PROXY=proxy.url, all_proxy=proxy.url)
    today = datetime.now(UTC).date()
    assert f"of LATE on {recent_start(1).date()}; trying again" in read_until(server, "waiting")
    assert sql(FORECAST_DAYS) == [("s", today)]
    shutil.move("yesterday.csv", "drop/late2.csv")
    read_until(server, "succeeded")
    assert (sql(FORECAST_DAYS), webhook.calls) == ([("late", today), ("s", today)], [])
    stop(server)
    assert not proxy.requests


@pytest.mark.thorough
def test_a_night_waits_for_each_feed_and_polls_with_few_requests(serve, sql, exchange):
    start = recent_start(12)
    closes = hourly_closes(12)

    def publish(feed, n):
        opens = {int(start.timestamp()) + 3600 * i: closes[i] for i in range(24 * n, 24 * n + 24)}
        if feed == "bitstamp":
            exchange.candles |= {t: (close, 1) for t, close in opens.items()}
            return
        rows = [f"{t}000,{p},{p},{p},{p},1,{t + 3599}999,1,1,1,1,0" for t, p in opens.items()]
        name = f"BTCUSD-1h-{recent_start(12 - n).date()}"
        exchange.publish(f"daily/klines/BTCUSD/1h/{name}", "\n".join(rows))

    settings = RARE_SCHEDULE
    for feed in ("binance", "bitstamp"):
        source = f"feed = '{feed}', pair = 'btcusd', start = {start.date()}, url = '{exchange.url}'"
        settings += f"[instruments.{feed}]\nsource = {{ {source} }}\n[series.{feed}]\n"
        settings += f"instrument = '{feed}'\nstep = '1h'\nwindow = 10\nmodels = ['naive']\n"
        for n in range(11):
            publish(feed, n)
    Path("fdb.toml").write_text(settings)
    server = serve()
    today = datetime.now(UTC).date()
    read_until(server, "waiting for the prices of binance")
    exchange.requests.clear()
    read_until(server, "waiting for the prices of binance")
    assert len(exchange.requests) <= 3  # Early in a month, the third seeks the last month's file.
    assert sql(FORECAST_DAYS) == []
    publish("bitstamp", 11)
    while "bitstamp" in read_until(server, "waiting"):
        pass
    assert sql(FORECAST_DAYS) == [("bitstamp", today)]
    publish("binance", 11)
    read_until(server, "succeeded")
    assert sql(FORECAST_DAYS) == [("binance", today), ("bitstamp", today)]
    stop(server)


@pytest.mark.thorough
def test_a_wait_outlasts_a_restart_lets_updates_run_and_ends_in_an_alert(serve, sql, webhook):
    configure_late_source(f'update = "* * * * *"\n[operations]\nwebhook = "{webhook.url}"')
    server = serve()
    read_until(server, "waiting")
    stop(server)
    server = serve()
    assert "caught up now" in server.greeting
    for text in ("waiting", "update: run", "waiting"):
        read_until(server, text)

    def nights_alerts():  # The stop may have cut an update short, which alerts too.
        return [call for call in webhook.calls if call["job"] == "run"]

    assert not nights_alerts()
    settings = Path("fdb.toml")
    settings.write_text(
        settings.read_text().replace("[schedule]", "[schedule]\nwait_hours = 0.001")
    )
    assert "a day that is already over" in read_until(server, "run: note: late")
    (call,) = wait_for(nights_alerts)
    assert f"late, {recent_start(1).date()}: the source of LATE has given no prices" in call["text"]
    scheduled = night_runs(server.api, "SCHEDULED")
    assert not [run for run in scheduled if "waiting" in run["tags"]]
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

"""Tests that the next job reports a job that was killed, once, and none that was stopped."""

import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from fdb.common.errors import FdbError
from fdb.jobs.configuration import load_settings
from fdb.jobs.execution.plain import PlainExecutor
from fdb.jobs.monitoring.failures import alert_failure
from fdb.jobs.monitoring.interruptions import end_watches, share_crash_event, watch_run
from fdb.jobs.pull import run_pull
from fdb.store.history.runs import CodeVersion, start_run
from fdb.store.history.settings_files import read_identity
from fdb.store.monitoring.watched_runs import add_watch
from tests.support.jobs import configure
from tests.support.servers import wait_for
from tests.support.simulated import hourly_closes, write_bars

CONFIG = Path("fdb.toml")
KILLED_PULL = """
import os, pathlib, signal
from fdb.jobs.pull import run_pull

class Fatal:
    def run_tasks(self, *_):
        os.kill(os.getpid(), signal.SIGKILL)

run_pull(Fatal(), pathlib.Path("fdb.toml"))
"""


@pytest.fixture(autouse=True)
def _configure(database, webhook, monkeypatch):
    """Write settings, and name the webhook."""
    monkeypatch.setenv("FDB_WEBHOOK", webhook.url)
    configure()


def pull(config=CONFIG):
    """Run the quickest job."""
    run_pull(PlainExecutor(), config)


def record_without_outcome(database):
    """Return a context with a run that gets no outcome, and so ends as interrupted."""
    return start_run(database, "run", {"config": str(CONFIG)}, CodeVersion("0", {}))


def abandon_run(database, event):
    """Leave a run as a kill leaves that of a flow."""
    with record_without_outcome(database) as run, database.transaction() as connection:
        add_watch(connection, run.id, read_identity(connection, CONFIG), event)


def test_the_next_job_of_the_same_settings_reports_a_kill_once(webhook, sql, fdb):
    Path("drop").mkdir()
    write_bars("drop/bars.csv", hourly_closes(1))
    configure('[instruments.BTC]\nsource = "drop/*.csv"')
    assert subprocess.run([sys.executable, "-c", KILLED_PULL], check=False).returncode == -9
    ((run_id,),) = wait_for(lambda: sql("SELECT run_id FROM bi.runs WHERE status = 'interrupted'"))
    Path("other.toml").write_text(CONFIG.read_text())
    pull(Path("other.toml"))
    assert not webhook.calls
    pull()
    pull()
    (call,) = webhook.calls
    assert (call["job"], call["status"], call["run_id"]) == ("pull", "failed", run_id)
    assert "its process was killed" in call["text"]
    fdb("audit", "verify")


def test_a_run_that_was_stopped_failed_retried_or_never_watched_is_not_reported(
    database, webhook, sql
):
    with record_without_outcome(database):
        pass  # An earlier release left it.
    for error in (KeyboardInterrupt, FdbError):
        with (
            suppress(error),
            record_without_outcome(database) as run,
            watch_run(run, load_settings(CONFIG)),
        ):
            raise error
    abandon_run(database, "cancelled 1 crash")
    end_watches(database, ["cancelled"])
    abandon_run(database, "retried 1 crash")
    with share_crash_event("retried 1 crash"):
        pull()
    pull()
    assert len(sql("SELECT FROM bi.runs WHERE status = 'interrupted'")) == 5
    assert not webhook.calls


@pytest.mark.parametrize("is_prefect_first", [False, True])
def test_a_crash_that_prefect_sees_too_is_sent_once(database, webhook, is_prefect_first):
    abandon_run(database, "flow 1 crash")
    if not is_prefect_first:
        pull()
    alert_failure("run", CONFIG, "crashed", event="flow 1 crash")
    pull()
    (call,) = webhook.calls
    assert ("crashed" in call["text"]) == is_prefect_first

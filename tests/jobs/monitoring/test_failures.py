"""Tests of the alert for a job that failed."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import fdb as package
from fdb.common.errors import FdbError
from fdb.jobs.monitoring.failures import alert_failure
from tests.support.jobs import configure

CONFIG = Path("fdb.toml")


def test_an_error_that_a_hook_and_its_caller_both_report_is_sent_once(database, webhook):
    CONFIG.write_text(f'[operations]\nwebhook = "{webhook.url}"')
    error = FdbError("it broke.")
    assert alert_failure("pull", CONFIG, error) == alert_failure("pull", CONFIG, error) == []
    (call,) = webhook.calls
    released = {"job": "pull", "status": "failed", "run_id": None, "errors": ["it broke."]}
    assert call.items() >= (released | {"text": "fdb pull failed\nit broke."}).items()


@pytest.mark.parametrize("mistake", ["lock_seconds = -1", "[series.s]\ninstrumnet = 'X'"])
def test_a_mistake_in_the_settings_is_sent_to_the_webhook_that_they_name(fdb, webhook, mistake):
    CONFIG.write_text(f'[operations]\nwebhook = "{webhook.url}"\n{mistake}')
    fdb("run", status=2)
    (call,) = webhook.calls
    assert "fdb.toml" in call["errors"][0]


def test_a_crash_that_several_processes_report_is_sent_once(database, webhook):
    CONFIG.write_text(f'[operations]\nwebhook = "{webhook.url}"')
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda id: alert_failure("run", CONFIG, "crashed", event=id), "aab"))
    assert sorted(call["events"][0]["id"] for call in webhook.calls) == ["failure a", "failure b"]


def test_a_failure_is_sent_although_the_database_cannot_be_opened(database, webhook, monkeypatch):
    configure(f'[operations]\nwebhook = "{webhook.url}"')
    absent = database.url.set(database="absent").render_as_string(hide_password=False)
    monkeypatch.setenv("FDB_DATABASE_URL", absent)
    with pytest.raises(FdbError):
        package.run()
    (call,) = webhook.calls
    assert "absent" in call["text"]


def test_losing_the_database_during_the_post_neither_raises_nor_repeats_it(webhook, sql):
    CONFIG.write_text(f'[operations]\nwebhook = "{webhook.url}"')
    holder = """SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity
                WHERE datname = current_database() AND application_name = 'fdb alerts'"""
    ended = []
    webhook.on_call = lambda: ended.extend(sql(holder))
    assert alert_failure("run", CONFIG, "it broke.") == []
    assert (ended, len(webhook.calls)) == ([(True,)], 1)
    assert sql("SELECT status FROM bi.alerts") == [("sent",)]


def test_a_failure_that_the_webhook_missed_is_sent_by_the_next_job(fdb, webhook, sql):
    CONFIG.write_text(f'[operations]\nwebhook = "{webhook.url}"')
    webhook.status = 403
    (warning,) = alert_failure("update", CONFIG, "it quoted \0 and \ud800.")
    assert "(status 403). The next job will try again." in warning
    assert "has yet to accept 1 alert" in fdb("status").out
    webhook.status = 200
    for _ in range(2):
        alert_failure("pull", CONFIG, "it broke.")
    refused, *accepted = webhook.calls
    assert [call["job"] for call in accepted] == ["pull", "update", "pull"]
    assert accepted[1]["errors"] == refused["errors"]
    assert "This could not be sent at" in accepted[1]["text"]
    assert sql("SELECT status, n_attempts FROM bi.alerts WHERE job = 'update'") == [("sent", 2)]
    assert not sql("SELECT FROM bi.alerts a WHERE a::text LIKE '%s3cret%'")


def test_failures_are_not_sent_if_the_alerts_leave_them_out(database, webhook):
    CONFIG.write_text(f'[operations]\nwebhook = "{webhook.url}"\nalerts = ["breach"]')
    assert alert_failure("run", CONFIG, "it broke.") == webhook.calls == []

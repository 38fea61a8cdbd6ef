"""Tests of the alert for a job that failed."""

from pathlib import Path

import pytest

from fdb.common.errors import FdbError
from fdb.jobs.monitoring.failures import alert_failure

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

"""Tests of `fdb status --format json`, and of limits on the value at risk."""

import json
from contextlib import suppress
from pathlib import Path

import pytest

from fdb.jobs.monitoring.limits import format_apart
from fdb.jobs.runs import recorded_run
from fdb.store.history.runs import Failure
from fdb.store.history.settings_files import identify_settings
from tests.support.jobs import configure, load_bars
from tests.support.portfolios import configure_portfolio, load_members
from tests.support.simulated import hourly_closes, recent_start


def read_json(fdb, status=0):
    """Return the object that `fdb status` prints, which must be all of its standard output."""
    return json.loads(fdb("status", "--format", "json", status=status).out)


def record(database, job, outcome):
    """Record a run that does nothing, and ends with this status."""
    with suppress(KeyboardInterrupt), recorded_run(database, job, {}) as (_, failures):
        if outcome == "interrupted":
            raise KeyboardInterrupt
        failures += [Failure("s", "it broke.")] * (outcome == "failed")


def test_the_status_is_ok_only_while_nothing_is_stale(fdb, database):
    assert read_json(fdb).items() >= {"is_ok": True, "last_run": None, "stale": []}.items()
    load_bars(database, hourly_closes(40), start=recent_start(40))
    configure()
    before = read_json(fdb, status=1)
    assert not before["is_ok"]
    assert before["stale"] == ["s: it has no forecast, or none that is not withdrawn."]
    fdb("run")
    after = read_json(fdb)
    assert after["is_ok"]
    assert (after["last_run"]["run_id"], after["last_run"]["status"]) == (2, "succeeded")
    assert after["instruments"][0]["n_prices"] == 960
    assert after["series"][0]["forecast_day"] == str(recent_start(0).date())
    manual = (Path(__file__).parents[3] / "docs" / "monitoring.md").read_text()
    assert [key for key in after if f"`{key}`" not in manual] == []


def test_a_night_of_other_settings_neither_hides_a_failure_nor_counts_as_one(fdb, database):
    for name, n_failures in (("fdb.toml", 1), ("other.toml", 0)):
        path = Path(name).resolve()
        path.touch()
        with recorded_run(database, "run", {"config": str(path)}) as (run, failures):
            identify_settings(run, path, [])
            failures += [Failure("s", "it broke.")] * n_failures
        assert read_json(fdb)["last_run"]["status"] == "failed"
    assert json.loads(fdb("status", "--format", "json", "--config", "other.toml").out)["is_ok"]


def test_a_failed_run_counts_until_its_job_or_a_night_succeeds(fdb, database):
    for job, outcome, failed_jobs in [
        ("run", "failed", ["run"]),
        ("ingest", "succeeded", ["run"]),
        ("pull", "succeeded", ["run"]),
        ("run", "succeeded", []),
        ("backtest", "failed", []),
        ("update", "failed", ["update"]),
        ("update", "succeeded", []),
        ("pull", "failed", ["pull"]),
        ("run", "interrupted", ["run"]),
    ]:
        record(database, job, outcome)
        state = read_json(fdb)
        assert [run["job"] for run in state["failed_runs"]] == failed_jobs
        assert state["is_ok"] == (not failed_jobs)
    with recorded_run(database, "run", {}):  # A night that has only begun has mended nothing.
        assert read_json(fdb)["last_run"]["status"] == "interrupted"
        assert "Failed: the last fdb run (run 9) was interrupted." in fdb("status").out


def test_a_status_that_cannot_be_read_is_still_an_object(fdb):
    Path("fdb.toml").write_text("[operations")
    state = read_json(fdb, status=2)
    assert not state["is_ok"]
    assert "not valid TOML" in state["error"]


def test_an_exceeded_limit_shows_in_the_run_and_the_status_without_a_webhook(fdb, database, sql):
    load_members(database, until=35)
    configure_portfolio(models=["riskmetrics"], horizon=5, var_limit=0.5)
    out = fdb("run").out
    ((day, one_day),) = sql("SELECT day, value_at_risk FROM bi.risk_outlook")
    sentence = f"book: its 99% value at risk for {day} is {one_day:.2f}%, above its limit of 0.50%"
    assert sentence in out
    assert f"Flagged: {sentence}" in fdb("status", status=1).out
    assert read_json(fdb, status=1)["flags"] == [f"{sentence} (riskmetrics)."]
    # The five days' value at risk is above this limit, which is on one day's.
    configure_portfolio(models=["riskmetrics"], horizon=5, var_limit=one_day * 1.01)
    assert "limit" not in fdb("run").out + fdb("status", status=1).out


@pytest.mark.parametrize(
    ("value", "texts"), [(3.456, ("3.46", "3.00")), (3.0004, ("3.0004", "3.0000"))]
)
def test_a_figure_never_looks_equal_to_the_limit_that_it_exceeds(value, texts):
    assert format_apart(value, 3) == texts

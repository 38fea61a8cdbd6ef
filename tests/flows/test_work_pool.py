"""prefect.yaml and the manual's steps for it work with a real worker."""

import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
import yaml

from tests.support.jobs import configure, load_bars
from tests.support.servers import hold_up_writes, wait_for
from tests.support.simulated import day, hourly_closes

ROOT = Path(__file__).parents[2]


def test_each_documented_or_deployed_entry_point_is_a_flow_with_json_parameters(prefect):
    from prefect.flows import load_flow_from_entrypoint

    rows = re.findall(
        r"\| `(fdb\.flows[\w.]+)` \|.*\|(.*)\|", (ROOT / "docs/prefect.md").read_text()
    )
    parameters = {entry_point: re.findall(r"`(\w+)`", names) for entry_point, names in rows}
    for deployment in yaml.safe_load((ROOT / "prefect.yaml").read_text())["deployments"]:
        parameters[deployment["entrypoint"]] += deployment["parameters"]
    assert len(parameters) == 6
    for entry_point, names in parameters.items():
        described = load_flow_from_entrypoint(entry_point).parameters.properties
        assert set(names) <= set(described)
        for schema in described.values():
            assert schema["description"]
            assert "type" in schema or "anyOf" in schema


@pytest.mark.thorough
@pytest.mark.timeout(900)
def test_a_worker_runs_each_job_and_alerts_once_for_a_failure_or_a_kill(
    api, database, sql, connect, webhook, tmp_path, request
):
    load_bars(database, hourly_closes(40))
    configure()
    shutil.copy(ROOT / "prefect.yaml", tmp_path)
    steps, backtest = re.findall(
        r"```sh\n(.*?)```", (ROOT / "docs/prefect.md").read_text(), re.DOTALL
    )
    *preparation, start_worker = steps.splitlines()
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "FDB_WEBHOOK": webhook.url,
    }
    subprocess.run(["sh", "-ec", "\n".join(preparation)], env=environment, check=True)
    worker = subprocess.Popen(
        shlex.split(start_worker),
        env=environment | {"PREFECT_WORKER_QUERY_SECONDS": "1"},
        cwd=tmp_path.parent,
        start_new_session=True,
    )
    request.addfinalizer(lambda: os.killpg(worker.pid, signal.SIGKILL))

    def run(name):
        return api.wait_for_end(api.start(api.deployment(name)["id"]))

    blocker = connect()
    hold_up_writes(blocker, "bands")
    killed = api.start(api.deployment("fdb-run/nightly")["id"])
    wait_for(lambda: sql("SELECT FROM pg_locks WHERE NOT granted"), seconds=240, pause=0.2)
    for job in psutil.Process(worker.pid).children(recursive=True):
        job.kill()
    blocker.rollback()
    assert api.wait_for_end(killed)["state_type"] == "CRASHED"
    assert "crashed" in wait_for(lambda: webhook.calls)[0]["text"]

    for name in ("fdb-run/nightly", "fdb-update/intraday", "fdb-pull/pull"):
        assert run(name)["state_type"] == "COMPLETED"
    assert sql("SELECT day FROM bi.fits") == [(day(40),)]
    subprocess.run(shlex.split(backtest.replace("btc", "s")), env=environment, check=True)
    (tested,) = api.runs_of(api.deployment("fdb-backtest/backtest")["id"])
    assert "10 new forecasts" in api.artifacts(api.wait_for_end(tested["id"]))[0]

    configure(window=99)
    assert run("fdb-run/nightly")["state_type"] == "FAILED"
    wait_for(lambda: not psutil.Process(worker.pid).children(), pause=0.2)
    assert len(webhook.calls) == 2
    assert "too little history" in webhook.calls[1]["text"]
    stored = b"".join(path.read_bytes() for path in Path(os.environ["PREFECT_HOME"]).glob("*.db*"))
    for secret in filter(None, ("s3cret", database.url.password)):
        assert secret.encode() not in stored

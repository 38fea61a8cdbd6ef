"""fdb.run and fdb.backtest share the caller's process, and behave as if they did not."""

import json
import logging
import os
import signal
import subprocess
import sys
import threading
import warnings
from pathlib import Path

import psutil
import pytest

import fdb as package
from fdb.jobs.execution.plain import PlainExecutor
from fdb.jobs.execution.workers import Workers
from fdb.models.predict import calibration_cache
from fdb.models.registry import MODELS
from tests.support.jobs import configure, load_bars
from tests.support.plugin_example import forget_plugins_afterwards
from tests.support.servers import free_port, hold_up_writes, wait_for
from tests.support.simulated import day, hourly_closes

CONNECTIONS = """SELECT wait_event_type FROM pg_stat_activity
                 WHERE datname = current_database() AND application_name LIKE 'fdb%'"""
PLUGIN = """
import json, os, warnings
import fdb
from fdb.models.day_ahead.naive import Naive

class Mine(Naive):
    def fit(self, *arguments, **options):
        {statement}
        return super().fit(*arguments, **options)

fdb.register_model("mine", Mine)
"""
RECORD_BLAS_THREADS = (
    "import scipy.linalg, threadpoolctl; "
    "pools = [p for p in threadpoolctl.threadpool_info() if p['user_api'] == 'blas']; "
    "print(json.dumps([p['num_threads'] for p in pools]), file=open(f'{os.getpid()}.blas', 'a'))"
)
UNGUARDED_SCRIPT = """
import asyncio, logging, os, signal, sys, warnings
import pandas
import fdb

def state():
    root = logging.getLogger()
    handlers = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
    loop = asyncio.get_running_loop()
    filters = [*warnings.filters]
    return dict(os.environ), root.level, [*root.handlers], filters, handlers, os.getcwd(), loop

async def main():
    run, backtest = fdb.run, fdb.backtest
    before = state()
    run()
    backtest("s", "2024-02-05", "2024-02-09")
    assert state() == before
    assert "prefect" not in sys.modules

print("started")
asyncio.run(main())
import threadpoolctl
pools = [pool for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"]
print(os.getpid(), min(pool["num_threads"] for pool in pools))
"""

POOL_SCRIPT = """
import multiprocessing, os
import fdb

os.sched_getaffinity = lambda _: {0, 1}  # One core would get a thread in any case.
with multiprocessing.get_context("fork").Pool(1) as pool:
    leaderboard = pool.apply(fdb.backtest, ("s", "2024-02-05", "2024-02-09"))
print(leaderboard.n_days.max())
"""


@pytest.fixture
def prices(database):
    load_bars(database, hourly_closes(40))
    configure()


def configure_plugin(statement="pass"):
    """Write settings with a model `mine`, which executes a statement whenever it is fitted."""
    Path("mine.py").write_text(PLUGIN.format(statement=statement))
    configure()
    settings = Path("fdb.toml").read_text().replace('["naive"]', '["mine"]')
    Path("fdb.toml").write_text(f'plugins = ["mine.py"]\n{settings}')


def press_ctrl_c_when(condition):
    """Start a thread that interrupts the main thread as soon as a condition holds."""

    def press():
        wait_for(condition)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    threading.Thread(target=press, daemon=True).start()


def test_a_script_needs_no_main_guard_and_keeps_its_state_while_fits_get_one_blas_thread(prices):
    configure_plugin(RECORD_BLAS_THREADS)
    Path("script.py").write_text(UNGUARDED_SCRIPT)
    environment = {
        name: value
        for name, value in os.environ.items()
        if not name.endswith("_THREADS") and not name.startswith(("KMP_", "_RJEM_"))
    }
    script = subprocess.run(
        [sys.executable, "script.py"], env=environment, capture_output=True, text=True, check=False
    )
    assert (script.returncode, script.stderr) == (0, "")
    assert script.stdout.count("started") == 1
    script_id, n_threads_afterwards = script.stdout.splitlines()[-1].split()
    records = {path.stem: path.read_text().splitlines() for path in Path().glob("*.blas")}
    assert {n for lines in records.values() for line in lines for n in json.loads(line)} == {1}
    assert script_id in records
    if len(psutil.Process().cpu_affinity()) > 1:
        assert len(records) > 1
        assert int(n_threads_afterwards) > 1


def test_a_backtest_runs_in_a_worker_of_a_multiprocessing_pool(prices):
    printed = subprocess.check_output([sys.executable, "-c", POOL_SCRIPT], text=True)
    assert printed.splitlines()[-1] == "5"


def test_run_prints_what_the_command_prints(prices, fdb, capsys):
    package.run()
    capsys.readouterr()
    package.run()
    printed = capsys.readouterr()
    assert (printed.out.replace("Run 3", "Run 4"), printed.err) == (fdb("run").out, "")


def test_a_leaderboard_has_the_released_columns_and_types(prices):
    leaderboard = package.backtest("s", day(35), day(39), "naive, fpca-var")
    assert [*leaderboard] == [
        *("series", "model", "horizon", "cut", "metric", "level", "value", "n_days", "first_day"),
        *("last_day", "skill", "p_value", "mcs_p_value", "kupiec_p_value"),
        "christoffersen_p_value",
    ]
    types = leaderboard.dtypes.astype(str)
    assert set(types[["horizon", "cut", "n_days"]]) == {"int64"}
    assert set(types[["level", "value", "skill"]]) == {"float64"}
    assert set(types[["first_day", "last_day"]]) == {"datetime64[us]"}


def test_a_plugin_is_read_afresh_by_each_call_and_then_forgotten(prices, capsys):
    configure_plugin()
    package.run()
    package.run()
    assert "mine (unchanged)" in capsys.readouterr().out
    configure_plugin("1 // 0")
    with pytest.raises(package.FdbError, match=r"mine\.py, line 8: ZeroDivisionError"):
        package.run()
    assert "mine" not in MODELS["day-ahead"]


def test_a_plugins_changes_to_the_environment_and_to_logging_end_with_the_call(prices, monkeypatch):
    monkeypatch.setenv("CHANGED", "before")
    monkeypatch.setenv("REMOVED", "before")
    configure_plugin(
        "import logging; os.environ.update(CHANGED='after', ADDED='after'); "
        "os.environ.pop('REMOVED', None); logging.basicConfig(level=logging.DEBUG)"
    )
    root = logging.getLogger()
    monkeypatch.setattr(root, "handlers", [])  # With any handler, basicConfig does nothing.
    before = dict(os.environ), root.level, []
    package.run()
    assert (dict(os.environ), root.level, root.handlers) == before


def test_a_call_empties_the_calibration_cache(prices):
    calibration_cache.get_or_compute("key", [], list)
    package.run()
    recomputed = []
    calibration_cache.get_or_compute("key", [], lambda: recomputed.append("key") or [])
    assert recomputed == ["key"]


def test_a_model_that_the_caller_registered_is_unknown_to_jobs_and_stays_registered(
    prices, monkeypatch
):
    forget_plugins_afterwards(monkeypatch)
    exec(PLUGIN.format(statement="pass"), {"__name__": "notebook"})
    with pytest.raises(ValueError, match="'mine'"):
        package.backtest("s", day(35), day(39), ["mine"])
    assert "mine" in MODELS["day-ahead"]


def test_a_warning_in_a_fit_is_printed_even_if_the_caller_makes_warnings_errors(prices, capsys):
    configure_plugin("warnings.warn('take care')")
    with warnings.catch_warnings(action="error"):
        package.run()
    assert "mine.py:8: UserWarning: take care" in capsys.readouterr().err


def test_a_failure_calls_the_webhook_and_keeps_its_address_out_of_the_callers_log(
    prices, webhook, monkeypatch, caplog
):
    caplog.set_level(logging.INFO)
    configure(window=99)
    Path("fdb.toml").rename("other.toml")
    monkeypatch.setenv("FDB_CONFIG", "other.toml")
    monkeypatch.setenv("FDB_WEBHOOK", webhook.url)
    webhook.status = 403
    message = r"status 403\)\. The next job will try again\.\nFailed: s.*too little history"
    with pytest.raises(package.FdbError, match=message):
        package.run()
    assert [call["run_id"] for call in webhook.calls] == [2]
    assert "s3cret" not in caplog.text
    with pytest.raises(ValueError, match=r"There is no absent\.toml"):
        package.run(config="absent.toml")


def test_the_settings_scheduler_is_used(prices, monkeypatch):
    monkeypatch.setattr("fdb.jobs.execution.cluster.CONNECT_SECONDS", 0.2)
    configure(f'[operations]\ndask_scheduler = "tcp://127.0.0.1:{free_port()}"')
    with pytest.raises(package.FdbError, match="does not answer"):
        package.run()


@pytest.mark.parametrize(
    "call", [package.run, lambda: package.backtest("s", day(35), day(39))], ids=["run", "backtest"]
)
def test_ctrl_c_ends_a_wait_for_a_lock_and_leaves_no_connection(prices, sql, connect, call):
    blocker = connect()
    hold_up_writes(blocker, "bands")
    press_ctrl_c_when(lambda: ("Lock",) in sql(CONNECTIONS))
    with pytest.raises(KeyboardInterrupt):
        call()
    wait_for(lambda: not sql(CONNECTIONS), seconds=30)
    assert sql("SELECT status FROM bi.runs WHERE run_id = 2") == [("interrupted",)]
    blocker.rollback()
    assert sql("SELECT count(*) FROM bi.fits") == [(0,)]
    package.run()
    wait_for(lambda: not sql(CONNECTIONS), seconds=30)


def test_ctrl_c_stops_a_task_that_is_computing_and_drops_the_next():
    events = []

    def compute():
        events.append("started")
        try:
            while True:
                sum(range(1000))
        finally:
            events.append("stopped")

    press_ctrl_c_when(lambda: events)
    with pytest.raises(KeyboardInterrupt):
        PlainExecutor().run_tasks("Computing", {"first": compute, "next": compute}, Workers(1))
    assert events == ["started", "stopped"]

"""Kills at random moments, and a full disk. FDB_TEST_KILLS sets the number of kills."""

import os
import random
import subprocess
import time
from contextlib import suppress
from datetime import timedelta
from itertools import cycle, islice

import numpy as np
import psutil
import psycopg
import pytest

from fdb.store.server.embedded import MAIN_DATABASE, EmbeddedServer
from tests.conftest import address
from tests.support.jobs import backtest, configure, load, run_series
from tests.support.servers import hold_up_writes, wait_for
from tests.support.simulated import START, day, hourly_closes, write_bars

N_KILLS = int(os.environ.get("FDB_TEST_KILLS", 3))
CASES = [("ingest", "database"), ("run", "fdb"), ("backtest", "database")]
CASES += [("ingest", "fdb"), ("run", "database"), ("backtest", "fdb")]
DAYS_PER_FILE = 34
MINUTE = timedelta(minutes=1)
# Each job works for about this long, once it has recorded its run.
WORK_SECONDS = {"ingest": 0.4, "run": 1.0, "backtest": 2.0}
HALF_DONE = """
    SELECT FROM fdb.fits fit WHERE 2 <> (
        SELECT count(*) FROM fdb.forecasts f JOIN fdb.bands b ON b.forecast_id = f.id
        WHERE f.fit_id = fit.id)
    UNION ALL SELECT FROM fdb.fits GROUP BY publication_id, day HAVING count(*) <> 3
    UNION ALL SELECT WHERE (SELECT sum(n_added) FROM bi.loads) <> (SELECT count(*) FROM bi.prices)
    UNION ALL SELECT FROM bi.loads WHERE n_added NOT IN (0, n_rows)"""
RESULTS = """
    SELECT model, kind, day, level, slot, point, lower, upper, actual FROM bi.band_history
    ORDER BY 1, 2, 3, 4, 5"""


class Installation:
    """An installation with its own embedded server, which can be killed."""

    def __init__(self, home, spawn, monkeypatch):
        self.spawn = lambda *arguments: spawn(*arguments, FDB_HOME=str(home), FDB_DATABASE_URL="")
        with monkeypatch.context() as patch:
            patch.setenv("FDB_HOME", str(home))
            self.server = EmbeddedServer()
        self.fdb("db", "upgrade")

    def fdb(self, *arguments):
        process = self.spawn(*arguments)
        out, err = process.communicate()
        assert process.returncode == 0, out + err
        return out

    def connect(self):
        return psycopg.connect(address(self.server.url(MAIN_DATABASE)), autocommit=True)

    def sql(self, query):
        with self.connect() as connection:
            return connection.execute(query).fetchall()

    def kill_database(self):
        postmaster = self.server.process()
        for process in [postmaster, *postmaster.children()]:
            with suppress(psutil.NoSuchProcess):
                process.kill()

    def assert_consistent(self, seal):
        self.fdb("audit", "verify", "--seal", seal)
        assert not self.sql(HALF_DONE)


def write_minute_file(number):
    closes = hourly_closes(60 * DAYS_PER_FILE, seed=number)
    closes *= np.geomspace(
        1, 100 / closes[-1], len(closes)
    )  # This leaves no jump to the next file.
    return write_bars(f"{number}.csv", closes, START + timedelta(DAYS_PER_FILE * number), MINUTE)


def configure_series():
    return configure(window=28, models=["naive", "auto", "fpca-garch"])


@pytest.mark.thorough
@pytest.mark.timeout(120 + 60 * N_KILLS)
def test_kills_leave_nothing_half_done_and_the_next_run_finishes(
    run, sql, spawn, monkeypatch, tmp_path, request
):
    installation = Installation(tmp_path / "home", spawn, monkeypatch)
    rng = random.Random(0)
    n_cut_short = 0
    request.addfinalizer(installation.server.stop)
    installation.fdb("ingest", write_minute_file(0), "--symbol", "BTC")
    load(run.database, "0.csv")
    for step, (job, victim) in enumerate(islice(cycle(CASES), N_KILLS)):
        number = step // 3 + 1
        first, last = day(DAYS_PER_FILE * number), day(DAYS_PER_FILE * (number + 1) - 1)
        # The same work is done undisturbed in the test's database, for comparison.
        if job == "ingest":
            command = ("ingest", write_minute_file(number), "--symbol", "BTC")
            load(run.database, command[1])
        elif job == "run":
            command = ("run",)
            assert not run_series(run, configure_series(), None).failures
        else:
            command = ("backtest", "s", "--from", first, "--to", last, "--workers", 1)
            assert not backtest(run, configure_series(), first, last)

        with installation.connect() as watcher:
            count = "SELECT count(*) FROM fdb.runs"
            n_runs = watcher.execute(count).fetchone()
            process = installation.spawn(*command)
            wait_for(lambda: watcher.execute(count).fetchone() != n_runs)  # noqa: B023
            time.sleep(rng.uniform(0, WORK_SECONDS[job]))
            (seal,) = watcher.execute("SELECT seal FROM bi.seals ORDER BY seal_id DESC").fetchone()
            if victim == "database":
                installation.kill_database()
            else:
                process.kill()
        assert "Traceback" not in process.communicate()[1]
        installation.assert_consistent(seal)
        (status,) = installation.sql("SELECT status FROM bi.runs ORDER BY run_id DESC")[0]
        n_cut_short += status != "succeeded"
        installation.fdb(*command)
        assert installation.sql(RESULTS) == sql(RESULTS)
    installation.assert_consistent(seal)
    print(f"{n_cut_short} of {N_KILLS} kills came before the job had ended")
    assert n_cut_short > N_KILLS / 4


@pytest.fixture
def small_disk(tmp_path):
    """Mount a 300 MB file system that a test can fill, or skip the test."""
    folder = tmp_path / "disk"
    folder.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=300m", "fdb-test", folder]
    if subprocess.run(mount, capture_output=True, check=False).returncode:
        pytest.skip("a small disk cannot be mounted here")
    yield folder
    subprocess.run(["umount", "--lazy", folder], check=True)


@pytest.mark.parametrize(
    ("command", "is_midway"),
    [(("ingest", "1.csv", "--symbol", "BTC"), False), (("run",), False), (("run",), True)],
)
@pytest.mark.thorough
def test_a_full_disk_loses_nothing(
    small_disk, database, spawn, monkeypatch, request, command, is_midway
):
    installation = Installation(small_disk, spawn, monkeypatch)
    request.addfinalizer(installation.server.stop)
    installation.fdb("ingest", write_minute_file(0), "--symbol", "BTC")
    write_minute_file(1)
    configure_series()
    seal = installation.sql("SELECT seal FROM bi.seals ORDER BY seal_id DESC")[0][0]
    with installation.connect() as blocker, blocker.transaction():
        if is_midway:
            hold_up_writes(blocker, "fits")
            process = installation.spawn(*command)
            wait_for(lambda: installation.sql("SELECT FROM pg_locks WHERE NOT granted"))
        ballast = small_disk / "ballast"
        with ballast.open("wb", buffering=0) as file, suppress(OSError):
            while True:
                file.write(bytes(1 << 20))
    process = process if is_midway else installation.spawn(*command)
    err = process.communicate()[1]
    assert process.returncode == 1
    assert "space" in err
    assert "Traceback" not in err
    assert "FDB_DEBUG" not in err
    ballast.unlink()
    installation.assert_consistent(seal)
    installation.fdb(*command)
    installation.assert_consistent(seal)

"""No reader holds a job up, and every wait ends with a name."""

import signal
import threading
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psycopg
import pytest

from fdb.jobs.runs import recorded_run
from fdb.store.server import locks
from fdb.store.server.database import open_database
from tests.support.jobs import configure, load, load_bars, run_series
from tests.support.servers import hold_up_writes, wait_for
from tests.support.simulated import day, hourly_closes

WAITING = """SELECT FROM pg_stat_activity WHERE datname = current_database()
             AND wait_event_type = 'Lock' AND application_name LIKE 'fdb%'"""
# The first release took these to start run 2, publish, seal, upgrade and work on a series.
ADVISORY_LOCKS = """
    SELECT pg_advisory_lock(1717854769, 2), pg_advisory_lock(1717854770, 0),
           pg_advisory_lock(1717854771, 0), pg_advisory_lock(hashtextextended('fdb schema', 0)),
           pg_advisory_lock(hashtextextended('fdb series s', 0))"""


@pytest.fixture(autouse=True)
def prices(database):
    load_bars(database, hourly_closes(60))
    configure("[operations]\nlock_seconds = 1")


@pytest.fixture
def reader(fdb, reader_name):
    """Return a function that opens a connection with a reader's login."""
    address = fdb("db", "reader", reader_name).out.strip()
    with ExitStack() as stack:

        def reader(**options):
            connection = psycopg.connect(address, **options)
            stack.callback(connection.close)
            return connection

        yield reader


@contextmanager
def cancelled_reads(connection):
    """Keep making as-of reads that time out during a block, and yield a list of their errors."""
    is_done = threading.Event()
    cancelled = []

    def read():
        connection.execute("SET statement_timeout = 1")
        while not is_done.is_set():
            try:
                connection.execute("SELECT count(*) FROM bi.scores_as_of(now())")
            except psycopg.errors.QueryCanceled as error:
                cancelled.append(error.sqlstate)
            time.sleep(0.002)

    thread = threading.Thread(target=read)
    thread.start()
    try:
        yield cancelled
    finally:
        is_done.set()
        thread.join()


def test_a_query_cancelled_at_any_point_keeps_no_lock(reader, sql):
    connection = reader(autocommit=True)
    with recorded_run(open_database(lock_seconds=5), "run", {}) as (run, _):
        with cancelled_reads(connection) as cancelled:
            for number in range(30, 40):
                assert not run_series(run, configure(), day(number)).failures
            with run.publication("s"):  # Here each read is cancelled while it waits.
                before = len(cancelled)
                wait_for(lambda: len(cancelled) > before + 100)
        assert not sql("SELECT FROM pg_locks WHERE pid = %s", connection.info.backend_pid)


def test_a_reader_can_take_no_lock_that_a_job_needs_nor_all_connections(reader, fdb, sql):
    greedy = reader()
    greedy.execute(f"{ADVISORY_LOCKS}; SELECT * FROM bi.bands_as_of(now())")
    with pytest.raises(psycopg.OperationalError, match="too many connections for role"):
        [reader() for _ in range(21)]
    fdb("run")
    assert sql("SELECT status FROM bi.runs WHERE job = 'run'") == [("succeeded",)]


def test_a_reader_in_the_way_of_an_upgrade_is_disconnected(reader):
    idle = reader()
    idle.execute("SELECT FROM bi.fits")
    with open_database(lock_seconds=3).transaction() as connection:
        connection.exec_driver_sql("ALTER TABLE fdb.fits ADD later text")
    with pytest.raises(psycopg.OperationalError):
        idle.execute("SELECT")


def test_a_wait_ends_with_the_holders_name_a_failed_run_and_the_webhook(
    fdb, sql, connect, webhook, monkeypatch
):
    monkeypatch.setenv("FDB_WEBHOOK", webhook.url)
    others = "".join(
        f'[series.t{n}]\ninstrument = "BTC"\nstep = "1h"\nwindow = 9\n' for n in range(12)
    )
    configure(f"{others}[operations]\nlock_seconds = 1")
    holder = connect(application_name="a careless script")
    hold_up_writes(holder, "fits")
    holder_name = (
        f"a careless script (login {holder.info.user}, server process {holder.info.backend_pid})"
    )
    timeouts = []
    limit = locks.LockMonitor.limit

    def record_timeout(watch, connection):
        limit(watch, connection)
        timeouts.append(connection.exec_driver_sql("SHOW lock_timeout").scalar())

    monkeypatch.setattr(locks.LockMonitor, "limit", record_timeout)
    assert (
        f"gave up after 1 s of waiting for a lock that is held by {holder_name}"
        in fdb("run", status=1).err
    )
    assert holder_name in webhook.calls[0]["text"]
    assert sql("SELECT status FROM bi.runs WHERE job = 'run'") == [("failed",)]
    assert timeouts[-1] == "100ms"  # The later series did not each wait in full.
    holder.rollback()
    fdb("run")
    assert timeouts[-1] == "1s"


def test_a_lock_that_another_run_holds_stops_only_what_needs_it(run, fdb, sql):
    configure(
        '[series.t]\ninstrument = "BTC"\nstep = "1h"\nwindow = 9\n[operations]\nlock_seconds = 1'
    )
    with run.lock("series s"), run.lock("prices BTC"):
        assert f"held by fdb run {run.id} " in fdb("run", status=1).err
        assert "gave up after 1 s" in fdb("ingest", "bars.csv", "--symbol", "BTC", status=1).err
    assert sql("SELECT DISTINCT series FROM bi.fits") == [("t",)]


@pytest.mark.parametrize(
    "signal_number", [signal.SIGTERM, pytest.param(signal.SIGINT, marks=pytest.mark.thorough)]
)
def test_a_waiting_run_shows_in_status_and_a_signal_ends_it(
    spawn_flow, api, fdb, sql, connect, webhook, signal_number
):
    configure()
    hold_up_writes(connect(application_name="a script"), "bands")
    process = spawn_flow("run", FDB_WEBHOOK=webhook.url)
    wait_for(lambda: "Stuck: fdb run 2 has waited" in fdb("status", status=1).out, pause=0.5)
    process.send_signal(signal_number)
    err = process.communicate(timeout=30)[1]
    assert (process.returncode, "Traceback" in err) == (128 + signal_number, False)
    wait_for(lambda: not sql(WAITING), seconds=30)
    assert sql("SELECT status FROM bi.runs WHERE job = 'run'") == [("interrupted",)]
    assert (api.last_run()["state_type"], webhook.calls) == ("CANCELLED", [])


def test_loads_of_a_symbol_take_turns_without_a_lock_in_shared_memory_for_each(database, sql):
    with database.transaction() as connection:
        for number in range(300):
            locks.take_lock(connection, f"prices S{number}")
        assert sql("SELECT count(*) < 100 FROM pg_locks") == [(True,)]
        with pytest.raises(psycopg.errors.LockNotAvailable):
            sql("SET lock_timeout = 50; INSERT INTO fdb.named_locks VALUES ('prices S7')")
    assert sql("TABLE fdb.named_locks") == []


@pytest.mark.thorough
@pytest.mark.timeout(900)
def test_a_file_with_15000_symbols_loads(database, fdb, sql):
    rows = (f"S{n},2024-01-02 10:00Z,{1 + n}\n" for n in range(15_000))
    Path("many.csv").write_text("symbol,time,price\n" + "".join(rows))
    load(database, "many.csv", None)
    assert sql("SELECT count(*) FROM bi.instruments") == [(15_001,)]
    fdb("audit", "verify")

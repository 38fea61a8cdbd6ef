"""Fixtures that all tests share: real databases, the command, Prefect, and servers on loopback."""

import gc
import os
import signal
import subprocess
import sys
import time
import uuid
from contextlib import ExitStack, nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import psycopg
import pytest
from hypothesis import settings
from sqlalchemy import make_url

from fdb.cli.flows import Flows
from fdb.cli.main import main
from fdb.common import times
from fdb.flows.runtime import prefect_runtime
from fdb.jobs.backtest import run_backtest
from fdb.jobs.execution.plain import PlainExecutor
from fdb.jobs.nightly import run_nightly
from fdb.jobs.pull import run_pull
from fdb.jobs.runs import recorded_run
from fdb.jobs.update import run_update
from fdb.store.server.database import Database, open_database
from fdb.store.server.embedded import MAIN_DATABASE, EmbeddedServer
from fdb.store.server.schema import ensure_schema
from tests.support.exchange_mock import serve_exchange
from tests.support.proxy_mock import serve_proxy
from tests.support.simulated import utc
from tests.support.stock_mocks import AlpacaMock, YahooMock
from tests.support.webhook_mock import serve_webhook

# Importing the libraries makes millions of objects, which frequent collections would walk in vain.
gc.set_threshold(50_000)
settings.register_profile("fdb", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("fdb")

# The files with tests that use one of these fixtures are the slowest.
SLOW_FIXTURES = {"embedded_servers", "prefect", "spawn", "market_data"}
# A test that uses none of these fixtures, even through another fixture, is a unit test.
INTEGRATION_FIXTURES = {"new_database", *SLOW_FIXTURES}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark the tests that need no database as `unit`, and put the slowest files first.

    With only quick tests left for the end, the workers finish together.
    """
    slow_files = set()
    for item in items:
        fixtures = getattr(item, "fixturenames", ())
        if INTEGRATION_FIXTURES.isdisjoint(fixtures):
            item.add_marker(pytest.mark.unit)
        if not SLOW_FIXTURES.isdisjoint(fixtures):
            slow_files.add(item.path)
    items.sort(key=lambda item: item.path not in slow_files)


def pytest_collection_finish():
    """Spare the garbage collector from walking all the imported libraries in every test."""
    gc.freeze()


def address(url):
    """Return a database URL as text, with its password."""
    return url.render_as_string(hide_password=False)


def start_disposable_server():
    """Start the embedded server, have it never wait for the disk, and return its URL."""
    server = EmbeddedServer()
    url = server.url(MAIN_DATABASE)
    with (server.data / "postgresql.conf").open("a") as server_settings:
        server_settings.write("fsync = off\nfull_page_writes = off\n")
    server.process().send_signal(signal.SIGHUP)
    return url


@pytest.fixture(scope="session", autouse=True)
def home(tmp_path_factory):
    """Keep every test away from the user's own database, settings and Prefect."""
    with pytest.MonkeyPatch.context() as patch:
        for name in list(os.environ):
            if name.startswith(("FDB_", "PREFECT_")) and not name.startswith("FDB_TEST_"):
                patch.delenv(name)
        patch.setenv("FDB_HOME", str(tmp_path_factory.mktemp("home")))
        yield
        EmbeddedServer().stop()


@pytest.fixture
def embedded_servers():
    """Declare that a test starts PostgreSQL servers by itself, and so is not a unit test."""


@pytest.fixture(scope="session")
def new_database(home):
    """Return a function that makes a database, on FDB_TEST_DATABASE_URL or the embedded server.

    The database is dropped when the ExitStack `until` closes, or with None when the tests end.
    """
    external_url = os.environ.get("FDB_TEST_DATABASE_URL")
    server = make_url(external_url) if external_url else start_disposable_server()
    # Copying files is the quicker way where nothing waits for the disk.
    strategy = "" if external_url else "STRATEGY FILE_COPY"
    with psycopg.connect(address(server), autocommit=True) as admin, ExitStack() as cleanup:

        def drop(name):
            try:
                admin.execute(f"DROP DATABASE {name} WITH (FORCE)")
            except psycopg.errors.InsufficientPrivilege:  # Autovacuum is not ours to end.
                time.sleep(0.2)
                drop(name)

        def create(until, template="template1"):
            name = f"fdb_test_{uuid.uuid4().hex}"
            admin.execute(f"CREATE DATABASE {name} TEMPLATE {template} {strategy}")
            (until or cleanup).callback(drop, name)
            return server.set(database=name)

        yield create


@pytest.fixture(scope="session")
def template(new_database):
    """Return the name of a database that has fdb's schema, for others to be copied from."""
    database = Database(new_database(None))
    with database.transaction() as connection:
        ensure_schema(connection)
    database.engine.dispose()
    return database.url.database


@pytest.fixture
def database(new_database, template, monkeypatch, tmp_path):
    """Return an empty database with fdb's schema, and move to an empty working folder."""
    with ExitStack() as cleanup:
        monkeypatch.setenv("FDB_DATABASE_URL", address(new_database(cleanup, template)))
        monkeypatch.chdir(tmp_path)
        database = open_database()
        yield database
        database.engine.dispose()


@pytest.fixture
def connect(database):
    """Return a function that opens a plain connection, as a BI tool or an administrator would."""
    with ExitStack() as stack:

        def connect(**options):
            connection = psycopg.connect(
                address(database.url), options="-c TimeZone=UTC", **options
            )
            stack.callback(connection.close)
            return connection

        yield connect


@pytest.fixture
def sql(connect):
    """Return a function that executes a statement, and returns its rows if it has any."""
    connection = connect(autocommit=True)

    def sql(query, *parameters):
        cursor = connection.execute(query, parameters or None)
        return None if cursor.description is None else cursor.fetchall()

    return sql


@pytest.fixture
def run(database):
    """Return a recorded run that lasts as long as the test."""
    with recorded_run(database, "test", {}) as (run, _):
        yield run


@pytest.fixture(scope="session")
def prefect(home):
    """Serve one real Prefect API for all the flows that run in this process."""
    with prefect_runtime():
        yield


@pytest.fixture
def short_pauses(monkeypatch):
    """Shorten the pauses between a source's retries."""
    monkeypatch.setattr("fdb.sources.retries.FIRST_PAUSE", 0.001)


@pytest.fixture
def exchange(short_pauses):
    """Return a mock of the exchanges' feeds on loopback."""
    with serve_exchange() as exchange:
        yield exchange


@pytest.fixture
def alpaca(short_pauses, monkeypatch):
    """Return a mock of Alpaca on loopback, with its keys in the environment."""
    monkeypatch.setenv("APCA_API_KEY_ID", AlpacaMock.KEY_ID)
    monkeypatch.setenv("APCA_API_SECRET_KEY", AlpacaMock.SECRET_KEY)
    with serve_exchange(AlpacaMock()) as alpaca:
        yield alpaca


@pytest.fixture
def yahoo(short_pauses, tmp_path):
    """Return a mock of Yahoo on loopback, and keep yfinance's caches out of the user's folder."""
    import yfinance

    yfinance.set_tz_cache_location(str(tmp_path / "yfinance"))
    with serve_exchange(YahooMock()) as yahoo:
        yield yahoo


@pytest.fixture
def set_now(monkeypatch):
    """Return a function that stops this process's clock at a time in UTC."""

    def set_now(moment):
        instant = times.to_instant(utc(moment))
        for name in ("fdb.common.times.now", "fdb.sources.files.reader.now"):
            monkeypatch.setattr(name, lambda: instant)

    return set_now


@pytest.fixture
def proxy(monkeypatch):
    """Return a proxy on loopback, in an environment that names no proxy and exempts nothing."""
    for scheme in ("http", "https", "all", "no"):
        for name in (f"{scheme}_proxy", f"{scheme.upper()}_PROXY"):
            monkeypatch.setenv(name, "")  # This has it put back even if the test sets it.
            monkeypatch.delenv(name)
    with serve_proxy() as proxy:
        yield proxy


@pytest.fixture
def webhook():
    """Return a webhook receiver on loopback, whose `calls` are the bodies that it got."""
    with serve_webhook() as webhook:
        yield webhook


@dataclass
class CommandOutput:
    """A command's exit status, standard output and standard error."""

    status: int
    out: str
    err: str


@pytest.fixture
def fdb(database, capsys, monkeypatch, request):
    """Return a function that runs the command in this process, and checks its exit status.

    Jobs go through Prefect if the test uses the `prefect` fixture. Otherwise the same jobs get the
    plain executor, which is much quicker.
    """
    if "prefect" not in request.fixturenames:
        jobs = (run_nightly, run_update, run_pull, run_backtest)
        plain_jobs = Flows(*(partial(job, PlainExecutor()) for job in jobs))
        monkeypatch.setattr("fdb.cli.flows.start_flows", lambda: nullcontext(plain_jobs))

    def fdb(*arguments, status=0):
        monkeypatch.setattr(sys, "argv", ["fdb", *map(str, arguments)])
        capsys.readouterr()
        with pytest.raises(SystemExit) as exit_:
            main()
        output = CommandOutput(exit_.value.code or 0, *capsys.readouterr())
        assert output.status == status, output.out + output.err
        assert "FDB_DEBUG" not in output.err
        return output

    return fdb


@pytest.fixture
def spawn():
    """Return a function that starts the command as a new process, with no Prefect set up for it.

    `python` has options for the interpreter, and other keywords are environment variables.
    """
    processes = []

    def spawn(*arguments, python=(), **environment):
        inherited = {
            name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")
        }
        process = subprocess.Popen(
            [sys.executable, *python, "-m", "fdb", *map(str, arguments)],
            env=inherited | environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )
        processes.append(process)
        return process

    yield spawn
    for process in processes:
        process.kill()
        process.wait()


@pytest.fixture(scope="session")
def market_data():
    """Return the folder of real market data that FDB_TEST_DATA names, or skip the test."""
    folder = os.environ.get("FDB_TEST_DATA")
    if not folder:
        pytest.skip("FDB_TEST_DATA does not name a folder of real market data")
    return Path(folder).resolve()


@pytest.fixture
def reader_name(sql):
    """Return a name for a reader's login, and drop that login afterwards."""
    ((may_create_roles,),) = sql(
        "SELECT rolcreaterole OR rolsuper FROM pg_roles WHERE rolname = user"
    )
    if not may_create_roles:
        pytest.skip("this login may not create others")
    name = f"reader_{uuid.uuid4().hex}"
    yield name
    ((owner,),) = sql("SELECT quote_ident(user)")
    sql(f"GRANT {name} TO {owner}; DROP OWNED BY {name}; DROP ROLE {name}")

"""Any address that psql takes works, and a reader's address has nothing of the owner's."""

import pickle
import socket
from pathlib import Path
from urllib.parse import quote

import psycopg
import pytest
from psycopg.conninfo import conninfo_to_dict

from fdb.common.errors import InputError
from fdb.store.server.address import (
    connection_parameters,
    describe_address,
    format_address,
    parse_address,
)
from fdb.store.server.database import find_database
from tests.conftest import address

PLACES = {
    "postgres://me:hunter2@one:5433/db": "db at one:5433",
    "postgresql://me:hunter2@one:1,two:2/db?target_session_attrs=read-write": "db at one:1,two:2",
    "postgresql://one,[::1]:2/db": "db at one,[::1]:2",
    "postgresql:///db?host=one,two&port=1": "db at one:1,two:1",
    "postgresql://me@[2001:db8::1]:5433/db": "db at [2001:db8::1]:5433",
    "postgresql://[fe80::1%25eth0]/db": "db at [fe80::1%eth0]",
    "postgresql://%2Frun%2FMy%20Sockets:5433/db": "db at /run/My Sockets:5433",
    "postgresql://me@/db?host=/run/sockets": "db at /run/sockets",
    "postgresql://one:1/db?user=me@one&password=hunter2+%26&host=two": "db at two:1",
    "postgresql://m%20e:hunter2%40%2F%20+@one/d%3Fb?options=-c%20jit%3Doff": "d?b at one",
    "postgresql://:5433/db": "db at the default host:5433",
    "postgresql://": "at the default host",
    "postgresql://?service=risk": "at the service risk",
    "host=one dbname=db password='hunter2 x'": "db at one",
}


@pytest.mark.parametrize(("text", "place"), PLACES.items())
def test_an_address_means_what_it_does_to_libpq(text, place):
    url = parse_address(text)
    assert connection_parameters(url) == conninfo_to_dict(text)
    assert conninfo_to_dict(format_address(url)) == conninfo_to_dict(text)
    assert describe_address(url) == place


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        ("postgresql+psycopg2://me@one/db", "user=me host=one dbname=db"),
        ("postgresql://me:a/b@one/db", "user=me password=a/b host=one dbname=db"),
        ("postgresql://me:12/b@one/db", "user=me password=12/b host=one dbname=db"),
        ("postgresql://me:50%x@one", "user=me password=50%x host=one"),
        ("postgresql://me@azure:pw@one", "user=me@azure password=pw host=one"),
        ("postgresql:///db?host=one:1&host=two:2", "host=one,two port=1,2 dbname=db"),
        ("postgresql://one?options=-c+jit%3Doff", "host=one options='-c jit=off'"),
    ],
)
def test_sqlalchemys_spellings_are_understood_too(text, meaning):
    assert connection_parameters(parse_address(text)) == conninfo_to_dict(meaning)


@pytest.mark.parametrize(
    "text",
    [
        " ",
        "hunter2",
        "postgresql://me:hunter2",
        "postgresql://me:x@hunter2@one,two/db",
        "postgresql://me:hunter2@[::1/db",
        "postgresql://one/db?password=x&hunter2=y",
        "host=one password=x hunter2",
    ],
)
def test_a_faulty_address_is_refused_without_being_quoted(text):
    with pytest.raises(InputError, match="not a PostgreSQL address") as refusal:
        parse_address(text)
    assert "hunter2" not in str(refusal.value)


def test_an_unknown_parameter_is_named():
    with pytest.raises(InputError, match="the parameter schema, "):
        parse_address("postgresql://me:hunter2@one/db?schema=public")


@pytest.fixture
def check_address(fdb, reader_name, monkeypatch):
    """Return a function that uses an owner's address, and returns the reader's parameters."""

    def check_address(text, **environment):
        with monkeypatch.context() as patch:
            for name, value in {"FDB_DATABASE_URL": text, **environment}.items():
                patch.setenv(name, str(value))
            psycopg.connect(fdb("db", "url").out.strip()).close()
            assert pickle.loads(pickle.dumps(find_database())) is find_database()
            printed = fdb("db", "reader", reader_name, "--new-password").out.strip()
            find_database().engine.dispose()
        return conninfo_to_dict(printed)

    return check_address


def test_the_first_host_that_takes_writes_is_used(database, check_address, reader_name):
    url = database.url
    with socket.socket() as closed:  # This port is ours, and nothing listens on it.
        closed.bind(("127.0.0.1", 0))
        port = closed.getsockname()[1]
        reader = check_address(
            f"postgres://{url.username}:{url.password}@127.0.0.1:{port},{url.host}:{url.port}"
            f"/{url.database}?target_session_attrs=primary"
        )
        assert reader["port"] == f"{port},{url.port}"
        with psycopg.connect(**reader) as connection:
            assert connection.execute("SELECT user").fetchall() == [(reader_name,)]


def test_a_socket_folder_works_in_either_spelling(pgbouncer, check_address):
    pooler = pgbouncer(pool_mode="session")  # The embedded server has no socket.
    url, folder = pooler.url, str(pooler.folder)
    login = f"postgresql://{url.username}:{url.password}@"
    for text in (
        f"{login}{quote(folder, safe='')}:{url.port}/{url.database}",
        f"{login}/{url.database}?host={folder}&port={url.port}",
    ):
        assert check_address(text)["host"] == folder


def test_a_readers_address_has_nothing_of_the_owners(database, check_address, reader_name):
    url = database.url
    place = {"host": url.host, "port": str(url.port), "dbname": url.database}
    login = f"user={url.username}&password={url.password}"
    secrets = (
        "sslkey=owner.key&sslcert=owner.crt&sslpassword=hunter2&passfile=owner.pgpass"
        f"&options=-c%20role%3D{url.username}&application_name=owner&require_auth=scram-sha-256"
    )
    service = "\n".join(["[risk]", *map("=".join, place.items()), *login.split("&"), ""])
    Path("services").write_text(f"{service}sslmode=allow\nsslpassword=hunter2\n")
    variables = {"PGHOST": url.host, "PGPORT": url.port, "PGDATABASE": url.database}
    for reader in (
        check_address(f"{address(url)}?{login}&{secrets}&sslmode=allow"),
        check_address("postgresql://?service=risk", PGSERVICEFILE="services"),
        check_address(f"postgresql://?{login}", PGSSLKEY="key", PGSSLMODE="allow", **variables),
    ):
        assert reader.pop("password") != url.password
        assert reader == place | {"user": reader_name, "sslmode": "allow"}


def test_a_run_neither_prints_nor_stores_the_addresses_secrets(database, fdb, sql, monkeypatch):
    monkeypatch.setenv("FDB_DATABASE_URL", f"{address(database.url)}?sslpassword=hunter2")
    Path("bars.csv").write_text("time,price\n2024-01-02 10:00Z,1\n")
    outputs = [fdb("ingest", "bars.csv", "--symbol", "X"), fdb("status", status=1)]
    seen = repr([outputs, sql("TABLE fdb.runs"), find_database(), find_database().engine])
    assert "hunter2" not in seen
    assert database.url.password not in seen

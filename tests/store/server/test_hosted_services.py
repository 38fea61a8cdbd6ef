"""What hosted services are reported to refuse, tried on a plain server."""

import re
from contextlib import ExitStack
from pathlib import Path

import psycopg
import pytest

import fdb.migrations
from fdb.store.server import readers, schema
from fdb.store.server.database import Database

# This fails the transaction at its commit, as Neon does, if the password is a hash.
REFUSE_HASH = """;
    CREATE TEMPORARY TABLE sent (password text) ON COMMIT DROP;
    CREATE CONSTRAINT TRIGGER refuse AFTER INSERT ON sent INITIALLY DEFERRED
        FOR EACH ROW WHEN (new.password ^@ 'SCRAM-SHA-256$') EXECUTE FUNCTION public.refuse();
    INSERT INTO sent VALUES ({password})"""
NEONS_REFUSAL = (
    "Received HTTP code 400 from control plane: "
    '{"error":"Neon only supports being given plaintext passwords"}'
)


@pytest.fixture
def refuse_hashes(sql, monkeypatch):
    """Return a function that has the server refuse a hashed password with a given message."""

    def refuse_hashes(message):
        sql(f"""CREATE FUNCTION public.refuse() RETURNS trigger LANGUAGE plpgsql
                AS $$ BEGIN RAISE internal_error USING MESSAGE = '{message}'; END $$""")
        for name in ("CREATE_READER", "CHANGE_PASSWORD"):
            monkeypatch.setattr(readers, name, getattr(readers, name) + REFUSE_HASH)

    return refuse_hashes


def test_a_server_that_refuses_hashes_is_sent_the_password(fdb, reader_name, refuse_hashes):
    refuse_hashes(NEONS_REFUSAL)
    for options in ((), ("--new-password",)):
        psycopg.connect(fdb("db", "reader", reader_name, *options).out.strip()).close()


def test_no_other_refusal_reveals_the_password(fdb, reader_name, refuse_hashes):
    first_url = fdb("db", "reader", reader_name).out.strip()
    refuse_hashes("the control plane is down")
    assert "is down" in fdb("db", "reader", reader_name, "--new-password", status=1).err
    psycopg.connect(first_url).close()


def test_no_statement_gives_a_keyword_as_a_role():
    """Some of Supabase's servers crash on one."""
    keyword = re.compile(r"\b(TO|FROM|ROLE) +(CURRENT_USER|CURRENT_ROLE|SESSION_USER)\b", re.I)
    folders = (Path(fdb.__path__[0]), Path(fdb.migrations.__path__[0]))
    sources = {path: path.read_text() for folder in folders for path in folder.rglob("*.py")}
    assert any("GRANT" in source for source in sources.values())
    assert not [path for path, source in sources.items() if keyword.search(source)]


def test_the_owners_grants_reach_a_role_whose_name_needs_quotes(new_database, sql, reader_name):
    sql(f"CREATE ROLE {reader_name}")  # The fixture drops it.
    role = f'"Odd ""%s"" :{reader_name}"'
    with ExitStack() as cleanup:
        database = Database(new_database(cleanup))
        with database.engine.connect() as connection:  # It all rolls back.
            driver = connection.connection.driver_connection
            connection.begin()
            driver.execute(f"""
                CREATE ROLE {role}; GRANT {role} TO "{database.url.username}";
                GRANT CREATE ON DATABASE {database.url.database} TO {role}; SET ROLE {role}""")
            schema.migrate(connection, "0001")
            privileges = driver.execute("""
                SELECT has_table_privilege('fdb.runs', 'INSERT'),
                       has_table_privilege('fdb.runs', 'UPDATE, DELETE, TRUNCATE'),
                       has_column_privilege('fdb.runs', 'id', 'UPDATE')""").fetchone()
        database.engine.dispose()
    assert privileges == (True, False, True)

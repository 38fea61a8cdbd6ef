"""The command `fdb db`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from fdb.cli.options import Demo, configured_lock_seconds
from fdb.common.errors import format_count
from fdb.console.output import say, warn

app = typer.Typer(help="Manage the database.", no_args_is_help=True)


@app.command()
def url(demo: Demo = False) -> None:
    """Print the database's address, password included."""
    from fdb.store.server.address import format_address
    from fdb.store.server.database import open_database

    say(format_address(open_database(is_demo=demo).url))


@app.command()
def stop() -> None:
    """Stop the embedded server. The next command starts it again."""
    from fdb.store.server.embedded import EmbeddedServer

    was_running = EmbeddedServer().stop()
    say("Stopped the embedded server." if was_running else "The embedded server is not running.")
    if os.environ.get("FDB_DATABASE_URL"):
        say("The server at FDB_DATABASE_URL is not fdb's to stop.")


@app.command()
def reader(
    name: Annotated[str, typer.Argument(help="The login's name.")] = "fdb_reader",
    new_password: Annotated[
        bool, typer.Option("--new-password", help="Replace its password.")
    ] = False,
    demo: Demo = False,
) -> None:
    """Create a login that can read only bi, and print its address."""
    from fdb.store.server.address import format_address
    from fdb.store.server.database import open_database
    from fdb.store.server.readers import add_reader

    login = add_reader(open_database(is_demo=demo), name, new_password=new_password)
    if login is None:
        say(f"{name} exists already, and can read bi. Pass --new-password for a new address.")
        return
    say(format_address(login.url))
    if login.is_behind_pooler:
        warn(
            "Note: this address is a pooler or proxy. If it keeps a list of logins, as PgBouncer "
            f"does in its auth_file, add {name} and this password there."
        )


@app.command()
def backup(
    file: Annotated[Path, typer.Argument(help="Where. An earlier backup there is replaced.")],
    demo: Demo = False,
) -> None:
    """Write all history to one file. Runs can go on meanwhile."""
    from fdb.store.server.backup import back_up
    from fdb.store.server.database import find_database

    n_rows = back_up(find_database(is_demo=demo), file)
    say(f"Wrote {format_count(n_rows, 'row')} to {file} ({file.stat().st_size / 1e6:,.1f} MB).")


@app.command()
def restore(file: Annotated[Path, typer.Argument(help="A file from fdb db backup.")]) -> None:
    """Fill an empty database from a backup."""
    from fdb.store.server import backup as backups
    from fdb.store.server.database import find_database

    n_rows = backups.restore(find_database(), file)
    say(f"Restored {format_count(n_rows, 'row')}. Check them with: fdb audit verify")


@app.command()
def upgrade(context: typer.Context) -> None:
    """Bring the database to this version's schema. Any other command would do so too."""
    from fdb.store.server.database import find_database
    from fdb.store.server.schema import HEAD, ensure_schema

    with find_database(lock_seconds=configured_lock_seconds(context)).transaction() as connection:
        previous_schema = ensure_schema(connection)
    if previous_schema == HEAD:
        say(f"The database is at schema {HEAD} already.")
    elif previous_schema:
        say(f"Upgraded from schema {previous_schema} to {HEAD}.")
    else:
        say(f"Set up schema {HEAD}.")

"""fdb db"""

import os

import typer

from fdb.cli.output import say
from fdb.cli.shared import Demo

app = typer.Typer(help="Manage the database.", no_args_is_help=True)


@app.command()
def url(demo: Demo = False) -> None:
    """Print the database's address, password included, for psql or a BI tool."""
    from fdb.store.database import open_database

    say(open_database(is_demo=demo).url.render_as_string(hide_password=False))


@app.command()
def stop() -> None:
    """Stop the embedded server. The next command starts it again."""
    from fdb.store.embedded import EmbeddedServer

    was_running = EmbeddedServer().stop()
    say("Stopped the embedded server." if was_running else "The embedded server is not running.")
    if os.environ.get("FDB_DATABASE_URL"):
        say("The server at FDB_DATABASE_URL is not fdb's to stop.")

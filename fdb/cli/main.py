"""The `fdb` command. Each subcommand imports what it needs when it runs, to start quickly."""

import gc
import os
import sys
from typing import Annotated

import typer

from fdb import __version__
from fdb.cli import (
    audit,
    backtest,
    compare,
    database,
    demo,
    ingest,
    init,
    report,
    retire,
    retract,
    run,
    serve,
    sql,
    status,
)
from fdb.cli.options import Config, GlobalOptions
from fdb.common.errors import FdbError
from fdb.console.commands import describe_error
from fdb.console.output import say, warn
from fdb.jobs.execution.blas import blas_environment

# Imports make millions of objects and free none. By default Python collects after every 700.
COLLECTION_THRESHOLD = 50_000

app = typer.Typer(
    help="Forecast risk, volume and intraday curves, and keep every version in PostgreSQL.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    demo.demo,
    ingest.ingest,
    retract.retract,
    init.init,
    run.pull,
    run.run,
    run.update,
    backtest.backtest,
    compare.compare,
    sql.sql,
    report.report,
    serve.serve,
    status.status,
    retire.retire,
):
    app.command()(command)
app.add_typer(audit.app, name="audit")
app.add_typer(database.app, name="db")


def _show_version(is_requested: bool) -> None:
    """Print the version and exit, if --version was passed."""
    if is_requested:
        say(f"fdb {__version__}")
        raise typer.Exit


@app.callback()
def _read_global_options(
    context: typer.Context,
    config: Config = None,
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Keep the options that come before the subcommand's name, for the subcommand to read."""
    context.obj = GlobalOptions(config)


def main() -> None:
    """Run the command in `sys.argv`, and turn any error into a message and an exit status."""
    os.environ.update(blas_environment())  # This has to come before NumPy is imported.
    gc.set_threshold(COLLECTION_THRESHOLD)
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        app(prog_name="fdb")
    except Exception as error:
        if os.environ.get("FDB_DEBUG"):
            raise
        warn(describe_error(error))
        sys.exit(error.exit_status if isinstance(error, FdbError) else 1)

"""The command `fdb status`."""

import json
import sys
from dataclasses import asdict, astuple
from datetime import date, timedelta
from decimal import Decimal
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fdb.cli.options import Config, Demo, read_optional_settings
from fdb.common.errors import explain_error
from fdb.common.times import DAY_SECONDS, format_duration
from fdb.console.output import Figure, print_table, say
from fdb.console.risks import print_risks

if TYPE_CHECKING:
    from fdb.jobs.monitoring.status import InstrumentStatus, RunStatus, Status


class StatusFormat(StrEnum):
    """A format in which the status can be printed."""

    table = "table"
    json = "json"


def status(
    context: typer.Context,
    format: Annotated[
        StatusFormat, typer.Option(help="json prints one object, for monitoring.")
    ] = StatusFormat.table,
    config: Config = None,
    demo: Demo = False,
) -> None:
    """Show what is loaded and forecast, and the last runs. Exits 1 if anything is stale."""
    from fdb.jobs.monitoring.status import describe_waits, read_status
    from fdb.store.server.database import open_database

    is_json = format is StatusFormat.json
    try:
        settings = read_optional_settings(context, config, is_demo=demo)
        database = open_database(is_demo=demo)
        with database.transaction() as connection:
            # Waits come first, because the same lock may hold this command up too.
            waits = describe_waits(connection)
            if not is_json:
                say(f"Database: {database!r}{' (embedded)' if database.is_embedded else ''}\n")
                _print_sentences("Stuck", waits)
                sys.stdout.flush()
            state = read_status(connection, settings)
    except Exception as error:
        if is_json:  # A monitor needs its answer most when the database is down.
            unknown = dict.fromkeys(("last_run", "stale", "flags"))
            _print_json({"is_ok": False, **unknown, "error": explain_error(error)})
        raise
    if is_json:
        _print_json({**asdict(state), "stuck": waits})
    else:
        _print_tables(state)
        _print_findings(state)
    if state.stale:
        raise typer.Exit(1)


def _print_json(fields: dict[str, Any]) -> None:
    """Print an object as JSON in ASCII, with days and times in ISO 8601."""

    def convert(value: date | Decimal) -> str | float:
        """Return the JSON value of a day, a time or one of the database's exact numbers."""
        if isinstance(value, date):
            return value.isoformat()
        return int(value) if value == int(value) else float(value)

    print(json.dumps(fields, indent=2, default=convert))


def _print_tables(state: "Status") -> None:
    """Print a table of each of the instruments, series, pairs, risks and runs that there are."""
    if state.instruments:
        print_table(
            ("symbol", "kind", "prices", "first day", "last price (UTC)"),
            map(_instrument_cells, state.instruments),
        )
        say()
    else:
        say("No prices yet. Load some with: fdb ingest FILE --symbol NAME")
    if state.series:
        columns = ("series", "usable days", "left out", "last usable", "forecast for", "models")
        print_table((*columns, "live days"), map(astuple, state.series))
        say()
    if state.pairs:
        columns = ("pair", "usable periods", "left out", "last usable", "forecast from", "models")
        print_table(columns, map(astuple, state.pairs))
        say()
    if state.risks:
        print_risks(state.risks)
        say()
    if state.instruments and not (state.series or state.pairs or state.risks):
        say("No forecasts yet. Write settings with fdb init, and then: fdb run\n")
    if state.recent_runs:
        columns_of_runs = ("run", "job", "status", "started (UTC)", "error")
        print_table(columns_of_runs, map(_run_cells, state.recent_runs))


def _print_findings(state: "Status") -> None:
    """Print the notes, and what is flagged, has failed or is stale."""
    if state.notes or state.flags or state.warnings or not state.is_ok:
        say()
    _print_sentences("Warning", state.warnings)
    _print_sentences("Note", state.notes)
    _print_sentences("Flagged", state.flags)
    for run in state.failed_runs:
        outcome = f"failed: {_shorten(run.error)}" if run.error else "was interrupted."
        say(f"Failed: the last fdb {run.job} (run {run.run_id}) {outcome}")
    _print_sentences("Stale", state.stale)


def _print_sentences(label: str, sentences: list[str]) -> None:
    """Print each sentence on a line of its own, after a label."""
    for sentence in sentences:
        say(f"{label}: {sentence}")


def _instrument_cells(loaded: "InstrumentStatus") -> tuple[object, ...]:
    """Return the cells of an instrument's row in the table of what is loaded."""
    resolution = f"{format_duration(loaded.bar_seconds)} bars" if loaded.bar_seconds else "ticks"
    if loaded.bar_seconds < DAY_SECONDS:
        last_price = f"{loaded.last_price_at:%Y-%m-%d %H:%M}"
    else:  # A daily close is stamped with the midnight that ends its day.
        last_price = str(loaded.last_price_at.date() - timedelta(days=1))
    return loaded.symbol, resolution, Figure(f"{loaded.n_prices:,}"), loaded.first_day, last_price


def _run_cells(run: "RunStatus") -> tuple[object, ...]:
    """Return the cells of a run's row in the table of recent runs."""
    started = f"{run.started_at:%Y-%m-%d %H:%M}"
    return run.run_id, run.job, run.status, started, _shorten(run.error or "")


def _shorten(error: str, width: int = 100) -> str:
    """Cut an error's text to at most `width` characters, with an ellipsis if it was longer."""
    return error if len(error) <= width else error[: width - 3] + "..."

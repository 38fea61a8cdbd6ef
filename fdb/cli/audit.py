"""The `fdb audit` commands."""

import re
from math import isnan
from typing import Annotated, Literal

import typer

from fdb.cli import traces
from fdb.cli.options import Config, Demo, config_path, configured_lock_seconds
from fdb.common.errors import InputError, format_count
from fdb.console.arguments import parse_day
from fdb.console.commands import describe_error
from fdb.console.output import print_table, say, warn
from fdb.market.calendars.periods import Period

app = typer.Typer(help="Trace, compare, recompute and verify past forecasts.", no_args_is_help=True)

MAX_SHOWN = 20
JobName = Literal["ingest", "retract", "pull", "run", "update", "backtest", "withdraw"]
RunId = Annotated[int, typer.Argument(metavar="RUN", help="A number from fdb audit list.")]
SubjectOption = Annotated[
    str | None,
    typer.Option("--series", "--pair", "--portfolio", metavar="NAME", help="Only this one."),
]
ModelOption = Annotated[str | None, typer.Option(metavar="NAME", help="Only this model.")]
DayOption = Annotated[
    str | None, typer.Option("--day", metavar="DAY", help="Only this day or period.")
]


@app.command("list")
def list_runs(
    limit: Annotated[
        int, typer.Option(metavar="N", min=1, max=10_000, help="How many.")
    ] = MAX_SHOWN,
    job: Annotated[JobName | None, typer.Option(help="Only this job.")] = None,
    demo: Demo = False,
) -> None:
    """List runs, newest first."""
    from fdb.store.history import lineage
    from fdb.store.server.database import open_database

    with open_database(is_demo=demo).transaction() as connection:
        runs = lineage.list_runs(connection, limit, job)
    print_table(
        ("run", "job", "status", "started (UTC)", "forecasts", "code"),
        (
            (*run[:3], f"{run.started_at:%Y-%m-%d %H:%M:%S}", run.n_forecasts, run.code_version)
            for run in runs
        ),
    )


@app.command()
def show(
    run: RunId,
    subject: SubjectOption = None,
    model: ModelOption = None,
    day: DayOption = None,
    all_files: Annotated[bool, typer.Option("--all-files", help="List every source.")] = False,
    demo: Demo = False,
) -> None:
    """Trace a run's forecasts to their settings, code and files."""
    from fdb.jobs.audit.selection import Selection
    from fdb.jobs.audit.trace import trace_run
    from fdb.store.server.database import open_database

    trace = trace_run(open_database(is_demo=demo), run, Selection(subject, model, day))
    traces.print_trace(trace, None if all_files else MAX_SHOWN)


@app.command()
def diff(
    old: Annotated[int, typer.Argument(metavar="OLD", help="The earlier run.")],
    new: Annotated[int, typer.Argument(metavar="NEW", help="The later run.")],
    subject: SubjectOption = None,
    model: ModelOption = None,
    day: DayOption = None,
    demo: Demo = False,
) -> None:
    """Say what changed between two runs, and why."""
    from fdb.jobs.audit.diff import diff_runs
    from fdb.jobs.audit.selection import Selection
    from fdb.store.server.database import open_database

    database = open_database(is_demo=demo)
    selection = Selection(subject, model, day)
    traces.print_diff(old, new, diff_runs(database, (old, new), selection, MAX_SHOWN))


@app.command()
def replay(
    context: typer.Context,
    run: RunId,
    subject: SubjectOption = None,
    model: ModelOption = None,
    day: DayOption = None,
    tolerance: Annotated[
        float | None,
        typer.Option(
            metavar="N",
            min=0,
            max=1,
            help="As a share of each result's size. By default 1e-9, or 5e-4 for what an "
            "optimiser fitted on another processor or with other libraries.",
        ),
    ] = None,
    config: Config = None,
    demo: Demo = False,
) -> None:
    """Recompute a run from its inputs as they then stood. Exits 0 only if the numbers match.

    Settings come from the database. Of fdb.toml, only the plugins are used.
    """
    from fdb.jobs.audit.replay import replay_run
    from fdb.jobs.audit.selection import Selection
    from fdb.jobs.provenance import code_version
    from fdb.settings.load import load_listed_plugins
    from fdb.store.server.database import open_database

    if tolerance is not None and isnan(tolerance):
        raise InputError("--tolerance is a number from 0 to 1.")
    load_listed_plugins(config_path(context, config))
    report = replay_run(open_database(is_demo=demo), run, Selection(subject, model, day), tolerance)
    if report.counts:
        counts = [format_count(count, result_type) for result_type, count in report.counts.items()]
        say(f"Recomputed {', '.join(counts)}.")
    if report.run.code_version != code_version():
        say(f"The run was made by fdb {report.run.code_version}, and this is {code_version()}.")
    if changes := report.environment.processor:
        say(f"This machine may round differently from the run's: {', '.join(changes)}.")
    if changes := report.environment.libraries:
        say(f"These libraries differ from the run's: {', '.join(changes)}.")
    for note in report.notes[:MAX_SHOWN]:
        say(f"Note: {note}")
    if len(report.notes) > MAX_SHOWN:
        say(f"There are {len(report.notes) - MAX_SHOWN:,} more such notes.")
    _exit_on_findings(report.mismatches, f"Run {run} does not match", "difference")
    say(f"Run {run} matches. The largest relative difference is {report.largest_difference:.2g}.")


@app.command()
def verify(
    seal: Annotated[
        str | None, typer.Option(help="One noted earlier, which must be in the chain.")
    ] = None,
    demo: Demo = False,
) -> None:
    """Check every stored row against the hash chain.

    Exits with 1 only if history was changed, and with 2 if it could not be checked.
    """
    from fdb.store.history import hash_chain
    from fdb.store.server.database import SchemaError, open_database

    if seal is not None and not re.fullmatch("[0-9a-f]{64}", seal):
        raise InputError("--seal is 64 hexadecimal digits, as an earlier verify printed them.")
    try:
        with open_database(is_demo=demo).snapshot() as connection:
            verdict = hash_chain.verify(connection, seal)
    except SchemaError as error:
        verdict = hash_chain.ChainVerification([f"Dropped or renamed. {error}."], 0, None, None)
    except Exception as error:
        raise InputError(f"History could not be checked. {describe_error(error)}") from error
    _exit_on_findings(verdict.findings, "History is not intact", "finding")
    say(f"History is intact: {format_count(verdict.n_seals, 'seal')}.")
    if verdict.last_seal:
        say(f"Last seal, of {verdict.last_sealed_at:%Y-%m-%d %H:%M:%S} UTC: {verdict.last_seal}")


@app.command()
def withdraw(
    context: typer.Context,
    name: Annotated[str, typer.Argument(help="A series, pair or portfolio.")],
    day: Annotated[
        str, typer.Argument(help="The day forecast, a portfolio's first, or a pair's period.")
    ],
    reason: Annotated[str, typer.Option(help="Why. It is stored.")],
    model: ModelOption = None,
    cut: Annotated[
        int | None,
        typer.Option(metavar="N", min=0, max=10**6, help="Only this cut; 0 is day ahead."),
    ] = None,
    demo: Demo = False,
) -> None:
    """Take published forecasts out of the latest views. They stay in history."""
    from fdb.jobs.audit import withdraw as job
    from fdb.store.server.database import open_database

    first_day = parse_day("DAY", day)
    is_period = len(day) < len("20240328")
    target = Period.parse(day.upper()) if is_period else first_day
    database = open_database(is_demo=demo, lock_seconds=configured_lock_seconds(context))
    run_id, count = job.withdraw(database, name, target, reason, model, cut)
    say(f"Run {run_id} withdrew {format_count(count, 'forecast')}. See bi.withdrawals.")


def _exit_on_findings(findings: list[str], verdict: str, noun: str) -> None:
    """If there are findings, print them and the verdict with their count, and exit with 1."""
    if findings:
        for finding in findings[: 5 * MAX_SHOWN]:
            say(finding)
        warn(f"{verdict}: {format_count(len(findings), noun)}.")
        raise typer.Exit(1)

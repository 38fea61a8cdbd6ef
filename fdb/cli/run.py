"""The commands `fdb run` and `fdb update`, and `fdb pull`, which is the first step of both."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fdb.cli.flows import Flows, call_flow, exit_if_failed
from fdb.cli.options import Config, config_path
from fdb.common.errors import InputError
from fdb.common.times import now, parse_datetime, to_instant
from fdb.console.arguments import parse_day, split_list
from fdb.console.commands import alert_on_failure, call_job_with_alert, load_nightly_settings
from fdb.console.reports import print_nightly, print_pulls, print_update

if TYPE_CHECKING:
    from fdb.settings.resolved import Settings


def run(
    context: typer.Context,
    day: Annotated[
        str | None,
        typer.Option("--for", metavar="DAY", help="Default: the next day not traded in the data."),
    ] = None,
    pull: Annotated[bool, typer.Option(help="Fetch new prices first.")] = True,
    catch_up: Annotated[
        bool,
        typer.Option("--catch-up", help="Also forecast, late, the days since the last forecast."),
    ] = False,
    config: Config = None,
) -> None:
    """The nightly job: pull, refit, publish and score."""
    path = config_path(context, config)
    target = parse_day("--for", day) if day is not None else None
    settings = load_nightly_settings(path)
    arguments = (path.absolute(), target, pull, catch_up)
    _run_flow("run", settings, lambda flows: flows.nightly(*arguments), print_nightly)


def update(
    context: typer.Context,
    at: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="Use only slots that ended by then. Default: now."),
    ] = None,
    models: Annotated[
        str | None, typer.Option(metavar="A,B", help="Default: each series' own.")
    ] = None,
    pull: Annotated[bool, typer.Option(help="Fetch new prices first.")] = True,
    config: Config = None,
) -> None:
    """Forecast the rest of today from its finished slots."""
    from fdb.jobs.configuration import load_settings

    path = config_path(context, config)
    model_names = split_list(models)
    moment = parse_datetime("--at", at) if at is not None else None
    if moment and to_instant(moment) > now():
        raise InputError(f"--at {at!r} is in the future.")
    with alert_on_failure("update", path):
        settings = load_settings(path)
    settings.variants.require_models(model_names, ["update"])
    all_series, *_ = settings.subjects()
    if not all_series:
        raise InputError(f"{path} defines no series, and only series have updates.")
    arguments = (path.absolute(), moment, model_names, pull)
    _run_flow("update", settings, lambda flows: flows.update(*arguments), print_update)


def pull(
    context: typer.Context,
    recheck: Annotated[
        bool, typer.Option("--recheck", help="Look for corrections all the way back.")
    ] = False,
    config: Config = None,
) -> None:
    """Fetch what is new from each instrument's source."""
    from fdb.jobs.configuration import load_settings

    path = config_path(context, config)
    with alert_on_failure("pull", path):
        settings = load_settings(path)
    if not settings.sourced_instruments():
        raise InputError(f'No instrument in {path} has a source, such as source = "drop/*.csv".')
    _run_flow(
        "pull",
        settings,
        lambda flows: flows.pull(path.absolute(), recheck),
        lambda report: print_pulls(report.pulls),
    )


def _run_flow(
    name: str,
    settings: "Settings",
    call: Callable[[Flows], Any],
    print_report: Callable[[Any], None],
) -> None:
    """Call a flow and print its report. If any of it failed, tell the webhook and exit with 1."""
    job = partial(call_flow, settings, call)
    exit_if_failed(call_job_with_alert(name, settings, job, print_report))

"""fdb run, and fdb pull, its first step."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

import typer

from fdb.cli.flows import exit_if_failed, flows_available, outcome_of
from fdb.cli.output import print_table, say, warn
from fdb.cli.shared import Config, config_path, parse_day
from fdb.errors import InputError, counted

if TYPE_CHECKING:
    from fdb.flows.nightly import NightlyReport
    from fdb.jobs.nightly import SeriesResult
    from fdb.jobs.pull import PullResult


def run(
    context: typer.Context,
    day: Annotated[
        str | None,
        typer.Option("--for", metavar="DAY", help="Default: the next day not traded in the data."),
    ] = None,
    pull: Annotated[bool, typer.Option(help="Fetch new prices first.")] = True,
    config: Config = None,
) -> None:
    """The nightly job: pull, build curves, refit, publish forecasts, and score earlier ones."""
    from fdb.settings.load import load_settings

    path = config_path(context, config)
    target = parse_day("--for", day, year_means=(1, 1)) if day is not None else None
    load_settings(path).all_series()
    with flows_available():
        from fdb.flows.nightly import nightly_flow

        report, failures = outcome_of(lambda: nightly_flow(path.absolute(), target, pull))
    print_nightly(report)
    exit_if_failed(failures)


def pull(
    context: typer.Context,
    recheck: Annotated[
        bool, typer.Option("--recheck", help="Look for corrections all the way back.")
    ] = False,
    config: Config = None,
) -> None:
    """Fetch what is new from each instrument's source."""
    from fdb.settings.load import load_settings

    path = config_path(context, config)
    if not load_settings(path).sourced_instruments():
        raise InputError(f'No instrument in {path} has a source, such as source = "drop/*.csv".')
    with flows_available():
        from fdb.flows.pull import pull_flow

        results, failures = outcome_of(lambda: pull_flow(path.absolute(), recheck))
    _print_pulls(results)
    exit_if_failed(failures)


def print_nightly(report: "NightlyReport") -> None:
    _print_pulls(report.pulls)
    print_table(
        ("series", "forecast for", "new curves", "scored", "models"),
        ((s.name, s.day, s.n_curves, s.n_scored, _models(s)) for s in report.series),
    )
    n_published = sum(len(series.forecasts.published) for series in report.series)
    say(f"Run {report.run_id} published {counted(n_published, 'forecast')}.")


def _print_pulls(results: Sequence["PullResult"]) -> None:
    for result in results:
        revised = f", {result.n_revised:,} revised" if result.n_revised else ""
        say(f"{result.symbol}: {counted(result.n_added, 'new price')}{revised}")
        if result.staleness:
            warn(f"Stale: {result.symbol}: {result.staleness}.")


def _models(series: "SeriesResult") -> str:
    forecasts = series.forecasts
    states = {origin.model: "new" for origin in forecasts.published}
    states |= {origin.model: "new, not converged" for origin in forecasts.unconverged}
    states |= {origin.model: "unchanged" for origin in forecasts.unchanged}
    states |= {failure.model: "failed" for failure in series.failures if failure.model}
    return ", ".join(f"{model} ({state})" for model, state in states.items()) or "failed"

"""Prints what a night, an update or a pull did."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from fdb.common.errors import format_count
from fdb.console.output import print_table, say, warn
from fdb.console.risks import print_risks

if TYPE_CHECKING:
    from fdb.jobs.nightly import NightlyReport
    from fdb.jobs.prices.pull_result import PullResult
    from fdb.jobs.results import SubjectResult

MAX_PERIODS_SHOWN = 5
# A type of subject that is not listed here is forecast a day at a time, from curves.
HEADINGS_BY_TYPE = {"pair": ("forecast from", "new estimates")}
DEFAULT_HEADINGS = ("forecast for", "new curves")


def print_nightly(report: "NightlyReport") -> None:
    """Print a night's pulls and corrections, a table for each type of subject, and its notes."""
    from fdb.jobs.nightly import group_by_type

    print_pulls(report.pulls)
    for correction in report.recomputed:
        retraction = correction.retraction
        say(
            f"{retraction.symbol}: after retraction {retraction.id}, corrected "
            f"{format_count(correction.n_corrected, 'forecast')} and withdrew "
            f"{correction.n_withdrawn:,}."
        )
    for type_name, results in group_by_type(report.subjects).items():
        _print_subjects(type_name, results)
        if type_name == "portfolio":
            _print_new_risks(results, report.risks)
    _print_notes(report)
    for group in report.groups:
        for model, labels in group.clusters.items():
            significant = [label for label in labels if label]
            say(
                f"{group.name}: {model} is significant for {len(significant)} of {len(labels)} "
                f"instruments, in {format_count(len(set(significant)), 'cluster')}."
            )
    _print_total(report)


def print_update(report: "NightlyReport") -> None:
    """Print an intraday update's pulls, a row for each series, and its notes."""
    print_pulls(report.pulls)
    rows = []
    for result in report.subjects:
        models = result.idle_reason or _describe_models(result)
        rows.append((result.name, result.origin, result.cut or None, models))
    print_table(("series", "day", "slots seen", "models"), rows)
    _print_notes(report)
    _print_total(report)


def print_pulls(results: Sequence["PullResult"]) -> None:
    """Print how many prices each instrument gained, with its notes and a warning if it is stale."""
    for result in results:
        sources = f", from {result.n_sources:,} files or pages" if result.n_sources > 1 else ""
        revised = f", {result.n_revised:,} revised" if result.n_revised else ""
        say(f"{result.symbol}: {format_count(result.n_added, 'new price')}{revised}{sources}")
        for note in result.notes:
            say(f"Note: {result.symbol}: {note}")
        if result.staleness:
            warn(f"Stale: {result.symbol}: {result.staleness}.")


def _print_subjects(type_name: str, results: Sequence["SubjectResult"]) -> None:
    """Print the night's table for one type of subject, and warn of periods that were left out."""
    rows = [
        (result.name, result.origin, result.n_observed, result.n_scored, _describe_models(result))
        for result in results
    ]
    headings = HEADINGS_BY_TYPE.get(type_name, DEFAULT_HEADINGS)
    print_table((type_name, *headings, "scored", "models"), rows)
    for result in results:
        for period, reason in list(result.left_out.items())[:MAX_PERIODS_SHOWN]:
            warn(f"Left out: {result.name}, {period}: {reason}.")
        if len(result.left_out) > MAX_PERIODS_SHOWN:
            warn(f"All {len(result.left_out)} periods left out are in bi.copula_periods.")


def _print_new_risks(
    portfolios: Sequence["SubjectResult"], risks: Sequence[Mapping[str, Any]]
) -> None:
    """Print those of the risks that are for the day which the night forecast."""
    forecast_days = {(result.name, result.origin) for result in portfolios}
    if new_risks := [risk for risk in risks if (risk["portfolio"], risk["day"]) in forecast_days]:
        print_risks(new_risks)


def _print_notes(report: "NightlyReport") -> None:
    """Print the data warnings, the notes on the subjects, and those on the run as a whole."""
    from fdb.jobs.results import collect_notes

    for warning in report.warnings:
        say(f"Warning: {warning}")
    for note in (*collect_notes(report.subjects), *report.notes):
        say(f"Note: {note}")


def _print_total(report: "NightlyReport") -> None:
    """Print how many forecasts the run published, and how many of them with hindsight."""
    n_published = sum(len(result.forecasts.published) for result in report.subjects)
    n_hindsight = sum(len(result.forecasts.hindsight) for result in report.subjects)
    total = f"Run {report.run_id} published {format_count(n_published, 'forecast')}"
    if n_hindsight:
        total += f", {n_hindsight:,} with hindsight, which bi.track_record does not count"
    say(f"{total}.")


def _describe_models(result: "SubjectResult") -> str:
    """Say what became of each of a subject's models, as in "naive (new), auto (failed)"."""
    forecasts = result.forecasts
    states = dict.fromkeys(forecasts.published, "new")
    states |= dict.fromkeys(forecasts.unconverged, "new, not converged")
    states |= dict.fromkeys(forecasts.unchanged, "unchanged")
    states |= dict.fromkeys(forecasts.withdrawn, "the same numbers, so still withdrawn")
    states |= {failure.model: "failed" for failure in result.failures if failure.model}
    description = ", ".join(f"{model} ({state})" for model, state in states.items())
    return description or ("failed" if result.failures else "nothing to forecast")

"""Prints the leaderboards that backtests and comparisons end with."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import groupby
from statistics import fmean
from typing import TYPE_CHECKING, Any

from fdb.common.errors import format_count
from fdb.common.text import format_list
from fdb.console.output import Figure, print_table, say
from fdb.report.summaries import leaderboard_cells, risk_cells

if TYPE_CHECKING:
    from fdb.evaluation.copula_metrics import CopulaLeaderboardRow
    from fdb.evaluation.leaderboard import LeaderboardEntry
    from fdb.jobs.backtest import BacktestReport
    from fdb.jobs.stages import Ranking

GROUP_HEADINGS = {
    "mse": "squared error",
    "qlike": "QLIKE",
    "log_mae": "log error",
    "tracking_error": "tracking error",
    "interval_score": "interval score",
    "coverage": "coverage",
}
COPULA_HEADINGS = {"log_score": "log score", "joint_log_score": "joint log score", "ise": "ISE"}
COMPARED_LOSSES = (
    *("mse", "mae", "mme_under", "mme_over", "qlike", "interval_score", "pinball", "fz0"),
    *("log_mae", "share_mae", "tracking_error"),  # These three are for volume.
)
# These fields of a leaderboard entry are the columns of `fdb.backtest`, and so are public.
PUBLIC_FIELDS = (
    *("model", "horizon", "cut", "metric", "level", "value", "values", "n_days", "n_periods"),
    *("first_day", "last_day", "skill", "p_value", "mcs_p_value"),
    *("kupiec_p_value", "christoffersen_p_value"),
)


def leaderboard_rows(report: "BacktestReport") -> list[dict[str, object]]:
    """Flatten a backtest's rankings into a row for each subject, model, horizon and metric."""
    rows: list[dict[str, object]] = []
    for name, ranking in report.rankings.items():
        for entry in ranking:
            row: dict[str, Any] = {report.type_name: name}
            row |= {key: getattr(entry, key) for key in PUBLIC_FIELDS if hasattr(entry, key)}
            # A pair's entry holds all its metrics at once.
            if values := row.pop("values", None):
                rows += [row | {"metric": metric, "value": values[metric]} for metric in values]
            else:
                rows.append(row)
    return rows


def print_backtest(report: "BacktestReport") -> None:
    """Print a backtest's notes, how much it computed, and its leaderboards."""
    _print_notes(report)
    if not report.plans:
        return
    _print_forecast_counts(report)
    ranked = [entry for ranking in report.rankings.values() for entry in ranking]
    entries, copula_entries = _split_entries(ranked)
    _print_leaderboards(report, entries)
    _print_copula_leaderboards(copula_entries, baseline="student-t")


def print_comparison(ranking: "Ranking", baseline: str) -> None:
    """Print each model's losses beside the baseline model's, with Diebold-Mariano p-values."""
    entries, copula_entries = _split_entries(ranking)
    _print_copula_leaderboards(copula_entries, baseline)
    if not entries:
        return
    after_slot = f", after slot {entries[0].cut}" if entries[0].cut else ""
    say(f"On {format_count(entries[0].n_days, 'shared day')}{after_slot}")
    rows = [
        [
            entry.model,
            entry.metric + (f" {entry.level:g}" if entry.level else ""),
            _format_figure(entry.value, "#.4g"),
            _format_figure(entry.baseline_value, "#.4g"),
            _format_figure(entry.skill, "+.1%"),
            _format_figure(entry.p_value, ".3f"),
        ]
        for entry in sorted(entries, key=lambda entry: entry.model)
        if entry.metric in COMPARED_LOSSES and entry.model != baseline
    ]
    print_table(["model", "loss", "value", baseline, "skill", "p"], rows)
    say("\np is Diebold and Mariano's test against the baseline. It needs 10 days.")


def _split_entries(
    ranked: Sequence["LeaderboardEntry | CopulaLeaderboardRow"],
) -> tuple[list["LeaderboardEntry"], list["CopulaLeaderboardRow"]]:
    """Return the leaderboard entries of series and portfolios, and then those of pairs."""
    from fdb.evaluation.leaderboard import LeaderboardEntry

    entries = [entry for entry in ranked if isinstance(entry, LeaderboardEntry)]
    copula_entries = [entry for entry in ranked if not isinstance(entry, LeaderboardEntry)]
    return entries, copula_entries


def _print_notes(report: "BacktestReport") -> None:
    """Print each of a backtest's notes once, with the subjects that it applies to."""
    names_by_note: dict[str, list[str]] = defaultdict(list)
    for result in report.results:
        for note in result.notes:
            names_by_note[note].append(result.name)
    for note, names in names_by_note.items():
        say(f"Note: {format_list([*dict.fromkeys(names)])}: {note}")
    for warning in report.warnings:
        say(f"Warning: {warning}")
    for note in report.notes:
        say(f"Note: {note}")


def _print_forecast_counts(report: "BacktestReport") -> None:
    """Print a backtest's span, and how many forecasts were new, already done or not converged."""
    origins = sorted(str(origin) for plan in report.plans.values() for origin in plan.origins)
    n_new = sum(len(result.forecasts.published) for result in report.results)
    n_kept = sum(len(result.forecasts.unchanged) for result in report.results)
    n_unconverged = sum(len(result.forecasts.unconverged) for result in report.results)
    kept = f", {n_kept:,} already done" if n_kept else ""
    say(
        f"{report.name}, {origins[0]} to {origins[-1]}: "
        f"{format_count(n_new, 'new forecast')}{kept}."
    )
    if n_unconverged:
        say(f"{format_count(n_unconverged, 'fit')} did not converge: see is_converged in SQL.")


def _print_leaderboards(report: "BacktestReport", entries: Sequence["LeaderboardEntry"]) -> None:
    """Print the leaderboards of a series, a group or a portfolio, and the key to them."""
    unit = next(iter(report.plans.values())).unit
    if n_too_early := max(plan.n_too_early for plan in report.plans.values()):
        say(f"Passed over {format_count(n_too_early, f'earlier {unit}')} with less than a window.")
    if not entries:
        return
    if any(entry.metric == "pinball" for entry in entries):
        _print_risk_leaderboards(entries)
        return
    is_group = report.name not in report.plans
    for cut, horizon in sorted({(entry.cut, entry.horizon) for entry in entries}):
        title = f"Cut {cut}" if cut else f"Horizon {horizon}"
        rivals = [entry for entry in entries if (entry.cut, entry.horizon) == (cut, horizon)]
        if is_group:
            _print_group_means(title, rivals)
        else:
            say(f"\n{title}, on {format_count(rivals[0].n_days, f'shared {unit}')}")
            _print_cells(*leaderboard_cells(rivals))
        say()
    if is_group:
        say("Losses are relative to naive's. bi.leaderboard has each series.")
    else:
        say("Skill is against naive, and * marks p < 0.05 by Diebold and Mariano's test.")
        say("Best: in the 90% model confidence set, by the loss that ranks them.")


def _print_group_means(title: str, entries: Sequence["LeaderboardEntry"]) -> None:
    """Print each model's coverage, and its losses relative to naive's, as means over a group.

    Metrics of bands are shown at the highest level only.
    """
    top_level = max((entry.level for entry in entries if entry.level), default=None)
    values = defaultdict(list)
    for entry in entries:
        if entry.level not in (None, top_level):
            continue
        if entry.skill is not None:
            values[entry.model, entry.metric].append(1 - entry.skill)
        elif entry.metric == "coverage":
            values[entry.model, entry.metric].append(entry.value)
    models = [model for model, metric in values if metric == "mse"]
    metrics = [metric for metric in GROUP_HEADINGS if ("naive", metric) in values]
    say(f"\n{title}, mean over {format_count(len(values['naive', 'mse']), 'series')}")
    rows = [
        [model, *(Figure(f"{fmean(values[model, metric]):.4f}") for metric in metrics)]
        for model in sorted(models, key=lambda model: fmean(values[model, "mse"]))
    ]
    print_table(["model", *(GROUP_HEADINGS[metric] for metric in metrics)], rows)


def _print_risk_leaderboards(entries: Sequence["LeaderboardEntry"]) -> None:
    """Print a portfolio's leaderboards for one day ahead and for its longest horizon."""
    for horizon in sorted({1, max(entry.horizon for entry in entries)}):
        rivals = [entry for entry in entries if entry.horizon == horizon]
        say(f"\nHorizon {horizon}, on {format_count(rivals[0].n_days, 'shared day')}")
        _print_cells(*risk_cells(rivals))
    say("\nSkill is against riskmetrics, and * marks p < 0.05 by Diebold and Mariano's test.")
    say("Best: in the 90% model confidence set, by pinball. bi.risk_leaderboard has every level.")


def _print_copula_leaderboards(entries: Sequence["CopulaLeaderboardRow"], baseline: str) -> None:
    """Print a pair's leaderboard for each horizon. The entries must be sorted by horizon."""
    for horizon, group in groupby(entries, lambda entry: entry.horizon):
        rivals = list(group)
        metrics = [metric for metric in COPULA_HEADINGS if metric in rivals[0].values]
        say(f"\nHorizon {horizon}, on {format_count(rivals[0].n_periods, 'shared period')}")
        rows = [
            [
                entry.model,
                *(Figure(f"{entry.values[metric]:.3f}") for metric in metrics),
                _format_figure(entry.p_value, ".3f"),
            ]
            for entry in rivals
        ]
        print_table(["model", *(COPULA_HEADINGS[metric] for metric in metrics), "p"], rows)
    if entries:
        say(f"\nHigher log scores are better. p tests them against {baseline}'s (Diebold-Mariano).")


def _print_cells(columns: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """Print a formatted leaderboard, whose cells between the first and the last are numbers."""
    print_table(columns, ([model, *map(Figure, figures), best] for model, *figures, best in rows))


def _format_figure(value: float | None, format_spec: str) -> Figure:
    """Format a number for a table. None is blank."""
    return Figure("" if value is None else format(value, format_spec))

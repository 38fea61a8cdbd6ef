"""The tables that backtests end with."""

from collections import defaultdict
from collections.abc import Sequence
from statistics import fmean
from typing import TYPE_CHECKING

from fdb.cli.output import Figure, print_table, say
from fdb.errors import counted

if TYPE_CHECKING:
    from fdb.evaluation.leaderboard import Standing
    from fdb.flows.backtest import BacktestReport
    from fdb.flows.pair_backtest import PairBacktestReport
    from fdb.jobs.results import ForecastResult

SIGNIFICANT = 0.05
CONFIDENCE_SET = 0.1
GROUP_HEADINGS = {
    "mse": "squared error",
    "qlike": "QLIKE",
    "interval_score": "interval score",
    "coverage": "coverage",
}
COPULA_HEADINGS = {"log_score": "log score", "joint_log_score": "joint log score", "ise": "ISE"}


def print_backtest(report: "BacktestReport") -> None:
    if not report.plans:
        return
    days = sorted(day for plan in report.plans.values() for day in plan.days)
    _print_work(report.name, days, report.results)
    if n_too_early := max(plan.n_too_early for plan in report.plans.values()):
        say(f"Passed over {counted(n_too_early, 'earlier day')} with less than a full window.")
    standings = [standing for own in report.standings.values() for standing in own]
    is_group = report.name not in report.plans
    for contest in sorted({(standing.cut, standing.horizon) for standing in standings}):
        print_contest = _print_group_means if is_group else _print_leaderboard
        print_contest([s for s in standings if (s.cut, s.horizon) == contest])
    if standings and is_group:
        say("Losses are relative to naive's. bi.leaderboard has each series.")
    elif standings:
        say("Skill is against naive, and * marks p < 0.05 by Diebold and Mariano's test.")
        say("Best: in the 90% model confidence set, by the last loss shown.")


def print_pair_backtest(report: "PairBacktestReport") -> None:
    _print_work(report.pair, report.periods, report.results)
    for ranking in report.rankings:
        best = ranking[0]
        metrics = [metric for metric in COPULA_HEADINGS if metric in best.values]
        say(f"\nHorizon {best.horizon}, on {counted(best.n_periods, 'shared period')}")
        print_table(
            ["model", *(COPULA_HEADINGS[metric] for metric in metrics), "p"],
            (
                [
                    standing.model,
                    *(Figure(f"{standing.values[metric]:.3f}") for metric in metrics),
                    Figure("" if standing.p_value is None else f"{standing.p_value:.3f}"),
                ]
                for standing in ranking
            ),
        )
    if report.rankings:
        say("\nA higher log score is better. p tests it against student-t's (Diebold and Mariano).")


def _print_work(name: str, origins: Sequence[object], results: Sequence["ForecastResult"]) -> None:
    n_new, n_kept = sum(len(r.published) for r in results), sum(len(r.unchanged) for r in results)
    say(
        f"{name}, {origins[0]} to {origins[-1]}: {counted(n_new, 'new forecast')}"
        + (f", {n_kept:,} already done." if n_kept else ".")
    )
    if n_unconverged := sum(len(result.unconverged) for result in results):
        say(f"{counted(n_unconverged, 'fit')} did not converge: see is_converged in SQL.")


def _print_group_means(standings: Sequence["Standing"]) -> None:
    level = max((s.level for s in standings if s.level), default=None)
    found = defaultdict(list)
    for s in standings:
        if s.level in (None, level) and (s.skill is not None or s.metric == "coverage"):
            found[s.model, s.metric].append(s.value if s.skill is None else 1 - s.skill)
    models = [model for model, metric in found if metric == "mse"]
    metrics = [metric for metric in GROUP_HEADINGS if ("naive", metric) in found]
    say(f"\n{_contest(standings[0])}, mean over {counted(len(found['naive', 'mse']), 'series')}")
    print_table(
        ["model", *(GROUP_HEADINGS[metric] for metric in metrics)],
        (
            [model, *(Figure(f"{fmean(found[model, metric]):.4f}") for metric in metrics)]
            for model in sorted(models, key=lambda model: fmean(found[model, "mse"]))
        ),
    )
    say()


def _contest(standing: "Standing") -> str:
    return f"Cut {standing.cut}" if standing.cut else f"Horizon {standing.horizon}"


def _print_leaderboard(standings: Sequence["Standing"]) -> None:
    level = max((s.level for s in standings if s.level), default=None)
    table = {(s.model, s.metric): s for s in standings if s.level in (None, level)}
    error = "impe" if standings[0].cut else "rmse"
    ranked_by = "interval_score" if level else error
    ranking = sorted((s for s in table.values() if s.metric == ranked_by), key=lambda s: s.value)
    headings = {error: error.upper(), "mae": "MAE", "sign_rate": "sign", "qlike": "QLIKE"}
    if level:
        headings |= {"coverage": f"{level * 100:g}% coverage", "width": "width"}
        headings["interval_score"] = "interval score"
    metrics = [metric for metric in headings if (ranking[0].model, metric) in table]
    with_skill = (error, "interval_score")

    columns = ["model"]
    rows: list[list[str]] = [[standing.model] for standing in ranking]
    for metric in metrics:
        columns += [headings[metric], "skill"] if metric in with_skill else [headings[metric]]
        for row in rows:
            standing = table[row[0], metric]
            is_share = metric in ("sign_rate", "coverage")
            row.append(Figure(f"{standing.value:.1%}" if is_share else f"{standing.value:#.4g}"))
            row += [_skill(standing)] if metric in with_skill else []
    for row, standing in zip(rows, ranking, strict=True):
        row.append("yes" if (standing.mcs_p_value or 0) > CONFIDENCE_SET else "")
    say(f"\n{_contest(ranking[0])}, on {counted(ranking[0].n_days, 'shared day')}")
    print_table([*columns, "best"], rows)
    say()


def _skill(standing: "Standing") -> Figure:
    if standing.skill is None or standing.model == "naive":
        return Figure()
    is_significant = standing.p_value is not None and standing.p_value < SIGNIFICANT
    return Figure(f"{standing.skill:+.1%}{'*' if is_significant else ' '}")

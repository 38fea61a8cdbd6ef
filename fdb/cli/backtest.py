"""fdb backtest"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

import typer

from fdb.cli.flows import exit_if_failed, flows_available, outcome_of
from fdb.cli.output import Figure, print_table, say
from fdb.cli.shared import Config, config_path, parse_day
from fdb.errors import InputError, counted

if TYPE_CHECKING:
    from fdb.evaluation.leaderboard import Standing
    from fdb.flows.backtest import BacktestReport

SIGNIFICANT = 0.05
CONFIDENCE_SET = 0.1


def backtest(
    context: typer.Context,
    name: Annotated[str, typer.Argument(help="A series in fdb.toml.")],
    first: Annotated[str, typer.Option("--from", metavar="DAY", help="The first day, or a year.")],
    last: Annotated[str, typer.Option("--to", metavar="DAY", help="The last day, or a year.")],
    models: Annotated[
        str | None, typer.Option(metavar="A,B", help="Default: the series' own. naive is added.")
    ] = None,
    expanding: Annotated[
        bool | None,
        typer.Option("--expanding/--rolling", help="Fit all earlier days, or only the window."),
    ] = None,
    workers: Annotated[int | None, typer.Option(min=1, help="Default: one a core.")] = None,
    config: Config = None,
) -> None:
    """Forecast each day of a span from the days before it, and rank the models.

    Days already done are kept, so an interrupted backtest resumes where it stopped.
    """
    from fdb.settings.load import load_settings

    path = config_path(context, config)
    start = parse_day("--from", first, year_means=(1, 1))
    end = parse_day("--to", last, year_means=(12, 31))
    if start > end:
        raise InputError(f"--from {start} is after --to {end}.")
    listed = [model.strip() for model in (models or "").split(",") if model.strip()]
    chosen = list(dict.fromkeys(["naive", *load_settings(path).series(name, listed).models]))
    with flows_available():
        from fdb.flows.backtest import backtest_flow

        report, failures = outcome_of(
            lambda: backtest_flow(path.absolute(), name, start, end, chosen, expanding, workers)
        )
    print_backtest(report)
    exit_if_failed(failures)


def print_backtest(report: "BacktestReport") -> None:
    plan, results = report.plan, report.results
    n_new, n_kept = sum(len(r.published) for r in results), sum(len(r.unchanged) for r in results)
    say(
        f"{report.series}, {plan.days[0]} to {plan.days[-1]}: {counted(n_new, 'new forecast')}"
        + (f", {n_kept:,} already done." if n_kept else ".")
    )
    if plan.n_too_early:
        say(f"Passed over {counted(plan.n_too_early, 'earlier day')} with less than a full window.")
    if n_unconverged := sum(len(result.unconverged) for result in results):
        say(f"{counted(n_unconverged, 'fit')} did not converge: see is_converged in bi.fits.")
    for horizon in sorted({standing.horizon for standing in report.standings}):
        _print_leaderboard([s for s in report.standings if s.horizon == horizon])
    if report.standings:
        say("Skill is against naive, and * marks p < 0.05 by Diebold and Mariano's test.")
        say("Best: in the 90% model confidence set, by the last loss shown.")


def _print_leaderboard(standings: Sequence["Standing"]) -> None:
    level = max((s.level for s in standings if s.level), default=None)
    table = {(s.model, s.metric): s for s in standings if s.level in (None, level)}
    ranked_by = "interval_score" if level else "rmse"
    ranking = sorted((s for s in table.values() if s.metric == ranked_by), key=lambda s: s.value)
    headings = {"rmse": "RMSE", "mae": "MAE", "sign_rate": "sign"}
    if level:
        headings |= {"coverage": f"{level * 100:g}% coverage", "interval_score": "interval score"}
    metrics = [metric for metric in headings if (ranking[0].model, metric) in table]
    with_skill = ("rmse", "interval_score")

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
    say(f"\nHorizon {ranking[0].horizon}, on {counted(ranking[0].n_days, 'shared day')}")
    print_table([*columns, "best"], rows)
    say()


def _skill(standing: "Standing") -> Figure:
    if standing.skill is None or standing.model == "naive":
        return Figure()
    is_significant = standing.p_value is not None and standing.p_value < SIGNIFICANT
    return Figure(f"{standing.skill:+.1%}{'*' if is_significant else ' '}")

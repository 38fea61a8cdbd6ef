"""Text that several commands and the report share."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from fdb.common.errors import format_count

if TYPE_CHECKING:  # every command imports this module, and few need NumPy
    from sqlalchemy import Row

    from fdb.evaluation.leaderboard import LeaderboardEntry
    from fdb.evaluation.monitoring import ModelCheck
    from fdb.evaluation.risk import RiskCheck

# By convention, skill is starred at the 5% level, and the model confidence set is the 90% one.
SKILL_SIGNIFICANCE = 0.05
CONFIDENCE_SET_ALPHA = 0.1
BASIS_DESCRIPTIONS = {
    "live": "live days",
    "hindsight": "days, with hindsight,",
    "backtest": "backtest days",
}


def describe_check(check: "ModelCheck | Row[tuple[object, ...]]") -> str:
    """Describe a series' flagged check, or its row of bi.monitoring."""
    model = check.model + (f" at cut {check.cut}" if check.cut else "")
    band = f"{check.level:.0%} " if check.level else ""
    if check.metric.endswith("coverage"):
        scope = "" if check.metric == "coverage" else "simultaneous "
        finding = f"its {scope}{band}band held {check.value:.1%}"
    else:
        loss = f"{band}interval score" if check.level else "squared error"
        finding = f"its {loss} was {check.value:.4g} against naive's {check.expected:.4g}"
    days, runs = BASIS_DESCRIPTIONS[check.basis], _describe_runs(check, "bad days")
    return f"{model}: {finding} in the {check.n_days} {days} to {check.last_day}.{runs}"


def describe_early_end(skipped: Sequence[str], period: str) -> str:
    """Return a sentence saying that a fit lacks its last `skipped` periods, or "" if none."""
    span = format_count(len(skipped), f"trading {period}")
    return f"Its fit ends {span} early: it has nothing from {skipped[0]} on." if skipped else ""


def leaderboard_cells(entries: Sequence["LeaderboardEntry"]) -> tuple[list[str], list[list[str]]]:
    """Format a series' leaderboard at one horizon and cut as headings and rows, best first.

    Metrics of bands are shown at the highest level only.
    """
    level = max((entry.level for entry in entries if entry.level), default=None)
    table = {(e.model, e.metric): e for e in entries if e.level in (None, level)}
    coverage_heading = {"coverage": f"{level * 100:g}% coverage"} if level else {}
    if any(entry.metric == "log_mae" for entry in entries):
        # The series is of volume, whose raw errors say little.
        error = ranked_by = "log_mae"
        headings = {
            error: "log error",
            "share_mae": "share error",
            "tracking_error": "tracking, bp",
            **coverage_heading,
        }
    else:
        error = "impe" if entries[0].cut else "rmse"
        ranked_by = "interval_score" if level else error
        headings = {error: error.upper(), "mae": "MAE", "sign_rate": "sign", "qlike": "QLIKE"}
        if level:
            headings |= coverage_heading | {"width": "width", "interval_score": "interval score"}
    ranking = _rank_entries(table.values(), ranked_by)
    metrics = [metric for metric in headings if (ranking[0].model, metric) in table]
    skill_headings = {error: "point skill", "interval_score": "band skill"}

    columns = ["model"]
    for metric in metrics:
        columns.append(headings[metric])
        if metric in skill_headings:
            columns.append(skill_headings[metric])
    rows = []
    for ranked in ranking:
        row = [ranked.model]
        for metric in metrics:
            entry = table.get((ranked.model, metric))
            row.append("" if entry is None else _format_value(entry))
            if metric in skill_headings:
                row.append("" if entry is None else _format_skill(entry))
        rows.append([*row, _format_best(ranked)])
    return [*columns, "best"], rows


def risk_cells(entries: Sequence["LeaderboardEntry"]) -> tuple[list[str], list[list[str]]]:
    """Format a portfolio's leaderboard at its highest level as headings and rows, best first."""
    from fdb.evaluation.risk import entry_traffic_light

    level = max(entry.level or 0 for entry in entries)
    table = {(e.model, e.metric): e for e in entries if e.level in (None, level)}
    rows = []
    for pinball in _rank_entries(table.values(), "pinball"):
        qlike = table.get((pinball.model, "qlike"))
        rate = table[pinball.model, "breach_rate"]
        fz0 = table.get((pinball.model, "fz0"))
        rows.append(
            [
                pinball.model,
                _format_value(qlike) if qlike else "",
                _format_skill(qlike) if qlike else "",
                _format_value(rate),
                entry_traffic_light(rate) or "",
                "" if rate.kupiec_p_value is None else f"{rate.kupiec_p_value:.3f}",
                _format_value(pinball),
                _format_skill(pinball),
                _format_value(fz0) if fz0 else "",
                _format_best(pinball),
            ]
        )
    columns = ["model", "QLIKE", "QLIKE skill", f"{level * 100:g}% breaches", "Basel", "binomial p"]
    return [*columns, "pinball", "pinball skill", "FZ0", "best"], rows


def describe_breaches(check: "RiskCheck | Row[tuple[object, ...]]") -> str:
    """Describe a portfolio's check, or its row of bi.risk_monitoring."""
    days = BASIS_DESCRIPTIONS[check.basis]
    return (
        f"{check.model}: its {check.level * 100:g}% value at risk was breached on "
        f"{check.n_breaches} of the {check.n_days} {days} to {check.last_day}, "
        f"where {(1 - check.level) * check.n_days:.1f} were due ({check.traffic_light})."
    ) + _describe_runs(check, "breaches")


def _describe_runs(check: "ModelCheck | RiskCheck | Row[tuple[object, ...]]", noun: str) -> str:
    """Return a sentence to append if a check's bad days came in runs, and otherwise nothing."""
    from fdb.evaluation.monitoring import RUNS_SIGNIFICANCE_LEVEL

    p_value = check.independence_p_value
    if p_value is None or p_value >= RUNS_SIGNIFICANCE_LEVEL:
        return ""
    return f" Its {noun} came in runs (p = {p_value:.1g} by Fisher's exact test)."


def _rank_entries(entries: Iterable["LeaderboardEntry"], metric: str) -> list["LeaderboardEntry"]:
    """Return the entries of one metric, lowest value first."""
    matching = (entry for entry in entries if entry.metric == metric)
    return sorted(matching, key=lambda entry: entry.value)


def _format_value(entry: "LeaderboardEntry") -> str:
    """Format a rate as a percentage, and any other value to four significant digits."""
    is_rate = entry.metric in ("sign_rate", "coverage", "breach_rate")
    return f"{entry.value:.1%}" if is_rate else f"{entry.value:#.4g}"


def _format_best(entry: "LeaderboardEntry") -> str:
    """Return "yes" if the entry's model is in the model confidence set, or else an empty cell."""
    return "yes" if (entry.mcs_p_value or 0) > CONFIDENCE_SET_ALPHA else ""


def _format_skill(entry: "LeaderboardEntry") -> str:
    """Format an entry's skill, with a star if it is significant. A baseline's is left empty."""
    if entry.skill is None or entry.model in ("naive", "riskmetrics"):
        return ""
    is_significant = entry.p_value is not None and entry.p_value < SKILL_SIGNIFICANCE
    return f"{entry.skill:+.1%}{'*' if is_significant else ' '}"

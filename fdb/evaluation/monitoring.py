"""Checks each model's recent record, for bands that mislead and for losing to the baseline."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Literal, TypeAlias

import numpy as np

from fdb.evaluation.comparisons import equal_loss_p_value
from fdb.evaluation.coverage import coverage_p_value
from fdb.evaluation.leaderboard import BASELINE, ScoredDay
from fdb.evaluation.metrics import Scorecard

Basis: TypeAlias = Literal["live", "hindsight", "backtest"]

RECENT_DAYS = 60
FEWEST_DAYS = 20
# Strict, because the checks are repeated every night for every series.
SIGNIFICANT = 0.01
SMALLEST_COVERAGE_GAP = 0.02


@dataclass(frozen=True)
class Check:
    """`expected` is the band's level for coverage, and the baseline's value for a loss."""

    model: str
    cut: int
    metric: str
    level: float | None
    value: float
    expected: float
    n_days: int
    last_day: date
    p_value: float
    is_flagged: bool
    basis: Basis


def check_models(scored: Sequence[ScoredDay], fallback: Basis = "backtest") -> list[Check]:
    """On the live ones of each model's recent days, or if those are too few on them all."""
    records: dict[tuple[int, str], dict[date, ScoredDay]] = defaultdict(dict)
    # Of a day's versions the live one comes last, and so is the one that is kept.
    for one in sorted(scored, key=lambda one: (one.day, one.is_live)):
        if one.horizon == 1:
            records[one.cut, one.model][one.day] = one
    checks: list[Check] = []
    for (cut, model), record in sorted(records.items()):
        recent = list(record.values())[-RECENT_DAYS:]
        is_live = sum(one.is_live for one in recent) >= FEWEST_DAYS
        cards, baseline = (
            {one.day: one.scorecard for one in days if one.is_live or not is_live}
            for days in (recent, records.get((cut, BASELINE), {}).values())
        )
        checks += _check(model, cut, cards, baseline, "live" if is_live else fallback)
    return checks


def _check(
    model: str,
    cut: int,
    cards: Mapping[date, Scorecard],
    baseline: Mapping[date, Scorecard],
    basis: Basis,
) -> Iterator[Check]:
    recent = list(cards)
    for metric in cards[recent[-1]].values:
        name, level = metric
        days = [day for day in recent if metric in cards[day].values]
        is_loss = name in ("mse", "interval_score") and model != BASELINE
        if is_loss:
            days = [day for day in days if day in baseline and metric in baseline[day].values]
        if len(days) < FEWEST_DAYS:
            continue
        own = np.array([cards[day].values[metric] for day in days])
        if is_loss:
            theirs = np.array([baseline[day].values[metric] for day in days])
            expected, p_value = float(theirs.mean()), equal_loss_p_value(own, theirs)
            matters = own.mean() > expected
        elif name.endswith("coverage") and level:
            n_slots = len(cards[days[-1]].misses[level]) if name == "coverage" else 1
            expected, p_value = level, coverage_p_value(own, level, n_slots)
            matters = abs(own.mean() - level) >= SMALLEST_COVERAGE_GAP
        else:
            continue
        p_value = 1.0 if p_value is None else p_value
        found = (float(own.mean()), expected, len(days), days[-1], p_value)
        yield Check(model, cut, name, level, *found, bool(matters and p_value < SIGNIFICANT), basis)

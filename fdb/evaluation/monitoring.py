"""Checks each model's recent record, for miscalibrated bands and for losing to the baseline."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Literal, TypeAlias

import numpy as np

from fdb.common.arrays import Floats
from fdb.evaluation.comparisons import equal_loss_p_value
from fdb.evaluation.coverage import coverage_p_value, independence_p_value
from fdb.evaluation.leaderboard import BASELINE, ScoredDay
from fdb.evaluation.metrics import Scorecard

# The forecasts that a check rests on.
CheckBasis: TypeAlias = Literal["live", "hindsight", "backtest"]

# These four are judgements. docs/accuracy.md has the rates of alarms that they give.
# A longer window has more power, but is slower to notice a fault and to forget one.
RECENT_DAYS = 60
MIN_DAYS_TO_CHECK = 20
# This is strict, because the checks are repeated every night for every series.
SIGNIFICANCE_LEVEL = 0.01
# Coverage that is nearer than this to its level is not worth an alarm, however significant.
MIN_COVERAGE_GAP = 0.02
# The test for runs is one-sided, so it gets as much as each side of the other tests.
RUNS_SIGNIFICANCE_LEVEL = SIGNIFICANCE_LEVEL / 2


@dataclass(frozen=True)
class ModelCheck:
    """A test of one model's recent mean of one metric.

    `expected` is the band's level for coverage, and the baseline's mean for a loss. Only a
    coverage has an `independence_p_value`.
    """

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
    basis: CheckBasis
    independence_p_value: float | None = None


def check_models(
    scored: Sequence[ScoredDay], fallback: CheckBasis = "backtest"
) -> list[ModelCheck]:
    """Test each model's coverage and losses, one day ahead, on its last `RECENT_DAYS` days.

    Only the live forecasts among them count. If those are too few then all count, and the checks'
    basis is `fallback`.
    """
    records: dict[tuple[int, str], dict[date, ScoredDay]] = defaultdict(dict)
    # A day's live version sorts last, and so replaces any other.
    for score in sorted(scored, key=lambda score: (score.day, score.is_live)):
        if score.horizon == 1:
            records[score.cut, score.model][score.day] = score
    checks: list[ModelCheck] = []
    for (cut, model), record in sorted(records.items()):
        recent = list(record.values())[-RECENT_DAYS:]
        baseline = records.get((cut, BASELINE), {}).values()
        is_live = sum(score.is_live for score in recent) >= MIN_DAYS_TO_CHECK
        cards, baseline_cards = (
            {score.day: score.scorecard for score in scores if score.is_live or not is_live}
            for scores in (recent, baseline)
        )
        checks += _check_model(model, cut, cards, baseline_cards, "live" if is_live else fallback)
    return checks


def check_coverage(daily: Floats, level: float, n_slots: int) -> tuple[float, float, bool]:
    """Return the p-values of a band's coverage and of its runs of bad days, and whether to flag it.

    Runs are flagged only in a band that holds too little, since there they do harm.
    """
    p_value = coverage_p_value(daily, level, n_slots)
    p_value = 1.0 if p_value is None else p_value
    independence = independence_p_value(daily, level)
    gap = float(daily.mean()) - level
    has_runs = gap < 0 and independence < RUNS_SIGNIFICANCE_LEVEL
    is_flagged = abs(gap) >= MIN_COVERAGE_GAP and (p_value < SIGNIFICANCE_LEVEL or has_runs)
    return p_value, independence, is_flagged


def _check_model(
    model: str,
    cut: int,
    cards: Mapping[date, Scorecard],
    baseline_cards: Mapping[date, Scorecard],
    basis: CheckBasis,
) -> Iterator[ModelCheck]:
    """Yield a check of each coverage, mse and interval score that has enough days.

    `cards` is in order of day, and the metrics are those of its last day.
    """
    recent_days = list(cards)
    for metric in cards[recent_days[-1]].values:
        name, level = metric
        days = [day for day in recent_days if metric in cards[day].values]
        is_loss = name in ("mse", "interval_score") and model != BASELINE
        if is_loss:
            days = [d for d in days if d in baseline_cards and metric in baseline_cards[d].values]
        if len(days) < MIN_DAYS_TO_CHECK:
            continue
        daily = np.array([cards[day].values[metric] for day in days])
        mean = float(daily.mean())
        if is_loss:
            baseline_daily = np.array([baseline_cards[day].values[metric] for day in days])
            expected = float(baseline_daily.mean())
            p_value = equal_loss_p_value(daily, baseline_daily)
            p_value, independence = 1.0 if p_value is None else p_value, None
            is_flagged = bool(mean > expected and p_value < SIGNIFICANCE_LEVEL)
        elif name.endswith("coverage") and level:
            n_slots = len(cards[days[-1]].misses[level]) if name == "coverage" else 1
            expected = level
            p_value, independence, is_flagged = check_coverage(daily, level, n_slots)
        else:
            continue
        yield ModelCheck(
            model,
            cut,
            name,
            level,
            mean,
            expected,
            len(days),
            days[-1],
            p_value,
            is_flagged,
            basis,
            independence,
        )

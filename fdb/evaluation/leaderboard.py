"""Ranks models on the days that all share, and keeps each one's own record."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import TypeAlias

import numpy as np

from fdb.arrays import Floats
from fdb.evaluation.comparisons import christoffersen, diebold_mariano, kupiec, model_confidence_set
from fdb.evaluation.metrics import LOSSES, Metric, Scorecard

BASELINE = "naive"
FEWEST_DAYS_TO_TEST = 10


@dataclass(frozen=True)
class ScoredDay:
    model: str
    horizon: int
    cut: int
    day: date
    scorecard: Scorecard
    is_latest: bool = True
    is_live: bool = False
    is_late: bool = True
    is_hindsight: bool = True


@dataclass(frozen=True)
class Standing:
    """One model on one metric. What does not apply to the metric, or cannot be tested, is None."""

    model: str
    horizon: int
    cut: int
    metric: str
    level: float | None
    value: float
    n_days: int
    first_day: date
    last_day: date
    skill: float | None = None
    p_value: float | None = None
    mcs_p_value: float | None = None
    kupiec_p_value: float | None = None
    christoffersen_p_value: float | None = None
    n_late_days: int = 0
    n_hindsight_days: int = 0
    n_compared_days: int | None = None


Record: TypeAlias = Mapping[date, ScoredDay]


def rank_models(scored: Sequence[ScoredDay]) -> list[Standing]:
    standings = []
    for metric, entrants in _contests(scored):
        models, days = _shared_days(entrants)
        shared = {model: {day: entrants[model][day] for day in days} for model in models}
        found = [_standing(metric, own, shared.get(BASELINE, {})) for own in shared.values()]
        if metric[0] in LOSSES and len(days) >= FEWEST_DAYS_TO_TEST:
            losses = np.column_stack([_daily(metric, own, days) for own in shared.values()])
            in_set = model_confidence_set(losses).tolist()
            found = [replace(own, mcs_p_value=p) for own, p in zip(found, in_set, strict=True)]
        standings += found
    return standings


def track_records(scored: Sequence[ScoredDay]) -> list[Standing]:
    """Each model on all its days, so that a newcomer shortens no other's record."""
    return [
        _standing(metric, own, entrants.get(BASELINE, {}))
        for metric, entrants in _contests(scored)
        for own in entrants.values()
    ]


def _contests(scored: Sequence[ScoredDay]) -> Iterator[tuple[Metric, Mapping[str, Record]]]:
    """For each horizon, cut and metric, the models' days. A level may be of some days only."""
    contests: dict[tuple[int, int, Metric], dict[str, dict[date, ScoredDay]]] = defaultdict(dict)
    for one in sorted(scored, key=lambda one: (one.horizon, one.cut, one.day)):
        for metric in one.scorecard.values:
            contests[one.horizon, one.cut, metric].setdefault(one.model, {})[one.day] = one
    return ((metric, entrants) for (_, _, metric), entrants in contests.items())


def _standing(metric: Metric, own: Record, baseline: Record) -> Standing:
    (name, level), days = metric, list(own)
    first = own[days[0]]
    standing = Standing(
        *(first.model, first.horizon, first.cut, name, level),
        *(_pooled(metric, _daily(metric, own, days)), len(days), days[0], days[-1]),
        n_late_days=sum(one.is_late for one in own.values()),
        n_hindsight_days=sum(one.is_hindsight for one in own.values()),
    )
    if name in LOSSES and (shared := [day for day in days if day in baseline]):
        ours, theirs = _daily(metric, own, shared), _daily(metric, baseline, shared)
        if theirs.any():
            is_testable = len(shared) >= FEWEST_DAYS_TO_TEST
            verdict = diebold_mariano(ours, theirs, first.horizon) if is_testable else None
            return replace(
                standing,
                skill=1 - _pooled(metric, ours) / _pooled(metric, theirs),
                p_value=verdict.p_value if verdict else None,
                n_compared_days=len(shared),
            )
    if name == "coverage" and level is not None and len(days) >= FEWEST_DAYS_TO_TEST:
        is_miss = np.concatenate([one.scorecard.misses[level] for one in own.values()])
        return replace(
            standing,
            kupiec_p_value=kupiec(is_miss, level).p_value,
            christoffersen_p_value=christoffersen(is_miss, level).p_value,
        )
    return standing


def _daily(metric: Metric, record: Record, days: Sequence[date]) -> Floats:
    """For rmse the squares: tests are on those, and the root is taken of their mean."""
    summed = ("mse", None) if metric[0] == "rmse" else metric
    return np.array([record[day].scorecard.values[summed] for day in days])


def _pooled(metric: Metric, daily: Floats) -> float:
    return float(daily.mean() ** (0.5 if metric[0] == "rmse" else 1))


def _shared_days(entrants: Mapping[str, Record]) -> tuple[list[str], list[date]]:
    """The baseline first, then the longest records. A model that would leave no day is left off."""
    order = sorted(entrants, key=lambda model: (model != BASELINE, -len(entrants[model]), model))
    models, shared = [], set(entrants[order[0]])
    for model in order:
        if common := shared & entrants[model].keys():
            models.append(model)
            shared = common
    return models, sorted(shared)

"""Ranks models on the days that they share."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date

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


def rank_models(scored: Sequence[ScoredDay]) -> list[Standing]:
    contests: dict[tuple[int, int], dict[str, dict[date, Scorecard]]] = defaultdict(dict)
    for one in scored:
        contests[one.horizon, one.cut].setdefault(one.model, {})[one.day] = one.scorecard
    standings: list[Standing] = []
    for (horizon, cut), by_model in sorted(contests.items()):
        metrics = {m: None for cards in by_model.values() for c in cards.values() for m in c.values}
        for metric in metrics:
            # A level may have been asked for on some days only.
            entrants = {
                model: own
                for model, cards in by_model.items()
                if (own := {day: card for day, card in cards.items() if metric in card.values})
            }
            standings += _rank(horizon, cut, metric, entrants)
    return standings


def _rank(
    horizon: int, cut: int, metric: Metric, entrants: Mapping[str, Mapping[date, Scorecard]]
) -> Iterator[Standing]:
    models, days = _shared_days(entrants)
    name, level = metric
    # The root is taken of the pooled squared error, and tests are on the squares.
    summed, finish = (("mse", None), np.sqrt) if name == "rmse" else (metric, np.asarray)
    daily = np.array([[entrants[model][day].values[summed] for model in models] for day in days])
    values: Floats = finish(daily.mean(axis=0))
    is_testable = len(days) >= FEWEST_DAYS_TO_TEST
    in_set = model_confidence_set(daily) if name in LOSSES and is_testable else None

    for i, model in enumerate(models):
        span = (len(days), days[0], days[-1])
        standing = Standing(model, horizon, cut, name, level, float(values[i]), *span)
        if name in LOSSES and models[0] == BASELINE and values[0] > 0:
            verdict = diebold_mariano(daily[:, i], daily[:, 0], horizon) if is_testable else None
            skill = float(1 - values[i] / values[0])
            standing = replace(standing, skill=skill, p_value=verdict.p_value if verdict else None)
        if in_set is not None:
            standing = replace(standing, mcs_p_value=float(in_set[i]))
        if name == "coverage" and level is not None and is_testable:
            is_miss = np.concatenate([entrants[model][day].misses[level] for day in days])
            standing = replace(
                standing,
                kupiec_p_value=kupiec(is_miss, level).p_value,
                christoffersen_p_value=christoffersen(is_miss, level).p_value,
            )
        yield standing


def _shared_days(entrants: Mapping[str, Mapping[date, Scorecard]]) -> tuple[list[str], list[date]]:
    """The baseline first, then the longest records. A model that would leave no day is left off."""
    order = sorted(entrants, key=lambda model: (model != BASELINE, -len(entrants[model]), model))
    models, shared = [], set(entrants[order[0]])
    for model in order:
        if common := shared & entrants[model].keys():
            models.append(model)
            shared = common
    return models, sorted(shared)

"""Averages daily scores into leaderboard entries, and tests the differences between models."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import TypeAlias

import numpy as np

from fdb.common.arrays import Floats
from fdb.evaluation.comparisons import equal_loss_p_value, is_testable, model_confidence_set
from fdb.evaluation.coverage import conditional_coverage_p_value, coverage_p_value
from fdb.evaluation.metrics import LOSSES, SIGNED_LOSSES, Metric, Scorecard

BASELINE = "naive"
# Tests need the whole record, so they are repeated only when it has grown by this share. It is a
# judgement: a smaller share gives fresher p-values, and reads the whole record more often.
MAX_UNTESTED_SHARE = 0.1


@dataclass(frozen=True)
class ScoredDay:
    """The scores of one forecast. A pair's period is represented by its first day.

    `is_latest` marks the version that leaderboards count, and `is_live` the one that the track
    record counts. `is_late` and `is_hindsight` are as in the views.
    """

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
class LeaderboardEntry:
    """A leaderboard's entry: one model's mean of one metric, with its tests.

    `skill`, `p_value` and `baseline_value` are of the `n_compared_days` days that the baseline
    also has. A field is None if it does not apply to the metric, or cannot be tested.

    `kupiec_p_value` and `christoffersen_p_value` have the names of released columns. Their tests
    are `coverage_p_value` and `conditional_coverage_p_value`.

    `miss_indexes` says which of the days, counted from 0, were not covered. An entry that has them
    can be tested again as it grows, without its earlier scores.
    """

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
    baseline_value: float | None = None
    miss_indexes: Sequence[int] | None = None


# A record has one model's scores, in order of day.
Record: TypeAlias = Mapping[date, ScoredDay]
# Models are compared within one contest: a horizon, a cut and a metric.
Contest: TypeAlias = tuple[int, int, Metric]


def rank_models(
    scored: Sequence[ScoredDay], baseline: str = BASELINE, *, keeps_misses: bool = False
) -> list[LeaderboardEntry]:
    """Compare models on the days that all share, for each horizon, cut and metric.

    A model that would leave no shared day is omitted. Entries are not sorted by value.
    `keeps_misses` is as in `summarise`.
    """
    entries = []
    for (horizon, _, metric), records in group_by_contest(scored).items():
        models, days = _shared_days(records, baseline)
        shared = {model: {day: records[model][day] for day in days} for model in models}
        baseline_record = shared.get(baseline, {})
        ranked = [
            summarise(metric, record, baseline_record, keeps_misses=keeps_misses)
            for record in shared.values()
        ]
        if metric[0] in LOSSES and is_testable(len(days), horizon):
            losses = np.column_stack([_daily(metric, record, days) for record in shared.values()])
            p_values = model_confidence_set(losses, horizon).tolist()
            ranked = [
                replace(entry, mcs_p_value=p_value)
                for entry, p_value in zip(ranked, p_values, strict=True)
            ]
        entries += ranked
    return entries


def track_records(
    scored: Sequence[ScoredDay], baseline: str = BASELINE, *, keeps_misses: bool = False
) -> list[LeaderboardEntry]:
    """Summarise each model on all of its days, so that a new model shortens no other's record."""
    return [
        summarise(metric, record, records.get(baseline, {}), keeps_misses=keeps_misses)
        for (_, _, metric), records in group_by_contest(scored).items()
        for record in records.values()
    ]


def extend_entries(
    base: Sequence[LeaderboardEntry],
    later: Sequence[ScoredDay],
    baseline: str = BASELINE,
    *,
    on_shared_days: bool,
) -> list[LeaderboardEntry] | None:
    """Add later days to the means, skills and counts of entries.

    Their p-values stay as they were, except in entries that have `miss_indexes`.

    `base` comes from `rank_models` if `on_shared_days`, and otherwise from `track_records`. The
    result is None if the whole record is needed: a model, a metric or a comparison with the
    baseline is new, or a record has grown so much that its tests are due.
    """
    contests = group_by_contest(later)
    ranked_models = defaultdict(list)
    for entry in base:
        ranked_models[_contest(entry)].append(entry.model)
    if any(records.keys() - ranked_models[contest] for contest, records in contests.items()):
        return None
    entries = []
    for entry in base:
        records = contests.get(_contest(entry), {})
        record = records.get(entry.model, {})
        if on_shared_days:
            rivals = [records.get(model, ()) for model in ranked_models[_contest(entry)]]
            shared_days = set(record).intersection(*rivals)
            record = {day: score for day, score in record.items() if day in shared_days}
        if len(record) > MAX_UNTESTED_SHARE * entry.n_days:
            return None
        extended = _extend_entry(entry, record, records.get(baseline, {})) if record else entry
        if extended is None:
            return None
        entries.append(extended)
    return entries


def group_by_contest(scored: Sequence[ScoredDay]) -> Mapping[Contest, Mapping[str, Record]]:
    """Group scores by horizon, cut and metric, and then by model.

    A day is only in the contests of the metrics that it has, since levels may change.
    """
    contests: dict[Contest, dict[str, dict[date, ScoredDay]]] = defaultdict(dict)
    for score in sorted(scored, key=lambda score: (score.horizon, score.cut, score.day)):
        for metric in score.scorecard.values:
            records = contests[score.horizon, score.cut, metric]
            records.setdefault(score.model, {})[score.day] = score
    return contests


def summarise(
    metric: Metric, record: Record, baseline: Record, *, keeps_misses: bool = False
) -> LeaderboardEntry:
    """Return a record's mean of a metric, with tests of a coverage or against the baseline's loss.

    `baseline` is the baseline's record, and may be empty. With `keeps_misses`, which is for
    forecasts of one value a day, a coverage's entry gets `miss_indexes`.
    """
    name, level = metric
    days = list(record)
    first = record[days[0]]
    daily = _daily(metric, record, days)
    entry = LeaderboardEntry(
        model=first.model,
        horizon=first.horizon,
        cut=first.cut,
        metric=name,
        level=level,
        value=_mean(metric, daily),
        n_days=len(days),
        first_day=days[0],
        last_day=days[-1],
        n_late_days=sum(score.is_late for score in record.values()),
        n_hindsight_days=sum(score.is_hindsight for score in record.values()),
    )
    if name == "coverage" and level is not None:
        return _test_coverage(entry, daily, len(first.scorecard.misses[level]), keeps_misses)
    compared_days = [day for day in days if day in baseline] if name in LOSSES else []
    baseline_losses = _daily(metric, baseline, compared_days)
    if not baseline_losses.any():
        return entry
    losses = _daily(metric, record, compared_days)
    baseline_value = _mean(metric, baseline_losses)
    return replace(
        entry,
        skill=None if name in SIGNED_LOSSES else 1 - _mean(metric, losses) / baseline_value,
        p_value=equal_loss_p_value(losses, baseline_losses, first.horizon),
        n_compared_days=len(compared_days),
        baseline_value=baseline_value,
    )


def _test_coverage(
    entry: LeaderboardEntry, daily: Floats, n_slots: int, keeps_misses: bool
) -> LeaderboardEntry:
    """Return a coverage's entry with the tests of `daily`, each day's share of covered slots."""
    assert entry.level is not None
    sample = daily, entry.level, n_slots, entry.horizon
    return replace(
        entry,
        kupiec_p_value=coverage_p_value(*sample),
        christoffersen_p_value=conditional_coverage_p_value(*sample),
        miss_indexes=np.flatnonzero(daily == 0).tolist() if keeps_misses else None,
    )


def _extend_entry(
    entry: LeaderboardEntry, record: Record, baseline: Record
) -> LeaderboardEntry | None:
    """Add a model's later days to its entry, given the baseline's later days.

    The result is None if they are the first days on which its loss can be compared.
    """
    metric = (entry.metric, entry.level)
    power = 2 if entry.metric == "rmse" else 1

    def pooled_mean(mean: float, n_days: int, later: Record, days: Sequence[date]) -> float:
        total = mean**power * n_days + _daily(metric, later, days).sum()
        return float((total / (n_days + len(days))) ** (1 / power))

    extended = replace(
        entry,
        value=pooled_mean(entry.value, entry.n_days, record, [*record]),
        n_days=entry.n_days + len(record),
        last_day=max(record),
        n_late_days=entry.n_late_days + sum(score.is_late for score in record.values()),
        n_hindsight_days=entry.n_hindsight_days + sum(s.is_hindsight for s in record.values()),
    )
    if entry.miss_indexes is not None:
        daily = np.append(np.ones(entry.n_days), _daily(metric, record, [*record]))
        daily[[*entry.miss_indexes]] = 0
        return _test_coverage(extended, daily, n_slots=1, keeps_misses=True)
    compared_days = [day for day in record if day in baseline] if entry.metric in LOSSES else []
    if not compared_days:
        return extended
    n_compared = entry.n_compared_days
    if n_compared is None or entry.baseline_value is None:
        return None
    baseline_value = pooled_mean(entry.baseline_value, n_compared, baseline, compared_days)
    skill = None
    if entry.skill is not None:
        compared_value = (1 - entry.skill) * entry.baseline_value
        skill = 1 - pooled_mean(compared_value, n_compared, record, compared_days) / baseline_value
    n_compared += len(compared_days)
    return replace(extended, skill=skill, baseline_value=baseline_value, n_compared_days=n_compared)


def _contest(entry: LeaderboardEntry) -> Contest:
    """Return the horizon, cut and metric that an entry belongs to."""
    return entry.horizon, entry.cut, (entry.metric, entry.level)


def _daily(metric: Metric, record: Record, days: Sequence[date]) -> Floats:
    """Return a metric's values on these days. For rmse they are the mse, which can be averaged."""
    averaged = ("mse", None) if metric[0] == "rmse" else metric
    return np.array([record[day].scorecard.values[averaged] for day in days])


def _mean(metric: Metric, daily: Floats) -> float:
    """Return the mean of the values from `_daily`, or for rmse the root of that mean."""
    return float(daily.mean() ** (0.5 if metric[0] == "rmse" else 1))


def _shared_days(records: Mapping[str, Record], baseline: str) -> tuple[list[str], list[date]]:
    """Return the models that can be compared, and the days that all of those have.

    The baseline is admitted first, and then the longest records. A model that would leave no
    shared day is omitted.
    """
    order = sorted(records, key=lambda model: (model != baseline, -len(records[model]), model))
    models = []
    shared = set(records[order[0]])
    for model in order:
        if common := shared & records[model].keys():
            models.append(model)
            shared = common
    return models, sorted(shared)

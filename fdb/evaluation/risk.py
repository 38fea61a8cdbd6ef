"""Scores and backtests forecasts of a portfolio's risk, with one trial a day."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from math import log

import numpy as np
from scipy.special import bdtr

from fdb.common.arrays import Floats
from fdb.evaluation.coverage import (
    conditional_coverage_p_value,
    coverage_p_value,
    independence_p_value,
)
from fdb.evaluation.leaderboard import (
    LeaderboardEntry,
    ScoredDay,
    extend_entries,
    rank_models,
    track_records,
)
from fdb.evaluation.metrics import Metric, Scorecard
from fdb.evaluation.monitoring import (
    MIN_DAYS_TO_CHECK,
    RUNS_SIGNIFICANCE_LEVEL,
    SIGNIFICANCE_LEVEL,
    CheckBasis,
)
from fdb.models.risk.base import MIN_VARIANCE

BASELINE = "riskmetrics"
# The Basel Committee's backtesting framework (1996) counts the breaches of 250 days. Its yellow
# and red zones begin where the count's cumulative binomial probability reaches these values.
BASEL_DAYS = 250
YELLOW_PROBABILITY = 0.95
RED_PROBABILITY = 0.9999


@dataclass(frozen=True)
class RiskCheck:
    """A count and tests of a model's recent breaches of its value at risk, one day ahead.

    The fields have the names of released columns. `kupiec_p_value` is of the exact binomial test,
    and `christoffersen_p_value` joins that to `independence_p_value`, of Fisher's exact test.
    """

    model: str
    level: float
    n_days: int
    n_breaches: int
    last_day: date
    traffic_light: str
    kupiec_p_value: float | None
    christoffersen_p_value: float | None
    is_flagged: bool
    basis: CheckBasis
    independence_p_value: float | None = None


def score_risk(
    actual_return: float,
    actual_variance: float | None,
    volatility: float,
    tails: Sequence[tuple[float, float, float]],
) -> Scorecard:
    """Score one risk forecast: QLIKE for its volatility, and coverage, pinball and FZ0 by level.

    Each of `tails` is a level, its value at risk and its expected shortfall, with losses positive
    and in percent. FZ0 (Patton, Ziegel and Chen 2019) judges the two together, and is omitted
    unless the shortfall is a loss. QLIKE is omitted without an `actual_variance`.
    """
    values: dict[Metric, float] = {}
    if actual_variance is not None:
        ratio = max(actual_variance, MIN_VARIANCE) / max(volatility**2, MIN_VARIANCE)
        values["qlike", None] = ratio - log(ratio) - 1
    misses = {}
    for level, value_at_risk, shortfall in tails:
        excess_loss = -actual_return - value_at_risk
        is_breach = excess_loss > 0
        tail_probability = 1 - level
        misses[level] = np.array([is_breach])
        values["coverage", level] = float(excess_loss <= 0)
        values["pinball", level] = (is_breach - tail_probability) * excess_loss
        if shortfall > 0:
            tail_loss = max(excess_loss, 0) / tail_probability + value_at_risk
            values["fz0", level] = tail_loss / shortfall + log(shortfall) - 1
    return Scorecard(values, misses)


def rank_risks(
    scored: Sequence[ScoredDay], baseline: str = BASELINE, *, on_shared_days: bool = True
) -> list[LeaderboardEntry]:
    """Return risk models' leaderboard entries, with the breach rate in place of coverage.

    Models are compared on the days that all share, or else each is summarised on all its days.
    """
    entries = (rank_models if on_shared_days else track_records)(
        scored, baseline, keeps_misses=True
    )
    return _complement(entries, "coverage", "breach_rate")


def extend_risk_entries(
    base: Sequence[LeaderboardEntry], later: Sequence[ScoredDay], *, on_shared_days: bool
) -> list[LeaderboardEntry] | None:
    """Add later days to the entries from `rank_risks`, or return None as `extend_entries` does."""
    base = _complement(base, "breach_rate", "coverage")
    entries = extend_entries(base, later, BASELINE, on_shared_days=on_shared_days)
    return None if entries is None else _complement(entries, "coverage", "breach_rate")


def _complement(
    entries: Sequence[LeaderboardEntry], metric: str, new_metric: str
) -> list[LeaderboardEntry]:
    """Replace each entry of `metric` with one of `new_metric`, whose value is 1 minus its own."""
    return [
        replace(entry, metric=new_metric, value=1 - entry.value)
        if entry.metric == metric
        else entry
        for entry in entries
    ]


def traffic_light(n_breaches: int, n_days: int, level: float) -> str:
    """Return the Basel zone of a count of breaches: green, yellow or red.

    Any level and length will do. In 250 days at 99%, yellow starts at 5 breaches and red at 10.
    """
    probability = bdtr(n_breaches, n_days, 1 - level) if n_breaches else 0
    if probability < YELLOW_PROBABILITY:
        return "green"
    return "yellow" if probability < RED_PROBABILITY else "red"


def entry_traffic_light(entry: LeaderboardEntry) -> str | None:
    """Return the Basel zone of a leaderboard entry that is a breach rate one day ahead.

    Any other entry gives None. At longer horizons the returns overlap, and the zones do not hold.
    """
    if (entry.metric, entry.horizon) != ("breach_rate", 1) or not entry.level:
        return None
    return traffic_light(round(entry.value * entry.n_days), entry.n_days, entry.level)


def check_risks(scored: Sequence[ScoredDay], fallback: CheckBasis) -> Iterator[RiskCheck]:
    """Yield a check of each model's breaches at each level, on its last `BASEL_DAYS` days.

    These are its live forecasts one day ahead. If those are too few then they are its latest
    versions, and the checks' basis is `fallback`.
    """
    day_ahead = sorted((s for s in scored if s.horizon == 1), key=lambda score: score.day)
    for model in sorted({score.model for score in day_ahead}):
        live = [score for score in day_ahead if score.model == model and score.is_live]
        latest = [score for score in day_ahead if score.model == model and score.is_latest]
        is_live = len(live) >= MIN_DAYS_TO_CHECK
        recent = (live if is_live else latest)[-BASEL_DAYS:]
        for level in recent[-1].scorecard.misses if recent else ():
            cards = [score.scorecard for score in recent if level in score.scorecard.misses]
            if len(cards) < MIN_DAYS_TO_CHECK:
                continue
            coverages = np.array([card.values["coverage", level] for card in cards])
            basis = "live" if is_live else fallback
            yield check_breaches(model, level, coverages, recent[-1].day, basis)


def check_breaches(
    model: str, level: float, coverages: Floats, last_day: date, basis: CheckBasis
) -> RiskCheck:
    """Count and test breaches, which are the zeros of `coverages`. Either test can flag them."""
    n_breaches = int(np.sum(coverages == 0))
    light = traffic_light(n_breaches, len(coverages), level)
    binomial = coverage_p_value(coverages, level, 1)
    independence = independence_p_value(coverages, level)
    has_wrong_rate = light == "red" or (binomial is not None and binomial < SIGNIFICANCE_LEVEL)
    return RiskCheck(
        model=model,
        level=level,
        n_days=len(coverages),
        n_breaches=n_breaches,
        last_day=last_day,
        traffic_light=light,
        kupiec_p_value=binomial,
        christoffersen_p_value=conditional_coverage_p_value(coverages, level, 1),
        is_flagged=has_wrong_rate or independence < RUNS_SIGNIFICANCE_LEVEL,
        basis=basis,
        independence_p_value=independence,
    )

"""Judges forecasts of risk, with one trial a day."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from math import log

import numpy as np
from scipy.special import bdtr

from fdb.evaluation.coverage import conditional_coverage_p_value, coverage_p_value
from fdb.evaluation.leaderboard import ScoredDay, Standing, rank_models, track_records
from fdb.evaluation.metrics import Metric, Scorecard
from fdb.evaluation.monitoring import FEWEST_DAYS, SIGNIFICANT, Basis
from fdb.models.risk.base import LEAST_VARIANCE

BASELINE = "riskmetrics"
BASEL_DAYS = 250


@dataclass(frozen=True)
class RiskCheck:
    """A model's breaches in its last days, one day ahead."""

    model: str
    level: float
    n_days: int
    n_breaches: int
    last_day: date
    traffic_light: str
    kupiec_p_value: float | None
    christoffersen_p_value: float | None
    is_flagged: bool
    basis: Basis


def score_risk(
    actual_return: float,
    actual_variance: float,
    volatility: float,
    tails: Sequence[tuple[float, float, float]],
) -> Scorecard:
    """Each of `tails` is a level, its value at risk and its shortfall.

    FZ0 (Patton, Ziegel and Chen 2019) judges the two together, if the shortfall is a loss.
    """
    ratio = max(actual_variance, LEAST_VARIANCE) / max(volatility**2, LEAST_VARIANCE)
    values: dict[Metric, float] = {("qlike", None): ratio - log(ratio) - 1}
    misses = {}
    for level, edge, shortfall in tails:
        excess, tail = -actual_return - edge, 1 - level
        misses[level] = np.array([excess > 0])
        values["coverage", level] = float(excess <= 0)
        values["pinball", level] = ((excess > 0) - tail) * excess
        if shortfall > 0:
            values["fz0", level] = (max(excess, 0) / tail + edge) / shortfall + log(shortfall) - 1
    return Scorecard(values, misses)


def rank_risks(
    scored: Sequence[ScoredDay], baseline: str = BASELINE, *, on_shared_days: bool = True
) -> list[Standing]:
    """As for series, with the rate of breaches in place of coverage."""
    standings = (rank_models if on_shared_days else track_records)(scored, baseline)
    return [
        replace(own, metric="breach_rate", value=1 - own.value) if own.metric == "coverage" else own
        for own in standings
    ]


def traffic_light(n_breaches: int, n_days: int, level: float) -> str:
    """Basel's zones, at any level: in 250 days at 99%, yellow from 5 breaches and red from 10."""
    share = bdtr(n_breaches, n_days, 1 - level) if n_breaches else 0
    return "green" if share < 0.95 else "yellow" if share < 0.9999 else "red"


def light_of(own: Standing) -> str | None:
    """Spans of several days overlap, and have none."""
    if (own.metric, own.horizon) != ("breach_rate", 1) or not own.level:
        return None
    return traffic_light(round(own.value * own.n_days), own.n_days, own.level)


def check_risks(scored: Sequence[ScoredDay], fallback: Basis) -> Iterator[RiskCheck]:
    """On each model's live days, or if those are too few on its latest versions."""
    for model in sorted({one.model for one in scored}):
        own = sorted((s for s in scored if (s.model, s.horizon) == (model, 1)), key=lambda s: s.day)
        is_live = sum(one.is_live for one in own) >= FEWEST_DAYS
        own = [one for one in own if (one.is_live if is_live else one.is_latest)][-BASEL_DAYS:]
        for level in own[-1].scorecard.misses if own else ():
            cards = [one.scorecard for one in own if level in one.scorecard.misses]
            if len(cards) < FEWEST_DAYS:
                continue
            held = np.array([card.values["coverage", level] for card in cards])
            n_breaches, p_value = int(np.sum(held == 0)), coverage_p_value(held, level, 1)
            light = traffic_light(n_breaches, len(held), level)
            yield RiskCheck(
                *(model, level, len(held), n_breaches, own[-1].day, light, p_value),
                conditional_coverage_p_value(held, level, 1),
                light == "red" or (p_value is not None and p_value < SIGNIFICANT),
                "live" if is_live else fallback,
            )

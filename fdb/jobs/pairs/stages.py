"""The pipeline's stages for pairs. Their fits far outweigh their reads, so each is read alone."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import partial

from fdb.common.errors import FdbError, InputError
from fdb.evaluation.copula_metrics import BASELINE, CopulaLeaderboardRow
from fdb.jobs.catch_up import find_gaps
from fdb.jobs.data_check import check_closes
from fdb.jobs.pairs.estimates import Estimates, update_estimates
from fdb.jobs.pairs.forecasts import fit_pair, fit_settings, select_window
from fdb.jobs.pairs.scores import rank_pair_backtest, score_pair
from fdb.jobs.provenance import fingerprint
from fdb.jobs.stages import (
    BacktestPlan,
    BacktestSpec,
    DueFits,
    FitInputs,
    FitRequest,
    FitTask,
    Observed,
    Origins,
    Published,
    Scored,
    Stages,
    TaskBuilder,
)
from fdb.market.calendars.periods import Period
from fdb.settings.resolved import Settings
from fdb.settings.subjects import Pair
from fdb.store.history.fits import FitKey
from fdb.store.history.subjects import PAIRS


@dataclass(frozen=True)
class ObservedPair(Observed):
    """A pair whose estimated copulas are up to date."""

    subject: Pair
    estimates: Estimates

    def data_version(self) -> str:
        """Return a digest of the ids of the usable estimates."""
        estimates = self.estimates.periods.values()
        return fingerprint([estimate.id for estimate in estimates if estimate.is_usable])


def backtest_subjects(settings: Settings, name: str, spec: BacktestSpec) -> list[Pair]:
    """Return the named pair, with the backtest's options and the baseline among its models."""
    models = dict.fromkeys([*settings.pair(name, spec.models).models, BASELINE])
    pair = settings.pair(name, [*models])
    if any(spec.cuts):
        raise InputError(f"--cut is for series, and {name} is a pair.")
    if spec.expanding is False and not pair.window:
        raise InputError(f"--rolling needs a window in [pairs.{name}].")
    window = None if spec.expanding else pair.window
    return [replace(pair, horizon=spec.horizon or 1, window=window)]


class PairStages(Stages[Pair, ObservedPair, str]):
    """The stages for pairs, whose observations are copulas and whose origins name periods."""

    tables = PAIRS

    def observe(
        self, subjects: Sequence[Pair], day: date | None, *, includes_day: bool = False
    ) -> list[ObservedPair]:
        """Estimate the copulas of the periods that new prices touch, as far as `day` needs."""
        batch = []
        for pair in subjects:
            with self.log.record_failure(pair.name):
                before = None
                if day:
                    before = Period.containing(day, pair.spec.length) + int(includes_day)
                estimates = update_estimates(self.run, pair, before)
                # A copula rests on ranks, so one wrong day cannot make its forecast suspect.
                legs = {f"{pair.name}.{leg.instrument}": leg for leg in pair.spec.legs}
                check_closes(self.run, legs, pair.action_format)
                changed = [estimates.periods[period] for period in estimates.changed]
                n_usable = sum(estimate.left_out is None for estimate in changed)
                left_out = {
                    estimate.period: estimate.left_out
                    for estimate in changed
                    if estimate.left_out and not estimate.is_provisional
                }
                batch.append(
                    ObservedPair(
                        pair, estimates.pair_id, estimates, n_changed=n_usable, left_out=left_out
                    )
                )
        return batch

    def choose_origins(
        self, batch: Sequence[ObservedPair], day: date | None, catch_up: int
    ) -> list[Origins[ObservedPair, str]]:
        """Choose the period that holds `day`, or else the next, after up to `catch_up` missed."""
        upcoming = {}
        for observed in batch:
            if day:
                period = Period.containing(day, observed.subject.spec.length)
            else:
                period = observed.estimates.next_period()
            upcoming[observed.name] = str(period)
        gaps = find_gaps(self, batch, upcoming) if catch_up else {}
        all_origins = []
        for observed in batch:
            origin, missed = upcoming[observed.name], []
            if gap := gaps.get(observed.name):
                estimates = observed.estimates.periods.items()
                after_usable = [str(past + 1) for past, estimate in estimates if estimate.is_usable]
                missed = gap.missed(after_usable, catch_up)
            all_origins.append(Origins(observed, [*missed, origin], upcoming=origin))
        return all_origins

    def plan_backtest(self, observed: ObservedPair, spec: BacktestSpec) -> BacktestPlan:
        """Choose the periods of the span that are complete and follow a complete one."""
        length = observed.subject.spec.length
        start, end = Period.containing(spec.first, length), Period.containing(spec.last, length)
        estimates = observed.estimates.periods
        usable = [period for period, estimate in estimates.items() if estimate.is_usable]
        origins = [
            str(period)
            for period in start.range_through(end)
            if period in usable and period + -1 in usable
        ]
        if not origins:
            raise FdbError(
                f"no complete period from {start} to {end} follows another. "
                + (f"The last complete one by then is {usable[-1]}. " if usable else "")
                + "See bi.copula_periods."
            )
        return BacktestPlan(origins, 0, "period")

    def request_fits(
        self, origins: Origins[ObservedPair, str], origin: str, cut: int
    ) -> list[FitRequest]:
        """List one fit for each of the pair's models."""
        pair = origins.observed.subject
        return [
            FitRequest(
                FitKey(pair.name, name, origins.kind, origin), model, fit_settings(pair, name)
            )
            for name, model in pair.models.items()
        ]

    def load_inputs(
        self, batch: Sequence[DueFits[ObservedPair, str]]
    ) -> list[FitInputs[ObservedPair, str]]:
        """Return each pair's inputs without a query, since its estimates hold all the data."""
        return [FitInputs(due, partial(_prepare, due.observed)) for due in batch]

    def score(
        self, batch: Sequence[Published[ObservedPair]], *, is_night: bool
    ) -> list[Scored[ObservedPair]]:
        """Score the forecasts of complete periods. One pair's failure stops no other."""
        all_scored = []
        for published in batch:
            observed, n_scored = published.observed, 0
            with self.log.record_failure(observed.name):
                for count in score_pair(self.run, observed.name, observed.definition_id):
                    n_scored += count
            all_scored.append(Scored(observed, n_scored))
        return all_scored

    def rank_backtest(
        self, scored: Scored[ObservedPair], plan: BacktestPlan, spec: BacktestSpec
    ) -> list[CopulaLeaderboardRow]:
        """Rank the pair's models on the backtest's periods, at each horizon."""
        observed, origins = scored.observed, [*map(str, plan.origins)]
        return rank_pair_backtest(self.run, observed.subject, observed.definition_id, origins)


def _prepare(observed: ObservedPair, origin: str, cut: int) -> TaskBuilder:
    """Select the window before the period `origin`, and return the builder of its tasks."""
    pair, period = observed.subject, Period.parse(origin)
    window = select_window(pair, observed.estimates, period)
    changes = [estimate.changes.tobytes() for estimate in window]
    digest = fingerprint(observed.definition_id, *changes)

    def build_task(request: FitRequest) -> FitTask:
        return FitTask([digest], lambda _: fit_pair(pair, request.key.model, period, window))

    return build_task

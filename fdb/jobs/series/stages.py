"""The pipeline's stages for series. A batch takes as many queries as a single series does."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cache, partial

from fdb.evaluation.leaderboard import BASELINE, LeaderboardEntry, rank_models
from fdb.jobs.catch_up import find_gaps
from fdb.jobs.data_check import check_curves
from fdb.jobs.provenance import fingerprint
from fdb.jobs.series import updates
from fdb.jobs.series.curves import CurveStatus, update_curves
from fdb.jobs.series.inputs import (
    SeriesInputs,
    fit_settings,
    forecast_caveats,
    gather_inputs,
)
from fdb.jobs.series.origins import StoredDays, plan_backtest_days, upcoming_day
from fdb.jobs.series.partial_days import IntradayCurves, read_intraday_curves
from fdb.jobs.series.scores import score_series
from fdb.jobs.series.suspects import fit_and_mark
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
from fdb.jobs.suspects import digest_warnings
from fdb.market.checks.materiality import within
from fdb.market.curves.spec import DayCurve
from fdb.models.registry import ModelJob
from fdb.settings.resolved import Settings
from fdb.settings.subjects import Series
from fdb.store.history.fits import FitKey
from fdb.store.history.subjects import SERIES
from fdb.store.leaderboards import SubjectSpan
from fdb.store.series.curves import left_out_reasons
from fdb.store.series.scores import read_scored_days
from fdb.store.series.windows import WindowRequest, read_windows


@dataclass(frozen=True)
class ObservedSeries(Observed):
    """A series whose curves are up to date."""

    subject: Series
    curves: CurveStatus

    def data_version(self) -> str:
        """Name the last build of the curves, with digests of the actions and events, if any."""
        version = f"build {self.curves.build_id}"
        if actions := self.subject.curves.actions:
            version += f", actions {fingerprint(actions)[:16]}"
        if events := self.subject.events:
            version += f", events {fingerprint(events)[:16]}"
        return version


def backtest_subjects(settings: Settings, name: str, spec: BacktestSpec) -> list[Series]:
    """Return the series, or a group's members, with the backtest's options and the baseline."""
    jobs: list[ModelJob] = ["update" if cut else "day-ahead" for cut in spec.cuts]
    settings.variants.require_models(spec.models, jobs)
    models = dict.fromkeys([BASELINE, *settings.members(name, spec.models)[0].model_names])
    return [
        replace(
            series,
            horizon=spec.horizon or series.horizon,
            is_expanding=series.is_expanding if spec.expanding is None else spec.expanding,
        )
        for series in settings.members(name, [*models])
    ]


class SeriesStages(Stages[Series, ObservedSeries, date]):
    """The stages for series, whose observations are curves and whose origins are days."""

    tables = SERIES

    def observe(
        self, subjects: Sequence[Series], day: date | None, *, includes_day: bool = False
    ) -> list[ObservedSeries]:
        """Rebuild and check the curves that new prices touch, whatever `day` is."""
        by_name = {series.name: series for series in subjects}
        specs = {series.name: series.curves for series in subjects}
        statuses = update_curves(self.run, specs, self.log.record_failure)
        if not statuses:
            return []
        built = {name: (curves.series_id, specs[name]) for name, curves in statuses.items()}
        warnings = check_curves(self.run, built, subjects[0].action_format)
        batch = []
        for name, curves in statuses.items():
            is_latest_window = not (day or by_name[name].is_expanding)
            self.log.note(
                name, curves.warnings_for(by_name[name].window if is_latest_window else None)
            )
            batch.append(
                ObservedSeries(
                    by_name[name],
                    curves.series_id,
                    curves,
                    n_changed=curves.n_changed,
                    warnings=warnings[name],
                )
            )
        return batch

    def choose_origins(
        self, batch: Sequence[ObservedSeries], day: date | None, catch_up: int
    ) -> list[Origins[ObservedSeries, date]]:
        """Choose each series' next trading day, after up to `catch_up` days that it missed."""
        upcoming: dict[str, date] = {}
        for observed in batch:
            with self.log.record_failure(observed.name):
                spec, last_traded = observed.subject.curves, observed.curves.last_day
                upcoming[observed.name] = upcoming_day(spec, day, last_traded)
        missed = self._find_missed_days(batch, upcoming, catch_up) if catch_up else {}
        all_origins: list[Origins[ObservedSeries, date]] = []
        for observed in batch:
            origin = upcoming.get(observed.name)
            days = [*missed.get(observed.name, ()), origin] if origin else []
            all_origins.append(Origins(observed, days, upcoming=origin))
        return all_origins

    def plan_backtest(self, observed: ObservedSeries, spec: BacktestSpec) -> BacktestPlan:
        """Choose the days of the span that can be scored and have a full window before them."""
        return plan_backtest_days(observed.subject, self._stored_days(observed), spec)

    def request_fits(
        self, origins: Origins[ObservedSeries, date], origin: date, cut: int
    ) -> list[FitRequest]:
        """List the day-ahead fits, or at a cut the intraday updates.

        A night also makes the preliminary fits for the updates of its upcoming day.
        """
        series = origins.observed.subject
        key = FitKey(series.name, "", origins.kind, origin, cut)
        if cut:
            return updates.request_updates(series, key)
        requests = [
            FitRequest(replace(key, model=name), model, fit_settings(series, model))
            for name, model in series.models.items()
        ]
        if origin == origins.upcoming:
            requests += updates.request_updates(series, key)
        return requests

    def load_inputs(
        self, batch: Sequence[DueFits[ObservedSeries, date]]
    ) -> Iterator[FitInputs[ObservedSeries, date]]:
        """Read every series' windows in one query, and for updates the curves of their days."""
        window_requests = {}
        for due in batch:
            series = due.observed.subject
            size = None if series.is_expanding else series.window
            window_requests[due.observed.definition_id] = WindowRequest(
                min(due.requests), max(due.requests), size
            )
        with self.run.database.transaction() as connection:
            windows = read_windows(connection, window_requests)
        for due in batch:
            observed = due.observed
            window = windows[observed.definition_id]
            intraday = None
            if any(cut for cuts in due.requests.values() for cut in cuts):
                with self.log.record_failure(observed.name):
                    intraday = read_intraday_curves(
                        self.run, observed.subject, observed.definition_id, [*due.requests], window
                    )
            yield FitInputs(due, partial(self._prepare, observed, window, intraday))

    def score(
        self, batch: Sequence[Published[ObservedSeries]], *, is_night: bool
    ) -> list[Scored[ObservedSeries]]:
        """Score the forecasts whose day has ended, and update the leaderboards."""
        by_name = {published.observed.name: published.observed for published in batch}
        subjects = {name: observed.subject for name, observed in by_name.items()}
        ids = {name: observed.definition_id for name, observed in by_name.items()}
        n_scored = score_series(self.run, subjects, ids, is_night=is_night)
        return [Scored(observed, n_scored[name]) for name, observed in by_name.items()]

    def rank_backtest(
        self, scored: Scored[ObservedSeries], plan: BacktestPlan, spec: BacktestSpec
    ) -> list[LeaderboardEntry]:
        """Rank the series' models on the backtest's days and cuts."""
        observed = scored.observed
        span = SubjectSpan(observed.name, observed.definition_id, spec.first)
        with self.run.database.transaction() as connection:
            scores = read_scored_days(connection, [span], "backtest")[observed.name].values()
        origins, models = set(plan.origins), observed.subject.model_names
        in_backtest = [
            score
            for score in scores
            if score.day in origins and score.cut in spec.cuts and score.model in models
        ]
        return rank_models(in_backtest)

    def _find_missed_days(
        self, batch: Sequence[ObservedSeries], upcoming: Mapping[str, date], limit: int
    ) -> dict[str, list[date]]:
        """Return, by name, the last `limit` days that have prices and missed their forecasts."""
        gaps = find_gaps(self, batch, upcoming)
        ids = {observed.name: observed.definition_id for observed in batch}
        with self.run.database.transaction() as connection:
            since = {ids[name]: gap.first_day for name, gap in gaps.items()}
            states = left_out_reasons(connection, since)
        return {
            name: gap.missed(
                (day for day, state in states[ids[name]].items() if state != "no prices"), limit
            )
            for name, gap in gaps.items()
        }

    def _stored_days(self, observed: ObservedSeries) -> StoredDays:
        """Return a reader of the states of all of a series' days."""
        return StoredDays(self.run.database, observed.definition_id, observed.subject.curves)

    def _prepare(
        self,
        observed: ObservedSeries,
        curves: Mapping[int, DayCurve],
        intraday: IntradayCurves | None,
        day: date,
        cut: int,
    ) -> TaskBuilder | None:
        """Select the inputs of one origin from `curves`, and return the builder of its tasks.

        Returns None at a cut if the day is already over, or its `intraday` curves were not read.
        """
        series, stored_days = observed.subject, self._stored_days(observed)

        @cache
        def inputs_for(horizon: int) -> SeriesInputs:
            subject = replace(series, horizon=horizon)
            return gather_inputs(subject, observed.definition_id, curves, day, stored_days)

        inputs = inputs_for(1 if cut else series.horizon)
        if cut:
            if intraday is None or cut >= len(inputs.slot_ends[0]):
                return None
            return updates.prepare_updates(series, inputs, cut, intraday)
        self.log.set_caveats(series.name, forecast_caveats(series, inputs, stored_days))
        first, last = inputs.history.days[0], inputs.history.days[-1]
        end = series.curves.next_period_start(last) - timedelta(days=1)
        warnings = within(observed.warnings, first, end)

        def build_task(request: FitRequest) -> FitTask:
            """Return the task of a day-ahead fit, or of an update model's night fit."""
            name = request.key.model
            if request.is_preliminary:
                return updates.night_fit_task(series.updaters[name], inputs_for(1))
            model = series.models[name]
            model_inputs = inputs.for_model(model)
            parts = [model_inputs.digest, *digest_warnings(warnings)]
            return FitTask(parts, lambda _: fit_and_mark(model, model_inputs, warnings))

        return build_task

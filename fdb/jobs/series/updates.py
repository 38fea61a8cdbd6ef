"""Forecasts of the rest of a day, and the part of their fits that is done the night before."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date

from fdb.errors import FdbError, counted
from fdb.jobs.provenance import fingerprint, stands
from fdb.jobs.results import ForecastResult
from fdb.jobs.runs import contained
from fdb.jobs.series.curves import Curves
from fdb.jobs.series.inputs import Inputs, fit_settings, gather_inputs, read_windows
from fdb.jobs.series.known import Known
from fdb.models.base import Summary
from fdb.models.predict import predict_rest, prepare, require_feasible
from fdb.models.updating.base import Today
from fdb.settings.subjects import Series
from fdb.store.history.runs import Failure, Run
from fdb.store.history.standing import StoredFit
from fdb.store.series import forecasts as store
from fdb.store.series.forecasts import DayForecast, FitRecord, Kind, Origin


def prepare_updates(run: Run, series: Series, curves: Curves, day: date) -> list[Failure]:
    if not any(model.has_night_fit for model in series.updaters.values()):
        return []
    return update_days(run, series, curves, {}, [day], [], "published").failures


def update_days(
    run: Run,
    series: Series,
    curves: Curves,
    covariates: Mapping[str, Curves],
    days: Sequence[date],
    cuts: Sequence[int],
    kind: Kind,
) -> ForecastResult:
    """Publish together each model's forecast at each cut of each day, unless it stands already.

    With no cuts, only the night's fits are made.
    """
    series = replace(series, horizon=1)
    with run.database.transaction() as connection:
        stored = read_windows(connection, series, curves, days)
        standing = store.standing_fits(connection, series.name, days[0], days[-1])
    needed = sorted({*days, *(curve.day for curve in stored.values())})
    batch = _Batch(
        run,
        series,
        kind,
        standing,
        Known.read(run, series.curves, curves.series_id, days),
        {
            n: Known.read(run, series.covariates[n], c.series_id, needed)
            for n, c in covariates.items()
        },
    )
    for day in days:
        with contained(batch.result.failures, series.name, day=day):
            inputs = gather_inputs(series, curves, stored, day)
            for name in () if cuts else series.updaters:
                with contained(batch.result.failures, series.name, name, day):
                    batch.night_fit(name, inputs)
            for cut in cuts:
                if cut < len(inputs.slot_ends[0]):  # a half day may be over
                    with contained(batch.result.failures, series.name, day=day):
                        batch.update(inputs, cut)
    published = store.publish_fits(run, series.name, curves.series_id, batch.records)
    batch.result.add([record for record in batch.records if record.forecasts], published)
    return batch.result


@dataclass
class _Batch:
    """The work towards one publication."""

    run: Run
    series: Series
    kind: Kind
    standing: Mapping[Origin, StoredFit]
    own: Known
    covariates: Mapping[str, Known]
    records: list[FitRecord] = field(default_factory=list)
    nights: dict[Origin, Summary] = field(default_factory=dict)
    result: ForecastResult = field(default_factory=ForecastResult)

    def night_fit(self, name: str, inputs: Inputs) -> Summary:
        """The stored one if its inputs stand, and otherwise a new one."""
        model, origin = self.series.updaters[name], Origin(name, self.kind, inputs.request.days[0])
        if not model.has_night_fit or origin in self.nights:
            return self.nights.get(origin, Summary())
        settings = fit_settings(self.series, model) | {"job": "update"}
        if stands(self.standing.get(origin), model, settings, inputs.digest):
            with self.run.database.transaction() as connection:
                night = store.read_summary(connection, self.standing[origin].id)
        else:
            digest = fingerprint(inputs.digest, settings)
            require_feasible(model, inputs.history, inputs.request)
            night, seed = prepare(model, inputs.history), inputs.request.seed
            self.records.append(
                FitRecord(
                    origin, digest, inputs.curve_ids, settings, seed, night, [], inputs.lineage
                )
            )
        return self.nights.setdefault(origin, night)

    def update(self, inputs: Inputs, cut: int) -> None:
        series, day, slot_ends = self.series, inputs.request.days[0], inputs.slot_ends[0]
        start = self.own.start(day, cut)
        if start is None:
            raise FdbError(f"the day has no price in its first {counted(cut, 'slot')}.")
        plain = Today(day, start[0], len(slot_ends[cut:][: series.slots_ahead]), ranges=start[1])
        moment = int(slot_ends[cut - 1])
        others = {
            n: k.covariate(inputs.history.days, day, moment, lines_up=bool(inputs.layout))
            for n, k in self.covariates.items()
        }
        full = replace(
            plain, covariates={n: o[0] for n, o in others.items()}, scalars=series.scalars
        )

        for name, model in series.updaters.items():
            today, origin = (
                full if model.uses_covariates else plain,
                Origin(name, self.kind, day, cut),
            )
            settings = fit_settings(series, model) | {
                "job": "update",
                "slots_ahead": series.slots_ahead,
                "covariates": list(today.covariates),
                "scalars": list(today.scalars),
            }
            known = [array.tobytes() for array in (start, *today.covariates.values())]
            digest = fingerprint(inputs.digest, *known, settings)
            if stands(self.standing.get(origin), model, settings, inputs.digest, *known):
                self.result.keep(name, self.standing[origin])
                continue
            with contained(self.result.failures, series.name, name, day):
                require_feasible(model, inputs.history, inputs.request, today)
                night = self.night_fit(name, inputs)
                summary, (rest,) = predict_rest(model, inputs.history, today, night, inputs.request)
                lineage = inputs.lineage | {
                    "today": {"curve_id": self.own.by_day[day][0], "seen": start.tolist()},
                    "covariates": {
                        n: others[n][1] | {"seen": rows[-1].tolist()}
                        for n, rows in today.covariates.items()
                    },
                }
                target = DayForecast(day, slot_ends[today.ahead], rest)
                source = (origin, digest, inputs.curve_ids, settings, inputs.request.seed)
                self.records.append(FitRecord(*source, summary, [target], lineage))

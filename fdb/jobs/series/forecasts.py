"""Fits a series' models and publishes their forecasts. A backtest is only many origins."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

from fdb.errors import FdbError
from fdb.jobs.provenance import fingerprint, stands
from fdb.jobs.results import ForecastResult
from fdb.jobs.runs import contained
from fdb.jobs.series.curves import Curves
from fdb.jobs.series.inputs import Inputs, caveats, fit_settings, gather_inputs, read_windows
from fdb.market.curves import CurveSpec
from fdb.models.predict import predict_after, require_feasible
from fdb.settings.subjects import Series
from fdb.store.history.runs import Run
from fdb.store.series import forecasts as store
from fdb.store.series.forecasts import DayForecast, FitRecord, Kind, Origin


def next_day(spec: CurveSpec, curves: Curves, now: int) -> date:
    """The first day not yet traded in the data.

    A nightly job runs some time after midnight, so a day in its first half still counts as next.
    """
    traded = [day for day, left_out in curves.days.items() if left_out != "no prices"]
    if not traded:
        raise FdbError(
            "none of its prices fall within trading hours. Check the instrument's calendar, and "
            "the zone that its files were loaded with."
        )
    session = spec.sessions_from(traded[-1], 1)[0]
    is_just_begun = session.day == traded[-1] and now < (session.open + session.close) // 2
    return spec.sessions_from(traded[-1] if is_just_begun else spec.day_after(traded[-1]), 1)[0].day


def missed_days(run: Run, series: Series, curves: Curves, day: date) -> list[date]:
    """The days with prices that lie between the last one forecast and this one."""
    with run.database.transaction() as connection:
        last = store.last_published_day(connection, series.name, day)
    traded = [own for own, left_out in curves.days.items() if left_out != "no prices"]
    return [own for own in traded if last and last < own < day]


def forecast_days(
    run: Run, series: Series, curves: Curves, days: Sequence[date], kind: Kind
) -> ForecastResult:
    """Publish together a forecast by each model from each origin, unless it stands already."""
    with run.database.transaction() as connection:
        stored = read_windows(connection, series, curves, days)
        standing = store.standing_fits(connection, series.name, days[0], days[-1])

    result, records = ForecastResult(), []
    for day in days:
        with contained(result.failures, series.name, day=day):
            inputs = gather_inputs(series, curves, stored, day)
            result.caveats = list(caveats(series, curves, inputs))
            for name, model in series.models.items():
                origin, settings = Origin(name, kind, day), fit_settings(series, model)
                if stands(standing.get(origin), model, settings, inputs.digest):
                    result.keep(name, standing[origin])
                    continue
                with contained(result.failures, series.name, name, day):
                    records.append(_fit(series, inputs, origin, settings))

    result.add(records, store.publish_fits(run, series.name, curves.series_id, records))
    return result


def _fit(series: Series, inputs: Inputs, origin: Origin, settings: Mapping[str, Any]) -> FitRecord:
    request, digest = inputs.request, fingerprint(inputs.digest, settings)
    require_feasible(series.models[origin.model], inputs.history, request)
    summary, forecasts = predict_after(
        series.models[origin.model], inputs.history, inputs.skipped, request
    )
    targets = [
        DayForecast(day, slot_ends, forecast.first_slots(len(slot_ends)))  # a half day ends early
        for day, slot_ends, forecast in zip(request.days, inputs.slot_ends, forecasts, strict=True)
    ]
    gap = {"skipped_days": [*map(str, inputs.skipped)]} if inputs.skipped else {}
    return FitRecord(
        origin,
        digest,
        inputs.curve_ids,
        settings,
        request.seed,
        summary,
        targets,
        gap | inputs.lineage,
    )

"""Fits a series' models and publishes their forecasts. A backtest is only many origins."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from fdb.arrays import Integers
from fdb.errors import FdbError, counted
from fdb.jobs.curves import Curves
from fdb.jobs.provenance import fingerprint, model_settings, numerics_version
from fdb.jobs.results import ForecastResult
from fdb.jobs.runs import contained
from fdb.market.curves import CurveSpec, DayCurve
from fdb.models.base import History, Request
from fdb.models.predict import predict
from fdb.settings.subjects import Series
from fdb.store import forecasts as store
from fdb.store.curves import read_curves
from fdb.store.forecasts import DayForecast, FitRecord, Kind, Origin
from fdb.store.runs import Run

# More trading days than this between the last usable curve and the origin, and a forecast for
# "the next day" would be a fiction.
LONGEST_GAP = 10


@dataclass(frozen=True)
class _Inputs:
    """What all models get for one origin."""

    history: History
    request: Request
    curve_ids: Sequence[int]
    slot_ends: Sequence[Integers]
    digest: str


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


def forecast_days(
    run: Run, series: Series, curves: Curves, days: Sequence[date], kind: Kind
) -> ForecastResult:
    """Publish together a forecast by each model from each origin, unless it stands already."""
    usable = [day for day, left_out in curves.days.items() if left_out is None]
    oldest = 0 if series.is_expanding else max(bisect_left(usable, days[0]) - series.window, 0)
    with run.database.transaction() as connection:
        stored = read_curves(
            connection, curves.series_id, usable[oldest : bisect_left(usable, days[-1])]
        )
        standing = store.latest_fingerprints(connection, series.name, days[0], days[-1])

    result, records = ForecastResult(), []
    for day in days:
        with contained(result.failures, series.name, day=day):
            inputs = _gather(series, curves, stored, day)
            for name in series.models:
                origin, settings = Origin(name, kind, day), _settings(series, name)
                digest = fingerprint(inputs.digest, settings, numerics_version())
                if standing.get(origin) == digest:
                    result.unchanged.append(name)
                    continue
                with contained(result.failures, series.name, name, day):
                    records.append(_fit(series, inputs, origin, settings, digest))

    result.add(records, store.publish_fits(run, series.name, curves.series_id, records))
    return result


def require_history(series: Series, curves: Curves, day: date, n_usable: int) -> None:
    if n_usable >= series.window:
        return
    period = series.curves.period
    reasons = Counter(reason for d, reason in curves.days.items() if reason and d < day)
    listed = ", ".join(f"{count:,} {reason}" for reason, count in reasons.most_common())
    raise FdbError(
        f"too little history: {counted(n_usable, f'usable {period}')} before {day}, and window "
        f"needs {series.window}. "
        + (f"Left out: {listed} (see bi.curve_days). " if reasons else "")
        + "Load more prices, or shorten window."
    )


def _gather(series: Series, curves: Curves, stored: Mapping[int, DayCurve], day: date) -> _Inputs:
    window = _window(series, ((id, curve) for id, curve in stored.items() if curve.day < day))
    require_history(series, curves, day, len(window))
    spec, days = series.curves, [curve.day for curve in window.values()]
    if len(spec.sessions(days[-1], day)) - 2 > (1 if spec.is_yearly else LONGEST_GAP):
        raise FdbError(
            f"the last usable {spec.period} is {days[-1]}, too long before {day}. "
            "Load newer prices, or see bi.curve_days for why later ones are left out."
        )
    values = np.array([curve.value for curve in window.values()])
    values.flags.writeable = False  # every model gets the same array
    targets = spec.sessions_from(day, series.horizon)
    slot_ends = [target.slot_ends(spec.step_seconds) for target in targets]
    if (n_slots := max(map(len, slot_ends))) > values.shape[1]:
        raise FdbError(f"the day has {n_slots} slots, and those before it only {values.shape[1]}.")
    seed = int(fingerprint(series.seed, day)[:12], 16)
    return _Inputs(
        History(values, days, spec.transform),
        Request([target.day for target in targets], series.levels, seed),
        list(window),
        slot_ends,
        fingerprint(curves.series_id, days, values.tobytes(), np.concatenate(slot_ends).tobytes()),
    )


def _window(series: Series, earlier: Iterable[tuple[int, DayCurve]]) -> dict[int, DayCurve]:
    """The latest usable curves. Those from before a change of trading hours do not compare."""
    usable = [(id, curve) for id, curve in earlier if curve.left_out is None]
    usable = usable if series.is_expanding else usable[-series.window :]
    return {id: curve for id, curve in usable if len(curve.value) == len(usable[-1][1].value)}


def _settings(series: Series, name: str) -> dict[str, Any]:
    return {
        "model": model_settings(series.models[name]),
        "window": series.window,
        "expanding": series.is_expanding,
        "horizon": series.horizon,
        "levels": list(series.levels),
        "seed": series.seed,
    }


def _fit(
    series: Series, inputs: _Inputs, origin: Origin, settings: Mapping[str, Any], digest: str
) -> FitRecord:
    request = inputs.request
    summary, forecasts = predict(series.models[origin.model], inputs.history, request)
    targets = [
        DayForecast(day, slot_ends, forecast.first_slots(len(slot_ends)))  # a half day ends early
        for day, slot_ends, forecast in zip(request.days, inputs.slot_ends, forecasts, strict=True)
    ]
    return FitRecord(origin, digest, inputs.curve_ids, settings, request.seed, summary, targets)

"""Fits a pair's models, publishes their forecasts and scores them."""

from collections.abc import Mapping, Sequence
from typing import Any

from fdb.arrays import Floats
from fdb.errors import FdbError
from fdb.evaluation.copula_metrics import score_copula
from fdb.jobs.pairs.estimates import Estimates
from fdb.jobs.provenance import fingerprint, model_settings, stands
from fdb.jobs.results import ForecastResult
from fdb.jobs.runs import contained
from fdb.market.periods import Period
from fdb.models.base import Summary
from fdb.models.copulas.base import CopulaModel, PairHistory, PairRequest
from fdb.models.copulas.predict import predict_copulas
from fdb.settings.subjects import Pair
from fdb.store.history.runs import Run
from fdb.store.pairs import copulas as store
from fdb.store.pairs.copulas import CopulaFitRecord, CopulaOrigin, StoredEstimate
from fdb.store.pairs.rows import forecast_columns
from fdb.store.series.forecasts import Kind
from fdb.store.server.bulk import Row

BATCH_FORECASTS = 50


def forecast_periods(
    run: Run, pair: Pair, estimates: Estimates, periods: Sequence[Period], kind: Kind
) -> ForecastResult:
    """Publish together a forecast by each model from each origin, unless it stands already."""
    with run.database.transaction() as connection:
        standing = store.standing_fits(connection, pair.name)
    result, records = ForecastResult(), []
    for period in periods:
        with contained(result.failures, pair.name, day=period.first_day):
            window = _window(pair, estimates, period)
            inputs = fingerprint(estimates.pair_id, *(own.changes.tobytes() for own in window))
            for name in pair.models:
                origin, settings = CopulaOrigin(name, kind, str(period)), _settings(pair, name)
                digest = fingerprint(inputs, settings)
                if stands(standing.get(origin), pair.models[name], settings, inputs):
                    result.keep(name, standing[origin])
                    continue
                with contained(result.failures, pair.name, name, period.first_day):
                    changes = [own.changes for own in window]
                    summary, columns = fit_copulas(
                        pair.models[name], pair.spec.symbols, changes, settings
                    )
                    forecasts = {str(period + lead): own for lead, own in enumerate(columns)}
                    ids = [own.id for own in window]
                    records.append(
                        CopulaFitRecord(origin, digest, ids, settings, summary, forecasts)
                    )
    result.add(records, store.publish_fits(run, pair.name, estimates.pair_id, records))
    return result


def fit_copulas(
    model: CopulaModel,
    symbols: Sequence[str],
    changes: Sequence[Floats],
    settings: Mapping[str, Any],
) -> tuple[Summary, list[Row]]:
    """A fit and its forecasts' columns, from nothing but what is stored with them."""
    history = PairHistory([own.reshape(-1, len(symbols)) for own in changes], settings["bandwidth"])
    request = PairRequest(
        settings["horizon"], settings["levels"], has_margins=settings["support"] == "unbounded"
    )
    summary, forecasts = predict_copulas(model, history, request)
    return summary, [forecast_columns(symbols, own) for own in forecasts]


def score_copulas(run: Run, pair: Pair, pair_id: int) -> int:
    """Score what has no score against its latest period, and return how many that was."""
    n_scored = 0
    with run.lock(f"scores {pair.name}"):
        while True:
            with run.database.transaction() as connection:
                outcomes = store.unscored_outcomes(connection, pair_id, BATCH_FORECASTS)
            if not outcomes:
                return n_scored
            scored = [(o, score_copula(o.forecast, o.changes, o.estimate)) for o in outcomes]
            with run.publication(pair.name) as publication:
                store.write_scores(publication, scored)
            n_scored += len(scored)


def _window(pair: Pair, estimates: Estimates, origin: Period) -> list[StoredEstimate]:
    previous = estimates.periods.get(origin + -1)
    if previous is None or not previous.is_usable:
        if previous is None:
            first, last = min(estimates.periods), max(estimates.periods)
            reason = f"the instruments share prices only from {first} to {last}"
        else:
            reason = previous.left_out or "its prices stop before its end"
        raise FdbError(
            f"a forecast for {origin} needs {origin + -1} complete, but {reason}. "
            f"See bi.copula_periods.{estimates.doubt}"
        )
    usable = [own for period, own in estimates.periods.items() if period < origin and own.is_usable]
    return usable[-pair.window :] if pair.window else usable


def _settings(pair: Pair, name: str) -> dict[str, Any]:
    return {
        "model": model_settings(pair.models[name]),
        "bandwidth": pair.bandwidth,
        "support": pair.support,
        "window": pair.window,
        "horizon": pair.horizon,
        "levels": list(pair.levels),
    }

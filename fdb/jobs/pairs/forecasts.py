"""Fits a pair's copula models, and turns the fits into the rows that are stored."""

from collections.abc import Mapping, Sequence
from math import prod
from typing import Any

import numpy as np

from fdb.common.arrays import Floats
from fdb.common.errors import FdbError
from fdb.jobs.pairs.estimates import Estimates
from fdb.jobs.provenance import model_settings
from fdb.market.calendars.periods import Period
from fdb.models.base import Summary
from fdb.models.copulas.base import CopulaModel, PairHistory, PairRequest
from fdb.models.copulas.predict import predict_copulas
from fdb.settings.subjects import Pair
from fdb.store.history.fits import FitOutput, RowWithChildren
from fdb.store.pairs.copulas import StoredEstimate
from fdb.store.pairs.rows import forecast_columns
from fdb.store.server.bulk import Row


def fit_pair(
    pair: Pair, model_name: str, origin: Period, window: Sequence[StoredEstimate]
) -> FitOutput:
    """Fit a pair's model to a window, forecast from `origin`, and return the rows to store."""
    changes = {estimate.period: estimate.changes for estimate in window}
    settings = fit_settings(pair, model_name)
    summary, forecasts = fit_copulas(
        pair.models[model_name], pair.spec.symbols, changes, settings, origin
    )
    arrays = {key: array.tolist() for key, array in summary.arrays.items()}
    surfaces = arrays.pop("surfaces", None)  # The other arrays are small enough for JSON.
    fit_columns = {
        "estimate_ids": [estimate.id for estimate in window],
        "parameters": {**summary.parameters, **arrays},
        "surfaces": surfaces and np.ravel(surfaces),
    }
    rows = [
        RowWithChildren({"period": str(origin + lead), **columns})
        for lead, columns in enumerate(forecasts)
    ]
    return FitOutput(summary, RowWithChildren(fit_columns), rows)


def fit_copulas(
    model: CopulaModel,
    symbols: Sequence[str],
    changes: Mapping[str, Floats],
    settings: Mapping[str, Any],
    origin: Period,
) -> tuple[Summary, list[Row]]:
    """Fit a copula model, and return its summary and the columns of each period's forecast.

    `changes` has each past period's daily changes, by its name. Every argument is stored with the
    fit, so that replay can call this too.
    """
    samples = []
    for period, values in changes.items():
        factors = _split_factors(symbols, settings, Period.parse(period), origin)
        samples.append(values.reshape(-1, len(symbols)) / factors)
    history = PairHistory(samples, settings["bandwidth"])
    request = PairRequest(
        settings["horizon"], settings["levels"], has_margins=settings["support"] == "unbounded"
    )
    summary, forecasts = predict_copulas(model, history, request)
    return summary, [forecast_columns(symbols, forecast) for forecast in forecasts]


def _split_factors(
    symbols: Sequence[str], settings: Mapping[str, Any], after: Period, through: Period
) -> list[float]:
    """Return each symbol's product of the splits after one period, and up to the end of another."""
    start, end = str(after.last_day), str(through.last_day)
    splits = [split for split in settings.get("splits", ()) if start < split["day"] <= end]
    return [
        prod(split["split"] for split in splits if split["symbol"] == symbol) for symbol in symbols
    ]


def select_window(pair: Pair, estimates: Estimates, origin: Period) -> list[StoredEstimate]:
    """Return the usable estimates before `origin`, oldest first, and at most `pair.window` of them.

    Raises FdbError unless the period just before `origin` is usable.
    """
    previous = estimates.periods.get(origin + -1)
    if previous is None or not previous.is_usable:
        if previous is None:
            first, last = min(estimates.periods), max(estimates.periods)
            reason = f"the instruments share prices only from {first} to {last}"
        else:
            reason = previous.left_out or "its prices stop before its end"
        raise FdbError(
            f"a forecast for {origin} needs {origin + -1} complete, but {reason}. "
            f"See bi.copula_periods.{estimates.outlier_hint}"
        )
    usable = [
        estimate
        for period, estimate in estimates.periods.items()
        if period < origin and estimate.is_usable
    ]
    return usable[-pair.window :] if pair.window else usable


def fit_settings(pair: Pair, model_name: str) -> dict[str, Any]:
    """Return the settings that are stored with a pair's fit, and that its fingerprint covers.

    They list stock splits only for the margins of price differences, which alone have a share's
    units. An adjustment scales them as a split does, and is listed as one.
    """
    settings: dict[str, Any] = {
        "model": model_settings(pair.models[model_name]),
        "bandwidth": pair.bandwidth,
        "support": pair.support,
        "window": pair.window,
        "horizon": pair.horizon,
        "levels": list(pair.levels),
    }
    splits = [
        {"symbol": leg.instrument, "day": str(action.day), "split": action.price_ratio}
        for leg in pair.spec.legs
        for action in leg.actions
        if action.price_ratio != 1
    ]
    if splits and pair.spec.change == "difference" and pair.support == "unbounded":
        settings["splits"] = splits
    return settings

"""Recomputes a portfolio's stored fits and outcomes, and measures the differences."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date
from functools import partial
from typing import Any

import numpy as np

from fdb.common.errors import FdbError
from fdb.evaluation.discrepancies import Discrepancy, relative_difference
from fdb.jobs.portfolios.forecasts import PortfolioInputs, fit_risk
from fdb.jobs.portfolios.members import restore_clock, restore_member_calendars
from fdb.jobs.portfolios.outcomes import compute_outcome
from fdb.jobs.provenance import restore_model
from fdb.jobs.series.replay import INPUT, replay_input
from fdb.market.actions import Action
from fdb.market.curves.spec import CurveSpec, DayCurve
from fdb.market.events import events_from_lineage
from fdb.market.returns.asset_returns import AssetReturns
from fdb.market.returns.panel import ReturnPanel
from fdb.store import tables
from fdb.store.history import lineage
from fdb.store.history.declarations import read_aliases
from fdb.store.history.lineage import FitVersion, ObservationVersion
from fdb.store.history.subjects import PORTFOLIOS
from fdb.store.series.curves import read_curve_versions
from fdb.store.server.database import Connection

# A portfolio's inputs are curves, so it takes `INPUT` and `replay_input` from series.
__all__ = ["DERIVED", "FIT", "INPUT", "fit_replayer", "replay_input"]
# The stored curves of members by id, each with its lineage.
MemberCurves = Mapping[int, tuple[ObservationVersion, DayCurve]]


def fit_replayer(
    connection: Connection, fits: Sequence[FitVersion]
) -> Callable[[FitVersion], Discrepancy]:
    """Read the members' curves once, and return a function that replays any of these fits."""
    member_curves = _read_member_curves(connection, {id for fit in fits for id in fit.input_ids})
    return partial(_replay_fit, connection, member_curves)


def _replay_fit(
    connection: Connection, member_curves: MemberCurves, fit: FitVersion
) -> Discrepancy:
    """Refit a risk model on its stored inputs, and compare its forecasts and parameters."""
    settings = fit.settings
    row = lineage.read_row(connection, tables.risk_fits, fit.id)
    clock = restore_clock(fit.definition, settings["calendar"])
    panel = _restore_panel(connection, clock, settings, row, member_curves)
    rows = lineage.forecast_rows(connection, fit)
    span, symbols = slice(0, len(panel.days)), [symbol for symbol, _ in settings["weights"]]
    is_on_holiday = np.isin(symbols, fit.other_inputs.get("presumed_closed", []))
    # Releases up to 0.2 neither recorded what they imputed, nor scaled it.
    keeps_level = "imputed" in fit.other_inputs
    window = panel.with_holidays(span, is_on_holiday).window(
        span, impute=True, keeps_level=keeps_level
    )
    targets = clock.sessions_from(row["day"], len(rows))
    inputs = PortfolioInputs(
        clock, window, targets, settings["levels"], {}, events_from_lineage(fit.other_inputs)
    )
    # What a release published must replay, even if its figures were impossible.
    refit = fit_risk(restore_model("risk", settings["model"]), inputs, check_bounds=False)
    differences = [
        relative_difference(row["correlations"], refit.fit.columns["correlations"], min_scale=1)
    ]
    for stored, forecast in zip(rows, refit.forecasts, strict=True):
        new = forecast.columns
        if stored["day"] != new["day"] or (stored["slot_ends"][:2] > new["slot_ends"][:2]).any():
            raise FdbError(f"its slots are not those of {stored['day']}.")
        figures = new.keys() - {"day", "first_day", "slot_ends"}
        differences.append(relative_difference({name: stored[name] for name in figures}, new))
    return Discrepancy(
        max(differences),
        relative_difference(row["parameters"], refit.summary.parameters, min_scale=1),
    )


def replay_outcome(connection: Connection, outcome_id: int) -> Discrepancy:
    """Recompute the realised returns and variances of an outcome, and return the discrepancy."""
    row = lineage.read_row(connection, tables.risk_outcomes, outcome_id)
    if not row["is_known"].any():  # It records only that an earlier outcome is void.
        return Discrepancy(0)
    forecast = lineage.read_row(connection, tables.risk_forecasts, row["forecast_id"])
    settings = lineage.read_row(connection, tables.risk_fits, forecast["fit_id"])["settings"]
    portfolio = lineage.read_row(connection, tables.portfolios, forecast["portfolio_id"])
    other_step = row["other_inputs"].get("step")
    definition = portfolio["definition"] | ({"step": other_step} if other_step else {})
    clock = restore_clock(definition, settings["calendar"])
    panel = _restore_panel(
        connection, clock, settings, row, _read_member_curves(connection, row["curve_ids"].tolist())
    )
    if (
        not panel.base_day < forecast["first_day"] <= panel.days[0]
        or panel.days[-1] != forecast["day"]
    ):
        raise FdbError("its days are not those that were forecast.")
    outcome = compute_outcome(panel, slice(0, len(panel.days)), has_variances=not other_step)
    return Discrepancy(
        relative_difference({name: row[name] for name in outcome}, outcome, min_scale=1e-6)
    )


FIT = "risk fit"
DERIVED = {"risk outcome": (tables.risk_outcomes, replay_outcome)}


def _read_member_curves(connection: Connection, ids: Iterable[int]) -> MemberCurves:
    """Read these versions of members' curves, each with its lineage."""
    inputs = lineage.read_observation_versions(connection, PORTFOLIOS, ids)
    curves = read_curve_versions(connection, (observation.id for observation in inputs))
    return {observation.id: (observation, curves[observation.id]) for observation in inputs}


def _restore_panel(
    connection: Connection,
    clock: CurveSpec,
    settings: Mapping[str, Any],
    row: Mapping[str, Any],
    member_curves: MemberCurves,
) -> ReturnPanel:
    """Rebuild the members' aligned returns from the lineage that a fit or an outcome stored."""
    other_inputs = row["other_inputs"]
    curves_by_symbol: dict[str, dict[int, DayCurve]] = defaultdict(dict)
    definitions: dict[str, dict[str, Any]] = {}
    for id in row["curve_ids"].tolist():
        observation, curve = member_curves[id]
        symbol = observation.definition["instrument"]
        curves_by_symbol[symbol][id] = curve
        definitions.setdefault(symbol, observation.definition)
    members, aliases = [], read_aliases(connection, "instrument")
    for held, _ in settings["weights"]:
        # The curves of an instrument that was renamed meanwhile are under its new symbol.
        symbol = next(
            (name for name in (held, *aliases.get(held, ())) if name in definitions), held
        )
        spec = CurveSpec.from_stored(definitions[symbol], {}) if symbol in definitions else clock
        actions = tuple(map(Action.from_json, other_inputs.get("adjustments", {}).get(symbol, ())))
        members.append(
            AssetReturns.from_curves(replace(spec, actions=actions), curves_by_symbol[symbol])
        )
    weights = np.array([weight for _, weight in settings["weights"]])
    after, through = (date.fromisoformat(other_inputs[key]) for key in ("after", "through"))
    calendars = restore_member_calendars(settings)
    by_member = [calendars.get(symbol) for symbol, _ in settings["weights"]]
    return ReturnPanel.from_assets(clock, members, weights, after, through, by_member)

"""Selects a portfolio's inputs, fits its risk models, and turns the fits into the rows to store."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import compress
from typing import Any

import numpy as np

from fdb.common.arrays import Booleans, Integers
from fdb.common.errors import FdbError, format_count
from fdb.common.text import format_list
from fdb.common.times import DAY_SECONDS
from fdb.jobs.provenance import fingerprint, model_settings
from fdb.jobs.series.inputs import MAX_SKIPPED_DAYS, describe_skipped
from fdb.market.calendars.sessions import Session
from fdb.market.curves.spec import CurveSpec
from fdb.market.events import events_to_lineage, locate_events
from fdb.market.returns.panel import ReturnPanel, portfolio_slot_ends
from fdb.models.base import Events
from fdb.models.risk.base import ReturnWindow, RiskModel, RiskRequest
from fdb.models.risk.bounds import LargestMove, largest_moves, require_possible, widest_moves
from fdb.models.risk.predict import predict_risk
from fdb.settings.schema import MAX_INTRADAY_STEP_SECONDS
from fdb.settings.subjects import Portfolio
from fdb.store.history.fits import FitOutput, RowWithChildren


@dataclass(frozen=True)
class PortfolioInputs:
    """The window of returns and the days to forecast that a portfolio's models get at an origin.

    `lineage` has the columns from which replay builds the window again. `largest_moves` has each
    member's, with which an impossible forecast is explained.
    """

    clock: CurveSpec
    window: ReturnWindow
    targets: Sequence[Session]
    levels: Sequence[float]
    lineage: Mapping[str, Any]
    events: Events | None
    largest_moves: Sequence[LargestMove] = ()

    @property
    def digest(self) -> str:
        """Return a digest of the window's data, and of the slots of the days forecast."""
        window = self.window
        target_ends = [portfolio_slot_ends(self.clock, target) for target in self.targets]
        arrays = (window.nights, window.slots, window.ranges, window.n_slots, *target_ends)
        return fingerprint(window.days, *(array.tobytes() for array in arrays))


def fit_settings(portfolio: Portfolio, model: RiskModel) -> dict[str, Any]:
    """Return the settings stored with a portfolio's fit, which its fingerprint covers."""
    calendar = {
        key: value
        for key, value in portfolio.clock.cleaning().items()
        if key in ("weekdays", "holidays", "half_days")
    }
    member_calendars = {
        symbol: member_calendar.model_dump(mode="json", exclude_defaults=True)
        for symbol, member_calendar in portfolio.member_calendars.items()
    }
    return {
        "model": model_settings(model),
        "weights": [*map(list, portfolio.weights.items())],
        "calendar": calendar,
        "window": portfolio.window,
        "expanding": portfolio.is_expanding,
        "horizon": portfolio.horizon,
        "levels": list(portfolio.levels),
    } | ({"member_calendars": member_calendars} if member_calendars else {})


def panel_lineage(panel: ReturnPanel, span: slice) -> dict[str, Any]:
    """Return the columns from which replay builds the days `span` of a return panel again.

    They have the ids of the curves, the span's bounds, and the corporate actions within it.
    """
    last = panel.days[span.stop - 1]
    adjustments = {}
    for asset, (_, last_indices) in zip(panel.assets, panel.curve_spans, strict=True):
        if asset.spec.actions and len(last_indices):
            # The span starts from the close of the asset's last curve before it.
            first_curve = max(last_indices.searchsorted(span.start) - 1, 0)
            first = date.fromordinal(asset.days[first_curve])
            if actions := asset.spec.with_actions_between(first, last).actions:
                adjustments[asset.spec.instrument] = [action.to_json() for action in actions]
    other_inputs: dict[str, Any] = {"after": str(panel.day_before(span)), "through": str(last)}
    if adjustments:
        other_inputs["adjustments"] = adjustments
    return {"curve_ids": panel.curve_ids(span), "other_inputs": other_inputs}


def gather_inputs(
    portfolio: Portfolio, panel: ReturnPanel, day: date
) -> tuple[PortfolioInputs, list[str]]:
    """Select the window of returns before `day`, impute its gaps, and return it with its caveats.

    Raises FdbError if the window has too few days, or ends too long before `day`.
    """
    span = panel.span_before(day, None if portfolio.is_expanding else portfolio.window)
    require_history(portfolio, day, span.stop)
    clock, last = portfolio.clock, panel.days[span.stop - 1]
    skipped = clock.sessions(last, day)[1:-1]
    if len(skipped) > MAX_SKIPPED_DAYS:
        raise FdbError(
            f"half its weight was last priced on {last}, too long before {day}. Load newer prices."
        )
    symbols = [*portfolio.weights]
    calendars = [portfolio.member_calendars.get(symbol, clock.calendar) for symbol in symbols]
    has_known_holidays = np.array([calendar.has_known_holidays for calendar in calendars])
    is_presumed_closed = panel.may_be_on_holiday(span, has_known_holidays)
    panel = panel.with_holidays(span, is_presumed_closed)
    caveats = [*_window_caveats(portfolio, panel, span, is_presumed_closed)]
    lineage = panel_lineage(panel, span)
    if is_presumed_closed.any():
        lineage["other_inputs"]["presumed_closed"] = [*compress(symbols, is_presumed_closed)]
    is_imputed = panel.is_imputed(span)
    if is_imputed.any():
        counts = zip(symbols, is_imputed.sum(axis=1).tolist(), strict=True)
        lineage["other_inputs"]["imputed"] = {symbol: n_days for symbol, n_days in counts if n_days}
    if skipped:
        caveats.append(describe_skipped(last, len(skipped), "day"))
        lineage["other_inputs"]["skipped_days"] = [str(session.day) for session in skipped]
    targets = clock.sessions_from(day, portfolio.horizon)
    window = panel.window(span, impute=True)
    days = [*window.days, *(target.day for target in targets)]
    events = locate_events(clock, portfolio.events, symbols, days)
    moves = largest_moves(symbols, window.days, np.where(is_imputed, 0, widest_moves(window)))
    inputs = PortfolioInputs(clock, window, targets, portfolio.levels, lineage, events, moves)
    return inputs, caveats


def unlisted_member_notes(panel: ReturnPanel, day: date) -> Iterator[str]:
    """Yield a note that names the members with no price before `day`, which count as cash."""
    is_listed = panel.is_listed(panel.span_before(day, None))
    unlisted = [panel.assets[i].spec.instrument for i in np.flatnonzero(~is_listed).tolist()]
    if unlisted:
        yield f"{format_list(unlisted)}: counted as cash before the first day with prices."


def require_history(portfolio: Portfolio, day: date, n_days: int) -> None:
    """Raise FdbError if the `n_days` of returns before `day` do not fill the portfolio's window."""
    if n_days < portfolio.window:
        raise FdbError(
            f"too little history: {format_count(n_days, 'day')} before {day} with prices for "
            f"half its weight, and window needs {portfolio.window}. "
            "Load more prices, or shorten window."
        )


def risk_request(inputs: PortfolioInputs, events: Events | None) -> RiskRequest:
    """Return the days, slots and levels that a risk model is asked for, with these events."""
    n_slots = [len(portfolio_slot_ends(inputs.clock, target)) for target in inputs.targets]
    return RiskRequest([target.day for target in inputs.targets], n_slots, inputs.levels, events)


def fit_risk(model: RiskModel, inputs: PortfolioInputs, *, check_bounds: bool = True) -> FitOutput:
    """Fit a risk model, and return its volatility, VaR and expected shortfall as rows to store.

    Each forecast covers the days from the first target through its own. Its arrays have the
    portfolio first, and then each member. With `check_bounds`, a loss that cannot happen raises
    ImpossibleForecastError.
    """
    target_ends = [portfolio_slot_ends(inputs.clock, target) for target in inputs.targets]
    days = [target.day for target in inputs.targets]
    events = inputs.events if model.uses_events else None
    prediction = predict_risk(model, inputs.window, risk_request(inputs, events))
    if check_bounds:
        require_possible(prediction.risks, inputs.window.weights, inputs.largest_moves)
    below_diagonal = np.tril_indices(len(prediction.correlations), -1)
    fit_columns = {
        **inputs.lineage,
        "other_inputs": inputs.lineage.get("other_inputs", {}) | events_to_lineage(events),
        "parameters": dict(prediction.summary.parameters),
        "correlations": prediction.correlations[below_diagonal],
    }
    deadlines = _deadlines(inputs.clock, inputs.targets[0])
    mean_variances = np.array(
        [holding.realised_variances.mean() for holding in inputs.window.holdings]
    )
    risks = prediction.risks
    forecasts = [
        {
            "day": day,
            "first_day": days[0],
            "slot_ends": np.array([*deadlines, target_ends[lead][-1]]),
            "levels": np.array(inputs.levels),
            "volatility": np.array([risk.volatility[lead] for risk in risks]),
            "value_at_risk": np.ravel([risk.value_at_risk[lead] for risk in risks]),
            "expected_shortfall": np.ravel([risk.expected_shortfall[lead] for risk in risks]),
            "usual_volatility": np.sqrt(mean_variances * (lead + 1)),
            "shares": prediction.shares[lead],
        }
        for lead, day in enumerate(days)
    ]
    return FitOutput(
        prediction.summary, RowWithChildren(fit_columns), [*map(RowWithChildren, forecasts)]
    )


def _deadlines(clock: CurveSpec, session: Session) -> Integers:
    """Return the instants after which a forecast of a session is late, and is hindsight.

    They are the ends of the first and the middle slot. With daily bars the slots are hours if the
    open is known, since otherwise a forecast made at the close would be on time.
    """
    is_open_known = clock.calendar.has_known_holidays or clock.calendar.hours
    step = clock.step_seconds
    if is_open_known:
        step = min(step, MAX_INTRADAY_STEP_SECONDS)
    ends = session.slot_ends(step)
    return ends[[0, (len(ends) - 1) // 2]]


def _window_caveats(
    portfolio: Portfolio, panel: ReturnPanel, span: slice, is_presumed_closed: Booleans
) -> Iterator[str]:
    """Yield sentences on members that are new, stale, halted, on holiday or on other hours."""
    symbols = np.array([*portfolio.weights])
    is_missing = panel.is_missing(span)
    has_begun, is_closed = panel.has_begun[:, span], panel.is_closed[:, span]
    is_new = ~has_begun[:, 0] & has_begun[:, -1]
    is_idle = (~panel.is_priced[:, span] | is_closed) & ~is_missing
    has_traded_since = np.logical_or.accumulate((~is_idle & ~is_missing)[:, ::-1], axis=1)[:, ::-1]
    is_halted = (is_idle & has_traded_since).any(axis=1)
    hours = portfolio.clock.calendar.model_dump(include={"calendar", "hours", "tz"})
    has_other_hours = np.array(
        [
            spec.calendar.model_dump(include={*hours}) != hours
            and not (spec.is_continuous and spec.step_seconds == DAY_SECONDS)
            for spec in portfolio.members.values()
        ]
    )
    n_stale = (panel.is_imputed(span) & ~has_traded_since).sum(axis=1)
    is_on_holiday = is_closed[:, -1] & (n_stale == 0) & ~is_presumed_closed
    last_day = panel.days[span.stop - 1]
    up_to = "up to " if len({*n_stale} - {0}) > 1 else ""
    stale_days = f"{up_to}the last {n_stale.max():,} of the window's {is_missing.shape[1]:,} days"
    cases = {
        "new in the window, so a stand-in fills the days before": is_new,
        f"no price on {stale_days}, which a stand-in fills": n_stale > 0,
        f"its market was closed on {last_day}, so its last price stands": is_on_holiday,
        f"no price on {last_day}, which passes for a holiday, so its last price stands. If its "
        "market was open, load newer prices. Otherwise give it its exchange's calendar under "
        "[instruments]": is_presumed_closed,
        "halted or closed on some days, whose moves count on the next": is_halted,
        "on another calendar, and priced at the portfolio's closes, with no change of currency": (
            has_other_hours
        ),
    }
    for caveat, applies in cases.items():
        if applies.any():
            yield f"{format_list(symbols[applies].tolist())}: {caveat}."

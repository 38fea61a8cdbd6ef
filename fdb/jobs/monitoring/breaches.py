"""Finds the days on which a portfolio lost more than its published value at risk."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date, timedelta
from typing import Any

from fdb.common.text import format_list
from fdb.jobs.monitoring.limits import SUSPECT_CAVEAT, format_apart
from fdb.jobs.portfolios.members import Members, restore_clock, restore_member_calendars
from fdb.jobs.portfolios.outcomes import compute_outcome
from fdb.store.history.runs import Run
from fdb.store.monitoring.outbox import Alert
from fdb.store.monitoring.risk_days import RiskDay, read_traded_fits

DAY = timedelta(days=1)


def find_breaches(run: Run, risks: Sequence[RiskDay], *, is_first_check: bool) -> Iterator[Alert]:
    """Yield an alert for each of a portfolio's days that has newly become a breach.

    When these alerts have just been turned on, the last scored day counts as new too.
    """
    last_scored = max((risk.day for risk in risks if risk.actual_return is not None), default=None)
    for risk in risks:
        is_new = not risk.was_breach or (is_first_check and risk.day == last_scored)
        if is_new and risk.actual_return is not None and -risk.actual_return > risk.value_at_risk:
            yield _make_alert(risk, -risk.actual_return, [])
    if unscored := [risk for risk in risks if risk.actual_return is None]:
        yield from _find_provisional_breaches(run, unscored)


def _find_provisional_breaches(run: Run, unscored: Sequence[RiskDay]) -> Iterator[Alert]:
    """Yield the breaches that the members with prices show, on days that wait for the others."""
    with run.database.transaction() as connection:
        fits = read_traded_fits(connection, unscored)
    if not fits:
        return
    symbols = {symbol for _, settings in fits.values() for symbol, _ in settings["weights"]}
    members = Members.from_stored(run, unscored[0].portfolio, symbols)
    for risk in unscored:
        if risk.day in fits and (estimate := _estimate_loss(members, risk.day, *fits[risk.day])):
            loss, missing = estimate
            if missing and loss > risk.value_at_risk:
                yield _make_alert(risk, loss, missing)


def _estimate_loss(
    members: Members, day: date, definition: Mapping[str, Any], settings: Mapping[str, Any]
) -> tuple[float, list[str]] | None:
    """Return a day's loss in percent, and the members without a price, which count as unchanged.

    `definition` and `settings` are the forecast's. The result is None if the day has not closed,
    or if the prices do not give the return of that one day.
    """
    clock = restore_clock(definition, settings["calendar"])
    held = {symbol: weight for symbol, weight in settings["weights"] if weight}
    # The others are left out, since a panel drops a day that lacks half of its weight.
    traded = {s: w for s, w in held.items() if (members.curves[s].last_day or date.min) >= day}
    if not traded:
        return None
    calendars = restore_member_calendars(settings)
    panel = members.load_returns(clock, traded, calendars, (day, day), 1)
    if day not in panel.days:
        return None
    span = slice(panel.days.index(day), panel.days.index(day) + 1)
    if clock.calendar.has_known_holidays and clock.sessions(
        panel.day_before(span) + DAY, day - DAY
    ):
        return None
    outcome = compute_outcome(panel, span)
    is_known = dict(zip(traded, outcome["is_known"][1:], strict=True))
    return -float(outcome["returns"][0]), [symbol for symbol in held if not is_known.get(symbol)]


def _make_alert(risk: RiskDay, loss: float, missing: Sequence[str]) -> Alert:
    """Word a breach, which is provisional if any members are `missing`."""
    loss_text, value_at_risk = format_apart(loss, risk.value_at_risk)
    message = (
        f"{risk.portfolio} lost {loss_text}% on {risk.day}, more than its {risk.level * 100:g}% "
        f"value at risk of {value_at_risk}% ({risk.model}). "
        f"The expected shortfall was {risk.expected_shortfall:.2f}%."
    )
    if missing:
        message += (
            f" This is provisional: it counts {format_list(missing)} as unchanged, "
            "for want of that day's price."
        )
    if risk.is_suspect:
        message += SUSPECT_CAVEAT
    details = {
        "model": risk.model,
        "level": risk.level,
        "loss": loss,
        "value_at_risk": risk.value_at_risk,
        "is_provisional": bool(missing),
        "is_suspect": risk.is_suspect,
    }
    event = f"{risk.day} {risk.portfolio}"
    return Alert("breach", event, risk.portfolio, message, risk.day, details)

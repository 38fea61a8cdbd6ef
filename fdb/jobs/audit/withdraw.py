"""Withdraws forecasts. They leave the latest views, and stay in history."""

from datetime import date

from fdb.errors import InputError
from fdb.jobs.runs import recorded_run
from fdb.market.periods import Period
from fdb.store.database import Database
from fdb.store.withdrawals import withdraw_forecasts


def withdraw(
    database: Database,
    name: str,
    target: date | Period,
    reason: str,
    model: str | None = None,
    cut: int | None = None,
) -> tuple[int, int]:
    """A series' published forecasts of a day, or a pair's of a period. Gives the run and count."""
    if not reason.strip() or not reason.isprintable():
        raise InputError("--reason must say, in one line, why the forecast is withdrawn.")
    if isinstance(target, Period) and cut is not None:
        raise InputError("--cut is for a series' day, not a pair's period.")
    subject = (
        {"pair": name, "period": str(target)}
        if isinstance(target, Period)
        else {"series": name, "day": target}
    )
    key = {**subject, "kind": "published", "model": model, "cut": cut}
    key = {column: value for column, value in key.items() if value is not None}
    with (
        recorded_run(database, "withdraw", {**key, "reason": reason}) as (run, _),
        run.publication(name) as publication,
    ):
        count = withdraw_forecasts(publication, reason, **key)
        if not count:
            raise InputError(
                f"{name} has no such published forecast for {target}, or it is withdrawn already. "
                "See bi.forecasts, or bi.copula_forecasts for a pair's year or quarter."
            )
    return run.id, count

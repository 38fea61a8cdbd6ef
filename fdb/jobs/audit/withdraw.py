"""Withdraws forecasts. They leave the latest views, and stay in history."""

from datetime import date

from fdb.common.errors import InputError
from fdb.jobs.runs import recorded_run, require_reason
from fdb.market.calendars.periods import Period
from fdb.store.history.declarations import read_new_names
from fdb.store.history.definitions import current_definitions
from fdb.store.history.subjects import PAIRS, PORTFOLIOS, SERIES
from fdb.store.history.withdrawals import current_forecast_ids, withdraw_forecasts
from fdb.store.server.database import Database


def withdraw(
    database: Database,
    name: str,
    target: date | Period,
    reason: str,
    model: str | None = None,
    cut: int | None = None,
) -> tuple[int, int]:
    """Withdraw a subject's published forecasts of `target`, and return the run's id and the count.

    `target` is a series' day, a pair's period, or the first day of a portfolio's horizons. `model`
    and `cut` narrow the choice. `name` may be a former one.
    """
    require_reason(reason)
    is_pair = isinstance(target, Period)
    with database.transaction() as connection:
        for type_name in ("pair",) if is_pair else ("portfolio", "series"):
            name = read_new_names(connection, type_name).get(name, name)
        is_portfolio = bool(current_definitions(connection, PORTFOLIOS, [name]))
    tables = PAIRS if is_pair else PORTFOLIOS if is_portfolio else SERIES
    if tables is not SERIES and cut is not None:
        raise InputError(
            f"--cut is for a series' day, not a {tables.type_name}'s {tables.origin_column}."
        )
    view = "risk" if is_portfolio else "forecasts"
    filters = {
        tables.type_name: name,
        "first_day" if is_portfolio else tables.origin_column: str(target) if is_pair else target,
        "kind": "published",
        "model": model,
        "cut": cut,
    }
    key = {column: value for column, value in filters.items() if value is not None}
    with database.transaction() as connection:
        if not current_forecast_ids(connection, tables, key):
            raise InputError(
                f"The {tables.type_name} {name} has no such published forecast "
                f"for {target}, or it is withdrawn already. "
                + ("A series' year is named by its 1 January." if is_pair else f"See bi.{view}.")
            )
    with recorded_run(database, "withdraw", {**key, "reason": reason}) as (run, _):
        n_withdrawn = withdraw_forecasts(run, tables, key, reason)
        if is_pair:
            from fdb.jobs.pairs.scores import update_pair_leaderboards  # It loads SciPy.

            # Unlike the other leaderboards, a pair's follows a withdrawal at once.
            update_pair_leaderboards(run, name)
    return run.id, n_withdrawn

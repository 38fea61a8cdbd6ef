"""Reads what is stored about a portfolio's members: their prices and their curves."""

from collections.abc import Collection
from dataclasses import replace
from datetime import date

from sqlalchemy import Connection, text

from fdb.common.times import parse_duration
from fdb.market.curves.spec import CurveSpec
from fdb.store.history.declarations import read_new_names
from fdb.store.history.subjects import PORTFOLIOS, SERIES
from fdb.store.prices.days import PRICE_TOTALS
from fdb.store.prices.reference_data import stored_actions

# An instrument's weekdays are inferred from its last days, if it has at least two weeks of them.
# Both are judgements: fewer days would mistake a holiday for a closed weekday.
N_RECENT_DAYS = 60
MIN_RECENT_DAYS = 14


def bar_lengths(connection: Connection, symbols: Collection[str]) -> dict[str, list[int]]:
    """Return each symbol's stored bar lengths in seconds, shortest first. Ticks have length 0."""
    query = f"""
        SELECT symbol, array_agg(bar_seconds ORDER BY bar_seconds) FROM {PRICE_TOTALS}
        WHERE n_prices > 0 AND symbol = ANY (CAST(:symbols AS text[])) GROUP BY symbol"""
    return dict(connection.execute(text(query), {"symbols": [*symbols]}).all())


def has_enough_days(connection: Connection, symbol: str, bar_seconds: int, count: int) -> bool:
    """Return True if at least `count` days have ticks, or bars no longer than `bar_seconds`."""
    query = """
        SELECT DISTINCT day FROM fdb.current_price_days
        WHERE symbol = :symbol AND bar_seconds <= :bar AND n_prices > 0 OFFSET :count - 1 LIMIT 1"""
    values = {"symbol": symbol, "bar": bar_seconds, "count": count}
    return connection.scalar(text(query), values) is not None


def shared_weekdays(connection: Connection, symbols: Collection[str]) -> set[int]:
    """Return the weekdays (Monday is 0) on which all the symbols have recently had prices.

    A symbol with too few days to tell rules no weekday out.
    """
    query = f"""
        SELECT ARRAY(
            SELECT DISTINCT day FROM fdb.current_price_days
            WHERE symbol = requested AND n_prices > 0 ORDER BY day DESC LIMIT {N_RECENT_DAYS})
        FROM unnest(CAST(:symbols AS text[])) requested"""
    shared = set(range(7))
    for days in connection.scalars(text(query), {"symbols": [*symbols]}):
        if len(days) >= MIN_RECENT_DAYS:
            shared &= {day.weekday() for day in days}
    return shared


def stored_members(
    connection: Connection, portfolio: str, step: str | None = None
) -> tuple[dict[str, int], dict[str, CurveSpec]]:
    """Return the series ids and curve specs, by symbol, of a portfolio's past and present members.

    Each spec is as it was last used, but with the splits and dividends that are stored now. With
    `step`, it is the last one of that step, if the member has had any. A member whose instrument
    was renamed has the series of the new symbol, if the portfolio has held that one at this step.
    """
    query = f"""
        SELECT id, definition, coalesce({SERIES.last_cleaning_sql("s.id")}, '{{}}') FROM (
            SELECT DISTINCT ON (symbol) coalesce(revived_id, id) AS id, definition
            FROM fdb.series d, LATERAL (SELECT definition ->> 'instrument') member (symbol)
            WHERE {PORTFOLIOS.is_stored_name_sql("definition ->> 'portfolio'", ":name")}
            ORDER BY symbol, definition ->> 'step' = CAST(:step AS text) DESC,
                     definition ->> 'portfolio' = :name DESC, d.id DESC
        ) s"""
    actions = stored_actions(connection)
    ids, specs = {}, {}
    for id, definition, cleaning in connection.execute(
        text(query), {"name": portfolio, "step": step}
    ):
        spec = CurveSpec.from_stored(definition, cleaning)
        ids[spec.instrument] = id
        specs[spec.instrument] = replace(spec, actions=actions.get(spec.instrument, ()))
    for old, new in read_new_names(connection, "instrument").items():
        if old in specs and new in specs:
            step_seconds = parse_duration(step) if step else specs[old].step_seconds
            if specs[new].step_seconds == step_seconds:
                ids[old], specs[old] = ids[new], specs[new]
    return ids, specs


def first_curve_day(connection: Connection, series_ids: Collection[int]) -> date:
    """Return the earliest day on which any of these series has a curve, or else `date.max`."""
    query = """
        SELECT min((SELECT min(day) FROM fdb.curves WHERE series_id = requested))
        FROM unnest(CAST(:ids AS bigint[])) requested"""
    return connection.scalar(text(query), {"ids": [*series_ids]}) or date.max

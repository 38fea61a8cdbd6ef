"""Keeps retracted prices out when a source gives them again, as it does in each pull's overlap."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from itertools import pairwise

import numpy as np

from fdb.market.prices.merge import is_unpaired
from fdb.market.prices.records import Prices, concatenate_prices, sort_by_time
from fdb.sources.pages import Page
from fdb.store.prices import chunks
from fdb.store.prices import days as store
from fdb.store.prices.retractions import Retraction, read_retractions
from fdb.store.server.database import Connection


def drop_retracted_rows(
    connection: Connection, page: Page, stored: Mapping[str, Mapping[date, Prices]]
) -> tuple[Page, dict[str, int]]:
    """Return a page without the rows that retractions removed, and their number for each symbol.

    A row that the source has changed since is kept, and so is one that is stored again.
    """
    parts = dict(page.parts)
    counts: dict[str, int] = {}
    for retraction in read_retractions(connection):
        symbol = retraction.symbol
        if (part := parts.get(symbol)) is None:
            continue
        days = dict(part.days)
        for day, removed in _removed_rows(connection, retraction, page).items():
            incoming = days[day]
            current = stored.get(symbol, {}).get(day, incoming[:0])
            is_kept = is_unpaired(incoming, removed[is_unpaired(removed, current)])
            kept = incoming[is_kept]
            if page.bar_seconds:  # The retraction may have put back an earlier version of a bar.
                restored = current[np.isin(current["ts"], incoming["ts"][~is_kept])]
                kept = sort_by_time(concatenate_prices([kept, restored]))
            days[day] = kept
            if n_dropped := int((~is_kept).sum()):
                counts[symbol] = counts.get(symbol, 0) + n_dropped
        parts[symbol] = replace(part, days=days)
    return replace(page, parts=parts), counts


def _removed_rows(connection: Connection, retraction: Retraction, page: Page) -> dict[date, Prices]:
    """Return the rows that a retraction removed from each of the page's days."""
    days = page.parts[retraction.symbol].days
    span = (max(retraction.first_day, min(days)), min(retraction.last_day, max(days)))
    if span[0] > span[1]:
        return {}
    history = store.price_day_history(connection, retraction.symbol, span)
    versions = [version for version in history if version.bar_seconds == page.bar_seconds]
    removed = {}
    for old, new in pairwise(versions):
        if new.load_id == retraction.id and old.day == new.day and new.day in days:
            before, after = chunks.read_prices(connection, [old, new])
            removed[new.day] = before[is_unpaired(before, after)]
    return removed

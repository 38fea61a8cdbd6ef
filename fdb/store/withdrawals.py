"""Taking forecasts back."""

from typing import Any

from sqlalchemy import select

from fdb.store import tables
from fdb.store.bulk import copy_rows
from fdb.store.runs import Publication

_FAMILIES = {
    "series": (tables.current_forecasts, tables.withdrawn_forecasts),
    "pair": (tables.current_copula_forecasts, tables.withdrawn_copula_forecasts),
}


def withdraw_forecasts(publication: Publication, reason: str, **key: Any) -> int:
    """Withdraw the standing forecasts of a `series` or `pair` that match. Returns how many."""
    standing, withdrawn = _FAMILIES["pair" if "pair" in key else "series"]
    ids = publication.connection.scalars(select(standing.c.id).filter_by(**key)).all()
    rows = ({"id": id, "publication_id": publication.id, "reason": reason} for id in ids)
    copy_rows(publication.connection, withdrawn, rows)
    return len(ids)

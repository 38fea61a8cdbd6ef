"""Forecasts, bands and scores as DataFrames."""

from datetime import date, datetime
from typing import Any, TypeAlias

import pandas as pd

from fdb.errors import InputError, suggest
from fdb.store.history.fits import KINDS, Kind
from fdb.store.reading.frames import View, read_view, stored_names
from fdb.store.server.database import open_database
from fdb.times import parse_moment

Day: TypeAlias = date | str | None
Moment: TypeAlias = datetime | str | None

_FLOATS = ("point", "actual", "lower", "upper", "level", "value")
_INSTANTS = ("slot_end", "issued_at", "scored_at")


def read_forecasts(
    series: str | None = None,
    *,
    model: str | None = None,
    kind: Kind | None = None,
    first: Day = None,
    last: Day = None,
    as_of: Moment = None,
) -> pd.DataFrame:
    """Rows of `bi.forecasts` for the days from `first` to `last`. None narrows nothing.

    With `as_of`, they are the rows as they stood at that moment. A time without a zone is in UTC.
    """
    return _read("forecasts", as_of, series=series, model=model, kind=kind, first=first, last=last)


def read_bands(
    series: str | None = None,
    *,
    model: str | None = None,
    kind: Kind | None = None,
    first: Day = None,
    last: Day = None,
    as_of: Moment = None,
) -> pd.DataFrame:
    """Rows of `bi.bands`, chosen as in `read_forecasts`."""
    return _read("bands", as_of, series=series, model=model, kind=kind, first=first, last=last)


def read_scores(
    series: str | None = None,
    *,
    model: str | None = None,
    kind: Kind | None = None,
    first: Day = None,
    last: Day = None,
    as_of: Moment = None,
) -> pd.DataFrame:
    """Rows of `bi.scores`, chosen as in `read_forecasts`."""
    return _read("scores", as_of, series=series, model=model, kind=kind, first=first, last=last)


def _read(view: View, as_of: Moment, **filters: Any) -> pd.DataFrame:
    if filters["kind"] not in (None, *KINDS):
        raise InputError(f"There is no kind {filters['kind']!r}. {suggest(filters['kind'], KINDS)}")
    for name in ("series", "model"):
        if not isinstance(filters[name], str | None):
            raise InputError(f"{name} is one name, or None for all.")
    for name in ("first", "last"):
        if filters[name] is not None:
            filters[name] = parse_moment(name, str(filters[name])[:10]).date()
    moment = None if as_of is None else parse_moment("as_of", str(as_of))
    with open_database().transaction() as connection:
        columns, rows = read_view(connection, view, filters, moment)
        for name in ("series", "model") * (not rows):
            if filters[name] is not None and filters[name] not in (
                known := stored_names(connection, name)
            ):
                raise InputError(
                    f"There is no {name} {filters[name]!r}. {suggest(filters[name], known)}"
                )
    # So that the types do not depend on whether there are rows, or any actual yet.
    types = dict.fromkeys(_FLOATS, "float64") | dict.fromkeys(_INSTANTS, "datetime64[us, UTC]")
    types["day"] = "datetime64[us]"
    frame = pd.DataFrame(rows, columns=columns)
    return frame.astype({name: own for name, own in types.items() if name in columns})

"""Finds the subjects and fits that may depend on retracted prices."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from sqlalchemy import Connection, text

from fdb.store.history.fits import Kind
from fdb.store.history.subjects import OriginDate, SubjectTables, versions_view


@dataclass(frozen=True)
class StoredDefinition:
    """A current or former definition of a subject, with the cleaning settings last used for it."""

    id: int
    name: str
    definition: dict[str, Any]
    cleaning: Any
    is_current: bool


@dataclass(frozen=True)
class AffectedFit:
    """A fit that has a current forecast and may have used retracted prices.

    `is_latest` is True if no later version supersedes the fit. `is_origin_inferred` is True if a
    nightly run chose the origin from the prices, and was not given it with `--for`. `subject` is
    the name under which it was issued.
    """

    id: int
    subject: str
    model: str
    kind: Kind
    origin: OriginDate
    cut: int
    settings: dict[str, Any]
    is_latest: bool
    is_origin_inferred: bool


def definitions_using(
    connection: Connection, tables: SubjectTables, symbols: Sequence[str]
) -> list[StoredDefinition]:
    """Return the subject definitions, current or former, that depend on an instrument's prices.

    `symbols` are all that the instrument has had. Each definition has its latest name and symbols.
    Those that measure the instrument come first. Then come those whose intraday updates have a
    series of it as a covariate.
    """
    subject = tables.type_name
    uses_symbol = """coalesce(definition -> 'instruments', definition -> 'instrument')
        ?| CAST(:symbols AS text[])"""
    holders = f"SELECT definition ->> '{subject}' FROM fdb.series WHERE {uses_symbol}"
    holder_names = f"""SELECT stored_name FROM ({holders}) holders (holder),
        {tables.stored_names_sql("holder")}"""
    is_direct = f"name IN ({holder_names})" if tables.members else uses_symbol
    query = f"""
        SELECT s.id, name, definition, cleaning,
               s.id IN (SELECT id FROM fdb.current_{tables.definitions.name})
        FROM (
            SELECT DISTINCT ON (1) coalesce(revived_id, d.id) AS id, name, definition
            FROM {tables.definitions.fullname} d ORDER BY 1, d.id DESC
        ) s JOIN LATERAL (SELECT {tables.last_cleaning_sql("s.id")}) last (cleaning)
            ON cleaning IS NOT NULL
        WHERE {is_direct} OR s.id IN (
            SELECT {subject}_id FROM {tables.fits.fullname} WHERE {tables.cut_sql} > 0
              AND settings -> 'covariates' ?| ARRAY(
                  SELECT name FROM fdb.series WHERE {uses_symbol}))
        ORDER BY NOT {uses_symbol}, s.id"""
    rows = connection.execute(text(query), {"symbols": [*symbols]})
    return [StoredDefinition(*row) for row in rows]


def find_affected_fits(
    connection: Connection,
    tables: SubjectTables,
    definition: StoredDefinition,
    since: datetime,
    last_affected: OriginDate,
) -> list[AffectedFit]:
    """Return a definition's fits that were issued after `since` and may have used bad prices.

    They are those with a current forecast whose window begins on or before `last_affected`, in
    order of origin, cut and model.
    """
    subject, origin, inputs = tables.type_name, tables.origin_column, tables.inputs_column
    is_its_own = tables.is_stored_name_sql(subject, ":name")
    query = f"""
        SELECT f.id, {subject}, model, kind, {origin}, {tables.cut_sql}, settings,
               superseded_at IS NULL, r.job = 'run' AND r.arguments ->> 'for' IS NULL
        FROM {versions_view(tables.fits)} f JOIN fdb.runs r ON r.id = f.run_id
        WHERE {is_its_own} AND {subject}_id = :id AND issued_at > :since
          AND (SELECT {origin} FROM {tables.observations.fullname} WHERE id = {inputs}[1]) <= :last
          AND f.id IN (SELECT fit_id FROM fdb.current_{tables.forecasts.name} WHERE {is_its_own})
        ORDER BY 5, 6, 3"""
    values = {"name": definition.name, "id": definition.id, "since": since, "last": last_affected}
    return [AffectedFit(*row) for row in connection.execute(text(query), values)]

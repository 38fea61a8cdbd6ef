"""The tables in which each type of subject (series, pair or portfolio) keeps its history."""

from dataclasses import dataclass
from datetime import date
from typing import TypeAlias

from sqlalchemy import Table

from fdb.migrations.views import names
from fdb.store import tables

# A fit's origin as it is stored: the first day that it forecasts, or the name of the first period.
OriginDate: TypeAlias = date | str


@dataclass(frozen=True)
class SubjectTables:
    """The tables of one type of subject, and the column names in which the types differ.

    The views `current_*`, `timed_*` and `*_versions` go with the fits and forecasts, and a table
    `withdrawn_*` goes with the forecasts.

    Attributes:
        type_name: "series", "pair" or "portfolio". It is also the column of a subject's name.
        origin_column: The column of the day or period that a row is about.
        inputs_column: The column of a fit that lists the ids of its observations.
        values_column: The column of a forecast that holds its main array.
        members: The tables of its members, if its observations are theirs. A member's definition
            then has the subject's name under the key `type_name`.
    """

    type_name: str
    definitions: Table
    observations: Table
    fits: Table
    forecasts: Table
    origin_column: str
    inputs_column: str
    values_column: str
    bands: Table | None = None
    members: "SubjectTables | None" = None

    @property
    def observation_owner(self) -> "SubjectTables":
        """Return the tables of the type that owns the observations: the members', or these."""
        return self.members or self

    @property
    def cut_sql(self) -> str:
        """Return SQL for a fit's cut: the column for a series, and 0 for the types without one."""
        return "cut" if "cut" in self.fits.c else "0"

    @property
    def withdrawals(self) -> Table:
        """Return the table that records which of the forecasts were withdrawn."""
        return tables.metadata.tables[f"fdb.withdrawn_{self.forecasts.name}"]

    @property
    def origin_sql_type(self) -> str:
        """Return the SQL type of the origin column, for use in casts."""
        return str(self.fits.c[self.origin_column].type)

    def last_cleaning_sql(self, definition_id: str) -> str:
        """Return a subquery for the cleaning settings of a subject's latest observation.

        `definition_id` is SQL for the id of its definition. A subject with members has no
        observations, and gets the calendar of its last fit. That fit is looked up by the column
        `name` of the outer query.
        """
        subject, origin = self.type_name, self.origin_column
        if self.members:
            return f"""coalesce((
                SELECT settings -> 'calendar' FROM {self.fits.fullname}
                WHERE {subject} = name ORDER BY {origin} DESC LIMIT 1), '{{}}')"""
        return f"""(
            SELECT cleaning FROM {self.observations.fullname} WHERE {subject}_id = {definition_id}
            ORDER BY publication_id DESC LIMIT 1)"""

    @property
    def fit_key(self) -> str:
        """Return the columns that a fit's versions share, separated by spaces."""
        cut = " cut" if "cut" in self.fits.c else ""
        return f"{self.type_name} {self.origin_column} model kind{cut}"

    def same_key_sql(self, left: str, right: str) -> str:
        """Return a condition that two aliased rows agree on subject, day, model, kind and cut."""
        return " AND ".join(f"{left}.{key} = {right}.{key}" for key in self.fit_key.split())

    def stored_names_sql(self, name: str) -> str:
        """Return a FROM item with each `stored_name` that a subject has had, given SQL for one."""
        return names.stored_names_sql(self.type_name, name)

    def is_stored_name_sql(self, column: str, name: str) -> str:
        """Return a condition that `column` holds any name that a subject has had."""
        return names.is_stored_name_sql(column, self.type_name, name)

    def is_retired_sql(self, name: str, moment: str = "'infinity'") -> str:
        """Return a condition that a name had been retired or renamed by `moment`."""
        return names.is_retired_sql(self.type_name, name, moment)

    def definition_in_force_sql(self, definition_id: str, run_id: str) -> str:
        """Return a subquery for a definition's name and content as a run knew them.

        The two change when the subject or one of its instruments is renamed.
        """
        return f"""(
            SELECT name, definition FROM {self.definitions.fullname} stated
            WHERE stated.id = coalesce((
                SELECT max(revival.id) FROM {self.definitions.fullname} revival
                WHERE revival.revived_id = {definition_id} AND revival.run_id <= {run_id}
            ), {definition_id}))"""


def versions_view(table: Table) -> str:
    """Return the name of the view that has every version of a table's rows, with its validity."""
    return f"fdb.{table.name.removesuffix('s')}_versions"


SERIES = SubjectTables(
    "series",
    tables.series,
    tables.curves,
    tables.fits,
    tables.forecasts,
    "day",
    "curve_ids",
    "point",
    tables.bands,
)
PAIRS = SubjectTables(
    "pair",
    tables.pairs,
    tables.copula_estimates,
    tables.copula_fits,
    tables.copula_forecasts,
    "period",
    "estimate_ids",
    "density",
)
PORTFOLIOS = SubjectTables(
    "portfolio",
    tables.portfolios,
    tables.curves,
    tables.risk_fits,
    tables.risk_forecasts,
    "day",
    "curve_ids",
    "value_at_risk",
    members=SERIES,
)
ALL_SUBJECTS = (SERIES, PAIRS, PORTFOLIOS)
# A condition on definitions. It excludes the series that only supply a portfolio member's returns.
IS_NOT_MEMBER = "NOT definition ? 'portfolio'"

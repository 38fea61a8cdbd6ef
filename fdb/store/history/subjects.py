"""Where each kind of subject keeps its history."""

from dataclasses import dataclass
from datetime import date
from typing import TypeAlias

from sqlalchemy import Table

from fdb.store import tables

# The first day or period that a fit forecasts, as it is stored.
First: TypeAlias = date | str


@dataclass(frozen=True)
class SubjectTables:
    """The tables, and the names of the columns in which they differ.

    Views named `current_`, `timed_` and `_versions` go with the fits and forecasts, and a table
    `withdrawn_` with the forecasts. A subject may take its observations from `members` of another
    kind, whose definitions then have its name under its noun.
    """

    noun: str
    definitions: Table
    observations: Table
    fits: Table
    forecasts: Table
    first: str
    inputs: str
    values: str
    bands: Table | None = None
    members: "SubjectTables | None" = None

    @property
    def observed(self) -> "SubjectTables":
        """The kind that its observations belong to."""
        return self.members or self

    @property
    def cut(self) -> str:
        """As SQL, since only a series has one."""
        return "cut" if "cut" in self.fits.c else "0"

    @property
    def withdrawals(self) -> Table:
        return tables.metadata.tables[f"fdb.withdrawn_{self.forecasts.name}"]

    @property
    def first_type(self) -> str:
        return str(self.fits.c[self.first].type)

    def last_cleaning(self, definition_id: str) -> str:
        """As SQL: that of its last observation, or with members its last fit's calendar."""
        if self.members:
            return f"""coalesce((
                SELECT settings -> 'calendar' FROM {self.fits.fullname}
                WHERE {self.noun} = name ORDER BY {self.first} DESC LIMIT 1), '{{}}')"""
        return f"""(
            SELECT cleaning FROM {self.observations.fullname} WHERE {self.noun}_id = {definition_id}
            ORDER BY publication_id DESC LIMIT 1)"""

    def same_origin(self, one: str, other: str) -> str:
        key = [self.noun, self.first, "model", "kind", *["cut"] * ("cut" in self.fits.c)]
        return " AND ".join(f"{one}.{name} = {other}.{name}" for name in key)


def versions(table: Table) -> str:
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
# Of a definition: it is no mere member of a portfolio.
IS_FORECAST = "NOT definition ? 'portfolio'"

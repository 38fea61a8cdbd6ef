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
    `withdrawn_` with the forecasts.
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
ALL_SUBJECTS = (SERIES, PAIRS)

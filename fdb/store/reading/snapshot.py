"""Reads the database as it was at one moment. The modules beside this one add each subject."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from datetime import datetime
from typing import TYPE_CHECKING, Any, Self, TypeVar

from sqlalchemy import Connection, Row, text

from fdb.common.times import to_instant
from fdb.market.events import Event
from fdb.store.history.subjects import ALL_SUBJECTS, IS_NOT_MEMBER, SubjectTables

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

RowType = TypeVar("RowType", bound="DataclassInstance")
# A condition on a `*_versions` view: the row was the latest version at the snapshot's moment.
WAS_CURRENT = "issued_at <= :moment AND (superseded_at > :moment) IS NOT FALSE"


def definitions_at_sql(tables: SubjectTables) -> str:
    """Return a subquery for each name's `id`, `definition` and `is_retired` as of `:moment`."""
    return f"""(
        SELECT *, {tables.is_retired_sql("name", ":moment")} AS is_retired FROM (
            SELECT DISTINCT ON (name) coalesce(revived_id, d.id) AS id, name, definition
            FROM {tables.definitions.fullname} d JOIN fdb.runs r ON r.id = d.run_id
            WHERE started_at <= :moment ORDER BY name, d.id DESC
        ) latest)"""


@dataclass(frozen=True)
class SubjectDefinition:
    """The definition of a series, pair or portfolio, with its id and the subject's name.

    `other_names` are those under which it has also been forecast.
    """

    id: int
    name: str
    definition: Mapping[str, Any]
    other_names: Sequence[str] = ()


@dataclass(frozen=True)
class FinishedRun:
    """A run that has finished. `error` is None if it succeeded."""

    run_id: int
    job: str
    finished_at: datetime
    error: str | None


@dataclass(frozen=True)
class Snapshot:
    """A view of the database as it was at `moment`. Nothing published later is read."""

    connection: Connection
    moment: datetime
    last_publication_id: int

    @classmethod
    def at(cls, connection: Connection, moment: datetime, *, is_final: bool) -> "Snapshot":
        """Return the snapshot at `moment`.

        With `is_final`, first wait for any publication that is stamped by then and has yet to
        commit, so that this moment reads the same whenever it is asked for.
        """
        if is_final:
            wait_for_commit = text("SELECT fdb.unseen_subjects(:moment, fdb.last_publication())")
            connection.execute(wait_for_commit, {"moment": moment})
        query = text("SELECT coalesce(max(id), 0) FROM fdb.publications WHERE issued_at <= :moment")
        return cls(connection, moment, connection.scalar(query, {"moment": moment}))

    @classmethod
    def now(cls, connection: Connection) -> "Snapshot":
        """Return the snapshot of all that has been committed."""
        moment = connection.scalar(text("SELECT clock_timestamp()"))
        return cls.at(connection, moment, is_final=False)

    def definitions(self, table: str, *, includes_retired: bool = False) -> list[SubjectDefinition]:
        """Return each subject's definition, from the table "series", "pairs" or "portfolios"."""
        (tables,) = (tables for tables in ALL_SUBJECTS if tables.definitions.name == table)
        return self.fetch_as(
            SubjectDefinition,
            f"""
            SELECT *, ARRAY(
                SELECT stored_name FROM {tables.stored_names_sql("name")} WHERE stored_name <> name
            ) AS other_names FROM {definitions_at_sql(tables)} d
            WHERE {IS_NOT_MEMBER} AND (:includes_retired OR NOT is_retired) ORDER BY name""",
            includes_retired=includes_retired,
        )

    def last_runs(self) -> list[FinishedRun]:
        """Return the last nightly run and the last intraday update that had finished."""
        return self.fetch_as(
            FinishedRun,
            """
            SELECT DISTINCT ON (job) * FROM bi.runs
            WHERE job IN ('run', 'update') AND finished_at <= :moment ORDER BY job, run_id DESC""",
        )

    def events(self, symbols: Sequence[str]) -> list[Event]:
        """Return the scheduled events that concern these symbols or all symbols, in time order."""
        query = f"""
            SELECT time, name, symbol FROM fdb.event_versions
            WHERE is_declared AND symbol = ANY (CAST(:symbols AS text[])) AND {WAS_CURRENT}"""
        rows = self.fetch(query, symbols=["", *symbols])
        return sorted(Event(to_instant(row.time), row.name, row.symbol) for row in rows)

    def fetch_as(self, row_type: type[RowType], query: str, **values: object) -> list[RowType]:
        """Run a query as `fetch` does, and return each row as an instance of a dataclass.

        Each field takes the column of its name. What is stored as JSON stays a dictionary.
        """
        names = [field.name for field in fields(row_type)]
        rows = self.fetch(query, **values)
        return [row_type(**{name: row._mapping[name] for name in names}) for row in rows]

    def fetch(self, query: str, **values: object) -> list[Row[Any]]:
        """Run a query with `:moment` and `:last` (the last publication's id) also bound."""
        values |= {"moment": self.moment, "last": self.last_publication_id}
        return list(self.connection.execute(text(query), values))


@dataclass(frozen=True)
class SubjectSnapshot(Snapshot):
    """A snapshot of one subject, whose queries can also use its `:name` and definition's `:id`."""

    subject: SubjectDefinition

    @classmethod
    def for_subject(cls, snapshot: Snapshot, subject: SubjectDefinition) -> Self:
        """Return a snapshot of one subject at the same moment as `snapshot`."""
        return cls(snapshot.connection, snapshot.moment, snapshot.last_publication_id, subject)

    def fetch(self, query: str, **values: object) -> list[Row[Any]]:
        """Run a query with the subject's `:name` and `:id` bound, beside `:moment` and `:last`.

        `= :name` matches any name that the subject has had. For a subject with one name it stays an
        equality, by which an index gives the latest rows first.
        """
        name, other_names = self.subject.name, self.subject.other_names
        if other_names:
            query = query.replace("= :name", "= ANY (CAST(:names AS text[]))")
        values |= {"name": name, "names": [name, *other_names], "id": self.subject.id}
        return super().fetch(query, **values)

"""Fetches the rows of a query as a typed frame."""

from collections.abc import Callable, Sequence
from datetime import date, datetime
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from sqlalchemy import Connection, TextClause
from sqlalchemy.exc import DBAPIError

from fdb.common.times import DAY
from fdb.sources.client import PageTooLargeError
from fdb.sources.retries import FeedError

# So many rows are Python objects at a time.
BATCH_ROWS = 20_000
# PostgreSQL counts time from 2000-01-01. This is that day, in days since 1970.
POSTGRES_EPOCH_DAYS = 10_957
ARRAY_HEADER_BYTES = 20
NUMERIC_OID = 1700
TEXT_SEPARATOR = "\x1f"


class ArrayType(NamedTuple):
    """How one type of PostgreSQL travels in an array: as which SQL type, with what for a null."""

    sql: str
    null: str
    wire: str
    dtype: pl.DataType


_INTEGERS = ArrayType("int8", str(np.iinfo(np.int64).min), ">i8", pl.Int64())
_DOUBLES = ArrayType("float8", "NaN", ">f8", pl.Float64())
# These are by the type's OID. Any other type travels as text.
ARRAY_TYPES: dict[object, ArrayType] = {
    **dict.fromkeys((20, 21, 23), _INTEGERS),
    **dict.fromkeys((701, NUMERIC_OID), _DOUBLES),
    700: ArrayType("float4", "NaN", ">f4", pl.Float32()),
    1082: ArrayType("date", "-infinity", ">i4", pl.Date()),
    1114: ArrayType("timestamp", "-infinity", ">i8", pl.Datetime("us")),
    1184: ArrayType("timestamptz", "-infinity", ">i8", pl.Datetime("us", "UTC")),
}


def fetch_frame(
    connection: Connection, query: str, bind: Callable[[str], TextClause], max_rows: int | None
) -> pl.DataFrame:
    """Run a query, whose parameters `bind` supplies, and return its rows.

    Raise `PageTooLargeError` if there are more than `max_rows`.
    """
    if connection.dialect.name == "postgresql" and connection.dialect.driver == "psycopg":
        try:
            return _fetch_arrays(connection, query, bind, max_rows)
        except (DBAPIError, pl.exceptions.ShapeError) as error:
            if getattr(error, "connection_invalidated", False):
                raise
            # The server may only speak PostgreSQL's protocol. A fault of the query will recur.
            connection.rollback()
    result = connection.execute(bind(query), execution_options={"stream_results": True})
    if not result.returns_rows:
        raise FeedError("the source's query returns no rows. It must be a SELECT.")
    names = _require_distinct([*result.keys()])
    # DuckDB widens a 32-bit 1208.88 to 1208.8800048828125, which the reader would keep.
    types = [str(column[1]) for column in result.cursor.description]
    batches, n_rows = [], 0
    with result:
        for rows in result.partitions(BATCH_ROWS):
            n_rows += len(rows)
            if max_rows and n_rows > max_rows:
                raise PageTooLargeError
            columns = map(_to_series, zip(*rows, strict=True), types)
            batches.append(pl.DataFrame(dict(zip(names, columns, strict=True))))
    return pl.concat(batches, how="vertical_relaxed") if batches else pl.DataFrame()


def _to_series(values: Sequence[Any], type_name: str) -> pl.Series:
    """Convert a column of a driver's values, keeping numbers and times typed."""
    types = set(map(type, values)) - {type(None)}
    if types <= {int} or types in ({date}, {str}):
        return pl.Series(values)
    if types == {Decimal} and all(not value or value.as_tuple().exponent == 0 for value in values):
        return pl.Series([None if value is None else int(value) for value in values])
    if types <= {int, float, Decimal}:
        numbers = [None if value is None else float(value) for value in values]
        return pl.Series(numbers, dtype=pl.Float32 if type_name == "FLOAT" else pl.Float64)
    if types == {datetime}:
        is_aware = next(filter(None, values)).tzinfo is not None
        return pl.Series(values, dtype=pl.Datetime("us", "UTC" if is_aware else None))
    return pl.Series([None if value is None else str(value) for value in values])


def _fetch_arrays(
    connection: Connection, query: str, bind: Callable[[str], TextClause], max_rows: int | None
) -> pl.DataFrame:
    """Have PostgreSQL send each column as one value, which is many times faster than by rows."""
    # The line breaks end any comment on the query's last line.
    rows = f"SELECT * FROM (\n{query}\n) AS user_query"
    with connection.execute(bind(f"{rows} LIMIT 0")) as empty:
        names = _require_distinct([*empty.keys()])
        types = [_array_type(column[1], column[5]) for column in empty.cursor.description]
    aggregates = [
        f"array_send(array_agg(coalesce(CAST(c{n} AS {kind.sql}), '{kind.null}')))"
        if kind
        else f"string_agg(coalesce(CAST(c{n} AS text), ''), chr({ord(TEXT_SEPARATOR)}))"
        for n, kind in enumerate(types)
    ]
    aliases = ", ".join(f"c{n}" for n in range(len(names)))
    limit = max_rows + 1 if max_rows else "ALL"
    if max_rows:  # A page that is too large need not be sent.
        aggregates = [f"CASE WHEN count(*) < {limit} THEN {column} END" for column in aggregates]
    statement = (
        f"SELECT count(*), {', '.join(aggregates)} FROM ({rows} LIMIT {limit}) page ({aliases})"
    )
    n_rows, *packed = connection.execute(bind(statement)).one()
    if max_rows and n_rows > max_rows:
        raise PageTooLargeError
    if not n_rows:
        return pl.DataFrame()
    return pl.DataFrame(dict(zip(names, map(_unpack, packed, types), strict=True)))


def _array_type(oid: object, scale: object) -> ArrayType | None:
    """Return how a column travels, or None for text. Whole numerics may be too long for floats."""
    return _INTEGERS if (oid, scale) == (NUMERIC_OID, 0) else ARRAY_TYPES.get(oid)


def _unpack(packed: Any, kind: ArrayType | None) -> pl.Series:
    """Decode one column that `_fetch_arrays` has had aggregated."""
    if kind is None:
        return pl.Series(packed.split(TEXT_SEPARATOR)).replace("", None)
    wire = np.frombuffer(
        packed, [("length", ">i4"), ("value", kind.wire)], offset=ARRAY_HEADER_BYTES
    )
    values = wire["value"].astype(kind.wire[1:])
    if kind.dtype.is_float():
        return pl.Series(values, nan_to_null=True)
    column = pl.Series(values)
    if (is_null := values == np.iinfo(values.dtype).min).any():
        column = column.set(pl.Series(is_null), None)
    if kind.dtype.is_temporal():
        column += POSTGRES_EPOCH_DAYS * (1 if kind.dtype == pl.Date else DAY)
    return column.cast(kind.dtype)


def _require_distinct(names: list[str]) -> list[str]:
    """Return the names of a result's columns, or raise `FeedError` if two are the same."""
    if len(set(names)) < len(names):
        raise FeedError(f"the query's columns are {', '.join(names)}. Give each its own name.")
    return names

"""Moves NumPy arrays in and out of PostgreSQL in its binary format, never as Python lists."""

import struct
from collections.abc import Iterable, Mapping
from typing import Any, cast

import numpy as np
import psycopg
from numpy.typing import NDArray
from psycopg import sql
from psycopg.types.json import Jsonb
from sqlalchemy import ARRAY, Column, Connection, Table, TypeDecorator, func, select, type_coerce
from sqlalchemy.dialects.postgresql import JSONB

Row = Mapping[str, Any]

# For each element type: its OID, its layout on the wire, and what to subtract to get there.
_ELEMENTS = {
    "BOOLEAN": (16, "?", 0),
    "SMALLINT": (21, ">i2", 0),
    "INTEGER": (23, ">i4", 0),
    "BIGINT": (20, ">i8", 0),
    "DOUBLE_PRECISION": (701, ">f8", 0),
    "TIMESTAMP": (1184, ">i8", 946_684_800_000_000),  # PostgreSQL counts from 2000
}
_HEADER = struct.Struct(">5i")  # dimensions, has nulls, element OID, length, first index


class NumpyArray(TypeDecorator[NDArray[Any]]):
    """A one-dimensional array column without nulls, written with `copy_rows`."""

    impl = ARRAY
    cache_ok = True

    def __init__(self, element: Any) -> None:
        super().__init__(element)
        self.element = element
        self._oid, layout, self._origin = _ELEMENTS[element.__visit_name__]
        self._wire = np.dtype([("length", ">i4"), ("value", layout)])

    def encode(self, values: Any) -> bytes:
        wire = np.empty(len(values), self._wire)
        wire["length"] = self._wire["value"].itemsize
        wire["value"] = np.subtract(values, self._origin) if self._origin else values
        return _HEADER.pack(1, 0, self._oid, len(wire), 1) + wire.data

    def decode(self, packed: bytes | None) -> NDArray[Any] | None:
        if packed is None:
            return None
        wire = np.frombuffer(memoryview(packed)[_HEADER.size :], self._wire)["value"]
        values = wire.astype(wire.dtype.newbyteorder("="))
        return values + self._origin if self._origin else values

    def column_expression(self, column: Any) -> Any:
        return type_coerce(func.array_send(column), self)

    def result_processor(self, dialect: Any, coltype: Any) -> Any:
        return self.decode


def driver(connection: Connection) -> psycopg.Connection[Any]:
    return cast(psycopg.Connection[Any], connection.connection.driver_connection)


def reserve_ids(connection: Connection, table: Table, count: int) -> list[int]:
    """Rising ids for rows not yet written, so that other rows can refer to them."""
    next_id = func.nextval(func.pg_get_serial_sequence(table.fullname, "id"))
    return sorted(connection.scalars(select(next_id).select_from(func.generate_series(1, count))))


def copy_rows(connection: Connection, table: Table, rows: Iterable[Row]) -> None:
    """Insert rows that all have the same keys."""
    rows = list(rows)
    if not rows:
        return
    columns = [table.c[name] for name in rows[0]]
    statement = sql.SQL("COPY {} ({}) FROM STDIN (FORMAT BINARY)").format(
        sql.Identifier(str(table.schema), table.name),
        sql.SQL(", ").join(sql.Identifier(column.name) for column in columns),
    )
    with driver(connection).cursor() as cursor, cursor.copy(statement) as copy:
        copy.set_types([_type_name(connection, column) for column in columns])
        for row in rows:
            copy.write_row([_to_wire(column, row[column.name]) for column in columns])


def _type_name(connection: Connection, column: Column[Any]) -> str:
    # Binary COPY carries no type tags, so an encoded array can travel as plain bytes.
    if isinstance(column.type, NumpyArray):
        return "bytea"
    return column.type.compile(connection.dialect).lower()


def _to_wire(column: Column[Any], value: Any) -> Any:
    if value is not None and isinstance(column.type, NumpyArray):
        return column.type.encode(value)
    return Jsonb(value) if value is not None and isinstance(column.type, JSONB) else value

"""fdb sql"""

import csv
import json
import math
import sys
from collections.abc import Iterable, Sequence
from datetime import date, time
from decimal import Decimal
from enum import StrEnum
from typing import Annotated, Any

import typer

from fdb.cli.output import print_table, say
from fdb.cli.shared import Demo
from fdb.errors import InputError, counted

Rows = Iterable[Sequence[Any]]


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


def sql(
    query: Annotated[str, typer.Argument(help="One statement, or - to read it from the input.")],
    format: Annotated[Format, typer.Option(help="How to print the rows.")] = Format.table,
    demo: Demo = False,
) -> None:
    """Run a read-only query, such as "select * from bi.forecasts"."""
    from fdb.store.reading.query import run_query
    from fdb.store.server.database import open_database

    query = sys.stdin.read() if query == "-" else query
    if not query.strip("; \n\t"):
        raise InputError('The query is empty. Try: fdb sql "select * from bi.runs"')
    printers = {Format.table: print_rows, Format.csv: _print_csv, Format.json: _print_json}
    with run_query(open_database(is_demo=demo), query) as result:
        printers[format](result.columns, result.rows)


def print_rows(columns: Sequence[str], rows: Rows) -> None:
    n_rows = print_table(columns, ([_flat(value) for value in row] for row in rows))
    say(f"({counted(n_rows, 'row')})")


def _print_csv(columns: Sequence[str], rows: Rows) -> None:
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(map(_inert, columns))
    writer.writerows([_inert(_flat(value)) for value in row] for row in rows)


def _print_json(columns: Sequence[str], rows: Rows) -> None:
    # An object cannot have one key twice, and a join easily gives two columns one name.
    keys = [f"{c}_{n + 1}" if (n := columns[:i].count(c)) else c for i, c in enumerate(columns)]
    opening = "["
    for row in rows:
        sys.stdout.write(f"{opening}\n{json.dumps(dict(zip(keys, map(_plain, row), strict=True)))}")
        opening = ","
    print("[]" if opening == "[" else "\n]")


def _inert(value: object) -> object:
    """A spreadsheet would run text that starts like a formula."""
    is_formula = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{value}" if is_formula else value


def _flat(value: object) -> object:
    if isinstance(value, bool | dict | list):
        return json.dumps(_plain(value), ensure_ascii=False)
    return f"\\x{value.hex()}" if isinstance(value, bytes) else value


def _plain(value: object) -> object:
    """A value that JSON can hold."""
    if isinstance(value, Decimal):
        value = int(value) if value.is_finite() and value == int(value) else float(value)
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, date | time):
        return value.isoformat()
    return value if isinstance(value, str | int | dict | None) else str(_flat(value))

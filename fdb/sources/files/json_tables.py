"""Reads JSON Lines, and JSON documents that hold a table."""

import json
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice, repeat
from typing import Any, TypeAlias

import polars as pl

from fdb.common.errors import suggest
from fdb.sources.files.decoding import line_blocks
from fdb.sources.files.errors import MAX_DOCUMENT_BYTES, MIB, ReadError
from fdb.sources.files.options import ReadOptions
from fdb.sources.files.table import HEAD_ROWS, Body, Row, rows_to_batch

BATCH_ROWS = 50_000
SNIFF_BYTES = 400
# A table is looked for this many levels deep. It is a judgement, which bounds the recursion.
MAX_DEPTH = 8
Record: TypeAlias = dict[str, Any] | list[Any]


def is_json(start: bytes) -> bool:
    """Return True if a file's first bytes look like JSON, which a header like [time] does not."""
    text = start[:SNIFF_BYTES].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff")
    return bool(re.match(rb'\s*(\[\s*[\[{\]\d"]|\{\s*["}])', text))


class JsonTable:
    """A `SourceTable` over JSON Lines, or over the list of records in a JSON document.

    In a document, a record's line is the one that it would have in a CSV file with a header.
    `read_chunks(size)` yields the file's bytes from the start, in chunks of `size`.
    """

    separator = None

    def __init__(self, read_chunks: Callable[[int], Iterator[bytes]], options: ReadOptions) -> None:
        self._read_chunks, self._encoding = read_chunks, options.encoding
        self._document: list[Record] | None = None
        try:
            first = [record for _, record in islice(self._records(), HEAD_ROWS)]
        except ReadError as problem:
            if (problem.line or 1) > 1:
                raise
            first = []
        if not first or (len(first) == 1 and not _is_record(first[0])):
            self._document = _choose_table(
                _parse_json(_join_chunks(read_chunks(MIB))), options.sheet
            )
            first = self._document[:HEAD_ROWS]
        objects = [record for record in first if isinstance(record, dict)]
        self._names = list(dict.fromkeys(name for record in objects for name in _flatten(record)))

    def head(self) -> list[Row]:
        """Return a header row of the records' keys, if they have keys, and the first records."""
        header = [Row(0, self._names)] if self._names else []
        return [*header, *islice(self._rows(), HEAD_ROWS)]

    def batches(self, body: Body) -> Iterator[pl.DataFrame]:
        """Yield the data rows in batches of text."""
        rows = (row for row in self._rows() if row.line >= body.first_line)
        while batch_rows := [*islice(rows, BATCH_ROWS)]:
            yield rows_to_batch(batch_rows, body.width)

    def _records(self) -> Iterator[tuple[int, Any]]:
        """Yield each parsed record with its line number."""
        if self._document is not None:
            yield from enumerate(self._document, 2)
            return
        for first_line, block in line_blocks(self._read_chunks(MIB), self._encoding):
            for line, text in enumerate(block.split(b"\n"), first_line):
                if text.strip():
                    yield line, _parse_json(text, line)

    def _rows(self) -> Iterator[Row]:
        """Yield each record as a row of text, with an object's values in the header's order."""
        for line, record in self._records():
            cells = record if isinstance(record, list) else [record]
            if isinstance(record, dict):
                cells = [*map(_flatten(record).get, self._names)]
            yield Row(line, [*map(_cell_text, cells)])


def _is_record(value: Any) -> bool:
    """Return True if a parsed line is a JSON Lines record, rather than a document on one line."""
    has_digits = isinstance(value, list | dict) and sum(map(str.isdigit, str(value)[:1000])) > 8
    return has_digits and not next(_find_tables(value, ""), None)


def _join_chunks(chunks: Iterable[bytes]) -> bytes:
    """Join chunks into one document, refusing one that is larger than `MAX_DOCUMENT_BYTES`."""
    content = bytearray()
    for chunk in chunks:
        content += chunk
        if len(content) > MAX_DOCUMENT_BYTES:
            limit = f"{MAX_DOCUMENT_BYTES // MIB} MiB"
            raise ReadError(f"its JSON is larger than {limit}. Save it as JSON Lines or CSV.")
    return bytes(content)


def _parse_json(text: bytes, line: int | None = None) -> Any:
    """Parse JSON, keeping numbers as the text they were written in. An error names `line`."""
    try:
        return json.loads(text, parse_float=str, parse_int=str, parse_constant=str)
    except (ValueError, RecursionError) as error:
        cause = getattr(error, "msg", "it cannot be decoded")
        raise ReadError(
            f"it is not valid JSON ({cause}).", line or getattr(error, "lineno", None)
        ) from None


def _choose_table(document: Any, sheet: str | None) -> list[Record]:
    """Return the records of the document's only table, or of the one under the key `sheet`."""
    tables = dict(_find_tables(document, ""))
    if sheet is not None and sheet not in tables:
        raise ReadError(f"its JSON has no table {sheet!r}. {suggest(sheet, tables)}")
    if sheet is None and len(tables) > 1:
        listed = ", ".join([*tables][:10])
        raise ReadError(f"its JSON has several tables ({listed}). Choose with --sheet.")
    if not tables:
        raise ReadError("its JSON holds no list of records.")
    return tables[next(iter(tables)) if sheet is None else sheet]


def _find_tables(value: Any, key: str, depth: int = 0) -> Iterator[tuple[str, list[Record]]]:
    """Yield (key, records) for each table nested in a JSON value, which itself is under `key`."""
    if depth > MAX_DEPTH:
        return
    if isinstance(value, list) and value and all(isinstance(child, list | dict) for child in value):
        inner = [*_find_tables(value[0], key, depth + 1)] if len(value) == 1 else []
        yield from inner or [(key, value)]
    elif isinstance(value, dict) and (records := _object_to_records(value)):
        yield key, records
    elif isinstance(value, dict):
        for name, child in value.items():
            yield from _find_tables(child, name, depth + 1)


def _object_to_records(value: dict[str, Any]) -> list[Record] | None:
    """Convert a JSON object that lays out a table to a list of records, or return None.

    The object may have column names beside its rows, a list or an object for each column, or an
    object for each time.
    """
    if isinstance(labels := value.get("columns"), list):  # pandas lists the levels of each name.
        tuples = [str(tuple(label)) if isinstance(label, list) else label for label in labels]
        value = value | {"columns": tuples}
    lists = {
        name: items
        for name, items in _flatten(value, with_prefixes=False).items()
        if isinstance(items, list)
    }
    scalar_lists = {
        name: items
        for name, items in lists.items()
        if items and not isinstance(items[0], list | dict)
    }
    # One list holds the rows, and another the names of their columns.
    rows = next((items for items in lists.values() if items and isinstance(items[0], list)), None)
    if rows and all(isinstance(row, list) for row in rows):
        name_lists = (
            items
            for name, items in scalar_lists.items()
            if name != "index" and len(items) == len(rows[0])
        )
        if not (names := [*map(_cell_text, next(name_lists, ()))]):
            return None
        indexes = chain(scalar_lists.get("index", ()), repeat(None))
        return [
            {"key": index, **dict(zip(names, row, strict=False))}
            for index, row in zip(indexes, rows, strict=False)
        ]
    # Each column is a list.
    for length, count in Counter(map(len, scalar_lists.values())).most_common(1):
        if count > 1 and len(scalar_lists) == sum(map(bool, lists.values())):
            columns = {name: items for name, items in scalar_lists.items() if len(items) == length}
            return [
                dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
            ]
    if len(value) < 2 or lists or not all(isinstance(child, dict) for child in value.values()):
        return None
    # Each row is an object under its time, or each column is an object keyed by row.
    if all(name[:1].isdigit() for name in value):
        return [{"key": name, **child} for name, child in value.items()]
    keys = next(iter(value.values()))
    if all(child.keys() == keys.keys() for child in value.values()) and len(keys) > 1:
        return [{"key": key, **{name: child[key] for name, child in value.items()}} for key in keys]
    return None


def _flatten(
    record: dict[str, Any], *, with_prefixes: bool = True, depth: int = 0
) -> dict[str, Any]:
    """Flatten nested objects into one, and drop the numbering from keys such as "4. close".

    With `with_prefixes`, {"bid": {"c": 1}} gets the key bid_c. Without, it gets c, and a list of a
    single object is unwrapped too.
    """
    flat: dict[str, Any] = {}
    for name, value in record.items():
        if not with_prefixes and isinstance(value, list) and len(value) == 1:
            value = value[0] if isinstance(value[0], dict) else value
        if isinstance(value, dict) and depth < MAX_DEPTH:
            inner = _flatten(value, with_prefixes=with_prefixes, depth=depth + 1)
            has_path = with_prefixes and name not in ("data", "payload")
            flat |= {
                f"{name}_{key}" if has_path else key: inner_value
                for key, inner_value in inner.items()
            }
        else:
            flat[name.partition(". ")[2] or name] = value
    return flat


def _cell_text(cell: object) -> str:
    """Write a JSON scalar as trimmed text. Null, a list or an object gives an empty string."""
    text = "" if cell is None or isinstance(cell, list | dict) else str(cell).strip()
    return text if text.isascii() else text.encode(errors="replace").decode()

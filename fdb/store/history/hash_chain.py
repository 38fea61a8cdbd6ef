"""Checks stored rows against the hash chain, trusting no function that the database defines.

Each row has a digest. Each transaction adds a seal: the SHA-256 of the previous seal, its time and
its digests.
"""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta

from sqlalchemy import Connection, Table, any_, select, text

from fdb.store import tables
from fdb.store.history.integrity_checks import find_late_additions, find_timestamp_faults

MAX_FINDINGS_PER_TABLE = 50
# A seal may be dated this long before the previous one, as when the server's clock is corrected.
MAX_CLOCK_SETBACK = timedelta(minutes=10)
# The columns whose values identify a row in a finding.
LABEL_COLUMNS = (
    "series pair portfolio symbol subject group_name name job model kind day period metric level "
    "source"
)
# For the tables with few such columns: the foreign key to follow for more, and its table.
PARENTS = {
    "bands": ("forecast_id", tables.forecasts),
    "scores": ("forecast_id", tables.forecasts),
    "withdrawn_forecasts": ("id", tables.forecasts),
    "fit_arrays": ("fit_id", tables.fits),
    "curves": ("series_id", tables.series),
    "standings": ("publication_id", tables.publications),
    "checks": ("publication_id", tables.publications),
    "risk_checks": ("publication_id", tables.publications),
    "copula_scores": ("forecast_id", tables.copula_forecasts),
    "withdrawn_copula_forecasts": ("id", tables.copula_forecasts),
    "risk_outcomes": ("forecast_id", tables.risk_forecasts),
    "risk_boards": ("portfolio_id", tables.portfolios),
    "withdrawn_risk_forecasts": ("id", tables.risk_forecasts),
}


@dataclass(frozen=True)
class ChainVerification:
    """The result of verifying the history. It is intact if `findings` has no sentences."""

    findings: list[str]
    n_seals: int
    last_seal: str | None
    last_sealed_at: datetime | None


def verify(connection: Connection, anchor: str | None = None) -> ChainVerification:
    """Check every stored row against its digest, and every seal against the one before it.

    `anchor` is a seal noted earlier, in hexadecimal, that must be in the chain. Only it can show
    that the whole chain was rewritten.
    """
    # A database's default path could put its own functions before PostgreSQL's.
    connection.exec_driver_sql("SET LOCAL search_path = pg_catalog, pg_temp")
    findings = [
        finding
        for table in tables.metadata.tables.values()
        if table not in (tables.digests, tables.seals)
        for finding in _find_changed_rows(connection, table)
    ]
    links = """
        SELECT id, sealed_at, seal, timestamptz_send(sealed_at) || (
            SELECT coalesce(string_agg(sha256(record_send(d)), '' ORDER BY d.id), '')
            FROM fdb.digests d WHERE d.id = ANY (s.digest_ids)
        ) AS content FROM fdb.seals s ORDER BY id"""
    n_seals = 0
    last_seal, last_sealed_at = b"", None
    is_anchored = anchor is None
    for link in connection.execute(text(links), execution_options={"yield_per": 10_000}):
        if hashlib.sha256(last_seal + link.content).digest() != link.seal:
            findings.append(
                f"Seal {link.id} of {link.sealed_at:%Y-%m-%d %H:%M:%S} UTC does not follow from "
                "its digests and the seal before it."
            )
        elif last_sealed_at and link.sealed_at < last_sealed_at - MAX_CLOCK_SETBACK:
            findings.append(f"Seal {link.id} is dated before the seal that precedes it.")
        n_seals += 1
        last_seal, last_sealed_at = link.seal, link.sealed_at
        is_anchored |= link.seal.hex() == anchor
    unsealed = "SELECT id FROM fdb.digests EXCEPT SELECT unnest(digest_ids) FROM fdb.seals"
    if n_unsealed := len(connection.execute(text(unsealed)).all()):
        findings.append(f"{n_unsealed:,} of the digests belong to no seal.")
    if not findings:  # Otherwise these would only repeat what was altered.
        findings += [*find_timestamp_faults(connection), *find_late_additions(connection)]
    if not is_anchored:
        findings.append(f"The seal {anchor} is not in the chain: history was cut or rewritten.")
    return ChainVerification(findings, n_seals, last_seal.hex() or None, last_sealed_at)


def _find_changed_rows(connection: Connection, table: Table) -> Iterator[str]:
    """Yield a sentence for each row of a table that was added, removed or altered since sealing."""
    catalogue = """
        SELECT 'stored.' || quote_ident(attname) FROM pg_attribute
        WHERE attrelid = CAST(:name AS regclass) AND attnum > 0 AND NOT attisdropped
        ORDER BY attnum"""
    columns = connection.scalars(text(catalogue), {"name": table.fullname}).all()
    # A digest covers the columns that its table had at the time. More may have been appended since.
    serialisations = " ".join(
        f"WHEN {n} THEN record_send(ROW({', '.join(columns[:n])}))"
        for n in range(1, len(columns) + 1)
    )
    query = f"""
        SELECT id, count(*) OVER (), CASE WHEN stored.id IS NULL THEN 'Removed'
                                          WHEN d.id IS NULL THEN 'Added' ELSE 'Altered' END
        FROM {table.fullname} stored FULL JOIN (
            SELECT n_columns, unnest(row_ids) AS id, unnest(row_digests) AS digest
            FROM fdb.digests WHERE table_name = :name
        ) d USING (id)
        WHERE (d.digest = substr(sha256(CASE d.n_columns {serialisations} END), 1, 16)) IS NOT TRUE
        ORDER BY id LIMIT {MAX_FINDINGS_PER_TABLE}"""
    rows = connection.execute(text(query), {"name": table.name}).all()
    for row_id, _, change in rows:
        labels = ", ".join(_row_labels(connection, table, row_id))
        yield f"{change}: {table.fullname} row {row_id}" + (f" ({labels})." if labels else ".")
    n_changed = rows[0][1] if rows else 0
    if n_changed > len(rows):
        yield f"And {n_changed - len(rows):,} more rows of {table.fullname}."


def _row_labels(connection: Connection, table: Table, row_id: int) -> list[str]:
    """Return the values that identify a row to a reader, such as its series, model and day."""
    if table is tables.price_chunks:
        days = tables.price_days.c
        day_id = connection.scalar(select(days.id).where(any_(days.chunk_ids) == row_id).limit(1))
        return _row_labels(connection, tables.price_days, day_id) if day_id else []
    row = connection.execute(select(table).where(table.c.id == row_id)).mappings().first()
    if row is None:
        return []
    labels = [str(row[name]) for name in LABEL_COLUMNS.split() if row.get(name) is not None]
    if table.name not in PARENTS:
        return labels
    column, parent = PARENTS[table.name]
    return _row_labels(connection, parent, row[column]) + labels

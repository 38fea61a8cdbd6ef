"""What a pull did, and how it records that a source gave no prices."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from fdb.jobs.prices.storing import Delivery, LoadSummary, store_deliveries
from fdb.market.prices.records import blank_prices
from fdb.store.history.runs import Failure
from fdb.store.server.database import Connection

EMPTY_SHA256 = hashlib.sha256().hexdigest()


@dataclass
class PullResult:
    """The outcome of pulling one instrument.

    `n_sources` counts the files or pages loaded. `staleness` says how old the last price is, if it
    is too old.
    """

    symbol: str
    n_sources: int = 0
    n_added: int = 0
    n_revised: int = 0
    staleness: str | None = None
    notes: list[str] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)

    def add_load(self, summary: LoadSummary) -> None:
        """Add one load's counts and warnings. Prices that it replaced count as revised."""
        self.n_sources += 1
        if summary.warnings:
            self.notes.append(" ".join(summary.warnings))
        self.n_added += max(summary.n_added - summary.n_removed, 0)
        self.n_revised += summary.n_revised + summary.n_removed


def store_empty_load(
    connection: Connection,
    run_id: int,
    symbol: str,
    source: str,
    reading: Mapping[str, Any],
    sha256: str = EMPTY_SHA256,
) -> None:
    """Record a load without prices, whose `reading` holds state for later pulls."""
    delivery = Delivery(symbol, 0, source, sha256, reading, {}, lambda _: blank_prices(0, 0))
    store_deliveries(connection, run_id, [delivery])

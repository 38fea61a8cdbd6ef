"""The database as a source sees it during a pull: the job's side of `Destination`."""

import hashlib
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import Any

from fdb.common.errors import TransientError, explain_error, format_count
from fdb.jobs.prices.ingest import load_file
from fdb.jobs.prices.pages import plan_delivery, read_stored_prices
from fdb.jobs.prices.pull_result import PullResult
from fdb.jobs.prices.retracted_rows import drop_retracted_rows
from fdb.jobs.prices.source_actions import store_source_data
from fdb.jobs.prices.storing import Delivery, store_deliveries
from fdb.market.calendars.calendar import Calendar
from fdb.market.prices.records import blank_prices
from fdb.sources.base import Source
from fdb.sources.client import ReferenceData
from fdb.sources.destination import LoadedFiles
from fdb.sources.files.errors import quoted
from fdb.sources.files.inputs import PriceFile
from fdb.sources.pages import Page
from fdb.sources.retries import FeedError, RateLimit
from fdb.sources.secrets import redact
from fdb.store.history.runs import Failure, Run
from fdb.store.prices import days as store
from fdb.store.prices.chunks import PriceDay
from fdb.store.prices.retractions import retracted_digests

EMPTY_SHA256 = hashlib.sha256().hexdigest()


@dataclass
class DatabaseDestination:
    """One pull of instruments that share a source, with each one's outcome in `results`.

    `fdb.sources.destination.Destination` describes its fields and methods.
    """

    run: Run
    source: Source
    calendars: Mapping[str, Calendar]
    folder: Path
    is_recheck: bool
    is_quick: bool
    rate_limit: RateLimit
    results: dict[str, PullResult] = field(init=False)

    def __post_init__(self) -> None:
        self.results = {symbol: PullResult(symbol) for symbol in self.calendars}

    def all_loads(self, symbol: str) -> Mapping[str, store.Load]:
        """Return an instrument's last load from each address."""
        with self.run.database.transaction() as connection:
            return store.latest_loads(connection, symbol)

    def last_loads(self, addresses: Mapping[str, str]) -> Mapping[str, store.Load]:
        """Return each symbol's last load from the address that is given for it, if it has one."""
        with self.run.database.transaction() as connection:
            return store.last_loads_from(connection, addresses)

    def retracted_digests(self) -> Mapping[str, Collection[str]]:
        """Return the symbols for which a file's load was retracted, by the file's digest."""
        with self.run.database.transaction() as connection:
            return retracted_digests(connection, self.calendars.keys())

    def stored_days(
        self, symbol: str, bar_seconds: int, first: date, last: date
    ) -> Mapping[date, PriceDay]:
        """Return an instrument's stored days of one bar length, from `first` through `last`."""
        with self.run.database.transaction() as connection:
            days = store.list_price_days(connection, symbol, (first, last))
        return {stored.day: stored for stored in days if stored.bar_seconds == bar_seconds}

    def load_files(self, files: Sequence[PriceFile]) -> LoadedFiles:
        """Load files in one transaction, and add their counts to the results."""
        with self.run.database.transaction() as connection:
            tables = [table for file in files for table in load_file(connection, self.run.id, file)]
        reports = [report for table in tables for report in table.symbols]
        for report in reports:
            self.results[report.symbol].add_load(report.summary)
        return LoadedFiles(
            {report.symbol for report in reports},
            tables[0].notes if tables else (),
            any(table.n_unfinished for table in tables),
        )

    def load_page(self, page: Page) -> None:
        """Store what a page changes, for each of its instruments that has not failed.

        A later page must not be stored after a refused one, or no pull would come back for that.
        """
        parts = {name: part for name, part in page.parts.items() if not self.results[name].failures}
        page = replace(page, parts=parts)
        deliveries = []
        with self.run.database.transaction() as connection:
            store.lock_symbols(connection, *parts)
            stored = read_stored_prices(connection, page)
            n_retracted: dict[str, int] = {}
            if not self.is_recheck:
                page, n_retracted = drop_retracted_rows(connection, page, stored)
            for symbol in parts:
                with self.isolate([symbol]):
                    if delivery := plan_delivery(page, symbol, stored.pop(symbol, {})):
                        deliveries.append(delivery)
            summaries = store_deliveries(connection, self.run.id, deliveries)
            for first in summaries[:1]:
                store.write_rejected_rows(connection, first.load_id, page.bad_rows)
        for delivery, summary in zip(deliveries, summaries, strict=True):
            if delivery.day_sizes:
                self.results[delivery.symbol].add_load(summary)
        for symbol, count in n_retracted.items():
            passed_over = f"Passed over {format_count(count, 'retracted price')}"
            self.note(symbol, f"{passed_over}. To store such prices again: fdb pull --recheck")
        if page.bad_rows and deliveries:
            first_bad = page.bad_rows[0]
            self.note(
                deliveries[0].symbol,
                f"Its page had {format_count(len(page.bad_rows), 'bad row')}, now in "
                f"bi.rejected_rows. In {quoted(first_bad.content)}, {first_bad.reason}.",
            )

    def record(
        self, symbol: str, address: str, state: Mapping[str, Any], sha256: str | None = None
    ) -> None:
        """Leave state for later pulls, as a load without prices."""
        digest = sha256 or EMPTY_SHA256
        delivery = Delivery(symbol, 0, address, digest, state, {}, lambda _: blank_prices(0, 0))
        with self.run.database.transaction() as connection:
            store_deliveries(connection, self.run.id, [delivery])

    def store_reference_data(self, by_symbol: Mapping[str, ReferenceData]) -> None:
        """Store a new version of each action and currency that has changed, and note the news."""
        for symbol, note in store_source_data(self.run, self.source.feed, by_symbol):
            self.note(symbol, note)

    def note(self, symbol: str, text: str) -> None:
        """Add a note to an instrument's result, unless it has that one already."""
        if (text := redact(text, self.source)) not in self.results[symbol].notes:
            self.results[symbol].notes.append(text)

    def fail(self, symbols: Iterable[str], error: Exception) -> None:
        """Add a failure to each of these instruments' results.

        The error is not logged, since its traceback may quote a key.
        """
        cause = redact(explain_error(error), self.source)
        for symbol in symbols:
            failure = Failure(symbol, cause, is_transient=isinstance(error, TransientError))
            self.results[symbol].failures.append(failure)

    @contextmanager
    def isolate(self, symbols: Iterable[str]) -> Iterator[None]:
        """Record a block's error as these symbols' failure, unless the whole source has failed."""
        try:
            yield
        except FeedError:
            raise
        except Exception as error:
            self.fail(symbols, error)

"""Pulls instruments from their source. Each file or page is its own transaction."""

from collections.abc import Mapping
from pathlib import Path

from fdb.common import times
from fdb.jobs.freshness import explain_stale_prices
from fdb.jobs.prices.destination import DatabaseDestination
from fdb.jobs.prices.pull_result import PullResult
from fdb.settings.schema import InstrumentTable
from fdb.sources.base import Source
from fdb.sources.retries import FeedBusyError, RateLimit
from fdb.store.history.runs import Run
from fdb.store.reading.freshness import database_time, last_prices


def pull_source(
    run: Run,
    source: Source,
    instruments: Mapping[str, InstrumentTable],
    folder: Path,
    rate_limit: RateLimit,
    *,
    recheck: bool = False,
    is_quick: bool = False,
) -> list[PullResult]:
    """Load the new prices of instruments that share a source, and check whether they are stale.

    Failures are recorded in the results, and not raised. `Destination` explains the arguments.
    """
    destination = DatabaseDestination(
        run, source, instruments, folder, recheck, is_quick, rate_limit
    )
    try:
        with run.lock(*(f"pull {symbol}" for symbol in instruments)):
            _pull_unless_busy(source, destination)
    except Exception as error:
        destination.fail(instruments, error)
    with destination.isolate(instruments), run.database.transaction() as connection:
        now = database_time(connection)
        last = last_prices(connection, now, [*instruments])
        for symbol, result in destination.results.items():
            result.staleness = explain_stale_prices(instruments[symbol], last.get(symbol), now)
    return [*destination.results.values()]


def _pull_unless_busy(source: Source, destination: DatabaseDestination) -> None:
    """Pull a source, unless it has asked for a wait that is not over.

    Such a wait raises `FeedBusyError`. It is stored as an empty load, so that it binds later pulls.
    """
    service = source.service_name()
    addresses = dict.fromkeys(destination.calendars, f"{service}#retry-after")
    for load in destination.last_loads(addresses).values():
        if times.now() < load.reading["until"]:
            raise FeedBusyError(service, load.reading["until"])
    try:
        source.pull_into(destination)
    except FeedBusyError as busy:
        state = {"kind": "a request to wait", "until": busy.until}
        destination.record(*min(addresses.items()), state)
        raise

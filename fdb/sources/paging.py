"""Pulls a source by spans of time: where each instrument resumes, and which go together.

Each instrument's last load has `resume_at`, the time of its last price in seconds since 1970. A
pull starts some days before that, so that it sees late and corrected rows.
"""

import json
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace

from fdb.common import times
from fdb.common.errors import FdbError
from fdb.common.memory import release_freed_memory
from fdb.common.times import DAY, SECOND
from fdb.sources.base import Source
from fdb.sources.client import Client
from fdb.sources.destination import Destination
from fdb.sources.pager import HOUR, Cohort, Pager
from fdb.sources.pages import Cursor, Page
from fdb.sources.retries import FeedError

# The numbers below are judgements. At least so many bars before the last price are read again.
OVERLAP_BARS = 5
# Instruments that resume within this time of the latest share their requests.
COHORT_SPAN = 7 * DAY
# A source that has had no price for so long since its start does not know the instrument.
MAX_FIRST_WAIT = 5 * DAY
# A punctual source is not asked again for a longer gap after the last price.
MAX_GAP_REREAD = 30 * DAY
# When so many instruments of a shared request have failed alone, and none has not, all would.
MAX_LONE_FAILURES = 8


def pull_by_time(source: Source, client: Client, destination: Destination) -> None:
    """Pull the destination's instruments: first their actions, and then their prices.

    An instrument whose actions cannot be read gets no prices, since a split would pass for a crash.
    """

    def pull(cohort: Cohort) -> None:
        _pull_reference_data(client, cohort, destination)
        if source.delay_minutes is not None:
            client.delay = round(source.delay_minutes * 60 * SECOND)
        _store_while_fetching(Pager(source, client, cohort, destination).pages(), destination)
        _finish(source, client, cohort, destination)

    for cohort in _plan_cohorts(source, client, destination):
        _isolate_failures(pull, cohort, destination)


def _plan_cohorts(source: Source, client: Client, destination: Destination) -> Iterator[Cohort]:
    """Find where each instrument resumes, and group those that one request can serve."""
    tickers = {symbol: source.ticker or symbol for symbol in destination.calendars}
    addresses = {symbol: client.address(ticker) for symbol, ticker in tickers.items()}
    loads = destination.last_loads(addresses)
    start = times.day_start(source.start)
    given_seconds = times.parse_duration(client.options.bar) if client.options.bar else None
    by_state = defaultdict(list)
    for symbol, calendar in destination.calendars.items():
        state = loads[symbol].reading if symbol in loads else {}
        bar_seconds = given_seconds or state.get("bar_seconds")
        cursor = Cursor(symbol, tickers[symbol], calendar, addresses[symbol], start)
        if "resume_at" in state:
            cursor.resume_at = state["resume_at"] * SECOND
            if not destination.is_recheck:
                overlap = max(source.recheck_days * DAY, OVERLAP_BARS * (bar_seconds or 0) * SECOND)
                unit = DAY if overlap >= DAY else HOUR
                cursor.keep_from = max(start, (cursor.resume_at - overlap) // unit * unit)
        pinned = json.dumps(state.get("pinned") or client.pin(), sort_keys=True)
        by_state[bar_seconds, pinned].append(cursor)

    for (bar_seconds, pinned), cursors in by_state.items():
        latest = max(cursor.keep_from for cursor in cursors)
        # New and delisted instruments must not make all the others read their history again.
        by_age = defaultdict(list)
        for cursor in cursors:
            by_age[((latest - cursor.keep_from) // COHORT_SPAN).bit_length()].append(cursor)
        for _, similar in sorted(by_age.items()):
            for first in range(0, len(similar), client.max_tickers):
                yield Cohort(
                    similar[first : first + client.max_tickers], bar_seconds, json.loads(pinned)
                )


def _isolate_failures(
    pull: Callable[[Cohort], None], cohort: Cohort, destination: Destination
) -> None:
    """Pull a cohort. If that fails, halve it until the instruments at fault stand alone."""
    pending = [[*cohort.cursors]]
    n_failed, has_succeeded = 0, False
    while pending:
        cursors = pending.pop()
        try:
            pull(replace(cohort, cursors=[replace(cursor) for cursor in cursors]))
            has_succeeded = True
            continue
        except FeedError:
            raise
        except Exception as error:
            if len(cursors) > 1:
                middle = len(cursors) // 2
                pending += [cursors[middle:], cursors[:middle]]
                continue
            destination.fail([cursors[0].symbol], error)
            n_failed += 1
        if has_succeeded or not pending:
            continue
        # The fault may be in the settings, and then halving would take two requests for each
        # instrument. A sample from all over the cohort shows that sooner.
        if n_failed == MAX_LONE_FAILURES:
            cause = FdbError(f"it was not pulled, since all {n_failed} that were tried failed.")
            destination.fail([cursor.symbol for rest in pending for cursor in rest], cause)
            return
        if len(largest := max(pending, key=len)) > 1:
            pending.append([largest.pop(len(largest) * n_failed // MAX_LONE_FAILURES)])


def _pull_reference_data(client: Client, cohort: Cohort, destination: Destination) -> None:
    """Store the cohort's actions and currencies, and pass on the notes that may be news."""
    by_ticker = client.reference_data([cursor.ticker for cursor in cohort.cursors])
    known = [cursor for cursor in cohort.cursors if cursor.ticker in by_ticker]
    destination.store_reference_data({cursor.symbol: by_ticker[cursor.ticker] for cursor in known})
    for cursor in known:
        for day, note in by_ticker[cursor.ticker].notes:
            if times.day_start(day) >= cursor.keep_from:
                destination.note(cursor.symbol, note)


def _store_while_fetching(pages: Iterator[Page], destination: Destination) -> None:
    """Store each page while the next is being fetched. No page is stored after one has failed."""
    with ThreadPoolExecutor(1) as background:
        storing: Future[None] | None = None
        try:
            for page in pages:
                if storing:
                    storing.result()
                    release_freed_memory()
                storing = background.submit(destination.load_page, page)
        finally:
            if storing:
                storing.result()


def _finish(source: Source, client: Client, cohort: Cohort, destination: Destination) -> None:
    """Fail the instruments that have never had a price, and skip the gap after a delisting."""
    now = times.now()
    for cursor in cohort.cursors:
        last = cursor.last_ts or cursor.resume_at
        if last is None and times.day_start(source.start) < now - MAX_FIRST_WAIT:
            cause = (
                f"{client.name} has no prices of {cursor.ticker!r} since {source.start}. If it has "
                f"another name for the instrument, give that as ticker.{client.advice_if_empty}"
            )
            destination.fail([cursor.symbol], FdbError(cause))
        elif last and client.is_punctual and last < now - MAX_GAP_REREAD:
            state = {"kind": "no prices", "resume_at": (now - COHORT_SPAN) // SECOND}
            destination.record(cursor.symbol, cursor.address, state)

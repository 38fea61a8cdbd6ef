"""Brings a series' curves up to date with its instrument's prices."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta

from fdb import __version__, times
from fdb.errors import FdbError, suggest
from fdb.jobs.prices.doubts import stray_end
from fdb.jobs.provenance import fingerprint
from fdb.market import observations
from fdb.market.curves import CurveSpec, DayCurve, LeftOut, build_curve
from fdb.market.observations import Observations
from fdb.market.sessions import Session
from fdb.store.history.definitions import register
from fdb.store.history.runs import Run
from fdb.store.prices import chunks
from fdb.store.prices import days as price_store
from fdb.store.prices.chunks import PriceDay
from fdb.store.series import curves as store
from fdb.store.server.database import Connection, Database
from fdb.streams import batched_by_size

BATCH_SIZE = 2_000_000


@dataclass(frozen=True)
class Curves:
    """A series' curves as they stand: its id, and for each day why it is left out if it is.

    `doubt` is for the end of a message about a gap, and is empty unless stray prices made one.
    """

    series_id: int
    days: Mapping[date, LeftOut | None]
    n_changed: int
    doubt: str = ""


@dataclass(frozen=True)
class _Task:
    """A session to build, and the stored days that it needs."""

    session: Session
    previous: Session | None
    sources: Sequence[PriceDay]

    def size(self, spec: CurveSpec) -> int:
        """The prices read and the slots written."""
        n_slots = (self.session.close - self.session.open) // (spec.step_seconds * times.SECOND)
        return n_slots + sum(source.n_prices for source in self.sources)


def update_curves(run: Run, name: str, spec: CurveSpec, series_id: int | None = None) -> Curves:
    """Rebuild the days that new prices touch, and publish those that come out different.

    With `series_id` the definition need not be the current one, nor have any prices left.
    """
    database = run.database
    with run.lock(f"curves {name}"):
        with database.transaction() as connection:
            stored = price_store.list_price_days(connection, spec.instrument)
            if series_id is None:
                _require_fine_prices(connection, spec, stored)
                series_id = register(connection, run.id, "series", name, spec.definition())
            built = store.last_build(connection, series_id)
            states = store.day_states(connection, series_id)
        price_days = [day for day in stored if day.bar_seconds <= spec.step_seconds]
        recipe = fingerprint(__version__, spec.cleaning())
        build = store.Build(recipe, max(day.id for day in price_days))
        seen_id = built.last_price_day_id if built and built.recipe == recipe else 0
        prices_until = end_of_prices(price_days)

        tasks = list(_tasks(spec, price_days, prices_until))
        due = [
            task
            for task in tasks
            if states.get(task.session.day, "unfinished") == "unfinished"
            or any(source.id > seen_id for source in task.sources)
            # Prices that showed it to be over may have been retracted.
            or (task.session.close > prices_until and build != built)
        ]
        n_changed = 0
        for batch in batched_by_size(due, lambda task: task.size(spec), BATCH_SIZE):
            n_changed += _publish(
                run, name, spec, series_id, _build(database, spec, batch, prices_until)
            )
        # A day that has left the calendar or lost its prices must also leave the fits.
        gone = sorted(states.keys() - {task.session.day for task in tasks})
        if blanks := [(DayCurve.empty(day), ()) for day in gone if states[day] != "no prices"]:
            n_changed += _publish(run, name, spec, series_id, blanks)

        with database.transaction() as connection:
            if build != built:
                store.record_build(connection, run.id, series_id, build)
            states = store.day_states(connection, series_id)
    return Curves(series_id, states, n_changed, stray_end(spec.instrument, price_days))


def build_days(
    database: Database, spec: CurveSpec, wanted: Sequence[PriceDay], prices_until: int
) -> Iterator[DayCurve]:
    """The curves of some of an instrument's stored days, without publishing them."""
    tasks = _tasks(spec, wanted, prices_until)
    for batch in batched_by_size(tasks, lambda task: task.size(spec), BATCH_SIZE):
        yield from (curve for curve, _ in _build(database, spec, batch, prices_until))


def curve_until(
    database: Database, spec: CurveSpec, curve_id: int, day: date, moment: int
) -> DayCurve:
    """A stored curve built again, from only those of its prices that were known at a moment."""
    with database.transaction() as connection:
        sources = price_store.price_days_of_curve(connection, curve_id)
    *earlier, session = spec.sessions(day - timedelta(days=366 if spec.is_yearly else 14), day)
    previous = earlier[-1] if earlier and spec.is_continuous else None
    return _build(database, spec, [_Task(session, previous, sources)], moment)[0][0]


def require_prices(connection: Connection, symbol: str, stored: Sequence[PriceDay]) -> None:
    if not any(day.n_prices for day in stored):
        symbols = price_store.stored_symbols(connection)
        hint = suggest(symbol, symbols) if symbols and not stored else "Load some with fdb ingest."
        raise FdbError(f"there are no prices of {symbol!r}. {hint}")


def end_of_prices(price_days: Sequence[PriceDay]) -> int:
    """As in `Observations`, a trade lasts a microsecond."""
    ends = (day.last_ts + (not day.bar_seconds) for day in price_days if day.last_ts)
    return max(ends, default=-times.NEVER)


def _require_fine_prices(
    connection: Connection, spec: CurveSpec, stored: Sequence[PriceDay]
) -> None:
    """Ticks, or bars no longer than a slot."""
    require_prices(connection, spec.instrument, stored)
    if (finest := min(day.bar_seconds for day in stored if day.n_prices)) > spec.step_seconds:
        raise FdbError(
            f"{spec.instrument} has only bars of {times.format_length(finest)} or longer, which "
            f"cannot fill slots of {times.format_length(spec.step_seconds)}. Lengthen the step, "
            "or load finer prices."
        )


def _tasks(spec: CurveSpec, price_days: Sequence[PriceDay], prices_until: int) -> Iterator[_Task]:
    """Every session from the first price to the last."""
    by_day: dict[date, list[PriceDay]] = {}
    for price_day in price_days:
        by_day.setdefault(price_day.day, []).append(price_day)
    margin = timedelta(days=1)  # a local day may begin or end in the UTC day next to it
    previous, is_started = None, False
    if not (traded := {own.day for own in price_days if own.n_prices}):
        return
    for session in spec.sessions(min(traded) - margin, max(traded) + margin):
        is_started |= any(day in traded for day in session.utc_days())
        # The day before gives P(0): its last price, or a bar that ends just at the open.
        start = previous.open if previous else session.open - 1
        needed = Session(session.day, ((start, session.close),)).utc_days()
        if is_started and session.open < prices_until:
            yield _Task(session, previous, [own for day in needed for own in by_day.get(day, ())])
        previous = session if spec.is_continuous else None


def _build(
    database: Database, spec: CurveSpec, tasks: Sequence[_Task], prices_until: int
) -> list[tuple[DayCurve, list[int]]]:
    sources = {source.id: source for task in tasks for source in task.sources if source.n_prices}
    seen: dict[int, Observations] = {}
    with database.transaction() as connection:
        for source, prices in chunks.stream_prices(connection, list(sources.values())):
            whole = observations.observe(prices, source.bar_seconds)
            if whole.end[0] > prices_until:
                continue
            whole = whole[: int(whole.end.searchsorted(prices_until, side="right"))]
            seen[source.id] = (
                observations.as_one_bar(whole, spec.spike_percent) if spec.is_yearly else whole
            )
    now, built = times.now(), []
    for task in tasks:
        ids = [source.id for source in task.sources if source.id in seen]
        combined = observations.combine([seen[id] for id in ids])
        built.append(
            (build_curve(spec, task.session, task.previous, combined, prices_until, now), ids)
        )
    return built


def _publish(
    run: Run,
    name: str,
    spec: CurveSpec,
    series_id: int,
    built: Sequence[tuple[DayCurve, Sequence[int]]],
) -> int:
    with run.database.transaction() as connection:
        stored = store.read_curves(connection, series_id, [curve.day for curve, _ in built])
    old = {curve.day: curve for curve in stored.values()}
    changed = [
        (new, ids) for new, ids in built if not (new.day in old and new.same_as(old[new.day]))
    ]
    if changed:
        with run.publication(name) as publication:
            store.write_curves(publication, series_id, spec.cleaning(), changed)
    return len(changed)

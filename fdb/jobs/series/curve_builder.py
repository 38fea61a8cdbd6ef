"""Builds curves from stored days of prices, for any number of series at once."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import NamedTuple

from fdb.common import times
from fdb.common.iteration import prefetch_map
from fdb.market.calendars.sessions import Session
from fdb.market.curves.bars import Straddle, fit_bars_to_slots
from fdb.market.curves.builder import build_curve
from fdb.market.curves.spec import CurveSpec, DayCurve
from fdb.market.prices.observations import (
    Observations,
    combine_observations,
    summarise_as_bar,
    to_observations,
)
from fdb.models.transforms import TRANSFORMS
from fdb.store.prices import chunks
from fdb.store.prices.chunks import PriceDay
from fdb.store.server.database import Database

# The prices read plus the slots written in one batch. It is a judgement, which limits memory.
MAX_BATCH_SIZE = 1_000_000


@dataclass(frozen=True)
class CurveTask:
    """A session whose curve is to be built, and the stored days of prices that it needs.

    A curve may start from the close of the `previous` session. The data ends at `prices_until`.
    """

    spec: CurveSpec
    session: Session
    previous: Session | None
    sources: Sequence[PriceDay]
    prices_until: int

    @property
    def may_straddle(self) -> bool:
        """Return False if the first and last times of the sources show that all bars fit the slots.

        That spares ticks and most bars a look at each price.
        """
        if not self.spec.fits_bars or self.spec.step_seconds >= times.DAY_SECONDS:
            return False
        for source in self.sources:
            if source.bar_seconds and source.first_ts and source.last_ts:
                if self.spec.step_seconds % source.bar_seconds:
                    return True
                length = source.bar_seconds * times.SECOND
                for open, close in self.session.spans:
                    if (source.first_ts - open) % length or (source.last_ts - open) % length:
                        return True
                    if (close - open) % length and source.last_ts - length > close:
                        return True
        return False


class _PriceView(NamedTuple):
    """How a task reduces a stored day's prices. Tasks with equal views share the result."""

    until: int
    is_one_bar: bool
    spike_percent: float | None
    has_sizes: bool

    @classmethod
    def for_task(cls, task: CurveTask) -> "_PriceView":
        """Return a task's view. A yearly curve sees each day as one bar, without its spikes."""
        spec = task.spec
        percent = spec.spike_percent if spec.is_yearly else None
        return cls(task.prices_until, spec.is_yearly, percent, TRANSFORMS[spec.transform].is_volume)

    def apply(self, prices: Observations) -> Observations | None:
        """Return a day's prices up to the instant `until`, or None if the first is later.

        Sizes are dropped unless the view needs them, and a yearly view makes one bar of the day.
        """
        if prices.end[0] > self.until:
            return None
        if not self.has_sizes and prices.size is not None:
            prices = replace(prices, size=None)
        if prices.end[-1] > self.until:
            prices = prices[: int(prices.end.searchsorted(self.until, side="right"))]
        return summarise_as_bar(prices, self.spike_percent) if self.is_one_bar else prices


# The keys are a stored day's id and a view of it.
_ViewedPrices = Mapping[tuple[int, _PriceView], Observations | None]


def build_curves(
    database: Database,
    tasks: Iterable[CurveTask],
    report_straddle: Callable[[int, Straddle], None] = lambda *_: None,
) -> Iterator[tuple[DayCurve, list[int]]]:
    """Yield each task's curve in order, with the ids of the price days that it was built from.

    `report_straddle` is called with the index of each task whose bars straddle its slots.
    """
    last_read: _ViewedPrices = {}

    def read(batch: Sequence[CurveTask]) -> tuple[Sequence[CurveTask], _ViewedPrices]:
        nonlocal last_read
        last_read = _read_prices(database, batch, last_read)
        return batch, last_read

    indices = count()
    # The server sends the next batch while this one is built.
    for batch, viewed in prefetch_map(read, _batch_tasks(tasks), workers=1):
        now = times.now()
        for task, index in zip(batch, indices, strict=False):
            view = _PriceView.for_task(task)
            parts = {
                source.id: part
                for source in task.sources
                if (part := viewed.get((source.id, view))) is not None
            }
            prices = combine_observations(list(parts.values()))
            if task.may_straddle:
                prices, straddle = fit_bars_to_slots(task.spec, task.session, prices)
                if straddle:
                    report_straddle(index, straddle)
            curve = build_curve(task.spec, task.session, task.previous, prices, view.until, now)
            yield curve, list(parts)


def _batch_tasks(tasks: Iterable[CurveTask]) -> Iterator[list[CurveTask]]:
    """Group tasks, in order, into batches of limited size. A day that several need counts once."""
    batch: list[CurveTask] = []
    counted_ids: set[int] = set()
    size = 0
    for task in tasks:
        step = task.spec.step_seconds * times.SECOND
        n_slots = (task.session.close - task.session.open) // step
        n_new = sum(source.n_prices for source in task.sources if source.id not in counted_ids)
        if batch and size + n_slots + n_new > MAX_BATCH_SIZE:
            yield batch
            batch, counted_ids, size = [], set(), 0
            n_new = sum(source.n_prices for source in task.sources)
        batch.append(task)
        counted_ids.update(source.id for source in task.sources)
        size += n_slots + n_new
    if batch:
        yield batch


def _read_prices(
    database: Database, tasks: Sequence[CurveTask], last_read: _ViewedPrices
) -> _ViewedPrices:
    """Read the tasks' days of prices, in each view needed. Those in `last_read` are reused."""
    viewed: dict[tuple[int, _PriceView], Observations | None] = {}
    unread: dict[int, PriceDay] = {}
    views: dict[int, set[_PriceView]] = {}
    for task in tasks:
        view = _PriceView.for_task(task)
        for source in task.sources:
            if (source.id, view) in last_read:
                viewed[source.id, view] = last_read[source.id, view]
            elif source.n_prices:
                unread[source.id] = source
                views.setdefault(source.id, set()).add(view)
    if unread:
        days = [*unread.values()]
        has_sizes = any(view.has_sizes for of_day in views.values() for view in of_day)
        with database.transaction() as connection:
            for day, columns in chunks.stream_price_columns(connection, days, has_sizes=has_sizes):
                prices = to_observations(columns, day.bar_seconds)
                viewed |= {(day.id, view): view.apply(prices) for view in views[day.id]}
    return viewed

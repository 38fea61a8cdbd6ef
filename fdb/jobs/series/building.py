"""Builds curves from stored days of prices."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from fdb import times
from fdb.market import observations
from fdb.market.curves import CurveSpec, DayCurve, build_curve
from fdb.market.sessions import Session
from fdb.store.prices import chunks
from fdb.store.prices.chunks import PriceDay
from fdb.store.server.database import Database
from fdb.streams import batched_by_size


@dataclass(frozen=True)
class Task:
    spec: CurveSpec
    session: Session
    previous: Session | None
    sources: Sequence[PriceDay]
    prices_until: int


def build_curves(database: Database, tasks: Iterable[Task]) -> Iterator[tuple[DayCurve, list[int]]]:
    for batch in batched_by_size(
        tasks, lambda t: 100 + sum(s.n_prices for s in t.sources), 2_000_000
    ):
        sources = {s.id: s for task in batch for s in task.sources if s.n_prices}
        with database.transaction() as connection:
            seen = {
                s.id: observations.observe(p, s.bar_seconds)
                for s, p in chunks.stream_prices(connection, list(sources.values()))
            }
        for task in batch:
            parts = {}
            for source in task.sources:
                if source.id in seen and (whole := seen[source.id]).end[0] <= task.prices_until:
                    whole = whole[: int(whole.end.searchsorted(task.prices_until, side="right"))]
                    parts[source.id] = (
                        observations.as_one_bar(whole, task.spec.spike_percent)
                        if task.spec.is_yearly
                        else whole
                    )
            combined = observations.combine([*parts.values()])
            yield (
                build_curve(
                    task.spec, task.session, task.previous, combined, task.prices_until, times.now()
                ),
                [*parts],
            )

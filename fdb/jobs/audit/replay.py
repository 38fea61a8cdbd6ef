"""Recomputes a run from the prices as they then stood. It writes nothing."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby
from math import inf
from typing import Any, TypeAlias

from fdb.errors import InputError, TransientError, explain
from fdb.evaluation.gaps import Gap
from fdb.jobs.audit.selection import Selection
from fdb.jobs.pairs import replay as replay_pairs
from fdb.jobs.provenance import library_versions
from fdb.jobs.series import replay as replay_series
from fdb.store import tables
from fdb.store.history import lineage
from fdb.store.history.accounts import misplaced_rows, misstamped
from fdb.store.history.lineage import FitVersion
from fdb.store.series.curves import read_versions
from fdb.store.server.database import Connection, Database

# What kind of result it is, which one, and the call that says how far it is from the stored one.
Step: TypeAlias = tuple[str, str, Callable[[], Gap]]
DERIVED = (
    ("score", tables.scores, replay_series.replay_score),
    ("copula score", tables.copula_scores, replay_pairs.replay_copula_score),
    ("clustering", tables.clusterings, replay_series.replay_clustering),
)


@dataclass
class Replay:
    """`remarks` are of parameters that other libraries fit differently, to the same forecasts."""

    run: Any
    counts: Counter[str] = field(default_factory=Counter)
    largest_gap: float = 0.0
    mismatches: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)

    @property
    def other_libraries(self) -> list[str]:
        now = library_versions()
        return [
            f"{name} ({then} then, {now[name]} now)"
            for name, then in self.run.libraries.items()
            if now.get(name, then) != then and name not in ("prefect", "polars")
        ]

    def judge(self, subject: str, gap: Gap, tolerance: float) -> None:
        self.largest_gap = max(self.largest_gap, gap.results)
        if gap.results > tolerance:
            self.mismatches.append(f"{subject} differs {_by(gap.results)}.")
        elif gap.parameters > tolerance:
            found = self.remarks if self.other_libraries else self.mismatches
            found.append(
                f"{subject} gives the same forecasts, from parameters that differ "
                f"{_by(gap.parameters)}."
            )


def replay_run(database: Database, run_id: int, selection: Selection, tolerance: float) -> Replay:
    with database.snapshot() as connection:
        replay = Replay(lineage.read_run(connection, run_id))
        replay.mismatches += [*misstamped(connection, run_id), *misplaced_rows(connection, run_id)]
        for kind, label, recompute in _steps(database, connection, run_id, selection):
            replay.counts[kind] += 1
            try:
                gap = recompute()
            except TransientError:
                raise
            except Exception as error:
                replay.mismatches.append(f"{kind} {label} cannot be recomputed: {explain(error)}")
                continue
            replay.judge(f"{kind} {label}", gap, tolerance)
    if not replay.counts and not replay.mismatches:
        raise InputError(
            f"Run {run_id} ({replay.run.job}) computed nothing new, so there is nothing to replay. "
            "A forecast's run_id in bi.forecasts names the run that made it."
        )
    return replay


def _steps(
    database: Database, connection: Connection, run_id: int, selection: Selection
) -> Iterator[Step]:
    """The run's results, and the curves and estimates that its fits used, whoever made those."""
    fits = selection.fits(connection, run_id)

    def published(table: Any) -> list[int]:
        return lineage.ids_of_run(connection, table, run_id) if selection.is_everything else []

    copula_fits = [fit for fit in fits if fit.is_copula]
    curve_fits = [fit for fit in fits if not fit.is_copula]
    ids = {*published(tables.curves), *_used_by(curve_fits)}
    for source in lineage.read_inputs(connection, ids, is_copula=False):
        if len((curve := read_versions(connection, [source.id])[source.id]).value):
            step = partial(replay_series.replay_curve, database, source, curve)
            yield "curve", f"{source.subject}, {source.label}", step
    for _, group in groupby(curve_fits, lambda fit: fit.subject):
        curves = read_versions(connection, _used_by(own := list(group)))
        for fit in own:
            yield "fit", fit.label, partial(replay_series.replay_fit, connection, fit, curves)

    ids = {*published(tables.copula_estimates), *_used_by(copula_fits)}
    for source in lineage.read_inputs(connection, ids, is_copula=True):
        step = partial(replay_pairs.replay_estimate, database, connection, source)
        yield "estimate", f"{source.subject}, {source.label}", step
    for fit in copula_fits:
        yield "copula fit", fit.label, partial(replay_pairs.replay_copula_fit, connection, fit)
    for kind, table, recompute in DERIVED:
        for row_id in published(table):
            yield kind, str(row_id), partial(recompute, connection, row_id)


def _used_by(fits: Sequence[FitVersion]) -> set[int]:
    return {id for fit in fits for id in lineage.input_ids(fit)}


def _by(gap: float) -> str:
    return "in form" if gap == inf else f"by {gap:.2g} of the largest value"

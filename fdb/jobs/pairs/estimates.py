"""Brings a pair's estimated copulas up to date with its instruments' prices."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np

from fdb.common import times
from fdb.common.arrays import Floats
from fdb.common.errors import FdbError
from fdb.common.rounding import are_equal_but_for_rounding
from fdb.jobs.pairs.closes import CloseReader
from fdb.jobs.prices.load_warnings import describe_trailing_outliers
from fdb.jobs.provenance import fingerprint, first_release_salt
from fdb.market.calendars.periods import Period
from fdb.market.returns.pairs import PREVIOUS_CLOSE_LOOKBACK, PeriodSample, build_sample
from fdb.models.copulas.base import Bandwidth
from fdb.models.copulas.dependence import observed_dependence
from fdb.models.copulas.kernel import kernel_copula, pseudo_observations, resolve_bandwidth
from fdb.settings.subjects import Pair
from fdb.store.history.definitions import register_definition
from fdb.store.history.runs import Run
from fdb.store.history.subjects import PAIRS
from fdb.store.pairs import copulas as store
from fdb.store.pairs.copulas import StoredEstimate
from fdb.store.pairs.rows import density_columns, dependence_column
from fdb.store.server.bulk import Row


@dataclass(frozen=True)
class Estimates:
    """A pair's current estimate of each period, oldest first, and the periods that just `changed`.

    `outlier_hint` points out last prices dated long after the others, for a message about a gap.
    """

    pair_id: int
    periods: Mapping[Period, StoredEstimate]
    changed: Sequence[Period]
    outlier_hint: str = ""

    def next_period(self) -> Period:
        """Return the period that is still running, or if there is none the one that starts next."""
        last = max(self.periods)
        return last if self.periods[last].is_provisional else last + 1


def update_estimates(run: Run, pair: Pair, before: Period | None = None) -> Estimates:
    """Estimate the periods that new prices touch, and publish those that come out different.

    With `before`, stop short of that period, unless it is the one still running.
    """
    spec, today = pair.spec, times.to_utc_date(times.now())
    with run.lock(f"estimates {pair.name}"):
        with run.database.transaction() as connection:
            readers = [CloseReader.load(connection, leg) for leg in spec.legs]
            pair_id = register_definition(connection, run.id, PAIRS, pair.name, spec.definition())
            stored = store.read_estimates(connection, pair_id)
        until = min(reader.price_days[-1].day for reader in readers)
        periods = _shared_periods(pair, readers, until)
        last = periods[-1]
        if before is not None and last != before:
            periods = [period for period in periods if period < before] or periods[:1]

        rows: dict[Period, Row] = {}
        for period in periods:
            old = stored.get(str(period))
            span = period.first_day - PREVIOUS_CLOSE_LOOKBACK, period.last_day
            period_spec = spec.for_period(period)
            # A rule is recorded only where it applies, so that other periods are not read again.
            cleaning = [
                replace(leg, fits_bars=reader.has_intraday_bars(*span)).cleaning()
                for leg, reader in zip(period_spec.legs, readers, strict=True)
            ]
            ids = [source.id for reader in readers for source in reader.sources(*span)]
            sources = (cleaning, spec.min_days, ids)
            # The last period is always read: prices that showed it to be over may be retracted.
            is_final = old and not old.is_provisional and period < last
            if old and is_final and old.sources in _accepted_digests(pair, old, *sources):
                continue
            for reader in readers:
                reader.require_calendar(*span)
            closes = [reader.read(run.database, *span) for reader in readers]
            sample = build_sample(period_spec, period, closes, until, today)
            if old and are_equal_but_for_rounding(old.changes, sample.changes.ravel()):
                sample = replace(sample, changes=old.changes.reshape(sample.changes.shape))
            content = (sample.changes.tobytes(), (sample.is_provisional, sample.left_out))
            if not old or old.fingerprint not in _accepted_digests(pair, old, *content):
                rows[period] = {
                    "sources": fingerprint(pair.bandwidth, *sources),
                    "fingerprint": fingerprint(pair.bandwidth, *content),
                    "price_day_ids": ids,
                    "cleaning": cleaning,
                    **_estimate_period(pair, sample),
                }

        if rows:
            with run.publication(pair.name) as publication:
                key = {"pair_id": pair_id, "pair": pair.name}
                store.write_estimates(publication, key, list(rows.values()))
                stored = store.read_estimates(publication.connection, pair_id)
    hint = "".join(
        describe_trailing_outliers(reader.leg.instrument, reader.price_days) for reader in readers
    )
    return Estimates(pair_id, {period: stored[str(period)] for period in periods}, list(rows), hint)


def void_estimates(
    run: Run, name: str, pair_id: int, periods: Sequence[str], cleaning: Any
) -> None:
    """Publish an empty version of the estimates of `periods`, whose prices were retracted."""
    reason, no_changes = "its prices were retracted", np.empty((0, 0))
    lineage = {"sources": "", "fingerprint": "", "price_day_ids": [], "cleaning": cleaning}
    rows = [
        lineage
        | _sample_columns(PeriodSample(Period.parse(period), no_changes, None, False, reason))
        for period in periods
    ]
    if rows:
        with run.publication(name) as publication:
            store.write_estimates(publication, {"pair_id": pair_id, "pair": name}, rows)


def _accepted_digests(pair: Pair, old: StoredEstimate, *parts: Any) -> list[str]:
    """Return the digests that `old` may have if made from `parts`, by this release or the first."""
    first_release = [first_release_salt(old.code), pair.bandwidth]
    return [fingerprint(pair.bandwidth, *parts), fingerprint(first_release, *parts)]


def _shared_periods(pair: Pair, readers: Sequence[CloseReader], until: date) -> list[Period]:
    """List the periods from the first day that all instruments have, or the start year, to `until`.

    Raises FdbError if there is no such day.
    """
    since = max(date(pair.start or 1, 1, 1), *(reader.price_days[0].day for reader in readers))
    if since > until:
        spans = "; ".join(
            f"{reader.leg.instrument} has {reader.price_days[0].day} to {reader.price_days[-1].day}"
            for reader in readers
        )
        start = f" from {pair.start} on" if pair.start else ""
        raise FdbError(f"the instruments have no common days{start}: {spans}.")
    length = pair.spec.length
    return Period.containing(since, length).range_through(Period.containing(until, length))


def _estimate_period(pair: Pair, sample: PeriodSample) -> Row:
    """Return the columns of a period's sample, with its estimated copula unless it is left out."""
    columns = _sample_columns(sample)
    if sample.left_out:
        return columns
    return columns | estimate_columns(pair.spec.symbols, sample.changes, pair.bandwidth)


def _sample_columns(sample: PeriodSample) -> dict[str, Any]:
    """Return the columns that describe a period's sample, with those of its copula left empty."""
    return {
        "period": str(sample.period),
        "n_days": len(sample.changes),
        "last_day": sample.last_day,
        "changes": sample.changes.ravel(),
        "is_provisional": sample.is_provisional,
        "left_out": sample.left_out,
        **dict.fromkeys(("bandwidth", "shape", "density")),
        "dependence": [],
    }


def estimate_columns(symbols: Sequence[str], changes: Floats, rule: Bandwidth) -> dict[str, Any]:
    """Estimate a kernel copula and the measures of dependence, and return them as columns to store.

    `changes` is days by instruments. `rule` is the bandwidth, or how to choose it.
    """
    ranked = pseudo_observations(changes)
    bandwidth = resolve_bandwidth(rule, ranked)
    return {
        "bandwidth": bandwidth,
        **density_columns(kernel_copula(ranked, bandwidth)),
        "dependence": dependence_column(symbols, observed_dependence(ranked)),
    }

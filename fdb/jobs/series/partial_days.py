"""What is known of a day at a cut: its first slots, and those of its covariates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from fdb.common.arrays import Curve, Curves
from fdb.common.rounding import are_equal_but_for_rounding
from fdb.jobs.series.curves import update_curves
from fdb.jobs.series.sessions import rebuild_curve_as_of
from fdb.market.curves.alignment import SlotAlignment, align_curves
from fdb.market.curves.spec import SCOREABLE_REASONS, CurveSpec, DayCurve
from fdb.settings.subjects import Series
from fdb.store.history.runs import Run
from fdb.store.series.curves import read_curves


@dataclass(frozen=True)
class CurvesByDay:
    """The latest curves of one series on some days, and the ids of those versions."""

    run: Run
    spec: CurveSpec
    curves: Mapping[date, DayCurve]
    ids: Mapping[date, int]

    @classmethod
    def read(cls, run: Run, spec: CurveSpec, series_id: int, days: Sequence[date]) -> "CurvesByDay":
        """Read a series' latest curve on each of `days` that has one."""
        with run.database.transaction() as connection:
            stored = read_curves(connection, [(series_id, day) for day in days])
        curves = {day: curve for (_, day), (_, curve) in stored.items()}
        ids = {day: curve_id for (_, day), (curve_id, _) in stored.items()}
        return cls(run, spec, curves, ids)

    def first_slots(self, day: date, n_slots: int) -> Curves | None:
        """Return the values and ranges of a day's first slots, as known when the last one ended.

        The shape is (2, n_slots). Returns None if the day has fewer slots, or no price in them.
        """
        curve = self.curves.get(day)
        if curve is None or len(curve.value) < n_slots or not n_slots:
            return None
        stored = np.array([curve.value, curve.ranges])[:, :n_slots]
        if self.spec.spike_percent is not None:  # The filter judges a price by later ones too.
            moment = int(curve.slot_ends[n_slots - 1])
            curve = rebuild_curve_as_of(self.run.database, self.spec, self.ids[day], day, moment)
        # With no price yet, the day's opening price would be one from after the cut.
        if curve.is_filled[:n_slots].all():
            return None
        known = np.array([curve.value, curve.ranges])[:, :n_slots]
        # A fit's fingerprint must not depend on the processor that rebuilt the curve.
        return stored if are_equal_but_for_rounding(stored, known) else known

    def as_covariate(
        self, window: Sequence[date], day: date, moment: int, *, is_aligned: bool = False
    ) -> tuple[Curves, dict[str, Any]]:
        """Return the slots that have ended by `moment`, on each day of `window` and then on `day`.

        The second result is the lineage from which replay builds those rows again. If `is_aligned`,
        days with other trading hours are aligned to the slots of `day`.
        """
        session = self.spec.sessions_from(day, 1)[0]
        slot_ends = session.slot_ends(self.spec.step_seconds)
        n_seen = int((slot_ends <= moment).sum())
        alignment = None
        if is_aligned and not session.is_short:
            alignment = SlotAlignment.from_slot_ends(self.spec, slot_ends)
        usable = {
            past: self.curves[past]
            for past in window
            if past in self.curves and self.curves[past].left_out in SCOREABLE_REASONS
        }
        start = self.first_slots(day, n_seen)
        adjustment = self.spec.window_adjustment([*usable.values()], moment)
        seen = None if start is None else start[0] * adjustment.factors_at(slot_ends[:n_seen])
        history = [usable[past].adjusted(adjustment) if past in usable else None for past in window]
        ids = [self.ids[past] if past in usable else None for past in window]
        lineage: dict[str, Any] = {"curve_ids": [*ids, self.ids.get(day)], "n_seen": n_seen}
        lineage |= adjustment.to_lineage()
        if alignment:
            lineage |= alignment.to_lineage()
        return covariate_rows(history, seen, n_seen, alignment), lineage


@dataclass(frozen=True)
class IntradayCurves:
    """The curves that intraday updates read: the series' own, and each covariate's by name."""

    series: CurvesByDay
    covariates: Mapping[str, CurvesByDay]


def read_intraday_curves(
    run: Run, series: Series, series_id: int, days: Sequence[date], window: Mapping[int, DayCurve]
) -> IntradayCurves:
    """Read a series' curves on the days to update, and its covariates' on those and the window's.

    The covariates' curves are first brought up to date. They are left out if no model uses them.
    """
    covariates = {}
    if series.covariates and any(model.uses_covariates for model in series.updaters.values()):
        needed = [*{*days, *(curve.day for curve in window.values())}]
        statuses = update_curves(run, series.covariates)
        covariates = {
            name: CurvesByDay.read(run, spec, statuses[name].series_id, needed)
            for name, spec in series.covariates.items()
        }
    return IntradayCurves(CurvesByDay.read(run, series.curves, series_id, days), covariates)


def covariate_rows(
    window: Sequence[DayCurve | None],
    today: Curve | None,
    n_slots: int,
    alignment: SlotAlignment | None = None,
) -> Curves:
    """Stack the first `n_slots` values of each day of a window, and then those of today.

    The shape is (len(window) + 1, n_slots). The row of a missing or shorter day is NaN.
    """
    complete = [curve for curve in window if curve and curve.left_out is None]
    aligned = {curve.day: curve for curve in align_curves(complete, alignment)}
    past_values = [aligned.get(curve.day, curve).value if curve else None for curve in window]
    rows = np.full((len(window) + 1, n_slots), np.nan)
    for row, values in zip(rows, [*past_values, today], strict=True):
        if values is not None and len(values) >= n_slots:
            row[:] = values[:n_slots]
    return rows

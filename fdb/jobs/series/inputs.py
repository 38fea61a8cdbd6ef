"""Selects what a series' models are given at one origin."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any, Protocol

import numpy as np

from fdb.common.arrays import Integers, Transform
from fdb.common.errors import FdbError, format_count
from fdb.common.validation import StrictConfig
from fdb.jobs.provenance import fingerprint, model_settings
from fdb.market.actions import Adjustment
from fdb.market.calendars.sessions import Session
from fdb.market.curves.alignment import SlotAlignment, align_curves, align_events
from fdb.market.curves.spec import DayCurve
from fdb.market.events import events_to_lineage, locate_events
from fdb.models.base import BandSettings, Events, History, Request
from fdb.models.transforms import TRANSFORMS
from fdb.settings.subjects import Series

# With more trading days than this between the last usable curve and the origin, a forecast for
# "the next day" would be a fiction. It is a judgement: two weeks of a five-day market.
MAX_SKIPPED_DAYS = 10
MAX_SKIPPED_YEARS = 1
UNADJUSTED = Adjustment()


class HistoryHints(Protocol):
    """Sentences that explain a lack of history. They are looked up only for a message."""

    def describe_left_out(self, before: date) -> str:
        """Count by reason the days before `before` that are left out, or return ""."""

    def describe_trailing_outliers(self) -> str:
        """Point out last prices that are dated long after the others, or return ""."""


@dataclass(frozen=True)
class SeriesInputs:
    """The window and the request of a series at one origin, with a `digest` of the data.

    `slot_ends` has an array for each day forecast. `skipped` are the trading days between the
    window and the origin. With an `alignment`, `n_aligned` days of the window had other hours, and
    were given its slots. The `adjustment` has brought the history into the units of the last slot
    forecast.
    """

    history: History
    request: Request
    curve_ids: Sequence[int]
    slot_ends: Sequence[Integers]
    digest: str
    skipped: Sequence[date]
    alignment: SlotAlignment | None
    n_aligned: int
    adjustment: Adjustment
    events: Events | None

    def for_model(self, model: BandSettings) -> "SeriesInputs":
        """Return the inputs with the events in the request and the digest, if `model` uses them.

        New events thus make no new version of a fit whose model ignores them.
        """
        if not (self.events and model.uses_events):
            return self
        digest = fingerprint(self.digest, events_to_lineage(self.events))
        return replace(self, request=replace(self.request, events=self.events), digest=digest)

    @property
    def lineage(self) -> dict[str, Any]:
        """Return what a fit must record for replay to build this history from its curves again."""
        alignment = self.alignment.to_lineage() if self.alignment else {}
        return alignment | self.adjustment.to_lineage() | events_to_lineage(self.request.events)


def gather_inputs(
    series: Series, series_id: int, stored: Mapping[int, DayCurve], day: date, hints: HistoryHints
) -> SeriesInputs:
    """Select the window before `day` from stored curves, and adjust and align it for the models.

    `stored` is by id, oldest first. Raises FdbError if too few curves are usable, or the last is
    too long before `day`.
    """
    usable = {
        curve_id: curve
        for curve_id, curve in stored.items()
        if curve.day < day and curve.left_out is None
    }
    require_history(series, day, len(usable), hints)
    spec = series.curves
    targets = spec.sessions_from(day, series.horizon)
    slot_ends = [target.slot_ends(spec.step_seconds) for target in targets]
    longest = targets[np.argmax([len(ends) for ends in slot_ends])]
    window, alignment = _select_window(series, usable, longest)
    curves = [*window.values()]
    adjustment = spec.window_adjustment(curves, targets[-1].close)
    history = build_history(curves, spec.transform, alignment, adjustment)
    skipped = [session.day for session in spec.sessions(history.days[-1], day)[1:-1]]
    if len(skipped) > (MAX_SKIPPED_YEARS if spec.is_yearly else MAX_SKIPPED_DAYS):
        raise FdbError(
            f"the last usable {spec.period} is {history.days[-1]}, too long before {day}. "
            "Load newer prices, or see bi.curve_days for why later ones are left out."
            + hints.describe_trailing_outliers()
        )
    # Each day has a seed of its own: the first 48 bits of a digest.
    seed = int(fingerprint(series.seed, day)[:12], 16)
    arrays = (history.curves, history.is_filled, history.ranges, np.concatenate(slot_ends))
    contents = [np.asarray(array).tobytes() for array in arrays]
    return SeriesInputs(
        history=history,
        request=Request([target.day for target in targets], series.levels, seed),
        curve_ids=list(window),
        slot_ends=slot_ends,
        digest=fingerprint(series_id, history.days, *contents, *adjustment.steps),
        skipped=skipped,
        alignment=alignment,
        n_aligned=sum(not alignment.matches(curve) for curve in curves) if alignment else 0,
        adjustment=adjustment,
        events=_mark_events(series, curves, targets, alignment),
    )


def forecast_caveats(series: Series, inputs: SeriesInputs, hints: HistoryHints) -> Iterator[str]:
    """Yield a sentence for each way in which a forecast's window or days are unusual."""
    spec, history, days = series.curves, inputs.history, inputs.request.days
    if inputs.skipped:
        last = history.days[-1].year if spec.is_yearly else history.days[-1]
        gap = describe_skipped(last, len(inputs.skipped), spec.period)
        yield gap + hints.describe_trailing_outliers()
    if len(days) < series.horizon:
        yield f"the forecast stops at {days[-1]}, short of its horizon, as the calendar ends."
    n_slots, n_fitted_slots = len(inputs.slot_ends[0]), history.curves.shape[1]
    if inputs.n_aligned:
        yield (
            f"the window has {format_count(inputs.n_aligned, 'day')} with other trading hours, "
            f"lined up to {n_fitted_slots:,} slots by their opens and closes."
        )
    transform = TRANSFORMS[spec.transform]
    if n_slots < n_fitted_slots:
        part = "first and last" if transform.is_volume else "first"
        yield (
            f"{days[0]} has {format_count(n_slots, 'slot')}, forecast as the {part} of "
            f"a day of {n_fitted_slots:,}."
        )
    starts_at_open = not (spec.is_continuous or transform.spans_days or transform.is_volume)
    if starts_at_open and not history.curves[:, 0].any():
        yield "the first slot never moves. Bars need an open column for the day's opening price."


def describe_skipped(last: date | int, n_skipped: int, period: str) -> str:
    """Say that a window ends with the day or year `last`, before `n_skipped` unusable ones."""
    skipped = format_count(n_skipped, f"later {period}")
    return f"the fit ends with {last}, and leaves out {skipped} (see bi.curve_days)."


def build_history(
    window: Sequence[DayCurve],
    transform: Transform,
    alignment: SlotAlignment | None = None,
    adjustment: Adjustment = UNADJUSTED,
) -> History:
    """Adjust curves for corporate actions, align their slots, and stack them as a history."""
    window = align_curves([curve.adjusted(adjustment) for curve in window], alignment)
    values = np.array([curve.value for curve in window])
    values.flags.writeable = False  # Every model gets the same array.
    is_filled = np.array([curve.is_filled for curve in window])
    ranges = np.array([curve.ranges for curve in window])
    return History(values, [curve.day for curve in window], transform, is_filled, ranges)


def fit_settings(series: Series, model: StrictConfig) -> dict[str, Any]:
    """Return the settings that are stored with a series' fit, and that its fingerprint covers."""
    settings = {
        "model": model_settings(model),
        "window": series.window,
        "expanding": series.is_expanding,
        "horizon": series.horizon,
        "levels": list(series.levels),
        "seed": series.seed,
    }
    if TRANSFORMS[series.curves.transform].min_value > 0:
        settings["floor"] = 0
    return settings


def require_history(series: Series, day: date, n_usable: int, hints: HistoryHints) -> None:
    """Raise FdbError if the `n_usable` curves before `day` do not fill the series' window."""
    if n_usable < series.window:
        raise FdbError(
            f"too little history: {format_count(n_usable, f'usable {series.curves.period}')} "
            f"before {day}, and window needs {series.window}. {hints.describe_left_out(day)}"
            "Load more prices, or shorten window."
        )


def _mark_events(
    series: Series,
    window: Iterable[DayCurve],
    targets: Sequence[Session],
    alignment: SlotAlignment | None,
) -> Events | None:
    """Return the scheduled events of the window and the days forecast, in the models' slots."""
    spec = series.curves
    slot_ends = {curve.day: curve.slot_ends for curve in window}
    days = [*slot_ends, *(target.day for target in targets)]
    events = locate_events(spec, series.events, [spec.instrument], days)
    if events and TRANSFORMS[spec.transform].is_volume:
        # A short day of volume is forecast as a whole day less its middle, so it is aligned too.
        alignment = alignment or SlotAlignment.from_slot_ends(spec, slot_ends[max(slot_ends)])
        slot_ends |= {target.day: target.slot_ends(spec.step_seconds) for target in targets}
    return align_events(events, slot_ends, alignment) if events and alignment else events


def _select_window(
    series: Series, usable: Mapping[int, DayCurve], target: Session
) -> tuple[dict[int, DayCurve], SlotAlignment | None]:
    """Return the curves to fit by id, and the slots to align them to, if they need aligning.

    They need none if enough have as many slots as the last, and `target` has those slots or, unless
    the curves are of volume, the first of them.
    """
    spec = series.curves
    window = list(usable.items())
    if not series.is_expanding:
        window = window[-series.window :]
    last_ends = window[-1][1].slot_ends
    target_ends = target.slot_ends(spec.step_seconds)
    same_length = {
        curve_id: curve for curve_id, curve in window if len(curve.value) == len(last_ends)
    }
    is_prefix = len(target_ends) < len(last_ends) and not TRANSFORMS[spec.transform].is_volume
    if len(same_length) >= series.window and (is_prefix or len(target_ends) == len(last_ends)):
        return same_length, None
    usual_slots = SlotAlignment.from_slot_ends(spec, last_ends)
    target_slots = SlotAlignment.from_slot_ends(spec, target_ends)
    is_early_close = is_prefix and target.is_short and usual_slots.starts_with(target_slots)
    return dict(window), usual_slots if is_early_close else target_slots

"""Fits bars to a session's hours and slots.

A file gives one length for all its bars, though the first and the last of a session may be shorter.
A bar straddles if it has trading from outside the slot in which it ends. It cannot be divided, so
it gives way to finer prices where there are any, and is otherwise reported.
"""

from dataclasses import dataclass, replace
from datetime import date, timedelta
from itertools import pairwise
from math import lcm
from typing import Any

import numpy as np

from fdb.common.arrays import Booleans, Integers
from fdb.common.times import DAY, SECOND, format_duration, to_datetime
from fdb.market.calendars.sessions import Session, Span
from fdb.market.curves.spec import CurveSpec
from fdb.market.prices.observations import Observations

# A bar may start this share of a slot early and still fit it. It is a judgement, which passes over
# stamps that are a second off, and over bars that are very short beside the slot.
STRADDLE_TOLERANCE = 0.02
MINUTE = 60 * SECOND
HOUR_SECONDS = 3600


@dataclass(frozen=True)
class Straddle:
    """A day on which bars of `bar_seconds` straddle slots.

    `hours` are trading hours that start and end with those bars, or are empty if the present ones
    do, or if none can.
    """

    day: date
    bar_seconds: int
    hours: tuple[str, ...]

    def to_json(self) -> dict[str, Any]:
        """Return the fields as a dict to store as JSON."""
        return {"day": str(self.day), "bar_seconds": self.bar_seconds, "hours": self.hours}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Straddle":
        """Rebuild a straddle from the stored result of `to_json`."""
        return cls(date.fromisoformat(stored["day"]), stored["bar_seconds"], tuple(stored["hours"]))

    def describe(self, spec: CurveSpec) -> str:
        """Return a warning that names the settings under which the slots would fit the bars."""
        changes = []
        if self.hours:
            lines = " and ".join(spec.calendar.with_hours(self.hours).toml_lines())
            changes.append(f"{lines} in the instrument's table")
        if (step := fitting_step(self.bar_seconds, spec.step_seconds)) != spec.step_seconds:
            changes.append(f'step = "{format_duration(step)}"')
        advice = f"Write {', and '.join(changes)}, or load" if changes else "Load"
        return (
            f"bars of {format_duration(self.bar_seconds)} straddle its slots of "
            f"{format_duration(spec.step_seconds)}, most recently on {self.day}. Each counts whole "
            f"in one slot, so the slots' returns and volumes are misplaced. {advice} finer prices."
        )


def fitting_step(bar_seconds: int, step_seconds: int) -> int:
    """Return the shortest multiple of a step that holds whole bars, or if over an hour one bar."""
    common = lcm(bar_seconds or 1, step_seconds)
    return common if common <= HOUR_SECONDS else bar_seconds


def end_bars_at_closes(
    spec: CurveSpec, session: Session, previous: Session | None, observations: Observations
) -> Observations:
    """End each bar at the close or break that it runs past, unless trading resumes within it.

    So an hourly bar from 15:30 ends at 16:00 in New York. The closes are those of `session` and of
    the `previous` one.
    """
    if spec.is_yearly or not len(observations):
        return observations
    spans = (*previous.spans, *session.spans) if previous else session.spans
    breaks = [(close, reopen) for (_, close), (reopen, _) in pairwise(spans) if close < reopen]
    if (last_end := int(observations.end[-1])) > session.close:
        breaks.append((session.close, last_end))
    for close, reopen in breaks:
        first, last = observations.end.searchsorted((close, reopen), side="right").tolist()
        overruns = first + np.flatnonzero(observations.start[first:last] < close)
        if len(overruns) and close == session.close:
            overruns = overruns[_end_before_next_open(spec, session, observations.end[overruns])]
        if len(overruns):
            observations = _with_ends(observations, overruns, close)
    return observations


def fit_bars_to_slots(
    spec: CurveSpec, session: Session, observations: Observations
) -> tuple[Observations, Straddle | None]:
    """Drop the straddling bars that finer prices can replace, and report any that remain.

    A half day is not reported, since its hours are the exchange's whatever the settings say.
    """
    straddle = None
    lengths = observations.end - observations.start
    for length in np.unique(lengths[lengths > 1]).tolist():
        has_straddlers, fitting_spans = False, []
        for span in session.spans:
            observations = _shorten_first_bar(observations, length, span)
            bars = _bars_in_span(observations, length, span)
            if not len(bars):
                fitting_spans.append(span)
                continue
            starts, ends = observations.start[bars], observations.end[bars]
            runs_on = _has_trading_after_close(observations, length, session, span, int(ends[-1]))
            fitting_spans.append(_span_on_bars(span, length, int(ends[len(ends) // 2]), runs_on))
            ends = np.minimum(ends, span[1])
            step = spec.step_seconds * SECOND
            slot_starts = span[0] + (ends - 1 - span[0]) // step * step
            is_straddling = slot_starts - starts > STRADDLE_TOLERANCE * step
            # A short last bar that is stamped with its end seems to overlap the bar before it.
            if len(ends) > 1 and ends[-1] == span[1] and ends[-2] == slot_starts[-1]:
                is_straddling[-1] = False
            is_straddling[-1] |= runs_on
            is_replaced = is_straddling & _has_finer_prices(observations, length, slot_starts, ends)
            has_straddlers |= bool((is_straddling & ~is_replaced).any())
            if is_replaced.any():
                kept = np.delete(np.arange(len(observations)), bars[is_replaced])
                observations = observations[kept]
        if has_straddlers and not session.is_short:
            hours = _format_hours(spec, session, fitting_spans)
            straddle = Straddle(session.day, length // SECOND, hours)
    return observations, straddle


def _end_before_next_open(spec: CurveSpec, session: Session, ends: Integers) -> Booleans:
    """Return whether each instant after a session's close is no later than the next open."""
    # No session opens within half a day of the one before, which spares most days a look-up.
    if ends[-1] - session.open > DAY // 2:
        later = spec.sessions(session.day + timedelta(days=1), session.day + timedelta(days=2))
        if later:
            return ends <= later[0].open
    return np.ones(len(ends), bool)


def _with_ends(observations: Observations, indices: Integers, end: int) -> Observations:
    """Return the observations, sorted again, with those at `indices` ending at `end`."""
    ends = observations.end.copy()
    ends[indices] = end
    changed = replace(observations, end=ends)
    return changed if (ends[1:] > ends[:-1]).all() else changed[np.lexsort((changed.start, ends))]


def _bars_in_span(observations: Observations, length: int, span: Span) -> Integers:
    """Return the indices of the bars of one length that overlap a span of trading."""
    start, end = observations.start, observations.end
    return np.flatnonzero((end - start == length) & (end > span[0]) & (start < span[1]))


def _shorten_first_bar(observations: Observations, length: int, span: Span) -> Observations:
    """End a span's first bar where the second starts, if they overlap and the third does not.

    Vendors cut that bar short to keep to the open, or to the hour: 09:00 and then 09:30 with
    extended hours, or 09:30 and then 10:00.
    """
    bars = _bars_in_span(observations, length, span)[:3]
    overlaps = (observations.start[bars[1:]] < observations.end[bars[:-1]]).tolist()
    if overlaps and overlaps[0] and not any(overlaps[1:]) and observations.end[bars[1]] != span[1]:
        return _with_ends(observations, bars[:1], int(observations.start[bars[1]]))
    return observations


def _has_trading_after_close(
    observations: Observations, length: int, session: Session, span: Span, last_end: int
) -> bool:
    """Return True if a span's last bar runs past its close, and one out of hours follows it."""
    if last_end <= span[1] or any(span[1] <= open < last_end + length for open, _ in session.spans):
        return False
    return bool(((observations.start == last_end) & (observations.end == last_end + length)).any())


def _has_finer_prices(
    observations: Observations, length: int, after: Integers, until: Integers
) -> Booleans:
    """Return whether anything shorter than `length`, with a size if needed, ends in each span."""
    is_finer = observations.end - observations.start < length
    if observations.size is not None:
        is_finer &= ~np.isnan(observations.size)
    ends = observations.end[is_finer]
    return ends.searchsorted(until, side="right") > ends.searchsorted(after, side="right")


def _span_on_bars(span: Span, length: int, bar_end: int, runs_on: bool) -> Span:
    """Widen a span to the start of its first bar and, if that `runs_on`, the end of its last.

    The bars follow one another, and one ends at `bar_end`. The span stays within 24 hours.
    """
    open = span[0] - (span[0] - bar_end) % length
    close = span[1] + (bar_end - span[1]) % length if runs_on else span[1]
    return open, min(close, open + DAY)


def _format_hours(spec: CurveSpec, session: Session, spans: list[Span]) -> tuple[str, ...]:
    """Write spans as the setting `hours`, or return nothing if that would not help or be valid."""
    instants = np.ravel(spans)
    if tuple(spans) == session.spans or (instants % MINUTE).any() or (np.diff(instants) < 0).any():
        return ()
    zone = spec.calendar.zone()
    return tuple(
        "-".join(f"{to_datetime(instant).astimezone(zone):%H:%M}" for instant in span)
        for span in spans
    )

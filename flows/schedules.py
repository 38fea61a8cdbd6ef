"""Translates the settings' cron lines into Prefect schedules that fire at the same instants.

The settings mean Debian's cron. Prefect's cron differs from it in three ways:

- It has no `LW` or `5L`, and other rules for a day with a weekday. A line is written out in plain
  numbers with `day_or`, or else becomes an RRULE.
- It runs twice when two lines are due together, so such lines share one RRULE.
- It delays a time that the clocks skip, and never fires in an hour that they repeat. The RRULE
  excludes the former, and one more schedule lists the instants that would be missing.
"""

from calendar import monthrange
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from functools import cached_property, lru_cache
from itertools import chain, combinations, groupby, pairwise, takewhile
from typing import TypeAlias

from cronsim import CronSim
from prefect.client.schemas.schedules import MAX_RRULE_LENGTH, CronSchedule, RRuleSchedule

from fdb.common.times import parse_zone

Schedule: TypeAlias = CronSchedule | RRuleSchedule

# Changes of the clocks are listed this far ahead, which each start of `fdb serve` renews.
N_DAYS_AHEAD = 3653
HOUR = timedelta(hours=1)
# No zone's clocks change by more than two hours.
CHANGE_MARGIN = 3 * HOUR
MINUTES, HOURS, DAYS, MONTHS, WEEKDAYS = range(60), range(24), range(1, 32), range(1, 13), range(7)
WEEKDAY_NAMES = ("SU", "MO", "TU", "WE", "TH", "FR", "SA")
WORKING_DAYS, FRIDAY = range(1, 6), 5
LEAP_YEAR = 2000
TIME_FORMAT = "%Y%m%dT%H%M%S"
CLOCK_CHANGES = "clock changes"


def translate(lines: Sequence[str], tz: str, start: datetime) -> dict[str, Schedule]:
    """Return schedules that are due, from `start` on, exactly when any of the lines is.

    Each is keyed by the lines that it stands for, or by CLOCK_CHANGES.
    """
    parsed = [_Line(text, parse_zone(tz), start) for text in dict.fromkeys(lines)]
    shared = {line for pair in combinations(parsed, 2) if _coincide(*pair) for line in pair}
    plain = [line for line in parsed if line.is_plain and line not in shared]
    others = [line for line in parsed if line not in plain]

    schedules: dict[str, Schedule] = {line.text: line.to_cron(tz) for line in plain}
    schedules |= _to_rrules(others, tz, start)
    missing = set(chain.from_iterable(line.instants_at_changes for line in parsed))
    for line in parsed:
        missing -= {
            line.to_utc(wall_time)
            for wall_time in line.wall_times_at_changes
            if line in plain or not line.is_skipped(wall_time)
        }
    if missing:
        schedules[CLOCK_CHANGES] = RRuleSchedule(rrule=_append_times("RDATE:", missing))
    return schedules


@dataclass(frozen=True)
class _Line:
    """A cron line in a time zone, as it is read from `start` on."""

    text: str
    zone: tzinfo
    start: datetime

    @cached_property
    def fields(self) -> CronSim:
        """Return the line's parsed fields."""
        return CronSim(self.text, self.start)

    @cached_property
    def days(self) -> set[int]:
        """Return the days of the month, or none if none exists, as in "0 0 31 2 1".

        Prefect would search in vain for such a day.
        """
        longest = max(monthrange(LEAP_YEAR, month)[1] for month in self.fields.months)
        return self.fields.days if min(self.fields.days) <= longest else set()

    @cached_property
    def weekdays(self) -> set[tuple[int, int]]:
        """Return each weekday with its place in the month, which is 0 for any and -1 for the last.

        Sunday is weekday 0.
        """
        pairs = [(day, 0) if isinstance(day, int) else day for day in self.fields.weekdays]
        return {(day % 7, -1 if place == CronSim.LAST else place) for day, place in pairs}

    @cached_property
    def instants_at_changes(self) -> set[datetime]:
        """Return the UTC times at which the line is due around each change of the clocks."""
        return {
            time.astimezone(UTC)
            for change in _clock_changes(self.zone, self.start)
            for time in self._times_around(change, self.zone)
        }

    @cached_property
    def wall_times_at_changes(self) -> list[datetime]:
        """Return the local times that the line names around each change, even skipped ones."""
        changes = _clock_changes(self.zone, self.start)
        return [time for change in changes for time in self._times_around(change, None)]

    @cached_property
    def is_plain(self) -> bool:
        """Return True if Prefect's cron can express the line without ever firing in excess."""
        has_places = min(self.fields.days) < 0 or any(place for _, place in self.weekdays)
        in_prefect = {self.to_utc(wall_time) for wall_time in self.wall_times_at_changes}
        return not has_places and in_prefect <= self.instants_at_changes

    def to_utc(self, wall_time: datetime) -> datetime:
        """Return the UTC time at which Prefect's cron fires for a local time."""
        return wall_time.replace(tzinfo=self.zone, fold=0).astimezone(UTC)

    def is_skipped(self, wall_time: datetime) -> bool:
        """Return True if the clocks skip a local time."""
        return self.to_utc(wall_time).astimezone(self.zone).replace(tzinfo=None) != wall_time

    def to_cron(self, tz: str) -> CronSchedule:
        """Write a plain line in numbers and ranges, which every cron reads alike."""
        fields = self.fields
        days = _cron_field(self.days or DAYS, DAYS)
        weekdays = _cron_field({day for day, _ in self.weekdays}, WEEKDAYS)
        if self.days and not fields.day_and and "*" in (days, weekdays):
            days = weekdays = "*"
        minutes = _cron_field(fields.minutes, MINUTES, may_step=True)
        hours = _cron_field(fields.hours, HOURS, may_step=True)
        cron = f"{minutes} {hours} {days} {_cron_field(fields.months, MONTHS)} {weekdays}"
        day_or = not fields.day_and or "*" in (days, weekdays)
        return CronSchedule(cron=cron, timezone=tz, day_or=day_or)

    def to_rules(self) -> Iterator[str]:
        """Yield RRULE lines that are together due at the line's local times."""
        fields = self.fields
        for days, weekdays in self._day_rules():
            names = [f"{place or ''}{WEEKDAY_NAMES[day]}" for day, place in sorted(weekdays)]
            parts: dict[str, Sequence[object]] = {
                "BYMONTH": [] if fields.months == {*MONTHS} else sorted(fields.months),
                "BYMONTHDAY": [] if days == {*DAYS} else sorted(days),
                "BYDAY": names,
                "BYHOUR": sorted(fields.hours),
                "BYMINUTE": sorted(fields.minutes),
            }
            texts = [f"{key}={','.join(map(str, part))}" for key, part in parts.items() if part]
            yield ";".join(["RRULE:FREQ=MONTHLY", *texts])

    def _day_rules(self) -> list[tuple[set[int], set[tuple[int, int]]]]:
        """Return pairs of days and weekdays. The line is due on a date that matches both of a pair.

        A negative day counts from the end of the month.
        """
        fields = self.fields
        days = self.days - {CronSim.LAST_WEEKDAY}
        by_day: list[tuple[set[int], Collection[int]]] = [
            ({-1 if day == CronSim.LAST else day for day in days}, WEEKDAYS)
        ]
        if CronSim.LAST_WEEKDAY in fields.days:
            by_day += [({-1}, WORKING_DAYS), ({-2, -3}, [FRIDAY])]
        # One rule cannot mix weekdays that have a place in the month with those that have none.
        placed = {(day, place) for day, place in self.weekdays if place}
        by_weekday = [placed, self.weekdays - placed]
        if fields.day_and:
            rules = [
                (days, {(day, place) for day, place in weekdays if day in allowed})
                for days, allowed in by_day
                for weekdays in by_weekday
            ]
        else:
            rules = [(days, {(day, 0) for day in allowed}) for days, allowed in by_day]
            rules += [({*DAYS}, weekdays) for weekdays in by_weekday]
        return [(days, weekdays) for days, weekdays in rules if days and weekdays]

    def _times_around(self, change: datetime, zone: tzinfo | None) -> Iterator[datetime]:
        """Yield the line's times near a change of the clocks, in `zone` or else as naive times."""
        first, last = ((change + sign * CHANGE_MARGIN).astimezone(self.zone) for sign in (-1, 1))
        end = last.replace(tzinfo=zone)
        return takewhile(lambda time: time <= end, CronSim(self.text, first.replace(tzinfo=zone)))


@lru_cache
def _clock_changes(zone: tzinfo, start: datetime) -> list[datetime]:
    """Return, to within an hour, the times from `start` on at which a zone's clocks change."""
    first = start.astimezone(UTC) - CHANGE_MARGIN
    hours = (first + n * HOUR for n in range(24 * N_DAYS_AHEAD))
    offsets = ((hour, hour.astimezone(zone).utcoffset()) for hour in hours)
    return [hour for (_, before), (hour, after) in pairwise(offsets) if before != after]


def _coincide(one: _Line, other: _Line) -> bool:
    """Return True if two lines are ever due at the same instant."""
    first, second = one.fields, other.fields
    months = first.months & second.months
    days = (one.start.date() + timedelta(n) for n in range(-1, N_DAYS_AHEAD))
    return bool(one.instants_at_changes & other.instants_at_changes) or (
        bool(first.minutes & second.minutes and first.hours & second.hours)
        and any(
            day.month in months and first.match_day(day) and second.match_day(day) for day in days
        )
    )


def _to_rrules(lines: Sequence[_Line], tz: str, start: datetime) -> dict[str, RRuleSchedule]:
    """Write lines as one RRULE schedule, or as several if they are too long for one."""
    if not lines:
        return {}
    first_day = start.date() - timedelta(1)
    rules = dict.fromkeys(rule for line in lines for rule in line.to_rules())
    text = "\n".join([f"DTSTART:{first_day:{TIME_FORMAT}}", *rules])
    if len(lines) > 1 and len(text) > MAX_RRULE_LENGTH // 2:
        half = len(lines) // 2
        return _to_rrules(lines[:half], tz, start) | _to_rrules(lines[half:], tz, start)
    skipped = {
        time for line in lines for time in filter(line.is_skipped, line.wall_times_at_changes)
    }
    if skipped:
        text = _append_times(f"{text}\nEXDATE:", skipped)
    return {"; ".join(line.text for line in lines): RRuleSchedule(rrule=text, timezone=tz)}


def _append_times(text: str, times: Iterable[datetime]) -> str:
    """Append times to an RRULE's text, from the earliest to as many as Prefect accepts."""
    text += ",".join(f"{time:{TIME_FORMAT}}" for time in sorted(times))
    return text if len(text) <= MAX_RRULE_LENGTH else text[:MAX_RRULE_LENGTH].rpartition(",")[0]


def _cron_field(values: Collection[int], possible: range, *, may_step: bool = False) -> str:
    """Write values as a cron field, such as "*" or "1-5,8", or with `may_step` as "*/15"."""
    ordered = sorted(values)
    if ordered == [*possible]:
        return "*"
    if may_step and len(ordered) > 2 and ordered == [*possible[:: ordered[1]]]:
        return f"*/{ordered[1]}"
    runs = [
        [value for _, value in run]
        for _, run in groupby(enumerate(ordered), lambda pair: pair[1] - pair[0])
    ]
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)

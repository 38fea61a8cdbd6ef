"""Prefect's own schedule classes fire the translated lines exactly when the settings mean them."""

import asyncio
import random
from datetime import UTC, datetime, timedelta

import pytest

from fdb.settings.operations import ScheduleTable

pytestmark = pytest.mark.usefixtures("prefect")

START = datetime(2027, 1, 1, tzinfo=UTC)
NEW_YORK = "America/New_York"


def translate(lines, tz):
    from fdb.flows.schedules import translate

    return [*translate(lines, tz, START).values()]


def due_in_settings(lines, tz, first, last):
    table = ScheduleTable(run=tuple(lines), tz=tz)
    times = [first]
    while times[-1] <= last:
        times.append(table.due_time("run", times[-1]).astimezone(UTC))
    return times[1:-1]


def due_in_prefect(schedules, first, last):
    """Return the times of all the runs that Prefect's server would schedule, with any repeats."""
    from prefect.server.schemas import schedules as server

    times = []
    for schedule in schedules:
        stored = getattr(server, type(schedule).__name__)(**schedule.model_dump())
        moment = first
        while page := asyncio.run(stored.get_dates(500, moment + timedelta(seconds=1), last)):
            times += [datetime.fromtimestamp(time.timestamp(), UTC) for time in page]
            moment = max(times[-len(page) :])
    return sorted(times)


def assert_same_times(lines, tz, spans):
    schedules = translate(lines, tz)
    for first, last in spans:
        expected = due_in_settings(lines, tz, first, last)
        assert due_in_prefect(schedules, first, last) == expected, (lines, tz)


@pytest.mark.parametrize(
    ("line", "cron", "day_or"),
    [
        ("30 17 * * 1-5", "30 17 * * 1-5", True),
        ("*/15 9-16 * * mon-fri", "*/15 9-16 * * 1-5", True),
        ("0 18 1,15 * 7", "0 18 1,15 * 0", True),
        ("0 18 */10 * 1-5", "0 18 1,11,21,31 * 1-5", False),
    ],
)
def test_a_usual_line_stays_one_cron_schedule(line, cron, day_or):
    (schedule,) = translate([line], NEW_YORK)
    assert (schedule.cron, schedule.day_or, schedule.timezone) == (cron, day_or, NEW_YORK)


@pytest.mark.parametrize(
    ("lines", "tz"),
    [
        (["0 18 */2 * 1-5", "5 18 1-31 * 1", "7 7 13 * */5", "9 9 5/10 2-11/3 sun"], "UTC"),
        (["0 18 LW * *", "1 18 * * 5L", "2 18 L * 5#2,1", "3 3 LW,15 * */2,5#4"], "Asia/Tokyo"),
        (["0 18 * * 1-5", "0 18 L * *", "0 6,18 1 * *"], "Europe/London"),  # These coincide.
        (["30 2 * * *"], NEW_YORK),  # The clocks skip this time,
        (["30 1 * * 0", "0 2 * * 0", "0 3 * * 0"], NEW_YORK),  # and repeat the first of these.
        (["15,45 1,2 * * 0L"], "Europe/Berlin"),
        (["0 */2 * 3,11 0"], NEW_YORK),
        (["15 0 * * 0", "30 23 * * 6"], "America/Santiago"),  # Its clocks change at midnight,
        (["15 2 * * 0", "45 1 * * 0"], "Australia/Lord_Howe"),  # and these by half an hour.
        (["0 0 29 2 *", "0 1 31 2 1", "0 2 31 2 1L"], "UTC"),
    ],
)
def test_lines_keep_their_times_for_years(lines, tz):
    assert_same_times(lines, tz, [(START, START.replace(year=2033))])


@pytest.mark.parametrize("line", ["* * * * *", "*/20 * * * *", "* 2 * * 0", "35 * * * 0#1,0#2"])
def test_frequent_lines_keep_their_times_when_the_clocks_change(line):
    changes = [(2027, 3, 14), (2027, 11, 7), (2031, 3, 9), (2031, 11, 2)]
    mornings = [datetime(*day, 4, tzinfo=UTC) for day in changes]
    assert_same_times([line], NEW_YORK, [(time, time + timedelta(hours=5)) for time in mornings])


def test_more_lines_than_one_rrule_can_hold_keep_their_times():
    lines = [f"{minute} 18 LW,L * 5L" for minute in range(24)]
    assert_same_times(lines, "UTC", [(START, START + timedelta(70))])


@pytest.mark.thorough
@pytest.mark.timeout(900)
def test_random_lines_keep_their_times_for_years():
    choices = [
        ["0", "30", "*/30", "15,45", "10-50/40", "50/9"],
        ["0", "1", "2", "3", "1-3", "23", "*/12", "*/11", "2,14"],
        ["*", "*", "*/2", "1-31", "L", "LW", "8-14", "31", "*/7,L", "1,LW"],
        ["*", "*", "*/2", "mar-nov", "3,4,9-11"],
        ["*", "0", "7", "0-6", "1-7", "*/2", "5-7", "0L", "0#1,0#2", "6,0#5", "*/3,5L", "2/2"],
    ]
    zones = ["UTC", NEW_YORK, "Europe/London", "Australia/Sydney", "Asia/Kolkata", "Africa/Cairo"]
    rng = random.Random(0)
    for _ in range(150):
        lines = [" ".join(map(rng.choice, choices)) for _ in range(rng.choice([1, 1, 2, 3]))]
        assert_same_times(lines, rng.choice(zones), [(START, START.replace(year=2030))])

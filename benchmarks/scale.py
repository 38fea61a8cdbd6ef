"""Reads with 100 series stored against one, and a night's cost as series are added."""

import os
from datetime import date, timedelta
from statistics import median

import psycopg

from benchmarks.harness import Measurement, Scratch, scratch, timed
from benchmarks.volatility import load_simulated
from fdb.models.base import History, Request
from fdb.models.day_ahead.naive import Naive
from fdb.models.predict import predict
from fdb.models.volatility.auto import Auto

N_DAYS, WINDOW, N_READS = 3 * 365, 250, 300
FIRST = date(2022, 1, 1) + timedelta(WINDOW)
LAST = FIRST + timedelta(N_DAYS - 1)
CATCH_UP = f"[schedule]\ncatch_up_days = {N_DAYS}"
ONE_DAY = f"series = 'g.S0' AND day = '{LAST}' AND model = 'auto'"
# Each read, and the key of a plain table that holds the same rows.
READS = {
    "latest forecast": ("bi.forecasts", ONE_DAY, "series, day, model, slot"),
    "as-of forecast": ("bi.forecasts_as_of('{moment}')", ONE_DAY, "series, day, model, slot"),
    "leaderboard": ("bi.leaderboard", "series = 'g.S0'", "series, id"),
}


def store_years(place: Scratch, n_series: int) -> None:
    """Three years of forecasts by the default models, with their scores."""
    symbols = load_simulated(place, n_series, WINDOW + N_DAYS + 1, 24)
    place.configure(f'[groups.g]\ninstruments = {symbols}\nstep = "1h"\n{CATCH_UP}')
    place.fdb("run", "--for", FIRST)
    place.fdb("run", "--for", LAST, "--catch-up")


def read_times(place: Scratch) -> dict[str, tuple[float, float]]:
    """Median seconds for each read and its baseline, taken in turns. The driver prepares both."""
    found = {}
    with psycopg.connect(place.fdb("db", "url").output.strip(), autocommit=True) as connection:
        connection.execute("ANALYZE")
        ((moment,),) = connection.execute("SELECT max(issued_at) FROM fdb.publications")
        for name, (source, condition, key) in READS.items():
            source = source.format(moment=moment)
            connection.execute(f"""
                DROP TABLE IF EXISTS plain;
                CREATE TABLE plain AS SELECT *, row_number() OVER () AS id FROM {source};
                ALTER TABLE plain ADD PRIMARY KEY ({key}); ANALYZE plain""")
            queries = [f"SELECT * FROM {own} WHERE {condition}" for own in (source, "plain")]
            samples = [
                [timed(lambda q=query: connection.execute(q).fetchall()) for query in queries]
                for _ in range(N_READS)
            ]
            assert len(samples[0][0][1]) == len(samples[0][1][1]) > 0
            found[name] = tuple(
                median(seconds for seconds, _ in own) for own in zip(*samples, strict=True)
            )
    return found


def night_seconds(place: Scratch) -> float:
    """One more day is forecast and scored, and every leaderboard is made again."""
    return place.fdb("run", "--for", LAST + timedelta(1)).seconds


def fitting_seconds(place: Scratch) -> float:
    curves = place.curves("g.S0", LAST - timedelta(WINDOW), LAST - timedelta(1))
    days = [LAST + timedelta(n - WINDOW) for n in range(WINDOW)]
    history, request = (
        History(curves, days, "return", ranges=abs(curves)),
        Request([LAST], (0.8, 0.95)),
    )
    return median(
        timed(lambda: [predict(m(), history, request) for m in (Naive, Auto)])[0] for _ in range(9)
    )


def measure() -> list[Measurement]:
    reads, nights = {}, {}
    for size in (1, 10, 100):
        with scratch() as place:
            store_years(place, size)
            reads[size], nights[size], fitting = (
                read_times(place),
                night_seconds(place),
                fitting_seconds(place),
            )
            (stored,) = place.sql("""
                SELECT sum(pg_total_relation_size(oid)) AS bytes FROM pg_class
                WHERE relnamespace = 'fdb'::regnamespace AND relkind = 'r'""")
            status = place.fdb("status", may_fail=True).seconds
    found = []
    for name, (ours, plain) in reads[100].items():
        alone = reads[1][name][0]
        found += [
            Measurement(
                f"{name}: 100 series over 1",
                ours / alone,
                f"{ours * 1e3:.2f} ms against {alone * 1e3:.2f}",
                at_most=2,
            ),
            Measurement(
                f"{name}: over a plain table",
                ours / plain,
                f"against {plain * 1e3:.2f} ms",
                at_most=10,
            ),
        ]
    listed = ", ".join(f"{seconds:.1f} s for {size}" for size, seconds in nights.items())
    return [
        *found,
        Measurement(
            "a night, time a series: 100 over 10",
            nights[100] / nights[10] / 10,
            listed,
            at_most=1.2,
        ),
        Measurement(
            "share of a night that is not fitting",
            1 - 100 * fitting / os.cpu_count() / nights[100],
            f"{fitting * 1e3:.0f} ms of fits a series",
        ),
        Measurement("kB a series and day", stored["bytes"] / 100 / N_DAYS / 1e3, ""),
        Measurement("fdb status with 100 series, seconds", status, ""),
    ]

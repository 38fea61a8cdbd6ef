"""One more night of many series against its fits alone, and after a long record against a short."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import date, timedelta
from statistics import mean, median

import polars as pl
from sqlalchemy import make_url

from benchmarks.harness import Finished, Measurement, Scratch, scratch, timed
from benchmarks.ingest import time_ratio
from benchmarks.sources import VendorDatabase, source_line
from benchmarks.volatility import simulated_bars
from fdb.jobs.pipeline import run_night
from fdb.jobs.runs import recorded_run
from fdb.jobs.series.inputs import build_history
from fdb.models.base import Request
from fdb.models.predict import predict
from fdb.settings.load import load_settings
from fdb.store.reading import overview
from fdb.store.series.windows import WindowRequest, read_windows
from fdb.store.server.database import Database

START, WINDOW, MONTH, YEARS = date(2022, 1, 1), 250, 30, 3 * 365
N_NIGHTS, N_PULLED_DAYS = 4, 8
GROUP = '[groups.g]\ninstruments = {}\nstep = "1h"\n'
SETTINGS = GROUP + "[schedule]\ncatch_up_days = {}"
BARS_TABLE = """
    CREATE TABLE bars (time timestamptz, symbol text, close float8);
    CREATE INDEX ON bars (time)"""
BARS_QUERY = "SELECT * FROM bars WHERE time >= :start AND time < :end"


@dataclass
class Installation:
    """An installation of simulated hourly series with the default models.

    `today` is the last day forecast, and `later_bars` are the bars that are yet to be loaded.
    """

    place: Scratch
    later_bars: pl.DataFrame
    today: date

    @classmethod
    def with_record(cls, place: Scratch, n_series: int, n_days: int) -> "Installation":
        """Set up `n_series` series in `place`, each with `n_days` of scored forecasts."""
        first = START + timedelta(WINDOW)
        bars = simulated_bars(n_series, WINDOW + n_days + N_NIGHTS + N_PULLED_DAYS, 24)
        is_past = pl.from_epoch("time").dt.date() < first + timedelta(n_days)
        bars.filter(is_past).write_parquet(place.folder / "bars.parquet")
        place.fdb("ingest", "bars.parquet")
        place.configure(SETTINGS.format([f"S{n}" for n in range(n_series)], n_days))
        place.fdb("run", "--for", first)
        place.fdb("run", "--catch-up")
        return cls(place, bars.filter(~is_past), first + timedelta(n_days))

    def load_a_day(self) -> Finished:
        """Ingest today's bars, and move on to the next day."""
        self._take_a_day().write_parquet(self.place.folder / "bars.parquet")
        return self.place.fdb("ingest", "bars.parquet", "--bar", "1h")

    def pull_a_day(self, n_series: int) -> Finished:
        """Pull a day's bars from PostgreSQL, after earlier pulls that fill the overlap."""
        vendor = VendorDatabase(self.place, BARS_TABLE)
        source = source_line(BARS_QUERY, self.today)
        self.place.configure(GROUP.format([f"S{n}" for n in range(n_series)]) + source)
        path = self.place.folder / "bars.csv"
        for n_days in (N_PULLED_DAYS - 1, 1):
            bars = pl.concat(self._take_a_day() for _ in range(n_days))
            bars.with_columns(pl.from_epoch("time").dt.replace_time_zone("UTC")).write_csv(path)
            vendor.copy("bars", path)
            finished = vendor.pull(len(bars))
        return finished

    def _take_a_day(self) -> pl.DataFrame:
        """Return today's bars, and move on to the next day."""
        self.today += timedelta(1)
        return self.later_bars.filter(pl.from_epoch("time").dt.date() == self.today - timedelta(1))

    def database(self) -> Database:
        """Connect to the installation's database."""
        url = make_url(self.place.fdb("db", "url").output.strip())
        return Database(url.set(drivername="postgresql+psycopg"))

    def fitting_seconds(self) -> float:
        """Return the seconds that the last night's fits take in a plain loop, from memory."""
        all_series, *_ = load_settings(self.place.folder / "fdb.toml").subjects()
        ids = [row["definition_id"] for row in self.place.sql("SELECT * FROM bi.series")]
        with self.database().transaction() as connection:
            window_request = WindowRequest(self.today, self.today, WINDOW)
            windows = read_windows(connection, dict.fromkeys(ids, window_request)).values()
        histories = [
            build_history([*window.values()], all_series[0].curves.transform) for window in windows
        ]
        models = all_series[0].models.values()
        request = Request([self.today], all_series[0].levels)

        def fit(batch: list) -> None:
            for history in batch:
                for model in models:
                    predict(model, history, request)

        fit(histories[:1])  # compiles
        return timed(lambda: fit(histories))[0]


def measure_many() -> Iterator[Measurement]:
    """Measure the time and memory of a night of 1,000 and of 5,000 series."""
    seconds = {}
    for size in (1000, 5000):
        with scratch() as place:
            installation = Installation.with_record(place, size, MONTH)
            # The fourth night remakes the leaderboards' tests, so the mean has its share of that.
            loads, nights = [], []
            for _ in range(N_NIGHTS):
                loads.append(installation.load_a_day())
                nights.append(place.fdb("run"))
            seconds[size] = mean(night.seconds for night in nights)
            fitting = installation.fitting_seconds()
            listed = ", ".join(f"{night.seconds:.1f}" for night in nights)
            yield Measurement(
                f"a night of {size:,} series over its fits",
                seconds[size] / fitting,
                f"{listed} s against {fitting:.1f} s",
                at_most=6,
            )
            peak = max(night.peak_bytes for night in nights) / 1e9
            yield Measurement("  its largest process, GB", peak, "", at_most=2)
            yield Measurement("  with nothing to do, seconds", place.fdb("run").seconds, "")
            if size == 1000:
                detail = f"written in {place.fdb('report').seconds:.0f} s"
                megabytes = (place.folder / "fdb-report.html").stat().st_size / 1e6
                yield Measurement("  its report, MB", megabytes, detail, at_most=25)
            else:
                load = mean(finished.seconds for finished in loads)
                yield time_ratio("  loading its day over the night", load, seconds[size], 0.25)
                pull = installation.pull_a_day(size).seconds
                yield time_ratio("  pulling a day over the night", pull, seconds[size], 0.25)
    yield Measurement("a night: 5,000 over 1,000", seconds[5000] / seconds[1000], "", at_most=5.5)


def measure_long(n_series: int = 50) -> Iterator[Measurement]:
    """Measure a night and `fdb status` after three years of forecasts, against after a month.

    The night is timed without the command's start, which would hide the cost of each series.
    """
    with ExitStack() as places:
        installations = [
            Installation.with_record(places.enter_context(scratch()), n_series, n_days)
            for n_days in (YEARS, MONTH)
        ]
        databases = [installation.database() for installation in installations]
        shares = [[*map(_time_night, installations, databases)] for _ in range(2 * N_NIGHTS)][1:]
        reads = [[*map(_time_status_queries, databases)] for _ in range(21)]
        commands = [
            [
                installation.place.fdb("status", may_fail=True).seconds
                for installation in installations
            ]
            for _ in range(7)
        ]
    for name, samples, average in (
        ("a series' share of a night", [[s / n_series for s in turn] for turn in shares], mean),
        ("fdb status", commands, median),
        ("its summaries of prices and series", reads, median),
    ):
        long, short = map(average, zip(*samples, strict=True))
        detail = f"{long * 1e3:.1f} ms against {short * 1e3:.1f}"
        yield Measurement(f"{name}: 3 years over a month", long / short, detail, at_most=1.25)


def _time_night(installation: Installation, database: Database) -> float:
    """Load a day, and return the seconds that its night takes in this process."""
    installation.load_a_day()
    all_series, *_ = load_settings(installation.place.folder / "fdb.toml").subjects()
    with recorded_run(database, "run", {}) as (run, _):
        seconds, results = timed(lambda: run_night(run, all_series, None))
    assert all(result.n_scored == 2 and not result.failures for result in results)
    return seconds


def _time_status_queries(database: Database) -> float:
    """Return the seconds that `fdb status` takes to summarise the prices and the series."""
    with database.transaction() as connection:
        return timed(
            lambda: (overview.price_totals(connection), overview.series_summaries(connection))
        )[0]


def measure() -> list[Measurement]:
    """Run all the benchmarks of the nightly job."""
    return [*measure_many(), *measure_long()]

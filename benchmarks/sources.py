"""Measures pulling ticks from PostgreSQL, against loading the same ticks from CSV."""

import os
from datetime import date
from pathlib import Path
from statistics import median

import psycopg

from benchmarks.harness import Finished, Measurement, Scratch, scratch
from benchmarks.ingest import FIRST_DAY, grow_ticks, time_ratio

N_TURNS = 3
BLOCK_BYTES = 2**20
# `fdb ingest` does not start Prefect, so neither does the pull that is compared with it.
PULL = """
from pathlib import Path
from fdb.jobs.execution.plain import PlainExecutor
from fdb.jobs.pull import run_pull
print(sum(result.n_added for result in run_pull(PlainExecutor(), Path("fdb.toml")).pulls))"""
TICKS = (
    "SELECT time, price, size FROM ticks WHERE symbol = :symbol AND time >= :start AND time < :end"
)


class VendorDatabase:
    """A database of the user's own, on the scratch installation's server."""

    def __init__(self, place: Scratch, tables: str) -> None:
        own_url = place.fdb("db", "url").output.strip()
        with psycopg.connect(own_url, autocommit=True) as connection:
            connection.execute("CREATE DATABASE vendor")
        path, separator, query = own_url.partition("?")
        self._place, self._url = place, f"{path.rpartition('/')[0]}/vendor{separator}{query}"
        with psycopg.connect(self._url) as connection:
            connection.execute(tables)

    def copy(self, table: str, path: Path, *, is_whole: bool = False) -> int:
        """Add a CSV file's rows to a table, or with `is_whole` replace its rows, and count them."""
        with psycopg.connect(self._url, autocommit=True) as connection, path.open("rb") as file:
            if is_whole:
                connection.execute(f"TRUNCATE {table}")
            cursor = connection.cursor()
            with cursor.copy(f"COPY {table} FROM STDIN (FORMAT csv, HEADER)") as copy:
                while block := file.read(BLOCK_BYTES):
                    copy.write(block)
            connection.execute(f"VACUUM ANALYZE {table}")
        os.sync()  # or writing the table out would slow the pull
        return cursor.rowcount

    def pull(self, n_expected: int) -> Finished:
        """Pull in a new process, and check that it adds so many prices."""
        finished = self._place.python("-c", PULL, PRICES_URL=self._url)
        assert int(finished.output) == n_expected, finished.output
        return finished


def source_line(query: str, start: date, keys: str = "") -> str:
    """Return the line of fdb.toml that pulls from a `VendorDatabase`."""
    table = f'feed = "sql", url_env = "PRICES_URL", query = "{query}", start = {start}{keys}'
    return f"source = {{ {table} }}"


def measure() -> list[Measurement]:
    """Measure the time of pulling 5 million ticks, and the memory of that and of 20 million."""
    with scratch() as place:
        vendor = VendorDatabase(
            place,
            """CREATE TABLE ticks (symbol text, time timestamptz, price float8, size float8);
               CREATE INDEX ON ticks (time)""",
        )

        def pull(symbol: str, n_ticks: int) -> Finished:
            source = source_line(TICKS, FIRST_DAY, ', ticker = "SIM"')
            place.configure(f"[instruments.{symbol}]\n{source}")
            return vendor.pull(n_ticks)

        path = place.folder / "ticks.csv"
        grow_ticks(path, 0, 5)
        n_ticks = vendor.copy("ticks", path)
        loads, pulls = [], []
        # In turns, so that a change in the machine's speed falls on both.
        for turn in range(N_TURNS):
            loads.append(place.fdb("ingest", path, "--symbol", f"file-{turn}").seconds)
            pulls.append(pull(f"pulled-{turn}", n_ticks))
        grow_ticks(path, 5, 20)
        large = pull("large", vendor.copy("ticks", path, is_whole=True))
    seconds = median(finished.seconds for finished in pulls)
    peak = median(finished.peak_bytes for finished in pulls)
    peaks = f"{large.peak_bytes / 1e9:.2f} GB against {peak / 1e9:.2f} GB"
    return [
        time_ratio("5M ticks from PostgreSQL, time over CSV's", seconds, median(loads), at_most=2),
        Measurement("its peak memory, 20M over 5M", large.peak_bytes / peak, peaks, at_most=1.25),
    ]

from datetime import timedelta
from itertools import count

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from fdb.jobs.audit.withdraw import withdraw
from fdb.jobs.nightly import run_series
from fdb.jobs.runs import recorded_run
from fdb.store import chain
from tests.support import START, configure, day, hourly_closes, load_bars

CLOSES = hourly_closes(60)
ROWS = """
    SELECT model, day, slot, level, point, lower, upper, actual, run_id, issued_at
    FROM bi.{} WHERE series = %s AND slot IN (6, 24) ORDER BY 1, 2, 3, 4"""


def test_no_as_of_answer_ever_changes(database, sql):
    numbers = count()

    class History(RuleBasedStateMachine):
        """The model of the store is only a list of what was seen, and when."""

        def __init__(self):
            super().__init__()
            self.name, self.n_hours, self.seen, self.standing = f"s{next(numbers)}", 96, [], set()
            load_bars(database, CLOSES[:96], self.name)

        @rule(n_hours=st.sampled_from([7, 24, 30]))
        def ingest(self, n_hours):
            self.n_hours += n_hours
            load_bars(database, CLOSES[: self.n_hours], self.name)

        @rule(back=st.integers(1, 70), factor=st.sampled_from([0.9, 1, 1.1]))
        def correct(self, back, factor):
            hour = self.n_hours - back
            load_bars(database, [CLOSES[hour] * factor], self.name, START + timedelta(hours=hour))

        @rule(back=st.integers(0, 1), window=st.integers(2, 3))
        def run(self, back, window):
            series = configure(name=self.name, instrument=self.name, window=window)
            with recorded_run(database, "run", {}) as (run, _):
                result = run_series(run, series, day(self.n_hours // 24 - back))
            assert not result.failures
            if result.forecasts.published:
                self.standing.add(result.day)

        @precondition(lambda self: self.standing)
        @rule(choose=st.sampled_from([min, max]))
        def withdraw(self, choose):
            self.standing.remove(target := choose(self.standing))
            withdraw(database, self.name, target, "a test")

        @invariant()
        def the_past_stands(self):
            latest = sql(ROWS.format("bands"), self.name)
            assert {row[1] for row in latest} == self.standing
            self.seen.append((sql("SELECT clock_timestamp()")[0][0], latest))
            for moment, rows in self.seen:
                assert sql(ROWS.format("bands_as_of(%s)"), moment, self.name) == rows

    run_state_machine_as_test(History, settings=settings(max_examples=12, stateful_step_count=15))
    assert sql("SELECT count(*) > 3 FROM bi.withdrawals") == [(True,)]
    with database.snapshot() as connection:
        assert not chain.verify(connection).findings

"""How often each test and alarm rejects what is true, on simulated days."""

from functools import partial

from benchmarks.harness import Scratch
from benchmarks.tables import print_markdown
from tests.evaluation.sizes import TESTS, WORLDS, is_alarm, rate

LENGTHS, N_TRIALS = (10, 20, 60, 250), 2000


def sizes(_: Scratch | None) -> None:
    rows = [
        [name, f"{nominal:.0%}"]
        + [f"{max(rate(trial, world, n, N_TRIALS) for n in LENGTHS):.1%}" for world in WORLDS]
        for name, (nominal, trial) in TESTS.items()
    ]
    caught = (rate(partial(is_alarm, held=0.88), world, 60, N_TRIALS) for world in WORLDS)
    rows.append(["monitoring, of a band that holds 88%", "", *(f"{own:.1%}" for own in caught)])
    print_markdown("Rejections", ["test", "nominal", *WORLDS], rows)

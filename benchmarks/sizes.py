"""How often each band holds, and each test and alarm rejects what is true, on simulated days."""

from functools import partial

from benchmarks.harness import Scratch
from benchmarks.tables import print_markdown
from tests.evaluation.sizes import TESTS, WORLDS, breach_alarm_rate, is_alarm, rate
from tests.models.band_sizes import BAND_CASES, SIZES, BandCase, estimate_coverage, is_applicable

LENGTHS, N_TRIALS = (10, 20, 60, 250), 2000
RISK_LENGTHS, N_RISK_TRIALS = (20, 60, 125, 250), 10_000
ERROR = 0.004


def sizes(_: Scratch | None) -> None:
    """Print how often each test rejects a true hypothesis, at its worst length of sample."""
    rows = [
        [name, f"{nominal:.0%}"]
        + [f"{max(rate(trial, world, n, N_TRIALS) for n in LENGTHS):.1%}" for world in WORLDS]
        for name, (nominal, trial) in TESTS.items()
    ]
    caught = (rate(partial(is_alarm, coverage=0.88), world, 60, N_TRIALS) for world in WORLDS)
    rows.append(["monitoring, of a band that holds 88%", "", *(f"{share:.1%}" for share in caught)])
    print_markdown("Rejections", ["test", "nominal", *WORLDS], rows)
    alarms = [
        [
            f"{level:.1%}",
            *(f"{breach_alarm_rate(level, n, N_RISK_TRIALS):.2%}" for n in RISK_LENGTHS),
        ]
        for level in (0.95, 0.975, 0.99)
    ]
    print_markdown(
        "Flags of a right value at risk", ["level", *(f"{n} days" for n in RISK_LENGTHS)], alarms
    )


def band_sizes(_: Scratch | None) -> None:
    """Print each band's coverage in each simulated world, for each size of window."""

    def cell(band: BandCase, world: str) -> str:
        if not is_applicable(band, world):
            return ""
        # A conformal band is only there to repair paths.
        if band.keys.get("conformal") and world != "paths":
            return ""
        return ", ".join(
            f"{100 * estimate_coverage(band, world, size, ERROR)[0]:.1f}" for size in SIZES
        )

    rows = ([band, *(cell(band, world) for world in WORLDS)] for band in BAND_CASES)
    print_markdown(f"Coverage at {SIZES}", ["band", *WORLDS], rows)

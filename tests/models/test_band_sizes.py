import pytest

from tests.evaluation.sizes import WORLDS
from tests.models.band_sizes import BAND_CASES, BandCase, estimate_coverage, is_applicable

SMALL_SIZE, ERROR = (125, 12), 0.01
PAPERS_PLS = BandCase("update", "pls", {})
# The papers' own bands, where the docs say that they fall short.
UNDERCOVERING = [
    (PAPERS_PLS, "paths"),
    (BandCase("day-ahead", "fpca-bekk", {}), "clustered volatility"),
]
# Every run tests the default models' bands in all worlds, and the others' in one.
DEFAULT_MODELS = ("auto", "naive")
CASES = [
    pytest.param(
        band,
        world,
        marks=()
        if band.name in DEFAULT_MODELS or world == "independent slots"
        else pytest.mark.thorough,
    )
    for band in BAND_CASES
    for world in WORLDS
    if is_applicable(band, world) and (band, world) not in UNDERCOVERING
    if world == "paths" or not band.keys.get("conformal")
]


@pytest.mark.parametrize(("band", "world"), CASES, ids=str)
def test_band_holds_within_two_points_of_its_level(band, world):
    if band.name == "flr":
        band = band._replace(keys={"draws": 200})
    covered, error = estimate_coverage(band, world, SMALL_SIZE, ERROR)
    assert covered == pytest.approx(0.95, abs=0.02 + 2 * error)


@pytest.mark.parametrize("name", ["ridge", "rolling-fpca"])
def test_a_band_from_few_past_errors_allows_for_how_few_they_are(name):
    def coverage_with(**keys):
        band = BandCase("update", name, {"components": 1, **keys})
        return estimate_coverage(band, "independent slots", (50, 24), 0.002)[0]

    assert coverage_with() == pytest.approx(0.95, abs=0.01)
    assert coverage_with(quantiles="linear") == pytest.approx(0.95 * 49 / 51, abs=0.01)


@pytest.mark.thorough
def test_the_papers_pls_band_falls_short_on_paths_as_the_docs_say():
    covered, error = estimate_coverage(PAPERS_PLS, "paths", SMALL_SIZE, ERROR)
    assert covered < 0.93 - 2 * error

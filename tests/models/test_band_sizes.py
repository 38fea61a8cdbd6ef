import pytest

from tests.evaluation.sizes import WORLDS
from tests.models.band_sizes import BANDS, Banded, applies, coverage

SMALL, ERROR = (125, 12), 0.01
PAPERS_PLS = Banded("update", "pls", {})
# The papers' own bands, where the docs say that they fall short.
SHORT = [(PAPERS_PLS, "paths"), (Banded("day-ahead", "fpca-bekk", {}), "clustered volatility")]
QUICK = [
    (band, world)
    for band in BANDS
    for world in WORLDS
    if applies(band, world) and (band, world) not in SHORT
    if world == "paths" or not band.keys.get("conformal")
]


@pytest.mark.parametrize(("band", "world"), QUICK, ids=str)
def test_band_holds_within_two_points_of_its_level(band, world):
    if band.name == "flr":
        band = band._replace(keys={"draws": 200})
    held, error = coverage(band, world, SMALL, ERROR)
    assert held == pytest.approx(0.95, abs=0.02 + 2 * error)


@pytest.mark.parametrize("name", ["ridge", "rolling-fpca"])
def test_a_band_from_few_past_errors_allows_for_how_few_they_are(name):
    def held(**keys):
        band = Banded("update", name, {"components": 1, **keys})
        return coverage(band, "independent slots", (50, 24), 0.002)[0]

    assert held() == pytest.approx(0.95, abs=0.01)
    assert held(quantiles="linear") == pytest.approx(0.95 * 49 / 51, abs=0.01)


def test_the_papers_pls_band_falls_short_on_paths_as_the_docs_say():
    held, error = coverage(PAPERS_PLS, "paths", SMALL, ERROR)
    assert held < 0.93 - 2 * error

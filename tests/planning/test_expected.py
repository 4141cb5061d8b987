from itertools import combinations

import numpy as np
import pytest

import recapture as rc
from recapture.planning.placement import SPATIAL_WEIGHT, Search, place_detectors
from recapture.planning.power import approximate_power, simulated_power
from recapture.planning.sample_sizes import Animals, sample_sizes
from recapture.simulate import Design, Detection, Residents
from recapture.simulate.layouts import grid
from recapture.spatial.detection import detection_function

SITES = grid(4, 3, 30.0)
MASK = rc.make_mask(rc.Detectors("proximity", SITES), buffer=90, spacing=10)


def animals(density=10, g0=0.3, sigma=20, function="halfnormal"):
    return Animals(density, detection_function(function), g0, sigma)


def test_one_detector_by_hand():
    """With hazard h, the detections are D S integral h = D S 2 pi lambda0 sigma^2."""
    mask = rc.make_mask(rc.Detectors("count", [[0, 0]]), buffer=150, spacing=5)
    one = animals(function="hazard-halfnormal")
    n, r, spatial = sample_sizes(np.zeros((1, 2)), "count", 4, mask, [one])
    assert n + r == pytest.approx(10 * 4 * 2 * np.pi * 0.3 * 20**2 / 1e4, rel=1e-5)
    assert spatial == pytest.approx(0, abs=1e-9)


def test_classes_add_up():
    classes = [animals(), animals(4, 0.1, 35, "exponential")]
    parts = [sample_sizes(SITES, "multi", 3, MASK, [one]) for one in classes]
    assert sample_sizes(SITES, "multi", 3, MASK, classes) == pytest.approx(np.sum(parts, axis=0))


@pytest.mark.parametrize("kind", ["proximity", "count", "multi", "single"])
def test_counts_match_the_means_of_simulated_surveys(kind):
    parts = {
        "population": Residents(density=30),
        "design": Design(detectors=rc.Detectors(kind, SITES), mask=MASK, occasions=4),
        "detection": Detection(g0=0.3, sigma=20),
    }
    rng = np.random.default_rng(1)
    surveys = (rc.simulate_survey(**parts, seed=rng).survey for _ in range(400))
    found = [(s.n_animals, s.n_detections - s.n_animals, s.n_spatial_recaptures) for s in surveys]
    expected = sample_sizes(SITES, kind, 4, MASK, [animals(30)])
    errors = (np.mean(found, axis=0) - expected) / (np.std(found, axis=0) / np.sqrt(400))
    assert np.abs(errors).max() < 3.5


def test_traps_that_never_fill_catch_as_multi_catch_ones_do():
    single, multi = (sample_sizes(SITES, k, 4, MASK, [animals(1e-4)]) for k in ("single", "multi"))
    assert single == pytest.approx(multi, rel=1e-3)


@pytest.mark.parametrize("kind", ["proximity", "count", "multi"])
def test_the_search_finds_the_best_of_all_layouts(kind):
    sites, classes = np.random.default_rng(3).uniform(0, 80, (10, 2)), [animals()]

    def score(chosen):
        n, r, spatial = sample_sizes(sites[list(chosen)], kind, 4, MASK, classes)
        return min(n, r, SPATIAL_WEIGHT * spatial)

    found = place_detectors(Search(sites, kind, 4, MASK, classes), 4, 0.0)
    assert score(found) == pytest.approx(max(map(score, combinations(range(10), 4))), rel=0.01)


def test_the_search_keeps_detectors_apart_or_says_that_it_cannot():
    search = Search(SITES, "proximity", 4, MASK, [animals()])
    xy = SITES[place_detectors(search, 6, 40.0)]
    assert min(np.hypot(*(a - b)) for a, b in combinations(xy, 2)) >= 40
    assert place_detectors(search, 7, 40.0) is None


def test_power_from_normal_estimates_is_the_textbook_figure():
    rng, variance = np.random.default_rng(1), np.log1p(0.1**2)

    def survey(mean, variance):
        return np.column_stack([rng.normal(mean, variance**0.5, 3000), np.full(3000, variance)])

    before, after = survey(0, variance), survey(np.log(0.7), np.log1p(0.1**2 / 0.7))
    power, error = simulated_power(before, after)
    assert power == pytest.approx(approximate_power(0.1, 0.3), abs=3 * error)
    assert 0.003 < error < 0.01
    assert simulated_power(before, before)[0] == pytest.approx(0.025, abs=0.005)
    after[::2] = np.nan  # failed fits show nothing
    assert simulated_power(before, after)[0] == pytest.approx(power / 2, abs=0.02)

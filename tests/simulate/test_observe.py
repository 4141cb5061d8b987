"""Simulated records against probabilities worked out from the equations."""

import itertools

import numpy as np
import pytest
from scipy import stats

from recapture.data import Detectors, Mask
from recapture.errors import InputError
from recapture.simulate import Detection, Population, Site, observe
from recapture.simulate.encounters import Meeting
from recapture.spatial.detection import DETECTION_FUNCTIONS

MASK = Mask(np.array([[0.0, 0.0]]), 10.0)
XY = np.array([[0.0, 0.0], [10.0, 0.0], [0.0, 25.0]])
CENTRE = np.array([3.0, 4.0])
DISTANCE = np.hypot(*(XY - CENTRE).T)
EFFORT = np.array([[1.0, 0.0], [0.5, 2.0], [1.0, 1.0]])
N = 20_000


@pytest.fixture(autouse=True, params=["all pairs", "neighbours"])
def either_way_to_draw(request, monkeypatch):
    if request.param == "neighbours":
        monkeypatch.setattr(Meeting, "_propose", Meeting._propose_nearby)


def counts(population, detectors, detection, occasions=2, seed=1):
    """(animals, detectors, occasions), with rows for the animals never seen."""
    site = Site(detectors, occasions, MASK)
    session = observe(population, site, detection, np.random.default_rng(seed)).survey.sessions[0]
    table = np.zeros((len(population), len(detectors), occasions), int)
    rows = np.array(session.animals, int)[session.animal] - 1
    np.add.at(table, (rows, session.detector, session.occasion), 1)
    return table


def alike(n=N, **columns):
    return Population(np.tile(CENTRE, (n, 1)), **columns)


def agrees(samples, expected):
    error = np.maximum(samples.std(axis=0), 1e-9) / np.sqrt(len(samples))
    return bool((np.abs(samples.mean(axis=0) - expected) < 4 * error).all())


def halfnormal_hazard(lambda0, sigma):
    return lambda0 * np.exp(-(DISTANCE[:, None] ** 2) / (2 * sigma**2))


@pytest.mark.parametrize("intercept", [0.05, 0.7], ids=["sparse", "dense"])
@pytest.mark.parametrize("name", DETECTION_FUNCTIONS)
def test_proximity_probabilities(name, intercept):
    function = DETECTION_FUNCTIONS[name]
    values = dict(zip(function.parameters, (intercept, 12, function.first_guess(12)), strict=False))
    curve = intercept * function.curve(DISTANCE[:, None], *list(values.values())[1:])
    expected = 1 - (1 - curve) ** EFFORT if function.is_probability else 1 - np.exp(-curve * EFFORT)
    detection = Detection(function=name, **values)
    seen = counts(alike(), Detectors("proximity", XY, effort=EFFORT), detection)
    assert agrees(seen, expected)
    assert not agrees(seen, 1.2 * expected)


def test_counts_are_poisson():
    seen = counts(alike(), Detectors("count", XY, effort=EFFORT), Detection(lambda0=1.5, sigma=12))
    mean = halfnormal_hazard(1.5, 12) * EFFORT
    assert agrees(seen, mean)
    assert agrees((seen - mean) ** 2, mean)


def test_counts_with_trials_are_binomial():
    detectors = Detectors("count", XY, effort=EFFORT, trials=4)
    seen = counts(alike(), detectors, Detection(lambda0=1.5, sigma=12))
    p = 1 - np.exp(-halfnormal_hazard(1.5, 12) * EFFORT)
    assert agrees(seen, 4 * p)
    assert agrees((seen - 4 * p) ** 2, 4 * p * (1 - p))


def test_multi_catch_traps_compete_for_the_animal():
    seen = counts(alike(), Detectors("multi", XY, effort=EFFORT), Detection(lambda0=1.5, sigma=12))
    hazard = halfnormal_hazard(1.5, 12) * EFFORT
    total = hazard.sum(axis=0)
    assert agrees(seen, (1 - np.exp(-total)) * hazard / total)


def plain_single_catch(hazard, rng):
    """One occasion: the earliest pair is a capture, and takes both out of the race."""
    times, caught = rng.exponential(1 / hazard), np.zeros(hazard.shape)
    while times.min() < 1:
        animal, trap = np.unravel_index(times.argmin(), times.shape)
        caught[animal, trap] = 1
        times[animal], times[:, trap] = np.inf, np.inf
    return caught


def test_single_catch_matches_the_plain_race():
    centres = np.array([[3.0, 4.0], [0.0, 0.0], [8.0, 1.0], [0.0, 15.0]])
    hazard = 2 * np.exp(-((centres[:, None] - XY) ** 2).sum(axis=2) / (2 * 12**2))
    rng = np.random.default_rng(2)
    plain = np.array([plain_single_catch(hazard, rng) for _ in range(4000)])
    seen = counts(
        Population(centres), Detectors("single", XY), Detection(lambda0=2, sigma=12), 4000
    )
    assert seen.sum(axis=0).max() == seen.sum(axis=1).max() == 1
    assert agrees(seen.transpose(2, 0, 1) - plain, 0)


@pytest.mark.parametrize("cohesion", [0, 0.25, 0.75, 1])
def test_a_group_follows_equations_3_to_6(cohesion):
    """Every pattern of three members at one detector, against the mixture over the group's draw."""
    population = alike(3 * N, group=np.tile(np.arange(N), 3), cohesion=cohesion)
    seen = counts(population, Detectors("proximity", XY), Detection(g0=0.4, sigma=12))
    members = seen[:, 0, 0].reshape(3, N).T
    p = 0.4 * np.exp(-(DISTANCE[0] ** 2) / (2 * 12**2))
    q1, q0 = cohesion + (1 - cohesion) * p, (1 - cohesion) * p
    for pattern in itertools.product((0, 1), repeat=3):
        m = sum(pattern)
        expected = p * q1**m * (1 - q1) ** (3 - m) + (1 - p) * q0**m * (1 - q0) ** (3 - m)
        assert agrees((members == pattern).all(axis=1), expected)
    # The choice to follow is made afresh at each detector and occasion.
    together = seen[:N] * seen[N : 2 * N]
    for other in (together[:, 0, 1], together[:, 1, 0]):
        assert agrees(together[:, 0, 0] * (other - other.mean()), 0)


@pytest.mark.parametrize("lambda0", [0.02, 0.8], ids=["sparse", "dense"])
def test_groups_classes_scatter_and_absence_keep_each_animals_own_hazard(lambda0):
    xy = np.repeat([CENTRE, CENTRE + [0, 18]], N, axis=0)  # noqa: RUF005
    population = Population(
        xy,
        group=np.tile(np.arange(N), 2),
        cohesion=0.6,
        kind=np.repeat([0, 1], N),
        classes=("female", "male"),
        intercept_scale=np.repeat([1, 1.5], N),
        exposure=np.repeat([[1, 0], [0.5, 2]], N, axis=0),
    )
    detection = Detection(lambda0=lambda0, sigma=12, classes={"male": {"sigma": 20}})
    seen = counts(population, Detectors("count", XY, effort=EFFORT), detection)
    male = 1.5 * lambda0 * np.exp(-((XY - xy[-1]) ** 2).sum(axis=1) / (2 * 20**2))[:, None]
    assert agrees(seen[:N], halfnormal_hazard(lambda0, 12) * EFFORT * [1, 0])
    assert agrees(seen[N:], male * EFFORT * [0.5, 2])


SQUARES = [np.array([[0, 0], [20, 0], [20, 10], [0, 10.0]]) + [0, dy] for dy in (0, -15)]  # noqa: RUF005


def share_in(square, sigma):
    low, high = (stats.norm.cdf(c, CENTRE, sigma) for c in (square[0], square[2]))
    return np.prod(high - low)


def test_polygon_finds():
    detection = Detection(lambda0=2, sigma=12)
    hazard = 2 * np.array([[share_in(square, 12)] for square in SQUARES])
    assert agrees(counts(alike(), Detectors.searched("polygon", SQUARES), detection), hazard)
    once = counts(alike(), Detectors.searched("polygon-exclusive", SQUARES), detection)
    assert agrees(once, (1 - np.exp(-hazard.sum())) * hazard / hazard.sum())


def test_exponential_cues_spread_as_the_kernel():
    everywhere = Detectors.searched("polygon", [(SQUARES[0] - [10, 5]) * 1000])
    detection = Detection(function="hazard-exponential", lambda0=1, sigma=12)
    site = Site(everywhere, 1, MASK)
    finds = observe(alike(), site, detection, np.random.default_rng(1)).survey.sessions[0].xy
    assert stats.kstest(np.hypot(*(finds - CENTRE).T) / 12, stats.gamma(2).cdf).pvalue > 0.001


@pytest.mark.parametrize("function", ["hazard-halfnormal", "hazard-exponential"])
def test_a_long_transect_through_the_centre_finds_lambda0(function):
    line = CENTRE + np.array([[-150.0, 0], [-20, 0], [150, 0]])
    population = alike(4000, sigma_scale=np.tile([1, 0.5], 2000))
    detection = Detection(function=function, lambda0=1.3, sigma=12)
    seen = counts(population, Detectors.searched("transect", [line]), detection)
    assert agrees(seen[::2], 1.3)
    assert agrees(seen[1::2], 1.3)


@pytest.mark.parametrize("kind", ["proximity", "count", "multi", "polygon", "transect"])
def test_full_cohesion_gives_identical_records(kind):
    is_search = kind in ("polygon", "transect")
    detectors = Detectors.searched(kind, SQUARES) if is_search else Detectors(kind, XY)
    population = alike(400, group=np.arange(400) // 2, cohesion=1)
    seen = counts(population, detectors, Detection(lambda0=1, sigma=12))
    assert seen.any()
    assert (seen[::2] == seen[1::2]).all()


def test_no_animals_and_no_effort_give_empty_surveys():
    detection = Detection(g0=1, sigma=12)
    assert not counts(alike(0), Detectors("single", XY), detection).any()
    absent = alike(4, group=[0, 0, 1, 1], cohesion=0.5, exposure=np.zeros((4, 2)))
    assert not counts(absent, Detectors("multi", XY), detection).any()
    assert not counts(
        alike(0), Detectors.searched("polygon", SQUARES), Detection(lambda0=1, sigma=9)
    ).any()


def test_absurd_rates_are_refused_before_memory_is_taken():
    with pytest.raises(InputError, match="Encounters to simulate"):
        counts(alike(), Detectors("count", XY), Detection(lambda0=1e9, sigma=12))


@pytest.mark.parametrize(("term", "ratio"), [("b", 3.0), ("B", 0.3), ("bk", 2.0), ("Bk", 2.0)])
def test_a_learned_response_multiplies_the_hazard(term, ratio):
    detection = Detection(lambda0=0.4, sigma=12, response=term, response_ratio=ratio)
    table = counts(alike(), Detectors("count", XY), detection, occasions=3)
    hazard = halfnormal_hazard(0.4, 12)[:, 0]
    before = {
        "b": table[:, :, :2].any(axis=(1, 2)),
        "B": table[:, :, 1].any(axis=1),
        "bk": table[:, 0, :2].any(axis=1),
        "Bk": table[:, 0, 1] > 0,
    }[term]
    assert agrees(table[:, :, 0], hazard)
    assert agrees(table[before, 0, 2], ratio * hazard[0])
    assert agrees(table[~before, 0, 2], hazard[0])


@pytest.mark.parametrize("term", ["k", "K"])
def test_a_detector_learns_from_any_animal(term):
    """The first animals leave, and the others come after a day or two."""
    exposure = np.repeat([[1, 0, 0], [0, 0, 1]], N, axis=0)
    detection = Detection(lambda0=0.2, sigma=12, response=term, response_ratio=3)
    table = counts(alike(2 * N, exposure=exposure), Detectors("count", XY), detection, occasions=3)
    hazard = halfnormal_hazard(0.2, 12)[:, 0]
    assert agrees(table[:N, :, 0], hazard)
    assert agrees(table[N:, :, 2], hazard * (3 if term == "k" else 1))


@pytest.mark.parametrize("name", DETECTION_FUNCTIONS)
def test_scattered_members_keep_their_own_hazard_under_every_curve(name):
    function = DETECTION_FUNCTIONS[name]
    shape = (4, function.first_guess(12))
    values = dict(zip(function.parameters, (0.3, *shape), strict=False))
    centres = np.array([CENTRE, [0, 11]])
    pairs = Population(np.repeat(centres, N, axis=0), np.tile(np.arange(N), 2), cohesion=1)
    seen = counts(pairs, Detectors("count", XY[:1]), Detection(function=name, **values), 1)
    hazard = function.hazard(np.hypot(*centres.T), 0.3, *shape)
    assert agrees(seen.reshape(2, N).T, hazard)


def test_a_learned_response_keeps_a_cohesive_group_together():
    detection = Detection(g0=0.3, sigma=12, response="b", response_ratio=2)
    pairs = alike(200, group=np.arange(200) // 2, cohesion=1.0)
    table = counts(pairs, Detectors("multi", XY), detection, occasions=4)
    assert table.any() and (table[::2] == table[1::2]).all()
    with pytest.raises(InputError, match="response_ratio"):
        Detection(g0=0.3, sigma=12, response="b")

"""The time-to-event population against its own expectations, worked out on paper."""

import math

import numpy as np
import pytest
from scipy import stats

from recapture.errors import InputError
from recapture.simulate import Design, Detection, simulate_survey
from recapture.simulate.demography import TimeToEvent
from recapture.simulate.demography_seasons import Hazard

GRID = {"columns": 3, "spacing": 100, "buffer": 100}
FAST = {"annual_survival": 0.15, "annual_reproduction": 0.9, "litter_size": 10}
DEATH, BREEDING = -math.log(0.15), -math.log(0.1)


def draw(occasions=1, size=20_000, **keys):
    rng = np.random.default_rng(1)
    site = Design(**GRID, occasions=occasions).site(Detection(g0=1, sigma=100), rng)
    return TimeToEvent(size=size, **keys).draw(site, rng)


@pytest.mark.parametrize(
    ("keys", "litters"),
    [
        ({"breed_after_death": True}, 0.9),
        ({}, BREEDING / (BREEDING + DEATH) * (1 - 0.15 * 0.1)),
        ({"repeat_breeding": True}, BREEDING / DEATH * 0.85),
        ({"repeat_breeding": True, "breed_after_death": True}, BREEDING),
    ],
)
def test_litters_per_adult(keys, litters):
    lives = draw(duration=1, **FAST, **keys)
    assert lives.truth["N"] == 20_000
    assert (lives.truth["N_ever"] / 20_000 - 1) / 10 == pytest.approx(litters, rel=0.025)


def test_adults_and_offspring_die_at_the_same_hazard():
    lives = draw(start=0.3, duration=1, **FAST)
    ages = lives.died - np.maximum(lives.born, 0.3)
    for part in (ages[:20_000], ages[20_000:]):
        assert stats.kstest(part, stats.expon(scale=1 / DEATH).cdf).pvalue > 0.001
    assert lives.truth["N_end"] == (lives.died > 1.3).sum()
    assert lives.exposure.sum() == pytest.approx(lives.truth["N_mean"])


def test_hazards_and_annual_probabilities_are_the_same_thing():
    hazards = {"death_hazard": DEATH, "reproduction_hazard": BREEDING, "litter_size": 10}
    one, other = (draw(size=50, duration=0.4, **keys) for keys in (FAST, hazards))
    np.testing.assert_allclose(one.died, other.died)


@pytest.mark.parametrize("start", [-0.5, 0.0, 0.37, 2.9])
def test_any_whole_year_has_the_annual_survival(start):
    lives = draw(start=start, duration=1, annual_survival=0.65, death_peak=0, death_season=0.2)
    assert lives.truth["N_end"] / 20_000 == pytest.approx(0.65, abs=0.012)


def test_a_season_holds_95_percent_of_the_hazard_and_wraps():
    elapsed = Hazard(1.0, peak=0.95, season=0.3).elapsed
    assert np.diff(elapsed(np.array([0.8, 1.1]))) == pytest.approx(0.95, abs=1e-5)
    assert np.diff(elapsed(np.array([-0.2, -0.05]))) == pytest.approx(0.475, abs=1e-5)


def test_a_survey_outside_the_breeding_season_sees_no_births():
    season = {"breeding_peak": 0.4, "breeding_season": 0.1, "duration": 0.5, "size": 500}
    assert draw(start=-0.3, **season, **FAST).truth["N_ever"] == 500
    born = draw(start=0.2, **season, **FAST).born[500:]
    assert 0.35 < np.median(born) < 0.4


def test_one_occasion_follows_equation_5():
    lives = draw(size=200, duration=0.6, annual_detection=0.6, **FAST)
    alive = np.minimum(lives.died, 0.6) - np.maximum(lives.born, 0)
    np.testing.assert_allclose(lives.intercept_scale, 1 - 0.4**alive)
    np.testing.assert_allclose(lives.exposure, 1)


def test_occasions_share_the_annual_detection_by_season():
    season = {"detection_peak": 0.375, "detection_season": 0.25}
    lives = draw(4, size=5, duration=1, annual_detection=0.6, **season)
    missed = (1 - lives.intercept_scale[:, None]) ** lives.exposure
    np.testing.assert_allclose(missed.prod(axis=1), 0.4)
    np.testing.assert_allclose(missed[:, 1], 0.4**0.95, rtol=1e-5)


def test_no_animal_is_detected_before_birth_or_after_death():
    simulation = simulate_survey(
        population=TimeToEvent(size=100, duration=1, **FAST),
        design={**GRID, "occasions": 10},
        detection={"g0": 0.5, "sigma": 100},
        seed=2,
    )
    session, lives = simulation.survey.sessions[0], simulation.population
    row = np.array(session.animals, int)[session.animal] - 1
    assert (row >= 100).sum() > 100
    assert (lives.born[row] < (session.occasion + 1) / 10).all()
    assert (lives.died[row] > session.occasion / 10).all()


def test_offspring_join_their_mothers_group_and_have_a_sex_of_their_own():
    classes = {"classes": {"female": 0.25, "male": 0.75}, "breeders": "female"}
    lives = draw(duration=1, group_size=5, cohesion=0.5, breed_after_death=True, **classes, **FAST)
    young = slice(20_000, None)
    assert len(lives.xy[young]) == pytest.approx(20_000 * 0.25 * 9, rel=0.05)
    assert (lives.kind[young] == 0).mean() == pytest.approx(0.25, abs=0.01)
    np.testing.assert_array_equal(lives.xy[young], lives.xy[lives.group[young] * 5])
    assert lives.cohesion == 0.5


def test_solitary_offspring_settle_anywhere():
    lives = draw(size=100, duration=1, **FAST)
    assert len(np.unique(lives.group)) == len(np.unique(lives.xy, axis=0)) == len(lives) > 100


def test_histories_without_places_catch_the_annual_share():
    simulation = simulate_survey(
        population=TimeToEvent(size=5000, duration=1, annual_detection=0.6, nonspatial_occasions=5),
        design=GRID,
        detection={"g0": 1, "sigma": 100},
        seed=3,
    )
    assert simulation.histories.n_animals / 5000 == pytest.approx(0.6, abs=0.025)
    assert simulation.truth["g0"] == pytest.approx(0.6)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"annual_survival": 0.5, "death_hazard": 1}, "not both"),
        ({"annual_survival": 1.9}, "annual_survival"),
        ({"annual_reproduction": 0.5}, "litter_size"),
        ({"litter_size": 2}, "annual_reproduction"),
        ({"annual_survival": 0.5, "death_peak": 0}, "death_season"),
        ({"death_peak": 0, "death_season": 0.2}, "annual_survival"),
        ({**FAST, "breeders": "female"}, "classes"),
        ({"annual_detection": 0.5}, "g0 = 1"),
        ({"reproduction_hazard": 900, "litter_size": 9e4, "repeat_breeding": True}, "ever alive"),
    ],
)
def test_refusals(keys, words):
    with pytest.raises(InputError, match=words):
        population = TimeToEvent(size=40, duration=1, **keys)
        simulate_survey(population=population, design=GRID, detection={"g0": 0.3, "sigma": 100})

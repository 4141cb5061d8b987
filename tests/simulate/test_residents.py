import numpy as np
import pytest
from scipy import stats

import recapture as rc
from recapture.simulate import Design, Detection, Residents

DESIGN = Design(columns=12, spacing=10, buffer=45, mask_columns=64)
DETECTION = Detection(g0=0.1, sigma=15)


def draw(times=1, design=DESIGN, **settings):
    rng, process = np.random.default_rng(4), Residents(**settings)
    return [process.draw(design.site(DETECTION, rng), rng) for _ in range(times)]


def test_fixed_size_in_equal_groups_with_one_centre():
    (population,) = draw(size=128, group_size=8)
    assert np.bincount(population.group).tolist() == [8] * 16
    assert len(np.unique(population.xy, axis=0)) == 16
    assert population.truth["D"] == pytest.approx(32)


def test_centres_are_uniform_over_the_whole_rectangle():
    (population,) = draw(size=20_000)
    for axis in population.xy.T:
        assert stats.kstest(axis, stats.uniform(-45, 200).cdf).pvalue > 0.001


def test_poisson_groups_multiply_the_variance_of_n():
    sizes = np.array([len(p) for p in draw(2000, density=3200, per="km2", group_size=4)])
    assert sizes.mean() == pytest.approx(128, abs=2)
    assert sizes.var() == pytest.approx(4 * 128, rel=0.12)


@pytest.mark.parametrize(
    ("settings", "variance"),
    [
        ({"group_sizes": "equal"}, 0.25),
        ({"group_sizes": "poisson"}, 3.5),
        ({"group_sizes": "geometric"}, 4.5 * 3.5),
        ({"group_sizes": "negative-binomial", "group_size_sd": 3}, 9),
    ],
)
def test_group_sizes(settings, variance):
    (population,) = draw(size=200_001, group_size=4.5, **settings)
    sizes = np.bincount(population.group)
    assert (sizes.sum(), sizes.min() >= 1) == (200_001, True)
    assert sizes.mean() == pytest.approx(4.5, rel=0.02)
    assert sizes.var() == pytest.approx(variance, rel=0.05)


def test_scatter_has_its_spread_and_keeps_density_uniform():
    (near,) = draw(size=20_000, group_size=2, scatter=1)
    assert (near.xy[::2] - near.xy[1::2]).std() == pytest.approx(np.sqrt(2), rel=0.03)
    (far,) = draw(size=20_000, scatter=40)
    for axis in far.xy.T:
        assert stats.kstest(axis, stats.uniform(-45, 200).cdf).pvalue > 0.001


def test_density_follows_a_surface_and_slopes():
    mask = rc.Mask(np.array([[0, 0], [10, 0], [20, 0]]), covariates={"cover": [0, 1, 2]})
    design = Design(columns=2, spacing=10, mask=mask)
    (population,) = draw(design=design, size=20_000, surface="cover", slopes={"x": np.log(2) / 10})
    cells = np.bincount(np.rint(population.xy[:, 0] / 10).astype(int))
    assert cells / 20_000 == pytest.approx([0, 0.2, 0.8], abs=0.01)


def test_classes_and_their_variation():
    simulation = rc.simulate_survey(
        population={"size": 4000, "classes": {"male": 0.25, "female": 0.75}},
        design=DESIGN,
        detection={"lambda0": 0.1, "sigma": 10, "classes": {"male": {"sigma": 20}}},
        seed=1,
    )
    population, session = simulation.population, simulation.survey.sessions[0]
    sex = np.array(population.classes)[population.kind]
    assert (sex == "male").mean() == pytest.approx(0.25, abs=0.025)
    assert session.covariates["sex"].tolist() == sex[np.array(session.animals, int) - 1].tolist()
    cv = np.sqrt(0.75 * 75**2 + 0.25 * 225**2) / 175  # sigma^2 is 100 or 400
    expected = {"cv_lambda0": 0, "cv_sigma2": cv, "cv_pooled": cv, "cv_a0": cv}
    assert simulation.extra == pytest.approx(expected)
    assert simulation.truth["sigma"] == pytest.approx(12.5)


def test_a_seed_repeats_the_survey():
    first, again, other = (
        rc.simulate_survey(population={"size": 128}, design=DESIGN, detection=DETECTION, seed=seed)
        for seed in (1, 1, 2)
    )
    assert first.survey.fingerprint == again.survey.fingerprint != other.survey.fingerprint


@pytest.mark.parametrize("detector", ["proximity", "count", "multi"])
def test_the_fit_recovers_what_was_simulated(detector):
    simulation = rc.simulate_survey(
        population={"density": 400},
        design={"columns": 10, "spacing": 20, "occasions": 4, "detector": detector, "effort": 0.5},
        detection={"g0": 0.3, "sigma": 15},
        seed=3,
    )
    fit = rc.fit_spatial(simulation.survey, mask=simulation.mask)
    for name in ("D", "g0", "sigma"):
        row = fit.estimate(name)
        assert abs(row.estimate - simulation.truth[name]) < 3.5 * row.se
        assert row.se < 0.05 * row.estimate  # precise enough to show a fault

"""Each broken assumption against its expected counts, variance or correlation."""

import math

import numpy as np
import pytest

import recapture as rc
from recapture.simulate import Design, Detection, Population, observe, variation
from recapture.simulate.open_population import OpenPopulation
from recapture.study import load_study

DESIGN = {"columns": 6, "spacing": 20, "occasions": 4, "detector": "count"}


def simulate(population=(), detection=(), design=(), seed=1):
    return rc.simulate_survey(
        population={"size": 20_000, **dict(population)},
        design={**DESIGN, **dict(design)},
        detection={"lambda0": 0.5, "sigma": 10, **dict(detection)},
        seed=seed,
    )


def counts(simulation):
    """(animals, detectors, occasions), with rows for the animals never seen."""
    session = simulation.survey.sessions[0]
    table = np.zeros((len(simulation.population), len(session.detectors), session.n_occasions))
    rows = np.array(session.animals, int)[session.animal] - 1
    np.add.at(table, (rows, session.detector, session.occasion), 1)
    return table


def hazards(simulation):
    """Likewise, from each animal's own centre, multipliers and time present."""
    animals, session = simulation.population, simulation.survey.sessions[0]
    centres = animals.xy[:, None] + (
        np.zeros((1, 4, 2)) if animals.drift is None else animals.drift
    )
    squares = ((centres[:, None] - session.detectors.xy[:, None]) ** 2).sum(axis=3)
    sigma, peak = 10 * animals.sigma_scale, 0.5 * animals.intercept_scale
    present = 1 if animals.exposure is None else animals.exposure[:, None]
    return present * peak[:, None, None] * np.exp(-squares / (2 * sigma**2)[:, None, None])


def assert_poisson(found, expected):
    """In each of several bands of hazard, so that counts cannot be in the wrong places."""
    band = np.digitize(expected, [1e-3, 1e-2, 0.1, 0.3]).ravel()
    seen, mean = np.bincount(band, found.ravel()), np.bincount(band, expected.ravel())
    assert (np.abs(seen - mean) < 4 * np.sqrt(mean)).all()


def test_patches_have_their_mean_variance_and_correlation():
    rng, xy = np.random.default_rng(1), np.array([[0, 0], [30, 40], [170, 0]])
    draws = np.array([variation.in_patches(0.8, 50, xy, rng) for _ in range(4000)])
    np.testing.assert_allclose(draws.mean(axis=0), 1, atol=0.05)
    np.testing.assert_allclose(np.log(draws).var(axis=0), math.log(1.64), rtol=0.08)
    np.testing.assert_allclose(np.corrcoef(np.log(draws).T)[0], [1, math.exp(-0.5), 0], atol=0.05)


def test_patchy_density_keeps_its_mean_and_varies_from_place_to_place():
    patchy = {"size": None, "density": 200, "density_cv": 1, "density_patch": 10}
    surveys = [simulate(patchy, {"lambda0": 1e-6}, seed=seed) for seed in range(100)]
    sizes, mask = np.array([len(s.population) for s in surveys]), surveys[0].mask
    assert surveys[0].truth["D"] == pytest.approx(200)
    assert sizes.mean() == pytest.approx(200 * mask.area, rel=0.05)
    assert sizes.var() > 3 * sizes.mean()
    cells = [np.bincount(mask.cell_at(s.population.xy), minlength=len(mask)) for s in surveys]
    assert np.mean(np.multiply(cells, np.subtract(cells, 1))) / 0.5**2 == pytest.approx(2, rel=0.15)


def test_animals_differ_by_their_cvs_and_are_detected_accordingly():
    simulation = simulate(detection={"animal_cv": 0.6, "sigma_cv": 0.3})
    animals = simulation.population
    for scale, cv in ((animals.intercept_scale, 0.6), (animals.sigma_scale, 0.3)):
        assert (scale.mean(), scale.std()) == pytest.approx((1, cv), abs=0.02)
    assert_poisson(counts(simulation), hazards(simulation))
    assert simulation.mask.area > simulate({"size": 1}).mask.area


def test_hidden_classes_scale_sigma_and_are_not_recorded():
    classes = {"classes": {"a": 0.5, "b": 0.5}, "hidden_classes": True}
    simulation = simulate(classes, {"classes": {"b": {"sigma_ratio": 2}}})
    totals = np.bincount(simulation.population.kind, counts(simulation).sum(axis=(1, 2)))
    assert totals[1] / totals[0] == pytest.approx(4, rel=0.1)
    assert list(simulation.survey.sessions[0].covariates) == ["group"]


@pytest.mark.parametrize("group_size", [1, 4])
def test_turnover_replaces_its_share_and_holds_density_steady(group_size):
    simulation = simulate({"turnover": 0.5, "group_size": group_size})
    animals = simulation.population
    np.testing.assert_allclose(animals.exposure.sum(axis=0), 20_000, rtol=0.02)
    assert (animals.exposure[:20_000, -1] == 1).mean() == pytest.approx(0.5, abs=0.015)
    assert simulation.truth["D"] == pytest.approx(20_000 / simulation.mask.area)
    assert len(set(animals.group)) == (len(animals) if group_size == 1 else 5000)
    assert_poisson(counts(simulation), hazards(simulation))


@pytest.mark.parametrize("groups", [{}, {"group_size": 2, "scatter": 5, "cohesion": 0.5}])
def test_animals_are_detected_about_where_they_have_drifted(groups):
    simulation = simulate({"drift": 15, **groups})
    animals = simulation.population
    inner = np.abs(animals.xy - 50).max(axis=1) < 50
    assert animals.drift[inner, -1].std() == pytest.approx(15, rel=0.03)
    assert (simulation.mask.cell_at(animals.xy + animals.drift[:, -1]) >= 0).all()
    assert_poisson(counts(simulation)[::2], hazards(simulation)[::2])


@pytest.mark.parametrize(("patch", "neighbours"), [(None, 0), (40, math.exp(-1 / 8))])
def test_detectors_differ_without_the_survey_recording_it(patch, neighbours):
    rng = np.random.default_rng(1)
    detection = Detection(lambda0=40, sigma=1, detector_cv=0.7, detector_patch=patch)
    design = Design(columns=30, spacing=20, detector="count", effort=4, mask_spacing=20)
    site = design.site(detection, rng)
    session = observe(Population(site.detectors.xy), site, detection, rng).survey.sessions[0]
    assert (session.effort == 4).all()
    logs = np.log(np.bincount(session.detector)).reshape(30, 30)
    assert logs.std() == pytest.approx(variation.log_sd(0.7), rel=0.25)
    found = np.corrcoef(logs[1:].ravel(), logs[:-1].ravel())[0, 1]
    assert found == pytest.approx(neighbours, abs=0.1)


def test_a_liking_lasts_and_belongs_to_one_animal_and_detector():
    simulation = simulate(detection={"liking_cv": 1})
    found, mean = counts(simulation), hazards(simulation)
    assert found.sum() == pytest.approx(mean.sum(), rel=0.03)

    def product(first, second):
        return (found[first] * found[second]).sum() / (mean[first] * mean[second]).sum()

    assert product(np.s_[..., :2], np.s_[..., 2:]) == pytest.approx(2, rel=0.1)
    assert product(np.s_[:, 1:], np.s_[:, :-1]) == pytest.approx(1, rel=0.1)


@pytest.mark.parametrize("group_size", [1, 4])
def test_a_misread_moves_one_record_to_a_new_animal(group_size):
    sound, misread = (
        simulate({"group_size": group_size}, {"misreads": chance}).survey.sessions[0]
        for chance in (0, 0.2)
    )
    assert sorted(zip(sound.detector, sound.occasion, strict=True)) == sorted(
        zip(misread.detector, misread.occasion, strict=True)
    )
    is_false = np.array(misread.animals, int) > 20_000
    assert (np.bincount(misread.animal)[is_false] == 1).all()
    assert is_false.sum() / sound.n_detections == pytest.approx(0.2, abs=0.012)
    in_real_group = np.isin(
        misread.covariates["group"].astype(str), sound.covariates["group"].astype(str)
    )
    assert (in_real_group[is_false] == (group_size > 1)).all()


@pytest.mark.parametrize(
    ("population", "detection", "design", "message"),
    [
        ({"density_cv": 1}, {}, {}, "population.density_patch"),
        ({"density_cv": 1, "density_patch": 1e-4}, {}, {}, "larger patches"),
        ({"drift": 5}, {}, {"occasions": 1}, "population.drift"),
        ({"turnover": 1}, {}, {}, "population.turnover"),
        ({}, {"sigma_ratio": 2}, {}, "detection.sigma_ratio"),
        ({}, {"detector_patch": 20}, {}, "detection.detector_patch"),
        ({"size": 2_000_000}, {"liking_cv": 1}, {}, "liking_cv"),
    ],
)
def test_impossible_settings_are_refused(population, detection, design, message):
    with pytest.raises(rc.InputError, match=message):
        simulate(population, detection, design)


def test_an_open_population_refuses_what_would_not_last_between_sessions():
    rates = {"size": 10, "sessions": 2, "phi": 0.5, "f": 0.5}
    with pytest.raises(rc.InputError, match="turnover"):
        OpenPopulation(**rates, turnover=0.5)
    detection = {"g0": 0.1, "sigma": 10, "liking_cv": 1}
    with pytest.raises(rc.InputError, match=r"detection\.liking_cv"):
        rc.simulate_survey(population=OpenPopulation(**rates), design=DESIGN, detection=detection)


def test_the_study_has_every_breach_alone_and_in_pairs():
    study = load_study("breaches")
    scenarios = study.select({"detector": "traps", "animals": 30})
    assert len(study.scenarios) == 6 * len(scenarios) == 6 * (1 + 2 * (13 + 13 * 12 // 2 - 2))
    assert len({repr(scenario.values) for scenario in scenarios}) == len(scenarios)
    for scenario in scenarios[::3]:
        assert scenario.simulate(seed=1).truth["D"] == pytest.approx(0.31)
    (both,) = (
        scenario
        for scenario in scenarios
        if list(scenario.levels.values())[2:] == ["strong", "turnover", "misreads"]
    )
    assert (both.population.turnover, both.detection.misreads) == (0.7, 0.2)
    assert all(s.estimators["analyse"].misreads == bool(s.detection.misreads) for s in scenarios)


@pytest.mark.parametrize(
    ("factors", "message"),
    [
        ({"a": {"like": "b"}}, "comes before"),
        ({"p": [[0.1]], "a": {"like": "p", "values": [1]}}, "Give it alone"),
        ({"a": {"levels": {"x": {"when.b.y.population.size": 5}}}}, "unknown factor"),
        ({"a": {"levels": {"x": {"when.a.y.population.size": 5}}}}, "unknown level"),
        ({"a": {"levels": {"x": {"when.a.x.size": 5}}}}, "start each key"),
    ],
)
def test_slips_in_shared_and_dependent_levels_are_named(factors, message):
    population = {"process": "unplaced", "size": 10, "occasions": 2, "p": [0.5]}
    with pytest.raises(rc.InputError, match=message):
        load_study({"population": population, "factors": factors})

"""Recorded groups whose members have centres of their own."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

import recapture as rc
from recapture.grouped.companions import Pairs, PairTable, expect_pairs, observed_pairs
from recapture.grouped.membership import recorded_groups
from recapture.simulate import Design
from recapture.spatial.detection import DETECTION_FUNCTIONS
from tests.grouped import twin
from tests.grouped.surveys import SMALL, changed, model_of, simulate, with_blanks


def fit(simulation, survey=None, **options):
    options = {"group": "group", "scatter": True, "resamples": 50, **options}
    return rc.fit_grouped(survey or simulation.survey, mask=simulation.mask, **options)


def counted(survey, sites):
    return observed_pairs(sites, recorded_groups(survey, "group", "unknown")[0])


def test_pairs_are_counted_as_one_by_one():
    simulation = simulate(4, 0.5, animals=40, design=SMALL, g0=0.4, scatter=10)
    survey = with_blanks(simulation.survey, [0, 3])
    session, owner = survey.sessions[0], recorded_groups(survey, "group", "unknown")[0]
    records = [
        record
        for record in zip(session.animal, session.detector, session.occasion, strict=True)
        if owner[record[0]] >= 0
    ]
    wanted = np.zeros((6, owner.max() + 1))
    np.add.at(wanted[0], [owner[animal] for animal, *_ in records], 1)
    for (i, k, s), (j, m, t) in itertools.permutations(records, 2):
        square = ((session.detectors.xy[k] - session.detectors.xy[m]) ** 2).sum()
        if i == j:
            wanted[1:3, owner[i]] += 1, square
        elif owner[i] == owner[j]:
            wanted[3:, owner[i]] += (0, 0, 1) if (k, s) == (m, t) else (1, square, 0)
    assert wanted.any(axis=1).all()
    found = counted(survey, model_of(survey, simulation.mask).sites[0])
    np.testing.assert_allclose(found, wanted, atol=1e-6)


@pytest.mark.parametrize("name", ["halfnormal", "hazard-exponential"])
def test_expected_pairs_are_the_sums_over_two_centres(name):
    design = Design(columns=2, spacing=20, buffer=60, mask_spacing=5, effort=(1, 1, 2))
    simulation, sigma = simulate(design=design), 12.0 if name == "halfnormal" else 7.0
    session, cells = simulation.survey.sessions[0], simulation.mask.xy
    sites = model_of(simulation.survey, simulation.mask, detection=name).sites[0]
    curves, animals = np.array([[0.3, sigma, 1.0]]), np.full(len(cells), 0.1)
    found = expect_pairs(sites, curves, animals, np.array([0.0, 10.0]), known=0.5)[:, 1]

    p = twin.chance(session, cells, DETECTION_FUNCTIONS[name], 0.3, sigma).reshape(len(cells), -1)
    places = np.repeat(session.detectors.xy, 3, axis=0)
    squares, differ = ((places[:, None] - places) ** 2).sum(axis=2), 1 - np.eye(len(places))
    step = 25 * np.exp(-((cells[:, None] - cells) ** 2).sum(axis=2) / 400) / (400 * np.pi)
    own, two = 0.1 * p.T @ p, 0.1 * p.T @ step @ p
    lower = 0.1 * sum((np.minimum.outer(slot, slot) * step).sum() for slot in p.T)
    alone = [0.1 * p.sum(), (own * differ).sum(), (own * squares).sum()]
    np.testing.assert_allclose(found[:3], 0.5 * np.array(alone), rtol=1e-9)
    paired = [(two * differ).sum(), (two * squares).sum(), np.trace(two)]
    np.testing.assert_allclose(found[3:6], 0.25 * np.array(paired), rtol=1e-9)
    assert found[6] == pytest.approx(0.25 * lower, rel=0.01)  # an integral, against a sum on cells


@pytest.mark.parametrize(("scatter", "cohesion"), [(10, 0.0), (20, 0.7)])
def test_many_groups_give_back_their_size_scatter_and_cohesion(scatter, cohesion):
    design = Design(columns=6, spacing=20, buffer=90, mask_spacing=7.5, occasions=3)
    simulation = simulate(4, cohesion, animals=60_000, design=design, g0=0.2, scatter=scatter)
    blank = np.random.default_rng(1).random(simulation.survey.n_animals) < 0.2
    survey = with_blanks(simulation.survey, blank)
    sites, mask = model_of(survey, simulation.mask).sites[0], simulation.mask
    scatters = np.array([0.0, 7, 14, 21, 30])
    expected = expect_pairs(sites, np.array([[0.2, 15, 1]]), np.ones(len(mask)), scatters, 0.8)
    table, pairs = PairTable(scatters, [expected]), Pairs(*counted(survey, sites).sum(axis=1))
    companions, square = table.estimates(pairs)
    assert companions == pytest.approx(3, rel=0.04)
    assert square == pytest.approx(cohesion**2, abs=0.03)
    assert table.scatter(pairs.spread) == pytest.approx(scatter, rel=0.05)


@pytest.fixture(scope="module")
def scattered():
    simulation = simulate(8, 0.5, g0=0.2, scatter=15)
    return simulation, fit(simulation)


def test_scatter_is_estimated_where_a_shared_centre_misleads(scattered):
    simulation, result = scattered
    for name in ("D", "sigma", "scatter", "cohesion", "group_size"):
        assert result.estimate(name).lower < simulation.truth[name] < result.estimate(name).upper
    assert result.estimate("scatter").lower > 0
    shared = rc.fit_grouped(simulation.survey, group="group", mask=simulation.mask)
    assert shared.estimate("sigma").lower > 15
    assert any("--scatter" in warning for warning in shared.warnings)


def test_density_is_the_ordinary_one_with_a_wider_interval(scattered):
    simulation, result = scattered
    plain = rc.fit_spatial(simulation.survey, mask=simulation.mask).estimate("D")
    assert result.estimate("D").estimate == pytest.approx(plain.estimate, rel=1e-3)
    assert result.estimate("D").se > 1.5 * plain.se


def test_a_saved_fit_is_made_again_from_its_settings(scattered, tmp_path):
    rc.save_fit(scattered[1], tmp_path / "fit.json")
    saved = rc.load_fit(tmp_path / "fit.json")
    assert rc.fit_grouped(saved.survey, mask=saved.masks, **saved.settings).rows == saved.rows


def test_sessions_share_one_scatter(scattered):
    simulation = scattered[0]
    session = simulation.survey.sessions[0]
    twice = rc.Survey((session, replace(session, name="2")))
    # With 50 resamples each SE is itself uncertain by a tenth.
    one, both = (
        fit(simulation, survey, parameters=["scatter"], resamples=500).estimate("scatter")
        for survey in (simulation.survey, twice)
    )
    assert both.estimate == pytest.approx(one.estimate, rel=1e-3)
    assert both.se == pytest.approx(one.se / 2**0.5, rel=0.15)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"group": None}, "--scatter applies only to recorded groups"),
        ({"sizes": "poisson"}, "not offered with --sizes"),
        ({"fixed": {"cohesion": 0.5}}, "not offered with --fix cohesion"),
        ({"distance": "habitat"}, "not offered with distances by path"),
    ],
)
def test_options_that_do_not_apply_are_refused(scattered, options, message):
    with pytest.raises(rc.InputError, match=message):
        fit(scattered[0], **options)


def test_labels_that_say_nothing_of_scatter_are_refused():
    simulation = simulate(
        1, design=Design(columns=14, spacing=25, buffer=45, mask_spacing=10), g0=0.5
    )
    with pytest.raises(rc.FitError, match="two members of a group"):
        fit(simulation)
    labels = np.array([f"g{i % 8}" for i in range(simulation.survey.n_animals)], object)
    with pytest.raises(rc.FitError, match="Check the labels"):
        fit(simulation, changed(simulation.survey, covariates={"group": labels}))

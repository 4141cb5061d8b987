import math

import numpy as np
import pytest

import recapture as rc
from recapture.diagnostics.overdispersion import (
    animals_per_detector,
    fletcher,
    fletcher_chat,
    inflate,
    simulate_chat,
)
from recapture.diagnostics.replicates import Replicates
from recapture.inference.links import logit
from recapture.simulate import Detection
from recapture.spatial.detection import detection_function
from recapture.spatial.expected import expected_at_detectors, has_formula
from tests.diagnostics.surveys import as_sessions, changed, fitted, grid, simulated

EFFORT = np.random.default_rng(0).choice([0, 0.5, 1, 2], (36, 8))
BAIT = {"bait": np.arange(36.0) % 2}
CASES = {
    "one occasion": (grid(), {}, 1),
    "effort": (grid(effort=EFFORT), {"detection": "exponential"}, 8),
    "binomial counts": (grid("count", trials=2), {"detection": "hazard-rate"}, 8),
    "time": (grid("count"), {"detection": "hazard-halfnormal", "model": "sigma ~ T"}, 8),
    "traps": (grid("multi", effort=EFFORT, covariates=BAIT), {"model": "g0 ~ bait"}, 8),
    "classes and slope": (grid("multi"), {"model": ["g0 ~ h2", "D ~ x"]}, 8),
    "local response": (grid(), {"model": "g0 ~ bk", "conditional": True}, 8),
}


def fit_of(name):
    detectors, keywords, occasions = CASES[name]
    detection = Detection(g0=0.5 if occasions == 1 else 0.12, sigma=100)
    bold = {"intercept_scale": lambda rng, n: rng.choice([0.5, 3 if "class" in name else 1], n)}
    return fitted(simulated(1, detectors, detection, occasions, **bold), **keywords)


def plain_expected(fit):
    """Straight from the equation, on whole tables of occasions x detectors x cells."""
    session, mask, values = fit.survey.sessions[0], fit.masks[0], fit.detection_values()
    distance = np.linalg.norm(session.detectors.xy[:, None] - mask.xy, axis=2)
    effort = session.effort.T[..., None] * (session.detectors.trials or 1)
    expected = 0
    for weight, index in zip(values.weights, values.index, strict=True):
        parameters = np.moveaxis(values.curves[index[0, 0, 0][values.settings]], -1, 0)[..., None]
        hazard = effort * detection_function(fit.settings["detection"]).hazard(
            distance, *parameters
        )
        chance = -np.expm1(-hazard)
        if session.detectors.traits.exclusive:
            total = hazard.sum(axis=1, keepdims=True)
            chance = -np.expm1(-total) * hazard / total
        expected += weight * (1 - (1 - chance).prod(axis=0)) @ fit.density_surface()
    return expected * mask.cell_area


@pytest.mark.parametrize("name", CASES)
def test_expected_animals_match_the_plain_twin_and_the_simulator(name):
    fit = fit_of(name)
    expected = expected_at_detectors(fit, 0)
    assert has_formula(fit)
    np.testing.assert_allclose(expected, plain_expected(fit), rtol=1e-6)
    counts = Replicates(fit).sessions[0].animals_in(np.arange(36), 399)
    assert np.abs((counts.mean(axis=0) - expected) / np.sqrt(expected / 399)).max() < 4
    totals = counts.sum(axis=1)
    assert totals.mean() == pytest.approx(expected.sum(), abs=4 * totals.std() / math.sqrt(399))


SQUARES = [np.array([(0, 0), (1, 0), (1, 1), (0, 1)]) * 250.0 + 300 * j for j in range(3)]
SEARCH = Detection(lambda0=0.6, sigma=100)


@pytest.mark.parametrize(
    ("detectors", "detection", "model"),
    [
        (grid("multi"), Detection(g0=0.12, sigma=100), ["g0 ~ b", "sigma ~ B"]),
        (rc.Detectors.searched("polygon", SQUARES), SEARCH, ["sigma ~ T"]),
        (rc.Detectors.searched("transect", SQUARES), SEARCH, ["sigma ~ T"]),
    ],
)
@pytest.mark.lengthy
def test_simulated_surveys_hold_the_fitted_number_of_animals(detectors, detection, model):
    fit = fitted(simulated(2, detectors, detection), model=model)
    records = Replicates(fit).sessions[0]
    assert not has_formula(fit)
    assert records.is_first.sum() / 399 == pytest.approx(fit.n_animals, rel=0.03)
    assert len(records.animal) / 399 == pytest.approx(fit.n_detections, rel=0.06)
    assert fletcher_chat(fit) < 3


def test_removed_animals_leave_the_simulated_surveys():
    session = simulated(3, grid("multi"), occasions=4).sessions[0]
    kept = (session.occasion == 0) | (session.occasion[session.first_detection[session.animal]] > 0)
    records = (column[kept] for column in (session.animal, session.occasion, session.detector))
    lost = session.occasion[session.first_detection[:-1]] == 0
    survey = rc.Survey((rc.Session(session.detectors, 4, *records, removed=lost),))
    records = Replicates(fitted(survey)).sessions[0]
    early = records.animal[records.occasion == 0]
    assert len(early) and not np.isin(records.animal[records.occasion > 0], early).any()


def test_fletchers_formula_by_hand():
    # X^2 = 1 + 0 + 4 on 2 df, and mean(observed / expected) = (0 + 1 + 2) / 3.
    assert fletcher(np.array([0, 2, 8]), np.array([1.0, 2, 4]), 1) == 2.5
    assert fletcher(np.array([2, 4, 8]), np.array([1.0, 2, 4]), 1) == 7 / 2 / 2


def test_chat_is_near_the_size_of_groups_that_travel_together():
    alone = [fletcher_chat(fitted(simulated(seed))) for seed in range(12)]
    together = {"size": 4, "cohesion": lambda rng, n: 1.0}
    groups = [fletcher_chat(fitted(simulated(seed, **together))) for seed in range(12)]
    assert np.mean(alone) == pytest.approx(1, abs=0.2)
    assert np.mean(groups) == pytest.approx(4, abs=1)


def test_detectors_that_never_worked_are_left_out():
    fit = fitted(simulated(4, grid(effort=np.ones((36, 8)) * (np.arange(36) > 5)[:, None])))
    observed, expected = animals_per_detector(fit)
    assert not expected[:6].any()
    assert fletcher_chat(fit) == fletcher(observed[6:], expected[6:], 1) == simulate_chat(fit).chat


def test_an_empty_session_does_not_spoil_chat():
    survey = simulated(5)
    empty = rc.Survey((rc.Session(grid(), 8, [], [], []),))
    alone = fletcher_chat(fitted(survey, conditional=True))
    both = simulate_chat(fitted(as_sessions([survey, empty]), conditional=True))
    assert both.chat == pytest.approx(alone, rel=1e-3)


def test_one_polygon_has_no_chat():
    fit = fitted(simulated(6, rc.Detectors.searched("polygon", SQUARES[:1]), SEARCH))
    assert fletcher_chat(fit) is None and simulate_chat(fit) is None
    with pytest.raises(rc.InputError, match="more detectors"):
        inflate(fit)


@pytest.mark.parametrize("conditional", [False, True])
def test_a_chat_of_four_doubles_every_interval_on_its_link_scale(conditional):
    fit = fitted(simulated(7), conditional=conditional)
    wide = inflate(fit, 4)
    links = {"g0": logit, "N_realised": lambda size: math.log(size - fit.n_animals)}
    for old, new in zip(fit.rows, wide.rows, strict=True):
        link = links.get(old.parameter, math.log)
        assert new.estimate == old.estimate and new.se >= 1.999 * old.se
        for limit in ("lower", "upper"):
            before, after = (link(getattr(row, limit)) - link(old.estimate) for row in (old, new))
            assert after == pytest.approx(2 * before)
    assert [c.se for c in wide.coefficients] == pytest.approx([2 * c.se for c in fit.coefficients])
    assert wide.optimum.covariance == pytest.approx(4 * fit.optimum.covariance)
    assert "Efford & Fletcher" in wide.warnings[-1]


def test_intervals_never_narrow_and_are_not_widened_twice():
    fit = fitted(changed(simulated(7), name="only"))
    assert inflate(fit, 0.5).rows == fit.rows
    for bad, words in [((inflate(fit, 2),), "already"), ((fit, math.nan), "finite")]:
        with pytest.raises(rc.InputError, match=words):
            inflate(*bad)
    with pytest.raises(rc.InputError, match="Profile"):
        inflate(fit.profile("sigma"))

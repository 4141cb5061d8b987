"""Formulas for the class proportions, detector covariates in D, and what is refused by name."""

from dataclasses import replace

import numpy as np
import pytest

import recapture as rc
from recapture.spatial.detection import DETECTION_FUNCTIONS
from recapture.spatial.spec import specify
from tests.spatial.surveys import grid_survey, random_session


def test_with_equal_detection_each_session_has_its_observed_sex_ratio():
    sessions, shares = [], {}
    for seed, name, males in ((1, "a", 0.2), (2, "b", 0.7)):
        survey, mask = grid_survey(seed)
        (session,) = survey.sessions
        is_male = np.arange(session.n_animals) < males * session.n_animals
        sessions.append(
            replace(session, name=name, covariates={"sex": np.where(is_male, "m", "f")})
        )
        shares[name] = is_male.mean()
    fit = rc.fit_spatial(rc.Survey(sessions), mask=mask, classes="sex", model="pmix ~ session")
    for name, share in shares.items():
        assert fit.estimate("pmix", sex="m", session=name).estimate == pytest.approx(
            share, abs=1e-4
        )


def test_density_takes_the_nearest_detectors_covariate():
    survey, mask = grid_survey(3)
    (session,) = survey.sessions
    xy = session.detectors.xy + 0.1  # no cell lies midway between two
    prey = np.random.default_rng(0).normal(size=len(xy))
    detectors = replace(session.detectors, xy=xy, covariates={"prey": prey})
    survey = rc.Survey((replace(session, detectors=detectors),))
    nearest = np.hypot(*(mask.xy[:, None] - xy).T).argmin(axis=0)
    mapped = rc.Mask(mask.xy, mask.spacing, {"prey": prey[nearest]})
    borrowed, own = (rc.fit_spatial(survey, mask=m, model="D ~ prey") for m in (mask, mapped))
    assert borrowed.loglik == pytest.approx(own.loglik, abs=1e-6)


def test_a_column_called_k_keeps_its_meaning():
    survey, mask = grid_survey(3)
    (session,) = survey.sessions
    values = np.random.default_rng(0).normal(size=len(session.detectors))
    detectors = replace(session.detectors, covariates={"k": values, "bait": values})
    survey = rc.Survey((replace(session, detectors=detectors),))
    k, bait = (rc.fit_spatial(survey, mask=mask, model=f"g0 ~ {term}") for term in ("k", "bait"))
    assert k.loglik == pytest.approx(bait.loglik, abs=1e-6)


@pytest.mark.parametrize(
    "kind, settings, words",
    [
        ("multi", {"model": "pmix ~ session"}, "needs classes"),
        ("multi", {"model": "resistance ~ 1"}, "has no covariate"),
        ("multi", {"model": "resistance ~ wood", "distance": "straight"}, "Drop --distance"),
        ("multi", {"distances": np.ones((3, 5)), "distance": "habitat"}, "Keep one of them"),
        ("transect", {"distance": "habitat"}, "straight distances only"),
        ("polygon", {"detection": "hazard-variable-power"}, "rules out hazard-variable-power"),
    ],
)
def test_refusals(rng, kind, settings, words):
    with pytest.raises(rc.InputError, match=words):
        specify(rc.Survey((random_session(rng, kind),)), **settings)


@pytest.mark.parametrize("name", DETECTION_FUNCTIONS)
def test_what_a_curve_says_of_itself(name):
    function = DETECTION_FUNCTIONS[name]
    third, distance = function.first_guess(30.0), np.linspace(0.01, 3000, 300_000)
    curve = function.curve(distance, 30.0, third)
    assert curve.max() == pytest.approx(1, abs=1e-3)
    assert curve[distance > function.reach(30.0, third, 8.0)].max() <= np.exp(-8)
    rings = 2 * np.pi * distance * curve * 0.01
    assert np.exp(function.log_area(30.0, third)[0]) == pytest.approx(rings.sum(), rel=1e-3)
    inside = rings[distance < function.radius(0.95, 30.0, third)].sum()
    assert inside / rings.sum() == pytest.approx(0.95, abs=1e-3)

"""A survey simulated from a model must follow that model's own likelihood."""

from dataclasses import replace

import numpy as np
import pytest

import recapture as rc
from recapture.simulate import simulate_fit
from recapture.simulate.fitted import FittedSession
from recapture.simulate.layouts import grid
from recapture.spatial.detection import DETECTION_FUNCTIONS
from recapture.spatial.likelihood import SpatialLikelihood
from recapture.spatial.spec import specify

XY = grid(4, 4, 30.0)
CELLS = grid(14, 14, 15.0) - 52.0
CELLS = CELLS[(abs(CELLS[:, 0] - 38) > 1) | (CELLS[:, 1] > 70)]  # a river with one end
MASK = rc.Mask(CELLS, 15.0, {"cover": np.sin(CELLS[:, 1] / 25)})
EFFORT = np.random.default_rng(0).choice([0, 0.5, 1, 2], (16, 5))
SQUARES = [np.array([(0, 0), (1, 0), (1, 1), (0, 1)]) * 30.0 + 35 * j for j in range(3)]
TABLE = np.abs(CELLS[:, None] - XY).sum(axis=2)
MODELS = {
    "animals learn": ("multi", {"model": ["g0 ~ b + bk", "sigma ~ B"]}),
    "animals recall a place": ("count", {"model": "lambda0 ~ bk + Bk + T"}),
    "classes by session": ("proximity", {"model": ["sigma ~ h2", "pmix ~ session"]}),
    "known classes": ("proximity", {"model": "g0 ~ sex", "classes": "sex"}),
    "two tails": ("proximity", {"detection": "hazard-rate", "model": "z ~ b"}),
    "habitat": ("multi", {"distance": "habitat"}),
    "resistance": ("count", {"model": ["lambda0 ~ b", "resistance ~ cover"]}),
    "table": ("proximity", {"distances": TABLE}),
    "polygons": ("polygon", {"model": "sigma ~ b"}),
    "transects": ("transect", {"model": "sigma ~ T", "detection": "hazard-exponential"}),
    **{name: ("proximity", {"detection": name}) for name in DETECTION_FUNCTIONS},
}


def pilot(kind):
    is_search = kind in ("polygon", "transect")
    detectors = (
        rc.Detectors.searched(kind, SQUARES) if is_search else rc.Detectors(kind, XY, effort=EFFORT)
    )
    first = rc.simulate_survey(
        population={"density": 15, "classes": {"f": 0.5, "m": 0.5}},
        design={"detectors": detectors, "mask": MASK, "occasions": 5},
        detection={"lambda0": 0.3, "sigma": 18},
        seed=1,
    ).survey.sessions[0]
    return rc.Survey((first, replace(first, name="2")))


def likelihood_of(survey, settings):
    return SpatialLikelihood(survey, [MASK] * len(survey.sessions), specify(survey, **settings))


def truth_of(likelihood):
    """Every term has a clear effect."""
    model, theta = likelihood.model, np.zeros(likelihood.layout.size)
    third = np.log(model.spec.function.first_guess(18))
    levels = {"D": np.log(600), "sigma": np.log(18), "g0": -1.5, "lambda0": -1.5, "pmix": 0.3}
    for name, design in likelihood.layout.designs.items():
        raw = np.resize([0.4, -0.5], len(design.names)) * (0.3 if "T" in design.names else 1)
        raw[0] = 0.8 if name == "resistance" else levels.get(name, third)
        theta[likelihood.layout.slices[name]] = np.linalg.solve(design.basis, raw)
    return theta


def score_test(model, theta, settings, seed=1):
    """Chi-squared per coefficient: about 1 if the data come from the model at `theta`."""
    rng = np.random.default_rng(seed)
    centres = (MASK.xy[rng.integers(len(MASK), size=rng.poisson(600 * MASK.area))] for _ in "12")
    sessions = [FittedSession(model, theta, j).session(xy, rng) for j, xy in enumerate(centres)]
    likelihood = likelihood_of(rc.Survey(tuple(sessions)), settings)

    def at(point):
        score = likelihood(point)[1]
        return score @ np.linalg.solve(likelihood.rough_information(point), score) / len(point)

    return at


@pytest.mark.parametrize("name", MODELS)
def test_the_score_of_simulated_data_is_zero_at_the_truth(name):
    kind, settings = MODELS[name]
    likelihood = likelihood_of(pilot(kind), settings)
    theta = truth_of(likelihood)
    statistic = score_test(likelihood.model, theta, settings)
    assert statistic(theta) < 4.5
    assert statistic(theta + 0.15) > 10


@pytest.mark.parametrize("term", ["k", "K"])
def test_detectors_learn_within_each_survey_alone(term):
    """Many small surveys are drawn together, then refitted as sessions."""
    first = pilot("proximity").sessions[0]
    likelihood = likelihood_of(rc.Survey((first,)), {"model": f"g0 ~ {term}"})
    theta, rng = truth_of(likelihood), np.random.default_rng(1)
    block, design = likelihood.layout.slices["g0"], likelihood.layout.designs["g0"]
    theta[block] = np.linalg.solve(design.basis, [-2.0, 1.5])
    survey = np.repeat(np.arange(100), 30)
    centres = MASK.xy[rng.integers(len(MASK), size=len(survey))]
    met = FittedSession(likelihood.model, theta, 0).draw(centres, rng, survey).records
    sessions = []
    for number in range(100):
        own = met.take(survey[met.animal] == number)
        animal = np.unique(own.animal, return_inverse=True)[1]
        sessions.append(rc.Session(first.detectors, 5, animal, *own[1:3], name=str(number)))
    fit = rc.fit_spatial(rc.Survey(tuple(sessions)), mask=MASK, model=f"g0 ~ {term}")
    found = [c for c in fit.coefficients if c.name.startswith("g0")]
    for coefficient, true in zip(found, [-2.0, 1.5], strict=True):
        assert coefficient.beta == pytest.approx(true, abs=3 * coefficient.se)
        assert coefficient.se < 0.15


def test_a_simulated_fit_keeps_covariates_and_can_be_refitted():
    session = pilot("multi").sessions[0]
    weights = np.random.default_rng(1).normal(size=session.n_animals).round(1)
    sex = np.where(np.arange(session.n_animals) % 2, session.covariates["sex"], np.array(None))
    survey = rc.Survey((replace(session, covariates={"weight": weights, "sex": sex}),))
    fit = rc.fit_spatial(survey, mask=MASK, model="g0 ~ weight", classes="sex", conditional=True)
    new = simulate_fit(fit, seed=1).survey
    assert new.fingerprint == simulate_fit(fit, seed=1).survey.fingerprint != survey.fingerprint
    assert set(new.sessions[0].covariates["weight"]) <= set(weights)
    assert set(new.sessions[0].covariates["sex"]) == {"f", "m", None}
    assert rc.fit_spatial(new, mask=fit.masks, **fit.settings).n_parameters == fit.n_parameters
    with pytest.raises(rc.InputError, match="fit_spatial"):
        simulate_fit(replace(fit, family="grouped"))

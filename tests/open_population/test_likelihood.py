"""The open likelihood against its plain twin, and its gradient against differences."""

import math

import numpy as np
import pytest
from scipy.special import expit

import recapture as rc
from recapture.open_population.likelihood import OpenLikelihood
from recapture.open_population.model import OpenModel
from recapture.open_population.spec import specify_open
from recapture.open_population.starts import starts
from recapture.open_population.windows import Reach
from recapture.spatial import gradual
from recapture.spatial.steps import MOVEMENTS, STEPS, Box
from tests.open_population.surveys import SEX, WEIGHT, random_survey, simulated
from tests.open_population.twin import OpenTwin
from tests.spatial.surveys import ragged_mask

LENGTHS = (1.0, 0.5, 2.0)
BASE = {"D": 1.2, "lambda0": -1.0, "sigma": 3.6, "phi": 0.4, "f": -0.8, "lambda": 0.4, "move": 3.2}
SCENES = {
    "plain": {},
    "terms": {
        "model": ["lambda0 ~ b + cover", "sigma ~ Session", "phi ~ snow", "R ~ Session", "D ~ wood"]
    },
    "classes": {"classes": "sex", "model": ["sigma ~ h2", "phi ~ h2", "R ~ h2", "move ~ h2"]},
    "individuals": {
        "conditional": True,
        "model": ["lambda0 ~ weight", "phi ~ weight + Session", "move ~ weight + snow"],
    },
    "hn": {"classes": "sex", "model": ["lambda0 ~ hn", "sigma ~ h2 + hn", "phi ~ h2", "move ~ h2"]},
}
CASES = [
    (movement, scene, ("f", "lambda", "pent")[(m + s) % 3], ("multi", "proximity", "count")[m % 3])
    for m, movement in enumerate(MOVEMENTS)
    for s, scene in enumerate(SCENES)
    if scene != "hn"
] + [("static", "hn", "f", "multi"), ("normal", "hn", "pent", "count")]


def assert_gradient(likelihood, theta):
    """Along random directions, each of which takes in every coefficient."""
    for step in 1e-5 * np.random.default_rng(0).normal(size=(2, len(theta))):
        expected = (likelihood(theta + step)[0] - likelihood(theta - step)[0]) / 2e-5
        assert likelihood(theta)[1] @ step / 1e-5 == pytest.approx(expected, rel=1e-6, abs=1e-5)


@pytest.mark.parametrize(("movement", "scene", "recruitment", "kind"), CASES)
def test_twin_and_gradient(movement, scene, recruitment, kind):
    rng = np.random.default_rng(CASES.index((movement, scene, recruitment, kind)))
    survey, mask, options = random_survey(rng, kind), ragged_mask(rng), dict(SCENES[scene])
    options["model"] = [
        text.replace("R ~", f"{recruitment} ~")
        for text in options.get("model", ())
        if movement in STEPS or not text.startswith("move")
    ]
    shared = {"recruitment": recruitment, "movement": movement}
    spec = specify_open(
        survey, intervals=LENGTHS, detection="hazard-halfnormal", **shared, **options
    )
    likelihood = OpenLikelihood(OpenModel(spec, mask))
    layout = likelihood.layout
    theta = layout.start(BASE) + rng.normal(0, 0.08, layout.size)
    beta = dict(zip(layout.names, layout.basis @ theta, strict=True))
    weights = gradual.WEIGHTS if scene == "hn" else [1.0]

    def eta(parameter, j, c, name, **terms):
        c, node = divmod(c, len(weights))
        terms |= {"Session": j, "snow": survey.covariates["snow"][j], "h2[T.m]": c}
        terms["hn"] = gradual.NODES[node]
        terms["weight"] = WEIGHT[name]
        slopes = (beta.get(f"{parameter}.{term}", 0.0) * value for term, value in terms.items())
        return beta.get(parameter, 0.0) + sum(slopes)

    def detect(case):
        terms = {"b": case.b, "cover": case.session.detectors.covariates["cover"][case.k]}
        values = (eta(p, case.j, case.c, case.name, **terms) for p in ("lambda0", "sigma"))
        return (*map(math.exp, values), 1.0)

    def rates(*case):
        phi, recruits, move = (eta(p, *case) for p in ("phi", recruitment, "move"))
        return expit(phi), math.exp(recruits), math.exp(move)

    density = np.exp(beta.get("D", 0.0) + beta.get("D.wood", 0.0) * mask.covariates["wood"])
    if "classes" in options:
        shared["pmix"] = np.kron(expit(beta["pmix.m"] * np.array([-1, 1])), weights)
        shared["can_be"] = lambda name, c: SEX[name] in (None, "fm"[c // len(weights)])
    twin = OpenTwin(survey, mask, "hazard-halfnormal", detect, rates, density, LENGTHS, **shared)
    assert likelihood(theta)[0] == pytest.approx(twin.loglik(scene == "individuals"), abs=1e-7)
    assert_gradient(likelihood, theta)


def test_one_animal_by_hand():
    """One cell of a hectare, one trap on it, two sessions: caught in the first alone."""
    trap = rc.Detectors("proximity", [[0, 0]])
    sessions = (rc.Session(trap, 1, [0], [0], [0], "a"), rc.Session(trap, 1, [], [], [], "b"))
    fixed = {"g0": 0.4, "sigma": 10, "phi": 0.8, "f": 0.25}
    spec = specify_open(rc.Survey(sessions), fixed=fixed)
    likelihood = OpenLikelihood(OpenModel(spec, rc.Mask([[0, 0]], 100)))
    history = 5 * 0.8 * 0.4 * (0.2 + 0.8 * 0.6)
    seen = 5 * (0.8 * (0.4 + 0.6 * 0.8 * 0.4) + 0.2 * 0.4)
    assert likelihood(np.log([5.0]))[0] == pytest.approx(math.log(history) - seen)


@pytest.mark.parametrize("movement", MOVEMENTS)
def test_windows_lose_next_to_nothing(movement):
    step = {"move": 15} if movement in STEPS else {}
    simulation = simulated(columns=9, occasions=2, density=2, movement=movement, **step)
    spec = specify_open(simulation.survey, movement=movement, detection="hazard-halfnormal")
    model = OpenModel(spec, simulation.mask)
    theta = starts(model)[0]
    whole, local = OpenLikelihood(model), OpenLikelihood(model, Reach.at(model, theta))
    assert 0 < whole(theta)[0] - local(theta)[0] < 2e-3
    assert local(theta)[1] == pytest.approx(whole(theta)[1], abs=0.03)
    assert_gradient(local, theta)


@pytest.mark.parametrize("name", STEPS)
def test_a_step_over_a_long_lattice_is_the_plain_sum(name):
    box = Box(0, 0, 300, 4)
    step, values = STEPS[name](1.7, box), np.random.default_rng(1).random(box[2:])
    places = np.indices(box[2:]).reshape(2, -1).T
    weights = step.weights(np.linalg.norm(places[:, None] - places, axis=2))
    expected = (weights @ values.ravel()).reshape(2, *box[2:])
    assert step.everywhere.forward(values) == pytest.approx(expected[0], rel=1e-11)
    assert np.array(step.everywhere.backward(values)) == pytest.approx(expected, rel=1e-11)

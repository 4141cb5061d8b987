"""The fast likelihood against its plain twin, and its gradient against finite differences."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit, softmax

from recapture.data import Detectors, Mask, Session, Survey
from recapture.spatial.detection import DETECTION_FUNCTIONS
from recapture.spatial.likelihood import SpatialLikelihood
from recapture.spatial.spec import specify
from tests.spatial.surveys import grid_survey, ragged_mask, random_session
from tests.spatial.twin import Twin, path_distances

BASE = {"D": 1.2, "g0": -1.2, "lambda0": -1.0, "a0": -1.5, "sigma": 3.4, "z": 1.3, "w": 3.0}
TERMS = {
    "b": lambda case: case.b,
    "B": lambda case: case.B,
    "bk": lambda case: case.bk,
    "Bk": lambda case: case.Bk,
    "k": lambda case: case.caught_before,
    "K": lambda case: case.caught_last,
    "T": lambda case: case.s,
    "t[T.2]": lambda case: case.s == 1,
    "t[T.3]": lambda case: case.s == 2,
    "h2[T.2]": lambda case: case.c == 1,
    "h2[T.m]": lambda case: case.c == 1,
    "h3[T.2]": lambda case: case.c == 1,
    "h3[T.3]": lambda case: case.c == 2,
    "Session": lambda case: case.j,
    "session[T.b]": lambda case: case.j == 1,
    "session[T.empty]": lambda case: case.j == 2,
    "cover": lambda case: case.session.detectors.covariates["cover"][case.k],
    "bait": lambda case: case.session.detectors.covariates["bait"][case.k, case.s],
    "rain": lambda case: case.session.occasion_covariates["rain"][case.s],
    "weight": lambda case: case.session.covariates["weight"][case.i],
    "season": lambda case: (0.3, 1.7, -1.0)[case.j],
}


def compare(survey, mask, rng, tolerance=1e-7, base=BASE, **settings):
    """Both likelihoods at random coefficients; the twin reads them by their public names."""
    spec = specify(survey, **settings)
    if spec.detection == "hazard-variable-power":  # a steeper fall would underflow in the twin
        base = base | {"z": 0.4}
    likelihood = SpatialLikelihood(survey, [mask] * len(survey.sessions), spec)
    layout = likelihood.layout
    theta = layout.start(base) + rng.normal(0, 0.15, layout.size)
    beta = dict(zip(layout.names, layout.basis @ theta, strict=True))

    def eta(parameter, value_of):
        terms = {
            name.partition(".")[2]: b for name, b in beta.items() if name.split(".")[0] == parameter
        }
        return sum(
            b * math.prod(map(value_of, term.split(":"))) if term else b
            for term, b in terms.items()
        )

    def detect(case):
        first, sigma, z = (
            eta(p, lambda term: TERMS[term](case)) for p in (*spec.parameters, "z")[:3]
        )
        sigma = spec.fixed.get("sigma", np.exp(sigma))
        intercept = expit(first) if "g0" in spec.parameters else np.exp(first)
        if "a0" in spec.parameters:
            intercept *= 10_000 / (2 * np.pi * sigma**2)
        return intercept, sigma, np.exp(z)

    def density(j, mask):
        case = type("Case", (), {"j": j})
        columns = {"x": mask.xy[:, 0], **mask.covariates}
        return np.exp(
            eta("D", lambda term: columns[term] if term in columns else TERMS[term](case))
        )

    def known(j, i):
        return {"f": 0, "m": 1, None: None}[survey.sessions[j].covariates["sex"][i]]

    def pmix(j):
        case, logits = type("Case", (), {"j": j}), [0]
        for c in spec.class_names[1:]:
            own = {n.partition(":")[2]: b for n, b in beta.items() if n.startswith(f"pmix.{c}")}
            logits.append(sum(b * TERMS[term](case) if term else b for term, b in own.items()))
        return softmax(logits)

    resistance = np.exp(beta.get("resistance.wood", 0) * mask.covariates["wood"])
    distances = None
    if spec.distance == "habitat":
        distances = [path_distances(mask, s.detectors.xy, resistance) for s in survey.sessions]
    elif spec.distance == "table":
        distances = [np.transpose(settings["distances"])] * len(survey.sessions)
    twin = Twin(
        survey,
        mask,
        spec.detection,
        detect,
        density,
        pmix,
        known if spec.classes else None,
        distances,
    )
    value, gradient = likelihood(theta)
    assert value == pytest.approx(twin.loglik(spec.conditional, spec.distribution), abs=tolerance)
    steps = (1e-7 if spec.resistance else 1e-5) * np.eye(len(theta))  # short of a change of path
    differences = [
        (likelihood(theta + h)[0] - likelihood(theta - h)[0]) / (2 * h.sum()) for h in steps
    ]
    assert gradient == pytest.approx(differences, abs=2e-5, rel=1e-6)
    return likelihood, theta, twin


def test_two_animals_worked_by_hand():
    # One cell of 1 ha, on detector A; B is one sigma away. g0 = 1/2, one occasion, D = 3.
    detectors = Detectors("proximity", [[0, 0], [100, 0]])
    survey = Survey((Session(detectors, 1, [0, 0, 1], [0, 0, 0], [0, 1, 0]),))
    likelihood = SpatialLikelihood(survey, [Mask([[0, 0]], 100)], specify(survey))
    a, b = 0.5, 0.5 * math.exp(-0.5)
    expected = math.log(3 * a * b) + math.log(3 * a * (1 - b)) - 3 * (1 - (1 - a) * (1 - b))
    assert likelihood(np.log([3, 1, 100]))[0] == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("even", [True, False])
@pytest.mark.parametrize("detection", DETECTION_FUNCTIONS)
@pytest.mark.parametrize(
    "kind, trials", [("proximity", None), ("count", None), ("count", 3), ("multi", None)]
)
def test_point_detectors(rng, kind, trials, detection, even):
    survey = Survey((random_session(rng, kind, trials=trials, even=even),))
    compare(survey, ragged_mask(rng), rng, detection=detection)


@pytest.mark.parametrize("kind", ["proximity", "count", "multi"])
@pytest.mark.parametrize("link", [-9.0, -0.6, 0.5, 4.0])
@pytest.mark.parametrize("detection", ["halfnormal", "hazard-halfnormal"])
def test_every_range_of_the_intercept(rng, kind, link, detection):
    base = BASE | {"g0": link, "lambda0": min(link, 1.5), "sigma": 3.0}
    survey = Survey((random_session(rng, kind),))
    compare(survey, ragged_mask(rng), rng, base=base, detection=detection)


@pytest.mark.parametrize(
    "detection, tolerance", [("hazard-halfnormal", 1e-6), ("hazard-exponential", 2e-3)]
)
@pytest.mark.parametrize("kind", ["polygon", "polygon-exclusive", "transect"])
def test_searches(rng, kind, detection, tolerance):
    # The exponential has a cusp at the centre, which limits both quadratures.
    survey = Survey((random_session(rng, kind),))
    compare(survey, ragged_mask(rng), rng, tolerance, detection=detection, model=["lambda0 ~ b"])


@pytest.mark.parametrize("kind", ["proximity", "count", "multi"])
@pytest.mark.parametrize(
    "settings",
    [
        {"model": ["g0 ~ b + B", "sigma ~ b"]},
        {"model": ["g0 ~ bk + t", "sigma ~ bk + B"]},
        {"model": ["g0 ~ Bk + K", "sigma ~ k"]},
        {"model": ["g0 ~ Bk + bk + K * cover", "sigma ~ b"]},
        {"model": ["sigma ~ h2", "pmix ~ session"], "classes": "sex"},
        {"model": ["g0 ~ h3", "pmix ~ season"]},
        {"model": ["g0 ~ bk", "D ~ wood"], "distance": "habitat"},
        {"model": ["resistance ~ wood", "a0 ~ h2"]},
        {"model": ["g0 ~ bait * rain", "sigma ~ cover + T"]},
        {"model": ["D ~ session", "g0 ~ Session", "sigma ~ season"]},
        {"model": ["D ~ x + wood + Session"], "distribution": "binomial"},
        {"model": ["D ~ season"], "distribution": "binomial"},
        {"model": ["g0 ~ h3", "sigma ~ h3 + b"]},
        {"model": ["a0 ~ bk", "sigma ~ h2", "D ~ wood"]},
        {"model": ["sigma ~ h2"], "classes": "sex"},
        {"model": ["g0 ~ weight * b", "sigma ~ h2"], "classes": "sex", "conditional": True},
        {"model": ["z ~ b"], "detection": "hazard-rate", "fixed": {"sigma": 22}},
    ],
    ids=lambda settings: "; ".join(settings["model"]),
)
def test_formulas_over_sessions_one_of_them_empty(rng, kind, settings):
    sessions = [
        random_session(rng, kind, "a", animals=3),
        random_session(rng, kind, "b", animals=3, occasions=2),
        random_session(rng, kind, "empty", animals=0),
    ]
    survey = Survey(tuple(sessions), {"season": [0.3, 1.7, -1.0]})
    compare(survey, ragged_mask(rng), rng, **settings)


@pytest.mark.parametrize("detection", DETECTION_FUNCTIONS)
@pytest.mark.parametrize("kind", ["proximity", "count", "multi"])
def test_distances_by_path_and_from_a_table(rng, kind, detection):
    survey, mask = Survey((random_session(rng, kind),)), ragged_mask(rng)
    compare(survey, mask, rng, detection=detection, model=["resistance ~ wood"])
    straight = np.hypot(*(mask.xy - survey.sessions[0].detectors.xy[:, None]).T)
    table = straight * rng.uniform(0.8, 1.6, straight.shape)
    table[rng.random(table.shape) < 0.1] = np.inf
    compare(survey, mask, rng, detection=detection, distances=table)


def test_centres_and_detection_surface(rng):
    session = random_session(rng, "proximity")
    twice = {
        name: np.tile(getattr(session, name), 2) for name in ("occasion", "detector", "removed")
    }
    session = replace(
        session,
        animal=np.append(session.animal, session.animal + 4),  # equal histories share a row
        animals=(),
        covariates={"sex": ["f", None, "m", "f", None, None, "f", "m"]},
        **twice,
    )
    settings = {"model": ["sigma ~ h2", "D ~ wood"], "classes": "sex"}
    likelihood, theta, twin = compare(Survey((session,)), ragged_mask(rng), rng, **settings)
    expected = np.array([twin.joint(0, i) / twin.joint(0, i).sum() for i in range(8)])
    integrals = likelihood.integrals
    assert integrals.centres(theta, 0, np.arange(8)) == pytest.approx(expected, abs=1e-9)
    assert integrals.centres(theta, 0, np.arange(8), True)[0] == pytest.approx(
        expected.sum(axis=0), abs=1e-9
    )
    assert integrals.seen(theta, 0)[0] == pytest.approx(twin.seen(0), abs=1e-9)


@pytest.mark.parametrize("detection", ["hazard-halfnormal", "hazard-exponential"])
@pytest.mark.parametrize("threads", ["1", "3"])
def test_skipping_and_threads_change_nothing(monkeypatch, detection, threads):
    monkeypatch.setenv("RECAPTURE_THREADS", threads)
    monkeypatch.setattr("recapture.spatial.integrals.integrator._WORK_PER_THREAD", 1)
    survey, mask = grid_survey(1, side=18, occasions=1, density=1.5, lambda0=1, kind="count")
    (session,) = survey.sessions
    likelihood = SpatialLikelihood(survey, [mask], specify(survey, detection=detection))
    d = np.hypot(*(mask.xy[:, None] - session.detectors.xy).T)
    # The last is absurd: the first margins fail, and a second pass must make up for it.
    for lambda0, sigma in [(1.0, 25.0), (0.5, 4.0), (400.0, 40.0)]:
        log_h = np.log(lambda0) - ((d / sigma) ** 2 / 2 if "halfnormal" in detection else d / sigma)
        total = np.exp(log_h).sum(axis=0)
        logs = [
            log_h[session.detector[session.animal == i]].sum(axis=0)
            for i in range(session.n_animals)
        ]
        expected = np.logaddexp.reduce(logs - total + np.log(mask.cell_area), axis=1).sum()
        found = likelihood.parts(np.log([1, lambda0, sigma])).histories
        assert found == pytest.approx(expected, abs=1e-6, rel=1e-10)


def test_extreme_coefficients_are_impossible_not_nan():
    survey, mask = grid_survey(1, side=4)
    likelihood = SpatialLikelihood(survey, [mask], specify(survey))
    for theta in ([0, 0, 900], [900, 0, 3], [0, math.nan, 3]):
        assert likelihood(np.array(theta, float))[0] == -math.inf

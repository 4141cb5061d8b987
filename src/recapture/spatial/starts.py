"""Starting values from the data."""

import math
import statistics

import numpy as np

from recapture.data import Session, Survey
from recapture.data.columns import Array, once_for_each
from recapture.data.plausibility.scale import distances
from recapture.data.units import M2_PER_HA
from recapture.inference.formula import Factor
from recapture.spatial import gradual, misreads
from recapture.spatial.likelihood import SpatialLikelihood
from recapture.spatial.model import SpatialModel
from recapture.spatial.spec import LINKS, Spec

_SAMPLE = 40

# Classes differ in a few typical ways. Each row gives the last class's shift from the first in the
# intercept (or a0) and in log sigma, and its log odds.
_CLASS_CONTRASTS = ((-1.0, 0.7, 0.0), (1.5, 0.0, -0.5), (-1.5, 1.0, -2.0), (1.5, -0.9, -2.0))


def rough_sigma(survey: Survey, spec: Spec) -> float:
    return spec.fixed.get("sigma") or spec.function.shape.sigma_per_spread * survey.spread


def start(likelihood: SpatialLikelihood) -> Array:
    """Constant parameters that roughly give the observed animals, recaptures and distances."""
    model = likelihood.model
    return with_density(likelihood, detection_start(model, rough_sigma(model.survey, model.spec)))


def detection_start(model: SpatialModel, sigma: float) -> Array:
    spec = model.spec
    hazard = _rough_intercept(model, sigma)
    values = {
        "g0": min(-math.expm1(-hazard), 0.8),
        "lambda0": hazard,
        "a0": 2 * math.pi * hazard * sigma**2 / M2_PER_HA,
        "sigma": sigma,
        **dict.fromkeys(spec.parameters[2:], spec.function.first_guess(sigma)),
    }
    links = {name: LINKS[name].forward(value) for name, value in values.items()}
    theta = model.layout.start(links | {misreads.PARAMETER: misreads.FIRST_ROOT})
    for j, name in enumerate(model.layout.names if spec.is_gradual else ()):
        if name.endswith(f".{gradual.TERM}"):
            theta[j] = gradual.FIRST_SD / model.layout.basis[j, j]
    return theta


def with_density(likelihood: SpatialLikelihood, theta: Array) -> Array:
    """`theta` with density scaled so that it expects the animals that were detected."""
    parts = likelihood.parts(theta)
    if parts is None or "D" not in likelihood.layout.designs:
        return theta
    expected = np.logaddexp.reduce(parts.log_seen)
    shifted, layout = theta.copy(), likelihood.layout
    shift = math.log(likelihood.model.survey.n_animals) - expected
    shifted[layout.slices["D"]] += shift * layout.designs["D"].constant
    return shifted


def mixture_starts(likelihood: SpatialLikelihood, theta: Array) -> list[Array]:
    return [with_density(likelihood, each) for each in class_contrasts(likelihood.model, theta)]


def class_contrasts(model: SpatialModel, theta: Array) -> list[Array]:
    """Starts that pull the classes apart from `theta`, in which they are alike."""
    spec, layout = model.spec, model.layout
    term = next(name for name in spec.class_terms if name in model.detection_cases.columns)
    column = model.detection_cases.columns[term]
    assert isinstance(column, Factor)
    place = np.linspace(0, 1, len(spec.class_names))
    *shifts, odds = np.array(_CLASS_CONTRASTS).T
    logits = np.outer(place, odds)  # classes x starts
    weights = np.exp(logits)
    centred = place[:, None] - place.dot(weights) / weights.sum(axis=0)
    wanted = {
        name: shift * centred[column.codes]
        for name, shift in zip(spec.parameters, shifts, strict=False)
        if name in layout.designs
    }
    starts = np.array([theta] * len(odds))
    starts[:, layout.slices["pmix"]] = 0.0
    for name, links in (wanted | {"pmix": np.tile(logits[1:], (len(model.masks), 1))}).items():
        starts[:, layout.slices[name]] += np.linalg.lstsq(layout.designs[name].matrix, links)[0].T
    return list(starts)


def _rough_intercept(model: SpatialModel, sigma: float) -> float:
    """The hazard that gives an animal at its own centroid the observed number of detections."""
    survey = model.survey
    mean = max(survey.n_detections / survey.n_animals, 1.05)
    expected = mean
    for _ in range(20):  # undo the truncation at zero
        expected = -mean * math.expm1(-expected)
    session = max(survey.sessions, key=lambda s: s.n_animals)
    if session.detectors.traits.exclusive:  # an animal that is held cannot be caught again
        expected = -session.n_occasions * math.log1p(-min(expected / session.n_occasions, 0.9))
    effort = session.effort.sum(axis=1) * (session.detectors.trials or 1)
    if session.detectors.is_search:
        return expected / (0.7 * effort[effort > 0].mean())
    function = model.spec.function
    curve = function.curve(_typical_distances(session), sigma, function.first_guess(sigma))
    return expected / (0.8 * statistics.fmean(curve.dot(effort).tolist()))


@once_for_each
def _typical_distances(session: Session) -> Array:
    """From a sample of the animals' centroids to the detectors."""
    centres = session.centroids[np.lexsort(session.centroids.T)]  # whatever the order of rows
    return distances(centres[:: -(-session.n_animals // _SAMPLE)], session.detectors.xy)

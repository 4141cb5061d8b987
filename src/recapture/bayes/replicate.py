"""New surveys from a spatial model at given coefficients, for the posterior predictive check.

Encounters are simulated for animals more detectable than any in the model, and thinned to what
each animal's class, history, detector and occasion allow. That serves every formula alike.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from recapture.data import Session, Survey
from recapture.data.columns import Array
from recapture.simulate import Detection, Population, Site, observe
from recapture.spatial.model import SpatialModel

_COUNTING = {"point": "count", "polygon": "polygon", "line": "transect"}
_DIMENSIONS = {"point": 0, "line": 1, "polygon": 2}  # over which a search's curve is normalised


class _Offers(NamedTuple):
    """Possible encounters. One happens if the true hazard at `distance` is above `needed`."""

    animal: Array
    occasion: Array
    detector: Array
    xy: Array
    distance: Array
    needed: Array


def replicate_session(
    model: SpatialModel, theta: Array, j: int, centres: Array, rng: np.random.Generator
) -> Session:
    """Session j again, with animals at `centres`. They are removed at the observed rate."""
    session, index, settings = model.survey.sessions[j], model.curves[j], model.grids[j].settings
    curves = model.curve_values(theta)
    curves[:, 0] /= curves[:, 1] ** _DIMENSIONS[session.detectors.traits.shape]
    offers = _offers(model, j, curves[np.unique(index)], centres, rng)
    kind = rng.choice(len(index), len(centres), p=np.exp(model.log_pmix(theta)[0]))
    loss = session.removed.sum() / max(
        len({*zip(session.animal, session.occasion, strict=True)}), 1
    )
    last = np.full(len(centres), -2)  # the occasion of each animal's latest detection
    visit = np.unique(
        offers.animal * len(session.detectors) + offers.detector, return_inverse=True
    )[1]
    visited, gone, kept = np.zeros(len(visit), bool), np.zeros(len(centres), bool), [visit[:0]]
    for s in np.unique(offers.occasion).tolist():
        rows = rng.permutation(np.flatnonzero((offers.occasion == s) & ~gone[offers.animal]))
        animal, detector = offers.animal[rows], offers.detector[rows]
        responses = (last[animal] >= 0, last[animal] == s - 1, visited[visit[rows]])
        states = (now * (size - 1) for now, size in zip(responses, index.shape[2:5], strict=True))
        curve = curves[index[kind[animal], 0, *states, settings[s, detector]]]
        met = model.spec.function.hazard(offers.distance[rows], *curve.T) > offers.needed[rows]
        rows = rows[met][_recorded(session, animal[met], detector[met], rng)]
        caught = np.unique(offers.animal[rows])
        last[caught], visited[visit[rows]], gone[caught] = s, True, rng.random(len(caught)) < loss
        kept.append(rows)
    rows = np.concatenate(kept)
    return Session(
        session.detectors,
        session.n_occasions,
        np.unique(offers.animal[rows], return_inverse=True)[1],
        offers.occasion[rows],
        offers.detector[rows],
        name=session.name,
        xy=offers.xy[rows] if session.detectors.is_search else None,
    )


def _offers(
    model: SpatialModel, j: int, curves: Array, centres: Array, rng: np.random.Generator
) -> _Offers:
    session, function = model.survey.sessions[j], model.spec.function
    shape = session.detectors.traits.shape
    (height, sigma, steepest), z = curves.max(axis=0), curves[:, 2].min()
    boost = 1.0
    if steepest > z:  # within sigma a steeper hazard-rate curve is the higher, by at most this
        boost = float(function.hazard(0.0, height, 1, z) / function.hazard(1.0, height, 1, z))
    effort = session.effort * boost * (session.detectors.trials or 1)
    counting = replace(session.detectors, kind=_COUNTING[shape], effort=effort, trials=None)
    values = {function.intercept: height * sigma ** _DIMENSIONS[shape], "sigma": sigma}
    detection = Detection.model_construct(
        function=model.spec.detection, z=z if "z" in function.parameters else None, **values
    )
    site = Site(counting, session.n_occasions, model.masks[j])
    survey = observe(Population(centres), site, detection, rng).survey
    assert survey is not None
    seen = survey.sessions[0]
    animal = np.array(seen.animals, int)[seen.animal] - 1
    distance = np.hypot(*(seen.locations - centres[animal]).T)
    needed = rng.random(len(animal)) * boost * function.hazard(distance, height, sigma, z)
    return _Offers(animal, seen.occasion, seen.detector, seen.locations, distance, needed)


def _recorded(session: Session, animal: Array, detector: Array, rng: np.random.Generator) -> Array:
    """Which of one occasion's encounters, in order of time, leave a record."""
    detectors = session.detectors
    key = animal if detectors.traits.exclusive else animal * len(detectors) + detector
    if detectors.trials:
        key = key * detectors.trials + rng.integers(detectors.trials, size=len(key))
    elif not detectors.traits.binary:
        return np.arange(len(key))
    return np.unique(key, return_index=True)[1]


def survey_statistics(survey: Survey) -> dict[str, float]:
    """Each is sensitive to one way in which real animals differ from the model's."""
    sessions = survey.sessions
    times = np.concatenate([np.diff(session.first_detection) for session in sessions])
    found = {
        "animals detected": len(times),
        "share detected once": (times == 1).sum() / max(len(times), 1),
        "most detections of one animal": times.max(initial=0),
        "spread of an animal's detections (m)": survey.spread,
    }
    for axis, name in enumerate(("detector", "occasion")):
        parts = [_dispersion(getattr(s, name), s.effort.sum(axis=1 - axis)) for s in sessions]
        chi_square, degrees = np.sum(parts, axis=0)
        if degrees:
            found[f"variance / mean of detections per {name}"] = chi_square / degrees
    return found


def _dispersion(index: Array, effort: Array) -> tuple[float, int]:
    """Pearson's chi-square of the counts against effort, and its degrees of freedom."""
    used = effort > 0
    counts = np.bincount(index, minlength=len(effort))[used]
    expected = effort[used] * len(index) / effort.sum()
    chi_square = ((counts - expected) ** 2 / expected).sum() if len(index) else 0.0
    return float(chi_square), max(len(counts) - 1, 0)

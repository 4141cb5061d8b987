"""Finds the maximum of a spatial likelihood.

Most steps are taken on a thinned mask, and from several starts where classes are hidden. The last
steps, the check of the gradient and the Hessian always use the whole mask.
"""

import numpy as np

from recapture.data.columns import Array
from recapture.inference.optimise import Optimum, approach, maximise
from recapture.spatial.gradual import highest_peak
from recapture.spatial.likelihood import SpatialLikelihood
from recapture.spatial.starts import mixture_starts, rough_sigma, start

_ROUGH_SPACING = 1.1  # sigmas
_CONTENDER = 1.0  # a rough maximum this close to the best may overtake it on the whole mask


def find_maximum(likelihood: SpatialLikelihood) -> Optimum:
    tolerance = likelihood.spec.tolerance
    sigma = rough_sigma(likelihood.model.survey, likelihood.spec)
    with likelihood.integrals.thinned(_ROUGH_SPACING * sigma):
        ends = [
            approach(likelihood, theta, likelihood.rough_information(theta))
            for theta in _starts(likelihood)
        ]
    ends = _contenders(ends)
    if len(ends) > 1:
        ends = [approach(likelihood, end.theta, end.information) for end in ends]
    best = max(ends, key=lambda end: end.loglik)
    optimum = maximise(likelihood, best.theta, best.information, tolerance=tolerance)
    if optimum.flat.size or not optimum.converged:  # perhaps thinning misled it
        again = (maximise(likelihood, theta, tolerance=tolerance) for theta in _starts(likelihood))
        optimum = max([optimum, *again], key=lambda end: (end.converged, end.loglik))
    return highest_peak(likelihood, optimum)


def _starts(likelihood: SpatialLikelihood) -> list[Array]:
    model, theta = likelihood.model, start(likelihood)
    if not set(model.spec.class_terms) & set(model.spec.detection_variables):
        return [theta]
    known = np.concatenate([model.known_classes(j) for j in range(len(model.masks))]) >= 0
    if known.mean() > 0.8:
        return [theta]
    return [theta] * int(known.any()) + mixture_starts(likelihood, theta)


def _contenders(ends: list[Optimum]) -> list[Optimum]:
    """The best, then the other distinct maxima near it."""
    best, *others = sorted(ends, key=lambda end: -end.loglik)
    kept = [best]
    for end in others:
        if best.loglik - _CONTENDER < end.loglik < kept[-1].loglik - 0.01:
            kept.append(end)
    return kept

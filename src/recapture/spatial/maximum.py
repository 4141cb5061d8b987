"""Finds the maximum of a spatial likelihood.

Most steps are taken on a thinned mask, and from several starts where classes are hidden. The last
steps, the check of the gradient and the Hessian always use the whole mask.
"""

import math
from collections.abc import Iterable

import numpy as np

from recapture.data.columns import Array
from recapture.inference.optimise import Optimum, approach, maximise
from recapture.spatial.gradual import highest_peak
from recapture.spatial.likelihood import SpatialLikelihood
from recapture.spatial.starts import detection_start, mixture_starts, rough_sigma, start

_ROUGH_SPACING = 1.1  # sigmas
_SAME_HILL, _FIRM = 1.0, 0.5  # a squared distance in SEs; the least curvature of a top
_CONTENDER = 1.0  # a rough maximum this close to the best may overtake it on the whole mask


def find_maximum(likelihood: SpatialLikelihood) -> Optimum:
    tolerance = likelihood.spec.tolerance
    sigma = rough_sigma(likelihood.model.survey, likelihood.spec)
    with likelihood.integrals.thinned(_ROUGH_SPACING * sigma):
        first, *others = _starts(likelihood)
        if others:
            ends = _Hills(likelihood).climbed([first, *others])
        else:
            ends = [approach(likelihood, first, likelihood.rough_information(first))]
    ends = _contenders(ends)
    if len(ends) > 1:
        ends = [approach(likelihood, end.theta, end.information) for end in ends]
    best = max(ends, key=lambda end: end.loglik)
    optimum = maximise(likelihood, best.theta, best.information, tolerance=tolerance)
    if optimum.flat.size or not optimum.converged:  # perhaps thinning misled it
        again = (maximise(likelihood, theta, tolerance=tolerance) for theta in _starts(likelihood))
        optimum = max([optimum, *again], key=lambda end: (end.converged, end.loglik))
    return highest_peak(likelihood, optimum)


class _Hills:
    """Guides the climbs from several starts, and ends those that come to a top already found.

    Two places are compared by the log-probability of each history. The sum of their squared
    differences is the squared distance in standard errors, whichever way the classes are labelled.
    """

    def __init__(self, likelihood: SpatialLikelihood) -> None:
        self._likelihood = likelihood
        self._tops: list[tuple[float, Array]] = []

    def climbed(self, starts: Iterable[Array]) -> list[Optimum]:
        ends = []
        for theta in starts:
            end = approach(self._likelihood, theta, self.information(theta), guide=self)
            if not math.isfinite(end.loglik):
                ends.append(end)
            elif not self.has_arrived(end.theta, end.loglik):
                ends.append(end)
                # Near a ridge or a boundary, separate tops can be closer than that.
                if np.linalg.eigvalsh(self.information(end.theta))[0] > _FIRM:
                    self._tops.append((end.loglik, self._likelihood.by_animal(end.theta)))
        return ends

    def information(self, theta: Array) -> Array:
        return self._likelihood.rough_information(theta)

    def has_arrived(self, theta: Array, value: float) -> bool:
        near = [top for height, top in self._tops if 0 < height - value < _SAME_HILL]
        steps = (top - self._likelihood.by_animal(theta) for top in near)
        return any(step.dot(step) < _SAME_HILL for step in steps)


def _starts(likelihood: SpatialLikelihood) -> list[Array]:
    model, spec = likelihood.model, likelihood.spec
    if not set(spec.class_terms) & set(spec.detection_variables):
        return [start(likelihood)]
    known = sum(np.count_nonzero(model.known_classes(j) >= 0) for j in range(len(model.masks)))
    if known > 0.8 * model.survey.n_animals:
        return [start(likelihood)]
    alike = detection_start(model, rough_sigma(model.survey, spec))
    return ([start(likelihood)] if known else []) + mixture_starts(likelihood, alike)


def _contenders(ends: list[Optimum]) -> list[Optimum]:
    """The best, then the other distinct maxima near it."""
    best, *others = sorted(ends, key=lambda end: -end.loglik)
    kept = [best]
    for end in others:
        if best.loglik - _CONTENDER < end.loglik < kept[-1].loglik - 0.01:
            kept.append(end)
    return kept

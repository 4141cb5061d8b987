"""The maximum and its limits, sought on merged cells where the mask is finer than the data need.

The merged likelihood is tilted to match the real one's value and gradient at the maximum. It then
stands in for the Hessian and the profiles, which take most of the evaluations. It is used only if
the tilt is slight, and only where sigma is large enough for its cells.
"""

import math
from typing import NamedTuple

import numpy as np

from recapture.data.columns import Array
from recapture.grouped.likelihood import GroupLikelihood, SolitaryLikelihood
from recapture.grouped.model import SIZE
from recapture.inference.bounds import Bounds
from recapture.inference.optimise import Objective, Optimum, maximise, refine
from recapture.inference.profile import ROUGH, Quantity, profile_limit

_TOLERANCE = 1e-6  # the likelihood leaves out terms of this size
_FEW_CELLS = 1500  # on fewer, an evaluation is mostly overhead
_SLIGHT = 0.05  # log-likelihood between the two maxima: a third of a standard error


class Peak(NamedTuple):
    """A maximum, with the `objective` on which to seek limits.

    `rival` is a second place to seek them from, where the likelihood may have another ridge.
    """

    objective: Objective
    optimum: Optimum
    rival: Optimum | None = None

    def limit(self, quantity: Quantity, side: int, drop: float) -> float | None:
        """The least (`side` -1) or greatest (+1) `quantity` within `drop` of the maximum."""
        problem = (self.objective, self.optimum, quantity, side, drop)
        found = profile_limit(*problem, tolerance=ROUGH)
        if found is None or self.rival is None:
            return found
        other = profile_limit(*problem, start=self.rival, tolerance=ROUGH)
        return found if other is None or side * found > side * other else other


def climb(likelihood: GroupLikelihood, start: Array, bounds: Bounds | None = None) -> Optimum:
    tolerance = max(_TOLERANCE, likelihood.model.spec.tolerance)
    return maximise(likelihood, start, bounds=bounds or likelihood.bounds, tolerance=tolerance)


def find_peak(likelihood: GroupLikelihood, start: Array) -> Peak:
    model = likelihood.model
    spacing = max(mask.spacing for mask in model.masks)
    factor = int(_widest_cell(likelihood, start) / spacing + 0.4)
    can_merge = not (model.spec.by_path or isinstance(likelihood, SolitaryLikelihood))
    if factor < 2 or max(map(len, model.masks)) < _FEW_CELLS or not can_merge:
        return Peak(likelihood, climb(likelihood, start))
    merged = likelihood.merged(factor)
    rough = climb(merged, start)
    if not rough.converged:
        return Peak(likelihood, climb(likelihood, start))
    peak = refine(likelihood, rough)
    shift = peak.theta - rough.theta
    if not peak.converged or shift @ rough.metric @ shift > 2 * _SLIGHT:
        return Peak(
            likelihood, climb(likelihood, peak.theta if math.isfinite(peak.loglik) else start)
        )
    level, slope = merged(peak.theta)
    offset, tilt = peak.loglik - level, peak.gradient - slope

    def tilted(theta: Array) -> tuple[float, Array]:
        if _widest_cell(likelihood, theta) < 0.7 * factor * spacing:
            return likelihood(theta)
        value, gradient = merged(theta)
        return value + offset + tilt @ (theta - peak.theta), gradient + tilt

    return Peak(tilted, peak)


def _widest_cell(likelihood: GroupLikelihood, theta: Array) -> float:
    """m detections place a centre to within sigma / sqrt(m); cells can be 2.5 times that."""
    model = likelihood.model
    sigma = math.exp((model.jacobian[:, 1] @ theta[:SIZE]).min() + model.offset[1])
    return sigma * min(0.5, 2.5 / np.sqrt(likelihood.most_detections))

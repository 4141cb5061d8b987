"""Search on merged cells where the mask is finer than the data need.

The merged likelihood is tilted to match the real one's value and gradient at the maximum. It then
stands in for the Hessian and the profiles, which take most of the evaluations. It is used only if
the tilt is slight, and only where sigma is large enough for its cells.
"""

import math
from dataclasses import replace

import numpy as np

from recapture.data.columns import Array
from recapture.grouped.likelihood import GroupLikelihood
from recapture.grouped.search import Peak, find_peak, refine_peak

_FEW_CELLS = 1500  # on fewer, an evaluation is mostly overhead
_SLIGHT = 0.05  # log-likelihood between the two maxima: a third of a standard error


def find_peak_quickly(likelihood: GroupLikelihood, start: Array) -> Peak:
    model, box = likelihood.model, likelihood.box
    spacing = max(mask.spacing for mask in model.masks)
    factor = int(_widest_cell(likelihood, start) / spacing + 0.4)
    if factor < 2 or max(map(len, model.masks)) < _FEW_CELLS:
        return find_peak(likelihood, start, box)
    merged = likelihood.merged(factor)
    rough = find_peak(merged, start, box)
    if not rough.converged:
        return find_peak(likelihood, start, box)
    peak, gain = refine_peak(rough, likelihood)
    if not peak.converged or gain > _SLIGHT:
        return find_peak(likelihood, peak.theta if math.isfinite(gain) else start, box)
    level, slope = merged(peak.theta)
    offset, tilt = peak.point.value - level, peak.point.gradient - slope

    def tilted(theta: Array) -> tuple[float, Array]:
        if _widest_cell(likelihood, theta) < 0.7 * factor * spacing:
            return likelihood(theta)
        value, gradient = merged(theta)
        return value + offset + tilt @ (theta - peak.theta), gradient + tilt

    return replace(peak, objective=tilted)


def _widest_cell(likelihood: GroupLikelihood, theta: Array) -> float:
    """m detections place a centre to within sigma / sqrt(m); cells can be 2.5 times that."""
    model = likelihood.model
    sigma = math.exp(min((sites.rows[1] @ theta).min() for sites in model.sites))
    return sigma * min(0.5, 2.5 / np.sqrt(likelihood.most_detections))

"""Records that were misread as new animals, as by a genotyping error or a poor photograph.

Each gives a false animal that is seen once (Yoshizaki et al. 2011). They are taken as a Poisson
process in proportion to effort, with r of them for each real animal detected. A history of one
detection then has the intensity I + r S / effort, and S (1 + r) animals are expected in all. That
real animals lose these records only lowers their rate of detection.

The coefficient is the root of r, so that r = 0 is an ordinary maximum and not a boundary.
"""

import math

import numpy as np

from recapture.data.columns import Array
from recapture.inference.fit import Estimate
from recapture.inference.links import Z95
from recapture.inference.optimise import Optimum
from recapture.spatial.integrals.mixture import Integrals
from recapture.spatial.model import SpatialModel

PARAMETER = "misread"
FIRST_ROOT = 0.3


class MisreadIntegrals(Integrals):
    """`Integrals` in which an animal that was seen once may be false. The strata stay real."""

    def __init__(self, model: SpatialModel) -> None:
        super().__init__(model)
        sessions = model.survey.sessions
        counts = np.concatenate([np.diff(each.first_detection) for each in sessions])
        removed = np.concatenate([each.removed for each in sessions])
        self._once = np.flatnonzero((counts == 1) & ~removed)
        self._own = self._session[self._once]
        known = np.concatenate([model.known_classes(j) for j in range(len(sessions))])
        self._class = known[self._once]
        effort = [each.effort.sum() * (each.detectors.trials or 1) for each in sessions]
        self._log_effort = np.log(np.array(effort)[self._own])
        self._root = model.layout.slices[PARAMETER].start

    def _compute(self, theta: Array) -> tuple[Array, Array] | None:
        found = super()._compute(theta)
        if found is None:
            return None
        (values, gradients), root = found, theta[self._root]
        strata = self.n_animals + self._own
        false, slopes = values[strata] - self._log_effort, gradients[strata]
        if (known := self._class >= 0).any():  # a false animal has the class of a real one
            shares, by_share = self._model.named_log_pmix(theta)
            false[known] += shares[self._own[known], self._class[known]]
            slopes[known] += by_share[self._own[known], self._class[known]]
        real = values[self._once]
        total = np.logaddexp(real, false + math.log(root**2 or 1e-300))
        is_real = np.exp(real - total)[:, None]
        mixed = is_real * gradients[self._once] + (1 - is_real) * slopes
        mixed[:, self._root] = 2 * root * np.exp(np.minimum(false - total, 600))
        values[self._once], gradients[self._once] = total, mixed
        return values, gradients


def misread_row(model: SpatialModel, optimum: Optimum) -> Estimate:
    """The share of the animals in the records that are false."""
    row = np.eye(model.layout.size)[model.layout.slices[PARAMETER].start]
    root, se = abs(float(row @ optimum.theta)), optimum.se(row)
    if se is None:
        return Estimate(PARAMETER, None)
    share, lower, upper = (
        each**2 / (1 + each**2) for each in (root, max(root - Z95 * se, 0.0), root + Z95 * se)
    )
    return Estimate(PARAMETER, share, (upper - lower) / (2 * Z95), lower, upper)

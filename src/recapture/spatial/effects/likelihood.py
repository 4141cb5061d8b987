"""The likelihood of a plain model with random effects added, integrated over them."""

import math
from typing import Any

import numpy as np

from recapture.data.columns import Array
from recapture.spatial.effects.density import PatchyDensity
from recapture.spatial.effects.detectors import UnequalDetectors
from recapture.spatial.effects.kinds import KINDS
from recapture.spatial.effects.laplace import Laplace
from recapture.spatial.effects.liking import Liking
from recapture.spatial.effects.surfaces import Surfaces, Values
from recapture.spatial.landscape import ground_curves
from recapture.spatial.likelihood import SpatialLikelihood
from recapture.spatial.model import SpatialModel

TOLERANCE = 1e-6  # for the optimiser, as the integrals are not exact to the last digit
_LEAST_VARIANCE = 1e-6  # below it the likelihood is continued as a straight line


class Marginal:
    """Each session has its own effects, with one SD and range for all. Not for two threads at once.

    Call it with the coefficients of `plain`, then the variance of the log multipliers and, if they
    are correlated, the log of their range in metres.

    Args:
        theta: near the maximum. It says which cells matter to each animal.
        scale: a typical sigma, which sets the size of the blocks of patchy density.
        rough: errors of about 0.01 in the log-likelihood are allowed.
    """

    def __init__(
        self, plain: SpatialLikelihood, kind: str, theta: Array, scale: float, rough: bool = False
    ) -> None:
        self.model, self.layout, self.kind = plain.model, plain.layout, kind
        theta = theta[: self.layout.size]
        self.surfaces = [
            Surfaces(plain, theta, j, 1e-7 if rough else 1e-11, hazards=kind != "density")
            for j in range(len(self.model.masks))
        ]
        self.integrals = [_integral(own, kind, scale, rough) for own in self.surfaces]
        self._constant = plain(theta)[0]
        for own in self.surfaces:
            values = own(theta)
            assert values is not None
            self._constant -= own.loglik(values.entries, values.centres)[0]

    def __call__(self, joint: Array) -> tuple[float, Array]:
        size, gradient = self.layout.size, np.zeros(self.layout.size + 2)
        value, sd = self._constant, self._split(joint)[1]
        for j, surfaces in enumerate(self.surfaces):
            if (found := self._session(joint, j)) is None:
                return -math.inf, joint * np.nan
            value += found[0]
            gradient += [*surfaces.gradient(joint[:size], found[1]), found[2] / (2 * sd), found[3]]
        return value + (joint[size] - sd * sd) * gradient[size], gradient[: len(joint)]

    def weights(self, joint: Array, j: int) -> Array:
        """Those of `Surfaces.loglik` in session j, given all the data."""
        found, integral = self._session(joint, j), self.integrals[j]
        if found is None:
            raise ValueError("The coefficients are too extreme to evaluate.")
        if isinstance(integral, Laplace):
            return integral.given.weights(integral.log_means)
        return found[1].entries

    def _session(self, joint: Array, j: int) -> tuple[float, Values, float, float] | None:
        theta, sd, range_ = self._split(joint)
        values = self.surfaces[j](theta)
        return None if values is None else self.integrals[j](values, sd, range_)

    def _split(self, joint: Array) -> tuple[Array, float, Any]:
        size = self.layout.size
        range_ = math.exp(joint[size + 1]) if KINDS[self.kind].range else None
        return joint[:size], math.sqrt(max(joint[size], _LEAST_VARIANCE)), range_


def _integral(surfaces: Surfaces, kind: str, scale: float, rough: bool) -> Liking | Laplace:
    if kind == "liking":
        return Liking(surfaces, rough)
    if kind == "density":
        return Laplace(PatchyDensity(surfaces, scale), rough)
    return Laplace(UnequalDetectors(surfaces), rough)


def typical_sigma(model: SpatialModel, theta: Array) -> float:
    return math.exp(np.log(ground_curves(model, theta)[:, 1]).mean())

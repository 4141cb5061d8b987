"""The likelihood of a plain model with random effects added, integrated over them."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from recapture.data.columns import Array
from recapture.spatial.effects.density import PatchyDensity
from recapture.spatial.effects.detectors import UnequalDetectors
from recapture.spatial.effects.kinds import check_offered
from recapture.spatial.effects.laplace import Laplace
from recapture.spatial.effects.liking import Liking
from recapture.spatial.effects.surfaces import Surfaces, Values
from recapture.spatial.landscape import ground_curves
from recapture.spatial.likelihood import SpatialLikelihood

LARGEST_SD = 4.0

Integral = Callable[[Values, float, Any], tuple[float, Values, float, float] | None]


class Marginal:
    """Each session has its own effects, with one SD and range for all. Not for two threads at once.

    Args:
        theta: the maximum of `plain`. It says which cells matter to each animal.
        rough: errors of about 0.01 in the log-likelihood are allowed.

    Attributes:
        sigma: a typical value at `theta`, in metres.
    """

    def __init__(self, plain: SpatialLikelihood, theta: Array, kind: str, rough: bool = False):
        model = plain.model
        check_offered(model.survey, plain.spec, kind)
        self.sigma = math.exp(np.log(ground_curves(model, theta)[:, 1]).mean())
        self.surfaces = [
            Surfaces(plain, theta, j, 1e-7 if rough else 1e-12, hazards=kind != "density")
            for j in range(len(model.masks))
        ]
        self.integrals = [self._integral(own, kind, rough) for own in self.surfaces]
        self._constant = plain(theta)[0]
        for own in self.surfaces:
            values = own(theta)
            assert values is not None
            self._constant -= own.loglik(values.entries, values.centres)[0]

    def _integral(self, surfaces: Surfaces, kind: str, rough: bool) -> Integral:
        if kind == "liking":
            return Liking(surfaces, rough)
        if kind == "density":
            return Laplace(PatchyDensity(surfaces, self.sigma), rough)
        return Laplace(UnequalDetectors(surfaces), rough)

    def __call__(self, theta: Array, sd: float, range_: float | None) -> tuple[float, Array]:
        """The log-likelihood, and its gradient by `theta`, then `sd` and the log of `range_`."""
        value, gradient = self._constant, np.zeros(len(theta) + 2)
        for surfaces, integral in zip(self.surfaces, self.integrals, strict=True):
            values = surfaces(theta) if abs(sd) <= LARGEST_SD else None
            found = None if values is None else integral(values, sd, range_)
            if found is None:
                return -math.inf, gradient * np.nan
            value += found[0]
            gradient += [*surfaces.gradient(theta, found[1]), *found[2:]]
        return value, gradient

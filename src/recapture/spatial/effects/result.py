"""A fit with random effects, and what can be asked of it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from recapture.data import Mask, Survey
from recapture.data.columns import Array
from recapture.errors import InputError
from recapture.inference.links import LOG
from recapture.inference.optimise import Optimum, maximise
from recapture.inference.profile import profile_limits
from recapture.spatial.effects.density import PatchyDensity
from recapture.spatial.effects.kinds import KINDS
from recapture.spatial.effects.laplace import Laplace, correlation
from recapture.spatial.effects.likelihood import TOLERANCE, Marginal
from recapture.spatial.likelihood import SpatialLikelihood
from recapture.spatial.mask_choice import Population, Solution, closed_population, mask_sensitivity
from recapture.spatial.maximum import find_maximum
from recapture.spatial.result import SpatialFit
from recapture.spatial.spec import Spec, specify

if TYPE_CHECKING:
    import pandas as pd


def specify_with(survey: Survey, random: str, **keywords: Any) -> Spec:
    """The plain model. Its `fixed` may hold the effects' SD and range."""
    names = filter(None, KINDS[random])
    return specify(survey, **keywords, population=dict.fromkeys(names, LOG))


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class RandomFit(SpatialFit):
    """A `SpatialFit` whose `optimum` allows for the effects; `likelihood` is the model without.

    Attributes:
        joint: the maximum of `marginal`, which has the effects' own coefficients too.
        scale: the plain fit's sigma, in metres.
    """

    joint: Optimum = field(repr=False)
    scale: float

    @cached_property
    def population(self) -> Population[Any]:
        return closed_population(self.survey, specify_with(self.survey, **self.settings))

    @cached_property
    def marginal(self) -> Marginal:
        return Marginal(self.likelihood, self.settings["random"], self.joint.theta, self.scale)

    def multipliers(self, session: str | None = None) -> "pd.DataFrame":
        """The expected `multiplier` of each detector or block of ground, with its `x` and `y`."""
        import pandas as pd

        j = self._index(session)
        integral = self.marginal.integrals[j]
        if not isinstance(integral, Laplace):
            raise InputError("Each animal has its own likings, so a detector has no multiplier.")
        self.marginal.weights(self.joint.theta, j)
        table = pd.DataFrame(integral.given.sites, columns=["x", "y"])
        if not isinstance(integral.given, PatchyDensity):
            table.insert(0, "detector", self.survey.sessions[j].detectors.names)
        return table.assign(multiplier=np.exp(integral.log_means))

    def drawn_effects(self, j: int, count: int, rng: np.random.Generator) -> Array:
        """`count` new sets of multipliers in session j: for each detector, or for each cell."""
        variance, *log_range = self.joint.theta[self.likelihood.layout.size :]
        integral = self.marginal.integrals[j]
        if log_range and isinstance(integral, Laplace):
            factor = np.linalg.cholesky(correlation(integral.given, math.exp(log_range[0]))[0])
            normal = rng.standard_normal((count, len(factor))) @ factor.T
            if isinstance(integral.given, PatchyDensity):
                normal = normal[:, integral.given.block[: len(self.masks[j])]]
        else:
            normal = rng.standard_normal((count, len(self.survey.sessions[j].detectors)))
        return np.exp(math.sqrt(variance) * normal - variance / 2)

    def detection_surface(self, session: str | None = None) -> Array:
        if self.settings["random"] == "density":
            return super().detection_surface(session)
        j = self._index(session)
        return np.clip(1 - self._undetected(j) / self._density(j), 0.0, 1.0)

    def check_mask(self) -> dict[str, Any]:
        survey, spec, kind = self.survey, self.likelihood.spec, self.settings["random"]

        def build(masks: Sequence[Mask]) -> Marginal:
            plain = SpatialLikelihood(survey, masks, spec)
            is_alike = plain.model.is_uniform and not spec.resistance  # the same coefficients
            theta = self.joint.theta if is_alike else find_maximum(plain).theta
            return Marginal(plain, kind, theta, self.scale)

        def maximum(marginal: Marginal, near: Optimum | None) -> Optimum:
            if near is None:
                raise InputError("This mask has other classes of habitat than the fitted one.")
            return maximise(
                marginal, near.theta, near.information, bounds=near.bounds, tolerance=TOLERANCE
            )

        def totals(marginal: Marginal, optimum: Optimum, masks: Sequence[Mask]) -> list[float]:
            theta, model = optimum.theta[: marginal.layout.size], marginal.model
            return [math.exp(model.log_abundance(theta, *each)[0]) for each in enumerate(masks)]

        population = Population(survey, spec, build, maximum, totals)
        known: Mapping[str, Any] = self.details["mask"]
        return mask_sensitivity(Solution(self.marginal, self.joint, population)) | dict(known)

    def require_plain(self, what: str) -> None:
        raise InputError(f"{what} is not offered with --random. Leave one of them out.")

    def _profile_limits(self, row: Array) -> tuple[float | None, float | None]:
        row = np.pad(row, (0, len(self.joint.theta) - len(row)))
        return profile_limits(self.marginal, self.joint, row)

    def _centres(self, j: int, animals: Array, together: bool = False) -> Array:
        own, weights = self.marginal.surfaces[j], self.marginal.weights(self.joint.theta, j)
        entries, row = own.entries_of(np.asarray(animals, int))
        found = np.zeros((1 if together else len(animals), own.n_cells))
        np.add.at(found, (row * (not together), own.place[entries] % own.n_cells), weights[entries])
        return found

    def _undetected(self, j: int) -> Array:
        own, weights = self.marginal.surfaces[j], self.marginal.weights(self.joint.theta, j)
        return weights[own.unseen].reshape(-1, own.n_cells).sum(axis=0) / self.masks[j].cell_area

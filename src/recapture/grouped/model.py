"""The parameters that groups add to the spatial model: where each sits in theta, and its bounds.

theta holds the coefficients of the spatial model, whose D is here the density of groups. Then come
log mean group size, log(1 + nu) and the square of cohesion. The square is the correlation between
two members' detections; the likelihood is flat in cohesion itself at 0. With sizes = "loners", nu
is the number of lone animals for each other group.
"""

import copy
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from recapture.data import Mask, Survey
from recapture.data.columns import Array
from recapture.errors import InputError, check_choice
from recapture.grouped import sizes as family
from recapture.grouped.sites import Sites
from recapture.inference.bounds import Bounds
from recapture.inference.links import LOG, LOGIT
from recapture.spatial.model import SpatialModel
from recapture.spatial.spec import LEARNED, Spec

SIZE, SPREAD, CORRELATION = -3, -2, -1
GROUP_LINKS = {"group_size": LOG, "cohesion": LOGIT}

# The bounds stop a hair short of 1 and 0, where the slopes would be 0 / 0.
SMALLEST_SIZE = 1e-7
LEAST_CORRELATION, MOST_CORRELATION = 1e-9, 1 - 1e-6
_LARGEST_G0 = 0.999
_LARGEST_COEFFICIENT, _LARGEST_RESISTANCE = 40.0, 9.0

SIZE_MODELS = {
    "flexible": (0.0, family.LARGEST_NU),
    "poisson": (1.0, 1.0),
    "geometric": (0.0, 0.0),
    "loners": (0.0, family.MOST_LONERS),
}


class GroupModel(SpatialModel):
    """Attributes:
    log_g0: the place in theta of a constant g0, or None. It is worked on the log scale, so that it
        can reach its bound and leave it. The methods of `SpatialModel` take `linked(theta)`.
    """

    def __init__(
        self, survey: Survey, masks: Sequence[Mask], spec: Spec, sizes: str = "flexible"
    ) -> None:
        check_choice("distribution of group sizes", sizes, SIZE_MODELS)
        super().__init__(survey, masks, spec)
        self.sizes, self.binomial = sizes, spec.distribution == "binomial"
        self.size, self.log_g0 = self.layout.size + 3, self.constant("g0")

    def constant(self, parameter: str) -> int | None:
        """The place in theta of a parameter that is estimated, and the same everywhere."""
        formula = self.spec.formulas.get(parameter)
        return self.layout.slices[parameter].start if formula and formula.text == "1" else None

    def linked(self, theta: Array) -> Array:
        own = theta[:SIZE].copy()
        if self.log_g0 is not None:
            own[self.log_g0] -= math.log(-math.expm1(own[self.log_g0]))
        return own

    def by_theta(self, theta: Array, gradient: Array) -> Array:
        """A gradient by `linked(theta)`, as one by theta."""
        whole = np.append(gradient, np.zeros(3))
        if self.log_g0 is not None:
            whole[self.log_g0] /= -math.expm1(theta[self.log_g0])
        return whole

    @cached_property
    def sites(self) -> tuple[Sites, ...]:
        return tuple(Sites.pooled(self, j) for j in range(len(self.masks)))

    def group_rows(self, j: int) -> tuple[Array, float]:
        """As `density_rows`, for groups and over the whole of theta. A fixed D is of animals."""
        rows, offset = self.density_rows(j)
        rows = np.pad(rows, ((0, 0), (0, 3)))
        rows[:, SIZE] -= "D" in self.spec.fixed
        return rows, offset

    def groups_per_cell(self, j: int, theta: Array) -> Array:
        rows, offset = self.group_rows(j)
        return np.exp(rows @ theta + offset) * np.full(len(self.masks[j]), self.masks[j].cell_area)

    def size_table(self, theta: Array, largest_seen: int = 1) -> Array:
        """(3, sizes): log Pr(n), and its slopes by the mean and nu."""
        sizes = family.sizes_with_loners if self.sizes == "loners" else family.size_distribution
        table = sizes(math.exp(theta[SIZE]), math.expm1(theta[SPREAD]), largest_seen)
        return table[:, :1] if self.spec.fixed.get("group_size") == 1 else table

    def with_sizes(self, sizes: str) -> "GroupModel":
        other = copy.copy(self)
        other.sizes = sizes
        return other

    def bounds(self, groups_seen: Sequence[int]) -> Bounds:
        """A mask can show no sigma far below its spacing, or above half its width."""
        bounds = np.tile([-_LARGEST_COEFFICIENT, _LARGEST_COEFFICIENT], (self.size, 1))
        bounds[self.resistance] = -_LARGEST_RESISTANCE, _LARGEST_RESISTANCE
        fixed, third = self.spec.fixed, self.spec.function.shape.third
        width = max(np.ptp(mask.xy, axis=0).max() + mask.spacing for mask in self.masks)
        fewest = max(seen / mask.area for seen, mask in zip(groups_seen, self.masks, strict=True))
        ranges = {"D": (fewest if self.binomial else 1e-15, 1e15)}
        ranges |= {"g0": (1e-12, _LARGEST_G0), "lambda0": (1e-12, 1e6)}
        if not (self.spec.resistance or self.spec.distance == "table"):  # else on another scale
            ranges["sigma"] = (min(mask.spacing for mask in self.masks) / 4, width / 2)
        if third and not third.is_length:
            ranges[third.name] = (third.start / 4, third.start * 5)
        for name, ends in ranges.items():
            if (place := self.constant(name)) is not None:
                bounds[place] = np.log(ends)
        size = [fixed.get("group_size", end) for end in (1.0, family.LARGEST_MEAN)]
        cohesion = [fixed.get("cohesion", end) for end in (0.0, 1.0)]
        bounds[SIZE] = np.maximum(np.log(size), SMALLEST_SIZE)
        bounds[SPREAD] = np.log1p(SIZE_MODELS[self.sizes])
        bounds[CORRELATION] = np.square(cohesion).clip(LEAST_CORRELATION, MOST_CORRELATION)
        if fixed.get("group_size") == 1:  # spread and cohesion then mean nothing
            bounds[SPREAD], bounds[CORRELATION] = math.log(2), LEAST_CORRELATION
        return Bounds(*bounds.T.copy())


def require_shared_detection(survey: Survey, spec: Spec) -> None:
    """Refuse what the process leaves undefined: its members follow one draw at each detector."""
    own = {name for session in survey.sessions for name in session.covariates}
    own |= {*spec.class_terms, *["hn"] * spec.is_gradual, *LEARNED}
    for formula in (spec.formulas[name] for name in spec.parameters if name in spec.formulas):
        for name in own.intersection(formula.variables):
            raise InputError(
                f"'{formula}' uses {name}, which differs between the members of a group, but they "
                "share one chance of detection. Use terms of the detector, occasion or session."
            )
    for formula in (formula for formula in spec.population.values() if formula.variables):
        raise InputError(
            f"'{formula}': group size and cohesion are the same for all groups. Drop the formula, "
            "or fit the sessions apart."
        )
    if not 1 <= spec.fixed.get("group_size", 1) <= family.LARGEST_MEAN:
        raise InputError(
            f"group_size cannot be fixed at {spec.fixed['group_size']:g}. Give 1 to "
            f"{family.LARGEST_MEAN:g}."
        )

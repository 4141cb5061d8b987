"""The parameters of a group model: where each sits in theta, its scale and its bounds.

theta holds the coefficients of log group density and of each detection parameter, then log mean
group size, log(1 + nu) and the square of cohesion. The square is the correlation between two
members' detections; the likelihood is flat in cohesion itself at 0. With sizes = "loners", nu is
the number of lone animals for each other group.
"""

import copy
import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property

import numpy as np

from recapture.data import Mask, Survey
from recapture.data.columns import Array
from recapture.errors import InputError, check_choice
from recapture.grouped import terms
from recapture.grouped.search import Box
from recapture.grouped.sites import Sites
from recapture.grouped.sizes import (
    LARGEST_MEAN,
    LARGEST_NU,
    MOST_LONERS,
    size_distribution,
    sizes_with_loners,
)
from recapture.grouped.unseen import SHARP_STEP, STEP
from recapture.inference.coefficients import Layout
from recapture.inference.formula import Formula, parse_model
from recapture.inference.links import LOG, LOGIT, Link
from recapture.spatial.detection import HAZARD_RATE, detection_function

SIZE, SPREAD, CORRELATION = -3, -2, -1

# The bounds stop a hair short of 1 and 0, where the slopes would be 0 / 0.
SMALLEST_SIZE = 1e-7
LEAST_CORRELATION, MOST_CORRELATION = 1e-9, 1 - 1e-6
_LARGEST_G0 = 0.999
_LARGEST_COEFFICIENT = 40.0

SIZE_MODELS = {
    "flexible": (0.0, LARGEST_NU),
    "poisson": (1.0, 1.0),
    "geometric": (0.0, 0.0),
    "loners": (0.0, MOST_LONERS),
}


class GroupModel:
    """Formulas, sites and bounds for one survey. `masks` has one per session."""

    def __init__(
        self,
        survey: Survey,
        masks: Sequence[Mask],
        *,
        detection: str = "halfnormal",
        model: str | Iterable[str] = (),
        fixed: Mapping[str, float] | None = None,
        distribution: str = "poisson",
        sizes: str = "flexible",
    ) -> None:
        check_choice("distribution", distribution, ("poisson", "binomial"))
        check_choice("distribution of group sizes", sizes, SIZE_MODELS)
        self.survey, self.masks = survey, tuple(masks)
        self.function = detection_function(detection)
        self.binomial, self.sizes = distribution == "binomial", sizes
        names = ("D", *self.function.parameters)
        self.formulas = {name: Formula(name) for name in names} | parse_model(model, names)
        self.fixed = self._checked(fixed or {})
        self.tables = {name: self._table(formula) for name, formula in self.formulas.items()}
        slots = sum(int((session.effort > 0).sum()) for session in survey.sessions)
        rows = dict.fromkeys(names, slots) | {"D": sum(map(len, masks))}
        self.layout = Layout(
            {name: f.design(self.tables[name], rows[name]) for name, f in self.formulas.items()}
        )
        self.size = self.layout.size + 3
        self.sites = tuple(self._pool_sites(slots))

    def is_constant(self, parameter: str) -> bool:
        return self.formulas[parameter].text == "1"

    def link(self, parameter: str) -> Link:
        """A constant g0 is worked on the log scale, so that it can reach its bound and leave it."""
        return LOGIT if parameter == "g0" and not self.is_constant("g0") else LOG

    def widen(self, parameter: str, rows: Array) -> Array:
        """Rows of one parameter's design, as rows over the whole of theta."""
        wide = np.zeros((len(rows), self.size))
        wide[:, self.layout.slices[parameter]] = rows
        return wide

    def detection_values(self, sites: Sites, theta: Array) -> tuple[Array, Array]:
        """(parameters, kinds, 1) values, and the slopes of their logs by theta."""
        values = np.exp(sites.rows @ theta)[:, :, None]
        if self.link(self.function.intercept) is LOG:
            return values, sites.rows
        values[0] = np.minimum(values[0] / (1 + values[0]), 1 - 1e-9)
        return values, np.concatenate([sites.rows[:1] * (1 - values[0]), sites.rows[1:]])

    @cached_property
    def density_rows(self) -> tuple[Array, ...]:
        """Per session, (cells, coefficients of D)."""
        ends = np.cumsum([len(mask) for mask in self.masks])
        return tuple(np.split(self.layout.designs["D"].matrix, ends[:-1]))

    def groups_per_cell(self, session: int, theta: Array) -> Array:
        eta = self.density_rows[session] @ theta[self.layout.slices["D"]]
        return np.exp(eta) * self.masks[session].cell_area

    def size_table(self, theta: Array, largest_seen: int = 1) -> Array:
        """(3, sizes): log Pr(n), and its slopes by the mean and nu."""
        family = sizes_with_loners if self.sizes == "loners" else size_distribution
        table = family(math.exp(theta[SIZE]), math.expm1(theta[SPREAD]), largest_seen)
        return table[:, :1] if self.fixed.get("group_size") == 1 else table

    def with_sizes(self, sizes: str) -> "GroupModel":
        other = copy.copy(self)
        other.sizes = sizes
        return other

    def box(self, groups_seen: Sequence[int]) -> Box:
        """A mask can show no sigma far below its spacing, or above half its width."""
        bounds = np.tile([-_LARGEST_COEFFICIENT, _LARGEST_COEFFICIENT], (self.size, 1))
        width = max(np.ptp(mask.xy, axis=0).max() + mask.spacing for mask in self.masks)
        fewest = max(seen / mask.area for seen, mask in zip(groups_seen, self.masks, strict=True))
        ranges = {
            "D": (fewest if self.binomial else 1e-15, 1e15),
            "g0": (1e-12, _LARGEST_G0),
            "lambda0": (1e-12, 1e6),
            "sigma": (min(mask.spacing for mask in self.masks) / 4, width / 2),
            "z": (1.0, 20.0),
            "group_size": (1.0, LARGEST_MEAN),
            "cohesion": (0.0, 1.0),
        } | {name: (value, value) for name, value in self.fixed.items()}
        for name, block in self.layout.slices.items():
            if self.is_constant(name):
                bounds[block] = np.log(ranges[name])
        bounds[SIZE] = np.maximum(np.log(ranges["group_size"]), SMALLEST_SIZE)
        bounds[SPREAD] = np.log1p(SIZE_MODELS[self.sizes])
        bounds[CORRELATION] = np.square(ranges["cohesion"]).clip(
            LEAST_CORRELATION, MOST_CORRELATION
        )
        if self.fixed.get("group_size") == 1:  # spread and cohesion then mean nothing
            bounds[SPREAD], bounds[CORRELATION] = math.log(2), LEAST_CORRELATION
        return Box(*bounds.T.copy())

    def _checked(self, fixed: Mapping[str, float]) -> dict[str, float]:
        ranges = {"g0": (1e-12, _LARGEST_G0), "cohesion": (0, 1), "group_size": (1, LARGEST_MEAN)}
        for name, value in fixed.items():
            check_choice(
                "parameter to fix", name, (*self.function.parameters, "group_size", "cohesion")
            )
            least, most = ranges.get(name, (1e-12, 1e12))
            if not (isinstance(value, int | float | np.number) and least <= value <= most):
                raise InputError(
                    f"{name} cannot be fixed at {value!r}. Give {least:g} to {most:g}."
                )
            if name in self.formulas and not self.is_constant(name):
                raise InputError(f"{name} is fixed and also has a formula. Drop one of the two.")
        return {name: float(value) for name, value in fixed.items()}

    def _table(self, formula: Formula) -> terms.Table:
        if not formula.variables:
            return {}
        terms.refuse_individual_terms(formula, self.survey)
        if formula.parameter == "D":
            return terms.density_table(formula, self.survey, self.masks)
        return terms.detection_table(formula, self.survey)

    def _pool_sites(self, slots: int) -> Iterable[Sites]:
        matrices = {name: self.layout.designs[name].matrix for name in self.function.parameters}
        firsts, case = np.zeros(1, int), np.zeros(slots, int)
        if not all(map(self.is_constant, matrices)):
            # Rounded, since equal rows can differ in the last digit after the change of basis.
            joined = np.hstack(list(matrices.values())).round(10) + 0.0
            _, firsts, case = np.unique(joined, axis=0, return_index=True, return_inverse=True)
        rows = np.array([self.widen(name, matrix[firsts]) for name, matrix in matrices.items()])
        start, step = 0, SHARP_STEP if self.function.shape == HAZARD_RATE else STEP
        for session, mask in zip(self.survey.sessions, self.masks, strict=True):
            used = session.effort > 0
            if not used.any():
                raise InputError(f"No detector was on in session {session.name!r}. Leave it out.")
            cases = np.zeros(used.shape, int)
            cases[used] = case[start : start + used.sum()]
            start += used.sum()
            yield Sites.pooled(session, mask, rows, cases, step)

"""From coefficients to density, detection parameters and class proportions."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from recapture.data import Mask, Survey
from recapture.data.columns import Array, unique_rows
from recapture.data.units import M2_PER_HA, hectares_in
from recapture.inference.coefficients import Layout
from recapture.inference.formula import Design, Formula
from recapture.spatial.cases import density_cases, detection_cases
from recapture.spatial.spec import LINKS, Spec, class_labels

_LOG_HA_PER_CIRCLE = math.log(M2_PER_HA / (2 * math.pi))  # a0 is in hectares, sigma in metres


class SpatialModel:
    """Every parameter is linear in the coefficients `theta` on its link scale.

    A *curve* is one combination of detection parameters that the survey needs.

    Attributes:
        curves: per session, (classes, profiles, b, B, bk, settings) number of the curve.
        jacobian, offset: `jacobian @ theta + offset` is (curves, 3): the link of g0 or lambda0,
            log sigma and log z.
    """

    def __init__(self, survey: Survey, masks: Sequence[Mask], spec: Spec) -> None:
        self.survey, self.masks, self.spec = survey, tuple(masks), spec
        self.detection_cases, self.grids = detection_cases(survey, spec)
        variables = spec.formulas.get("D", Formula("D")).variables
        self.density_cases = density_cases(survey, masks, variables)
        self.is_uniform = "mask" not in self.density_cases.sources.values()

        designs = {}
        for name, formula in spec.formulas.items():
            cases = self.density_cases if name == "D" else self.detection_cases
            designs[name] = formula.design(cases.columns, len(cases))
        if len(spec.class_names) > 1:
            logits = np.eye(len(spec.class_names) - 1)
            designs["pmix"] = Design(Formula("pmix"), spec.class_names[1:], logits, logits)
        self.layout = Layout(designs)

        rows = np.zeros((len(self.detection_cases), 3, self.layout.size))
        self.offset = np.zeros(3)
        for r, name in enumerate(spec.parameters):
            rows[:, r], self.offset[r] = self.linear(name)
        first, curve = unique_rows(rows.reshape(len(rows), -1))
        self.jacobian = rows[first]
        if spec.parameters[0] == "a0":
            self.jacobian[:, 0] -= 2 * self.jacobian[:, 1]
            self.offset[0] += _LOG_HA_PER_CIRCLE - 2 * self.offset[1]
        self.curves = [
            curve[self.detection_cases.of_session(j)].reshape(grid.shape)
            for j, grid in enumerate(self.grids)
        ]

    @property
    def variables(self) -> tuple[str, ...]:
        return (*self.density_cases.columns, *self.detection_cases.columns)

    def linear(self, name: str) -> tuple[Array, float]:
        """A parameter's link at each of its cases, as rows over `theta` and an offset.

        D is per hectare. The conditional likelihood takes it as 1.
        """
        if name in self.layout.designs:
            return self.layout.widen(name, self.layout.designs[name].matrix), 0.0
        cases = self.density_cases if name == "D" else self.detection_cases
        value = self.spec.fixed.get(name, 1.0)
        if name == "D" and name in self.spec.fixed:
            value /= hectares_in(self.spec.per)
        link = LINKS[name].forward(min(value, 1 - 1e-12) if name == "g0" else value)
        return np.zeros((len(cases), self.layout.size)), float(link)

    @cached_property
    def _density(self) -> tuple[Array, float]:
        return self.linear("D")

    def density_rows(self, j: int, mask: Mask | None = None) -> tuple[Array, float]:
        """Log density in session j: a row if uniform, else one per cell of its mask or `mask`."""
        rows, offset = self._density
        if mask is None or self.is_uniform:
            return rows[self.density_cases.of_session(j)], offset
        design = self.layout.designs["D"]
        cases = density_cases(self.survey, [mask] * len(self.masks), design.formula.variables)
        columns = {name: column[cases.of_session(j)] for name, column in cases.columns.items()}
        return self.layout.widen("D", design.at(columns, len(mask))), offset

    def log_abundance(self, theta: Array, j: int, mask: Mask | None = None) -> tuple[float, Array]:
        """Log expected animals in session j's mask, or in `mask`, and its gradient."""
        rows, offset = self.density_rows(j, mask)
        eta = rows @ theta + offset
        weights = np.exp(eta - eta.max())
        area = (self.masks[j] if mask is None else mask).area
        return eta.max() + math.log(weights.mean() * area), weights @ rows / weights.sum()

    def log_pmix(self, theta: Array) -> tuple[Array, Array]:
        """(classes,) log proportions and their (classes, coefficients) gradients."""
        logits = self._class_logits @ theta
        log_pmix = logits - np.logaddexp.reduce(logits)
        return log_pmix, self._class_logits - np.exp(log_pmix) @ self._class_logits

    @cached_property
    def _class_logits(self) -> Array:
        classes = len(self.spec.class_names)
        if classes == 1:
            return np.zeros((1, self.layout.size))
        return self.layout.widen("pmix", np.eye(classes)[:, 1:])

    def known_classes(self, j: int) -> Array:
        """Per animal of session j, the number of its class, or -1 if that is unknown."""
        session = self.survey.sessions[j]
        if self.spec.classes is None or not session.n_animals:
            return np.full(session.n_animals, -1)
        labels = class_labels(session.covariates[self.spec.classes])
        return np.array([self.spec.class_names.index(c) if c else -1 for c in labels])

    def curve_values(self, theta: Array) -> Array:
        """(curves, 3): g0 or lambda0, sigma, and z (1 where there is none)."""
        links = self.jacobian @ theta + self.offset
        intercept = LINKS[self.spec.function.intercept].inverse(links[:, 0])
        return np.column_stack([intercept, np.exp(links[:, 1:])])

"""From coefficients to density, detection parameters and class proportions."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import fields
from functools import cached_property

import numpy as np

from recapture.data import Mask, Survey
from recapture.data.columns import Array, unique_rows
from recapture.data.units import M2_PER_HA, hectares_in
from recapture.errors import InputError
from recapture.inference.coefficients import Layout, Shifted
from recapture.inference.formula import Design, Formula
from recapture.spatial import gradual
from recapture.spatial.cases import density_cases, detection_cases, session_cases
from recapture.spatial.distances import DistanceSource, Paths, distance_source, with_distances
from recapture.spatial.spec import LINKS, UNITS, Spec, class_labels

_WILDEST = 60.0  # on a link scale
_LOG_HA_PER_CIRCLE = math.log(M2_PER_HA / (2 * math.pi))  # a0 is in hectares, sigma in metres


def _at_mean_resistance(designs: Mapping[str, Design]) -> dict[str, Design]:
    """Lengths and areas, with working coefficients that hold at the mask's mean resistance.

    A covariate far from 0, such as altitude, would otherwise be all but confounded with sigma.
    """
    mean, shifted = designs["resistance"].matrix.mean(axis=0), dict[str, Design]()
    for name, design in designs.items():
        power = {"m": 1, "ha": 2}.get(UNITS.get(name, ""))
        if power and np.allclose(design.matrix @ design.constant, 1):
            parts = {field.name: getattr(design, field.name) for field in fields(design)}
            shifted[name] = Shifted(**parts, by="resistance", shift=power * mean)
    return shifted


class SpatialModel:
    """Every parameter is linear in the coefficients `theta` on its link scale.

    A *curve* is one combination of detection parameters that the survey needs.

    Attributes:
        curves: per session, (classes, profiles, b, B, bk, settings) number of the curve.
        jacobian, offset: `jacobian @ theta + offset` is (curves, 3): the link of g0 or lambda0,
            log sigma and log z.
    """

    def __init__(self, survey: Survey, masks: Sequence[Mask], spec: Spec) -> None:
        self.survey, self.masks, self.spec = survey, with_distances(survey, masks, spec), spec
        self.detection_cases, self.grids = detection_cases(survey, spec)
        variables = spec.formulas.get("D", Formula("D")).variables
        self.density_cases = density_cases(survey, masks, variables)
        self.is_uniform = "mask" not in self.density_cases.sources.values()

        designs = {}
        for name, formula in spec.formulas.items():
            cases = self.density_cases if name == "D" else self.detection_cases
            designs[name] = formula.design(cases.columns, len(cases))
        if len(spec.class_names) > 1:
            designs["pmix"] = self._pmix_design()
        if spec.resistance:
            designs["resistance"] = self._resistance_design(spec.resistance)
            designs |= _at_mean_resistance(designs)
        if spec.misreads:
            designs["misread"] = Formula("misread").design({}, 1)
        self.layout = Layout(designs)
        self.resistance = self.layout.slices.get("resistance", slice(0))
        self._sources: dict[int, DistanceSource] = {}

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
        eta, area = rows.dot(theta) + offset, (self.masks[j] if mask is None else mask).area
        if len(rows) == 1:
            return eta.item() + math.log(area), rows[0].copy()
        weights = np.exp(eta - eta.max())
        return eta.max() + math.log(weights.mean() * area), weights @ rows / weights.sum()

    def log_pmix(self, theta: Array, j: int | None = None) -> tuple[Array, Array]:
        """(classes,) log proportions in session j, and their (classes, coefficients) gradients."""
        if j is None and self.spec.pmix and self.spec.pmix.variables:
            raise ValueError("pmix differs between sessions: say which.")
        log_pmix, gradient = self.all_log_pmix(theta)
        return log_pmix[j or 0], gradient[j or 0]

    def all_log_pmix(self, theta: Array) -> tuple[Array, Array]:
        """The same, with a first axis of sessions."""
        logits = self.class_logits @ theta + self.node_logits
        log_pmix = logits - np.logaddexp.reduce(logits, axis=1, keepdims=True)
        return log_pmix, self.class_logits - np.exp(log_pmix)[:, None] @ self.class_logits

    def named_log_pmix(self, theta: Array) -> tuple[Array, Array]:
        """The same for the named classes, each with all its nodes of `hn`."""
        (log_pmix, gradient), step = self.all_log_pmix(theta), self.spec.n_nodes
        return log_pmix[:, ::step] - self.node_logits[0], gradient[:, ::step]

    @cached_property
    def node_logits(self) -> Array:
        """(classes,) the log share of each one's node within its named class."""
        own = np.log(gradual.WEIGHTS) if self.spec.is_gradual else np.zeros(1)
        return np.tile(own, len(self.spec.class_names))

    @cached_property
    def class_logits(self) -> Array:
        """(sessions, classes, coefficients)"""
        logits = np.zeros((len(self.masks), len(self.spec.class_names), self.layout.size))
        if "pmix" in self.layout.designs:
            rows = self.layout.widen("pmix", self.layout.designs["pmix"].matrix)
            logits[:, 1:] = rows.reshape(len(logits), -1, self.layout.size)
        return logits.repeat(self.spec.n_nodes, axis=1)

    def _pmix_design(self) -> Design:
        """Each class but the first has its own log odds, and its own effect of each term."""
        formula = self.spec.pmix or Formula("pmix")
        cases = session_cases(self.survey, formula.variables, "pmix")
        design, classes = formula.design(cases.columns, len(cases)), self.spec.class_names[1:]
        names = [c if n == "Intercept" else f"{c}:{n}" for n in design.names for c in classes]
        if len(classes) == 1:
            return Design(formula, tuple(names), design.matrix, design.basis)
        each = np.eye(len(classes))
        return Design(
            formula, tuple(names), np.kron(design.matrix, each), np.kron(design.basis, each)
        )

    def _resistance_design(self, formula: Formula) -> Design:
        """Without an intercept, whose place sigma takes: resistance is 1 where all terms are 0."""
        cases = density_cases(self.survey, self.masks, formula.variables, "resistance")
        design = formula.design(cases.columns, len(cases))
        if (
            design.names[:1] != ("Intercept",)
            or len(design.names) == 1
            or "mask" not in cases.sources.values()
        ):
            raise InputError(
                f"'{formula}' needs a covariate that differs between the mask's cells, and no "
                "'- 1' or '+ 0'. Write it like 'resistance ~ cover'."
            )
        basis = design.basis[1:, 1:]
        raw = design.matrix @ np.linalg.inv(design.basis)
        return Design(formula, design.names[1:], raw[:, 1:] @ basis, basis)

    def resistance_rows(self, j: int) -> Array:
        """(cells, resistance coefficients): log resistance is this times `theta[resistance]`."""
        if "resistance" not in self.layout.designs:
            return np.zeros((len(self.masks[j]), 0))
        first = sum(map(len, self.masks[:j]))
        return self.layout.designs["resistance"].matrix[first : first + len(self.masks[j])]

    def session_groups(self, by_density: bool = False) -> list[list[int]]:
        """Sessions that can share work: with the same mask and distances, and perhaps density."""
        spec, groups = self.spec, dict[Hashable, list[int]]()
        apart = (by_density and not self.is_uniform) or self._resistance_varies
        for j, (session, mask) in enumerate(zip(self.survey.sessions, self.masks, strict=True)):
            detectors = session.detectors
            layout = (detectors.names, detectors.xy.tobytes()) if spec.by_path else None
            groups.setdefault(j if apart else (mask, layout), []).append(j)
        return list(groups.values())

    @property
    def _resistance_varies(self) -> bool:
        variables = self.spec.resistance.variables if self.spec.resistance else ()
        return any(name not in ("x", "y", *self.masks[0].covariates) for name in variables)

    def paths(self, theta: Array, j: int, reach: float | None = None) -> Paths:
        """From session j's detectors to the cells within `reach`, by default that of the hazard."""
        if j not in self._sources:
            group = next(group for group in self.session_groups() if j in group)
            sessions = [self.survey.sessions[i] for i in group]
            source = distance_source(self.spec, sessions, self.masks[j], self.resistance_rows(j))
            self._sources.update(dict.fromkeys(group, source))
        if reach is None:
            _, sigma, z = self.curve_values(theta).T
            reach = float(self.spec.function.reach(sigma, z).max())
        return self._sources[j].within(reach, theta[self.resistance])

    def hazard_links(self, theta: Array) -> Array | None:
        """(curves, 3) links for the kernels; None where `theta` is too extreme to compute."""
        jacobian, offset = self.hazard_rows
        links = jacobian.dot(theta[: self.layout.size]) + offset
        if self.spec.resistance and not abs(theta[self.resistance]).max() < 10:
            return None
        flat = links.ravel()  # most pass by their sum of squares, which is quicker
        return links if flat.dot(flat) < _WILDEST**2 or abs(flat).max() < _WILDEST else None

    @cached_property
    def hazard_rows(self) -> tuple[Array, Array]:
        """`jacobian` and `offset`, with a search's curve scaled to total 1 over plane or line."""
        shape = self.survey.sessions[0].detectors.traits.shape
        if shape == "point":
            return self.jacobian, self.offset
        search = self.spec.function.shape.search
        assert search is not None
        dimensions, total = (2, search.plane) if shape == "polygon" else (1, search.line)
        jacobian, offset = self.jacobian.copy(), self.offset.copy()
        jacobian[:, 0] -= dimensions * jacobian[:, 1]
        offset[0] -= dimensions * offset[1] + math.log(total)
        return jacobian, offset

    def known_classes(self, j: int) -> Array:
        """Per animal of session j, the number of its named class, or -1 if that is unknown."""
        session = self.survey.sessions[j]
        if self.spec.classes is None or not session.n_animals:
            return np.full(session.n_animals, -1)
        labels = class_labels(session.covariates[self.spec.classes])
        numbers = {name: c for c, name in enumerate(self.spec.class_names)}
        return np.array([numbers[label] if label else -1 for label in labels])

    def curve_values(self, theta: Array) -> Array:
        """(curves, 3): g0 or lambda0, sigma, and z (1 where there is none)."""
        values = self.jacobian.dot(theta) + self.offset
        values[:, 0] = LINKS[self.spec.function.intercept].inverse(values[:, 0])
        values[:, 1:] = np.exp(values[:, 1:])
        return values

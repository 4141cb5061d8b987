"""From coefficients to survival, entry, steps and the superpopulation in each cell."""

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from recapture.data import Mask
from recapture.data.columns import Array
from recapture.data.limits import check_limit
from recapture.errors import InputError
from recapture.inference.coefficients import Layout
from recapture.nonspatial.recruitment import Turnover
from recapture.open_population.cases import interval_cases
from recapture.open_population.movement import Independent, Static, Stepping
from recapture.open_population.spec import LINKS, OpenSpec
from recapture.spatial.model import SpatialModel
from recapture.spatial.steps import STEPS, Lattice

MAX_SURFACE_CELLS = 30_000_000


class OpenModel:
    """`theta` holds the coefficients of `spatial`, then those of phi, recruitment and move.

    A *stratum* is a class (or a node of `hn` within one) and a profile (a combination of individual
    covariates). An animal keeps it for life. D in `spatial` is the density of the superpopulation.

    Attributes:
        shape: (sessions, strata, cells).
        cases: a row for each interval and stratum.
        profiles, classes: per animal. A class is a named one, or -1 if it is unknown.
    """

    def __init__(self, spec: OpenSpec, mask: Mask) -> None:
        survey = spec.survey
        self.spec, self.animals = spec, spec.animals
        self.spatial = spatial = SpatialModel(survey, [mask] * len(survey.sessions), spec.spatial)
        self.mask = spatial.masks[0]
        for name, source in spatial.density_cases.sources.items():
            if source != "mask":
                raise InputError(
                    f"D cannot depend on {name}: density changes with time through survival and "
                    f'recruitment. Write --model "{spec.recruitment} ~ {name}" instead.'
                )
        self.n_classes, self.n_profiles = spatial.grids[0].shape[:2]
        self.shape = (len(survey.sessions), self.n_classes * self.n_profiles, len(mask))
        remedy = "Round a continuous covariate of the animals, or use a larger --spacing."
        what = "Sessions x kinds of animal x mask cells"
        check_limit(what, math.prod(self.shape), MAX_SURFACE_CELLS, remedy)
        self.profiles = self.animals.at_first([grid.profiles for grid in spatial.grids])
        self.classes = self.animals.at_first([*map(spatial.known_classes, range(self.shape[0]))])
        self.profile_sizes = np.bincount(self.profiles, minlength=self.n_profiles)

        self.cases = interval_cases(spec, spatial.grids[0])
        designs = {
            name: formula.design(self.cases.columns, len(self.cases))
            for name, formula in spec.formulas.items()
        }
        self.layout = Layout({**spatial.layout.designs, **designs})
        self.lengths = spec.timing.lengths
        self.matrices = {
            name: designs[name].matrix if name in designs else np.zeros((len(self.cases), 0))
            for name in spec.parameters
        }

    @cached_property
    def lattice(self) -> Lattice:
        return Lattice(self.mask)

    def own(self, theta: Array) -> Array:
        """The coefficients of `spatial`."""
        return theta[: self.spatial.layout.size]

    def eta(self, name: str, theta: Array, matrices: Mapping[str, Array] | None = None) -> Array:
        """(strata, intervals) a parameter on its link, or at the rows of other `matrices`."""
        matrix = (matrices or self.matrices)[name]
        if name in self.layout.slices:
            eta = matrix @ theta[self.layout.slices[name]]
        else:
            value = np.float64(self.spec.spatial.fixed[name])
            with np.errstate(divide="ignore"):  # phi of 1, f of 0
                odds = value / (1 - value * len(self.lengths)) if name == "pent" else None
                link = LINKS[name].forward(value) if odds is None else np.log(odds)
            eta = np.full(len(matrix), link)
        return eta.reshape(len(self.lengths), -1).T

    def turnover(self, theta: Array, matrices: Mapping[str, Array] | None = None) -> Turnover:
        kind = self.spec.recruitment
        phi, recruitment = (self.eta(name, theta, matrices) for name in ("phi", kind))
        return Turnover(kind, phi, recruitment, self.lengths)

    def scales(self, theta: Array) -> Array:
        """(intervals, strata) of the step in metres, whose variance grows with time."""
        if self.spec.movement not in STEPS:
            return np.zeros((len(self.lengths), 1))
        stretch = 1.0 if self.spec.equal_steps else np.sqrt(self.lengths)
        return (np.exp(self.eta("move", theta)) * stretch).T

    def superpopulation(self, theta: Array) -> Array:
        """(cells,) expected animals that ever enter there; hectares if conditional."""
        rows, offset = self.spatial.density_rows(0)
        return np.exp(rows @ self.own(theta) + offset) * np.full(
            len(self.mask), self.mask.cell_area
        )

    def movement(self, theta: Array, animals: Array) -> Static:
        """`animals` is the `superpopulation`."""
        if self.spec.movement in STEPS:
            return Stepping(STEPS[self.spec.movement], self.scales(theta), self.lattice)
        return Static() if self.spec.movement == "static" else Independent(animals / animals.sum())

    def log_pmix(self, theta: Array) -> tuple[Array, Array]:
        """(classes,) log shares of the superpopulation, and their gradients in `own`."""
        if self.n_classes == 1:
            return np.zeros(1), np.zeros((1, self.spatial.layout.size))
        return self.spatial.log_pmix(self.own(theta), 0)

    def gradient(self, by_eta: Mapping[str, Array]) -> Array:
        """By the population's coefficients, from the derivatives by each `eta`."""
        parts = [by_eta[name].T.ravel() @ matrix for name, matrix in self.matrices.items()]
        return np.concatenate(parts)

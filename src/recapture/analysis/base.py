"""The model that every rival departs from, fitted on cells as coarse as comparisons allow."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from recapture.data import Mask, Survey
from recapture.data.columns import Array
from recapture.errors import FitError, InputError
from recapture.inference.coefficients import Layout
from recapture.inference.optimise import Objective, Optimum, maximise
from recapture.spatial.abundance import Abundance
from recapture.spatial.landscape import ground_curves
from recapture.spatial.likelihood import SpatialLikelihood
from recapture.spatial.mask_choice import carried
from recapture.spatial.masks import thinned_mask
from recapture.spatial.maximum import find_maximum
from recapture.spatial.misreads import PARAMETER as MISREAD
from recapture.spatial.result import SpatialFit
from recapture.spatial.spec import Spec, specify

_FINE, _ROUGH = 0.7, 1.25  # the widest cells, in sigmas
_WILDEST = 100.0  # on a link scale
TOLERANCE = 1e-5
# The prior on the root of false animals per real one: about 0.01 to 0.6 of them.
MISREAD_ROOT, MISREAD_SD = 0.42, 0.18


class Point(NamedTuple):
    """A maximum: its log-likelihood, log density over all sessions, and that one's variance."""

    loglik: float
    log_density: float
    variance: float


def point_at(likelihood: SpatialLikelihood, optimum: Optimum) -> Point:
    if not optimum.converged or np.abs(optimum.theta).max(initial=0) > _WILDEST:
        raise FitError("The search did not reach a maximum.")
    log_density, _, se = Abundance(likelihood, optimum).overall()
    if not se or not math.isfinite(optimum.loglik + log_density):
        raise FitError("The data do not determine density under it.")
    return Point(optimum.loglik, log_density, se**2)


@dataclass(frozen=True, eq=False)
class Base:
    """A maximum. `sigma` is that of the kind of animal with the least."""

    likelihood: SpatialLikelihood
    optimum: Optimum
    sigma: float

    @classmethod
    def of(cls, fit: SpatialFit) -> Self:
        sigma = ground_curves(fit.likelihood.model, fit.optimum.theta)[:, 1].min()
        sigma /= min(fit.likelihood.spec.function.shape.sigma_per_spread, 1.0)
        base = cls(fit.likelihood, fit.optimum, float(sigma))
        return base._on_cells(_FINE, again=fit.likelihood.spec.misreads)

    @property
    def survey(self) -> Survey:
        return self.likelihood.model.survey

    @property
    def masks(self) -> Sequence[Mask]:
        return self.likelihood.model.masks

    @property
    def spec(self) -> Spec:
        return self.likelihood.spec

    @cached_property
    def point(self) -> Point:
        return point_at(self.likelihood, self.optimum)

    @cached_property
    def rough(self) -> Self:
        """For the models that cost most for each cell."""
        return self._on_cells(_ROUGH)

    def _on_cells(self, sigmas: float, again: bool = False) -> Self:
        thinned = {mask: thinned_mask(mask, sigmas * self.sigma) for mask in set(self.masks)}
        if self.spec.by_path or all(new is old for old, new in thinned.items()):
            return self._refitted(self.likelihood, self.optimum) if again else self
        likelihood = SpatialLikelihood(self.survey, [thinned[m] for m in self.masks], self.spec)
        near = carried(self.likelihood, likelihood, self.optimum)
        return self if near is None else self._refitted(likelihood, near)

    def _refitted(self, likelihood: SpatialLikelihood, near: Optimum) -> Self:
        theta, information = near.theta.copy(), near.information
        if likelihood.spec.misreads:  # the likelihood is even in the root; the prior is not
            theta[-1] = (abs(theta[-1]) + MISREAD_ROOT) / 2
        tolerance = max(TOLERANCE, likelihood.spec.tolerance)
        optimum = maximise(with_prior(likelihood), theta, information, tolerance=tolerance)
        if not optimum.converged:
            raise FitError("The search did not reach a maximum.")
        return replace(self, likelihood=likelihood, optimum=optimum)

    def settings(self, terms: Mapping[str, str] | None = None, **changes: Any) -> dict[str, Any]:
        """The keywords of `specify` with `changes`, and a term added to some parameters."""
        return settings_with(self.spec, terms or {}) | changes

    def likelihood_of(self, settings: Mapping[str, Any]) -> SpatialLikelihood:
        spec = specify(self.survey, distances=self.spec.distances, **settings)
        return SpatialLikelihood(self.survey, self.masks, spec)

    def changed(self, settings: Mapping[str, Any]) -> Self:
        """Another model on the same cells."""
        likelihood = self.likelihood_of(settings)
        if settings["detection"] == self.spec.detection and not likelihood.spec.is_gradual:
            lift = embedding(self.likelihood.layout, likelihood.layout)
            optimum = maximise(likelihood, lift @ self.optimum.theta, tolerance=TOLERANCE)
        else:
            optimum = find_maximum(likelihood)
        return self._refitted(likelihood, optimum)


def settings_with(spec: Spec, terms: Mapping[str, str]) -> dict[str, Any]:
    settings, formulas = spec.settings(), []
    for name, term in terms.items():
        if name not in spec.formulas:
            raise InputError(f"{name} is fixed.")
        old = spec.formulas[name]
        settings["model"] = [text for text in settings["model"] if text != str(old)]
        formulas.append(f"{name} ~ {term}" if old.text == "1" else f"{old} + {term}")
    return settings | {"model": [*settings["model"], *formulas]}


def embedding(old: Layout, new: Layout) -> Array:
    """The matrix that takes `theta` to a larger model's, whose further coefficients are 0."""
    if not set(old.names) <= set(new.names):
        raise InputError("Its terms cannot be told from those of your formulas.")
    same = np.array(new.names)[:, None] == np.array(old.names)
    return np.linalg.solve(new.basis, same @ old.basis)


def with_prior(likelihood: Any) -> Objective:
    """The likelihood, times the prior on misreads where it has them."""
    if MISREAD not in likelihood.layout.slices:
        return likelihood
    row = np.eye(likelihood.layout.size)[likelihood.layout.slices[MISREAD].start]

    def objective(theta: Array) -> tuple[float, Array]:
        (value, gradient), z = likelihood(theta), (row @ theta - MISREAD_ROOT) / MISREAD_SD
        return value - z * z / 2, gradient - z / MISREAD_SD * row

    return objective

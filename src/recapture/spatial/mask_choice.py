"""Chooses a mask for the user, and measures how much density depends on it.

One rule serves every population model: what the user left open is enlarged until density stops
changing. A model takes part through a `Population`.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from recapture.data import Detectors, Mask, Survey
from recapture.data.columns import Array
from recapture.errors import InputError
from recapture.inference.coefficients import Layout
from recapture.inference.optimise import Optimum, maximise, refine
from recapture.progress import Progress
from recapture.spatial.abundance import Abundance
from recapture.spatial.checks import require_maximum, require_reach
from recapture.spatial.landscape import ground_curves
from recapture.spatial.likelihood import SpatialLikelihood
from recapture.spatial.masks import (
    Masks,
    buffered_masks,
    check_lengths,
    distance_from,
    make_mask,
    per_session,
)
from recapture.spatial.maximum import find_maximum
from recapture.spatial.model import SpatialModel
from recapture.spatial.spec import Spec
from recapture.spatial.starts import rough_sigma

if TYPE_CHECKING:
    from recapture.data.habitat import Habitat

TOLERANCE = 0.005
SCREENING = 1e-4  # log-likelihood left to gain by a refit that only looks for a large change
_ADOPT = TOLERANCE / 2  # leaves room for what a still larger mask would add
_MOST_CELLS = 250_000
_ROUNDS = 6


class Likelihood(Protocol):
    """`theta` starts with the coefficients of `model.layout`, and `layout` covers those first."""

    @property
    def model(self) -> SpatialModel: ...
    @property
    def layout(self) -> Layout: ...
    def __call__(self, theta: Array, /) -> tuple[float, Array]: ...


L = TypeVar("L", bound=Likelihood)


@dataclass(frozen=True)
class Population(Generic[L]):
    """What the choice of mask needs to know of a population model.

    Attributes:
        likelihood: builds it on a mask for each session.
        maximum: searches from scratch, or from a near maximum if one is given.
        totals: the expected animals within the given masks, or anything in proportion to them.
            None is what cannot be estimated.
        sigma: a rough value, if the spread of each animal's detections does not give it.
        reach: metres to add to the first buffer, as for centres that move.
        cell: the first spacing, in sigmas.
        shared: the same animals live through all sessions, so one mask surrounds all detectors.
    """

    survey: Survey
    spec: Spec
    likelihood: Callable[[Sequence[Mask]], L]
    maximum: Callable[[L, Optimum | None], Optimum]
    totals: Callable[[L, Optimum, Sequence[Mask]], Sequence[float | None]]
    sigma: float | None = None
    reach: float = 0.0
    cell: float = 0.5
    shared: bool = False

    def buffered(self, buffer: float, spacing: float, habitat: "Habitat | None") -> Sequence[Mask]:
        if not self.shared:
            return buffered_masks(self.survey, buffer, spacing, habitat)
        mask = make_mask(self.layouts()[0], buffer=buffer, spacing=spacing, habitat=habitat)
        return [mask] * len(self.survey.sessions)

    def layouts(self) -> list[Detectors]:
        """The detectors that each session's mask surrounds."""
        each = [session.detectors for session in self.survey.sessions]
        if not self.shared:
            return each
        if each[0].is_search:
            shapes = {shape.tobytes(): shape for layout in each for shape in layout.vertices}
            return [Detectors.searched(each[0].kind, list(shapes.values()))] * len(each)
        places = np.unique(np.vstack([layout.xy for layout in each]), axis=0)
        return [Detectors(each[0].kind, places)] * len(each)

    def given(
        self,
        mask: Masks | None,
        buffer: float | None,
        spacing: float | None,
        habitat: "Habitat | None",
    ) -> Sequence[Mask] | None:
        """A mask for each session, or None if it takes a fit to choose them."""
        if mask is not None:
            if buffer is not None or spacing is not None:
                raise InputError("Give either --mask, or --buffer and --spacing, but not both.")
            return per_session(self.survey, mask, habitat)
        check_lengths(buffer=buffer, spacing=spacing)
        if buffer is not None and spacing is not None:
            return self.buffered(buffer, spacing, habitat)
        if _is_tied(self.spec):
            raise InputError(
                "A table of --distances belongs to the cells of one mask. Give that --mask too."
            )
        return None

    def solve(self, masks: Sequence[Mask]) -> "Solution[L]":
        require_reach(self.survey, masks, self.sigma or rough_sigma(self.survey, self.spec))
        likelihood = self.likelihood(masks)
        optimum = self.maximum(likelihood, None)
        require_maximum(optimum)
        return Solution(likelihood, optimum, self)


def closed_population(survey: Survey, spec: Spec) -> Population[SpatialLikelihood]:
    """Independent animals with fixed centres: the model of `fit_spatial`."""

    def maximum(likelihood: SpatialLikelihood, near: Optimum | None) -> Optimum:
        if near is None:
            return find_maximum(likelihood)
        return maximise(likelihood, near.theta, near.information, tolerance=spec.tolerance)

    def totals(
        likelihood: SpatialLikelihood, optimum: Optimum, masks: Sequence[Mask]
    ) -> list[float | None]:
        abundance = Abundance(likelihood, optimum)
        return [abundance.expected(j, mask).estimate for j, mask in enumerate(masks)]

    return Population(survey, spec, partial(SpatialLikelihood, survey, spec=spec), maximum, totals)


@dataclass(frozen=True)
class Solution(Generic[L]):
    """A maximum on one set of masks. Without a `population` it is the closed one's."""

    likelihood: L
    optimum: Optimum
    population: Population[L] | None = None

    @property
    def _population(self) -> Population[Any]:
        model = self.likelihood.model
        return self.population or closed_population(model.survey, model.spec)

    def on(self, masks: Sequence[Mask]) -> "Solution[L]":
        """The same model refitted on other masks, starting from this maximum."""
        return self.roughly_on(masks).confirmed()

    def roughly_on(self, masks: Sequence[Mask], tolerance: float = 1e-6) -> "Solution[L]":
        """As `on`, but with this solution's Hessian where that leads to the new maximum."""
        population = self._population
        new = population.likelihood(masks)
        near = carried(self.likelihood, new, self.optimum)
        enough = max(tolerance, population.spec.tolerance)
        if near is None or near.flat.size or not (optimum := refine(new, near, enough)).converged:
            optimum = population.maximum(new, near)
        return Solution(new, optimum, population)

    def confirmed(self) -> "Solution[L]":
        return replace(self, optimum=self._population.maximum(self.likelihood, self.optimum))

    def detects_at(self, distance: float) -> bool:
        """Whether detection that far away is large enough to bring the buffer into doubt."""
        model = self.likelihood.model
        _, sigma, z = ground_curves(model, self.optimum.theta).T
        return bool(model.spec.function.curve(distance, sigma, z).max() > TOLERANCE)

    def change_in(self, other: "Solution[L]") -> float | None:
        """The largest relative change in a session's mean density over this solution's masks."""
        if not other.optimum.converged:
            return None
        masks, totals = self.likelihood.model.masks, self._population.totals
        before, after = (totals(s.likelihood, s.optimum, masks) for s in (self, other))
        changes = [new / old - 1 for old, new in zip(before, after, strict=True) if old and new]
        return max(changes, key=abs, default=None)


def carried(old: Likelihood, new: Likelihood, optimum: Optimum) -> Optimum | None:
    """`optimum` in the working basis of `new`, which depends on the covariates of the mask."""
    if new.layout.names != old.layout.names:  # a habitat class came or went
        return None
    change, is_changed = np.eye(len(optimum.theta)), False
    for name, design in new.layout.designs.items():
        block, before = new.layout.slices[name], old.layout.designs[name]
        if name == "D" and not old.model.is_uniform:
            cases = old.model.density_cases
            rows = design.at(cases.columns, len(cases))
            change[block, block], is_changed = np.linalg.lstsq(rows, before.matrix)[0], True
        elif not np.array_equal(design.basis, before.basis):
            change[block, block], is_changed = np.linalg.solve(design.basis, before.basis), True
    information = optimum.information
    if is_changed:
        back = np.linalg.pinv(change)
        information = back.T @ information @ back
    bounds = getattr(new, "bounds", optimum.bounds)  # they too may depend on the mask
    return replace(optimum, theta=change @ optimum.theta, information=information, bounds=bounds)


class Choice(NamedTuple, Generic[L]):
    """`record` is a fit's `details["mask"]`; see `_enlarged`."""

    solution: Solution[L]
    record: dict[str, Any]
    warnings: list[str]


def choose_mask(
    population: Population[L],
    mask: Masks | None = None,
    buffer: float | None = None,
    spacing: float | None = None,
    habitat: "Habitat | None" = None,
) -> Choice[L]:
    """Fit on the mask that the user's options give, choosing whatever they leave open."""
    survey = population.survey
    habitat = None if habitat is None else habitat.for_survey(survey)
    masks = population.given(mask, buffer, spacing, habitat)
    with Progress("Maximising the likelihood"):
        if masks is not None and (mask is not None or _is_tied(population.spec)):
            solution, record = population.solve(masks), {} if buffer is None else {"buffer": buffer}
        else:
            solution, record = _enlarged(population, buffer, spacing, habitat, masks)
    return Choice(solution, *describe_masks(solution.likelihood.model.masks, record, habitat))


def describe_masks(
    masks: Sequence[Mask], record: dict[str, Any], habitat: "Habitat | None"
) -> tuple[dict[str, Any], list[str]]:
    """`record` with the sizes of the masks, and the warnings that go with them."""
    sizes = {"cells": [len(mask) for mask in masks], "area_ha": [mask.area for mask in masks]}
    warnings = [
        *mask_warnings(record),
        *(() if habitat is None else habitat.warnings(tuple(masks))),
    ]
    return {"spacing": masks[0].spacing, **record, **sizes}, warnings


def _is_tied(spec: Spec) -> bool:
    """A user's table of distances has a column for each cell, so no other mask can be tried."""
    return spec.distance == "table"


def _enlarged(
    population: Population[L],
    buffer: float | None,
    spacing: float | None,
    habitat: "Habitat | None",
    given: Sequence[Mask] | None = None,
) -> tuple[Solution[L], dict[str, Any]]:
    """Fit on a buffered mask. What was not given is enlarged until density stops changing.

    Also returns the buffer and spacing, and the change in density from each step not taken.
    """
    survey, spec = population.survey, population.spec
    free = ["wider"] * (buffer is None) + ["finer"] * (spacing is None)
    sigma = population.sigma or rough_sigma(survey, spec)
    if buffer is None:
        buffer = rounded(sigma * spec.function.shape.buffer + population.reach)
    if spacing is None:
        spacing = rounded(min(sigma * population.cell, buffer / 8))
    solution = population.solve(given or population.buffered(buffer, spacing, habitat))
    for round_ in range(_ROUNDS + 1):
        record: dict[str, Any] = {"buffer": buffer, "spacing": spacing}
        steps = {"finer": (buffer, spacing / 2), "wider": (_doubled(buffer, spacing), spacing)}
        doubtful = ["wider"] * ("wider" not in free and solution.detects_at(buffer))
        for trial in free + doubtful:
            other, record[trial] = _try(solution, *steps[trial], habitat)
            small = max(map(len, other.likelihood.model.masks)) <= _MOST_CELLS
            wanted = trial in free and abs(record[trial] or 0) > _ADOPT
            if wanted and small and round_ < _ROUNDS:
                other = other.confirmed()
                if other.optimum.converged:
                    solution, (buffer, spacing) = other, steps[trial]
                    break
        else:
            break
    return solution, record


def _try(
    solution: Solution[L], buffer: float, spacing: float, habitat: "Habitat | None"
) -> tuple[Solution[L], float | None]:
    try:
        other = solution.roughly_on(solution._population.buffered(buffer, spacing, habitat))
    except InputError:  # past a limit, or beyond the habitat's covariates
        return solution, None
    return other, solution.change_in(other)


def mask_warnings(record: dict[str, Any]) -> list[str]:
    advice = {
        "wider": "Use a larger --buffer, or the --habitat that the animals are confined to. If no "
        "buffer is enough, use a --detection function with a shorter tail.",
        "finer": "Give a smaller --spacing.",
    }
    warnings = []
    for trial, remedy in advice.items():
        change = record.get(trial, 0.0)
        if change is None:
            warnings.append(f"The effect of a {trial} mask on density could not be checked.")
        elif abs(change) > TOLERANCE:
            warnings.append(f"Density changes by {change:+.1%} on a {trial} mask. {remedy}")
    return warnings


def mask_sensitivity(solution: Solution[L]) -> dict[str, Any]:
    """The relative change in density on a mask twice as wide, and on one twice as fine.

    The wider mask keeps the given one's holes and adds all ground beyond its farthest cell, so it
    says nothing where that ground is not habitat. None is what could not be measured.
    """
    model = solution.likelihood.model
    pairs = list(zip(solution._population.layouts(), model.masks, strict=True))
    buffer = max(distance_from(layout)(mask.xy).max() for layout, mask in dict.fromkeys(pairs))
    record: dict[str, Any] = {"buffer": float(buffer), "spacing": model.masks[0].spacing}
    if _is_tied(model.spec):
        return record | {"wider": None, "finer": None}
    for trial in ("wider", "finer"):
        try:
            made = {
                pair: _widened(*pair, buffer) if trial == "wider" else pair[1].subdivided()
                for pair in dict.fromkeys(pairs)
            }
            masks = [made[pair] for pair in pairs]
            record[trial] = solution.change_in(solution.roughly_on(masks))
        except InputError:
            record[trial] = None
    return record


def _widened(detectors: Detectors, mask: Mask, buffer: float) -> Mask:
    """`mask` and the ground around it, on the same lattice."""
    xy = make_mask(detectors, buffer=_doubled(buffer, mask.spacing), spacing=mask.spacing).xy
    xy = mask.origin + np.floor((xy - mask.origin) / mask.spacing + 0.25) * mask.spacing
    xy = xy[mask.cell_at(xy) < 0]
    distance = distance_from(detectors)(xy)
    # A plain buffer or rectangle lacks nothing nearer than its edge; a habitat mask keeps its gaps.
    has_gaps = (distance < 0.7 * buffer - mask.spacing).any()
    return Mask(np.vstack([mask.xy, xy[distance > buffer] if has_gaps else xy]), mask.spacing)


def _doubled(buffer: float, spacing: float) -> float:
    """By whole cells, so that the wider mask holds the narrower one."""
    return buffer + math.ceil(buffer / spacing) * spacing


def rounded(value: float) -> float:
    return float(f"{value:.2g}")

"""Chooses a mask for the user, and measures how much density depends on it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from recapture.data import Mask, Survey
from recapture.errors import InputError
from recapture.inference.optimise import Optimum, maximise
from recapture.spatial.abundance import Abundance
from recapture.spatial.checks import require_maximum, require_reach
from recapture.spatial.detection import HALFNORMAL
from recapture.spatial.likelihood import SpatialLikelihood
from recapture.spatial.masks import buffered_masks, check_lengths, distance_from
from recapture.spatial.maximum import find_maximum
from recapture.spatial.spec import Spec
from recapture.spatial.starts import rough_sigma

if TYPE_CHECKING:
    from recapture.data.habitat import Habitat

TOLERANCE = 0.005
_ADOPT = TOLERANCE / 2  # leaves room for what a still larger mask would add
_MOST_CELLS = 250_000
_ROUNDS = 6


@dataclass(frozen=True)
class Solution:
    likelihood: SpatialLikelihood
    optimum: Optimum

    def on(self, masks: Sequence[Mask]) -> "Solution":
        """The same model refitted on other masks, starting from this maximum."""
        old = self.likelihood
        new = SpatialLikelihood(old.model.survey, masks, old.spec)
        theta = self.optimum.theta.copy()
        if new.layout.names != old.layout.names:  # a habitat class came or went
            return Solution(new, find_maximum(new))
        if not old.model.is_uniform:  # the working basis of D depends on the mask
            block, design = new.layout.slices["D"], new.layout.designs["D"]
            cases = old.model.density_cases
            surface = old.layout.designs["D"].matrix @ theta[block]
            theta[block] = np.linalg.lstsq(design.at(cases.columns, len(cases)), surface)[0]
        return Solution(new, maximise(new, theta, self.optimum.information))

    def detects_at(self, distance: float) -> bool:
        """Whether detection that far away is large enough to bring the buffer into doubt."""
        _, sigma, z = self.likelihood.model.curve_values(self.optimum.theta).T
        return bool(self.likelihood.spec.function.curve(distance, sigma, z).max() > TOLERANCE)

    def change_in(self, other: "Solution") -> float | None:
        """The largest relative change in a session's mean density over this solution's masks."""
        if not other.optimum.converged:
            return None
        masks = self.likelihood.model.masks
        before, after = (
            [
                Abundance(s.likelihood, s.optimum).expected(j, mask).estimate
                for j, mask in enumerate(masks)
            ]
            for s in (self, other)
        )
        changes = [new / old - 1 for old, new in zip(before, after, strict=True) if old and new]
        return max(changes, key=abs, default=None)


def solve(survey: Survey, masks: Sequence[Mask], spec: Spec) -> Solution:
    require_reach(survey, masks, rough_sigma(survey, spec))
    likelihood = SpatialLikelihood(survey, masks, spec)
    optimum = find_maximum(likelihood)
    require_maximum(optimum)
    return Solution(likelihood, optimum)


def solve_with_buffer(
    survey: Survey,
    spec: Spec,
    buffer: float | None,
    spacing: float | None,
    habitat: "Habitat | None",
) -> tuple[Solution, dict[str, Any]]:
    """Fit on a buffered mask. What was not given is enlarged until density stops changing.

    Also returns the buffer and spacing, and the change in density from each step not taken.
    """
    check_lengths(buffer=buffer, spacing=spacing)
    free = ["wider"] * (buffer is None) + ["finer"] * (spacing is None)
    sigma = rough_sigma(survey, spec)
    if buffer is None:
        buffer = _round(sigma * (4.5 if spec.function.shape == HALFNORMAL else 10))
    if spacing is None:
        spacing = _round(min(sigma / 2, buffer / 8))
    solution = solve(survey, buffered_masks(survey, buffer, spacing, habitat), spec)
    for round_ in range(_ROUNDS + 1):
        record: dict[str, Any] = {"buffer": buffer, "spacing": spacing}
        steps = {"finer": (buffer, spacing / 2), "wider": (_doubled(buffer, spacing), spacing)}
        doubtful = ["wider"] * ("wider" not in free and solution.detects_at(buffer))
        for trial in free + doubtful:
            other, record[trial] = _try(solution, *steps[trial], habitat)
            small = max(map(len, other.likelihood.model.masks)) <= _MOST_CELLS
            if trial in free and abs(record[trial] or 0) > _ADOPT and small and round_ < _ROUNDS:
                solution, (buffer, spacing) = other, steps[trial]
                break
        else:
            break
    return solution, record


def _try(
    solution: Solution, buffer: float, spacing: float, habitat: "Habitat | None"
) -> tuple[Solution, float | None]:
    try:
        other = solution.on(
            buffered_masks(solution.likelihood.model.survey, buffer, spacing, habitat)
        )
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


def mask_sensitivity(solution: Solution) -> dict[str, Any]:
    """The relative change in density on a mask twice as wide, and on one twice as fine.

    The wider mask keeps the given one's holes and adds all ground beyond its farthest cell, so it
    says nothing where that ground is not habitat. None is what could not be measured.
    """
    model = solution.likelihood.model
    pairs = list(zip(model.survey.sessions, model.masks, strict=True))
    buffer = max(distance_from(session.detectors)(mask.xy).max() for session, mask in pairs)
    record: dict[str, Any] = {"buffer": float(buffer), "spacing": model.masks[0].spacing}
    for trial in ("wider", "finer"):
        try:
            masks = [
                _widened(model.survey, j, mask, buffer) if trial == "wider" else mask.subdivided()
                for j, mask in enumerate(model.masks)
            ]
            record[trial] = solution.change_in(solution.on(masks))
        except InputError:
            record[trial] = None
    return record


def _widened(survey: Survey, j: int, mask: Mask, buffer: float) -> Mask:
    """`mask` and the ground around it, on the same lattice."""
    alone = Survey((survey.sessions[j],))
    xy = buffered_masks(alone, _doubled(buffer, mask.spacing), mask.spacing, None)[0].xy
    xy = mask.origin + np.floor((xy - mask.origin) / mask.spacing + 0.25) * mask.spacing
    distance = distance_from(survey.sessions[j].detectors)(xy)
    outside = mask.cell_at(xy) < 0
    # A plain buffer or rectangle lacks nothing nearer than its edge; a habitat mask keeps its gaps.
    gaps = outside & (distance < 0.7 * buffer - mask.spacing)
    added = outside & (distance > buffer) if gaps.any() else outside
    return Mask(np.vstack([mask.xy, xy[added]]), mask.spacing)


def _doubled(buffer: float, spacing: float) -> float:
    """By whole cells, so that the wider mask holds the narrower one."""
    return buffer + math.ceil(buffer / spacing) * spacing


def _round(value: float) -> float:
    return float(f"{value:.2g}")

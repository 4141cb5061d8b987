"""The number of different animals that a fitted model expects at each point detector.

E(n_k) is the sum over cells of D x area x Pr(detected at k at least once | centre in the cell).
"""

import math
from typing import Any

import numpy as np

from recapture.data import Session
from recapture.data.columns import Array
from recapture.data.units import hectares_in
from recapture.kernels import lanes
from recapture.kernels.compile import inlined, kernel
from recapture.spatial.curves.curve import spare
from recapture.spatial.detection import EXPONENTIAL, HALFNORMAL, SHAPES, detection_function
from recapture.spatial.integrals.curves import curve, hazard_per_probability
from recapture.spatial.result import SpatialFit
from recapture.spatial.tiles import tiles_of

# Sigmas beyond which the curve is under 1e-8. The hazard-rate function has no such distance.
_REACH = {HALFNORMAL: 6.1, EXPONENTIAL: 18.5}
_X, _Y, _EFFORT, _INTERCEPT, _SIGMA, _Z = range(6)


def has_formula(fit: SpatialFit) -> bool:
    """Whether what happens at one detector is untouched by an animal's earlier record elsewhere."""
    detectors = fit.survey.sessions[0].detectors
    responses = {"b", "B", "bk"} if detectors.traits.exclusive else {"b", "B"}
    return not (
        detectors.is_search
        or responses.intersection(fit.likelihood.spec.detection_variables)
        or any(session.removed.any() for session in fit.survey.sessions)
    )


def animals_per_cell(fit: SpatialFit, j: int) -> Array:
    """Expected activity centres in each cell of session j's mask."""
    session = fit.survey.sessions[j]
    if fit.settings["conditional"] and not session.n_animals:
        return np.zeros(len(fit.masks[j]))
    scale = fit.masks[j].cell_area / hectares_in(fit.settings["per"])
    return fit.density_surface(session.name) * scale


def expected_at_detectors(fit: SpatialFit, j: int) -> Array:
    """(detectors,) for session j of a fit that `has_formula`."""
    session, tiles = fit.survey.sessions[j], tiles_of(fit.masks[j])
    expected, animals = np.zeros(len(session.detectors)), animals_per_cell(fit, j)
    if not animals.any():
        return expected
    function, values = (
        detection_function(fit.settings["detection"]),
        fit.detection_values(session.name),
    )
    ground = (tiles.corners + tiles.mask.origin, tiles.spacing, tiles.scatter(animals))
    form = (
        SHAPES.index(function.shape),
        function.intercept == "g0",
        _REACH.get(function.shape, math.inf),
    )
    for weight, index in zip(values.weights, values.index[:, 0, 0, 0], strict=True):
        uses, repeats = _uses(session, values.curves, index[values.settings])
        exclusive = session.detectors.traits.exclusive
        expected += weight * _sum_over_cells(*ground, *form, exclusive, uses, repeats)
    return expected


def _uses(session: Session, curves: Array, which: Array) -> tuple[Array, Array]:
    """(kinds of occasion, detectors, 6) place, effort and curve; and the occasions of each kind."""
    detectors = session.detectors
    effort = session.effort.T * (detectors.trials or 1)
    repeats: Array = np.ones(1)
    if not detectors.traits.exclusive and (which == which[0]).all():
        effort, which = effort.sum(axis=0, keepdims=True), which[:1]
    else:
        table = np.hstack([effort, which])
        _, first, repeats = np.unique(table, axis=0, return_index=True, return_counts=True)
        effort, which = effort[first], which[first]
    uses = np.empty((*effort.shape, 6))
    uses[..., :_EFFORT], uses[..., _EFFORT], uses[..., _INTERCEPT:] = (
        detectors.xy,
        effort,
        curves[which],
    )
    return uses, repeats.astype(float)


@inlined
def _chance(hazard: Any) -> Any:
    return hazard * spare(hazard, lanes.exp(-hazard))


@kernel
def _sum_over_cells(
    corners: Array,
    spacing: float,
    animals: Array,
    shape: int,
    is_probability: bool,
    reach: float,
    exclusive: bool,
    uses: Array,
    repeats: Array,
) -> Array:
    """Pr(detected at k) is 1 - exp(-sum over occasions of a hazard).

    For traps that is -log(1 - p), where p = (1 - exp(-H)) h_k / H is the chance of capture at k.
    """
    kinds, n_detectors = uses.shape[:2]
    expected, is_near = np.zeros(n_detectors), np.zeros((kinds, n_detectors), np.bool_)
    hazards, summed = np.empty((n_detectors, lanes.TILE)), np.empty((n_detectors, lanes.TILE))
    is_summed, half = np.zeros(n_detectors, np.bool_), spacing * (lanes.SIDE - 1) / 2
    for tile in range(len(corners)):
        here = lanes.load(animals, tile)
        for s in range(kinds):
            total = lanes.fill(0.0)
            for k in range(n_detectors):
                x, y = corners[tile, 0] - uses[s, k, _X], corners[tile, 1] - uses[s, k, _Y]
                scale, effort = 1.0 / uses[s, k, _SIGMA], uses[s, k, _EFFORT]
                gap = (abs(x + half) - half) * scale, (abs(y + half) - half) * scale
                is_near[s, k] = effort > 0 and gap[0] < reach and gap[1] < reach
                if not is_near[s, k]:
                    continue
                step = spacing * scale
                dx, dy = lanes.steps(x * scale, step), lanes.steps(y * scale, step)
                g = (
                    uses[s, k, _INTERCEPT]
                    * curve(shape, lanes.across(dx * dx) + lanes.down(dy * dy), uses[s, k, _Z])[0]
                )
                if is_probability:
                    if effort == 1.0 and kinds == 1 and not exclusive:  # g is the answer itself
                        expected[k] += lanes.total(here * g)
                        is_near[s, k] = False
                        continue
                    g *= hazard_per_probability(g, False)[0]
                lanes.store(hazards, k, effort * g)
                total += effort * g
            share = spare(total, lanes.exp(-total))
            for k in range(n_detectors):
                if is_near[s, k]:
                    hazard = lanes.load(hazards, k)
                    if exclusive:
                        hazard *= share
                        hazard *= hazard_per_probability(hazard, False)[0]
                    before = lanes.load(summed, k) if is_summed[k] else lanes.fill(0.0)
                    lanes.store(summed, k, before + repeats[s] * hazard)
                    is_summed[k] = True
        for k in range(n_detectors):
            if is_summed[k]:
                expected[k] += lanes.total(here * _chance(lanes.load(summed, k)))
                is_summed[k] = False
    return expected

"""Expected counts of a closed population at point detectors, without simulation.

With h_ks(x) the hazard at detector k on occasion s for an animal centred at x, each count is a sum
over cells of the animals there times a probability (Efford & Boulanger 2019). Fitted models and
planned surveys both come here.
"""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from recapture.data import Detectors, Mask
from recapture.data.columns import Array, unique_rows
from recapture.data.units import hectares_in
from recapture.kernels import lanes
from recapture.kernels.compile import inlined, kernel
from recapture.spatial.curves.curve import SMALL, spare
from recapture.spatial.detection import SHAPES, DetectionFunction
from recapture.spatial.integrals.curves import curve, hazard_per_probability
from recapture.spatial.tiles import Tiles, tiles_of

if TYPE_CHECKING:
    from recapture.spatial.distances import Paths
    from recapture.spatial.result import SpatialFit

_FALL = 18.5  # the curve is dropped where it is under exp(-18.5), or 1e-8
_UNREACHED = 1e12  # metres
_EFFORT, _INTERCEPT, _SIGMA, _THIRD, _REACH = range(5)


class Counts(NamedTuple):
    animals: float  # detected at least once
    encounters: float  # which count detectors record in full
    at_detectors: Array  # different animals at each


def expected_counts(
    detectors: Detectors,
    effort: Array,
    function: DetectionFunction,
    curves: Array,
    mask: Mask,
    animals: Array,
    paths: "Paths | None" = None,
) -> Counts:
    """For one kind of animal, of which `animals` are expected in each cell of `mask`.

    Args:
        effort: (occasions, detectors).
        curves: the intercept, sigma and third value, broadcast to (occasions, detectors, 3).
        paths: the distances, if they are not straight.
    """
    uses, exclusive = np.empty((*effort.shape, 5)), detectors.traits.exclusive
    uses[..., _EFFORT], uses[..., _INTERCEPT:_REACH] = effort * (detectors.trials or 1), curves
    sigma, third = uses[..., _SIGMA], uses[..., _THIRD]
    uses[..., _REACH] = function.reach(sigma, third, _FALL)
    uses[..., _THIRD] = function.in_sigmas(sigma, third)
    if not exclusive and (uses[..., _INTERCEPT:] == uses[0, :, _INTERCEPT:]).all():
        uses[0, :, _EFFORT], uses = uses[..., _EFFORT].sum(axis=0), uses[:1]
    first, kind = unique_rows(uses.reshape(len(uses), -1))
    tiles = tiles_of(mask)
    totals, at_detectors = _sum_over_cells(
        (tiles.corners + mask.origin, tiles.spacing, tiles.scatter(animals)),
        (SHAPES.index(function.shape), function.is_probability, exclusive),
        _tiled(paths, tiles),
        np.array(detectors.xy),
        uses[first],
        np.bincount(kind).astype(float),
    )
    return Counts(float(totals[0]), float(totals[1]), at_detectors)


def has_formula(fit: "SpatialFit") -> bool:
    """Whether an animal's first record at a detector is untouched by any earlier record."""
    detectors, sources = (
        fit.survey.sessions[0].detectors,
        fit.likelihood.model.detection_cases.sources,
    )
    responses = {name for name, source in sources.items() if source in ("response", "site")}
    return not (
        detectors.is_search
        or "random" in fit.settings
        or responses - (set() if detectors.traits.exclusive else {"bk", "Bk"})
        or any(session.removed.any() for session in fit.survey.sessions)
    )


def animals_per_cell(fit: "SpatialFit", j: int) -> Array:
    """Expected activity centres in each cell of session j's mask."""
    session = fit.survey.sessions[j]
    if fit.settings["conditional"] and not session.n_animals:
        return np.zeros(len(fit.masks[j]))
    scale = fit.masks[j].cell_area / hectares_in(fit.settings["per"])
    return fit.density_surface(session.name) * scale


def expected_at_detectors(fit: "SpatialFit", j: int) -> Array:
    """Different animals at each detector in session j of a fit that `has_formula`."""
    session, model, animals = fit.survey.sessions[j], fit.likelihood.model, animals_per_cell(fit, j)
    expected = np.zeros(len(session.detectors))
    if not animals.any():
        return expected
    values, survey = fit.detection_values(session.name), (session.detectors, session.effort.T)
    paths = model.paths(fit.optimum.theta, j) if model.spec.by_path else None
    for weight, naive in zip(values.weights, values.index[:, 0, 0, 0], strict=True):
        detection = (model.spec.function, values.curves[naive[values.settings]])
        counts = expected_counts(*survey, *detection, fit.masks[j], weight * animals, paths)
        expected += counts.at_detectors
    return expected


def _tiled(paths: "Paths | None", tiles: Tiles) -> tuple[Array, Array, Array]:
    """Tile t has the entries from `start[t]` to `start[t + 1]`: a detector and 64 distances."""
    if paths is None:
        return np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros((0, lanes.TILE))
    (tile, lane), size = np.divmod(tiles.cells[paths.cell], lanes.TILE), len(paths.start) - 1
    keys, entry = np.unique(tile * size + paths.detector, return_inverse=True)
    metres = np.full((len(keys), lanes.TILE), _UNREACHED)
    metres[entry, lane] = paths.metres
    return np.searchsorted(keys, np.arange(len(tiles) + 1) * size), keys % size, metres


@inlined
def _chance(hazard: Any) -> Any:
    # Most tiles are far off, where a series needs no exponential.
    if lanes.largest(hazard) < SMALL:
        return hazard * (1.0 - hazard * (1 / 2 - hazard * (1 / 6)))
    return hazard * spare(hazard, lanes.exp(-hazard))


@kernel
def _sum_over_cells(
    cells: tuple[Array, float, Array],
    form: tuple[int, bool, bool],
    paths: tuple[Array, Array, Array],
    xy: Array,
    uses: Array,
    repeats: Array,
) -> tuple[Array, Array]:
    """Pr(detected at k) is 1 - exp(-sum over occasions of a hazard).

    For traps that is -log(1 - p), where p = (1 - exp(-H)) h_k / H is the chance of capture at k.
    """
    (corners, spacing, animals), (shape, is_probability, exclusive) = cells, form
    (start, reached, metres), size = paths, len(xy)
    totals, expected, near = np.zeros(2), np.zeros(size), np.empty(size, np.int64)
    hazards, summed = np.empty((size, lanes.TILE)), np.empty((size, lanes.TILE))
    half = spacing * (lanes.SIDE - 1) / 2
    farthest = uses[:, :, _REACH].max() + 1.5 * half
    for tile in range(len(corners)):
        west, south, count = corners[tile, 0], corners[tile, 1], 0
        for k in range(0 if len(start) else size):
            near[count] = k
            count += (west + half - xy[k, 0]) ** 2 + (south + half - xy[k, 1]) ** 2 < farthest**2
        for entry in range(start[tile], start[tile + 1]) if len(start) else range(0):
            near[count] = reached[entry]
            count += 1
        here, overall = lanes.load(animals, tile), lanes.fill(0.0)
        for s in range(len(uses)):
            total = lanes.fill(0.0)
            for i in range(count):
                k = near[i]
                scale = 1.0 / uses[s, k, _SIGMA]
                if len(start):
                    distance = lanes.load(metres, start[tile] + i) * scale
                    squared = distance * distance
                else:
                    dx = lanes.steps((west - xy[k, 0]) * scale, spacing * scale)
                    dy = lanes.steps((south - xy[k, 1]) * scale, spacing * scale)
                    squared = lanes.across(dx * dx) + lanes.down(dy * dy)
                hazard = uses[s, k, _INTERCEPT] * curve(shape, squared, uses[s, k, _THIRD])[0]
                if is_probability:
                    hazard *= hazard_per_probability(hazard, lanes.largest(hazard) < SMALL)[0]
                hazard *= uses[s, k, _EFFORT]
                lanes.store(hazards, i, hazard)
                total += hazard
            overall += repeats[s] * total
            share = spare(total, lanes.exp(-total))
            for i in range(count):
                hazard = lanes.load(hazards, i)
                if exclusive:
                    hazard *= share
                    hazard *= hazard_per_probability(hazard, False)[0]
                before = lanes.load(summed, i) if s else lanes.fill(0.0)
                lanes.store(summed, i, before + repeats[s] * hazard)
        for i in range(count):
            expected[near[i]] += lanes.total(here * _chance(lanes.load(summed, i)))
        totals[0] += lanes.total(here * _chance(overall))
        totals[1] += lanes.total(here * overall)
    return totals, expected

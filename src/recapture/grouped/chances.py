"""The chance of detection on one occasion, and how it changes with each parameter."""

import numpy as np

from recapture.data.columns import Array
from recapture.kernels import lanes
from recapture.kernels.compile import kernel
from recapture.kernels.lanes import TILE
from recapture.spatial.curves.curve import spare
from recapture.spatial.detection import SHAPES, DetectionFunction
from recapture.spatial.integrals.curves import curve, hazard_per_probability

_LEAST, _MOST = 1e-87, 1 - 1e-9  # keep products of chances, and their reciprocals, finite


def chances(
    function: DetectionFunction, curves: Array, effort: Array, squared: Array
) -> tuple[Array, Array]:
    """p at `squared` distances (rows, places), and d log p by the link of each parameter.

    `curves` (rows, 3) and `effort` (rows,) are those of each row.
    """
    rows, places = squared.shape
    if places % TILE:
        squared = np.hstack([squared, np.ones((rows, -places % TILE))])
    intercept, sigma, z = curves.T
    table = np.array([intercept, sigma**-2, function.in_sigmas(sigma, z), effort])
    found = np.empty((1 + len(function.parameters), *squared.shape))
    _fill(
        SHAPES.index(function.shape),
        function.is_probability,
        table,
        np.ascontiguousarray(squared),
        found,
    )
    return found[0, :, :places], found[1:, :, :places]


@kernel
def _fill(shape: int, is_probability: bool, table: Array, squared: Array, found: Array) -> None:
    tiles, plane = squared.shape[1] // TILE, squared.size // TILE
    for row in range(len(squared)):
        intercept, scale, third, effort = table[0, row], table[1, row], table[2, row], table[3, row]
        for tile in range(row * tiles, (row + 1) * tiles):
            k, _, by_sigma, by_third = curve(shape, scale * lanes.load(squared, tile), third)
            chance, response = lanes.maximum(intercept * k, _LEAST), lanes.fill(1.0)
            if not (is_probability and effort == 1):
                hazard = growth = effort * chance
                if is_probability:
                    ratio, slope = hazard_per_probability(chance, False)
                    hazard, growth = hazard * ratio, hazard * slope
                survival = lanes.exp(-hazard)
                chance = hazard * spare(hazard, survival)
                response = lanes.if_less(chance, _MOST, growth * survival / chance, lanes.fill(0.0))
            lanes.store(found, tile, lanes.minimum(chance, _MOST))
            lanes.store(found, plane + tile, response * (1 - intercept * is_probability))
            lanes.store(found, 2 * plane + tile, response * by_sigma)
            if len(found) > 3:
                lanes.store(found, 3 * plane + tile, response * by_third)

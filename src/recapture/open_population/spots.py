"""Kernels for the cells of every spot: the product of its factors, and the way back."""

import math
from typing import NamedTuple

import numpy as np

from recapture.data.columns import Array
from recapture.kernels import lanes
from recapture.kernels.compile import kernel
from recapture.kernels.lanes import SIDE

_LOG_NEGLIGIBLE = -150.0  # against the spot's best cell: keeps later products from being subnormal


class Spots(NamedTuple):
    """Spot k has `sizes[k]` cells of the mask, listed in `cells` from `listed[k]` on.

    Attributes:
        starts: where its weights begin; a multiple of `SIDE`.
        shared, shared_bounds: where each of its shared surfaces begins, to be read at its cells.
        own, own_counts: where its histories begin, one after another and in the order of its cells.
    """

    sizes: Array
    listed: Array
    cells: Array
    starts: Array
    shared: Array
    shared_bounds: Array
    own: Array
    own_counts: Array


@kernel
def multiply(spots: Spots, shared: Array, own: Array, weights: Array, log_totals: Array) -> None:
    """From logs of the factors, each spot's `weights`, scaled to sum to 1, and its log total."""
    for k in range(len(spots.sizes)):
        size, start, stop = spots.sizes[k], spots.starts[k], spots.starts[k + 1]
        cells, here = spots.cells[spots.listed[k] :], weights[start:stop]
        for x in range(stop - start):
            here[x] = 0.0 if x < size else -1e300
        for f in range(spots.shared_bounds[k], spots.shared_bounds[k + 1]):
            surface = shared[spots.shared[f] :]
            for x in range(size):
                here[x] += surface[cells[x]]
        for f in range(spots.own_counts[k]):
            history = own[spots.own[k] + f * size :]
            for x in range(size):
                here[x] += history[x]
        sides, tops = (stop - start) // SIDE, lanes.load_side(here, 0)
        for side in range(1, sides):
            tops = lanes.maximum(tops, lanes.load_side(here, side))
        peak, sums = lanes.largest(tops), lanes.steps(0.0, 0.0)
        for side in range(sides):
            weight = lanes.exp(lanes.maximum(lanes.load_side(here, side) - peak, _LOG_NEGLIGIBLE))
            lanes.store(here, side, weight)
            sums += weight
        total = lanes.total(sums)
        for side in range(sides):
            lanes.store(here, side, lanes.load_side(here, side) * (1 / total))
        log_totals[k] = peak + math.log(total)


@kernel
def distribute(
    spots: Spots, weights: Array, shares: Array, by_shared: Array, by_own: Array
) -> None:
    """Give each factor its spot's `weights` times `shares`. `by_shared` is added to."""
    for k in range(len(spots.sizes)):
        size, share = spots.sizes[k], shares[k]
        cells, here = spots.cells[spots.listed[k] :], weights[spots.starts[k] :]
        for f in range(spots.shared_bounds[k], spots.shared_bounds[k + 1]):
            surface = by_shared[spots.shared[f] :]
            for x in range(size):
                surface[cells[x]] += share * here[x]
        for f in range(spots.own_counts[k]):
            history = by_own[spots.own[k] + f * size :]
            for x in range(size):
                history[x] = share * here[x]


def lay_out(
    windows: list[Array], which: list[int], shared: list[list[int]], own: list[int]
) -> Spots:
    """Spot k has the cells `windows[which[k]]`, surfaces at `shared[k]`, and `own[k]` histories."""

    def bounds(sizes: Array | list[int]) -> Array:
        return np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64)

    lengths, counts = np.array([len(cells) for cells in windows]), np.array(own, np.int64)
    sizes = lengths[which]
    return Spots(
        sizes,
        bounds(lengths)[which],
        np.concatenate(windows).astype(np.uint32),
        bounds(-(-sizes // SIDE) * SIDE),
        np.array([start for starts in shared for start in starts], np.int64),
        bounds([len(starts) for starts in shared]),
        bounds(sizes * counts),
        counts,
    )

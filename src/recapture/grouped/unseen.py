"""The chance that no member of a group is detected, for every size and mask cell.

Its log is a sum over detectors and occasions of one smooth function of distance. That function is
worked out at a few dozen distances and interpolated, so the sum becomes a product with a matrix of
weights that depends only on the layout, and its cost does not grow with the number of detectors.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from recapture.data import Mask
from recapture.data.columns import Array
from recapture.data.limits import check_limit
from recapture.grouped.sites import Sites, squared_distances
from recapture.kernels.compile import kernel
from recapture.spatial.distances import Paths
from recapture.spatial.tiles import tiles_of

# Between nodes, in asinh(distance / scale). A third parameter can give a curve a sharp shoulder.
_STEP, _SHARP_STEP = 0.125, 0.04
_ORDER = 6  # nodes in each Lagrange polynomial
_MOST_WEIGHTS, _AT_ONCE = 60_000_000, 1_000_000
_UNREACHED = 1e12  # metres


class Distances(NamedTuple):
    """From sites to the cells of a tiled mask.

    Attributes:
        used: (sites where groups were detected, cells) squared distances.
        nodes: (kinds of site, nodes) squared distances at which a function is worked out.
        weights: (kinds x nodes, cells), so that `values.ravel() @ weights` sums it over all sites.
            It is sparse where few entries are used.
        stretched: for each coefficient of resistance, the slopes of log distance at the `used`
            sites, and `weights` with each site counted by its slope.
    """

    used: Array
    nodes: Array
    weights: Any
    stretched: list[tuple[Array, Any]]


def straight_distances(sites: Sites, mask: Mask, used: Array) -> Distances:
    layout = (part.tobytes() for part in (sites.places, sites.kind, sites.repeats))
    cells, nodes, weights = _straight(mask, _step(sites), *layout)
    return Distances(squared_distances(sites.places[used], cells), nodes, weights, [])


def path_distances(sites: Sites, mask: Mask, used: Array, paths: Paths) -> Distances:
    def tiled(values: Array, outside: float) -> Array:
        table = np.full((len(paths.start) - 1, len(mask)), outside)
        table[paths.detector, paths.cell] = values
        return tiles_of(mask).scatter(table, outside).reshape(len(table), -1)[sites.detector]

    metres = tiled(paths.metres, _UNREACHED)
    counts = sites.repeats[:, None] * (metres < _UNREACHED)
    scale = float(np.median(np.where(metres > 0, metres, np.inf).min(axis=1)))
    span = (scale, paths.metres.max(), _step(sites))

    def weights(factor: Array) -> tuple[Array, Any]:
        return _interpolation(sites.kind, lambda rows: (metres[rows], factor[rows]), *span)

    slopes = [tiled(column, 0.0) for column in paths.slopes.T]
    stretched = [(slope[used], weights(counts * slope)[1]) for slope in slopes]
    return Distances(metres[used] ** 2, *weights(counts * 1.0), stretched)


def _step(sites: Sites) -> float:
    return _SHARP_STEP if sites.model.spec.function.shape.third else _STEP


@lru_cache(maxsize=3)
def _straight(
    mask: Mask, step: float, places: bytes, kind: bytes, repeats: bytes
) -> tuple[Array, Array, Any]:
    """Remembered, since a study fits thousands of surveys on one layout."""
    xy, counts = np.frombuffer(places).reshape(-1, 2), np.frombuffer(repeats, np.int64)
    cells = tiles_of(mask).scatter(mask.xy.T, np.nan)
    # Cells that are not habitat lie amid their tile's habitat.
    cells = np.where(np.isnan(cells), np.nanmean(cells, axis=2, keepdims=True), cells)
    cells = cells.reshape(2, -1).T

    def of_sites(rows: Array) -> tuple[Array, Array]:
        metres = np.sqrt(squared_distances(xy[rows], cells))
        return metres, counts[rows, None] * np.ones_like(metres)

    span = (mask.spacing, math.hypot(*np.ptp(np.vstack([cells, xy]), axis=0)), step)
    return cells, *_interpolation(np.frombuffer(kind, np.int64), of_sites, *span)


def _interpolation(
    kind: Array,
    of_sites: Callable[[Array], tuple[Array, Array]],
    scale: float,
    farthest: float,
    step: float,
) -> tuple[Array, Any]:
    """`of_sites` gives the distances from some sites to each cell, and how much each counts."""
    nodes, cells = int(math.asinh(farthest / scale) / step) + _ORDER, of_sites(kind[:1])[0].size
    members = [np.flatnonzero(kind == k) for k in range(kind.max() + 1)]
    used = sum(min(nodes, _ORDER * len(member)) for member in members)
    remedy = "Round effort and detector covariates to fewer values, or use a larger --spacing."
    check_limit("Mask cells x distinct detection settings", used * cells, _MOST_WEIGHTS, remedy)

    def block(member: Array) -> Array:
        weights = np.zeros((nodes, cells))
        for rows in np.array_split(member, 1 + len(member) * cells // _AT_ONCE):
            metres, counts = of_sites(rows)
            _add_weights(np.arcsinh(np.minimum(metres, farthest) / scale) / step, counts, weights)
        return weights

    squared = np.tile((scale * np.sinh(step * np.arange(nodes))) ** 2, (len(members), 1))
    if len(members) * nodes <= 4 * used and len(members) * nodes * cells < _MOST_WEIGHTS:
        return squared, np.vstack(list(map(block, members)))
    from scipy import sparse

    return squared, sparse.vstack([sparse.csr_array(block(m)) for m in members], "csr")


@kernel
def _add_weights(positions: Array, counts: Array, weights: Array) -> None:
    for k in range(positions.shape[0]):
        for c in range(positions.shape[1]):
            first = max(int(positions[k, c]) - _ORDER // 2 + 1, 0)
            for i in range(_ORDER):
                above, below = counts[k, c], 1.0
                for j in range(_ORDER):
                    if j != i:
                        above *= positions[k, c] - first - j
                        below *= i - j
                weights[first + i, c] += above / below


@kernel
def log_missed(chance: Array, cohesion: float, sizes: int) -> Array:
    """(3, sizes, chances): log Pr(one detector misses all n), and its slopes by log p and cohesion.

    The probability is p a^n + (1 - p) b^n, where a = 1 - q1 and b = 1 - q0.
    """
    table = np.empty((3, sizes, len(chance)))
    own = 1.0 - cohesion
    for j, p in enumerate(chance):
        a, b = own * (1 - p), 1 - own * p
        log_b = math.log1p(-own * p)
        power = 1.0  # (a / b)^(n - 1)
        for n in range(1, sizes + 1):
            lower = power / b
            power *= a / b
            rest = 1 - p + p * power
            table[0, n - 1, j] = n * log_b + math.log1p(p * (power - 1))
            table[1, n - 1, j] = p * (power - 1 - n * own * (p * lower + (1 - p) / b)) / rest
            table[2, n - 1, j] = n * p * (1 - p) * (1 / b - lower) / rest
    return table

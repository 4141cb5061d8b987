"""The chance that no member of a group is detected, for every size and mask cell.

Its log is a sum over detectors and occasions of one smooth function of distance. That function is
worked out at a few dozen distances and interpolated, so the sum becomes a product with a matrix of
weights that depends only on the layout, and its cost does not grow with the number of detectors.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from recapture.data.columns import Array
from recapture.data.limits import check_limit
from recapture.kernels.compile import kernel

# Between nodes, in asinh(distance / scale). A hazard-rate curve can have a sharp shoulder.
STEP, SHARP_STEP = 0.125, 0.04
_ORDER = 6  # nodes in each Lagrange polynomial
_MOST_WEIGHTS = 60_000_000


class Interpolation(NamedTuple):
    """`values.ravel() @ weights` sums values (kinds, nodes) over sites, for each cell."""

    squared: Array  # (nodes,) squared distances
    weights: Any  # (kinds x nodes, cells): an array, or a sparse one where few entries are used


def interpolation(
    cells: Array, places: Array, kind: Array, repeats: Array, scale: float, step: float
) -> Interpolation:
    """For sites at `places`, each of a `kind` and used on `repeats` occasions."""
    span = np.ptp(np.vstack([cells, places]), axis=0)
    nodes = int(math.asinh(math.hypot(*span) / scale) / step) + _ORDER
    members = [kind == k for k in range(kind.max() + 1)]
    used = sum(min(nodes, _ORDER * member.sum()) for member in members)
    check_limit(
        "Mask cells x distinct detection settings",
        used * len(cells),
        _MOST_WEIGHTS,
        "Round effort and detector covariates to fewer values, or use a larger --spacing.",
    )
    blocks = (_weights(cells, places[m], repeats[m], scale, step, nodes) for m in members)
    squared = (scale * np.sinh(step * np.arange(nodes))) ** 2
    if len(members) * nodes <= 4 * used and len(members) * nodes * len(cells) < _MOST_WEIGHTS:
        return Interpolation(squared, np.vstack(list(blocks)))
    from scipy import sparse

    return Interpolation(squared, sparse.vstack(list(map(sparse.csr_array, blocks)), "csr"))


@kernel
def _weights(
    cells: Array, places: Array, repeats: Array, scale: float, step: float, nodes: int
) -> Array:
    weights = np.zeros((nodes, len(cells)))
    for c in range(len(cells)):
        for k in range(len(places)):
            distance = math.hypot(cells[c, 0] - places[k, 0], cells[c, 1] - places[k, 1])
            position = math.asinh(distance / scale) / step
            first = max(int(position) - _ORDER // 2 + 1, 0)
            for i in range(_ORDER):
                above, below = float(repeats[k]), 1.0
                for j in range(_ORDER):
                    if j != i:
                        above *= position - first - j
                        below *= i - j
                weights[first + i, c] += above / below
    return weights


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

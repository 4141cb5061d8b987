"""Least-cost paths through a mask (Royle et al. 2013, Sutherland et al. 2015), with gradients.

A step goes to one of 16 neighbours, and costs its length times the mean resistance of its ends. A
diagonal step needs one of the two cells beside it, and a knight's move both cells that it crosses,
so no path jumps a river one cell wide. SciPy's Dijkstra fills a row for the whole mask from each
detector; this one touches only the cells within reach, and carries the gradient along.
"""

from collections.abc import Collection

import numpy as np

from recapture.data import Mask
from recapture.data.columns import Array
from recapture.data.limits import check_limit
from recapture.kernels.compile import kernel
from recapture.kernels.threads import run_parts, thread_limit

_STEPS = [
    (i, j)
    for i in range(-2, 3)
    for j in range(-2, 3)
    if 0 < i * i + j * j <= 5 and i * i + j * j != 4
]
_MOST_ENTRIES = 60_000_000  # about 2 GB while they are in use
_THREADED_ENTRIES = 400_000


class PathFinder:
    """Finds paths from the cells `origins` of `mask`."""

    def __init__(self, mask: Mask, origins: Array) -> None:
        self._origins, self._neighbours = np.asarray(origins, np.int64), _neighbours(mask)
        self._lengths = np.hypot(*np.transpose(_STEPS)) * mask.spacing
        self._spacing, self._each = mask.spacing, 1024.0  # entries to expect from an origin
        self.keep_together(())

    def keep_together(self, pairs: Collection[tuple[int, int]]) -> None:
        """From the first origin of each pair, always search half the reach beyond the second.

        An animal's centre then lies within the search from each of its detectors.
        """
        first, second = np.array(sorted(pairs), np.int64).reshape(-1, 2).T
        starts = np.searchsorted(first, np.arange(len(self._origins) + 1))
        self._partners = starts, self._origins[second]

    def __call__(
        self, reach: float, design: Array, beta: Array
    ) -> tuple[Array, Array, Array, Array]:
        """The fields of `Paths`, where log resistance is `design @ beta`."""
        half = 0.5 * np.exp(design @ beta)
        shortest = self._spacing * (half + half.min())  # no step into a cell costs less
        land = (self._neighbours, self._lengths, np.append(half, 0.0), half[:, None] * design)
        size = len(self._origins)
        parts = min(thread_limit(), size) if self._each * size > _THREADED_ENTRIES else 1
        found: list[list[tuple[Array, ...]]] = [[] for _ in range(parts)]

        def search(part: int) -> None:
            first, stop, each = part * size // parts, (part + 1) * size // parts, self._each
            while first < stop:
                used = sum(len(piece[1]) for pieces in found for piece in pieces)
                remedy = "Use a larger --spacing, or a --detection function with a shorter tail."
                check_limit("Cells within reach of the detectors", used, _MOST_ENTRIES, remedy)
                room = int(min(1.2 * each * (stop - first), _MOST_ENTRIES / 4)) + len(half) + 1
                some = (self._origins[first:stop], self._partners[0][first:], self._partners[1])
                found[part].append(piece := _search(*land, shortest, *some, reach, room))
                first, each = first + len(piece[0]), len(piece[1]) / len(piece[0])

        run_parts(search, parts)
        columns = zip(*(piece for pieces in found for piece in pieces), strict=True)
        counts, cell, metres, slopes = (np.concatenate(c) if c[1:] else c[0] for c in columns)
        self._each = len(cell) / size
        return np.append(0, np.cumsum(counts)), cell, metres, slopes


def regions(mask: Mask) -> Array:
    """Per cell, the number of the connected piece of habitat that it is in."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    # Any other step can be made of steps east and north.
    beside = np.array([mask.cell_at(mask.xy + step) for step in mask.spacing * np.eye(2)])
    step, cell = np.nonzero(beside >= 0)
    links = coo_array((np.ones(len(cell)), (cell, beside[step, cell])), (len(mask),) * 2)
    return connected_components(links, directed=False)[1]


def _neighbours(mask: Mask) -> Array:
    """(cells, 16): where each step leads, or one past the last cell."""
    centres = mask.origin + mask.index * mask.spacing
    at = {step: mask.cell_at(centres + np.multiply(step, mask.spacing)) for step in _STEPS}
    neighbours = np.empty((len(mask), len(_STEPS)), np.uint32)
    for column, (i, j) in enumerate(_STEPS):
        a, b = int(np.sign(i)), int(np.sign(j))
        is_open = at[i, j] >= 0
        if abs(i) == abs(j):
            is_open &= (at[i, 0] >= 0) | (at[0, j] >= 0)
        elif i and j:
            is_open &= (at[a, b] >= 0) & (at[i - a, j - b] >= 0)
        neighbours[:, column] = np.where(is_open, at[i, j], len(mask))
    return neighbours


@kernel
def _search(
    neighbours: Array,
    lengths: Array,
    half: Array,
    half_slopes: Array,
    shortest: Array,
    origins: Array,
    partner_start: Array,
    partners: Array,
    reach: float,
    room: int,
) -> tuple[Array, Array, Array, Array]:
    """Entries per origin, then their cells, metres and slopes, for as many origins as have room.

    Dijkstra's search without a heap: a cell is settled once no step from the cheapest open cell
    could undercut it (Crauser et al. 1998). Each round settles a whole ring.
    """
    n, terms = half_slopes.shape
    cells, metres, slopes = np.empty(room, np.int64), np.empty(room), np.empty((room, terms))
    cost, gradient, wanted = np.full(n + 1, np.inf), np.zeros((n, terms)), np.full(n, -1, np.int32)
    frontier, last_step = np.empty(n + 1, np.uint32), np.zeros(n + 1, np.int32)
    counts, count, cost[n] = np.zeros(len(origins), np.int64), 0, -1.0
    for k in range(len(origins)):
        if count + n >= room:
            return counts[:k], cells[:count], metres[:count], slopes[:count]
        first, waiting, limit, size, least = count, 0, reach, 1, 0.0
        for partner in partners[partner_start[k] : partner_start[k + 1]]:
            waiting += wanted[partner] != k
            wanted[partner] = k
        frontier[0], cost[origins[k]] = origins[k], 0.0
        while size and (waiting or least <= limit):
            ring, open_cells = count, frontier[:size]
            size = 0
            for cell in open_cells:
                is_settled = cost[cell] <= least + shortest[cell]
                cells[count], frontier[size] = cell, cell
                count, size = count + is_settled, size + (not is_settled)
            for entry in range(ring, count):
                at = np.uint64(cells[entry])
                metres[entry] = here = cost[at]
                if wanted[at] == k:
                    waiting, limit = waiting - 1, max(limit, here + 0.5 * reach)
                parent, step = last_step[at] >> 4, last_step[at] & 15
                for q in range(terms):
                    gradient[at, q] = slopes[entry, q] = 0.0
                    if entry > first:
                        change = lengths[step] * (half_slopes[at, q] + half_slopes[parent, q])
                        gradient[at, q] = gradient[parent, q] + change
                        slopes[entry, q] = gradient[at, q] / here
                own, code = half[at], cells[entry] << 4
                for step in range(16):
                    other = neighbours[at, step]
                    old, new = cost[other], here + lengths[step] * (own + half[other])
                    if new < old:
                        cost[other], last_step[other], frontier[size] = new, code + step, other
                        size += old == np.inf
            least = np.inf
            for cell in frontier[:size]:
                least = min(least, cost[cell])
        counts[k] = count - first
        cost[cells[first:count]] = np.inf
        cost[frontier[:size]] = np.inf
    return counts, cells[:count], metres[:count], slopes[:count]

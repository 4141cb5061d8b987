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
from recapture.kernels.compile import inlined, kernel

_STEPS = [
    (i, j)
    for i in range(-2, 3)
    for j in range(-2, 3)
    if 0 < i * i + j * j <= 5 and i * i + j * j != 4
]
_MOST_ENTRIES = 60_000_000  # about 2 GB while they are in use


class PathFinder:
    """Finds paths from the cells `origins` of `mask`."""

    def __init__(self, mask: Mask, origins: Array) -> None:
        self._origins, self._neighbours = np.asarray(origins, np.int64), _neighbours(mask)
        self._lengths = np.hypot(*np.transpose(_STEPS)) * mask.spacing
        self._room = 1024 * len(origins)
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
        land = (self._neighbours, self._lengths, half, half[:, None] * design)
        while True:
            start, cell = np.zeros(len(self._origins) + 1, np.int64), np.empty(self._room, np.int64)
            metres, slopes = np.empty(self._room), np.empty((self._room, len(beta)))
            found = (start, cell, metres, slopes)
            done = _search(*land, self._origins, *self._partners, reach, *found)
            if done == len(self._origins):
                return start, cell[: start[-1]], metres[: start[-1]], slopes[: start[-1]]
            check_limit(
                "Pairs of a detector and a cell within its reach",
                self._room + 1,
                _MOST_ENTRIES,
                "Use a larger --spacing, or a --detection function with a shorter tail.",
            )
            guess = 1.2 * self._room * len(self._origins) / (done + 0.5)
            self._room = int(min(max(guess, 1.5 * self._room), _MOST_ENTRIES))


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
    """(cells, 16): where each step leads, or -1."""
    centres = mask.origin + mask.index * mask.spacing
    at = {step: mask.cell_at(centres + np.multiply(step, mask.spacing)) for step in _STEPS}
    neighbours = np.empty((len(mask), len(_STEPS)), np.int32)
    for column, (i, j) in enumerate(_STEPS):
        a, b = int(np.sign(i)), int(np.sign(j))
        is_open = at[i, j] >= 0
        if abs(i) == abs(j):
            is_open &= (at[i, 0] >= 0) | (at[0, j] >= 0)
        elif i and j:
            is_open &= (at[a, b] >= 0) & (at[i - a, j - b] >= 0)
        neighbours[:, column] = np.where(is_open, at[i, j], -1)
    return neighbours


@inlined
def _lift(heap: Array, keys: Array, place: Array, at: int, cell: int, key: float) -> None:
    while at > 0 and keys[(at - 1) >> 2] > key:
        above = (at - 1) >> 2
        heap[at], keys[at] = heap[above], keys[above]
        place[heap[at]] = at
        at = above
    heap[at], keys[at], place[cell] = cell, key, at


@inlined
def _drop_first(heap: Array, keys: Array, place: Array, size: int) -> None:
    """From a four-way heap that will then hold `size` cells."""
    at = 0
    while 4 * at + 1 < size:
        least = 4 * at + 1
        for child in range(least + 1, min(least + 4, size)):
            least = child if keys[child] < keys[least] else least
        heap[at], keys[at] = heap[least], keys[least]
        place[heap[at]] = at
        at = least
    _lift(heap, keys, place, at, heap[size], keys[size])


@kernel
def _search(
    neighbours: Array,
    lengths: Array,
    half: Array,
    half_slopes: Array,
    origins: Array,
    partner_start: Array,
    partners: Array,
    reach: float,
    start: Array,
    cells: Array,
    metres: Array,
    slopes: Array,
) -> int:
    """Dijkstra's search from each origin. Returns how many were done before room ran out."""
    n, count = len(half), 0
    cost, keys, gradient = np.full(n, np.inf), np.empty(n), np.zeros(half_slopes.shape)
    heap, place, wanted = np.empty(n, np.int32), np.empty(n, np.int32), np.full(n, -1, np.int32)
    parent, taken = np.empty(n, np.int32), np.empty(n, np.int32)
    for k in range(len(origins)):
        waiting, limit, size = 0, reach, 1
        for cell in partners[partner_start[k] : partner_start[k + 1]]:
            waiting += wanted[cell] != k
            wanted[cell] = k
        heap[0], keys[0], cost[origins[k]] = origins[k], 0.0, 0.0
        while size and (waiting or keys[0] <= limit):
            if count == len(cells):
                return k
            cell, here = heap[0], keys[0]
            size -= 1
            _drop_first(heap, keys, place, size)
            if wanted[cell] == k:
                waiting, limit = waiting - 1, max(limit, here + 0.5 * reach)
            cells[count], metres[count] = cell, here
            for q in range(slopes.shape[1]):
                gradient[cell, q] = slopes[count, q] = 0.0
                if here > 0.0:
                    change = lengths[taken[cell]] * (
                        half_slopes[cell, q] + half_slopes[parent[cell], q]
                    )
                    gradient[cell, q] = gradient[parent[cell], q] + change
                    slopes[count, q] = gradient[cell, q] / here
            count += 1
            for step in range(neighbours.shape[1]):
                other = neighbours[cell, step]
                if other >= 0:
                    there = here + lengths[step] * (half[cell] + half[other])
                    if there < cost[other]:
                        is_new = cost[other] == np.inf
                        _lift(heap, keys, place, size if is_new else place[other], other, there)
                        size += is_new
                        cost[other], parent[other], taken[other] = there, cell, step
        start[k + 1] = count
        for entry in range(start[k], count):
            cost[cells[entry]] = np.inf
        for entry in range(size):
            cost[heap[entry]] = np.inf
    return len(origins)

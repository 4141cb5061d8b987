"""Choose K of the allowed sites to maximise min(n, r), keeping a least distance between them.

The search is by exchange: lift each detector in turn and put it down at the best free site. Single
moves stall on the ridge n = r, so the minimum is first smoothed and then sharpened by stages. The
result is a local maximum, the best of several starts.
"""

from collections.abc import Sequence

import numpy as np

from recapture.data import DETECTOR_KINDS, Mask
from recapture.data.columns import Array
from recapture.planning.sample_sizes import Animals, find_pairs

# min(n, r) alone would scatter good detectors so widely that no animal met two, and sigma could
# not be estimated. It therefore counts for no more than this many times the spatial recaptures.
SPATIAL_WEIGHT = 3.0
_SHARPNESS = (6.0, 40.0, np.inf)
_PASSES = 4
_STARTS = 3
_TAIL = 2e-3  # of the peak hazard: enough to rank sites


class Search:
    """The counts that a layout would have with each site added. Single-catch counts as multi."""

    def __init__(
        self, sites: Array, kind: str, occasions: int, mask: Mask, classes: Sequence[Animals]
    ) -> None:
        from scipy.sparse import csr_array

        pairs = find_pairs(sites, mask, classes, _TAIL)

        def table(values: Array) -> csr_array:
            shape = len(sites), len(pairs.animals)
            return csr_array((values, (pairs.detector, pairs.place)), shape=shape)

        self.animals, self.occasions = pairs.animals, occasions
        self.is_trap = DETECTOR_KINDS[kind].exclusive
        self.hazard = table(pairs.hazard)
        self.once = table(-np.expm1(-pairs.hazard))
        self.ever = table(-np.expm1(-occasions * pairs.hazard))
        self.detections = occasions * (
            (self.once if DETECTOR_KINDS[kind].binary else self.hazard) @ self.animals
        )
        self.visits = self.ever @ self.animals
        self.chosen = np.zeros(len(sites), bool)
        self.total = np.zeros(len(self.animals))
        self.sites, self.crowding = sites, np.zeros(len(sites), int)
        self.keep_apart(0.0)

    def keep_apart(self, separation: float) -> None:
        from scipy.spatial import KDTree

        self.clear()
        self.too_near = KDTree(self.sites).query_ball_point(self.sites, separation * (1 - 1e-6))

    def clear(self) -> None:
        self.chosen[:], self.total[:], self.crowding[:] = False, 0.0, 0

    def free_sites(self) -> Array:
        return np.flatnonzero(self.crowding == 0)

    def toggle(self, site: int | np.integer) -> None:
        row = slice(*self.hazard.indptr[site : site + 2])
        sign = -1 if self.chosen[site] else 1
        self.total[self.hazard.indices[row]] += sign * self.hazard.data[row]
        self.crowding[self.too_near[site]] += sign
        self.chosen[site] = sign > 0

    def scores(self, sharpness: float) -> Array:
        missed = self.animals * np.exp(-self.occasions * self.total)
        n = self.animals.sum() - missed.sum() + self.ever @ missed
        if self.is_trap:
            free = self.animals * np.exp(-self.total)
            detections = self.occasions * (self.animals.sum() - free.sum() + self.once @ free)
        else:
            detections = self.detections[self.chosen].sum() + self.detections
        spatial = self.visits[self.chosen].sum() + self.visits - n
        counts = np.maximum([n, detections - n, SPATIAL_WEIGHT * spatial], 1e-9)
        least = counts.min(axis=0)
        if np.isfinite(sharpness):
            least = least * ((least / counts) ** sharpness).sum(axis=0) ** (-1 / sharpness)
        return np.where(self.crowding > 0, -np.inf, least)

    def improve(self, sharpness: float) -> float:
        """Exchange until no move gains, and return the score."""
        for _ in range(_PASSES):
            moved = False
            for site in np.flatnonzero(self.chosen):
                self.toggle(site)
                scores = self.scores(sharpness)
                best = scores.argmax() if scores.max() > scores[site] * (1 + 1e-6) else site
                self.toggle(best)
                moved |= best != site
            if not moved:
                break
        return float(scores[best])


def place_detectors(search: Search, count: int, separation: float) -> Array | None:
    """Indices of `count` sites at least `separation` apart. None if no start finds room."""
    search.keep_apart(separation)
    rng, results = np.random.default_rng(0), []
    for start in range(_STARTS):
        # The first start is greedy; the second has half of its sites at random. The last packs
        # sites in their order, which finds room where the others leave gaps.
        search.clear()
        while (placed := search.chosen.sum()) < count and len(free := search.free_sites()):
            if start == 0 or (start == 1 and placed >= count / 2):
                search.toggle(int(search.scores(_SHARPNESS[0]).argmax()))
            else:
                search.toggle(rng.choice(free) if start == 1 else free[0])
        if placed == count:
            score = [search.improve(sharpness) for sharpness in _SHARPNESS][-1]
            results.append((score, np.flatnonzero(search.chosen)))
    return max(results, key=lambda result: result[0])[1] if results else None

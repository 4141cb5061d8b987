"""The sample sizes of a planned survey, and the precision they give (Efford & Boulanger 2019).

With n animals and r recaptures, RSE = 1 / sqrt(min(n, r)). Spatial recaptures are the detectors at
which an animal is found, beyond its first.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from recapture.data import Detectors, Mask
from recapture.data.columns import Array
from recapture.data.limits import check_limit
from recapture.planning.single_catch import single_catch_counts
from recapture.spatial.detection import DetectionFunction

_NEGLIGIBLE = 1e-6  # of the hazard at distance 0
_MOST_PAIRS = 30_000_000


class Animals(NamedTuple):
    """One class of animal, such as a sex. `density` is per hectare and `sigma` in metres."""

    density: float
    function: DetectionFunction
    intercept: float
    sigma: float
    z: float | None = None

    def hazard(self, distance: Array) -> Array:
        return self.function.hazard(distance, self.intercept, self.sigma, self.z)

    def reach(self, share: float) -> float:
        """The distance at which detection has fallen to `share` of its peak."""
        return min(
            float(self.function.reach(self.sigma, self.z, -math.log(share))), 1e4 * self.sigma
        )


class Pairs(NamedTuple):
    """Each place and detector within reach of each other. A place is a class in a mask cell."""

    place: Array
    detector: Array
    hazard: Array
    animals: Array  # expected in each place

    def by_place(self, values: Array) -> Array:
        return np.bincount(self.place, values, len(self.animals))


class Expected(NamedTuple):
    animals: float
    recaptures: float
    spatial_recaptures: float

    @property
    def rse(self) -> float | None:
        """The approximate relative standard error of density."""
        least = min(self.animals, self.recaptures)
        return 1 / math.sqrt(least) if least > 1e-9 else None


def find_pairs(
    sites: Array, mask: Mask, classes: Sequence[Animals], tail: float = _NEGLIGIBLE
) -> Pairs:
    from scipy.spatial import KDTree

    cells, detectors = KDTree(mask.xy), KDTree(sites)
    parts = []
    for number, animals in enumerate(classes):
        size = cells.count_neighbors(detectors, animals.reach(tail))
        check_limit("Pairs of site and mask cell", size, _MOST_PAIRS, "Use fewer sites.")
        near = cells.sparse_distance_matrix(detectors, animals.reach(tail), output_type="ndarray")
        per_cell = np.full(len(mask), animals.density * mask.cell_area)
        parts.append(
            (near["i"] + number * len(mask), near["j"], animals.hazard(near["v"]), per_cell)
        )
    return Pairs(*map(np.concatenate, zip(*parts, strict=True)))


def sample_sizes(
    sites: Array, kind: str, occasions: int, mask: Mask, classes: Sequence[Animals]
) -> Expected:
    """For point detectors of `kind` at `sites`, (K, 2), and a closed population on `mask`."""
    detectors = Detectors(kind, sites)
    if detectors.traits.holds_one:
        counts = single_catch_counts(find_pairs(sites, mask, classes), len(sites), occasions)
    else:
        counts = np.sum([_counts(detectors, occasions, mask, each) for each in classes], axis=0)
    animals, detections, visits = map(float, counts)
    return Expected(animals, max(detections - animals, 0.0), max(visits - animals, 0.0))


def _counts(detectors: Detectors, occasions: int, mask: Mask, animals: Animals) -> Array:
    """Animals, detections, and pairs of an animal and a detector that it visits."""
    from recapture.spatial.expected import expected_counts

    curve = np.array([animals.intercept, animals.sigma, animals.z or 1.0])
    population = (
        animals.function,
        curve,
        mask,
        np.full(len(mask), animals.density * mask.cell_area),
    )
    whole, once = (
        expected_counts(detectors, np.ones((count, len(detectors))), *population)
        for count in (occasions, 1)
    )
    detections = once.at_detectors.sum() if detectors.traits.binary else once.encounters
    return np.array([whole.animals, occasions * detections, whole.at_detectors.sum()])

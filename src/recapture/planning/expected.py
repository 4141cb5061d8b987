"""Expected sample sizes of a survey, without simulation (Efford & Boulanger 2019).

With hazard h_k(x) at detector k for an animal centred at x, H(x) = sum_k h_k(x) and S occasions,

    n = integral D (1 - exp(-S H)) dx,    r = (all detections) - n,    RSE = 1 / sqrt(min(n, r)).

Spatial recaptures are the detectors at which an animal is found, beyond its first.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from recapture.data import Mask
from recapture.data.columns import Array
from recapture.data.limits import check_limit
from recapture.planning.single_catch import single_catch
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
        distances = self.sigma * np.geomspace(0.5, 1e4, 600)
        is_near = self.function.curve(distances, self.sigma, self.z) > share
        return float(distances[min(is_near.sum(), len(distances) - 1)])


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


def expected_counts(
    sites: Array, kind: str, occasions: int, mask: Mask, classes: Sequence[Animals]
) -> Expected:
    """For point detectors of `kind` at `sites`, (K, 2), and a closed population on `mask`."""
    pairs = find_pairs(sites, mask, classes)
    total = pairs.by_place(pairs.hazard)
    total_variance, each_variance = np.zeros(len(total)), np.zeros(len(pairs.hazard))
    if kind == "single":
        each, each_variance, total_variance = single_catch(pairs, len(sites))
        total = -np.log1p(-np.minimum(pairs.by_place(each), 1 - 1e-12))
    elif kind == "multi":
        each = pairs.hazard * (-np.expm1(-total) / np.maximum(total, 1e-300))[pairs.place]
    else:
        each = -np.expm1(-pairs.hazard)
    weight = pairs.animals[pairs.place]
    animals = float(pairs.animals @ _ever(-np.expm1(-total), total_variance, occasions))
    detections = occasions * float(weight @ (pairs.hazard if kind == "count" else each))
    visited = float(weight @ _ever(each, each_variance, occasions))
    return Expected(animals, max(detections - animals, 0.0), max(visited - animals, 0.0))


def _ever(chance: Array, variance: Array, occasions: int) -> Array:
    """1 - (1 - p)^S, averaged over animals whose p has this mean and variance, as a beta."""
    spread = np.minimum(variance / np.maximum(chance * (1 - chance), 1e-300), 0.99)
    if not spread.any():
        return 1 - (1 - chance) ** occasions
    from scipy.special import betaln

    size = 1 / np.maximum(spread, 1e-7) - 1
    a, b = np.maximum(chance * size, 1e-300), np.maximum((1 - chance) * size, 1e-300)
    return np.where(
        spread > 1e-7,
        -np.expm1(betaln(a, b + occasions) - betaln(a, b)),
        1 - (1 - chance) ** occasions,
    )

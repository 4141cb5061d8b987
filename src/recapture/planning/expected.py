"""Expected sample sizes of a survey, without simulation (Efford & Boulanger 2019).

With hazard h_k(x) at detector k for an animal centred at x, H(x) = sum_k h_k(x) and S occasions,

    n = integral D (1 - exp(-S H)) dx,    r = (all detections) - n,    RSE = 1 / sqrt(min(n, r)).

Spatial recaptures are the detectors at which an animal is found, beyond its first.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from recapture.data import Mask
from recapture.data.columns import Array
from recapture.data.limits import check_limit
from recapture.spatial.detection import DetectionFunction

_NEGLIGIBLE = 1e-6  # of the hazard at distance 0
_MOST_PAIRS = 30_000_000
_STEPS = 24  # over one occasion, for traps that fill


class Animals(NamedTuple):
    """One class of animal, such as a sex. `density` is per hectare and `sigma` in metres."""

    density: float
    function: DetectionFunction
    intercept: float
    sigma: float
    z: float | None = None

    def hazard(self, distance: Array) -> Array:
        return self.function.hazard(distance, self.intercept, self.sigma, self.z)

    def reach(self, share: float = _NEGLIGIBLE) -> float:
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


def find_pairs(sites: Array, mask: Mask, classes: Sequence[Animals]) -> Pairs:
    from scipy.spatial import KDTree

    cells, detectors = KDTree(mask.xy), KDTree(sites)
    parts = []
    for number, animals in enumerate(classes):
        size = cells.count_neighbors(detectors, animals.reach())
        check_limit("Pairs of site and mask cell", size, _MOST_PAIRS, "Use fewer sites.")
        near = cells.sparse_distance_matrix(detectors, animals.reach(), output_type="ndarray")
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
    if kind == "single":
        each = _single_catch(pairs, len(sites))
        total = -np.log1p(-np.minimum(pairs.by_place(each), 1 - 1e-12))
    elif kind == "multi":
        each = pairs.hazard * (-np.expm1(-total) / np.maximum(total, 1e-300))[pairs.place]
    else:
        each = -np.expm1(-pairs.hazard)
    weight = pairs.animals[pairs.place]
    animals = float(pairs.animals @ -np.expm1(-occasions * total))
    detections = occasions * float(weight @ (pairs.hazard if kind == "count" else each))
    visited = float(weight @ (1 - (1 - each) ** occasions))
    return Expected(animals, max(detections - animals, 0.0), max(visited - animals, 0.0))


def _single_catch(pairs: Pairs, n_traps: int) -> Array:
    """The chance of each pair's capture on one occasion, when a trap holds one animal.

    An animal first meets trap k at time t with density h exp(-h t), and is caught if both are
    still free. Taking the two as independent but for this pair, the chance that trap k is free is
    T_k = exp(-integral D q_k dx), where q_k is the chance that a free animal has come, and the
    animal is free with chance prod_k (1 - m_k), where m_k is the chance that it has met trap k
    free. This neglects neighbours that share several traps or occasions, so it is approximate.
    """
    weight = pairs.animals[pairs.place]

    def rates(met: Array, taken: Array) -> tuple[Array, Array]:
        log_missed = np.log1p(-np.minimum(met, 1 - 1e-12))
        free_of_others = np.exp(pairs.by_place(log_missed)[pairs.place] - log_missed)
        return np.exp(-taken)[pairs.detector], free_of_others

    met, caught, taken = np.zeros(len(weight)), np.zeros(len(weight)), np.zeros(n_traps)
    times = np.linspace(0, 1, _STEPS + 1) ** 2  # short steps first, when traps fill fastest
    for meets in (
        np.exp(-pairs.hazard * a) - np.exp(-pairs.hazard * b) for a, b in pairwise(times)
    ):
        trap, animal = rates(met, taken)
        arrivals = np.bincount(pairs.detector, weight * meets * animal, n_traps)
        trap, animal = rates(met + meets * trap / 2, taken + arrivals / 2)  # the midpoint rule
        caught += meets * trap * animal
        met += meets * trap
        taken += np.bincount(pairs.detector, weight * meets * animal, n_traps)
    return caught

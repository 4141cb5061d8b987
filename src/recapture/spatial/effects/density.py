"""Patchy density: a multiplier for each square block of ground (a log-Gaussian Cox process).

With A the sum over a block of D(x) Pr(history | x), and S that of D(x) Pr(detected | x), the
log-likelihood given the multipliers m is sum(log(A m)) - S m.

An animal may belong to any of several blocks. If their multipliers can differ much, that sum is far
from concave and the Laplace approximation fails. So the field is smooth, and its range is at least
the side of a block.
"""

import math

import numpy as np

from recapture.data import Detectors
from recapture.data.columns import Array
from recapture.spatial.effects.surfaces import Surfaces, Values
from recapture.spatial.masks import distance_from

_SIDE = 2.0  # of a block, in sigmas: animals' centres are known no more finely than that
_MARGIN = 2.5  # sigmas from a detector. Ground beyond belongs to the nearest block.
_MOST_BLOCKS = 600


class PatchyDensity:
    """A `laplace.Given`, whose sites are the centres of blocks."""

    power = 2

    def __init__(self, surfaces: Surfaces, sigma: float) -> None:
        from scipy.spatial import KDTree

        self._surfaces, mask = surfaces, surfaces.model.masks[surfaces.j]
        centres, self.side = blocks(surfaces.session.detectors, sigma)
        used, block = np.unique(KDTree(centres).query(mask.xy)[1], return_inverse=True)
        self.sites = centres[used]
        self.block = np.tile(block, surfaces.n_places // len(block))
        seen = surfaces.seen
        self._pair = surfaces.owner[seen] * len(used) + self.block[surfaces.place[seen]]

    def prepare(self, values: Values) -> None:
        own, size, self._values = self._surfaces, len(self.sites), values
        seen = values.entries[own.seen]
        tops = np.maximum.reduceat(seen, own.starts[:-1])
        self._weights, self._scale = np.exp(seen - tops[own.owner[own.seen]]), tops.sum()
        self._sums = np.bincount(self._pair, self._weights, own.n * size).reshape(own.n, size)
        self._centres, self._missed = np.exp(values.centres), np.exp(values.entries[own.unseen])
        self._seen = np.bincount(self.block, self._centres - self._missed, size)

    def __call__(self, u: Array) -> tuple[float, Array]:
        self._m = m = np.exp(u)
        self._totals = self._sums @ m
        self._score = m * ((1 / self._totals) @ self._sums - self._seen)
        return self._scale + np.log(self._totals).sum() - self._seen @ m, self._score

    def information(self) -> Array:
        self._ratio = self._m / self._totals[:, None]
        self._shares = self._sums * self._ratio
        return self._shares.T @ self._shares - np.diag(self._score)

    def trace_slope(self, covariance: Array) -> Array:
        self._own = covariance.diagonal() / 2
        self._by_share = self._own - self._shares @ covariance
        by_log = self._shares * self._centred(self._by_share)
        return by_log.sum(axis=0) - self._own * self._seen * self._m

    def slopes(self, shift: Array) -> Values:
        by_sum = (1 + self._centred(self._by_share + shift)) * self._ratio
        by_seen = (-(1 + self._own + shift) * self._m)[self.block]
        entries = [by_sum.ravel()[self._pair] * self._weights, -by_seen * self._missed]
        return Values(np.concatenate(entries), by_seen * self._centres, np.zeros(0))

    def weights(self, u: Array) -> Array:
        own, values, by_place = self._surfaces, self._values, u[self.block]
        return own.loglik(values.entries + by_place[own.place], values.centres + by_place)[1]

    def _centred(self, by_share: Array) -> Array:
        return by_share - np.einsum("ik,ik->i", self._shares, by_share)[:, None]


def blocks(detectors: Detectors, sigma: float) -> tuple[Array, float]:
    """The centres and side of blocks near the detectors. They grow if there would be too many."""
    low, high = detectors.points.min(axis=0), detectors.points.max(axis=0)
    distance, side = distance_from(detectors), _SIDE * sigma
    side = max(side, float((high - low).max()) / 500)
    while True:
        margin = _MARGIN * side / _SIDE
        counts = np.ceil((high - low + 2 * margin) / side)
        axes = [side * (np.arange(count) - (count - 1) / 2) for count in counts]
        xy = (low + high) / 2 + np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
        xy = xy[distance(xy) <= margin]
        if len(xy) <= _MOST_BLOCKS:
            return xy, side
        side *= max(math.sqrt(len(xy) / _MOST_BLOCKS), 1.05)

"""K-means in the plane, with the number of clusters chosen by silhouette (Rousseeuw 1987)."""

import numpy as np

from recapture.data.columns import Array
from recapture.kernels.compile import kernel
from recapture.simulate.movement.draws import uniform

_STARTS = 3
_ITERATIONS = 100


@kernel
def best_clusters(xy: Array, within: float, key: int) -> Array:
    """(n,) labels: the partition of best mean silhouette among those that are compact.

    Compact means that no point is further than `within` from its cluster's centre. A silhouette
    needs two clusters, so points that are compact as a whole are one cluster, unless `within` is
    infinite. If no partition is compact, each point is alone.
    """
    n = len(xy)
    if np.isfinite(within) and k_means(xy, 1, key)[2] <= within:
        return np.zeros(n, np.int64)
    distance = np.empty((n, n))
    for i in range(n):
        for j in range(n):
            distance[i, j] = np.sqrt((xy[i, 0] - xy[j, 0]) ** 2 + (xy[i, 1] - xy[j, 1]) ** 2)
    best, highest = np.arange(n), -np.inf
    for k in range(2, n):
        labels, spread, radius = k_means(xy, k, key + _STARTS * k)
        for start in range(1, _STARTS):
            other = k_means(xy, k, key + _STARTS * k + start)
            if other[1] < spread:
                labels, spread, radius = other
        if radius <= within:
            score = silhouette(distance, labels, k)
            if score > highest:
                best, highest = labels, score
    return best


@kernel
def k_means(xy: Array, k: int, key: int) -> tuple[Array, float, float]:
    """Lloyd's algorithm. Gives labels, the sum of squares and the greatest distance to a centre."""
    n = len(xy)
    centres = _first_centres(xy, k, key)
    labels, squares = np.full(n, -1), np.empty(n)
    for _ in range(_ITERATIONS):
        sums, changed = np.zeros((k, 3)), False
        for i in range(n):
            nearest, least = 0, np.inf
            for c in range(k):
                square = (xy[i, 0] - centres[c, 0]) ** 2 + (xy[i, 1] - centres[c, 1]) ** 2
                if square < least:
                    nearest, least = c, square
            changed |= labels[i] != nearest
            labels[i], squares[i] = nearest, least
            sums[nearest, 0] += xy[i, 0]
            sums[nearest, 1] += xy[i, 1]
            sums[nearest, 2] += 1
        if not changed:
            break
        for c in range(k):
            if sums[c, 2]:
                centres[c, 0], centres[c, 1] = sums[c, 0] / sums[c, 2], sums[c, 1] / sums[c, 2]
    return labels, squares.sum(), np.sqrt(squares.max())


@kernel
def _first_centres(xy: Array, k: int, key: int) -> Array:
    """K-means++: each centre is a point, drawn by its squared distance from the earlier ones."""
    centres, weight = np.empty((k, 2)), np.ones(len(xy))
    for c in range(k):
        rest, chosen = uniform(key, c) * weight.sum(), 0
        while chosen < len(xy) - 1 and rest >= weight[chosen]:
            rest -= weight[chosen]
            chosen += 1
        centres[c, 0], centres[c, 1] = xy[chosen, 0], xy[chosen, 1]
        for i in range(len(xy)):
            square = (xy[i, 0] - centres[c, 0]) ** 2 + (xy[i, 1] - centres[c, 1]) ** 2
            weight[i] = min(weight[i], square) if c else square
    return centres


@kernel
def silhouette(distance: Array, labels: Array, k: int) -> float:
    """The mean of (b - a) / max(a, b), counting 0 for a point alone in its cluster.

    a is a point's mean distance to the rest of its cluster, and b that to the nearest other one.
    """
    sizes, sums, total = np.zeros(k), np.zeros(k), 0.0
    for label in labels:
        sizes[label] += 1
    for i, own in enumerate(labels):
        if 1 < sizes[own] < len(labels):
            sums[:] = 0
            for j, label in enumerate(labels):
                sums[label] += distance[i, j]
            a, b = sums[own] / (sizes[own] - 1), np.inf
            for c in range(k):
                if c != own and sizes[c]:
                    b = min(b, sums[c] / sizes[c])
            total += (b - a) / max(a, b, 1e-300)
    return total / len(labels)

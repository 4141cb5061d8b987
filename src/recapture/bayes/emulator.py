"""A polynomial that stands in for the likelihood near the mode, once it has proved accurate.

The log likelihood and logit p are smooth, and each evaluation comes with a gradient, so a hundred
evaluations fix a polynomial of high degree. It is trusted only after it has predicted a whole batch
of new points. Far from the mode, and wherever it fails that test, the likelihood itself is used.
"""

import math
from collections.abc import Callable
from itertools import combinations_with_replacement

import numpy as np
from scipy.special import chdtri

from recapture.bayes.quadrature import Costly, LogDensity
from recapture.data.columns import Array
from recapture.progress import track

_OUTSIDE = 1e-5  # of a normal posterior, beyond the region where the polynomial is used
_MOST_TERMS, _HIGHEST_DEGREE, _MOST_POINTS = 500, 6, 1500
_FEWEST_TESTED = 30
# Root mean square errors. One of 0.02 in the log likelihood moves no probability by more than
# 0.01, which is the Monte Carlo error of 2,000 independent draws.
_IN_LOGLIK, _IN_LOGIT = 0.02, 0.01


class Emulator:
    """Call it with points (P, d) for the log density (P,) and the logits there.

    Args:
        reaches: says which points are near enough to have any density.
        axes: their columns span one posterior SD about `mode`.
    """

    def __init__(
        self,
        costly: Costly,
        log_density: LogDensity,
        reaches: Callable[[Array], Array],
        mode: Array,
        axes: Array,
    ) -> None:
        self._costly, self._log_density, self._reaches = costly, log_density, reaches
        self._radius = math.sqrt(chdtri(len(mode), _OUTSIDE))
        self._centre, self._axes = mode, axes * self._radius
        at_mode = costly(mode)[0]
        self._count = len(at_mode)
        self._edge = log_density(mode[None], at_mode[None])[0] - chdtri(len(mode), 0.05) / 2
        self._known: list[tuple[Array, Array, float]] = []  # point, values over slopes, weight
        self._coefficients, self._degree = np.zeros((1, self._count)), 0
        self.is_trusted, self.evaluations = False, 1

    def __call__(self, points: Array) -> tuple[Array, Array]:
        places, reached = self._places(points), self._reaches(points)
        near = reached & ((places**2).sum(axis=1) < 1)
        values, slopes = np.full((len(points), self._count), np.nan), {}
        learning = not self.is_trusted and len(self._known) + len(points) <= _MOST_POINTS
        if self.is_trusted:
            values[near] = self._predict(places[near])
        for j in track(np.flatnonzero(reached & ~(near & self.is_trusted)).tolist(), "Evaluating"):
            values[j], gradients = self._costly(points[j])
            self.evaluations += 1
            if learning and math.isfinite(values[j].sum() + gradients.sum()):
                slopes[j] = gradients.T
        density = self._density(points, values)
        if (weights := self._weights(density)).sum() > 2 * points.shape[1] and slopes:
            self.is_trusted = self._passes(points[near], places[near], values[near])
            self._known += [
                (points[j], np.vstack([values[j], slopes[j]]), weights[j]) for j in slopes
            ]
            if not self.is_trusted:  # what passed the test is kept as it is
                self._fit(np.average(points, 0, weights), np.cov(points.T, aweights=weights))
        return density, values[:, 1:]

    def _places(self, points: Array) -> Array:
        """Coordinates in which the polynomial's region is the unit ball."""
        return np.linalg.solve(self._axes, (points - self._centre).T).T

    def _density(self, points: Array, values: Array) -> Array:
        sound, density = np.isfinite(values).all(axis=1), np.full(len(points), -np.inf)
        density[sound] = self._log_density(points[sound], values[sound])
        return density

    def _weights(self, density: Array) -> Array:
        """1 within the contour that would hold 95%, and falling with the density beyond it."""
        return np.exp(np.minimum(density - self._edge, 0.0))

    def _passes(self, points: Array, places: Array, values: Array) -> bool:
        """A point counts by its true density or its predicted one, whichever is higher."""
        predicted = self._predict(places)
        weights = self._weights(
            np.maximum(*(self._density(points, v) for v in (values, predicted)))
        )
        if weights.sum() < _FEWEST_TESTED:
            return False
        errors = np.sqrt(weights @ (predicted - values) ** 2 / weights.sum())
        return bool(errors[0] < _IN_LOGLIK and (errors[1:] < _IN_LOGIT).all())

    def _predict(self, places: Array) -> Array:
        blocks = np.array_split(places, 1 + len(places) // 2000)
        return np.vstack([_monomials(b, self._degree)[0].T @ self._coefficients for b in blocks])

    def _fit(self, centre: Array, spread: Array) -> None:
        """By weighted least squares, over the region that the last batch suggests."""
        d = len(centre)
        self._centre, self._axes = centre, self._radius * np.linalg.cholesky(np.atleast_2d(spread))
        points, data, weights = map(np.array, zip(*self._known, strict=True))
        near = (self._places(points) ** 2).sum(axis=1) < 1
        places, data, weights = self._places(points[near]), data[near], weights[near]
        data[:, 1:] = self._axes.T @ data[:, 1:]
        room = min(len(places) * (d + 1) / 2.5, _MOST_TERMS)
        self._degree = sum(math.comb(d + k, k) <= room for k in range(1, _HIGHEST_DEGREE + 1))
        # Slopes vary more than values, and far points only keep the polynomial from running wild.
        scales = np.outer(np.append(1.0, np.full(d, 0.1)), np.sqrt(weights + 1e-3))
        rows = np.hstack(_monomials(places, self._degree, slopes=True) * scales[:, None])
        sides = np.vstack(data.transpose(1, 0, 2) * scales[..., None])
        ridge = 1e-11 * np.eye(len(rows))
        self._coefficients = np.linalg.solve(rows @ rows.T + ridge, rows @ sides)


def _monomials(places: Array, degree: int, slopes: bool = False) -> Array:
    """(1, terms, P) values, or with `slopes` (1 + d, terms, P) values and derivatives."""
    d = places.shape[1]
    terms = [t for k in range(degree + 1) for t in combinations_with_replacement(range(d), k)]
    row = {term: r for r, term in enumerate(terms)}
    table = np.zeros((1 + d * slopes, len(terms), len(places)))
    table[0, 0], axes = 1.0, places.T.copy()
    for r, term in enumerate(terms[1:], 1):
        shorter = row[term[:-1]]
        table[:, r] = table[:, shorter] * axes[term[-1]]
        if slopes:
            table[1 + term[-1], r] += table[0, shorter]
    return table

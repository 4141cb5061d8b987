"""Mixtures of multivariate t distributions, fitted to weighted points."""

from typing import NamedTuple

import numpy as np

from recapture.data.columns import Array

_FREEDOM = 7.0  # tails heavier than any posterior's, which are exponential at worst
_MOST_PARTS = 6
_WIDE, _WIDE_SHARE = 1.5, 0.08  # one wide part guards against tails that no point has shown


class Proposal(NamedTuple):
    """`shares` (K,), `centres` (K, d), and `axes` (K, d, d) whose columns span the scale."""

    shares: Array
    centres: Array
    axes: Array

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        part = rng.choice(len(self.shares), count, p=self.shares)
        steps = rng.standard_normal((count, self.centres.shape[1]))
        steps *= np.sqrt(_FREEDOM / rng.chisquare(_FREEDOM, (count, 1)))
        for k, (centre, axes) in enumerate(zip(self.centres, self.axes, strict=True)):
            steps[part == k] = centre + steps[part == k] @ axes.T
        return steps

    def log_density(self, points: Array) -> Array:
        """Up to a constant that all proposals share."""
        return np.logaddexp.reduce(self._by_part(points)[0])

    def _by_part(self, points: Array) -> tuple[Array, Array]:
        """(K, P): the log of each part's density times its share, and the squared distances."""
        steps = np.linalg.inv(self.axes) @ (points.T - self.centres[:, :, None])
        squares, d = (steps**2).sum(axis=1), points.shape[1]
        levels = np.log(self.shares) - np.linalg.slogdet(self.axes)[1]
        return levels[:, None] - (_FREEDOM + d) / 2 * np.log1p(squares / _FREEDOM), squares


def fit_proposal(points: Array, weights: Array, guess: Array, rng: np.random.Generator) -> Proposal:
    """By EM, with as many parts as the weights can support.

    Each scale is blended with a broader one, worth 2 points a dimension: that of a part with that
    of all the points, and that with the covariance `guess`.
    """
    d, effective = points.shape[1], 1 / (weights @ weights)

    def scale(centre: Array, own: Array, count: float, broader: Array) -> Array:
        seen = (points - centre).T * own @ (points - centre)
        return np.linalg.cholesky((count * seen + 2 * d * broader) / (count + 2 * d))

    mean = weights @ points
    whole = scale(mean, weights, effective, guess)
    parts = int(min(max(effective / (8 * d), 1), _MOST_PARTS))
    centres = points[rng.choice(len(points), parts, p=weights)] if parts > 1 else mean[None]
    fit = Proposal(np.full(parts, 1 / parts), centres, np.array([whole] * parts))
    for _ in range(6 * (parts > 1)):
        levels, squares = fit._by_part(points)
        own = np.exp(levels - np.logaddexp.reduce(levels)) * weights + 1e-300
        shares = own.sum(axis=1)
        own *= (_FREEDOM + d) / (_FREEDOM + squares)
        own /= own.sum(axis=1, keepdims=True)
        centres, broader = own @ points, 0.7 * whole @ whole.T
        axes = [scale(c, w, 1 / (w @ w), broader) for c, w in zip(centres, own, strict=True)]
        fit = Proposal(shares / shares.sum(), centres, np.array(axes))
    return Proposal(
        np.append((1 - _WIDE_SHARE) * fit.shares, _WIDE_SHARE),
        np.vstack([fit.centres, mean]),
        np.concatenate([fit.axes, _WIDE * whole[None]]),
    )

"""Lognormal multipliers with a mean of 1: independent, or in patches."""

import math

import numpy as np

from recapture.data.columns import Array
from recapture.data.limits import check_limit

MAX_WEIGHTS = 50_000_000
_MARGIN = 3  # knots beyond the last point, past which a knot adds 1/10,000 of the variance


def log_sd(cv: float) -> float:
    """The SD of the log of a lognormal variable with this CV."""
    return math.sqrt(math.log1p(cv * cv))


def independent(cv: float, shape: int | tuple[int, ...], rng: np.random.Generator) -> Array:
    """A CV of 0 draws nothing."""
    return _lognormal(cv, rng.standard_normal(shape)) if cv else np.ones(shape)


def in_patches(cv: float, size: float, xy: Array, rng: np.random.Generator) -> Array:
    """One for each point. The logs of two that are d apart have correlation exp(-(d / size)^2 / 2).

    The field is white noise on a lattice of knots, smoothed by a normal kernel along each axis.
    """
    knots = (xy - xy.min(axis=0)) / (size / math.sqrt(2))
    counts = np.ceil(knots.max(axis=0)) + 1 + 2 * _MARGIN
    work = max(counts.prod(), len(xy) * counts.max())
    check_limit("Weights of patches", work, MAX_WEIGHTS, "Use larger patches or fewer places.")
    weights = []
    for along, count in zip(knots.T, counts, strict=True):
        gaps = np.subtract.outer(along, np.arange(count) - _MARGIN)
        kernel = np.exp(-0.5 * np.minimum(gaps * gaps, 100))
        weights.append(kernel / np.linalg.norm(kernel, axis=1, keepdims=True))
    noise = rng.standard_normal(counts.astype(int))
    return _lognormal(cv, ((weights[0] @ noise) * weights[1]).sum(axis=1))


def _lognormal(cv: float, normal: Array) -> Array:
    sd = log_sd(cv)
    return np.exp(sd * normal - sd * sd / 2)

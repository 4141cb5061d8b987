"""Summaries of one quantity from weighted points, whether a quadrature rule or equal draws."""

import math
from typing import NamedTuple

import numpy as np

from recapture.data.columns import Array

LEVELS = (0.025, 0.5, 0.975)
_BINS = 256
_FINE_BINS = 1024


class Marginal(NamedTuple):
    """`x` and `density` trace the posterior for a plot."""

    mean: float
    sd: float
    lower: float
    median: float
    upper: float
    mode: float
    x: Array
    density: Array

    def scaled(self, factor: float) -> "Marginal":
        mean, sd, lower, median, upper, mode = (factor * value for value in self[:6])
        return Marginal(
            mean, sd, lower, median, upper, mode, factor * self.x, self.density / factor
        )


def spans(values: Array) -> Array:
    """How many whole numbers each of these rising `values` stands for."""
    gaps = np.diff(values, prepend=values[0] - 1, append=values[-1] + 1)
    return (gaps[:-1] + gaps[1:]) / 2


def of_counts(values: Array, probability: Array) -> Marginal:
    """For a whole number. Where `values` skip, each has the probability of its whole span."""
    mean, sd = _moments(values, probability)
    ends = np.searchsorted(np.cumsum(probability), (1e-4, *LEVELS, 1 - 1e-3))
    lower, median, upper = values[ends[1:4]].astype(float).tolist()
    shown = slice(max(ends[0] - 1, 0), ends[4] + 2, 1 + (ends[4] - ends[0]) // _BINS)
    density = probability / spans(values)
    mode = float(values[density.argmax()])
    return Marginal(mean, sd, lower, median, upper, mode, values[shown], density[shown])


def of_drawn_counts(draws: Array) -> Marginal:
    """For a whole number known only by draws, whose commonest value would be a noisy mode."""
    values, counts = np.unique(draws, return_counts=True)
    exact = of_counts(values, counts / len(draws))
    if exact.sd < 3:
        return exact
    smooth = of_points(draws.astype(float), np.full(len(draws), 1 / len(draws)), random=True)
    return exact._replace(mode=float(round(smooth.mode)), x=smooth.x, density=smooth.density)


def of_points(values: Array, weights: Array, *, random: bool) -> Marginal:
    """For a continuous quantity. `random` points need more smoothing than a quadrature rule."""
    mean, sd = _moments(values, weights) if np.ptp(values) else (float(values[0]), 0.0)
    order = np.argsort(values)
    values, weights = values[order], weights[order]
    levels = (1e-4, *LEVELS, 1 - 1e-3, 0.25, 0.75)
    quantiles = np.interp(levels, np.cumsum(weights) - weights / 2, values).tolist()
    start, lower, median, upper, end, first, third = quantiles
    spread = min(sd, 1.48 * (median - first), 1.48 * (third - median))  # the steeper flank's SD
    if not spread > 0:
        return Marginal(mean, sd, lower, median, upper, median, values[:1], np.ones(1))
    # A mode is a zero of the slope, whose best bandwidth falls as the 7th root of the draws.
    bandwidth = spread * (0.9 * len(values) ** (-1 / 7) if random else 0.12)
    x, density = _smooth(values, weights, start, min(end, median + 20 * spread), bandwidth)
    mode = _peak(x, density) if random or values[0] <= 0 else _exact_mode(values, weights)
    return Marginal(mean, sd, lower, median, upper, mode, x, density)


def _exact_mode(values: Array, weights: Array) -> float:
    """For a quadrature rule of rising, positive `values`.

    Sparse data give a narrow peak near 0 and a long tail, so one bandwidth cannot serve both. The
    density is therefore smoothed along log x, over a fifth of the width of the peak itself.
    """
    logs, levels = np.log(values), (1e-4, 0.25, 0.5, 0.75, 1 - 1e-3)
    start, first, median, third, end = np.interp(levels, np.cumsum(weights) - weights / 2, logs)
    spread = 1.48 * min(median - first, third - median)

    def smoothed(bandwidth: float) -> tuple[Array, Array]:
        return _smooth(logs, weights / values, start, end, bandwidth, _FINE_BINS)

    x, rough = smoothed(0.12 * spread)
    width = np.abs(x[rough < 0.6 * rough.max()] - x[rough.argmax()]).min(initial=2 * spread)
    # Extrapolating to a bandwidth of 0 removes the shift of a lopsided peak.
    return math.exp(_peak(x, 2 * smoothed(0.2 * width)[1] - smoothed(0.2 * 2**0.5 * width)[1]))


def _moments(values: Array, weights: Array) -> tuple[float, float]:
    mean = float(weights @ values)
    return mean, math.sqrt(weights @ (values - mean) ** 2)


def _smooth(
    values: Array, weights: Array, start: float, end: float, bandwidth: float, bins: int = _BINS
) -> tuple[Array, Array]:
    """A kernel density, reflected at both ends so that a peak on a bound stays there."""
    step = (end - start) / bins
    inside = (values >= start) & (values <= end)
    place = (values[inside] - start) / step + 0.5
    below = place.astype(int)
    upward = weights[inside] * (place - below)
    counts = np.bincount(below, weights[inside] - upward, bins + 2)
    counts += np.bincount(below + 1, upward, bins + 2)
    counts[[1, -2]] += counts[[0, -1]]
    reach = min(int(4 * bandwidth / step) + 1, bins)
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) * step / bandwidth) ** 2)
    padded = np.concatenate([counts[reach:0:-1], counts[1:-1], counts[-2 : -reach - 2 : -1]])
    density = np.convolve(padded, kernel / kernel.sum(), "valid") / step
    return start + step * (np.arange(bins) + 0.5), density


def _peak(x: Array, density: Array) -> float:
    top = int(density.argmax())
    if top in (0, len(x) - 1):
        return float(x[top])
    before, at, after = density[top - 1 : top + 2]
    return float(x[top] + (x[1] - x[0]) * (after - before) / (2 * (2 * at - before - after)))

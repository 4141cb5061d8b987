"""Whether successive fixes are independent, and what they are worth if not.

Dependent fixes are taken to come from an Ornstein-Uhlenbeck process, whose correlation falls as
exp(-gap / tau). They are thinned until neighbours correlate by 0.72 or less, as that makes the
details of movement and GPS error unimportant. The rest are down-weighted so that they count as
many as would fix the centre equally well, which also removes the bias of a short track from sigma.
"""

import math
from typing import NamedTuple

import numpy as np

from recapture.data.columns import Array
from recapture.data.fixes import Fixes

DEPENDENT_P = 0.001  # correlation too weak to reach this hardly changes the variance of sigma
_GAPS_PER_TAU = 3.0
_FEWEST = 12  # fixes per animal, below which thinning stops


class Weighted(NamedTuple):
    """Attributes:
    fixes: those that are used.
    weights: per animal, of each of its fixes.
    correlation, p_value: of successive fixes as they were given.
    tau: in seconds, or in fixes if they have no times. 0 if they count as independent.
    """

    fixes: Fixes
    weights: Array
    correlation: float
    p_value: float
    tau: float

    @property
    def effective(self) -> Array:
        """Per animal, how many independent fixes its own are worth."""
        return self.weights * np.diff(self.fixes.first)


def weigh_fixes(fixes: Fixes) -> Weighted:
    correlation, p_value = serial_correlation(fixes)
    if p_value > DEPENDENT_P:
        return Weighted(fixes, np.ones(len(fixes.animals)), correlation, p_value, 0.0)
    times = np.arange(len(fixes), dtype=float) if fixes.seconds is None else fixes.seconds
    interval = 0.0
    while True:
        gaps = np.diff(times, prepend=-math.inf)
        gaps[fixes.first[:-1]] = math.inf
        usual = max(float(np.median(gaps[np.isfinite(gaps)])), 1.0)
        tau, effective = _time_scale(fixes, np.maximum(gaps, 1e-3 * usual), usual)
        interval = 2 * max(interval, usual)
        slot = (times - times[fixes.first[fixes.animal]]) // interval
        keep = np.isinf(gaps) | (np.diff(slot, prepend=-1) != 0)
        if tau < _GAPS_PER_TAU * usual or keep.sum() < _FEWEST * len(fixes.animals):
            return Weighted(fixes, effective / np.diff(fixes.first), correlation, p_value, tau)
        fixes, times = fixes.take(keep), times[keep]


def serial_correlation(fixes: Fixes) -> tuple[float, float]:
    """Of each fix with the next, over all animals, and the one-sided p-value of independence."""
    n, offsets = np.diff(fixes.first), fixes.xy - fixes.centroids[fixes.animal]
    products = (offsets[1:] * offsets[:-1]).sum(axis=1) * (np.diff(fixes.animal) == 0)
    sums = np.bincount(fixes.animal[1:], products, len(n))
    usable = (n > 3) & (fixes.squares > 0)
    if not usable.any():
        return 0.0, 1.0
    pairs = n[usable] - 1
    each = sums[usable] / fixes.squares[usable] + 1 / n[usable]  # centring alone gives -1 / n
    correlation = float(pairs @ each / pairs.sum())
    return correlation, 0.5 * math.erfc(correlation * math.sqrt(pairs.sum()))


def _time_scale(fixes: Fixes, gaps: Array, usual: float) -> tuple[float, Array]:
    """Tau by restricted maximum likelihood, and the effective number of each animal's fixes."""
    offsets, starts = fixes.xy - fixes.centroids[fixes.animal], fixes.first[:-1]
    before, n = np.roll(offsets, 1, axis=0), np.diff(fixes.first)
    usable = fixes.squares > 0

    def at(tau: float) -> tuple[float, float, Array]:
        rho = np.exp(-gaps / tau)
        spare = -np.expm1(-2 * gaps / tau)
        steps = (offsets - rho[:, None] * before) / np.sqrt(spare)[:, None]
        mean = (1 - rho) / np.sqrt(spare)
        effective = np.add.reduceat(mean**2, starts)
        explained = (np.add.reduceat(mean[:, None] * steps, starts) ** 2).sum(axis=1) / effective
        residual = np.add.reduceat((steps**2).sum(axis=1), starts) - explained
        each = np.add.reduceat(np.log(spare), starts) + np.log(effective)
        return (
            -(each + (n - 1) * np.log(np.maximum(residual, 1e-300)))[usable].sum(),
            tau,
            effective,
        )

    longest = np.add.reduceat(np.where(np.isinf(gaps), 0.0, gaps), starts).max()
    rough = max(map(at, np.geomspace(usual / 8, max(longest, usual), 12)), key=lambda f: f[0])[1]
    _, tau, effective = max(map(at, rough * np.geomspace(0.5, 2, 15)), key=lambda f: f[0])
    return float(tau), effective

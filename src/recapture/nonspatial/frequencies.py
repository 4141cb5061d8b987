"""What follows from how often animals were caught, without a model: N, and a test of closure."""

import math
from typing import NamedTuple

import numpy as np

from recapture.data.columns import Array
from recapture.data.histories import Histories
from recapture.inference.fit import Estimate
from recapture.inference.links import lognormal_limits
from recapture.nonspatial.terms import Levels, Profiles

_HIGHEST_ORDER = 5


class ClosureTest(NamedTuple):
    """A small `p_value` says that animals' captures lie too close together in time."""

    z: float
    p_value: float

    def warning(self) -> str:
        return (
            f"The population may not be closed (z = {self.z:.2f}, P = {self.p_value:.2g}): first "
            "and last captures lie closer together than chance allows. A response to capture or a "
            "trend in p can also cause this. Consider a shorter period, or `recapture popan`."
        )


def closure_test(histories: Histories) -> ClosureTest | None:
    """The test of Otis et al. (1978), which allows animals to differ in p. None without data.

    An animal caught k times in t occasions has a span from first to last capture with mean
    (k - 1)(t + 1) / (k + 1) and variance 2 (t - k)(k - 1)(t + 1) / ((k + 2)(k + 1)^2).
    """
    sampled = ~(False if histories.unsampled is None else histories.unsampled) & np.ones(
        histories.captures.shape, bool
    )
    clock, rows = sampled.cumsum(axis=1), np.arange(len(sampled))
    k, t = histories.captures.sum(axis=1), clock[:, -1]
    span = clock[rows, histories.last] - clock[rows, histories.first]
    animals = np.where((k > 1) & (k < t) & ~histories.removed, histories.counts, 0)
    if not animals.any():
        return None
    # Each number of captures contributes the mean over its animals.
    alike = np.maximum(np.bincount(k, animals)[k], 1)
    variance = 2 * (t - k) * (k - 1) * (t + 1) / ((k + 2) * (k + 1) ** 2)
    excess = animals / alike @ (span - (k - 1) * (t + 1) / (k + 1))
    z = float(excess / math.sqrt(animals / alike**2 @ variance))
    return ClosureTest(z, 0.5 * math.erfc(-z / math.sqrt(2)))


def chao(f: Array) -> tuple[float, float]:
    """Chao's (1987) lower bound for N under Mh, and its variance. `f[k]` were caught k + 1 times.

    Without animals caught twice it is the bias-corrected form n + f1 (f1 - 1) / 2.
    """
    n, f1, f2 = float(f.sum()), float(f[0]), float(f[1])
    if f2 > 0:
        ratio = f1 / f2
        return n + f1 * ratio / 2, f2 * (ratio**4 / 4 + ratio**3 + ratio**2 / 2)
    size = n + f1 * (f1 - 1) / 2
    return size, f1 * (f1 - 1) / 2 + f1 * (2 * f1 - 1) ** 2 / 4 - f1**4 / (4 * size)


def jackknife(f: Array) -> tuple[float, float]:
    """The interpolated jackknife of Burnham & Overton (1978, 1979), and its variance.

    `f` has an entry for every occasion. The order is raised while that changes the estimate
    significantly, and the last two orders are interpolated at P = 0.05.
    """
    t, n = len(f), float(f.sum())
    weights = [_jackknife_weights(order, t) for order in range(1, min(_HIGHEST_ORDER, t - 1) + 1)]
    chosen, before = weights[-1], 0.0
    for order in range(len(weights) - 1):
        change = weights[order + 1] - weights[order]
        variance = n / max(n - 1, 1) * (change**2 @ f - (change @ f) ** 2 / n)
        p_value = math.erfc(abs(change @ f) / math.sqrt(2 * variance)) if variance > 0 else 1.0
        if p_value > 0.05:
            share = (0.05 - before) / (p_value - before) if order else 1.0
            chosen = share * weights[order] + (1 - share) * weights[order - 1]
            break
        before = p_value
    return float(chosen @ f), float(chosen**2 @ f - chosen @ f)


def _jackknife_weights(order: int, t: int) -> Array:
    """a with N = a @ f: the extrapolation to endless sampling of the mean number of animals
    caught in t, t - 1, ..., t - order of the occasions."""
    weights = np.ones(t)
    for dropped in range(1, order + 1):
        term = (-1) ** dropped * math.comb(order, dropped) * (t - dropped) ** order
        for times in range(1, dropped + 1):
            unseen = math.comb(dropped, times) / math.comb(t, times)
            weights[times - 1] -= term * unseen / math.factorial(order)
    return weights


def frequency_estimates(profiles: Profiles, c_hat: float = 1.0) -> list[Estimate]:
    """`N_chao` and `N_jackknife` for each group in which every animal had the same chances."""
    histories = profiles.histories
    times, group = histories.captures.sum(axis=1), profiles.group[profiles.of_row]
    rows = []
    for g, levels in enumerate(profiles.group_levels):
        own, occasions = group == g, histories.n_occasions
        if histories.unsampled is not None:
            dots = histories.unsampled[own]
            occasions = occasions - dots[0].sum() if (dots == dots[0]).all() else 0
        if occasions < 2 or histories.removed[own].any() or times[own].max() < 2:
            continue
        f = np.bincount(times[own] - 1, histories.counts[own], int(occasions))
        for name, estimator in (("N_chao", chao), ("N_jackknife", jackknife)):
            size, variance = estimator(f)
            rows.append(_row(name, size, c_hat * variance, float(f.sum()), levels))
    return sorted(rows, key=lambda row: row.parameter)


def _row(name: str, size: float, variance: float, caught: float, levels: Levels) -> Estimate:
    if size <= caught or variance <= 0:
        return Estimate(name, max(size, caught), unit="animals", levels=levels)
    lower, upper = lognormal_limits(size - caught, math.sqrt(variance))
    return Estimate(name, size, variance**0.5, caught + lower, caught + upper, "animals", levels)

"""Chances of capture when a trap holds one animal. There is no exact formula.

An animal first meets trap k at time t with density h exp(-h t), and is caught if both are still
free. Taking the two as independent but for this meeting, trap k is free with chance
T_k = exp(-integral D q_k dx), where q_k is the chance that a free animal has come to it, and the
animal is free with chance prod_k (1 - m_k), where m_k is the chance that it has met trap k free.

An animal keeps its neighbours from one occasion to the next, so its own chance differs from the
mean for its place. A neighbour at y lowers log T_k by q_k(y), which gives the variance to first
order.
"""

from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from recapture.data.columns import Array

if TYPE_CHECKING:
    from recapture.planning.sample_sizes import Pairs

_STEPS = 24  # over one occasion


def single_catch_counts(pairs: "Pairs", n_traps: int, occasions: int) -> Array:
    """Animals, captures, and pairs of an animal and a trap that catches it."""
    each, each_variance, variance = single_catch(pairs, n_traps)
    weight, caught = pairs.animals[pairs.place], np.minimum(pairs.by_place(each), 1 - 1e-12)
    animals = pairs.animals @ _ever(caught, variance, occasions)
    visits = weight @ _ever(each, each_variance, occasions)
    return np.array([animals, occasions * weight @ each, visits])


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


def single_catch(pairs: "Pairs", n_traps: int) -> tuple[Array, Array, Array]:
    """Per occasion: each pair's chance of capture, its variance, and that of each place's total."""
    weight = pairs.animals[pairs.place]

    def free(met: Array, taken: Array) -> tuple[Array, Array]:
        log_missed = np.log1p(-np.minimum(met, 1 - 1e-12))
        of_other_traps = np.exp(pairs.by_place(log_missed)[pairs.place] - log_missed)
        return np.exp(-taken)[pairs.detector], of_other_traps

    met, caught, came, met_late, caught_late = np.zeros((5, len(weight)))
    taken = np.zeros(n_traps)  # -log T
    for start, end in pairwise(np.linspace(0, 1, _STEPS + 1) ** 2):  # traps fill fastest at first
        meets = np.exp(-pairs.hazard * start) - np.exp(-pairs.hazard * end)
        trap, animal = free(met, taken)
        midway = taken + np.bincount(pairs.detector, weight * meets * animal, n_traps) / 2
        trap, animal = free(met + meets * trap / 2, midway)
        met += meets * trap
        caught += meets * trap * animal
        came += meets * animal
        met_late += meets * trap * midway[pairs.detector]
        caught_late += meets * trap * animal * midway[pairs.detector]
        taken += np.bincount(pairs.detector, weight * meets * animal, n_traps)
    final = np.maximum(taken, 1e-300)[pairs.detector]
    # The slopes of each pair's chance, and of each place's, on log T_k at the end of the occasion.
    slopes = caught_late / final, free(met, taken)[1] * met_late / final
    return caught, *_variances(pairs, n_traps, came, *slopes)


def _variances(
    pairs: "Pairs", n_traps: int, came: Array, of_pair: Array, of_place: Array
) -> tuple[Array, Array]:
    from scipy.sparse import csr_array

    def table(values: Array) -> csr_array:
        shape = len(pairs.animals), n_traps
        return csr_array((values, (pairs.place, pairs.detector)), shape=shape)

    covariance = table(came).T @ table(came * pairs.animals[pairs.place])  # of log T
    slopes = table(of_place)
    by_place = ((slopes @ covariance) * slopes).sum(axis=1)
    return of_pair**2 * covariance.diagonal()[pairs.detector], by_place

"""Kernels for pairs of animals whose groups are unknown.

Histories are held together: animal i has the entries of `slot` from `first[i]` up to
`first[i + 1]`, in order. A slot is site x `stride` + its repeat, so two animals with the same
slot were at one detector on one occasion.
"""

import math

import numba
import numpy as np

from recapture.data.columns import Array
from recapture.kernels.compile import F, bare, kernel

_LARGEST = 1e150


def _kernel(function: F) -> F:
    """As `kernel`, but sums over cells may be reordered, which lets them vectorise."""
    return kernel(function, fastmath={"reassoc", "contract", "arcp", "nsz"})


@_kernel
def draw_groups(
    rng: np.random.Generator,
    hazard: Array,
    repeats: Array,
    cells: Array,
    sizes: Array,
    cohesion: float,
) -> tuple[Array, Array, Array]:
    """Group, `first` and `slot` of the detected members of groups centred at `cells`.

    `hazard` is (cells, sites + 1), summed over the sites before each.
    """
    stride = repeats.max()
    group, first, slot = [0][:0], [0], [0][:0]
    shared, own = np.empty(repeats.sum() + 1, np.int64), np.empty(repeats.sum() + 1, np.int64)
    for g in range(len(cells)):
        _draw_slots(rng, hazard[cells[g]], repeats, stride, shared)
        for _ in range(sizes[g]):
            _draw_slots(rng, hazard[cells[g]], repeats, stride, own)
            i = j = 0
            while min(shared[i], own[j]) < len(repeats) * stride:
                here = min(shared[i], own[j])
                if (shared[i] if rng.random() < cohesion else own[j]) == here:
                    slot.append(here)
                i, j = i + (shared[i] == here), j + (own[j] == here)
            if len(slot) > first[-1]:
                group.append(g)
                first.append(len(slot))
    return np.array(group), np.array(first), np.array(slot)


@_kernel
def _draw_slots(
    rng: np.random.Generator, hazard: Array, repeats: Array, stride: int, slots: Array
) -> None:
    """Independent detections, by exponential steps along the summed hazard; then an end mark."""
    count = site = 0
    position = rng.standard_exponential()
    while position < hazard[-1]:
        while hazard[site + 1] <= position:
            site += 1
        part = (position - hazard[site]) / (hazard[site + 1] - hazard[site])
        here = site * stride + min(int(part * repeats[site]), repeats[site] - 1)
        if count == 0 or slots[count - 1] != here:
            slots[count] = here
            count += 1
        position += rng.standard_exponential()
    slots[count] = len(repeats) * stride


@_kernel
def _locate(weight: Array, odds: Array, slots: Array, stride: int, centre: Array) -> None:
    """Fill `centre` with the posterior of an animal's centre. `weight` is density x Pr(unseen)."""
    for x in range(len(centre)):
        centre[x] = weight[x]
    for slot in slots:
        row, total = odds[slot // stride], 0.0
        for x in range(len(centre)):
            centre[x] *= row[x]
            total += centre[x]
        for x in range(len(centre)):
            value = centre[x] / total
            centre[x] = value if value > 1e-150 else 0.0


@_kernel
def mean_slopes(
    weight: Array, odds: Array, base: Array, slopes: Array, first: Array, slot: Array, stride: int
) -> tuple[Array, Array]:
    """Posterior means: of `base` by animal, and of `slopes` (rows, sites, cells) by detection."""
    by_animal, by_detection = (
        np.zeros((len(first) - 1, len(base))),
        np.zeros((len(slot), len(slopes))),
    )
    centre = np.empty(len(weight))
    for i in range(len(first) - 1):
        _locate(weight, odds, slot[first[i] : first[i + 1]], stride, centre)
        for row in range(len(base)):
            by_animal[i, row] = _dot(centre, base[row])
        for d in range(first[i], first[i + 1]):
            for row in range(len(slopes)):
                by_detection[d, row] = _dot(centre, slopes[row, slot[d] // stride])
    return by_animal, by_detection


@_kernel
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for x in range(len(a)):
        total += a[x] * b[x]
    return total


@_kernel
def pair_scale(odds: Array, repeats: Array, animals: Array, correlation: float) -> Array:
    """Per cell, the root of Pr(two members are both unseen) / Pr(one is unseen)^2 / `animals`."""
    ratio = 1.0 / animals
    for site in range(len(odds)):
        row = odds[site]
        for _ in range(repeats[site]):
            for x in range(len(ratio)):
                ratio[x] *= 1.0 + correlation * row[x]
    return np.sqrt(np.minimum(ratio, 1e300))


@_kernel
def pair_ratios(
    weight: Array,
    odds: Array,
    scales: Array,
    correlations: Array,
    first: Array,
    slot: Array,
    stride: int,
) -> Array:
    """(correlations, pairs i > j): the intensity of the two histories in one group, over apart.

    It is per companion: a typical animal with c companions multiplies it by c.
    """
    count, cells = len(first) - 1, len(weight)
    centres, factors = np.empty((count, cells)), np.empty((count, cells))
    common, term = np.empty(len(slot), np.int64), np.empty(cells)
    shared, apart = np.empty((count, count), np.int32), np.ones(1)
    for i in range(count):
        _locate(weight, odds, slot[first[i] : first[i + 1]], stride, centres[i])
        if len(apart) <= 2 * (first[i + 1] - first[i]):
            apart = np.ones(2 * (first[i + 1] - first[i]) + 1)
        for j in range(i):
            shared[i, j] = _intersect(slot, first, i, j, common)
    ratios = np.empty((len(correlations), count * (count - 1) // 2))
    for c, rho in enumerate(correlations):
        for alone in range(1, len(apart)):
            apart[alone] = apart[alone - 1] * (1 - rho)
        _pair_factors(centres, scales[c], odds, rho, first, slot, stride, factors)
        overlap, pair = np.dot(factors, factors.T), 0
        for i in range(count):
            for j in range(i):
                ratio = overlap[i, j]
                scale = apart[first[i + 1] - first[i] + first[j + 1] - first[j] - 2 * shared[i, j]]
                if shared[i, j] and rho > 0 and scale > 0:
                    _intersect(slot, first, i, j, common)
                    ratio = _together(factors, i, j, odds, rho, common, shared[i, j], stride, term)
                ratios[c, pair] = min(ratio * scale, _LARGEST)
                pair += 1
    return ratios


@bare
@_kernel
def _pair_factors(
    centres: Array,
    scale: Array,
    odds: Array,
    rho: float,
    first: Array,
    slot: Array,
    stride: int,
    factors: Array,
) -> None:
    """Each animal's part of the integrand, for pairs that were never detected together."""
    for i in range(len(centres)):
        row = factors[i]
        for x in range(len(row)):
            row[x] = centres[i, x] * scale[x]
        for d in range(first[i], first[i + 1]):
            site = odds[slot[d] // stride]
            for x in range(len(row)):
                row[x] /= 1.0 + rho * site[x]


@bare
@_kernel
def _together(
    factors: Array,
    i: int,
    j: int,
    odds: Array,
    rho: float,
    common: Array,
    shared: int,
    stride: int,
    term: Array,
) -> float:
    """The integral for a pair, corrected at the slots where both were detected."""
    one, other, total = factors[i], factors[j], 0.0
    for x in range(len(term)):
        term[x] = one[x] * other[x]
    for d in range(shared):
        site, total = odds[common[d] // stride], 0.0
        for x in range(len(term)):
            value = term[x] * (1.0 + rho / site[x]) * (1.0 + rho * site[x])
            value = value if value < _LARGEST else _LARGEST
            term[x] = value
            total += value
    return total


@numba.njit(inline="always")
def _intersect(slot: Array, first: Array, one: int, other: int, common: Array) -> int:
    i, i_end, j, j_end, count = first[one], first[one + 1], first[other], first[other + 1], 0
    if slot[i_end - 1] < slot[j] or slot[j_end - 1] < slot[i]:
        return 0
    while i < i_end and j < j_end:
        a, b = slot[i], slot[j]
        common[count] = a
        count += a == b
        i, j = i + (a <= b), j + (b <= a)
    return count


@_kernel
def best_mixtures(excess: Array, most: float) -> Array:
    """Per row e: the c in [0, `most`] that maximises sum log(1 + c e), the sum, its curvature."""
    result = np.zeros((3, len(excess)))
    best = 0.1 * most
    for r in range(len(excess)):
        row, low, high = excess[r], 0.0, most
        rise = 0.0
        for e in row:
            rise += e
        best = min(max(best, 1e-3 * most), 0.9 * most) if rise > 0 else 0.0
        for _ in range(60):
            slope = curvature = 0.0
            for j in range(len(row)):
                term = row[j] / (1.0 + best * row[j])
                slope += term
                curvature += term * term
            low, high = (best, high) if slope > 0 else (low, best)
            if slope**2 <= 1e-8 * curvature or high - low < 1e-7 * most:
                break
            best += slope / curvature
            if not low < best < high:
                best = (low + high) / 2
        value, product = 0.0, 1.0
        for e in row:
            product *= 1.0 + best * e
            if not 1e-100 < product < 1e100:
                value, product = value + math.log(product), 1.0
        result[0, r], result[1, r], result[2, r] = best, value + math.log(product), curvature
    return result

"""Kernels for pairs of animals whose groups are unknown.

Histories are held together: animal i has the entries of `slot` from `first[i]` up to
`first[i + 1]`, in order. A slot is site x `stride` + its repeat, so two animals with the same
slot were at one detector on one occasion.
"""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from recapture.data.columns import Array

# Sums over cells may be reordered, which lets them vectorise.
_FLAGS: Any = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "arcp", "nsz"}}
_kernel: Callable[..., Any] = numba.njit(cache=True, nogil=True, **_FLAGS)
_LARGEST = 1e150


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
    """Fill `centre` with the posterior of one animal's centre, from `weight` = density x Pr(unseen)."""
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
    """Posterior means of `base` (rows, cells) by animal, and of `slopes` (rows, sites, cells) by detection."""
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
    for i in range(count):
        _locate(weight, odds, slot[first[i] : first[i + 1]], stride, centres[i])
    ratios = np.empty((len(correlations), count * (count - 1) // 2))
    common, term = np.empty(len(slot), np.int64), np.empty(cells)
    apart = np.ones((len(correlations), 2 * len(slot) + 1))
    for c, rho in enumerate(correlations):
        for power in range(1, min(apart.shape[1], 4000)):
            apart[c, power] = apart[c, power - 1] * (1 - rho) * (apart[c, power - 1] > 1e-280)
        apart[c, 4000:] = 0.0
        for i in range(count):
            for x in range(cells):
                term[x] = 1.0
            for d in range(first[i], first[i + 1]):
                row = odds[slot[d] // stride]
                for x in range(cells):
                    term[x] *= 1.0 + rho * row[x]
            for x in range(cells):
                factors[i, x] = centres[i, x] * scales[c, x] / term[x]
        overlap = np.dot(factors, factors.T)
        pair = 0
        for i in range(count):
            for j in range(i):
                shared = _intersect(slot, first[i], first[i + 1], first[j], first[j + 1], common)
                alone = first[i + 1] - first[i] + first[j + 1] - first[j] - 2 * shared
                ratio = overlap[i, j] * apart[c, alone]
                if shared and rho > 0 and ratio > 0:
                    for x in range(cells):
                        term[x] = factors[i, x] * factors[j, x]
                    for d in range(shared):
                        row = odds[common[d] // stride]
                        for x in range(cells):
                            boost = (1.0 + rho / row[x]) * (1.0 + rho * row[x])
                            term[x] = min(term[x] * boost, _LARGEST)
                    ratio = 0.0
                    for x in range(cells):
                        ratio += term[x]
                    ratio *= apart[c, alone]
                ratios[c, pair] = min(ratio, _LARGEST)
                pair += 1
    return ratios


@numba.njit(inline="always")
def _intersect(slot: Array, i: int, i_end: int, j: int, j_end: int, common: Array) -> int:
    count = 0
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
    """For each row e: the c in [0, `most`] that maximises sum log(1 + c e), that sum, and its curvature."""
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

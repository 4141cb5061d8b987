"""Kernels for pairs of animals whose groups are unknown.

Histories are held together: animal i has the entries of `slot` from `first[i]` up to
`first[i + 1]`, in order. A slot is site x `stride` + its repeat, so two animals with the same
slot were at one detector on one occasion.
"""

import math
from typing import NamedTuple

import numba
import numpy as np

from recapture.data.columns import Array
from recapture.kernels.compile import F, bare, kernel

_LARGEST = 1e150


class Band(NamedTuple):
    """Detection near each site. Cells and sites are in order along one axis, so the cells in reach
    of a site lie in one run, and cost grows with the survey, not with its square.

    Attributes:
        odds: (sites, width) p / (1 - p), in the cells from `start` of each site on. Elsewhere 0.
        weight: (cells,) density x Pr(unseen).
    """

    odds: Array
    start: Array
    repeats: Array
    stride: int
    weight: Array


def _kernel(function: F) -> F:
    """As `kernel`, but sums over cells may be reordered, which lets them vectorise."""
    return kernel(function, fastmath={"reassoc", "contract", "arcp", "nsz"})


@_kernel
def product_over_slots(band: Band, factor: float) -> Array:
    """Per cell, of 1 + `factor` x odds. It may be infinite."""
    product = np.ones(len(band.weight))
    for site in range(len(band.odds)):
        row, part = band.odds[site], product[band.start[site] :]
        for _ in range(band.repeats[site]):
            for x in range(len(row)):
                part[x] *= 1.0 + factor * row[x]
    return product


@_kernel
def running_hazards(band: Band) -> tuple[Array, Array]:
    """Per cell, the first site in reach, and the running total of the hazard from that site on."""
    cells = np.arange(len(band.weight))
    nearest = np.searchsorted(band.start + band.odds.shape[1], cells, side="right")
    counts = np.searchsorted(band.start, cells, side="right") - nearest
    hazard = np.zeros((len(cells), counts.max() + 1))
    for x in cells:
        for k in range(hazard.shape[1] - 1):
            hazard[x, k + 1], site = hazard[x, k], nearest[x] + k
            if k < counts[x]:
                odds = band.odds[site, x - band.start[site]]
                hazard[x, k + 1] += band.repeats[site] * math.log1p(odds)
    return nearest, hazard


@_kernel
def draw_groups(
    rng: np.random.Generator,
    band: Band,
    nearest: Array,
    hazard: Array,
    cells: Array,
    sizes: Array,
    cohesion: float,
) -> tuple[Array, Array, Array]:
    """Group, `first` and `slot` of the detected members of groups centred at `cells`."""
    repeats, stride = band.repeats, band.stride
    group, first, slot = [0][:0], [0], [0][:0]
    shared, own = np.empty(repeats.sum() + 1, np.int64), np.empty(repeats.sum() + 1, np.int64)
    for g in range(len(cells)):
        _draw_slots(rng, hazard[cells[g]], nearest[cells[g]], repeats, stride, shared)
        for _ in range(sizes[g]):
            _draw_slots(rng, hazard[cells[g]], nearest[cells[g]], repeats, stride, own)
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
    rng: np.random.Generator, hazard: Array, nearest: int, repeats: Array, stride: int, slots: Array
) -> None:
    """Independent detections, by exponential steps along the summed hazard; then an end mark."""
    count = k = 0
    position = rng.standard_exponential()
    while position < hazard[-1]:
        while hazard[k + 1] <= position:
            k += 1
        part, site = (position - hazard[k]) / (hazard[k + 1] - hazard[k]), nearest + k
        here = site * stride + min(int(part * repeats[site]), repeats[site] - 1)
        if count == 0 or slots[count - 1] != here:
            slots[count] = here
            count += 1
        position += rng.standard_exponential()
    slots[count] = len(repeats) * stride


@bare
@_kernel
def _locate(band: Band, slots: Array, centre: Array) -> tuple[int, int, float]:
    """Fill `centre` with the posterior of an animal's centre, in the cells that reach all `slots`.

    Returns the ends of those cells, and the log of the total that was divided out.
    """
    start = band.start[slots[-1] // band.stride]
    stop = max(band.start[slots[0] // band.stride] + band.odds.shape[1], start)
    weight, level, total = band.weight[start:stop], 0.0, 1.0
    for x in range(stop - start):
        centre[x] = weight[x]
    for slot in slots:
        row, total = _odds_from(band, slot, start), 1e-300
        for x in range(stop - start):
            centre[x] *= row[x]
            total += centre[x]
        for x in range(stop - start):
            value = centre[x] / total
            centre[x] = value if value > 1e-150 else 0.0
        level += math.log(total)
    return start, stop, level


@numba.njit(inline="always")
def _odds_from(band: Band, slot: int, cell: int) -> Array:
    site = slot // band.stride
    return band.odds[site, cell - band.start[site] :]


@_kernel
def log_integrals(band: Band, first: Array, slot: Array) -> Array:
    """Per animal, the log of density x Pr(history), summed over the cells."""
    logs, centre = np.empty(len(first) - 1), np.empty(band.odds.shape[1])
    for i in range(len(logs)):
        logs[i] = _locate(band, slot[first[i] : first[i + 1]], centre)[2]
    return logs


@_kernel
def pair_ratios(band: Band, scales: Array, correlations: Array, first: Array, slot: Array) -> Array:
    """(correlations, pairs i > j): the intensity of the two histories in one group, over apart.

    It is per companion: a typical animal with c companions multiplies it by c.
    """
    count, width = len(first) - 1, band.odds.shape[1]
    centres, factors = np.zeros((count, width)), np.zeros((count, width))
    common, term = np.empty(len(slot), np.int64), np.empty(width)
    shared, ends = np.empty((count, count), np.int32), np.empty((count, 2), np.int64)
    for i in range(count):
        ends[i, 0], ends[i, 1], _ = _locate(band, slot[first[i] : first[i + 1]], centres[i])
        for j in range(i):
            shared[i, j] = _intersect(slot, first, i, j, common)
    ratios = np.zeros((len(correlations), count * (count - 1) // 2))
    apart = np.ones(2 * len(slot) + 1)
    for c, rho in enumerate(correlations):
        for alone in range(1, len(apart)):
            apart[alone] = apart[alone - 1] * (1 - rho) if apart[alone - 1] > 1e-280 else 0.0
        histories = (first, slot, ends, shared)
        _pair_factors(band, centres, scales[c], rho, histories, factors)
        _pair_sums(band, factors, rho, histories, apart, common, term, ratios[c])
    return ratios


@bare
@_kernel
def _pair_factors(
    band: Band, centres: Array, scale: Array, rho: float, histories: tuple, factors: Array
) -> None:
    """Each animal's part of the integrand, for pairs that were never detected together."""
    first, slot, ends, _ = histories
    for i in range(len(centres)):
        row, own = factors[i], scale[ends[i, 0] : ends[i, 1]]
        for x in range(len(own)):
            row[x] = centres[i, x] * own[x]
        for d in range(first[i], first[i + 1]):
            odds = _odds_from(band, slot[d], ends[i, 0])
            for x in range(len(own)):
                row[x] /= 1.0 + rho * odds[x]


@bare
@_kernel
def _pair_sums(
    band: Band,
    factors: Array,
    rho: float,
    histories: tuple,
    apart: Array,
    common: Array,
    term: Array,
    ratios: Array,
) -> None:
    """The integral for each pair, corrected at the slots where both were detected."""
    first, slot, ends, shared = histories
    for i in range(len(factors)):
        for j in range(i):
            start, stop = max(ends[i, 0], ends[j, 0]), min(ends[i, 1], ends[j, 1])
            scale = apart[first[i + 1] - first[i] + first[j + 1] - first[j] - 2 * shared[i, j]]
            if stop <= start or scale == 0:
                continue
            one, other, total = (
                factors[i, start - ends[i, 0] :],
                factors[j, start - ends[j, 0] :],
                0.0,
            )
            if shared[i, j] and rho > 0:
                for x in range(stop - start):
                    term[x] = one[x] * other[x]
                for d in range(_intersect(slot, first, i, j, common)):
                    odds, total = _odds_from(band, common[d], start), 0.0
                    for x in range(stop - start):
                        value = term[x] * (1.0 + rho / odds[x]) * (1.0 + rho * odds[x])
                        term[x] = value if value < _LARGEST else _LARGEST
                        total += term[x]
            else:
                for x in range(stop - start):
                    total += one[x] * other[x]
            ratios[i * (i - 1) // 2 + j] = min(total * scale, _LARGEST)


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

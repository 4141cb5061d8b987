"""The likelihood of each detected group, summed over its true size and the mask.

Where m of n members were detected, the probability is
    p q1^m (1 - q1)^(n - m) + (1 - p) q0^m (1 - q0)^(n - m).
`joint` already holds the chance that every detector missed the group, so each such event
multiplies it by a ratio, (c1 t + c0) / (e1 t + e0) with t = ((1 - q1) / (1 - q0))^(n - m).
"""

import math

import numpy as np

from recapture.data.columns import Array
from recapture.kernels import lanes
from recapture.kernels.compile import bare, kernel, routine
from recapture.kernels.lanes import TILE, fill, load, store

_TOLERANCE = 1e-6  # of a group's likelihood: smaller tiles and sizes are left out
_TINY = 1e-300

# Rows of the scratch space that each event of a group has.
_C1, _C0, _E1, _E0, _RATIO, _POWER, _ABOVE, _BELOW, _SUM_ABOVE, _SUM_BELOW, _SUM_GAP = range(11)
_ROWS = 11


@kernel
def sum_groups(
    joint: Array,
    chance: Array,
    cohesion: float,
    log_prior: Array,
    seen: Array,
    first: Array,
    site: Array,
    count: Array,
    log_tile_groups: Array,
) -> tuple[float, Array, Array, float]:
    """The groups' log-likelihood, and its slopes by `joint`, log `chance` and `cohesion`.

    Args:
        joint: (sizes, cells) log expected groups of each size and cell that no detector detects.
        chance: (sites, cells) p.
        log_prior: (sizes,) log Pr(n).
        seen: (groups,) members detected.
        first: group g has the events from entry g up to entry g + 1.
        site, count: where each event was, and how many members it held.
        log_tile_groups: (tiles,) log expected groups in each tile.
    """
    sizes, tiles = len(joint), len(log_tile_groups)
    most = 1
    for g in range(len(seen)):
        most = max(most, first[g + 1] - first[g])
    by_joint, by_chance = np.zeros(joint.shape), np.zeros(chance.shape)
    mass, slopes = np.empty(joint.shape), np.empty((most, tiles * TILE))
    scratch, orderings = np.empty((most * _ROWS, TILE)), np.empty(sizes)
    bound, reached = np.empty(tiles), np.empty(tiles, np.int64)
    loglik = by_cohesion = 0.0
    for g in range(len(seen)):
        sites, counts = site[first[g] : first[g + 1]], count[first[g] : first[g + 1]]
        ceiling = _count_orderings(seen[g], log_prior, orderings)
        _bound_tiles(chance, sites, log_tile_groups, ceiling, bound)
        total, shift, cohesion_slope = 0.0, -np.inf, 0.0
        for t in range(tiles):
            reached[t] = 0
        while True:
            tile = _best_waiting(bound, reached)
            if tile < 0 or (total > 0 and bound[tile] < shift + math.log(_TOLERANCE * total)):
                break
            _prepare(chance, sites, counts, seen[g], cohesion, tile, tiles, scratch)
            added, top, last = _sum_sizes(
                joint, orderings, seen[g], counts, tile, shift, total, scratch, mass
            )
            if last < 0:  # a term dwarfs the scale, or is the first: begin again on its scale
                total, shift, cohesion_slope = 0.0, top, 0.0
                for t in range(tiles):
                    reached[t] = 0
                continue
            total, reached[tile] = total + added, last
            weight = fill(0.0)
            for n in range(seen[g] - 1, last):
                weight += load(mass, n * tiles + tile)
            cohesion_slope += _slopes(
                chance, sites, counts, cohesion, tile, weight, scratch, slopes
            )
        loglik += shift + math.log(total)
        by_cohesion += cohesion_slope / total
        for tile in range(tiles):
            for n in range(seen[g] - 1, reached[tile]):
                _add(by_joint, n * tiles + tile, mass, n * tiles + tile, 1 / total)
            for j in range(len(sites) if reached[tile] else 0):
                _add(by_chance, sites[j] * tiles + tile, slopes, j * tiles + tile, 1 / total)
    return loglik, by_joint, by_chance, by_cohesion


@bare
@routine
def _add(target: Array, row: int, source: Array, source_row: int, factor: float) -> None:
    store(target, row, load(target, row) + factor * load(source, source_row))


@bare
@routine
def _count_orderings(seen: int, log_prior: Array, orderings: Array) -> float:
    """Fill in log n! / (n - seen)!, and return the log of a bound on its mean over sizes."""
    level, top = math.lgamma(seen + 1.0), -np.inf
    for n in range(seen, len(log_prior) + 1):
        orderings[n - 1] = level
        top = max(top, level + log_prior[n - 1])
        level += math.log((n + 1) / (n + 1 - seen))
    return top + math.log(len(log_prior) - seen + 1.0)


@bare
@routine
def _bound_tiles(chance: Array, sites: Array, groups: Array, ceiling: float, bound: Array) -> None:
    """An event needs one given member to be detected, so its probability is at most p."""
    for tile in range(len(bound)):
        level, product = ceiling + groups[tile], 1.0
        for site in sites:
            product *= lanes.largest(load(chance, site * len(bound) + tile))
            if product < 1e-150:
                level, product = level + math.log(product), 1.0
        bound[tile] = level + math.log(product)


@bare
@routine
def _best_waiting(bound: Array, reached: Array) -> int:
    best = -1
    for tile in range(len(bound)):
        if reached[tile] == 0 and (best < 0 or bound[tile] > bound[best]):
            best = tile
    return best


@bare
@routine
def _prepare(
    chance: Array,
    sites: Array,
    counts: Array,
    seen: int,
    cohesion: float,
    tile: int,
    tiles: int,
    scratch: Array,
) -> None:
    for j in range(len(sites)):
        p = load(chance, sites[j] * tiles + tile)
        q0 = (1 - cohesion) * p
        c1, c0, e1, e0 = p, 1.0 - p, p, 1.0 - p
        for _ in range(counts[j]):
            c1, c0 = c1 * (cohesion + q0), c0 * q0
            e1, e0 = e1 * (1 - cohesion - q0), e0 * (1.0 - q0)
        ratio, power = (1 - cohesion - q0) / (1.0 - q0), fill(1.0)
        for _ in range(seen - counts[j]):
            power *= ratio
        row = j * _ROWS
        store(scratch, row + _C1, c1)
        store(scratch, row + _C0, lanes.maximum(c0, _TINY))
        store(scratch, row + _E1, e1)
        store(scratch, row + _E0, lanes.maximum(e0, _TINY))
        store(scratch, row + _RATIO, ratio)
        store(scratch, row + _POWER, power)
        for sums in range(_SUM_ABOVE, _ROWS):
            store(scratch, row + sums, fill(0.0))


@bare
@routine
def _sum_sizes(
    joint: Array,
    orderings: Array,
    seen: int,
    counts: Array,
    tile: int,
    shift: float,
    total: float,
    scratch: Array,
    mass: Array,
) -> tuple[float, float, int]:
    """One tile's sum over e^shift, and the last size used; or a better shift, and -1."""
    tiles = joint.shape[1] // TILE
    added = previous = 0.0
    for n in range(seen, len(joint) + 1):
        level = load(joint, (n - 1) * tiles + tile) + orderings[n - 1]
        product = fill(1.0)
        for j in range(len(counts)):
            row = j * _ROWS
            power = load(scratch, row + _POWER)
            store(scratch, row + _POWER, power * load(scratch, row + _RATIO))
            shared, missed = power * load(scratch, row + _C1), power * load(scratch, row + _E1)
            above, below = shared + load(scratch, row + _C0), missed + load(scratch, row + _E0)
            inverse = 1.0 / lanes.maximum(above * below, _TINY)
            store(scratch, row + _ABOVE, shared * below * inverse)
            store(scratch, row + _BELOW, missed * above * inverse)
            product *= above * inverse * above
            if j % 4 == 3 or j == len(counts) - 1:
                level += lanes.log(lanes.maximum(product, _TINY))
                product = fill(1.0)
        top = lanes.largest(level)
        if top > shift + 300:
            return 0.0, top, -1
        weight = lanes.exp(level - shift)
        store(mass, (n - 1) * tiles + tile, weight)
        for j in range(len(counts)):
            row = j * _ROWS
            above, below = (
                weight * load(scratch, row + _ABOVE),
                weight * load(scratch, row + _BELOW),
            )
            gap = (above - below) * (n - counts[j])
            store(scratch, row + _SUM_ABOVE, load(scratch, row + _SUM_ABOVE) + above)
            store(scratch, row + _SUM_BELOW, load(scratch, row + _SUM_BELOW) + below)
            store(scratch, row + _SUM_GAP, load(scratch, row + _SUM_GAP) + gap)
        term = lanes.total(weight)
        added += term
        if n >= seen + 2 and top < previous and term < _TOLERANCE * (total + added):
            return added, 0.0, n
        previous = top
    return added, 0.0, len(joint)


@bare
@routine
def _slopes(
    chance: Array,
    sites: Array,
    counts: Array,
    cohesion: float,
    tile: int,
    weight: Array,
    scratch: Array,
    slopes: Array,
) -> float:
    """Store the tile's slopes by log p, and return its slope by cohesion."""
    tiles, own = chance.shape[1] // TILE, 1 - cohesion
    by_cohesion = fill(0.0)
    for j in range(len(sites)):
        p, m, row = load(chance, sites[j] * tiles + tile), counts[j], j * _ROWS
        above, below = load(scratch, row + _SUM_ABOVE), load(scratch, row + _SUM_BELOW)
        gap = load(scratch, row + _SUM_GAP)
        odds, lone, led = p / (1.0 - p), p / (1.0 - own * p), above * m / (cohesion + own * p)
        rest = m * (weight - below)
        by_chance = (above - below) * (1.0 + odds) + own * p * led + m * (weight - above)
        by_chance += (m * below - gap) * odds + (rest + gap) * own * lone
        store(slopes, j * tiles + tile, by_chance)
        by_cohesion += led * (1.0 - p) - (rest + gap) * lone
        by_cohesion += (m * above - rest - gap) * (1 / own)
    return lanes.total(by_cohesion)

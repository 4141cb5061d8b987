"""The compiled movement rule of Gupta et al. (2017).

Each animal picks one of those it can sense, j with probability a_j / sum(a), where a is the
association probability of the pair. It then steps towards j with probability a_j, and otherwise in
a random direction. All move at once.

Clan-mates are few and carry nearly all the weight, S; strangers are many and carry T, which the
count of animals in nearby cells bounds by B. So the pick is a point in [0, S + B). Below S it
names a clan-mate, found for a strip of animals at once. Only above S are the cells searched: the
point names a stranger if below S + T, and is otherwise drawn again in [0, S + T). Each j then has
probability a_j / (S + B) + (B - T) / (S + B) * a_j / (S + T) = a_j / (S + T), exactly the rule.
"""

import math
from typing import NamedTuple

import numpy as np

from recapture.data.columns import Array
from recapture.kernels.compile import inlined, kernel, routine
from recapture.kernels.lanes import if_less, largest, maximum, minimum
from recapture.simulate.movement.draws import heading, pair_uniform, uniform
from recapture.simulate.movement.grid import NeighbourGrid, fill_grid
from recapture.simulate.movement.strips import WIDTH, read, write


class Bonds(NamedTuple):
    """What fixes the association probability of every pair.

    Attributes:
        key: the stream of pair numbers.
        group, clan: (animals,) ids. The members of a clan are consecutive.
        limits: (3, 2) least and greatest probability for strangers, clan-mates and group-mates.
    """

    key: int
    group: Array
    clan: Array
    limits: Array


class Clans(NamedTuple):
    """Association probabilities within clans, laid out for strips.

    Attributes:
        first: (clans + 1,) clan c is the animals from `first[c]` up to `first[c + 1]`.
        table: by clan, strip of focal animals, partner and lane; 0 for oneself and spare lanes.
    """

    first: Array
    table: Array


class Rule(NamedTuple):
    """Lengths in metres. `ranges` is (4, animals): x and y of the centre, half width and height."""

    key: int
    stride: float
    sensing: float
    ranges: Array


class _Choices(NamedTuple):
    """The working of one step. Each is (animals + WIDTH,).

    Attributes:
        pick, follow: uniform draws, for whom to pick and whether to follow.
        bound: B.
        aim_x, aim_y: the way to the partner; zero for a random step.
        past: how far the pick lies past S; negative if the animal's choice is already known.
    """

    pick: Array
    follow: Array
    bound: Array
    aim_x: Array
    aim_y: Array
    past: Array


@inlined
def association(key: int, group: Array, clan: Array, limits: Array, i: int, j: int) -> float:
    kinship = np.uint64(int(clan[i] == clan[j]) + int(group[i] == group[j]))
    low, high = limits[kinship, 0], limits[kinship, 1]
    return low + (high - low) * pair_uniform(key, np.int64(i), np.int64(j))  # type: ignore[arg-type]


@kernel
def tabulate(bonds: Bonds, first: Array, table: Array) -> None:
    """Fill `Clans.table`, which starts as zeros."""
    key, group, clan, limits = bonds
    at = 0
    for c in range(len(first) - 1):
        for start in range(first[c], first[c + 1], WIDTH):
            for j in range(first[c], first[c + 1]):
                for i in range(start, min(start + WIDTH, first[c + 1])):
                    if i != j:
                        table[at + i - start] = association(key, group, clan, limits, i, j)
                at += WIDTH


@kernel
def advance(
    xy: Array,
    track: Array,
    elapsed: int,
    rule: Rule,
    bonds: Bonds,
    clans: Clans,
    grid: NeighbourGrid,
) -> None:
    """Take `len(track)` steps after the first `elapsed`.

    Args:
        xy: (2, animals + WIDTH) positions, updated in place; the spare entries are ignored.
        track: (steps, 2, animals), filled with the positions after each step.
    """
    n = track.shape[2]
    x, y = xy[0], xy[1]
    rows = np.zeros((6, n + WIDTH))
    choices = _Choices(rows[0], rows[1], rows[2], rows[3], rows[4], rows[5])
    pick, follow, bound, aim_x, aim_y, past = choices
    key, group, clan, limits = bonds
    sums = np.empty(WIDTH * np.diff(clans.first).max())
    nearby, weights = np.empty(n + 1, np.uint32), np.empty(n)
    for step in range(len(track)):
        drawn = 3 * n * (elapsed + step)
        for i in range(n):
            pick[i] = uniform(rule.key, drawn + i)
            follow[i] = uniform(rule.key, drawn + n + i)
        fill_grid(grid, x, y)
        _bound_strangers(grid, limits[0, 1], bound)
        _pick_clan_mates(x, y, rule.sensing, limits, clans, choices, sums)
        for i in range(n):
            if past[i] >= 0:
                found = _sensed(x, y, i, rule.sensing, grid, nearby)
                j = _pick_past(i, nearby[:found], bonds, past[i], bound[i], weights)
                if j >= 0 and follow[i] < association(key, group, clan, limits, i, j):
                    aim_x[i], aim_y[i] = x[j] - x[i], y[j] - y[i]
        _move(x, y, aim_x, aim_y, drawn + 2 * n, rule, track[step, 0], track[step, 1])
        for i in range(n):
            x[i], y[i] = track[step, 0, i], track[step, 1, i]


@routine
def _bound_strangers(grid: NeighbourGrid, greatest: float, bound: Array) -> None:
    first, columns, one, three = grid.first, np.uint64(grid.columns), np.uint64(1), np.uint64(3)
    for i in range(len(grid.cell)):
        middle = grid.cell[i] - one
        below, above = middle - columns, middle + columns
        ends = first[below + three] + first[middle + three] + first[above + three]
        bound[i] = greatest * np.int64(ends - first[below] - first[middle] - first[above])


@routine
def _pick_clan_mates(
    x: Array, y: Array, sensing: float, limits: Array, clans: Clans, choices: _Choices, sums: Array
) -> None:
    """Set the aims and `past`. A clan's last strip runs into the next, which overwrites it."""
    pick, follow, bound, aim_x, aim_y, past = choices
    first, table = clans
    greatest, at = limits[:, 1].max(), 0
    for c in range(len(first) - 1):
        size = first[c + 1] - first[c]
        for start in range(first[c], first[c + 1], WIDTH):
            own_x, own_y, chance = read(x, start), read(y, start), read(follow, start)
            weight = chosen = own_x * 0.0
            to_x, to_y, excess = own_x, own_y, weight - 1.0
            # An animal whose draw is above every probability steps at random whomever it picks.
            if largest(greatest - chance) > 0:
                for k in range(size):
                    j = np.uint64(first[c] + k)
                    dx, dy = x[j] - own_x, y[j] - own_y
                    more = weight + read(table, at + k * WIDTH)
                    weight = if_less(sensing * sensing, dx * dx + dy * dy, weight, more)
                    write(sums, k * WIDTH, weight)
                point = read(pick, start) * (weight + read(bound, start))
                for k in range(size - 1, -1, -1):
                    j, below = np.uint64(first[c] + k), read(sums, k * WIDTH)
                    chosen = if_less(point, below, read(table, at + k * WIDTH), chosen)
                    to_x, to_y = (
                        if_less(point, below, x[j], to_x),
                        if_less(point, below, y[j], to_y),
                    )
                strongest = maximum(minimum(weight, greatest), limits[0, 1])
                excess = if_less(chance, strongest, point - weight, -1.0)
            write(aim_x, start, if_less(chance, chosen, to_x - own_x, 0.0))
            write(aim_y, start, if_less(chance, chosen, to_y - own_y, 0.0))
            write(past, start, excess)
            at += size * WIDTH


@routine
def _sensed(x: Array, y: Array, i: int, sensing: float, grid: NeighbourGrid, nearby: Array) -> int:
    """Put the animals that i senses at the start of `nearby`, and count them."""
    found = 0
    for row in range(-1, 2):
        middle = np.int64(grid.cell[i]) + row * grid.columns
        for place in range(grid.first[middle - 1], grid.first[middle + 2]):
            j = grid.members[place]
            nearby[found] = j
            square = (x[j] - x[i]) ** 2 + (y[j] - y[i]) ** 2
            found += int(square <= sensing * sensing) & int(j != i)
    return found


@routine
def _pick_past(
    i: int, nearby: Array, bonds: Bonds, point: float, bound: float, weights: Array
) -> int:
    """The pick of animal i, given that it fell `point` past S; -1 if it can follow nobody."""
    key, group, clan, limits = bonds
    total = strangers = 0.0
    for k in range(len(nearby)):
        weights[k] = association(key, group, clan, limits, i, nearby[k])
        total += weights[k]
        strangers += weights[k] * (clan[nearby[k]] != clan[i])
    anyone = point >= strangers
    if anyone:
        point = total * (point - strangers) / (bound - strangers)
    for k in range(len(nearby)):
        point -= weights[k] * (anyone | (clan[nearby[k]] != clan[i]))
        if point < 0:
            return np.int64(nearby[k])  # type: ignore[return-value]
    return -1


@routine
def _move(
    x: Array,
    y: Array,
    aim_x: Array,
    aim_y: Array,
    drawn: int,
    rule: Rule,
    new_x: Array,
    new_y: Array,
) -> None:
    """A step that would end outside the range is taken towards its centre instead."""
    key, stride, _, ranges = rule
    centre_x, centre_y, half_width, half_height = ranges[0], ranges[1], ranges[2], ranges[3]
    for i in range(len(new_x)):
        random_x, random_y = heading(uniform(key, drawn + i))
        aimless = (aim_x[i] == 0) & (aim_y[i] == 0)
        dx, dy = random_x if aimless else aim_x[i], random_y if aimless else aim_y[i]
        scale = stride / math.sqrt(dx * dx + dy * dy)
        new_x[i], new_y[i] = x[i] + scale * dx, y[i] + scale * dy
    for i in range(len(new_x)):
        if (abs(new_x[i] - centre_x[i]) > half_width[i]) | (
            abs(new_y[i] - centre_y[i]) > half_height[i]
        ):
            dx, dy = centre_x[i] - x[i], centre_y[i] - y[i]
            scale = stride / max(math.sqrt(dx * dx + dy * dy), 1e-300)
            new_x[i], new_y[i] = x[i] + scale * dx, y[i] + scale * dy

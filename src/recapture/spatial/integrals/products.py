"""Half-normal rows as products, which need no exponential or logarithm of their own.

The curves of a row's detections multiply to one bell, X(x) Y(y), about the centre of its disc. The
row is that, times the exponential of its base, which rows share, times an *excess* for each
detection: the ratio of its surface's exponential to intercept x curve. With a hazard intercept and
detectors that are not binary, there is no excess, and the bell's derivatives follow from its
moments.
"""

import math
from typing import Any

from recapture.data.columns import Array
from recapture.kernels import lanes
from recapture.kernels.compile import inlined
from recapture.spatial.integrals import tables as t
from recapture.spatial.integrals.blocks import across, bell_on, down, next_tile, write_bells
from recapture.spatial.integrals.planes import plane_of
from recapture.spatial.integrals.rows import (
    Listed,
    add_density_slopes,
    add_slopes,
    clear_slopes,
    hand_in_slopes,
)
from recapture.spatial.integrals.tables import Graph, Scratch, State, TiledDensity

_DX, _DY = 2, 3  # lines


@inlined
def _list_finds(graph: Graph, scratch: Scratch, disc: Any, row: int) -> int:
    """The row's distinct detections. Returns their number."""
    item = graph.surfaces.shape[0] + row
    first = graph.term_start[item] + 1
    for n in range(graph.term_start[item + 1] - first):
        find, surface = scratch.finds[n], graph.term_surface[first + n]
        own, j = scratch.holdings[surface], graph.surfaces[surface, t.FIRST_COLUMN]
        find.first, find.held, find.curve = own.first, own.held, graph.column_curve[j]
        find.times = int(graph.term_weight[first + n])
        find.x, find.y = disc.x - graph.columns[j, t.X], disc.y - graph.columns[j, t.Y]
    return graph.term_start[item + 1] - first


@inlined
def _add_moments(moments: tuple[Any, ...], weight: Any, lines: Array, tile: int) -> tuple[Any, ...]:
    """Of 1, x, y and x^2 + y^2, by column of cells."""
    dx, dy = across(lines, _DX, tile), down(lines, _DY, tile)
    mass, by_y = lanes.fold(weight), weight * dy
    square = moments[3] + mass * dx * dx + lanes.fold(by_y * dy)
    return moments[0] + mass, moments[1] + mass * dx, moments[2] + lanes.fold(by_y), square


@inlined
def _times_excess(scratch: Scratch, finds: int, weight: Any, before: int) -> Any:
    for n in range(finds):
        find = scratch.finds[n]
        excess = lanes.load(scratch.planes, find.first + 2 * lanes.count(find.held & before))
        weight *= excess
        left = find.times - 1
        while left:  # by squaring, since counts can be large
            if left & 1:
                weight *= excess
            excess, left = excess * excess, left >> 1
    return weight


@inlined
def _add_finds(scratch: Scratch, finds: int, at: int, weight: Any, tile: int, before: int) -> None:
    """To two sides for each from `at`: its derivative by log g, and that x squared distance."""
    sides, lines = scratch.sides, scratch.lines
    for n in range(finds):
        find = scratch.finds[n]
        dx, dy = across(lines, _DX, tile) + find.x, across(lines, _DY, tile >> 3) + find.y
        slope = lanes.load(scratch.planes, find.first + 2 * lanes.count(find.held & before) + 1)
        slope *= weight
        total, square = lanes.fold(slope), lanes.fold(slope * lanes.down(dy * dy))
        lanes.store(sides, at, lanes.load_side(sides, at) + total)
        lanes.store(sides, at + 1, lanes.load_side(sides, at + 1) + total * dx * dx + square)
        at += 2


@inlined
def add_product(
    graph: Graph,
    density: TiledDensity,
    state: State,
    scratch: Scratch,
    sums: Array,
    row: int,
    listed: Listed,
    tiles: int,
    block: Any,
) -> None:
    disc, lines, has_excess = state.discs[row], scratch.lines, graph.probability or graph.binary
    place = (block.x, block.y, density.spacing)
    write_bells(lines, disc.x, disc.y, math.sqrt(disc.precision), tiles, place)
    finds, slopes = _list_finds(graph, scratch, disc, row), sums.shape[1] - t.SLOPES
    clear_slopes(scratch, slopes + 2 * finds * has_excess)
    zero = lanes.steps(0.0, 0.0)
    moments: tuple[Any, ...] = (zero, zero, zero, zero)
    while tiles:
        tile, before, tiles = next_tile(tiles)
        weight = bell_on(lines, tile) * plane_of(scratch.planes, scratch.terms[0], before)
        if has_excess:
            weight = _times_excess(scratch, finds, weight, before)
            moments = (moments[0] + lanes.fold(weight), zero, zero, zero)
            _add_finds(scratch, finds, 1 + slopes, weight, tile, before)
        else:
            moments = _add_moments(moments, weight, lines, tile)
        add_slopes(scratch, listed, weight, before)
        add_density_slopes(graph, density, scratch, weight, block, before)
    mass, by_x, by_y = lanes.total(moments[0]), lanes.total(moments[1]), lanes.total(moments[2])
    sums[row, t.MASS] += mass
    hand_in_slopes(scratch, sums, row, t.SLOPES)
    for n in range(finds):
        find, at = scratch.finds[n], 1 + slopes + 2 * n
        total, square = mass, lanes.total(moments[3])
        if has_excess:
            total = lanes.total(lanes.load_side(scratch.sides, at))
            square = lanes.total(lanes.load_side(scratch.sides, at + 1))
        else:
            square += find.x * (2.0 * by_x + find.x * mass) + find.y * (2.0 * by_y + find.y * mass)
        own, c = state.curves[find.curve], find.curve
        by_intercept, by_sigma = find.times * own.slope * total, find.times * own.scale**2 * square
        for p in range(graph.jacobian.shape[1]):
            change = graph.jacobian[c, p, 0] * by_intercept + graph.jacobian[c, p, 1] * by_sigma
            sums[row, t.SLOPES + p] += change

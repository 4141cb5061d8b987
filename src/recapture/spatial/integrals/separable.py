"""The summed half-normal hazard on a tile, as a sum of outer products.

The curve is k = X(x) Y(y), and so is each term of -log(1 - g) = g + g^2 / 2 + ... . Detectors with
the same curve and y make a *run*. They share Y, and the sum of their X serves a whole column of
tiles, so a row of a grid costs little more than one detector. By Green's theorem, the integral
over a polygon is a sum of the same kind round its edge, with the integral of X in place of X.
"""

import math
from typing import Any

from recapture.data.columns import Array
from recapture.kernels import lanes
from recapture.kernels.compile import inlined
from recapture.spatial.integrals import tables as t
from recapture.spatial.integrals.planes import Tile, column_bell, extent, gap, put, tile_number
from recapture.spatial.integrals.tables import Graph, Scratch

LARGEST_G0 = 0.4  # above it the series needs more than MOST_POWERS terms, and is the slower way
MOST_POWERS = 27
_BATCH = 48  # terms gathered before they are multiplied out, so that they stay in the fastest cache

# A term's factors: the sum of X^j, its derivative by log sigma, Y^j, its derivative, and Y^j / j.
_X, _X_BY_SIGMA, _Y, _Y_BY_SIGMA, _Y_SHARE, _FIELDS = range(6)
FACTORS_SHAPE = (_BATCH + MOST_POWERS, _FIELDS, lanes.SIDE)


@inlined
def _add_outer(total: Any, factors: Array, terms: int, y_field: int, x_field: int) -> Any:
    for term in range(terms):
        y = lanes.load_side(factors, term * _FIELDS + y_field)
        x = lanes.load_side(factors, term * _FIELDS + x_field)
        total += lanes.down(y) * lanes.across(x)
    return total


@inlined
def _sum_run(graph: Graph, curves: Array, scratch: Scratch, j: int, slot: int, tile: Tile) -> float:
    """Write X and its derivative for each power of the run from column j, summed over it.

    Returns the least fall of X on the tile.
    """
    x, _, spacing = tile
    columns, sums, c = graph.columns, scratch.run_sums, graph.column_curve[j]
    scale, most = 1.0 / curves[c, t.SIGMA], curves[c, t.FALL]
    first = end = slot * sums.shape[1]
    least = math.inf
    for k in range(j, graph.column_run[j, t.RUN_END]):
        fall = 0.5 * (gap(columns[k, t.X], x, spacing) * scale) ** 2
        if fall > most:
            continue
        dx = lanes.steps((x - columns[k, t.X]) * scale, spacing * scale)
        along, least = column_bell(graph, scratch, k, 0, scale, tile), min(least, fall)
        power, at, drop = columns[k, t.WEIGHT] * along, first, fall - curves[c, t.LOG_INTERCEPT]
        while fall <= most:  # each further power of g is smaller by exp(-drop) or more
            total, by_sigma = power, power * dx * dx
            if at < end:
                total += lanes.load_side(sums, at)
                by_sigma += lanes.load_side(sums, at + 1)
            lanes.store(sums, at, total)
            lanes.store(sums, at + 1, by_sigma)
            at += 2
            if not graph.probability:
                break
            power, fall = power * along, fall + drop
        end = max(at, end)
    return least


@inlined
def _integrate_x(
    graph: Graph, curves: Array, scratch: Scratch, j: int, slot: int, tile: Tile
) -> None:
    """The same for one point on the edge of a polygon."""
    x, _, spacing = tile
    sums, sigma = scratch.run_sums, curves[graph.column_curve[j], t.SIGMA]
    offset, step = (x - graph.columns[j, t.X]) / sigma, spacing / sigma
    for lane in range(lanes.SIDE):
        sums[slot, 0, lane] = math.erfc((offset + lane * step) * 0.5**0.5)
    weight = graph.columns[j, t.WEIGHT] * graph.columns[j, t.NORMAL_X] * sigma
    total = (weight * (math.pi / 2) ** 0.5) * lanes.load_side(sums, 2 * slot)
    edge = weight * lanes.steps(offset, step) * column_bell(graph, scratch, j, 0, 1 / sigma, tile)
    lanes.store(sums, 2 * slot, total)
    lanes.store(sums, 2 * slot + 1, total + edge)


@inlined
def _gather_run(
    graph: Graph, curves: Array, scratch: Scratch, j: int, term: int, tile: Tile
) -> int:
    """Write the factors of the run from column j, as terms from `term` on. Returns the next."""
    x, y, spacing = tile
    c, factors, sums = graph.column_curve[j], scratch.factors, scratch.run_sums
    key = graph.column_run[j, t.RUN] * scratch.tiles_across + tile_number(x, spacing)
    slot = key & (sums.shape[0] - 1)
    if scratch.run_keys[slot] != key:
        scratch.run_keys[slot], scratch.run_falls[slot] = key, 0.0
        if graph.outline:
            _integrate_x(graph, curves, scratch, j, slot, tile)
        else:
            scratch.run_falls[slot] = _sum_run(graph, curves, scratch, j, slot, tile)
    scale, most, row_y = 1.0 / curves[c, t.SIGMA], curves[c, t.FALL], graph.columns[j, t.Y]
    fall = scratch.run_falls[slot] + 0.5 * (gap(row_y, y, spacing) * scale) ** 2
    if fall > most:
        return term
    dy = lanes.steps((y - row_y) * scale, spacing * scale)
    power = down = curves[c, t.INTERCEPT] * column_bell(graph, scratch, j, 1, scale, tile)
    drop, n = fall - curves[c, t.LOG_INTERCEPT], 0
    while fall <= most and 2 * n < sums.shape[1]:
        at, first = slot * sums.shape[1] + 2 * n, (term + n) * _FIELDS
        lanes.store(factors, first + _X, lanes.load_side(sums, at))
        lanes.store(factors, first + _X_BY_SIGMA, lanes.load_side(sums, at + 1))
        lanes.store(factors, first + _Y, power)
        lanes.store(factors, first + _Y_BY_SIGMA, power * dy * dy)
        lanes.store(factors, first + _Y_SHARE, power * (1.0 / (n + 1)))
        power, fall, n = power * down, fall + drop, n + 1
    return term + n


@inlined
def add_separable(
    graph: Graph, curves: Array, scratch: Scratch, surface: int, at: int, tile: Tile
) -> int:
    """Add a batch of consecutive columns that share a curve. Returns the next column."""
    x, _, spacing = tile
    c, stop = graph.column_curve[scratch.strip_columns[at]], scratch.strip_start[surface + 1]
    terms, side = 0, (lanes.SIDE - 1) * spacing
    while at < stop and terms < _BATCH and graph.column_curve[scratch.strip_columns[at]] == c:
        j = scratch.strip_columns[at]
        end, reach = graph.column_run[j, t.RUN_END], extent(graph, curves, j)
        at += end - j
        west, east = graph.columns[j, t.CENTRE_X], graph.columns[end - 1, t.CENTRE_X]
        is_level = graph.outline and graph.columns[j, t.NORMAL_X] == 0.0
        if west - reach <= x + side and x <= east + reach and not is_level:
            terms = _gather_run(graph, curves, scratch, j, terms, tile)
    if terms:
        factors, zero = scratch.factors, lanes.fill(0.0)
        by_sigma = _add_outer(zero, factors, terms, _Y, _X_BY_SIGMA)
        by_sigma = _add_outer(by_sigma, factors, terms, _Y_BY_SIGMA, _X)
        value = slope = _add_outer(zero, factors, terms, _Y, _X)
        if graph.probability:
            value = _add_outer(zero, factors, terms, _Y_SHARE, _X)
        by_intercept = slope * curves[c, t.SLOPE]
        put(graph, scratch.planes, surface, c, (value, by_intercept, by_sigma, zero), True)
    return at

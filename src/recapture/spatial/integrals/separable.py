"""The summed half-normal hazard on a block, as a sum of outer products.

The curve is k = X(x) Y(y), and so is each term of -log(1 - g) = g + g^2 / 2 + ... . Detectors with
the same curve and y make a *run*. They share Y, so a row of a grid costs little more than one
detector. By Green's theorem, the integral over a polygon is a sum of the same kind round its edge,
with the integral of X in place of X.
"""

import math
from typing import Any

import numpy as np

from recapture.data.columns import Array
from recapture.kernels import lanes
from recapture.kernels.compile import inlined
from recapture.spatial.integrals import tables as t
from recapture.spatial.integrals.blocks import (
    Block,
    across,
    bell,
    block_gap,
    down,
    next_tile,
    offsets_along,
    squared_distances,
    tiles_within,
)
from recapture.spatial.integrals.planes import first_plane, put
from recapture.spatial.integrals.tables import Graph, Scratch

LARGEST_G0 = 0.4  # above it the series needs more than _MOST_POWERS terms, and is the slower way
_MOST_POWERS = 27
_BATCH = lanes.TILE  # products gathered before they are multiplied out

# A product's lines: the sum of X^j, its derivative by log sigma, Y^j, its derivative, and Y^j / j.
_X, _X_BY_SIGMA, _Y, _Y_BY_SIGMA, _Y_SHARE, _FIELDS = range(6)
LINES = _BATCH * _FIELDS

_LAST_TAIL = 9.0  # sigmas: the normal tail beyond is below 1e-18


def _mills_ratio(v: Array) -> Array:
    """The normal tail over the bell, at the u for which v = 4 / (4 + u)."""
    return np.array([math.erfc(u / 2**0.5) * math.exp(u * u / 2) for u in 4 / v - 4])


_TAIL = np.polynomial.Chebyshev.interpolate(_mills_ratio, 17, (4 / (4 + _LAST_TAIL), 1.0))
_TAIL_SERIES = np.polynomial.chebyshev.cheb2poly(_TAIL.coef)[::-1].copy()
_TAIL_SHIFT, _TAIL_SCALE = map(float, _TAIL.mapparms())


@inlined
def _tail(u: Any, height: Any) -> Any:
    """The integral of the bell from u on, given its `height` there. It is good to 1e-13."""
    size = lanes.minimum(lanes.maximum(u, -u), _LAST_TAIL)
    v, ratio = 4.0 * _TAIL_SCALE / (4.0 + size) + _TAIL_SHIFT, lanes.fill(0.0)
    for j in range(len(_TAIL_SERIES)):
        ratio = ratio * v + _TAIL_SERIES[j]
    return math.sqrt(math.pi / 2) * lanes.if_less(u, 0.0, 2.0 - ratio * height, ratio * height)


@inlined
def _for_raising(line: Any) -> Any:
    """Without what would only give subnormal numbers, which are slow."""
    return lanes.if_less(line, 1e-9, 0.0, line)


@inlined
def _write_x(
    graph: Graph, curve: Any, lines: Array, j: int, end: int, n: int, powers: int, block: Block
) -> None:
    """For the run of columns from j up to `end`, as the products from n on."""
    x, _, spacing = block
    is_first = True
    for k in range(j, end):
        if not (is_first or block_gap(graph.columns[k, t.X], x, spacing) <= curve.reach):
            continue
        dx = offsets_along(graph.columns[k, t.X], x, spacing, curve.scale)
        along = bell(dx)
        if graph.outline:
            weight = graph.columns[k, t.WEIGHT] * graph.columns[k, t.NORMAL_X] * curve.sigma
            beyond = weight * _tail(dx, along)
            lanes.store(lines, n * _FIELDS + _X, beyond)
            lanes.store(lines, n * _FIELDS + _X_BY_SIGMA, beyond + weight * dx * along)
            return
        power, square = graph.columns[k, t.WEIGHT] * along, dx * dx
        for at in range(n * _FIELDS, (n + powers) * _FIELDS, _FIELDS):
            total, by_sigma = power, power * square
            if not is_first:
                total += lanes.load(lines, at + _X)
                by_sigma += lanes.load(lines, at + _X_BY_SIGMA)
            lanes.store(lines, at + _X, total)
            lanes.store(lines, at + _X_BY_SIGMA, by_sigma)
            power *= _for_raising(along)
        is_first = False


@inlined
def _write_y(
    graph: Graph, curve: Any, lines: Array, y: float, n: int, powers: int, block: Block
) -> None:
    dy = offsets_along(y, block[1], block[2], curve.scale)
    power = along = curve.intercept * bell(dy)
    for j in range(powers):
        at = (n + j) * _FIELDS
        lanes.store(lines, at + _Y, power)
        lanes.store(lines, at + _Y_BY_SIGMA, power * dy * dy)
        if graph.probability:
            lanes.store(lines, at + _Y_SHARE, power * (1.0 / (j + 1)))
            power *= _for_raising(along)


@inlined
def _gather_run(
    graph: Graph, curve: Any, scratch: Scratch, j: int, stop: int, n: int, held: int, block: Block
) -> tuple[int, int]:
    """Write the run from column j as the products from n on. Returns the next of each."""
    columns, end = graph.columns, j + 1
    west = east = columns[j, t.X]
    y, c = columns[j, t.Y], graph.column_curve[j]
    if graph.outline:  # a tile takes in all of a polygon's width or none, as its sides cancel
        radius = columns[j, t.RADIUS] + curve.reach
        held &= tiles_within(columns[j, t.CENTRE_X], columns[j, t.CENTRE_Y], radius, block)
        west, east = west - 2 * radius, east + 2 * radius
        if columns[j, t.NORMAL_X] == 0.0:
            return end, n
    else:
        while end < stop and columns[end, t.Y] == y and graph.column_curve[end] == c:
            west, east = min(west, columns[end, t.X]), max(east, columns[end, t.X])
            end += 1
    middle, stretch = 0.5 * (west + east), 0.5 * (east - west)
    if block_gap(middle, block[0], block[2]) > curve.reach + stretch:
        return end, n
    falls = squared_distances(middle, y, stretch, block) * (0.5 * curve.scale**2)
    powers, most = 0, _MOST_POWERS if graph.probability else 1
    while powers < most:  # each further power of g is smaller by the intercept and the curve
        tiles = held & lanes.where_at_most(
            falls * (powers + 1.0), curve.fall + powers * curve.log_intercept
        )
        if not tiles:
            break
        scratch.batch[0, n + powers] = tiles
        powers += 1
    if powers:
        _write_x(graph, curve, scratch.lines, j, end, n, powers, block)
        _write_y(graph, curve, scratch.lines, y, n, powers, block)
    return end, n + powers


@inlined
def _multiply_out(lines: Array, products: int, tile: int, has_shares: bool) -> tuple[Any, Any, Any]:
    """The hazard, and its derivatives by the logs of the intercept and of sigma."""
    value = slope = by_sigma = lanes.fill(0.0)
    while products:
        at, products = lanes.lowest(products) * _FIELDS, products & (products - 1)
        x, y = lanes.across(across(lines, at + _X, tile)), down(lines, at + _Y, tile)
        slope += y * x
        by_sigma += y * lanes.across(across(lines, at + _X_BY_SIGMA, tile))
        by_sigma += down(lines, at + _Y_BY_SIGMA, tile) * x
        if has_shares:
            value += down(lines, at + _Y_SHARE, tile) * x
    return value if has_shares else slope, slope, by_sigma


@inlined
def add_separable(
    graph: Graph, curves: Array, scratch: Scratch, surface: int, j: int, block: Block
) -> int:
    """Add a batch of the columns from j on that share a curve. Returns the next column."""
    c, stop = graph.column_curve[j], graph.surfaces[surface, t.END_COLUMN]
    curve, held, n = curves[c], scratch.holdings[surface].held, 0
    most = _BATCH - (_MOST_POWERS if graph.probability else 1)
    while j < stop and n <= most and graph.column_curve[j] == c:
        if block_gap(graph.columns[j, t.Y], block[1], block[2]) > curve.reach:
            j += 1
        else:
            j, n = _gather_run(graph, curve, scratch, j, stop, n, held, block)
    tiles = 0
    for product in range(n):
        tiles |= scratch.batch[0, product]
    while tiles:
        tile, before, tiles = next_tile(tiles)
        products = lanes.where_has(scratch.batch, tile) & ~(-2 << (n - 1))
        if graph.probability:  # so that each loop is compiled for itself
            value, slope, by_sigma = _multiply_out(scratch.lines, products, tile, True)
        else:
            value, slope, by_sigma = _multiply_out(scratch.lines, products, tile, False)
        at, terms = (
            first_plane(graph, scratch, surface, before),
            (value, slope * curve.slope, by_sigma, 0.0),
        )
        put(graph, scratch.planes, at, surface, c, terms, True)
    return j

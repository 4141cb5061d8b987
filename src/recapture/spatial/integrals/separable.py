"""The summed half-normal hazard on a block, as a sum of outer products.

The curve is k = X(x) Y(y), and so is each term of -log(1 - g) = g + g^2 / 2 + ... . Over a *grid*
of like detectors, the sum is the sum of X times the sum of Y, so a grid or a row costs little more
than one detector. By Green's theorem, the integral over a polygon is a sum of the same kind round
its edge, with the integral of X in place of X.
"""

import math
from typing import Any

import numpy as np

from recapture.data.columns import Array
from recapture.kernels import lanes
from recapture.kernels.compile import inlined
from recapture.kernels.lanes import SIDE
from recapture.spatial.integrals import tables as t
from recapture.spatial.integrals.blocks import (
    Block,
    across,
    bell,
    block_gap,
    down,
    halves_of,
    next_tile,
    offsets_on,
    squared_distances,
    tiles_within,
)
from recapture.spatial.integrals.planes import first_plane, put
from recapture.spatial.integrals.tables import Graph, Scratch

LARGEST_G0 = 0.4  # above it the series needs more than _MOST_POWERS terms, and is the slower way
_MOST_POWERS = 27
_BATCH = lanes.TILE  # products gathered before they are multiplied out

_SHARES = 1 / np.arange(1, _MOST_POWERS + 1)
_Grid = tuple[int, int, int]  # its first column, the columns in each row, and where they end

# A product's lines: the sums of X^j and of Y^j, and their derivatives by log sigma.
_X, _Y, _X_BY_SIGMA, _Y_BY_SIGMA, _FIELDS = range(5)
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
    v, ratio = 4.0 * _TAIL_SCALE / (4.0 + size) + _TAIL_SHIFT, 0.0 * size
    for j in range(len(_TAIL_SERIES)):
        ratio = ratio * v + _TAIL_SERIES[j]
    return math.sqrt(math.pi / 2) * lanes.if_less(u, 0.0, 2.0 - ratio * height, ratio * height)


@inlined
def _write_powers(
    lines: Array, first: int, powers: int, offsets: Any, weight: float, height: float, add: bool
) -> None:
    """Set, or `add` to, half a line of successive products: weight x (height x bell)^j."""
    along = height * bell(offsets)
    power, square = weight * along, offsets * offsets
    for j in range(powers):
        at = first + j * _FIELDS * SIDE
        total, by_sigma = power, power * square
        if add:
            total += lanes.load_half(lines, at)
            by_sigma += lanes.load_half(lines, at + _X_BY_SIGMA * SIDE)
        lanes.store(lines, at, total)
        lanes.store(lines, at + _X_BY_SIGMA * SIDE, by_sigma)
        power *= lanes.if_less(along, 1e-9, 0.0, along)  # subnormal numbers are slow


@inlined
def _write_lines(
    graph: Graph, curve: Any, scratch: Scratch, grid: _Grid, n: int, powers: int, block: Block
) -> None:
    """For the products from n on."""
    columns, lines, (first, width, end) = graph.columns, scratch.lines, grid
    sides = halves_of(scratch.batch[0, n])
    while sides:
        side, _, sides = next_tile(sides)
        at, is_north = n * _FIELDS * SIDE + side, side >= SIDE
        j, stop, step = first, end if is_north else first + width, width if is_north else 1
        while j < stop:
            x, y = columns[j, t.X], columns[j, t.Y]
            offsets = curve.scale * offsets_on(side, x, y, block)
            weight, height = (1.0, curve.intercept) if is_north else (columns[j, t.WEIGHT], 1.0)
            if graph.outline and not is_north:
                weight, along = weight * columns[j, t.NORMAL_X] * curve.sigma, bell(offsets)
                beyond = weight * _tail(offsets, along)
                lanes.store(lines, at, beyond)
                lanes.store(lines, at + _X_BY_SIGMA * SIDE, beyond + weight * offsets * along)
            elif j == first or is_north or block_gap(x, block[0], block[2]) <= curve.reach:
                _write_powers(lines, at, powers, offsets, weight, height, j != first)
            j += step


@inlined
def _repeats(graph: Graph, first: int, width: int, j: int) -> bool:
    """Whether the columns from j are the row from `first`, moved north."""
    columns = graph.columns
    for i in range(width):
        if not (
            columns[j + i, t.X] == columns[first + i, t.X]
            and columns[j + i, t.Y] == columns[j, t.Y] > columns[j - 1, t.Y]
            and columns[j + i, t.WEIGHT] == columns[first + i, t.WEIGHT]
            and graph.column_curve[j + i] == graph.column_curve[first]
        ):
            return False
    return True


@inlined
def _grid_from(graph: Graph, j: int, stop: int, north: float) -> _Grid:
    columns, end = graph.columns, j + 1
    while (
        end < stop
        and columns[end, t.Y] == columns[j, t.Y]
        and columns[end, t.X] >= columns[end - 1, t.X]
        and graph.column_curve[end] == graph.column_curve[j]
    ):
        end += 1
    width = end - j
    while end + width <= stop and _repeats(graph, j, width, end) and columns[end, t.Y] <= north:
        end += width
    return j, width, end


@inlined
def _gather(
    graph: Graph, curve: Any, scratch: Scratch, j: int, stop: int, n: int, held: int, block: Block
) -> tuple[int, int]:
    """Write the grid from column j as the products from n on. Returns the next of each."""
    columns, grid, wider = graph.columns, (j, 1, j + 1), 0.0
    if graph.outline:  # a tile takes in all of a polygon's width or none, as its sides cancel
        radius = columns[j, t.RADIUS] + curve.reach
        held &= tiles_within(columns[j, t.CENTRE_X], columns[j, t.CENTRE_Y], radius, block)
        wider = 2 * radius
        if columns[j, t.NORMAL_X] == 0.0:
            return j + 1, n
    else:
        grid = _grid_from(graph, j, stop, block[1] + lanes.TILE * block[2] + curve.reach)
    end = grid[2]
    east, north = (
        0.5 * (columns[end - 1, t.X] - columns[j, t.X]),
        0.5 * (columns[end - 1, t.Y] - columns[j, t.Y]),
    )
    x, y = columns[j, t.X] + east, columns[j, t.Y] + north
    if block_gap(x, block[0], block[2]) > curve.reach + east + wider:
        return end, n
    falls = squared_distances(x, y, east + wider, north, block) * (0.5 * curve.scale**2)
    powers, most = 0, _MOST_POWERS if graph.probability else 1
    while powers < most:  # each further power of g is smaller by the intercept and the curve
        limit = (curve.fall + powers * curve.log_intercept) * _SHARES[powers]
        tiles = held & lanes.where_at_most(falls, limit)
        if not tiles:
            break
        scratch.batch[0, n + powers], scratch.batch[1, n + powers] = tiles, powers
        powers += 1
    if powers:
        _write_lines(graph, curve, scratch, grid, n, powers, block)
    return end, n + powers


@inlined
def _multiply_out(
    scratch: Scratch, products: int, tile: int, has_powers: bool
) -> tuple[Any, Any, Any]:
    """The hazard, and its derivatives by the logs of the intercept and of sigma."""
    lines = scratch.lines
    value = slope = by_sigma = lanes.fill(0.0)
    while products:
        n, products = lanes.lowest(products), lanes.but_lowest(products)
        x, y = across(lines, n * _FIELDS + _X, tile), down(lines, n * _FIELDS + _Y, tile)
        slope += y * lanes.across(x)
        by_sigma += y * lanes.across(across(lines, n * _FIELDS + _X_BY_SIGMA, tile))
        by_sigma += down(lines, n * _FIELDS + _Y_BY_SIGMA, tile) * lanes.across(x)
        if has_powers:
            value += y * lanes.across(x * _SHARES[scratch.batch[1, n]])
    return value if has_powers else slope, slope, by_sigma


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
            j, n = _gather(graph, curve, scratch, j, stop, n, held, block)
    tiles = 0
    for product in range(n):
        tiles |= scratch.batch[0, product]
    while tiles:
        tile, before, tiles = next_tile(tiles)
        products = lanes.where_has(scratch.batch, tile) & ~(-2 << (n - 1))
        if graph.probability:  # so that each loop is compiled for itself
            value, slope, by_sigma = _multiply_out(scratch, products, tile, True)
        else:
            value, slope, by_sigma = _multiply_out(scratch, products, tile, False)
        at, terms = (
            first_plane(scratch, surface, before),
            (value, slope * curve.slope, by_sigma, 0.0),
        )
        put(graph, scratch.planes, at, surface, c, terms, True)
    return j

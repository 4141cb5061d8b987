"""The summed half-normal hazard on a tile, as a sum of outer products.

The curve is k = X(x) Y(y), and so is each term of -log(1 - g) = g + g^2 / 2 + ... . Detectors with
the same y share Y, so a row of a grid costs little more than one detector.
"""

from typing import Any

from recapture.data.columns import Array
from recapture.kernels import lanes
from recapture.kernels.compile import inlined
from recapture.spatial.integrals import tables as t
from recapture.spatial.integrals.planes import Tile, column_bell, gap, put
from recapture.spatial.integrals.tables import Graph, Scratch

LARGEST_G0 = 0.4  # above it the series needs more than _MOST_POWERS terms, and is the slower way
_MOST_POWERS = 27
_BATCH = 48  # terms gathered before they are multiplied out, so that they stay in the fastest cache

# A term's factors: the sum of X^j, its derivative by log sigma, Y^j, its derivative, and Y^j / j.
_X, _X_BY_SIGMA, _Y, _Y_BY_SIGMA, _Y_SHARE, _FIELDS = range(6)
FACTORS_SHAPE = (_BATCH + _MOST_POWERS, _FIELDS, lanes.SIDE)


@inlined
def _add_outer(total: Any, factors: Array, terms: int, y_field: int, x_field: int) -> Any:
    for term in range(terms):
        y = lanes.load_side(factors, term * _FIELDS + y_field)
        x = lanes.load_side(factors, term * _FIELDS + x_field)
        total += lanes.down(y) * lanes.across(x)
    return total


@inlined
def _gather_row(
    graph: Graph, curves: Array, scratch: Scratch, at: int, stop: int, first: int, tile: Tile
) -> tuple[int, int]:
    """Write the factors of the columns that share a curve and y, as terms from `first` on.

    Returns the next column and the next term.
    """
    x, y, spacing = tile
    columns, factors = graph.columns, scratch.factors
    j = scratch.strip_columns[at]
    c, row_y = graph.column_curve[j], columns[j, t.Y]
    scale, log_intercept = 1.0 / curves[c, t.SIGMA], curves[c, t.LOG_INTERCEPT]
    fall_y = 0.5 * (gap(row_y, y, spacing) * scale) ** 2
    end, most = first, curves[c, t.FALL]
    while at < stop:
        j = scratch.strip_columns[at]
        if graph.column_curve[j] != c or columns[j, t.Y] != row_y:
            break
        at += 1
        fall = fall_y + 0.5 * (gap(columns[j, t.X], x, spacing) * scale) ** 2
        if fall > most:
            continue
        dx = lanes.steps((x - columns[j, t.X]) * scale, spacing * scale)
        dx2 = dx * dx
        along = column_bell(graph, scratch, j, 0, scale, tile)
        power, term, drop = columns[j, t.WEIGHT] * along, first, fall - log_intercept
        while fall <= most:  # each further power of g is smaller by exp(-drop) or more
            total, by_sigma = power, power * dx2
            if term < end:
                total += lanes.load_side(factors, term * _FIELDS + _X)
                by_sigma += lanes.load_side(factors, term * _FIELDS + _X_BY_SIGMA)
            lanes.store(factors, term * _FIELDS + _X, total)
            lanes.store(factors, term * _FIELDS + _X_BY_SIGMA, by_sigma)
            term += 1
            if not graph.probability:
                break
            power, fall = power * along, fall + drop
        end = term if term > end else end
    if end > first:
        dy = lanes.steps((y - row_y) * scale, spacing * scale)
        dy2 = dy * dy
        down = column_bell(graph, scratch, scratch.strip_columns[at - 1], 1, scale, tile)
        power = down = curves[c, t.INTERCEPT] * down
        for term in range(first, end):
            lanes.store(factors, term * _FIELDS + _Y, power)
            lanes.store(factors, term * _FIELDS + _Y_BY_SIGMA, power * dy2)
            lanes.store(factors, term * _FIELDS + _Y_SHARE, power * (1.0 / (term - first + 1)))
            power *= down
    return at, end


@inlined
def add_separable(
    graph: Graph, curves: Array, scratch: Scratch, surface: int, at: int, tile: Tile
) -> int:
    """Add a batch of consecutive columns that share a curve. Returns the next column."""
    c, stop = graph.column_curve[scratch.strip_columns[at]], scratch.strip_start[surface + 1]
    terms, reach = 0, curves[c, t.REACH]
    while at < stop and terms < _BATCH and graph.column_curve[scratch.strip_columns[at]] == c:
        if gap(graph.columns[scratch.strip_columns[at], t.X], tile[0], tile[2]) > reach:
            at += 1  # most of a long strip
        else:
            at, terms = _gather_row(graph, curves, scratch, at, stop, terms, tile)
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

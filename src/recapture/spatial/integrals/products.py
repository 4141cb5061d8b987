"""Half-normal rows as products, which need no exponential or logarithm of their own.

The curves of a row's detections multiply to one bell, X(x) Y(y), about the centre of its disc. The
row is that, times the exponential of its base, which rows share, times an *excess* for each
detection: the ratio of its surface's exponential to intercept x curve. With a hazard intercept and
detectors that are not binary, there is no excess. The bell's derivatives follow from its moments.
"""

import math
from typing import Any

from recapture.data.columns import Array
from recapture.kernels import lanes
from recapture.kernels.compile import inlined, routine
from recapture.spatial.curves.curve import MODEST, bernoulli_series, spare
from recapture.spatial.integrals import tables as t
from recapture.spatial.integrals.curves import hazard_of, offsets
from recapture.spatial.integrals.planes import (
    Tile,
    add_sum,
    bell,
    column_bell,
    gap,
    put,
    tile_number,
    weighted_sum,
)
from recapture.spatial.integrals.tables import Graph, Scratch, TiledDensity


@inlined
def _excess(graph: Graph, curves: Array, j: int, g: Any, distance: float) -> tuple[Any, Any]:
    """Of column j where intercept x curve is g, and the derivative of its log by log g."""
    effort = graph.columns[j, t.WEIGHT]
    ratio = slope = lanes.fill(1.0)
    if graph.probability and graph.binary and effort == 1.0:  # exp(h) - 1 = g / (1 - g)
        ratio = 1.0 / lanes.maximum(1.0 - g, 1e-15)
        return ratio, g * ratio
    if graph.probability:
        ratio, slope = hazard_of(g, curves, graph.column_curve[j], distance)
        slope /= ratio
    if graph.binary:
        h = effort * g * ratio
        if lanes.largest(h) < 0.2 * MODEST:
            growth = 1 / 120 + h * (1 / 720 + h * (1 / 5040 + h * (1 / 40320)))
            growth = 1.0 + h * (1 / 2 + h * (1 / 6 + h * (1 / 24 + h * growth)))
            ratio, slope = ratio * growth, slope * bernoulli_series(h)[1]
        else:
            gain = lanes.exp(h)
            growth = spare(-h, gain)
            ratio, slope = ratio * growth, slope * gain / growth
    return ratio, slope - 1.0


@inlined
def _put_excess(graph: Graph, curves: Array, scratch: Scratch, surface: int, tile: Tile) -> None:
    x, y, spacing = tile
    j = graph.column_start[surface]
    c = graph.column_curve[j]
    scale = 1.0 / curves[c, t.SIGMA]
    along = curves[c, t.INTERCEPT] * column_bell(graph, scratch, j, 0, scale, tile)
    g = lanes.across(along) * lanes.down(column_bell(graph, scratch, j, 1, scale, tile))
    gaps = gap(graph.columns[j, t.X], x, spacing), gap(graph.columns[j, t.Y], y, spacing)
    excess, slope = _excess(graph, curves, j, g, math.sqrt(gaps[0] ** 2 + gaps[1] ** 2))
    dx, dy = offsets(graph, j, scale, tile)
    by_sigma = slope * (lanes.across(dx * dx) + lanes.down(dy * dy))
    put(
        graph,
        scratch.planes,
        surface,
        c,
        (excess, slope * curves[c, t.SLOPE], by_sigma, 0.0),
        False,
    )


@routine
def add_products(
    graph: Graph,
    density: TiledDensity,
    curves: Array,
    discs: Array,
    scratch: Scratch,
    tile: int,
    rows: int,
    surfaces: int,
) -> None:
    """Add a tile to the sums of the rows that reach it."""
    planes, sums, width = scratch.planes, scratch.sums, scratch.planes.shape[1]
    x, y, spacing = density.corners[tile, 0], density.corners[tile, 1], density.spacing
    for i in range(surfaces):
        surface = scratch.needed[i]
        if graph.kind[surface] == t.DETECTION:
            _put_excess(graph, curves, scratch, surface, (x, y, spacing))
        elif graph.kind[surface] == t.BASE:
            value = lanes.load(planes, surface * width) + lanes.load(density.log_weight, tile)
            lanes.store(planes, surface * width, lanes.exp(value))
    has_excess = graph.probability or graph.binary
    across, up = tile_number(x, spacing), tile_number(y, spacing)
    for i in range(rows):
        row = scratch.tile_rows[i]
        item = graph.kind.shape[0] + row
        base = graph.term_surface[graph.term_start[item]]
        scale = math.sqrt(discs[row, t.PRECISION])
        west, south = x - discs[row, t.DISC_X], y - discs[row, t.DISC_Y]
        along = bell(scratch, 2 * row, across, west * scale, spacing * scale)
        weight = lanes.down(bell(scratch, 2 * row + 1, up, south * scale, spacing * scale))
        weight *= lanes.load(planes, base * width)
        if has_excess:
            for term in range(graph.term_start[item] + 1, graph.term_start[item + 1]):
                for _ in range(int(graph.term_weight[term])):
                    weight *= lanes.load(planes, graph.term_surface[term] * width)
        dx, dy = lanes.steps(west, spacing), lanes.down(lanes.steps(south, spacing))
        mass, moment = lanes.fold(weight) * along, weight * dy
        add_sum(sums, row, t.MASS, mass)
        add_sum(sums, row, t.MOMENT_X, mass * dx)
        add_sum(sums, row, t.MOMENT_Y, lanes.fold(moment) * along)
        add_sum(sums, row, t.MOMENT_SQUARE, mass * dx * dx + lanes.fold(moment * dy) * along)
        for p in range(1, width):
            if has_excess:
                change = weighted_sum(graph, planes, item, p)
            elif graph.moves[base, p - 1]:
                change = lanes.load(planes, base * width + p)
            else:
                continue
            add_sum(sums, row, t.MOMENTS + p - 1, lanes.fold(weight * change) * along)
        for q in range(density.slopes.shape[0]):
            change = lanes.load(density.slopes, q * density.corners.shape[0] + tile)
            add_sum(sums, row, t.MOMENTS + width - 1 + q, lanes.fold(weight * change) * along)


@inlined
def bell_slope(
    graph: Graph, curves: Array, discs: Array, row: int, means: tuple[float, ...], p: int
) -> float:
    """In direction p. `means` are of x, y and x^2 + y^2 from the centre of the row's disc."""
    item, slope = graph.kind.shape[0] + row, 0.0
    for term in range(graph.term_start[item] + 1, graph.term_start[item + 1]):
        j = graph.column_start[graph.term_surface[term]]
        c = graph.column_curve[j]
        change = graph.jacobian[c, p, 0] * curves[c, t.SLOPE]
        if graph.jacobian[c, p, 1] != 0.0:
            dx = discs[row, t.DISC_X] - graph.columns[j, t.X]
            dy = discs[row, t.DISC_Y] - graph.columns[j, t.Y]
            square = means[2] + dx * (2.0 * means[0] + dx) + dy * (2.0 * means[1] + dy)
            change += graph.jacobian[c, p, 1] * square / curves[c, t.SIGMA] ** 2
        slope += graph.term_weight[term] * change
    return slope

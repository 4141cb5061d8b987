"""The surfaces that detections add to a history, on a block, with their derivatives."""

import math
from typing import Any

from recapture.data.columns import Array
from recapture.kernels import lanes
from recapture.kernels.compile import inlined
from recapture.spatial.curves.curve import MODEST, SMALL, bernoulli_series, spare
from recapture.spatial.integrals import tables as t
from recapture.spatial.integrals.blocks import (
    Block,
    bell_on,
    distance_to,
    next_tile,
    tile_in,
    tiles_within,
    write_bells,
)
from recapture.spatial.integrals.curves import (
    add_path_slopes,
    by_distance,
    curve,
    hazard_of,
    hazard_per_probability,
    offsets,
    path_plane,
    reach,
)
from recapture.spatial.integrals.planes import put
from recapture.spatial.integrals.tables import Graph, Scratch

Series = tuple[float, float, float]  # the coefficients of g, g^2 and g^3


@inlined
def _excess(graph: Graph, own: Any, effort: float, g: Any, distance: float) -> tuple[Any, Any]:
    """Where intercept x curve is g. Also 1 + the derivative of its log by log g."""
    ratio = slope = lanes.fill(1.0)
    if graph.probability and graph.binary and effort == 1.0:  # exp(h) - 1 = g / (1 - g)
        ratio = 1.0 / lanes.maximum(1.0 - g, 1e-15)
        return ratio, ratio
    if graph.probability:
        ratio, slope = hazard_of(g, own, distance)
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
    return ratio, slope


@inlined
def _log_excess(graph: Graph, g: Any, effort: float) -> tuple[Any, Any]:
    """What a detection adds to log g, and the derivative of their sum by log g."""
    ratio = slope = lanes.fill(1.0)
    if graph.probability:
        ratio, slope = hazard_per_probability(g, False)
        if graph.binary and effort == 1.0:  # exp(h) - 1 = g / (1 - g)
            return g * ratio, slope
    hazard = effort * g * ratio
    if graph.binary:
        if not graph.probability and lanes.largest(hazard) < MODEST:
            return bernoulli_series(hazard)
        ratio *= spare(hazard, lanes.exp(-hazard))
        return lanes.log(ratio) + hazard, slope / ratio
    return lanes.log(ratio), slope / ratio


@inlined
def _series(graph: Graph, effort: float) -> tuple[Series, Series]:
    """In a small g: the excess less 1, and the derivative of its log by log g."""
    e, step = effort if graph.binary else 0.0, 1.0 if graph.probability else 0.0
    a = (e + step) * (1 / 2)
    b = a * (e + 2 * step) * (1 / 3)
    c = b * (e + 3 * step) * (1 / 4)
    return (a, b, c), (a, 2 * b - a * a, 3 * (c - a * b) + a * a * a)


@inlined
def _sum_series(terms: Series, g: Any) -> Any:
    return g * (terms[0] + g * (terms[1] + g * terms[2]))


@inlined
def _near_tiles(graph: Graph, own: Any, j: int, block: Block) -> int:
    """Those on which column j's hazard may be too high for `_series`."""
    x, y, effort = graph.columns[j, t.X], graph.columns[j, t.Y], graph.columns[j, t.WEIGHT]
    if graph.by_path:
        return -1
    if effort <= 1.0:
        return tiles_within(x, y, own.far, block)
    fall = max(own.log_intercept + math.log(effort / SMALL), 0.0)
    return tiles_within(x, y, own.sigma * reach(graph.shape, fall, own.z), block)


@inlined
def put_excess(graph: Graph, curves: Array, scratch: Scratch, surface: int, block: Block) -> None:
    """For `products`, two planes: the excess, and the derivative of the surface by log g."""
    j = graph.surfaces[surface, t.FIRST_COLUMN]
    x, y, effort = graph.columns[j, t.X], graph.columns[j, t.Y], graph.columns[j, t.WEIGHT]
    own, tiles = curves[graph.column_curve[j]], scratch.holdings[surface].held
    write_bells(scratch.lines, x, y, own.scale, tiles, block)
    (excesses, slopes), near = _series(graph, effort), _near_tiles(graph, own, j, block)
    at = scratch.holdings[surface].first
    while tiles:
        tile, _, tiles = next_tile(tiles)
        g = own.intercept * bell_on(scratch.lines, tile)
        if near >> tile & 1:
            excess, slope = _excess(graph, own, effort, g, distance_to(x, y, tile_in(block, tile)))
        else:
            excess, slope = 1.0 + _sum_series(excesses, g), 1.0 + _sum_series(slopes, g)
        lanes.store(scratch.planes, at, excess)
        lanes.store(scratch.planes, at + 1, slope)
        at += 2


@inlined
def put_detection(
    shape: int | None, graph: Graph, curves: Array, scratch: Scratch, surface: int, block: Block
) -> None:
    """Built from log k, so that a detection very far from the centre does not underflow."""
    j = graph.surfaces[surface, t.FIRST_COLUMN]
    c, effort = graph.column_curve[j], graph.columns[j, t.WEIGHT]
    own, has_excess, zero = curves[c], graph.probability or graph.binary, lanes.fill(0.0)
    tiles, end = scratch.holdings[surface].held, scratch.holdings[surface].first
    if shape is None and has_excess:
        x, y = graph.columns[j, t.X], graph.columns[j, t.Y]
        write_bells(scratch.lines, x, y, own.scale, tiles, block)
    slopes, near = _series(graph, effort)[1], _near_tiles(graph, own, j, block)
    while tiles:
        number, _, tiles = next_tile(tiles)
        tile, at, end, plane = tile_in(block, number), end, end + graph.slots[surface, 0], 0
        dx, dy = offsets(graph, j, own.scale, tile)
        d2 = lanes.across(dx * dx) + lanes.down(dy * dy)
        if shape is None:
            k = bell_on(scratch.lines, number) if has_excess else zero
            value, k_by_sigma, k_by_z = -0.5 * d2, d2, zero
        else:
            if graph.by_path:
                plane = path_plane(graph, j, tile)
                d2 = lanes.load(graph.paths, plane) * own.scale**2
            k, value, k_by_sigma, k_by_z = curve(shape, d2, own.z)
        value, slope, g = value + own.log_intercept, lanes.fill(1.0), own.intercept * k
        if has_excess and near >> number & 1:
            excess, slope = _log_excess(graph, g, effort)
            value += excess
        elif has_excess:
            value += _sum_series((slopes[0], slopes[1] * (1 / 2), slopes[2] * (1 / 3)), g)
            slope += _sum_series(slopes, g)
        terms = (value, slope * own.slope, slope * k_by_sigma, slope * k_by_z)
        put(graph, scratch.planes, at, surface, c, terms, False)
        if shape is not None and graph.paths.shape[1] > 1 and graph.slots.shape[1] > 1:
            change = slope * by_distance(graph, k_by_sigma, k_by_z)
            add_path_slopes(graph, scratch.planes, end, plane, change)

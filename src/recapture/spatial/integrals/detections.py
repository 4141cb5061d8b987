"""The surfaces that detections add to a history, on a block, with their derivatives."""

from typing import Any

from recapture.data.columns import Array
from recapture.kernels import lanes
from recapture.kernels.compile import inlined, routine
from recapture.spatial.curves.curve import MODEST, bernoulli_series, spare
from recapture.spatial.integrals import tables as t
from recapture.spatial.integrals.blocks import (
    Block,
    across,
    bell,
    distance_to,
    down,
    next_tile,
    offsets_along,
    tile_in,
)
from recapture.spatial.integrals.curves import (
    add_path_slopes,
    by_distance,
    curve,
    hazard_of,
    hazard_per_probability,
    offsets,
    path_plane,
)
from recapture.spatial.integrals.planes import put
from recapture.spatial.integrals.tables import Graph, Scratch


@inlined
def _excess(graph: Graph, own: Any, effort: float, g: Any, distance: float) -> tuple[Any, Any]:
    """For `products`, where intercept x curve is g. Also the derivative of its log by log g."""
    ratio = slope = lanes.fill(1.0)
    if graph.probability and graph.binary and effort == 1.0:  # exp(h) - 1 = g / (1 - g)
        ratio = 1.0 / lanes.maximum(1.0 - g, 1e-15)
        return ratio, g * ratio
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
    return ratio, slope - 1.0


@inlined
def _log_excess(graph: Graph, g: Any, effort: float, is_far: bool) -> tuple[Any, Any]:
    """What a detection adds to log g, and the derivative of their sum by log g."""
    ratio = slope = lanes.fill(1.0)
    if graph.probability:
        ratio, slope = hazard_per_probability(g, is_far)
        if graph.binary and effort == 1.0:  # exp(h) - 1 = g / (1 - g)
            return g * ratio, slope
    hazard = effort * g * ratio
    if graph.binary:
        if not graph.probability and lanes.largest(hazard) < MODEST:
            return bernoulli_series(hazard)
        ratio *= spare(hazard, lanes.exp(-hazard))
        return lanes.log(ratio) + hazard, slope / ratio
    if is_far:
        return g * (1 / 2 + g * (5 / 24 + g * (1 / 8))), 1.0 + g * (
            1 / 2 + g * (5 / 12 + g * 0.375)
        )
    return lanes.log(ratio), slope / ratio


@routine
def put_detection(
    shape: int | None,
    graph: Graph,
    curves: Array,
    scratch: Scratch,
    surface: int,
    products: bool,
    block: Block,
) -> None:
    """Its excess for `products`. Else from log k, so that a far detection does not underflow."""
    j = graph.surfaces[surface, t.FIRST_COLUMN]
    c, x, y = graph.column_curve[j], graph.columns[j, t.X], graph.columns[j, t.Y]
    own, effort, lines = curves[c], graph.columns[j, t.WEIGHT], scratch.lines
    has_excess, zero = graph.probability or graph.binary, lanes.fill(0.0)
    if shape is None and has_excess:
        lanes.store(lines, 0, bell(offsets_along(x, block[0], block[2], own.scale)))
        lanes.store(lines, 1, bell(offsets_along(y, block[1], block[2], own.scale)))
    tiles, end = scratch.holdings[surface].held, scratch.holdings[surface].first
    while tiles:
        number, _, tiles = next_tile(tiles)
        tile, at, end, plane = tile_in(block, number), end, end + graph.slots[surface, 0], 0
        dx, dy = offsets(graph, j, own.scale, tile)
        d2 = lanes.across(dx * dx) + lanes.down(dy * dy)
        if shape is None:
            k, value, k_by_sigma, k_by_z = zero, -0.5 * d2, d2, zero
            if has_excess:
                k = lanes.across(across(lines, 0, number)) * down(lines, 1, number)
        else:
            if graph.by_path:
                plane = path_plane(graph, j, tile)
                d2 = lanes.load(graph.paths, plane) * own.scale**2
            k, value, k_by_sigma, k_by_z = curve(shape, d2, own.z)
        value, slope = value + own.log_intercept, lanes.fill(1.0)
        if shape is None and products:
            value, slope = _excess(graph, own, effort, own.intercept * k, distance_to(x, y, tile))
        elif has_excess:
            is_far = distance_to(x, y, tile) > own.far and not graph.by_path
            excess, slope = _log_excess(graph, own.intercept * k, effort, is_far)
            value += excess
        terms = (value, slope * own.slope, slope * k_by_sigma, slope * k_by_z)
        put(graph, scratch.planes, at, surface, c, terms, False)
        if shape is not None and graph.paths.shape[1] > 1 and graph.slots.shape[1] > 1:
            change = slope * by_distance(graph, k_by_sigma, k_by_z)
            add_path_slopes(graph, scratch.planes, end, plane, change)

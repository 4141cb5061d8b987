"""Hazards summed over detectors on a block, with their derivatives.

Here and in the routines that call these, `shape` is None where the curve is separable. Numba then
compiles only the branches that such a fit needs.
"""

from typing import Any

from recapture.data.columns import Array
from recapture.kernels import lanes
from recapture.kernels.compile import inlined
from recapture.spatial.curves.halfnormal import HALFNORMAL
from recapture.spatial.integrals import tables as t
from recapture.spatial.integrals.blocks import (
    Block,
    Tile,
    distance_to,
    next_tile,
    tile_in,
    tiles_within,
)
from recapture.spatial.integrals.curves import (
    add_path_slopes,
    by_distance,
    curve,
    enclosed,
    hazard_of,
    offsets,
    path_plane,
)
from recapture.spatial.integrals.planes import first_plane, put
from recapture.spatial.integrals.separable import LARGEST_G0, add_separable
from recapture.spatial.integrals.tables import Graph, Scratch

_half_normal = HALFNORMAL.values


@inlined
def _sum_columns(
    shape: int | None, graph: Graph, own: Any, scratch: Scratch, members: int, end: int, tile: Tile
) -> tuple[Any, Any, Any, Any]:
    """The terms for `put` of these members of the batch. The tile's planes stop at `end`."""
    columns = graph.columns
    value = by_intercept = by_sigma = by_z = lanes.fill(0.0)
    while members:
        j, members = scratch.batch[1, lanes.lowest(members)], lanes.but_lowest(members)
        dx, dy = offsets(graph, j, own.scale, tile)
        d2, plane = lanes.across(dx * dx) + lanes.down(dy * dy), 0
        distance = distance_to(columns[j, t.X], columns[j, t.Y], tile)
        weight = columns[j, t.WEIGHT] * own.intercept
        if shape is None:
            k, log_k, k_by_sigma, k_by_z = _half_normal(d2, own.z)
        else:
            if graph.by_path:
                plane = path_plane(graph, j, tile)
                if plane == 0:
                    continue
                d2, distance = lanes.load(graph.paths, plane) * own.scale**2, 0.0
            k, log_k, k_by_sigma, k_by_z = curve(shape, d2, own.z)
            if graph.outline:
                out_x, out_y = columns[j, t.NORMAL_X], columns[j, t.NORMAL_Y]
                flux = (lanes.across(dx * out_x) + lanes.down(dy * out_y)) * (-weight * own.sigma)
                hazard = enclosed(shape, k, log_k) * flux
                value, by_intercept = value + hazard, by_intercept + hazard
                by_sigma += 2.0 * hazard - k * flux
                continue
        hazard = slope = weight * k
        if graph.probability:
            ratio, rate = hazard_of(own.intercept * k, own, distance)
            hazard, slope = hazard * ratio, slope * rate
        value, by_intercept = value + hazard, by_intercept + slope
        by_sigma += slope * k_by_sigma
        by_z += slope * k_by_z
        if shape is not None and graph.paths.shape[1] > 1 and graph.slots.shape[1] > 1:
            change = slope * by_distance(graph, k_by_sigma, k_by_z)
            add_path_slopes(graph, scratch.planes, end, plane, change)
    return value, by_intercept * own.slope, by_sigma, by_z


@inlined
def _add_directly(
    shape: int | None,
    graph: Graph,
    curves: Array,
    scratch: Scratch,
    surface: int,
    j: int,
    block: Block,
) -> int:
    """Add a batch of the columns from j on that share a curve. Returns the next column."""
    c, stop = graph.column_curve[j], graph.surfaces[surface, t.END_COLUMN]
    columns, held, n, tiles = graph.columns, scratch.holdings[surface].held, 0, 0
    while j < stop and n < lanes.TILE and graph.column_curve[j] == c:
        radius = columns[j, t.RADIUS] + (0.0 if graph.by_path else curves[c].reach)
        own = held & tiles_within(columns[j, t.CENTRE_X], columns[j, t.CENTRE_Y], radius, block)
        scratch.batch[0, n], scratch.batch[1, n] = own, j
        j, n, tiles = j + 1, n + (own != 0), tiles | own
    while tiles:
        tile, before, tiles = next_tile(tiles)
        members = lanes.where_has(scratch.batch, tile) & ~(-2 << (n - 1))
        at = first_plane(scratch, surface, before)
        end = at + graph.slots[surface, 0]
        terms = _sum_columns(shape, graph, curves[c], scratch, members, end, tile_in(block, tile))
        put(graph, scratch.planes, at, surface, c, terms, True)
    return j


@inlined
def sum_hazards(
    shape: int | None, graph: Graph, curves: Array, scratch: Scratch, surface: int, block: Block
) -> None:
    for at in range(scratch.holdings[surface].first, first_plane(scratch, surface, -1)):
        lanes.store(scratch.planes, at, lanes.fill(0.0))
    j = graph.surfaces[surface, t.FIRST_COLUMN]
    while j < graph.surfaces[surface, t.END_COLUMN]:
        is_high = graph.probability and curves[graph.column_curve[j]].intercept > LARGEST_G0
        if shape is None and not is_high:
            j = add_separable(graph, curves, scratch, surface, j, block)
        else:
            j = _add_directly(shape, graph, curves, scratch, surface, j, block)

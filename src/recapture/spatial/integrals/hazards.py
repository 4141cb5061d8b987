"""Hazards summed over detectors on one tile, with their derivatives."""

import math

from recapture.data.columns import Array
from recapture.kernels import lanes
from recapture.kernels.compile import inlined, routine
from recapture.spatial.integrals import tables as t
from recapture.spatial.integrals.curves import (
    add_path_slopes,
    by_distance,
    curve,
    enclosed,
    hazard_of,
    offsets,
    path_plane,
)
from recapture.spatial.integrals.planes import Tile, column_bell, extent, gap, put
from recapture.spatial.integrals.separable import LARGEST_G0, add_separable
from recapture.spatial.integrals.tables import Graph, Scratch


@inlined
def _add_directly(
    graph: Graph, curves: Array, scratch: Scratch, surface: int, at: int, tile: Tile
) -> int:
    """Add the hazards of consecutive columns that share a curve. Returns the next column."""
    x, y, spacing = tile
    columns = graph.columns
    c = graph.column_curve[scratch.strip_columns[at]]
    intercept, scale = curves[c, t.INTERCEPT], 1.0 / curves[c, t.SIGMA]
    value = by_intercept = by_sigma = by_z = lanes.fill(0.0)
    while at < scratch.strip_start[surface + 1]:
        j = scratch.strip_columns[at]
        if graph.column_curve[j] != c:
            break
        at += 1
        gap_x = gap(columns[j, t.CENTRE_X], x, spacing)
        gap_y = gap(columns[j, t.CENTRE_Y], y, spacing)
        gap2, reach = gap_x * gap_x + gap_y * gap_y, extent(graph, curves, j)
        if gap2 > reach * reach:
            continue
        dx, dy = offsets(graph, j, scale, tile)
        plane = path_plane(graph, j, tile) if graph.by_path else 0
        if graph.by_path:
            if plane == 0:
                continue
            d2, gap2 = lanes.load(graph.paths, plane) * (scale * scale), 0.0
        else:
            d2 = lanes.across(dx * dx) + lanes.down(dy * dy)
        if graph.separable:
            k = lanes.across(column_bell(graph, scratch, j, 0, scale, tile))
            k *= lanes.down(column_bell(graph, scratch, j, 1, scale, tile))
            log_k, k_by_sigma, k_by_z = -0.5 * d2, d2, lanes.fill(0.0)
        else:
            k, log_k, k_by_sigma, k_by_z = curve(graph.shape, d2, curves[c, t.Z])
        weight = columns[j, t.WEIGHT] * intercept
        if graph.outline:
            out_x, out_y = columns[j, t.NORMAL_X], columns[j, t.NORMAL_Y]
            flux = (lanes.across(dx * out_x) + lanes.down(dy * out_y)) * (-weight / scale)
            hazard = slope = enclosed(graph.shape, k, log_k) * flux
            by_sigma += 2.0 * hazard - k * flux
        else:
            hazard = slope = weight * k
            if graph.probability:
                ratio, rate = hazard_of(intercept * k, curves, c, math.sqrt(gap2))
                hazard, slope = hazard * ratio, slope * rate
            by_sigma += slope * k_by_sigma
            by_z += slope * k_by_z
            if graph.paths.shape[1] > 1 and scratch.planes.shape[1] > 1:
                change = slope * by_distance(graph, k_by_sigma, k_by_z)
                add_path_slopes(graph, scratch.planes, surface, plane, change)
        value += hazard
        by_intercept += slope
    by_intercept *= curves[c, t.SLOPE]
    put(graph, scratch.planes, surface, c, (value, by_intercept, by_sigma, by_z), True)
    return at


@routine
def sum_hazards(graph: Graph, curves: Array, scratch: Scratch, count: int, tile: Tile) -> None:
    planes = scratch.planes
    for i in range(count):
        surface = scratch.needed[i]
        if graph.kind[surface] != t.HAZARDS:
            continue
        for p in range(planes.shape[1]):
            if p == 0 or graph.moves[surface, p - 1]:
                lanes.store(planes, surface * planes.shape[1] + p, lanes.fill(0.0))
        at = scratch.strip_start[surface]
        while at < scratch.strip_start[surface + 1]:
            intercept = curves[graph.column_curve[scratch.strip_columns[at]], t.INTERCEPT]
            if graph.separable and (intercept <= LARGEST_G0 or not graph.probability):
                at = add_separable(graph, curves, scratch, surface, at, tile)
            else:
                at = _add_directly(graph, curves, scratch, surface, at, tile)

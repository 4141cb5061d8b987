"""Each kind of surface on one tile, with its derivatives."""

import math
from typing import Any

from recapture.data.columns import Array
from recapture.kernels import lanes
from recapture.kernels.compile import inlined, routine
from recapture.spatial.detection import HALFNORMAL
from recapture.spatial.integrals import tables as t
from recapture.spatial.integrals.curves import curve, enclosed, hazard_per_probability, spare
from recapture.spatial.integrals.tables import Graph, Scratch

Tile = tuple[float, float, float]  # x and y of the first cell, and the spacing


@inlined
def gap(position: float, first: float, spacing: float) -> float:
    """Distance along one axis from a position to the nearest cell of a tile."""
    half = 0.5 * (lanes.SIDE - 1) * spacing
    beyond = math.fabs(position - first - half) - half
    return beyond if beyond > 0.0 else 0.0


@inlined
def _add_derivatives(
    graph: Graph, planes: Array, surface: int, c: int, by_intercept: Any, by_sigma: Any, by_z: Any
) -> None:
    first = surface * planes.shape[1] + 1
    jacobian = graph.jacobian
    for p in range(jacobian.shape[1]):
        if graph.moves[surface, p]:
            change = lanes.load(planes, first + p) + jacobian[c, p, 0] * by_intercept
            change = change + jacobian[c, p, 1] * by_sigma + jacobian[c, p, 2] * by_z
            lanes.store(planes, first + p, change)


@inlined
def _clear(graph: Graph, planes: Array, surface: int) -> None:
    first = surface * planes.shape[1]
    lanes.store(planes, first, lanes.fill(0.0))
    for p in range(graph.moves.shape[1]):
        if graph.moves[surface, p]:
            lanes.store(planes, first + 1 + p, lanes.fill(0.0))


@inlined
def _add_run(
    shape: int,
    outline: bool,
    graph: Graph,
    curves: Array,
    scratch: Scratch,
    surface: int,
    at: int,
    tile: Tile,
) -> int:
    """Add the hazards of consecutive columns that share a curve. Returns the next column."""
    x, y, spacing = tile
    columns, planes = graph.columns, scratch.planes
    c = graph.column_curve[scratch.strip_columns[at]]
    intercept, scale = curves[c, t.INTERCEPT], 1.0 / curves[c, t.SIGMA]
    value = by_intercept = by_sigma = by_z = lanes.fill(0.0)
    touched = False
    while at < scratch.strip_start[surface + 1]:
        j = scratch.strip_columns[at]
        if graph.column_curve[j] != c:
            break
        at += 1
        gap_x = gap(columns[j, t.CENTRE_X], x, spacing)
        gap_y = gap(columns[j, t.CENTRE_Y], y, spacing)
        gap2, reach = gap_x * gap_x + gap_y * gap_y, curves[c, t.REACH] + columns[j, t.RADIUS]
        if gap2 > reach * reach:
            continue
        touched = True
        dx = lanes.steps((x - columns[j, t.X]) * scale, spacing * scale)
        dy = lanes.steps((y - columns[j, t.Y]) * scale, spacing * scale)
        k, log_k, k_by_sigma, k_by_z = curve(shape, dx, dy, curves[c, t.Z])
        weight = columns[j, t.WEIGHT] * intercept
        if outline:
            flux = lanes.across(dx * columns[j, t.NORMAL_X]) + lanes.down(
                dy * columns[j, t.NORMAL_Y]
            )
            flux = flux * (-weight / scale)
            hazard = slope = enclosed(shape, k, log_k) * flux
            by_sigma += 2.0 * hazard - k * flux
        else:
            hazard = slope = weight * k
            if graph.probability:
                near = curves[c, t.NEAR]
                ratio, rate = hazard_per_probability(intercept * k, gap2 > near * near)
                hazard, slope = hazard * ratio, slope * rate
            by_sigma += slope * k_by_sigma
            if shape != HALFNORMAL:
                by_z += slope * k_by_z
        value += hazard
        by_intercept += slope
    if touched:
        first = surface * planes.shape[1]
        lanes.store(planes, first, lanes.load(planes, first) + value)
        _add_derivatives(
            graph, planes, surface, c, by_intercept * curves[c, t.SLOPE], by_sigma, by_z
        )
    return at


@routine
def sum_hazards(graph: Graph, curves: Array, scratch: Scratch, count: int, tile: Tile) -> None:
    for i in range(count):
        surface = scratch.needed[i]
        if graph.kind[surface] != t.HAZARDS:
            continue
        _clear(graph, scratch.planes, surface)
        at = scratch.strip_start[surface]
        while at < scratch.strip_start[surface + 1]:
            # The common case gets a copy of its own, small enough to stay in registers.
            if graph.shape == HALFNORMAL and not graph.outline:
                at = _add_run(HALFNORMAL, False, graph, curves, scratch, surface, at, tile)
            else:
                at = _add_run(graph.shape, graph.outline, graph, curves, scratch, surface, at, tile)


@routine
def log_detections(graph: Graph, curves: Array, scratch: Scratch, count: int, tile: Tile) -> None:
    """Built from log k, so that a detection very far from the centre does not underflow."""
    x, y, spacing = tile
    planes = scratch.planes
    for i in range(count):
        surface = scratch.needed[i]
        if graph.kind[surface] != t.DETECTION:
            continue
        j = graph.column_start[surface]
        c, effort = graph.column_curve[j], graph.columns[j, t.WEIGHT]
        at_x, at_y, scale = graph.columns[j, t.X], graph.columns[j, t.Y], 1.0 / curves[c, t.SIGMA]
        dx = lanes.steps((x - at_x) * scale, spacing * scale)
        dy = lanes.steps((y - at_y) * scale, spacing * scale)
        k, value, k_by_sigma, k_by_z = curve(graph.shape, dx, dy, curves[c, t.Z])
        value += curves[c, t.LOG_INTERCEPT]
        slope = lanes.fill(1.0)
        if graph.probability or graph.binary:
            g = curves[c, t.INTERCEPT] * k
            ratio = lanes.fill(1.0)
            if graph.probability:
                distance = math.sqrt(gap(at_x, x, spacing) ** 2 + gap(at_y, y, spacing) ** 2)
                ratio, slope = hazard_per_probability(g, distance > curves[c, t.NEAR])
            if graph.binary:
                hazard = effort * g * ratio
                ratio *= spare(hazard, lanes.exp(-hazard))
                value += hazard
            value += lanes.log(ratio)
            slope /= ratio
        _clear(graph, planes, surface)
        lanes.store(planes, surface * planes.shape[1], value)
        by_intercept = slope * curves[c, t.SLOPE]
        _add_derivatives(
            graph, planes, surface, c, by_intercept, slope * k_by_sigma, slope * k_by_z
        )


@inlined
def weighted_sum(graph: Graph, planes: Array, item: int, plane: int) -> Any:
    """The terms of a surface or row: their value (plane 0) or one derivative."""
    result = lanes.fill(0.0)
    for term in range(graph.term_start[item], graph.term_start[item + 1]):
        surface = graph.term_surface[term]
        if plane == 0 or graph.moves[surface, plane - 1]:
            result += graph.term_weight[term] * lanes.load(
                planes, surface * planes.shape[1] + plane
            )
    return result


@routine
def combine_hazards(graph: Graph, scratch: Scratch, count: int) -> None:
    planes = scratch.planes
    for i in range(count):
        surface = scratch.needed[i]
        kind = graph.kind[surface]
        if kind < t.POOLED:
            continue
        value = weighted_sum(graph, planes, surface, 0)
        slope = lanes.fill(1.0)
        if kind != t.POOLED:
            hazard = lanes.maximum(value, 1e-200)
            survival = lanes.exp(-hazard)
            ratio = spare(hazard, survival)
            caught = hazard * ratio
            value = lanes.log(caught if kind == t.SEEN else ratio)
            slope = (survival if kind == t.SEEN else 1.0 - ratio) / caught
            if kind == t.COMPETING:
                value += hazard
                slope = lanes.if_less(hazard, 1e-3, 0.5 + hazard * (1 / 12), slope)
        first = surface * planes.shape[1]
        lanes.store(planes, first, value)
        for p in range(1, planes.shape[1]):
            if graph.moves[surface, p - 1]:
                lanes.store(planes, first + p, slope * weighted_sum(graph, planes, surface, p))

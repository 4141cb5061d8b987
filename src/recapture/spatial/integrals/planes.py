"""Reading and writing a surface's planes: its value on the current tile, then its derivatives."""

import math
from typing import Any

from recapture.data.columns import Array
from recapture.kernels import lanes
from recapture.kernels.compile import inlined
from recapture.spatial.integrals import tables as t
from recapture.spatial.integrals.tables import Graph, Scratch

Tile = tuple[float, float, float]  # x and y of the first cell, and the spacing


@inlined
def gap(position: float, first: float, spacing: float) -> float:
    """Distance along one axis from a position to the nearest cell of a tile."""
    half = 0.5 * (lanes.SIDE - 1) * spacing
    beyond = math.fabs(position - first - half) - half
    return beyond if beyond > 0.0 else 0.0


@inlined
def tile_number(first: float, spacing: float) -> int:
    """Along one axis, from the position of its first cell."""
    return int(first * (1.0 / (lanes.SIDE * spacing)) + 0.5)


@inlined
def bell(scratch: Scratch, which: int, number: int, offset: float, step: float) -> Any:
    """exp(-u^2 / 2) along one side of tile `number`, where u starts at `offset`.

    It is remembered, for every tile in that column or row of tiles needs the same.
    """
    slot = which * t.BELL_SLOTS + (number & (t.BELL_SLOTS - 1))
    if scratch.bell_tiles[slot] != number:
        scratch.bell_tiles[slot] = number
        u = lanes.steps(offset, step)
        lanes.store(scratch.bells, slot, lanes.exp(-0.5 * u * u))
    return lanes.load_side(scratch.bells, slot)


@inlined
def column_bell(graph: Graph, scratch: Scratch, j: int, axis: int, scale: float, tile: Tile) -> Any:
    """Column j's half-normal factor for x (axis 0) or y."""
    first, spacing = tile[1] if axis else tile[0], tile[2]
    offset = (first - graph.columns[j, t.X + axis]) * scale
    which = graph.column_bells[j, axis]
    return bell(scratch, which, tile_number(first, spacing), offset, spacing * scale)


@inlined
def extent(graph: Graph, curves: Array, j: int) -> float:
    """How far from its centre column j can matter, in a straight line."""
    radius = graph.columns[j, t.RADIUS]
    return radius if graph.by_path else radius + curves[graph.column_curve[j], t.REACH]


@inlined
def put(
    graph: Graph, planes: Array, surface: int, c: int, terms: tuple[Any, ...], add: bool
) -> None:
    """Set, or `add` to, a surface from a value and its derivatives by the links of curve c."""
    value, by_intercept, by_sigma, by_z = terms
    first, jacobian = surface * planes.shape[1], graph.jacobian
    lanes.store(planes, first, value + lanes.load(planes, first) if add else value)
    for p in range(jacobian.shape[1]):
        if graph.moves[surface, p]:
            change = jacobian[c, p, 0] * by_intercept + jacobian[c, p, 1] * by_sigma
            if jacobian[c, p, 2] != 0.0:
                change += jacobian[c, p, 2] * by_z
            at = first + 1 + p
            lanes.store(planes, at, change + lanes.load(planes, at) if add else change)


@inlined
def weighted_sum(graph: Graph, planes: Array, item: int, plane: int) -> Any:
    """The terms of a surface or row: their value (plane 0) or one derivative."""
    result = lanes.fill(0.0)
    for term in range(graph.term_start[item], graph.term_start[item + 1]):
        surface = graph.term_surface[term]
        if plane == 0 or graph.moves[surface, plane - 1]:
            at = surface * planes.shape[1] + plane
            result += graph.term_weight[term] * lanes.load(planes, at)
    return result


@inlined
def add_sum(sums: Array, row: int, which: int, side: Any) -> None:
    at = row * sums.shape[1] + which
    lanes.store(sums, at, lanes.load_side(sums, at) + side)

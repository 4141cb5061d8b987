"""One row on some tiles of a block: its values, and its sums as the exponential of logs.

Each routine takes the row's *listed* terms: `values` of them for its value, then those of its
derivatives, up to `terms`.
"""

import math
from typing import Any

from recapture.data.columns import Array
from recapture.kernels import lanes
from recapture.kernels.compile import inlined
from recapture.spatial.integrals import tables as t
from recapture.spatial.integrals.blocks import next_tile
from recapture.spatial.integrals.planes import list_term, list_terms, plane_of, weighted_sum
from recapture.spatial.integrals.tables import CellSums, Graph, Requests, Scratch, TiledDensity

Listed = tuple[int, int]


@inlined
def list_row(
    graph: Graph, scratch: Scratch, row: int, has_detections: bool, base_has_slopes: bool
) -> Listed:
    item = graph.surfaces.shape[0] + row
    base = graph.term_surface[graph.term_start[item]]
    values = terms = 0
    for p in range(graph.slots.shape[1]):
        if p == 0 or base_has_slopes:
            terms = list_term(graph, scratch, base, p, 1.0, terms)
        else:
            terms = list_terms(graph, scratch, base, 0, p, terms)
        if has_detections:
            terms = list_terms(graph, scratch, item, 1, p, terms)
        values = values if p else terms
    return values, terms


@inlined
def clear_slopes(scratch: Scratch, count: int) -> None:
    for p in range(count):
        lanes.store(scratch.sides, 1 + p, lanes.steps(0.0, 0.0))


@inlined
def add_slopes(scratch: Scratch, listed: Listed, weight: Any, before: int) -> None:
    """Add a tile's derivatives, each cell with its `weight`, to `scratch.sides`."""
    for n in range(max(listed[0], 0), listed[1]):
        term = scratch.terms[n]
        change = lanes.fold(weight * plane_of(scratch.planes, term, before))
        total = lanes.load_side(scratch.sides, term.into) + term.times * change
        lanes.store(scratch.sides, term.into, total)


@inlined
def add_density_slopes(
    graph: Graph, density: TiledDensity, scratch: Scratch, weight: Any, block: Any, before: int
) -> None:
    for q in range(density.slopes.shape[0]):
        at = q * density.slopes.shape[1] + block.first + lanes.count(block.tiles & before)
        change, into = lanes.fold(weight * lanes.load(density.slopes, at)), graph.slots.shape[1] + q
        lanes.store(scratch.sides, into, lanes.load_side(scratch.sides, into) + change)


@inlined
def hand_in_slopes(scratch: Scratch, sums: Array, row: int, first: int) -> None:
    for p in range(sums.shape[1] - first):
        sums[row, first + p] += lanes.total(lanes.load_side(scratch.sides, 1 + p))


@inlined
def _write_values(scratch: Scratch, values: int, tiles: int, cells: Array, at: int) -> float:
    """Returns the largest."""
    top = lanes.fill(-math.inf)
    while tiles:
        _, before, tiles = next_tile(tiles)
        value = weighted_sum(scratch, 0, values, before)[0]
        lanes.store(cells, at, value)
        top, at = lanes.maximum(top, value), at + 1
    return lanes.largest(top)


@inlined
def add_logs(
    graph: Graph,
    density: TiledDensity,
    scratch: Scratch,
    sums: Array,
    row: int,
    listed: Listed,
    tiles: int,
    block: Any,
) -> None:
    top = _write_values(scratch, listed[0], tiles, scratch.lines, 0)
    if top > sums[row, t.PEAK]:
        shrink, sums[row, t.PEAK] = math.exp(sums[row, t.PEAK] - top), top
        for field in range(t.MASS, sums.shape[1]):
            sums[row, field] *= shrink
    clear_slopes(scratch, sums.shape[1] - t.SLOPES)
    mass, peak = lanes.steps(0.0, 0.0), sums[row, t.PEAK]
    for at in range(lanes.count(tiles)):
        _, before, tiles = next_tile(tiles)
        weight = lanes.exp(lanes.load(scratch.lines, at) - peak)
        mass += lanes.fold(weight)
        add_slopes(scratch, listed, weight, before)
        add_density_slopes(graph, density, scratch, weight, block, before)
    sums[row, t.MASS] += lanes.total(mass)
    hand_in_slopes(scratch, sums, row, t.SLOPES)


@inlined
def add_to_layer(
    scratch: Scratch, wanted: CellSums, row: int, values: int, tiles: int, block: Any
) -> None:
    first = wanted.layer[row] * wanted.layers.shape[1] + block.first
    while tiles:
        _, before, tiles = next_tile(tiles)
        weight = lanes.exp(weighted_sum(scratch, 0, values, before)[0] + wanted.offset[row])
        at = first + lanes.count(block.tiles & before)
        lanes.store(wanted.layers, at, lanes.load(wanted.layers, at) + weight)


@inlined
def serve(scratch: Scratch, wanted: Requests, visit: Any, listed: Listed, tiles: int) -> None:
    """Write the row's values, or if there are directions, weigh its derivatives."""
    first = visit.first + lanes.count(visit.tiles & next_tile(tiles)[1])
    if not wanted.gradients.shape[1]:
        _write_values(scratch, listed[0], tiles, wanted.cells, first)
        return
    clear_slopes(scratch, wanted.gradients.shape[1])
    for at in range(first, first + lanes.count(tiles)):
        _, before, tiles = next_tile(tiles)
        add_slopes(scratch, listed, lanes.load(wanted.cells, at), before)
    hand_in_slopes(scratch, wanted.gradients, visit.owner, 0)

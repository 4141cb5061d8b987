"""One pass over the mask, tile by tile: to integrate every row, or to read rows cell by cell."""

import math

from recapture.data.columns import Array
from recapture.kernels import lanes
from recapture.kernels.compile import bare, inlined, kernel, routine
from recapture.spatial.integrals import tables as t
from recapture.spatial.integrals.hazards import sum_hazards
from recapture.spatial.integrals.planes import Tile, add_sum, extent, gap, weighted_sum
from recapture.spatial.integrals.products import add_products
from recapture.spatial.integrals.surfaces import combine, log_detections
from recapture.spatial.integrals.tables import CellSums, Graph, Requests, Scratch, TiledDensity


@routine
def _forget(scratch: Scratch) -> None:
    for surface in range(scratch.stamp.shape[0]):
        scratch.stamp[surface] = -1
    for slot in range(scratch.bell_tiles.shape[0]):
        scratch.bell_tiles[slot] = -1
    for slot in range(scratch.run_keys.shape[0]):
        scratch.run_keys[slot] = -1


@routine
def _list_columns(graph: Graph, curves: Array, scratch: Scratch, y: float, spacing: float) -> None:
    """Those within reach of a strip."""
    count = 0
    for surface in range(graph.kind.shape[0]):
        scratch.strip_start[surface] = count
        if graph.kind[surface] == t.HAZARDS:
            for j in range(graph.column_start[surface], graph.column_start[surface + 1]):
                scratch.strip_columns[count] = j
                count += gap(graph.columns[j, t.CENTRE_Y], y, spacing) <= extent(graph, curves, j)
    scratch.strip_start[graph.kind.shape[0]] = count


@inlined
def _list_rows(discs: Array, scratch: Scratch, y: float, spacing: float) -> int:
    """Those within reach of a strip. Returns their number."""
    count = 0
    for row in range(discs.shape[0]):
        scratch.strip_rows[count] = row
        count += gap(discs[row, t.DISC_Y], y, spacing) <= discs[row, t.DISC_RADIUS]
    return count


@inlined
def _need(graph: Graph, scratch: Scratch, first: int, stop: int, tile: int, count: int) -> int:
    """Add the surfaces of some terms to the `count` that are needed on this tile."""
    for term in range(first, stop):
        surface = graph.term_surface[term]
        scratch.needed[count] = surface
        count += scratch.stamp[surface] != tile
        scratch.stamp[surface] = tile
    return count


@inlined
def _need_terms(graph: Graph, scratch: Scratch, item: int, tile: int, count: int) -> int:
    return _need(graph, scratch, graph.term_start[item], graph.term_start[item + 1], tile, count)


@routine
def _enter_tile(
    graph: Graph,
    discs: Array,
    scratch: Scratch,
    tile: int,
    place: Tile,
    strip_rows: int,
    products: bool,
) -> tuple[int, int]:
    """List the rows that reach a tile and their terms. Returns both numbers."""
    x, y, spacing = place
    rows = surfaces = 0
    for i in range(strip_rows):
        row = scratch.strip_rows[i]
        gap_x, gap_y = gap(discs[row, t.DISC_X], x, spacing), gap(discs[row, t.DISC_Y], y, spacing)
        scratch.tile_rows[rows] = row
        rows += gap_x * gap_x + gap_y * gap_y <= discs[row, t.DISC_RADIUS] ** 2
    bases_only = products and not (graph.probability or graph.binary)
    for i in range(rows):
        item = graph.kind.shape[0] + scratch.tile_rows[i]
        first = graph.term_start[item]
        stop = first + 1 if bases_only else graph.term_start[item + 1]
        surfaces = _need(graph, scratch, first, stop, tile, surfaces)
    return rows, surfaces


@routine
def _compute_hazards(
    graph: Graph, curves: Array, scratch: Scratch, tile: int, count: int, place: Tile
) -> int:
    """Of the `count` surfaces that are needed and those they need, all but the detections."""
    i = 0
    while i < count:
        count = _need_terms(graph, scratch, scratch.needed[i], tile, count)
        i += 1
    sum_hazards(graph, curves, scratch, count, place)
    combine(graph, scratch, count)
    return count


@routine
def _add_rows(
    graph: Graph, density: TiledDensity, scratch: Scratch, cell_sums: CellSums, tile: int, rows: int
) -> None:
    planes, sums, tiles = scratch.planes, scratch.sums, density.corners.shape[0]
    for i in range(rows):
        row = scratch.tile_rows[i]
        item = graph.kind.shape[0] + row
        value = lanes.load(density.log_weight, tile) + weighted_sum(graph, planes, item, 0)
        top = lanes.largest(value)
        if top > scratch.peak[row]:
            shrink = math.exp(scratch.peak[row] - top)
            scratch.peak[row] = top
            for at in range(row * sums.shape[1], (row + 1) * sums.shape[1]):
                lanes.store(sums, at, shrink * lanes.load_side(sums, at))
        weight = lanes.exp(value - scratch.peak[row])
        add_sum(sums, row, t.MASS, lanes.fold(weight))
        for p in range(1, planes.shape[1]):
            change = weight * weighted_sum(graph, planes, item, p)
            add_sum(sums, row, t.MOMENTS + p - 1, lanes.fold(change))
        for q in range(density.slopes.shape[0]):
            change = weight * lanes.load(density.slopes, q * tiles + tile)
            add_sum(sums, row, t.MOMENTS + planes.shape[1] - 1 + q, lanes.fold(change))
        if cell_sums.layers.shape[0] and cell_sums.layer[row] >= 0:
            at = cell_sums.layer[row] * tiles + tile
            weight *= math.exp(scratch.peak[row] + cell_sums.offset[row])
            lanes.store(cell_sums.layers, at, lanes.load(cell_sums.layers, at) + weight)


@bare
@kernel
def sweep(
    graph: Graph,
    density: TiledDensity,
    curves: Array,
    discs: Array,
    scratch: Scratch,
    cell_sums: CellSums,
    products: bool,
    part: int,
    parts: int,
) -> None:
    """Integrate every row over one of `parts` interleaved sets of strips, into `scratch`.

    Rows are sums of logs, unless they are taken as `products`.
    """
    _forget(scratch)
    for row in range(scratch.sums.shape[0]):
        scratch.peak[row] = 0.0 if products else -1e20
    for at in range(scratch.sums.shape[0] * scratch.sums.shape[1]):
        lanes.store(scratch.sums, at, lanes.steps(0.0, 0.0))
    for strip in range(part, density.strips.shape[0] - 1, parts):
        y = density.corners[density.strips[strip], 1]
        _list_columns(graph, curves, scratch, y, density.spacing)
        strip_rows = _list_rows(discs, scratch, y, density.spacing)
        for tile in range(density.strips[strip], density.strips[strip + 1]):
            place = (density.corners[tile, 0], y, density.spacing)
            rows, count = _enter_tile(graph, discs, scratch, tile, place, strip_rows, products)
            count = _compute_hazards(graph, curves, scratch, tile, count, place)
            if products:
                add_products(graph, density, curves, discs, scratch, tile, rows, count)
            else:
                log_detections(graph, curves, scratch, count, place)
                _add_rows(graph, density, scratch, cell_sums, tile, rows)


@bare
@kernel
def cellwise(
    graph: Graph, density: TiledDensity, curves: Array, scratch: Scratch, wanted: Requests
) -> None:
    """Write the rows' values in their cells. If the graph has directions, weigh the derivatives."""
    planes, starts = scratch.planes, wanted.tile_start
    _forget(scratch)
    for strip in range(density.strips.shape[0] - 1):
        y = density.corners[density.strips[strip], 1]
        _list_columns(graph, curves, scratch, y, density.spacing)
        for tile in range(density.strips[strip], density.strips[strip + 1]):
            count = 0
            for pair in range(starts[tile], starts[tile + 1]):
                item = graph.kind.shape[0] + wanted.row[pair]
                count = _need_terms(graph, scratch, item, tile, count)
            place = (density.corners[tile, 0], y, density.spacing)
            count = _compute_hazards(graph, curves, scratch, tile, count, place)
            log_detections(graph, curves, scratch, count, place)
            for pair in range(starts[tile], starts[tile + 1]):
                item = graph.kind.shape[0] + wanted.row[pair]
                if planes.shape[1] == 1:
                    lanes.store(wanted.cells, pair, weighted_sum(graph, planes, item, 0))
                for p in range(1, planes.shape[1]):
                    change = lanes.load(wanted.cells, pair) * weighted_sum(graph, planes, item, p)
                    wanted.gradients[wanted.owner[pair], p - 1] += lanes.total(change)

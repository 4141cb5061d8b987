"""One pass over the mask, block by block: to integrate every row, or to read rows cell by cell.

A surface is computed only on the tiles where some row needs it, and a base only when its rows
come up, so that what is in use stays in the processor's cache.
"""

from typing import Any

from recapture.data.columns import Array
from recapture.kernels import lanes
from recapture.kernels.compile import bare, inlined, kernel
from recapture.spatial.integrals import tables as t
from recapture.spatial.integrals.blocks import tiles_within
from recapture.spatial.integrals.bounds import DONE, finish, prepare
from recapture.spatial.integrals.detections import put_detection, put_excess
from recapture.spatial.integrals.hazards import sum_hazards
from recapture.spatial.integrals.products import add_product
from recapture.spatial.integrals.rows import add_logs, add_to_layer, list_row, serve
from recapture.spatial.integrals.surfaces import combine
from recapture.spatial.integrals.tables import (
    CellSums,
    Graph,
    Requests,
    Scales,
    Scratch,
    State,
    TiledDensity,
)


@inlined
def _list_visits(
    graph: Graph, discs: Array, visits: Array, wanted: CellSums, tiles: int, place: Any
) -> int:
    """Of the rows whose discs reach these tiles. Returns their number."""
    count = 0
    for i in range(graph.order.shape[0]):
        row, visit = graph.order[i], visits[count]
        disc = discs[row]
        if not (wanted.layer.shape[0] and wanted.layer[row] < 0):
            visit.row, visit.tiles = row, tiles & tiles_within(disc.x, disc.y, disc.radius, place)
            count += visit.tiles != 0
    return count


@inlined
def _list_needs(graph: Graph, scratch: Scratch, visits: Array, products: bool) -> int:
    """Of the surfaces other than bases, from last to first. Returns their number."""
    holdings, surfaces, count = scratch.holdings, graph.surfaces.shape[0], 0
    for surface in range(surfaces):
        own = holdings[surface]
        is_pair = products and graph.surfaces[surface, t.KIND] == t.DETECTION  # see `put_excess`
        own.needed, own.uses, own.width = 0, 0, 2 if is_pair else graph.slots[surface, 0]
    has_detections = not products or graph.probability or graph.binary
    for i in range(visits.shape[0]):
        item, tiles = surfaces + visits[i].row, visits[i].tiles
        first = graph.term_start[item]
        holdings[graph.term_surface[first]].uses += lanes.count(tiles)
        for term in range(first, graph.term_start[item + 1] if has_detections else first + 1):
            holdings[graph.term_surface[term]].needed |= tiles
    for surface in range(surfaces - 1, -1, -1):
        if holdings[surface].needed:
            scratch.needed[count] = surface
            count += graph.surfaces[surface, t.KIND] != t.BASE
            for term in range(graph.term_start[surface], graph.term_start[surface + 1]):
                holdings[graph.term_surface[term]].needed |= holdings[surface].needed
    return count


@inlined
def _hold(graph: Graph, scratch: Scratch, needed: int, tiles: int) -> int:
    """Give the surfaces their planes on as many of `tiles` as there is room for. Returns those."""
    while True:
        end = lanes.TILE * graph.slots.shape[1]  # the current base comes first
        for i in range(needed):
            own = scratch.holdings[scratch.needed[i]]
            own.held, own.first = own.needed & tiles, end
            end += lanes.count(own.held) * own.width
        if end <= graph.room:
            return tiles
        later = tiles
        for _ in range(lanes.count(tiles) // 2):
            later = lanes.but_lowest(later)
        tiles ^= later


@inlined
def _repays_slopes(graph: Graph, scratch: Scratch, base: int) -> bool:
    """Whether so many rows share a base that summing its derivatives first saves work."""
    own, apart, together = scratch.holdings[base], 0, graph.slots[base, 0] - 1
    for term in range(graph.term_start[base], graph.term_start[base + 1]):
        apart += graph.slots[graph.term_surface[term], 0] - 1
    return own.uses * (apart - together) > lanes.count(own.needed) * (apart + together)


def sweep(
    shape: int | None,
    graph: Graph,
    density: TiledDensity,
    state: State,
    scratch: Scratch,
    cell_sums: CellSums,
    requests: Requests,
    task: int,
    part: int,
    links: Array,
    scales: Scales,
    results: Array,
) -> int:
    """Do `task` on one part's share of the tiles. `shape` is None for a separable curve.

    If that is the only part it calls `prepare` and `finish` too, and returns the outcome.
    """
    # Numba recognises plain tuples four times as fast as named ones, which small fits notice.
    tables = (*graph,), (*density,), (*state,), (*scratch,), (*cell_sums,), (*requests,), (*scales,)
    return _sweep(shape, tables, task, part, links, results)


@bare
@kernel
def _sweep(
    shape: int | None, tables: Any, task: int, part: int, links: Array, results: Array
) -> int:
    lanes.align_stack()
    graph, density, state = Graph(*tables[0]), TiledDensity(*tables[1]), State(*tables[2])
    scratch, cell_sums, requests = Scratch(*tables[3]), CellSums(*tables[4]), Requests(*tables[5])
    scales = Scales(*tables[6])
    is_alone, sums = density.shares.shape[0] == 1, state.sums[part]
    if is_alone and not prepare(graph, state, links, scales.curve_fall) and task == t.PRODUCTS:
        task = t.LOGS
    products = task == t.PRODUCTS
    for row in range(sums.shape[0]):
        for field in range(sums.shape[1]):
            sums[row, field] = -1e20 if field == t.PEAK and not products else 0.0
    for b in range(density.blocks.shape[0]):
        block, left = density.blocks[b], density.shares[part, b]
        if not left:
            continue
        place = (block.x, block.y, density.spacing)
        if task == t.REQUESTS:
            visits = requests.visits[requests.starts[b] : requests.starts[b + 1]]
        else:
            count = _list_visits(graph, state.discs, scratch.visits, cell_sums, left, place)
            visits = scratch.visits[:count]
        needed = _list_needs(graph, scratch, visits, products)
        while left:
            held = _hold(graph, scratch, needed, left)
            left ^= held
            for i in range(needed - 1, -1, -1):
                surface = scratch.needed[i]
                kind = graph.surfaces[surface, t.KIND]
                if not scratch.holdings[surface].held:
                    continue
                if kind == t.HAZARDS:
                    sum_hazards(shape, graph, state.curves, scratch, surface, place)
                elif kind != t.DETECTION:
                    combine(graph, density, scratch, surface, True, task, block)
                elif shape is None and products:
                    put_excess(graph, state.curves, scratch, surface, place)
                else:
                    put_detection(shape, graph, state.curves, scratch, surface, place)
            base, has_slopes = -1, False
            for i in range(visits.shape[0]):
                row, tiles = visits[i].row, visits[i].tiles & held
                if not tiles:
                    continue
                own = graph.term_surface[graph.term_start[graph.surfaces.shape[0] + row]]
                if own != base:
                    base, has_slopes = own, _repays_slopes(graph, scratch, own)
                    holding = scratch.holdings[base]
                    holding.held, holding.first = holding.needed & held, 0
                    combine(graph, density, scratch, base, has_slopes, task, block)
                listed = list_row(graph, scratch, row, not products, has_slopes)
                if shape is None and products:
                    add_product(graph, density, state, scratch, sums, row, listed, tiles, block)
                elif task == t.LOGS:
                    add_logs(graph, density, scratch, sums, row, listed, tiles, block)
                elif task == t.LAYERS:
                    add_to_layer(scratch, cell_sums, row, listed[0], tiles, block)
                else:
                    serve(scratch, requests, visits[i], listed, tiles)
    if is_alone and task <= t.LOGS:
        return finish(graph, state, products, scales, results)
    return DONE

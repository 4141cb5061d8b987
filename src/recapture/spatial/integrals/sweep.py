"""One pass over the mask that integrates every row, and the bounds on what it may skip."""

import math

from recapture.data.columns import Array
from recapture.kernels import lanes
from recapture.kernels.compile import bare, inlined, kernel, routine
from recapture.spatial.curves.curve import SMALL
from recapture.spatial.detection import CURVE_FALL
from recapture.spatial.integrals import tables as t
from recapture.spatial.integrals.curves import reach
from recapture.spatial.integrals.hazards import sum_hazards
from recapture.spatial.integrals.planes import Tile, extent, gap, weighted_sum
from recapture.spatial.integrals.surfaces import combine_hazards, log_detections
from recapture.spatial.integrals.tables import CellSums, Graph, Requests, Scratch, TiledDensity

_ROW_FALL = -math.log(1e-6)  # skipped cells provably hold less; in practice, a thousand times less
_SLACK = 3.0  # extra margin, so that it still suffices after a step of the optimiser


@bare
@kernel
def prepare(graph: Graph, links: Array, curves: Array, discs: Array) -> None:
    """Fill `curves` from their `links` (intercept, sigma, z), and size each row's disc.

    A history is no more likely than the product of the hazards of its r detections. For a
    log-concave curve k, that product is at most its ceiling times k(R)^r at distance R from their
    centroid. For any other, one of them is at least R away.
    """
    for c in range(links.shape[0]):
        link, sigma = links[c, 0], math.exp(links[c, 1])
        peak = math.log1p(math.exp(link)) if graph.probability else math.exp(link)
        log_intercept = link - peak if graph.probability else link
        curves[c, t.INTERCEPT] = math.exp(log_intercept)
        curves[c, t.LOG_INTERCEPT] = log_intercept
        curves[c, t.SLOPE] = math.exp(-peak) if graph.probability else 1.0
        curves[c, t.SIGMA] = sigma
        z = math.exp(links[c, 2]) / (sigma if graph.third_is_length else 1.0)
        curves[c, t.Z] = z
        curves[c, t.PEAK] = math.log(peak)
        curves[c, t.REACH] = sigma * reach(graph.shape, CURVE_FALL, z)
        fall = log_intercept - math.log(SMALL)
        curves[c, t.NEAR] = sigma * reach(graph.shape, fall, z) if fall > 0.0 else 0.0
    for row in range(discs.shape[0]):
        item = graph.kind.shape[0] + row
        count = x = y = scatter = ceiling = sigma = 0.0
        first, stop = graph.term_start[item], graph.term_start[item + 1]
        for term in range(first, stop):
            if graph.kind[graph.term_surface[term]] == t.DETECTION:
                j, times = graph.column_start[graph.term_surface[term]], graph.term_weight[term]
                dx, dy = graph.columns[j, t.X] - x, graph.columns[j, t.Y] - y
                share = times / (count + times)
                scatter += count * share * (dx * dx + dy * dy)
                count, x, y = count + times, x + share * dx, y + share * dy
                ceiling += times * curves[graph.column_curve[j], t.PEAK]
                sigma = max(sigma, curves[graph.column_curve[j], t.SIGMA])
        radius = 0.0 if count > 0.0 and not graph.by_path else math.inf
        fall = max(discs[row, t.MARGIN], 0.0) / (max(count, 1.0) if graph.log_concave else 1.0)
        for term in range(first, stop):
            if graph.kind[graph.term_surface[term]] == t.DETECTION:
                j = graph.column_start[graph.term_surface[term]]
                if not graph.by_path:
                    z = curves[graph.column_curve[j], t.Z]
                    radius = max(radius, sigma * reach(graph.shape, fall, z))
                elif graph.columns[j, t.RADIUS] < radius:  # no path reaches past it
                    x, y = graph.columns[j, t.X], graph.columns[j, t.Y]
                    radius, ceiling = graph.columns[j, t.RADIUS], -math.inf
        if graph.separable and count > 0.0:
            ceiling -= scatter / (2.0 * sigma * sigma)
        discs[row, t.DISC_X], discs[row, t.DISC_Y] = x, y
        discs[row, t.DISC_RADIUS], discs[row, t.CEILING] = radius, ceiling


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
def _need_terms(graph: Graph, scratch: Scratch, item: int, tile: int, count: int) -> int:
    for term in range(graph.term_start[item], graph.term_start[item + 1]):
        surface = graph.term_surface[term]
        if scratch.stamp[surface] != tile:
            scratch.stamp[surface] = tile
            scratch.needed[count] = surface
            count += 1
    return count


@routine
def _enter_tile(
    graph: Graph, density: TiledDensity, discs: Array, scratch: Scratch, tile: int, strip_rows: int
) -> tuple[int, int]:
    """List the rows that reach a tile and their terms. Returns both numbers."""
    rows = surfaces = 0
    for i in range(strip_rows):
        row = scratch.strip_rows[i]
        gap_x = gap(discs[row, t.DISC_X], density.corners[tile, 0], density.spacing)
        gap_y = gap(discs[row, t.DISC_Y], density.corners[tile, 1], density.spacing)
        radius = discs[row, t.DISC_RADIUS]
        if gap_x * gap_x + gap_y * gap_y <= radius * radius:
            scratch.tile_rows[rows] = row
            rows += 1
            surfaces = _need_terms(graph, scratch, graph.kind.shape[0] + row, tile, surfaces)
    return rows, surfaces


@routine
def _compute_surfaces(
    graph: Graph, curves: Array, scratch: Scratch, tile: int, count: int, place: Tile
) -> None:
    """The `count` surfaces that are listed as needed, and those that they need."""
    for i in range(count):
        count = _need_terms(graph, scratch, scratch.needed[i], tile, count)
    sum_hazards(graph, curves, scratch, count, place)
    log_detections(graph, curves, scratch, count, place)
    combine_hazards(graph, scratch, count)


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
            for p in range(sums.shape[1]):
                sums[row, p] *= shrink
        weight = lanes.exp(value - scratch.peak[row])
        sums[row, 0] += lanes.total(weight)
        for p in range(1, planes.shape[1]):
            sums[row, p] += lanes.total(weight * weighted_sum(graph, planes, item, p))
        for q in range(density.slopes.shape[0]):
            slope = lanes.load(density.slopes, q * tiles + tile)
            sums[row, planes.shape[1] + q] += lanes.total(weight * slope)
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
    part: int,
    parts: int,
) -> None:
    """Integrate every row over one of `parts` interleaved sets of strips, into `scratch`."""
    for surface in range(scratch.stamp.shape[0]):
        scratch.stamp[surface] = -1
    for row in range(scratch.sums.shape[0]):
        scratch.peak[row] = -1e20
        for p in range(scratch.sums.shape[1]):
            scratch.sums[row, p] = 0.0
    for strip in range(part, density.strips.shape[0] - 1, parts):
        y = density.corners[density.strips[strip], 1]
        _list_columns(graph, curves, scratch, y, density.spacing)
        strip_rows = _list_rows(discs, scratch, y, density.spacing)
        for tile in range(density.strips[strip], density.strips[strip + 1]):
            rows, surfaces = _enter_tile(graph, density, discs, scratch, tile, strip_rows)
            place = (density.corners[tile, 0], y, density.spacing)
            _compute_surfaces(graph, curves, scratch, tile, surfaces, place)
            _add_rows(graph, density, scratch, cell_sums, tile, rows)


@bare
@kernel
def cellwise(
    graph: Graph, density: TiledDensity, curves: Array, scratch: Scratch, wanted: Requests
) -> None:
    """Write the rows' values in their cells. If the graph has directions, weigh the derivatives."""
    planes, starts = scratch.planes, wanted.tile_start
    for surface in range(scratch.stamp.shape[0]):
        scratch.stamp[surface] = -1
    for strip in range(density.strips.shape[0] - 1):
        y = density.corners[density.strips[strip], 1]
        _list_columns(graph, curves, scratch, y, density.spacing)
        for tile in range(density.strips[strip], density.strips[strip + 1]):
            count = 0
            for pair in range(starts[tile], starts[tile + 1]):
                item = graph.kind.shape[0] + wanted.row[pair]
                count = _need_terms(graph, scratch, item, tile, count)
            place = (density.corners[tile, 0], y, density.spacing)
            _compute_surfaces(graph, curves, scratch, tile, count, place)
            for pair in range(starts[tile], starts[tile + 1]):
                item = graph.kind.shape[0] + wanted.row[pair]
                if planes.shape[1] == 1:
                    lanes.store(wanted.cells, pair, weighted_sum(graph, planes, item, 0))
                for p in range(1, planes.shape[1]):
                    change = lanes.load(wanted.cells, pair) * weighted_sum(graph, planes, item, p)
                    wanted.gradients[wanted.owner[pair], p - 1] += lanes.total(change)


@bare
@kernel
def finish(peaks: Array, sums: Array, log_total: float, discs: Array, result: Array) -> bool:
    """Merge the parts into `result`: each row's log integral, then its gradient.

    Returns whether what was skipped is provably negligible, even had all the mask's weight
    (`log_total`) lain on the rim of the disc. The margins are reset to suffice.
    """
    enough = True
    for row in range(result.shape[0]):
        peak = -1e20
        for part in range(peaks.shape[0]):
            peak = peaks[part, row] if peaks[part, row] > peak else peak
        for p in range(result.shape[1]):
            result[row, p] = 0.0
        for part in range(peaks.shape[0]):
            shrink = math.exp(peaks[part, row] - peak)
            for p in range(result.shape[1]):
                result[row, p] += shrink * sums[part, row, p]
        mass = result[row, 0] + 1e-300
        for p in range(1, result.shape[1]):
            result[row, p] /= mass
        result[row, 0] = peak + math.log(mass)
        margin = discs[row, t.CEILING] + log_total - result[row, 0] + _ROW_FALL
        if margin > discs[row, t.MARGIN] and discs[row, t.DISC_RADIUS] < math.inf:
            enough = False
        discs[row, t.MARGIN] = margin + _SLACK
    return enough

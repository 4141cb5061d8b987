"""One pass over the mask that integrates every row, and the bounds on what it may skip."""

import math

from recapture.data.columns import Array
from recapture.kernels import lanes
from recapture.kernels.compile import bare, inlined, kernel, routine
from recapture.spatial.detection import EXPONENTIAL, HALFNORMAL, HAZARD_RATE
from recapture.spatial.integrals import tables as t
from recapture.spatial.integrals.curves import SMALL
from recapture.spatial.integrals.hazards import sum_hazards
from recapture.spatial.integrals.planes import gap, weighted_sum
from recapture.spatial.integrals.surfaces import combine_hazards, log_detections
from recapture.spatial.integrals.tables import Graph, Ground, Painting, Scratch

_ROW_FALL = -math.log(1e-6)  # skipped cells provably hold less; in practice, a thousand times less
_SLACK = 3.0  # extra margin, so that it still suffices after a step of the optimiser


@inlined
def _distance(shape: int, fall: float) -> float:
    """Sigmas beyond which the curve is below exp(-fall). The long-tailed one is never cut."""
    if fall <= 0.0:
        return 0.0
    if shape == HALFNORMAL:
        return math.sqrt(2.0 * fall)
    return fall if shape == EXPONENTIAL else math.inf


@bare
@kernel
def prepare(graph: Graph, links: Array, curves: Array, discs: Array) -> None:
    """Fill `curves` from their `links` (intercept, sigma, z), and size each row's disc.

    A history is no more likely than the product of the hazards of its r detections. For a
    log-concave curve k, that product is at most its ceiling times k(R)^r at distance R from their
    centroid.
    """
    for c in range(links.shape[0]):
        link, sigma = links[c, 0], math.exp(links[c, 1])
        peak = math.log1p(math.exp(link)) if graph.probability else math.exp(link)
        log_intercept = link - peak if graph.probability else link
        curves[c, t.INTERCEPT] = math.exp(log_intercept)
        curves[c, t.LOG_INTERCEPT] = log_intercept
        curves[c, t.SLOPE] = math.exp(-peak) if graph.probability else 1.0
        curves[c, t.SIGMA] = sigma
        curves[c, t.Z] = math.exp(links[c, 2])
        curves[c, t.PEAK] = math.log(peak)
        curves[c, t.REACH] = sigma * _distance(graph.shape, t.CURVE_FALL)
        fall = log_intercept - math.log(SMALL)
        curves[c, t.NEAR] = sigma * _distance(graph.shape, fall)
        if graph.shape == HAZARD_RATE:  # its curve is below (d / sigma)^-z
            curves[c, t.NEAR] = sigma * math.exp(fall / curves[c, t.Z])
    for row in range(discs.shape[0]):
        item = graph.kind.shape[0] + row
        count = x = y = scatter = ceiling = sigma = 0.0
        for term in range(graph.term_start[item], graph.term_start[item + 1]):
            if graph.kind[graph.term_surface[term]] == t.DETECTION:
                j, times = graph.column_start[graph.term_surface[term]], graph.term_weight[term]
                dx, dy = graph.columns[j, t.X] - x, graph.columns[j, t.Y] - y
                share = times / (count + times)
                scatter += count * share * (dx * dx + dy * dy)
                count, x, y = count + times, x + share * dx, y + share * dy
                ceiling += times * curves[graph.column_curve[j], t.PEAK]
                if curves[graph.column_curve[j], t.SIGMA] > sigma:
                    sigma = curves[graph.column_curve[j], t.SIGMA]
        radius = math.inf
        if count > 0.0:
            radius = sigma * _distance(graph.shape, discs[row, t.MARGIN] / count)
            if graph.shape == HALFNORMAL:
                ceiling -= scatter / (2.0 * sigma * sigma)
        discs[row, t.DISC_X], discs[row, t.DISC_Y] = x, y
        discs[row, t.DISC_RADIUS], discs[row, t.CEILING] = radius, ceiling


@routine
def _enter_strip(
    graph: Graph, curves: Array, discs: Array, scratch: Scratch, y: float, spacing: float
) -> int:
    """List the columns and rows within reach of a strip. Returns the number of rows."""
    count = 0
    for surface in range(graph.kind.shape[0]):
        scratch.strip_start[surface] = count
        if graph.kind[surface] == t.HAZARDS:
            for j in range(graph.column_start[surface], graph.column_start[surface + 1]):
                reach = curves[graph.column_curve[j], t.REACH] + graph.columns[j, t.RADIUS]
                scratch.strip_columns[count] = j
                count += gap(graph.columns[j, t.CENTRE_Y], y, spacing) <= reach
    scratch.strip_start[graph.kind.shape[0]] = count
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
    graph: Graph, ground: Ground, discs: Array, scratch: Scratch, tile: int, strip_rows: int
) -> tuple[int, int]:
    """List the rows that reach a tile and the surfaces they need. Returns both numbers."""
    rows = surfaces = 0
    for i in range(strip_rows):
        row = scratch.strip_rows[i]
        gap_x = gap(discs[row, t.DISC_X], ground.corners[tile, 0], ground.spacing)
        gap_y = gap(discs[row, t.DISC_Y], ground.corners[tile, 1], ground.spacing)
        radius = discs[row, t.DISC_RADIUS]
        if gap_x * gap_x + gap_y * gap_y <= radius * radius:
            scratch.tile_rows[rows] = row
            rows += 1
            surfaces = _need_terms(graph, scratch, graph.kind.shape[0] + row, tile, surfaces)
    for i in range(surfaces):
        surfaces = _need_terms(graph, scratch, scratch.needed[i], tile, surfaces)
    return rows, surfaces


@routine
def _add_rows(
    graph: Graph, ground: Ground, scratch: Scratch, painting: Painting, tile: int, rows: int
) -> None:
    planes, sums, tiles = scratch.planes, scratch.sums, ground.corners.shape[0]
    for i in range(rows):
        row = scratch.tile_rows[i]
        item = graph.kind.shape[0] + row
        value = lanes.load(ground.log_weight, tile) + weighted_sum(graph, planes, item, 0)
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
        for q in range(ground.slopes.shape[0]):
            slope = lanes.load(ground.slopes, q * tiles + tile)
            sums[row, planes.shape[1] + q] += lanes.total(weight * slope)
        if painting.layers.shape[0] and painting.layer[row] >= 0:
            at = painting.layer[row] * tiles + tile
            weight *= math.exp(scratch.peak[row] + painting.offset[row])
            lanes.store(painting.layers, at, lanes.load(painting.layers, at) + weight)


@bare
@kernel
def sweep(
    graph: Graph,
    ground: Ground,
    curves: Array,
    discs: Array,
    scratch: Scratch,
    painting: Painting,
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
    for strip in range(part, ground.strips.shape[0] - 1, parts):
        y = ground.corners[ground.strips[strip], 1]
        strip_rows = _enter_strip(graph, curves, discs, scratch, y, ground.spacing)
        for tile in range(ground.strips[strip], ground.strips[strip + 1]):
            rows, surfaces = _enter_tile(graph, ground, discs, scratch, tile, strip_rows)
            place = (ground.corners[tile, 0], y, ground.spacing)
            sum_hazards(graph, curves, scratch, surfaces, place)
            log_detections(graph, curves, scratch, surfaces, place)
            combine_hazards(graph, scratch, surfaces)
            _add_rows(graph, ground, scratch, painting, tile, rows)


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

"""Before and after a sweep: what it may skip, and the proof that what it skipped is negligible."""

import math

from recapture.data.columns import Array
from recapture.kernels import lanes
from recapture.kernels.compile import bare, inlined, kernel
from recapture.spatial.curves.curve import SMALL
from recapture.spatial.integrals import tables as t
from recapture.spatial.integrals.curves import LOW, reach
from recapture.spatial.integrals.products import bell_slope
from recapture.spatial.integrals.tables import Graph

DONE, TOO_NARROW, UNDERFLOW = range(3)
_SLACK = 2.0  # extra margin, so that it still suffices after a step of the optimiser
_LEAST_PRODUCT = 1e-180
_LARGEST_EXCESS = 200.0  # log of a product's factors above 1: what underflowed stays below 1e-200


@inlined
def _fill_curve(graph: Graph, links: Array, curves: Array, c: int, fall: float) -> None:
    link, sigma = links[c, 0], math.exp(links[c, 1])
    peak = math.log1p(math.exp(link)) if graph.probability else math.exp(link)
    log_intercept = link - peak if graph.probability else link
    z = math.exp(links[c, 2]) / (sigma if graph.third_is_length else 1.0)
    curves[c, t.INTERCEPT] = math.exp(log_intercept)
    curves[c, t.LOG_INTERCEPT] = log_intercept
    curves[c, t.SLOPE] = math.exp(-peak) if graph.probability else 1.0
    curves[c, t.SIGMA], curves[c, t.Z], curves[c, t.PEAK] = sigma, z, math.log(peak)
    curves[c, t.FALL], curves[c, t.REACH] = fall, sigma * reach(graph.shape, fall, z)
    for field, height in ((t.NEAR, LOW), (t.FAR, SMALL)):
        drop = log_intercept - math.log(height)
        curves[c, field] = sigma * reach(graph.shape, drop, z) if drop > 0.0 else -1.0


@inlined
def _size_disc(graph: Graph, curves: Array, discs: Array, row: int) -> float:
    """Returns a bound on the log of what the row's detections add to their curves."""
    item = graph.kind.shape[0] + row
    first, stop = graph.term_start[item] + 1, graph.term_start[item + 1]
    count = precision = x = y = scatter = ceiling = height = excess = sigma = 0.0
    for term in range(first, stop):
        j, times = graph.column_start[graph.term_surface[term]], graph.term_weight[term]
        c = graph.column_curve[j]
        own = times / curves[c, t.SIGMA] ** 2 if graph.separable else times
        dx, dy, share = (
            graph.columns[j, t.X] - x,
            graph.columns[j, t.Y] - y,
            own / (precision + own),
        )
        scatter += precision * share * (dx * dx + dy * dy)
        count, precision, x, y = count + times, precision + own, x + share * dx, y + share * dy
        ceiling += times * curves[c, t.PEAK]
        height += times * curves[c, t.LOG_INTERCEPT]
        sigma = max(sigma, curves[c, t.SIGMA])
        if graph.binary:
            excess += times * graph.columns[j, t.WEIGHT] * math.exp(curves[c, t.PEAK])
    excess += ceiling - height
    margin, radius = max(discs[row, t.MARGIN], 0.0), math.inf
    if graph.by_path:
        for term in range(first, stop):
            j = graph.column_start[graph.term_surface[term]]
            if graph.columns[j, t.RADIUS] < radius:  # no path reaches past it
                x, y = graph.columns[j, t.X], graph.columns[j, t.Y]
                radius, ceiling = graph.columns[j, t.RADIUS], -math.inf
    elif count and graph.separable:
        radius, ceiling = math.sqrt(2.0 * margin / precision), ceiling - 0.5 * scatter
    elif count:
        radius, fall = 0.0, margin / count if graph.log_concave else margin
        for term in range(first, stop):
            c = graph.column_curve[graph.column_start[graph.term_surface[term]]]
            radius = max(radius, sigma * reach(graph.shape, fall, curves[c, t.Z]))
    discs[row, t.DISC_X], discs[row, t.DISC_Y] = x, y
    discs[row, t.DISC_RADIUS], discs[row, t.CEILING] = radius, ceiling
    discs[row, t.PRECISION], discs[row, t.BELL_TOP] = precision, height - 0.5 * scatter
    return excess


@bare
@kernel
def prepare(graph: Graph, links: Array, curves: Array, discs: Array, fall: float) -> bool:
    """Fill `curves` from their `links` (intercept, sigma, z), and size each row's disc.

    A history is no more likely than the product of the hazards of its r detections. For a
    log-concave curve k, that product is at most its ceiling times k(R)^r at distance R from their
    centroid. For any other, one of them is at least R away. Returns whether products are safe.
    """
    for c in range(links.shape[0]):
        _fill_curve(graph, links, curves, c, fall)
    is_safe = True
    for row in range(discs.shape[0]):
        is_safe &= _size_disc(graph, curves, discs, row) < _LARGEST_EXCESS
    return is_safe


@inlined
def _merged(peaks: Array, sums: Array, row: int, which: int, peak: float) -> float:
    total = 0.0
    for part in range(peaks.shape[0]):
        side = lanes.load_side(sums, (part * sums.shape[1] + row) * sums.shape[2] + which)
        shrink = 1.0 if peaks[part, row] == peak else math.exp(peaks[part, row] - peak)
        total += shrink * lanes.total(side)
    return total


@bare
@kernel
def finish(
    graph: Graph,
    curves: Array,
    discs: Array,
    peaks: Array,
    sums: Array,
    products: bool,
    scales: tuple[float, float, float],
    spread: Array,
    results: Array,
) -> int:
    """Merge the parts into `results`: each row's log integral, then its gradient.

    `spread` takes derivatives in the graph's directions, and by density, to the coefficients.

    `scales` has the log of what was taken out of the cells' weights, the log of their total, and
    the fall that is negligible. It is DONE if what was skipped is provably below that, even had all
    the weight lain on the rim of the disc. The margins are reset to suffice.
    """
    log_scale, log_total, fall = scales
    state = DONE
    for row in range(results.shape[0]):
        peak = -1e20
        for part in range(peaks.shape[0]):
            peak = max(peak, peaks[part, row])
        mass = _merged(peaks, sums, row, t.MASS, peak) + 1e-300
        if products and not _LEAST_PRODUCT < mass < math.inf:
            return UNDERFLOW
        value = peak + math.log(mass)
        means = (0.0, 0.0, 0.0)
        if products:
            value += discs[row, t.BELL_TOP]
            means = (
                _merged(peaks, sums, row, t.MOMENT_X, peak) / mass,
                _merged(peaks, sums, row, t.MOMENT_Y, peak) / mass,
                _merged(peaks, sums, row, t.MOMENT_SQUARE, peak) / mass,
            )
        results[row, 0] = value + log_scale
        for q in range(spread.shape[1]):
            results[row, 1 + q] = 0.0
        for p in range(spread.shape[0]):
            slope = _merged(peaks, sums, row, t.MOMENTS + p, peak) / mass
            if products and p < graph.jacobian.shape[1]:
                slope += bell_slope(graph, curves, discs, row, means, p)
            for q in range(spread.shape[1]):
                results[row, 1 + q] += slope * spread[p, q]
        margin = discs[row, t.CEILING] + log_total - value + fall
        if margin > discs[row, t.MARGIN] and discs[row, t.DISC_RADIUS] < math.inf:
            state = TOO_NARROW
        discs[row, t.MARGIN] = margin + _SLACK
    return state

"""Before and after a sweep: what it may skip, and the proof that what it skipped is negligible."""

import math
from typing import Any

from recapture.data.columns import Array
from recapture.kernels.compile import bare, inlined, kernel
from recapture.spatial.curves.curve import SMALL
from recapture.spatial.integrals import tables as t
from recapture.spatial.integrals.curves import LOW, reach
from recapture.spatial.integrals.tables import Graph, Scales, State

DONE, TOO_NARROW, UNDERFLOW = range(3)
_SLACK = 2.0  # extra margin, so that it still suffices after a step of the optimiser
_LEAST_PRODUCT = 1e-180
_LARGEST_EXCESS = 200.0  # log of a product's factors above 1: what underflowed stays below 1e-200


@inlined
def _fill_curve(graph: Graph, links: Array, c: int, own: Any, fall: float) -> None:
    link, sigma = links[c, 0], math.exp(links[c, 1])
    own.peak = math.log1p(math.exp(link)) if graph.probability else math.exp(link)
    own.log_intercept = link - own.peak if graph.probability else link
    own.intercept, own.log_peak = math.exp(own.log_intercept), math.log(own.peak)
    own.slope = math.exp(-own.peak) if graph.probability else 1.0
    own.sigma, own.scale = sigma, 1.0 / sigma
    own.z = math.exp(links[c, 2]) / (sigma if graph.third_is_length else 1.0)
    own.fall, own.reach = fall, sigma * reach(graph.shape, fall, own.z)
    near, far = own.log_intercept - math.log(LOW), own.log_intercept - math.log(SMALL)
    own.near = sigma * reach(graph.shape, near, own.z) if near > 0.0 else -1.0
    own.far = sigma * reach(graph.shape, far, own.z) if far > 0.0 else -1.0


@inlined
def _size_disc(graph: Graph, curves: Array, disc: Any, row: int) -> float:
    """Returns a bound on the log of what the row's detections add to their curves."""
    item = graph.surfaces.shape[0] + row
    first, stop = graph.term_start[item] + 1, graph.term_start[item + 1]
    count = precision = x = y = scatter = ceiling = height = excess = sigma = 0.0
    for term in range(first, stop):
        j, times = graph.surfaces[graph.term_surface[term], t.FIRST_COLUMN], graph.term_weight[term]
        own = curves[graph.column_curve[j]]
        weight = times * own.scale**2 if graph.separable else times
        dx, dy = graph.columns[j, t.X] - x, graph.columns[j, t.Y] - y
        share = weight / (precision + weight)
        scatter += precision * share * (dx * dx + dy * dy)
        count, precision, x, y = count + times, precision + weight, x + share * dx, y + share * dy
        ceiling += times * own.log_peak
        height += times * own.log_intercept
        sigma = max(sigma, own.sigma)
        if graph.binary:
            excess += times * graph.columns[j, t.WEIGHT] * own.peak
    excess += ceiling - height
    margin, radius = max(disc.margin, 0.0), math.inf
    if graph.by_path:
        for term in range(first, stop):
            j = graph.surfaces[graph.term_surface[term], t.FIRST_COLUMN]
            if graph.columns[j, t.RADIUS] < radius:  # no path reaches past it
                x, y = graph.columns[j, t.X], graph.columns[j, t.Y]
                radius, ceiling = graph.columns[j, t.RADIUS], -math.inf
    elif count and graph.separable:
        radius, ceiling = math.sqrt(2.0 * margin / precision), ceiling - 0.5 * scatter
    elif count:
        radius, fall = 0.0, margin / count if graph.log_concave else margin
        for term in range(first, stop):
            c = graph.column_curve[graph.surfaces[graph.term_surface[term], t.FIRST_COLUMN]]
            radius = max(radius, sigma * reach(graph.shape, fall, curves[c].z))
    disc.x, disc.y, disc.radius, disc.ceiling = x, y, radius, ceiling
    disc.precision, disc.top = precision, height - 0.5 * scatter
    return excess


@bare
@kernel
def prepare(graph: Graph, state: State, links: Array, fall: float) -> bool:
    """Fill the curves from the model's `links` (intercept, sigma, z), and size each row's disc.

    A history is no more likely than the product of the hazards of its r detections. For a
    log-concave curve k, that product is at most its ceiling times k(R)^r at distance R from their
    centroid. For any other, one of them is at least R away. Returns whether products are safe.
    """
    for c in range(graph.used.shape[0]):
        _fill_curve(graph, links, graph.used[c], state.curves[c], fall)
    is_safe = True
    for row in range(state.discs.shape[0]):
        is_safe &= _size_disc(graph, state.curves, state.discs[row], row) < _LARGEST_EXCESS
    return is_safe


@inlined
def _merge(parts: Array, row: int) -> None:
    """Into the first."""
    for part in range(1, parts.shape[0]):
        peak = max(parts[0, row, t.PEAK], parts[part, row, t.PEAK])
        own, other = (
            math.exp(parts[0, row, t.PEAK] - peak),
            math.exp(parts[part, row, t.PEAK] - peak),
        )
        parts[0, row, t.PEAK] = peak
        for field in range(t.MASS, parts.shape[2]):
            parts[0, row, field] = own * parts[0, row, field] + other * parts[part, row, field]


@bare
@kernel
def finish(graph: Graph, state: State, products: bool, scales: Scales, results: Array) -> int:
    """Merge the parts into `results`: each row's log integral, then its gradient.

    It is DONE if what was skipped is provably negligible, even had all the weight lain on the rim
    of the disc. The margins are reset to suffice.
    """
    outcome, sums, spread = DONE, state.sums[0], state.spread
    for row in range(results.shape[0]):
        _merge(state.sums, row)
        disc, mass = state.discs[row], sums[row, t.MASS] + 1e-300
        if products and not _LEAST_PRODUCT < mass < math.inf:
            return UNDERFLOW
        value, inverse = sums[row, t.PEAK] + math.log(mass), 1.0 / mass
        if products:
            value += disc.top
        results[row, 0] = value + scales.taken_out
        for q in range(spread.shape[1]):
            slope = 0.0
            for p in range(spread.shape[0]):
                slope += sums[row, t.SLOPES + p] * spread[p, q]
            results[row, 1 + q] = slope * inverse
        margin = disc.ceiling + scales.total - value + scales.row_fall
        if margin > disc.margin and disc.radius < math.inf:
            outcome = TOO_NARROW
        disc.margin = margin + _SLACK
    return outcome

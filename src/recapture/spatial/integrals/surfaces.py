"""The surfaces that are made of others, on a block, with their derivatives."""

from typing import Any

from recapture.kernels import lanes
from recapture.kernels.compile import inlined
from recapture.spatial.curves.curve import MODEST, bernoulli_series, spare
from recapture.spatial.integrals import tables as t
from recapture.spatial.integrals.blocks import next_tile
from recapture.spatial.integrals.planes import list_terms, weighted_sum
from recapture.spatial.integrals.tables import Graph, Scratch, TiledDensity


@inlined
def _of_total_hazard(kind: int, total: Any) -> tuple[Any, Any]:
    """A COMPETING or SEEN surface, and its derivative by the total."""
    hazard = lanes.maximum(total, 1e-200)
    if lanes.largest(hazard) < MODEST:  # most tiles
        value, slope = bernoulli_series(hazard)
        if kind == t.SEEN:
            return lanes.log(hazard) + value - hazard, slope / hazard - 1.0
        u = hazard * hazard
        odd = 1 / 12 - u * (1 / 720 - u * (1 / 30240 - u * (1 / 1209600)))
        return value, 0.5 + hazard * odd
    survival = lanes.exp(-hazard)
    ratio = spare(hazard, survival)
    caught = hazard * ratio
    value = lanes.log(caught if kind == t.SEEN else ratio)
    slope = (survival if kind == t.SEEN else 1.0 - ratio) / caught
    if kind == t.SEEN:
        return value, slope
    return value + hazard, lanes.if_less(hazard, 1e-3, 0.5 + hazard * (1 / 12), slope)


@inlined
def combine(
    graph: Graph,
    density: TiledDensity,
    scratch: Scratch,
    surface: int,
    has_slopes: bool,
    task: int,
    block: Any,
) -> None:
    """A base that is to be integrated takes in the cells' weights."""
    planes, kind, terms = scratch.planes, graph.surfaces[surface, t.KIND], 0
    for p in range(graph.slots.shape[1] if has_slopes else 1):
        terms = list_terms(graph, scratch, surface, 0, p, terms)
    tiles, first = scratch.holdings[surface].held, scratch.holdings[surface].first
    while tiles:
        _, before, tiles = next_tile(tiles)
        value, slope, n = lanes.fill(0.0), lanes.fill(1.0), 0
        if terms:
            value, n = weighted_sum(scratch, 0, terms, before)
        if t.POOLED < kind < t.BASE:
            value, slope = _of_total_hazard(kind, value)
        elif kind == t.BASE and task != t.REQUESTS:
            value += lanes.load(density.log_weight, block.first + lanes.count(block.tiles & before))
            if task == t.PRODUCTS:
                value = lanes.exp(value)
        lanes.store(planes, first, value)
        at, first = first, first + graph.slots[surface, 0]
        while n < terms:
            change, n = weighted_sum(scratch, n, terms, before)
            at += 1
            lanes.store(planes, at, slope * change)

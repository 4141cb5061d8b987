"""Reading and writing a surface's planes on a tile: its value, then its derivatives."""

from typing import Any

from recapture.data.columns import Array
from recapture.kernels import lanes
from recapture.kernels.compile import inlined
from recapture.spatial.integrals.tables import Graph, Scratch


@inlined
def first_plane(scratch: Scratch, surface: int, before: int) -> int:
    """On the tile that comes after the set `before`."""
    own = scratch.holdings[surface]
    return own.first + lanes.count(own.held & before) * own.width


@inlined
def put(
    graph: Graph, planes: Array, at: int, surface: int, c: int, terms: tuple[Any, ...], add: bool
) -> None:
    """Set, or `add` to, the planes from `at`: from a value and its derivatives by c's links."""
    value, by_intercept, by_sigma, by_z = terms
    jacobian = graph.jacobian
    lanes.store(planes, at, value + lanes.load(planes, at) if add else value)
    for p in range(jacobian.shape[1]):
        if graph.slots[surface, 1 + p]:
            change = jacobian[c, p, 0] * by_intercept + jacobian[c, p, 1] * by_sigma
            if jacobian[c, p, 2] != 0.0:
                change += jacobian[c, p, 2] * by_z
            at += 1
            lanes.store(planes, at, change + lanes.load(planes, at) if add else change)


@inlined
def list_term(graph: Graph, scratch: Scratch, surface: int, p: int, times: float, n: int) -> int:
    """Add a surface's value (p is 0) or a derivative to the n listed terms, unless it is 0."""
    own, term, slot = scratch.holdings[surface], scratch.terms[n], graph.slots[surface, p]
    term.first, term.held = own.first + (slot if p else 0), own.held
    term.width, term.into, term.times = own.width, p, times
    return n + (slot > 0)


@inlined
def list_terms(graph: Graph, scratch: Scratch, item: int, skip: int, p: int, n: int) -> int:
    """The same for all the terms of a surface or row, after the first `skip`."""
    for term in range(graph.term_start[item] + skip, graph.term_start[item + 1]):
        n = list_term(graph, scratch, graph.term_surface[term], p, graph.term_weight[term], n)
    return n


@inlined
def plane_of(planes: Array, term: Any, before: int) -> Any:
    return lanes.load(planes, term.first + lanes.count(term.held & before) * term.width)


@inlined
def weighted_sum(scratch: Scratch, first: int, end: int, before: int) -> tuple[Any, int]:
    """Of the listed terms from `first` that go into one plane. Also returns the next term."""
    term = scratch.terms[first]
    result, into = term.times * plane_of(scratch.planes, term, before), term.into
    for n in range(max(first, 0) + 1, end):
        term = scratch.terms[n]
        if term.into != into:
            return result, n
        result += term.times * plane_of(scratch.planes, term, before)
    return result, end

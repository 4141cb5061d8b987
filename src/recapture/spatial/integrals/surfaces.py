"""The surfaces that detections add to a history, on one tile, with their derivatives."""

import math
from typing import Any

from recapture.data.columns import Array
from recapture.kernels import lanes
from recapture.kernels.compile import inlined, routine
from recapture.spatial.curves.curve import MODEST, bernoulli_series, spare
from recapture.spatial.integrals import tables as t
from recapture.spatial.integrals.curves import (
    add_path_slopes,
    by_distance,
    curve,
    hazard_per_probability,
    offsets,
    path_plane,
)
from recapture.spatial.integrals.planes import Tile, column_bell, gap, put, weighted_sum
from recapture.spatial.integrals.tables import Graph, Scratch


@inlined
def _excess(graph: Graph, g: Any, effort: float, is_far: bool) -> tuple[Any, Any]:
    """What a detection adds to log g, and the derivative of their sum by log g."""
    ratio = slope = lanes.fill(1.0)
    if graph.probability:
        ratio, slope = hazard_per_probability(g, is_far)
        if graph.binary and effort == 1.0:  # exp(h) - 1 = g / (1 - g)
            return g * ratio, slope
    hazard = effort * g * ratio
    if graph.binary:
        if not graph.probability and lanes.largest(hazard) < MODEST:
            return bernoulli_series(hazard)
        ratio *= spare(hazard, lanes.exp(-hazard))
        return lanes.log(ratio) + hazard, slope / ratio
    if is_far:
        return g * (1 / 2 + g * (5 / 24 + g * (1 / 8))), 1.0 + g * (
            1 / 2 + g * (5 / 12 + g * 0.375)
        )
    return lanes.log(ratio), slope / ratio


@routine
def log_detections(graph: Graph, curves: Array, scratch: Scratch, count: int, tile: Tile) -> None:
    """Built from log k, so that a detection very far from the centre does not underflow."""
    x, y, spacing = tile
    planes, zero = scratch.planes, lanes.fill(0.0)
    for i in range(count):
        surface = scratch.needed[i]
        if graph.kind[surface] != t.DETECTION:
            continue
        j = graph.column_start[surface]
        c, at_x, at_y = graph.column_curve[j], graph.columns[j, t.X], graph.columns[j, t.Y]
        scale, log_intercept = 1.0 / curves[c, t.SIGMA], curves[c, t.LOG_INTERCEPT]
        dx, dy = offsets(graph, j, scale, tile)
        plane = path_plane(graph, j, tile) if graph.by_path else 0
        if graph.by_path:
            d2 = lanes.load(graph.paths, plane) * (scale * scale)
        else:
            d2 = lanes.across(dx * dx) + lanes.down(dy * dy)
        if not graph.separable:
            k, value, k_by_sigma, k_by_z = curve(graph.shape, d2, curves[c, t.Z])
        elif graph.probability or graph.binary:
            k = lanes.across(column_bell(graph, scratch, j, 0, scale, tile))
            k *= lanes.down(column_bell(graph, scratch, j, 1, scale, tile))
            value, k_by_sigma, k_by_z = -0.5 * d2, d2, zero
        else:  # log h is just a parabola
            put(graph, planes, surface, c, (log_intercept - 0.5 * d2, 1.0, d2, zero), False)
            continue
        slope = lanes.fill(1.0)
        if graph.probability or graph.binary:
            distance = math.sqrt(gap(at_x, x, spacing) ** 2 + gap(at_y, y, spacing) ** 2)
            g, effort = curves[c, t.INTERCEPT] * k, graph.columns[j, t.WEIGHT]
            is_far = distance > curves[c, t.FAR] and not graph.by_path
            excess, slope = _excess(graph, g, effort, is_far)
            value += excess
        by_intercept = slope * curves[c, t.SLOPE]
        terms = (value + log_intercept, by_intercept, slope * k_by_sigma, slope * k_by_z)
        put(graph, planes, surface, c, terms, False)
        if graph.paths.shape[1] > 1 and planes.shape[1] > 1:
            change = slope * by_distance(graph, k_by_sigma, k_by_z)
            add_path_slopes(graph, planes, surface, plane, change)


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


@routine
def combine(graph: Graph, scratch: Scratch, count: int) -> None:
    """The surfaces that are made of others, bases last."""
    planes = scratch.planes
    for i in range(2 * count):
        surface = scratch.needed[i if i < count else i - count]
        kind = graph.kind[surface]
        if kind < t.POOLED or (kind == t.BASE) == (i < count):
            continue
        value, slope = weighted_sum(graph, planes, surface, 0), lanes.fill(1.0)
        if t.POOLED < kind < t.BASE:
            value, slope = _of_total_hazard(kind, value)
        first = surface * planes.shape[1]
        lanes.store(planes, first, value)
        for p in range(1, planes.shape[1]):
            if graph.moves[surface, p - 1]:
                lanes.store(planes, first + p, slope * weighted_sum(graph, planes, surface, p))

"""Hazards summed over detectors on one tile, with their derivatives."""

from recapture.data.columns import Array
from recapture.kernels import lanes
from recapture.kernels.compile import inlined, routine
from recapture.spatial.detection import HALFNORMAL
from recapture.spatial.integrals import tables as t
from recapture.spatial.integrals.curves import curve, enclosed, hazard_per_probability
from recapture.spatial.integrals.planes import Tile, gap, put
from recapture.spatial.integrals.separable import LARGEST_G0, add_separable
from recapture.spatial.integrals.tables import Graph, Scratch


@inlined
def _add_directly(
    graph: Graph, curves: Array, scratch: Scratch, surface: int, at: int, tile: Tile
) -> int:
    """Add the hazards of consecutive columns that share a curve. Returns the next column."""
    x, y, spacing = tile
    columns = graph.columns
    c = graph.column_curve[scratch.strip_columns[at]]
    intercept, scale = curves[c, t.INTERCEPT], 1.0 / curves[c, t.SIGMA]
    value = by_intercept = by_sigma = by_z = lanes.fill(0.0)
    while at < scratch.strip_start[surface + 1]:
        j = scratch.strip_columns[at]
        if graph.column_curve[j] != c:
            break
        at += 1
        gap_x = gap(columns[j, t.CENTRE_X], x, spacing)
        gap_y = gap(columns[j, t.CENTRE_Y], y, spacing)
        gap2, reach = gap_x * gap_x + gap_y * gap_y, curves[c, t.REACH] + columns[j, t.RADIUS]
        if gap2 > reach * reach:
            continue
        dx = lanes.steps((x - columns[j, t.X]) * scale, spacing * scale)
        dy = lanes.steps((y - columns[j, t.Y]) * scale, spacing * scale)
        k, log_k, k_by_sigma, k_by_z = curve(graph.shape, dx, dy, curves[c, t.Z])
        weight = columns[j, t.WEIGHT] * intercept
        if graph.outline:
            out_x, out_y = columns[j, t.NORMAL_X], columns[j, t.NORMAL_Y]
            flux = (lanes.across(dx * out_x) + lanes.down(dy * out_y)) * (-weight / scale)
            hazard = slope = enclosed(graph.shape, k, log_k) * flux
            by_sigma += 2.0 * hazard - k * flux
        else:
            hazard = slope = weight * k
            if graph.probability:
                near = curves[c, t.NEAR]
                ratio, rate = hazard_per_probability(intercept * k, gap2 > near * near)
                hazard, slope = hazard * ratio, slope * rate
            by_sigma += slope * k_by_sigma
            by_z += slope * k_by_z
        value += hazard
        by_intercept += slope
    by_intercept *= curves[c, t.SLOPE]
    put(graph, scratch.planes, surface, c, (value, by_intercept, by_sigma, by_z), True)
    return at


@routine
def sum_hazards(graph: Graph, curves: Array, scratch: Scratch, count: int, tile: Tile) -> None:
    planes = scratch.planes
    separable = graph.shape == HALFNORMAL and not graph.outline
    for i in range(count):
        surface = scratch.needed[i]
        if graph.kind[surface] != t.HAZARDS:
            continue
        for p in range(planes.shape[1]):
            if p == 0 or graph.moves[surface, p - 1]:
                lanes.store(planes, surface * planes.shape[1] + p, lanes.fill(0.0))
        at = scratch.strip_start[surface]
        while at < scratch.strip_start[surface + 1]:
            intercept = curves[graph.column_curve[scratch.strip_columns[at]], t.INTERCEPT]
            if separable and (intercept <= LARGEST_G0 or not graph.probability):
                at = add_separable(graph, curves, scratch, surface, at, tile)
            else:
                at = _add_directly(graph, curves, scratch, surface, at, tile)

"""Half-normal rows as products, which need no exponential or logarithm of their own.

The curves of a row's detections multiply to one bell, X(x) Y(y), about the centre of its disc. The
row is that, times the exponential of its base, which rows share, times an *excess* for each
detection: the ratio of its surface's exponential to intercept x curve. With a hazard intercept and
detectors that are not binary, there is no excess. The bell's derivatives follow from its moments.
"""

from typing import Any

from recapture.data.columns import Array
from recapture.kernels import lanes
from recapture.kernels.compile import inlined
from recapture.kernels.lanes import SIDE
from recapture.spatial.integrals import tables as t
from recapture.spatial.integrals.blocks import across, down, next_tile, sides_of
from recapture.spatial.integrals.planes import plane_of
from recapture.spatial.integrals.rows import (
    Listed,
    add_density_slopes,
    add_slopes,
    clear_slopes,
    hand_in_slopes,
)
from recapture.spatial.integrals.tables import Graph, Scratch, State, TiledDensity

_X, _Y, _DX, _DY = range(4)  # lines


@inlined
def add_product(
    graph: Graph,
    density: TiledDensity,
    scratch: Scratch,
    sums: Array,
    disc: Any,
    row: int,
    listed: Listed,
    tiles: int,
    block: Any,
) -> None:
    lines, planes = scratch.lines, scratch.planes
    sides = sides_of(tiles)
    while sides:
        side, _, sides = next_tile(sides)
        first = block.x - disc.x if side < SIDE else block.y - disc.y
        offsets = lanes.steps(first + (side & 7) * (SIDE * density.spacing), density.spacing)
        lanes.store(lines, side, lanes.exp((-0.5 * disc.precision) * offsets * offsets))
        lanes.store(lines, side + _DX * SIDE, offsets)
    clear_slopes(scratch, sums.shape[1] - t.SLOPES)
    mass = by_x = by_y = square = lanes.steps(0.0, 0.0)
    while tiles:
        tile, before, tiles = next_tile(tiles)
        weight = down(lines, _Y, tile) * lanes.across(across(lines, _X, tile))
        weight *= plane_of(planes, scratch.terms[0], before)
        for n in range(1, listed[0]):
            for _ in range(int(scratch.terms[n].times)):
                weight *= plane_of(planes, scratch.terms[n], before)
        dx, dy = across(lines, _DX, tile), down(lines, _DY, tile)
        own, moment = lanes.fold(weight), weight * dy
        mass, by_x, by_y = mass + own, by_x + own * dx, by_y + lanes.fold(moment)
        square += own * dx * dx + lanes.fold(moment * dy)
        add_slopes(scratch, listed, weight, before)
        add_density_slopes(graph, density, scratch, weight, block, before)
    sums[row, t.MASS] += lanes.total(mass)
    sums[row, t.MOMENT_X] += lanes.total(by_x)
    sums[row, t.MOMENT_Y] += lanes.total(by_y)
    sums[row, t.MOMENT_SQUARE] += lanes.total(square)
    hand_in_slopes(scratch, sums, row, t.SLOPES)


@inlined
def add_bell_slopes(graph: Graph, state: State, sums: Array, row: int) -> None:
    """To the derivatives in a row's `sums`, from its moments."""
    item, disc, mass = graph.surfaces.shape[0] + row, state.discs[row], sums[row, t.MASS]
    for term in range(graph.term_start[item] + 1, graph.term_start[item + 1]):
        j = graph.surfaces[graph.term_surface[term], t.FIRST_COLUMN]
        c, dx, dy = (
            graph.column_curve[j],
            disc.x - graph.columns[j, t.X],
            disc.y - graph.columns[j, t.Y],
        )
        square = sums[row, t.MOMENT_SQUARE] + dx * (2.0 * sums[row, t.MOMENT_X] + dx * mass)
        square += dy * (2.0 * sums[row, t.MOMENT_Y] + dy * mass)
        own, times = state.curves[c], graph.term_weight[term]
        by_intercept, by_sigma = times * own.slope * mass, times * own.scale**2 * square
        for p in range(graph.jacobian.shape[1]):
            change = graph.jacobian[c, p, 0] * by_intercept + graph.jacobian[c, p, 1] * by_sigma
            sums[row, t.SLOPES + p] += change

"""The directions in which a graph is differentiated: as few as the coefficients allow."""

import numpy as np

from recapture.data.columns import Array
from recapture.kernels.compile import bare, kernel
from recapture.spatial.integrals import tables as t


def directions_of(effects: Array, resistance: slice) -> tuple[Array, Array]:
    """`Graph.jacobian`, and the (directions, coefficients) map from directions to coefficients.

    `effects` is (curves, 3, coefficients). Coefficients that act alike on these curves, as an
    intercept and a class effect do within that class, share one direction. Those of `resistance`
    come last.
    """
    each = np.add(effects.transpose(2, 0, 1), 0.0, order="C")  # adding 0 turns -0.0 into 0.0
    size, kinds = len(each), {bytes(8 * 3 * len(effects)): -1}
    direction = [kinds.setdefault(own.tobytes(), len(kinds) - 1) for own in each]
    first = [direction.index(p) for p in range(len(kinds) - 1)]
    for q in range(size)[resistance]:
        direction[q] = len(first)
        first.append(q)
    spread = np.arange(len(first))[:, None] == direction
    return each.take(first, 0).transpose(1, 0, 2).copy(), spread.astype(float)


@bare
@kernel
def fill_slots(graph: t.Graph, resistances: int) -> int:
    """Write `graph.slots`, which come as zeros. Returns the number of planes on one tile."""
    slots, jacobian, planes = graph.slots, graph.jacobian, 0
    for surface in range(slots.shape[0]):
        own, slots[surface, 0] = graph.surfaces[surface], 1
        for p in range(jacobian.shape[1]):
            moves = own[t.KIND] <= t.DETECTION and p >= jacobian.shape[1] - resistances
            for j in range(own[t.FIRST_COLUMN], own[t.END_COLUMN]):
                for link in range(3):
                    moves |= jacobian[graph.column_curve[j], p, link] != 0.0
                if moves:
                    break
            for term in range(graph.term_start[surface], graph.term_start[surface + 1]):
                moves |= slots[graph.term_surface[term], 1 + p] > 0
            if moves:
                slots[surface, 1 + p] = slots[surface, 0]
                slots[surface, 0] += 1
        planes += slots[surface, 0]
    return planes

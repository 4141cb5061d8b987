"""A neighbour grid: all points within `reach` of a place lie in the 3 x 3 cells around it."""

from typing import NamedTuple

import numpy as np

from recapture.data.columns import Array
from recapture.kernels.compile import inlined, kernel

_CELLS_PER_POINT = 8  # wider cells are still correct, and bound the memory when reach is short


class NeighbourGrid(NamedTuple):
    """Cells in rows. A border of empty cells saves checking the edges.

    Attributes:
        cell: (points,) the cell of each point.
        first: (cells + 1,) cell c holds `members[first[c]:first[c + 1]]`.
        members: (points,) in order of cell.
    """

    left: float
    bottom: float
    per_metre: float
    columns: int
    rows: int
    cell: Array
    first: Array
    members: Array


Grid = NeighbourGrid  # its earlier name


def empty_grid(low: Array, high: Array, reach: float, points: int) -> NeighbourGrid:
    """A grid for `points` points, best if they lie between the corners `low` and `high`."""
    extent = np.asarray(high, float) - low
    side = max(reach, float(extent.max()) / np.sqrt(_CELLS_PER_POINT * points))
    columns, rows = (int(length / side) + 3 for length in extent)
    cell, first, members = (
        np.zeros(size, np.uint32) for size in (points, columns * rows + 1, points)
    )
    return NeighbourGrid(
        low[0] - side, low[1] - side, 1 / side, columns, rows, cell, first, members
    )


@inlined
def cell_of(grid: NeighbourGrid, x: float, y: float) -> int:
    """Places beyond the grid fall in its outermost inner cells, which keeps neighbours together."""
    column = min(max((x - grid.left) * grid.per_metre, 1.0), grid.columns - 2.0)
    row = min(max((y - grid.bottom) * grid.per_metre, 1.0), grid.rows - 2.0)
    return int(row) * grid.columns + int(column)


@kernel
def fill_grid(grid: NeighbourGrid, x: Array, y: Array) -> None:
    """Sort the points into their cells, by counting."""
    cell, first, members = grid.cell, grid.first, grid.members
    for i in range(len(cell)):
        cell[i] = cell_of(grid, x[i], y[i])
    first[:] = 0
    for i in range(len(cell)):
        first[cell[i]] += 1
    running = 0
    for c in range(len(first)):
        running += first[c]
        first[c] = running
    for i in range(len(cell)):
        place = np.uint32(first[cell[i]] - 1)
        first[cell[i]] = place
        members[place] = i

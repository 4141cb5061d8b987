"""A mask cut into tiles of 8 x 8 cells, the unit that kernels work on and skip."""

from functools import lru_cache

import numpy as np

from recapture.data import Mask
from recapture.data.columns import Array
from recapture.kernels.lanes import SIDE, TILE

OUTSIDE = -1e30  # log weight of a cell that is not habitat


class Tiles:
    """The tiles that hold habitat, in strips from south to north.

    Attributes:
        corners: (tiles, 2) centre of each tile's first cell, in metres from `mask.origin`.
        strips: strip j has the tiles from entry j up to entry j + 1.
        cells: where each cell of the mask lies in a flattened (tiles, 64) array.
        log_area: (tiles, 64) log hectares of habitat in each cell.
    """

    def __init__(self, mask: Mask) -> None:
        self.mask = mask
        column, row = mask.index.T
        width = column.max() // SIDE + 1
        keys, tile = np.unique(row // SIDE * width + column // SIDE, return_inverse=True)
        self.corners = np.column_stack([keys % width, keys // width]) * (SIDE * mask.spacing)
        self.strips = np.flatnonzero(np.diff(keys // width, prepend=-1, append=-1))
        self.cells = tile * TILE + row % SIDE * SIDE + column % SIDE
        self.log_area = self.scatter(np.log(mask.cell_area), OUTSIDE)

    def __len__(self) -> int:
        return len(self.corners)

    def scatter(self, values: Array | float, outside: float = 0.0) -> Array:
        """(..., cells) values as (..., tiles, 64)."""
        leading = np.shape(values)[:-1]
        tiled = np.full((*leading, len(self) * TILE), outside)
        tiled[..., self.cells] = values
        return tiled.reshape(*leading, len(self), TILE)

    def gather(self, tiled: Array) -> Array:
        """(..., tiles, 64) values as (..., cells)."""
        return tiled.reshape(*tiled.shape[:-2], len(self) * TILE)[..., self.cells]


@lru_cache(maxsize=8)
def tiles_of(mask: Mask) -> Tiles:
    """Remembered, since a study fits thousands of surveys on one mask."""
    return Tiles(mask)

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
        across: the number of columns of tiles.
        strips: strip j has the tiles from entry j up to entry j + 1.
        cells: where each cell of the mask lies in a flattened (tiles, 64) array.
        log_area: (tiles, 64) log hectares of habitat in each cell.
    """

    def __init__(self, mask: Mask, step: int = 1) -> None:
        """With a `step`, only every so many columns and rows: for a rough and quick sum."""
        self.mask, self.spacing = mask, mask.spacing * step
        self._kept = np.flatnonzero(~(mask.index % step).any(axis=1))
        column, row = mask.index[self._kept].T // step
        width = column.max(initial=0) // SIDE + 1
        keys, tile = np.unique(row // SIDE * width + column // SIDE, return_inverse=True)
        self.across = int(width)
        self.corners = np.column_stack([keys % width, keys // width]) * (SIDE * self.spacing)
        self.strips = np.flatnonzero(np.diff(keys // width, prepend=-1, append=-1))
        self.cells = tile * TILE + row % SIDE * SIDE + column % SIDE
        self.log_area = self.scatter(np.full(len(mask), np.log(mask.cell_area * step**2)), OUTSIDE)

    def __len__(self) -> int:
        return len(self.corners)

    def scatter(self, values: Array, outside: float = 0.0) -> Array:
        """(..., cells) values as (..., tiles, 64)."""
        leading = values.shape[:-1]
        tiled = np.full((*leading, len(self) * TILE), outside)
        tiled[..., self.cells] = values[..., self._kept]
        return tiled.reshape(*leading, len(self), TILE)

    def gather(self, tiled: Array) -> Array:
        """(..., tiles, 64) values as (..., cells)."""
        return tiled.reshape(*tiled.shape[:-2], len(self) * TILE)[..., self.cells]


@lru_cache(maxsize=16)
def tiles_of(mask: Mask, step: int = 1) -> Tiles:
    """Remembered, since a study fits thousands of surveys on one mask."""
    return Tiles(mask, step)

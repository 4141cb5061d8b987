"""A mask cut into tiles of 8 x 8 cells, the unit that kernels skip, and blocks of 8 x 8 tiles."""

from functools import lru_cache

import numpy as np

from recapture.data import Mask
from recapture.data.columns import Array
from recapture.kernels.lanes import SIDE, TILE
from recapture.spatial.masks import kept_cells

OUTSIDE = -1e30  # log weight of a cell that is not habitat
BLOCK = np.dtype([("x", float), ("y", float), ("first", np.int64), ("tiles", np.int64)])


class Tiles:
    """The tiles that hold habitat, block by block.

    Attributes:
        corners: (tiles, 2) centre of each tile's first cell, in metres from `mask.origin`.
        blocks: for each, its corner, its first tile and the set of its `tiles`.
        block, bit: each tile's block, and its member of that block's sets.
        cells: where each cell of the mask lies in a flattened (tiles, 64) array.
        log_area: (tiles, 64) log hectares of habitat in each cell.
    """

    def __init__(self, mask: Mask, step: int) -> None:
        """With a `step`, only every so many columns and rows: for a rough and quick sum."""
        self.mask, self.spacing = mask, mask.spacing * step
        self._kept = np.flatnonzero(kept_cells(mask, step))
        column, row = mask.index[self._kept].T // step
        width = column.max(initial=0) // TILE + 1
        block, bit = row // TILE * width + column // TILE, _lane(column // SIDE, row // SIDE)
        keys, tile = np.unique(block * TILE + bit, return_inverse=True)
        places, first, self.block = np.unique(keys // TILE, return_index=True, return_inverse=True)
        self.bit = keys % TILE
        corners = np.column_stack([places % width, places // width]) * (TILE * self.spacing)
        corners += step // 2 * mask.spacing
        inside = np.column_stack([self.bit % SIDE, self.bit // SIDE]) * (SIDE * self.spacing)
        self.corners = corners[self.block] + inside
        self.blocks = np.zeros(len(places), BLOCK)
        (self.blocks["x"], self.blocks["y"]), self.blocks["first"] = corners.T, first
        self.blocks["tiles"] = np.bitwise_or.reduceat(1 << self.bit, first)
        self.cells = tile * TILE + _lane(column, row)
        self.log_area = self.scatter(np.full(len(mask), np.log(mask.cell_area * step**2)), OUTSIDE)

    def __len__(self) -> int:
        return len(self.corners)

    def shares(self, parts: int) -> Array:
        """(parts, blocks) sets of tiles, dealt out in turns of a block's worth or less."""
        if parts == 1:
            return self.blocks["tiles"][None].copy()
        turn = len(self) / (parts * -(-len(self) // (parts * TILE)))
        shares = np.zeros((parts, len(self.blocks)), np.int64)
        part = (np.arange(len(self)) / turn).astype(int) % parts
        np.bitwise_or.at(shares, (part, self.block), 1 << self.bit)
        return shares

    def scatter(self, values: Array, outside: float = 0.0) -> Array:
        """(..., cells) values as (..., tiles, 64)."""
        leading = values.shape[:-1]
        tiled = np.full((*leading, len(self) * TILE), outside)
        tiled[..., self.cells] = values[..., self._kept]
        return tiled.reshape(*leading, len(self), TILE)

    def gather(self, tiled: Array) -> Array:
        """(..., tiles, 64) values as (..., cells)."""
        return tiled.reshape(*tiled.shape[:-2], len(self) * TILE)[..., self.cells]


def _lane(column: Array, row: Array) -> Array:
    return row % SIDE * SIDE + column % SIDE


_remembered = lru_cache(maxsize=16)(Tiles)


def tiles_of(mask: Mask, step: int = 1) -> Tiles:
    """Remembered, since a study fits thousands of surveys on one mask."""
    return _remembered(mask, step)

"""The geometry of a block of 8 x 8 tiles. A set of its tiles is the bits of an integer.

Tile 8 i + j is in row i and column j. A *line* has a value for each of the 64 columns, or rows, of
cells in a block. It has 8 *sides*, and one that runs east is followed by one that runs north.
"""

import math
from typing import Any

from recapture.data.columns import Array
from recapture.kernels import lanes
from recapture.kernels.compile import inlined
from recapture.kernels.lanes import SIDE, TILE

Tile = tuple[float, float, float]  # x and y of the first cell, and the spacing
Block = Tile


@inlined
def next_tile(tiles: int) -> tuple[int, int, int]:
    """The first of a set, the set of all that come before it, and the rest."""
    return lanes.lowest(tiles), ~(-1 << lanes.lowest(tiles)), lanes.but_lowest(tiles)


@inlined
def _halves(sides: int) -> int:
    first = min(lanes.lowest(sides), 4)
    return 1 << first if sides >> first < 16 else 0b10001


@inlined
def halves_of(tiles: int) -> int:
    """The set of sides at which half lines start that cover these tiles; from 8, they run north.

    An exponential takes hardly longer for half a line than for one side.
    """
    columns, rows = tiles | tiles >> 32, tiles | tiles >> 4
    columns, rows = columns | columns >> 16, rows | rows >> 2
    rows = (rows | rows >> 1) & 0x0101010101010101
    for shift in (7, 14, 28):
        rows |= rows >> shift
    return _halves((columns | columns >> 8) & 0xFF) | _halves(rows & 0xFF) << 8


@inlined
def tile_in(block: Block, tile: int) -> Tile:
    x, y, spacing = block
    return x + (tile & 7) * (SIDE * spacing), y + (tile >> 3) * (SIDE * spacing), spacing


@inlined
def tile_number(first: float, spacing: float) -> int:
    """Along one axis of the mask, from the position of its first cell."""
    return int(first * (1.0 / (SIDE * spacing)) + 0.5)


@inlined
def _gap(position: float, first: float, half: float) -> float:
    beyond = math.fabs(position - first - half) - half
    return beyond if beyond > 0.0 else 0.0


@inlined
def distance_to(x: float, y: float, tile: Tile) -> float:
    """To the nearest cell."""
    half = 0.5 * (SIDE - 1) * tile[2]
    return math.sqrt(_gap(x, tile[0], half) ** 2 + _gap(y, tile[1], half) ** 2)


@inlined
def block_gap(position: float, first: float, spacing: float) -> float:
    """Distance along one axis to the nearest cell of a block."""
    return _gap(position, first, 0.5 * (TILE - 1) * spacing)


@inlined
def _squared_gaps(position: float, first: float, spacing: float, stretch: float) -> Any:
    half = 0.5 * (SIDE - 1) * spacing
    middles = lanes.steps(first + half - position, SIDE * spacing)
    gaps = lanes.maximum(lanes.maximum(middles, -middles) - (half + stretch), 0.0)
    return gaps * gaps


@inlined
def squared_distances(x: float, y: float, east: float, north: float, block: Block) -> Any:
    """To each tile, from the rectangle that runs so far each way from a point."""
    across = lanes.across(_squared_gaps(x, block[0], block[2], east))
    return across + lanes.down(_squared_gaps(y, block[1], block[2], north))


@inlined
def tiles_within(x: float, y: float, radius: float, block: Block) -> int:
    if block_gap(y, block[1], block[2]) > radius or block_gap(x, block[0], block[2]) > radius:
        return 0
    return lanes.where_at_most(squared_distances(x, y, 0.0, 0.0, block), radius * radius)


@inlined
def offsets_on(side: int, x: float, y: float, block: Block) -> Any:
    """From a point to the cells along one of the `halves_of` some tiles."""
    first = block[0] - x if side < SIDE else block[1] - y
    return lanes.half_steps(first + (side & 7) * (SIDE * block[2]), block[2])


@inlined
def bell(offsets: Any) -> Any:
    return lanes.exp(-0.5 * offsets * offsets)


@inlined
def write_bells(lines: Array, x: float, y: float, scale: float, tiles: int, block: Block) -> None:
    """The half-normal about a point as lines 0 and 1, and the offsets from it as lines 2 and 3."""
    sides = halves_of(tiles)
    while sides:
        side, _, sides = next_tile(sides)
        offsets = offsets_on(side, x, y, block)
        lanes.store(lines, side, bell(scale * offsets))
        lanes.store(lines, 2 * SIDE + side, offsets)


@inlined
def bell_on(lines: Array, tile: int) -> Any:
    """From `write_bells`."""
    return lanes.across(across(lines, 0, tile)) * down(lines, 1, tile)


@inlined
def across(lines: Array, line: int, tile: int) -> Any:
    """A tile's 8 values of a line that runs east."""
    return lanes.load_side(lines, line * SIDE + (tile & 7))


@inlined
def down(lines: Array, line: int, tile: int) -> Any:
    """Every cell's value of a line that runs north."""
    return lanes.load_down(lines, line * SIDE + (tile >> 3))

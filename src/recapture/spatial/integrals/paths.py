"""Distances by path, laid out in tiles for the kernels."""

from typing import Any

import numpy as np

from recapture.data import Detectors
from recapture.data.columns import Array
from recapture.kernels.compile import kernel
from recapture.kernels.lanes import SIDE, TILE
from recapture.spatial.distances import Paths
from recapture.spatial.integrals import tables as t
from recapture.spatial.tiles import Tiles

_OUT_OF_REACH = 1e24  # square metres
NO_PATHS: dict[str, Any] = {"boxes": np.zeros((0, 5), np.int64), "paths": np.zeros((1, 1, TILE))}


def with_paths(graph: t.Graph, paths: Paths, detectors: Detectors, tiles: Tiles) -> t.Graph:
    """`graph` with these distances."""
    mask = tiles.mask
    boxes, radius = _boxes(paths.start, paths.cell, mask.index, mask.xy, detectors.xy)
    slots = 1 + (boxes[:, t.WIDTH] * boxes[:, t.HEIGHT]).sum()
    planes = np.zeros((slots, 1 + paths.slopes.shape[1], TILE))
    planes[:, 0] = _OUT_OF_REACH
    _fill(planes, boxes, mask.index, *paths)
    columns = graph.columns.copy()
    columns[:, t.RADIUS] = (radius + mask.spacing)[columns[:, t.DETECTOR].astype(int)]
    return graph._replace(columns=columns, boxes=boxes, paths=planes)


@kernel
def _boxes(start: Array, cell: Array, index: Array, cells: Array, xy: Array) -> tuple[Array, Array]:
    """Each detector's box, and the straight distance to the farthest cell that it reaches."""
    boxes, radius, slot = np.zeros((len(xy), 5), np.int64), np.zeros(len(xy)), 1
    for k in range(len(xy)):
        west = south = 1 << 40
        east, north, farthest = -1, -1, 0.0
        for m in cell[start[k] : start[k + 1]]:
            across, up = index[m, 0] // SIDE, index[m, 1] // SIDE
            west, east, south, north = (
                min(west, across),
                max(east, across),
                min(south, up),
                max(north, up),
            )
            farthest = max(farthest, (cells[m, 0] - xy[k, 0]) ** 2 + (cells[m, 1] - xy[k, 1]) ** 2)
        width, height = max(east - west + 1, 0), max(north - south + 1, 0)
        boxes[k, t.WEST], boxes[k, t.SOUTH], boxes[k, t.FIRST_SLOT] = west, south, slot
        boxes[k, t.WIDTH], boxes[k, t.HEIGHT], radius[k] = width, height, farthest**0.5
        slot += width * height
    return boxes, radius


@kernel
def _fill(
    planes: Array,
    boxes: Array,
    index: Array,
    start: Array,
    cell: Array,
    metres: Array,
    slopes: Array,
) -> None:
    for k in range(len(boxes)):
        for entry in range(start[k], start[k + 1]):
            column, row = index[cell[entry], 0], index[cell[entry], 1]
            across, up = column // SIDE - boxes[k, t.WEST], row // SIDE - boxes[k, t.SOUTH]
            slot = boxes[k, t.FIRST_SLOT] + up * boxes[k, t.WIDTH] + across
            lane = row % SIDE * SIDE + column % SIDE
            planes[slot, 0, lane] = metres[entry] ** 2
            for q in range(slopes.shape[1]):
                planes[slot, 1 + q, lane] = slopes[entry, q]

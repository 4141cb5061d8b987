"""Positions of point detectors, in metres."""

from typing import TYPE_CHECKING

import numpy as np

from recapture.data.columns import Array
from recapture.errors import InputError

if TYPE_CHECKING:
    from recapture.data.habitat import Habitat


def grid(columns: int, rows: int, spacing: float) -> Array:
    """Row by row, from (0, 0) in the south-west."""
    y, x = np.divmod(np.arange(columns * rows), columns)
    return np.column_stack([x, y]) * spacing


def clustered(array: Array, clusters: tuple[int, int], spacing: float) -> tuple[Array, Array]:
    """A copy of `array` at each node of a grid, and the copy that each detector belongs to."""
    nodes = grid(*clusters, spacing)
    return (nodes[:, None] + array).reshape(-1, 2), np.repeat(np.arange(len(nodes)), len(array))


def scattered(count: int, box: Array, habitat: "Habitat | None", rng: np.random.Generator) -> Array:
    """Uniform over the habitat in `box`, whose rows are its south-west and north-east corners."""
    if habitat is None:
        return rng.uniform(box[0], box[1], (count, 2))
    found = np.zeros((0, 2))
    for _ in range(200):
        tried = rng.uniform(box[0], box[1], (4 * count + 100, 2))
        found = np.concatenate([found, tried[habitat.contains(tried)]])
        if len(found) >= count:
            return found[:count]
    raise InputError("design: almost none of the layout's rectangle is habitat. Check `origin`.")

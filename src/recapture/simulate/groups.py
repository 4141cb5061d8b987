"""Sizes of groups, and where their members live."""

import math
from typing import Literal

import numpy as np

from recapture.data import Mask
from recapture.data.columns import Array

GroupSizes = Literal["equal", "poisson", "geometric", "negative-binomial"]


def draw_sizes(
    count: int, kind: GroupSizes, mean: float, sd: float | None, rng: np.random.Generator
) -> Array:
    """`count` sizes of 1 or more. All but "equal" are 1 plus a draw with mean `mean` - 1."""
    if kind == "equal" or mean == 1:
        whole = int(mean)
        return np.full(count, whole) + (rng.random(count) < mean - whole if mean > whole else 0)
    if kind == "poisson":
        return 1 + rng.poisson(mean - 1, count)
    if kind == "geometric" or sd is None:
        return rng.geometric(1 / mean, count)
    p = (mean - 1) / sd**2
    return 1 + rng.negative_binomial((mean - 1) * p / (1 - p), p, count)


def poisson_mean(companions: float) -> float:
    """The mean of "poisson" sizes that give a typical animal `companions`, E n(n - 1) / E n."""
    return 1 + (companions - 2 + math.sqrt(companions**2 + 4)) / 2


def fill(
    total: int, kind: GroupSizes, mean: float, sd: float | None, rng: np.random.Generator
) -> Array:
    """Sizes that sum to `total`. The last group takes what is left."""
    sizes = np.zeros(0, np.int64)
    while sizes.sum() < total:
        sizes = np.append(sizes, draw_sizes(int(total / mean) + 1, kind, mean, sd, rng))
    ends = np.cumsum(sizes)
    return np.diff(np.minimum(ends[ends - sizes < total], total), prepend=0)


def moved_within(xy: Array, steps: Array, mask: Mask) -> Array:
    """Move each centre by its step, unless that would take it out of the habitat.

    Staying put, rather than drawing again, keeps a uniform density uniform up to the edge.
    """
    moved = xy + steps
    inside = mask.cell_at(moved) >= 0
    return np.where(inside[:, None], moved, xy)

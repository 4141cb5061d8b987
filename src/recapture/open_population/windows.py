"""The rectangle of the lattice within which an animal's centre is sought in each session.

Windows keep the cost of an animal apart from the size of the mask. Leaving cells out can only lower
the likelihood, and `search` measures by how much, on wider windows.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from recapture.data.columns import Array
from recapture.spatial.steps import STEPS

if TYPE_CHECKING:
    from recapture.open_population.model import OpenModel

_FALL = 14.0  # of the log-probability of an animal's detections, at the edge of its window


class Reach(NamedTuple):
    """What sets the windows, on any mask.

    Attributes:
        curves: (curves, 3) as `SpatialModel.curve_values`.
        scales: (intervals,) the longest scale of a step, in metres.
        slack: multiplies every margin.
    """

    curves: Array
    scales: Array
    slack: float = 1.0

    @classmethod
    def at(cls, model: "OpenModel", theta: Array, slack: float = 1.0) -> "Reach":
        curves = model.spatial.curve_values(model.own(theta))
        return cls(curves, model.scales(theta).max(axis=1), slack)


def find_windows(model: "OpenModel", reach: Reach | None, partial: bool = False) -> Array:
    """(animals, sessions, 4) each a `Box`. Without a `reach`, the whole lattice.

    Windows for `partial` histories do not count on later detections to pin the centre down.
    """
    animals, mask, movement = model.animals, model.mask, model.spec.movement
    shape = np.array(model.lattice.box[2:])
    if reach is None:
        return np.broadcast_to(model.lattice.box, (*animals.rows.shape, 4))
    (low, high), counts = animals.extents, animals.counts
    if movement == "static":
        low, high = low.min(axis=1, keepdims=True), high.max(axis=1, keepdims=True)
        counts = counts.sum(axis=1, keepdims=True) * (not partial)
    numbers, which = np.unique(np.maximum(counts, 1), return_inverse=True)
    function, (_, sigma, z) = model.spatial.spec.function, reach.curves.T
    radii = np.array([np.max(function.reach(sigma, z, _FALL / k)) for k in numbers.tolist()])
    margins = radii[which].reshape(counts.shape)
    if movement in STEPS:
        low, high = _bridge(model, reach, low.copy(), high.copy(), margins)
    # What is still infinite lies outside the animal's history, or is a centre drawn afresh.
    known = np.isfinite(low)
    margins = np.minimum(reach.slack * margins, shape.sum() * mask.spacing + 1e9)[..., None]
    first = np.floor((np.where(known, low - margins, -np.inf) - mask.origin) / mask.spacing + 0.5)
    last = np.ceil((np.where(known, high + margins, np.inf) - mask.origin) / mask.spacing - 0.5)
    first, last = np.clip(first, 0, shape - 1), np.clip(last, 0, shape - 1)
    boxes = np.concatenate([first, np.maximum(last - first + 1, 1)], axis=-1).astype(np.int64)
    return np.broadcast_to(boxes, (*animals.rows.shape, 4))


def _bridge(
    model: "OpenModel", reach: Reach, low: Array, high: Array, margins: Array
) -> tuple[Array, Array]:
    """Fill in the sessions that missed an animal: it was within reach of where it was seen."""
    step = STEPS[model.spec.movement]
    variance = np.concatenate([[0.0], np.cumsum(reach.scales**2)])
    for i, before, after in zip(*model.animals.returns, strict=True):
        if after - before > 1:
            gap, ends = slice(before + 1, after), [before, after]
            low[i, gap], high[i, gap] = low[i, ends].min(axis=0), high[i, ends].max(axis=0)
            spreads = np.sqrt(np.abs(variance[gap] - variance[ends, None])) + 1e-9
            scale = (spreads**-step.power).sum(axis=0) ** (-1 / step.power)
            margins[i, gap] = np.hypot(margins[i, ends].max(), scale * step.reach(-_FALL))
    return low, high

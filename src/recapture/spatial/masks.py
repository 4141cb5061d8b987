"""Masks from a buffer around the detectors."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from recapture.data import Detectors, Mask, Survey
from recapture.data.columns import Array
from recapture.data.limits import MAX_MASK_CELLS, check_limit
from recapture.errors import InputError

if TYPE_CHECKING:
    from recapture.data.habitat import Habitat

Masks = Mask | Sequence[Mask] | Mapping[str, Mask]
"""One mask for all sessions, or one for each: in order, or by the session's name."""

_BLOCK = 16  # cells a side: far blocks are dropped whole, so scattered arrays stay cheap
_FEWEST_CELLS = 150
_REMEDY = "Use a larger --spacing or a smaller --buffer, and check the detectors' coordinates."


def make_mask(
    detectors: Detectors,
    *,
    buffer: float,
    spacing: float | None = None,
    habitat: "Habitat | None" = None,
) -> Mask:
    """The cells of side `spacing` whose centres are within `buffer` metres of a detector.

    The lattice starts half a cell inside the buffered bounding box, as secr's does. By default the
    spacing is an eighth of the buffer.

    >>> rc.make_mask(rc.Detectors("proximity", [[0, 0]]), buffer=100, spacing=50)
    <Mask: 12 cells of 50 m, 3 ha>
    """
    spacing = buffer / 8 if spacing is None else spacing
    check_lengths(buffer=buffer, spacing=spacing)
    distance = distance_from(detectors)
    first = detectors.points.min(axis=0) - buffer + spacing / 2
    blocks = np.ceil((np.ptp(detectors.points, axis=0) + 2 * buffer) / (spacing * _BLOCK))
    check_limit("Blocks of cells around the detectors", blocks.prod(), MAX_MASK_CELLS, _REMEDY)
    corners = _lattice(*blocks.astype(int)) * _BLOCK
    middles = first + (corners + (_BLOCK - 1) / 2) * spacing
    corners = corners[distance(middles) <= buffer + _BLOCK * spacing * 0.71]
    check_limit("Mask cells", len(corners) * _BLOCK**2, MAX_MASK_CELLS, _REMEDY)
    index = (corners[:, None] + _lattice(_BLOCK, _BLOCK)).reshape(-1, 2)
    xy = first + index[np.lexsort(index.T)] * spacing
    xy = xy[distance(xy) <= buffer * (1 + 1e-9)]
    if not len(xy):
        raise InputError(
            f"No cell lies within {buffer:g} m of a detector. Use a smaller --spacing."
        )
    mask = Mask(xy, spacing)
    return mask if habitat is None else habitat.apply(mask)


def check_lengths(**lengths: float | None) -> None:
    for name, value in lengths.items():
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"--{name} must be a positive number of metres, not {value}.")


def distance_from(detectors: Detectors) -> Callable[[Array], Array]:
    """A function that gives each point's distance to the nearest detector or searched shape."""
    if not detectors.is_search:
        from scipy.spatial import KDTree

        tree = KDTree(detectors.xy)
        return lambda xy: tree.query(xy)[0]
    import shapely

    shape = shapely.Polygon if detectors.traits.shape == "polygon" else shapely.LineString
    shapes = shapely.STRtree([shape(outline) for outline in detectors.vertices])
    return lambda xy: shapes.query_nearest(
        shapely.points(xy), return_distance=True, all_matches=False
    )[1]


def buffered_masks(
    survey: Survey, buffer: float, spacing: float, habitat: "Habitat | None"
) -> tuple[Mask, ...]:
    """A mask per session. Sessions with the same layout share one, and so share work."""
    made: dict[bytes, Mask] = {}
    for detectors in (session.detectors for session in survey.sessions):
        if (layout := detectors.points.tobytes()) not in made:
            made[layout] = make_mask(detectors, buffer=buffer, spacing=spacing, habitat=habitat)
    return tuple(made[session.detectors.points.tobytes()] for session in survey.sessions)


def per_session(survey: Survey, masks: Masks, habitat: "Habitat | None" = None) -> tuple[Mask, ...]:
    names = [session.name for session in survey.sessions]
    if isinstance(masks, Mask):
        masks = [masks] * len(names)
    elif isinstance(masks, Mapping):
        masks = [masks[name] for name in names if name in masks]
    if len(masks) != len(names) or not all(isinstance(mask, Mask) for mask in masks):
        raise InputError(
            f"Give one Mask (see read_mask), or one for each of the sessions {', '.join(names)}."
        )
    clipped = {mask: mask if habitat is None else habitat.apply(mask) for mask in set(masks)}
    return tuple(clipped[mask] for mask in masks)


def thinning_step(mask: Mask, spacing: float) -> int:
    """How many cells apart, up to `spacing`, those of a rough sum can be. 1 keeps them all."""
    return _fitting_step(
        mask, int(min(spacing / mask.spacing, math.sqrt(len(mask) / _FEWEST_CELLS)))
    )


@lru_cache(maxsize=16)
def _fitting_step(mask: Mask, most: int) -> int:
    """Thinning can miss narrow habitat, such as a river, which shows in the area that is kept."""
    steps = range(most, 1, -1)
    return next((n for n in steps if abs(kept_cells(mask, n).mean() * n**2 - 1) < 0.1), 1)


def kept_cells(mask: Mask, step: int) -> Array:
    """Whether each cell is the middle one of a square of `step` x `step`."""
    return (mask.index % step == step // 2).all(axis=1)


def thinned_mask(mask: Mask, spacing: float) -> Mask:
    """Every so many cells, up to `spacing` apart; perhaps `mask` itself."""
    if (step := thinning_step(mask, spacing)) == 1:
        return mask
    keep = kept_cells(mask, step)
    covariates = {name: column[keep] for name, column in mask.covariates.items()}
    return Mask(mask.xy[keep], step * mask.spacing, covariates)


def _lattice(columns: int, rows: int) -> Array:
    return np.indices((columns, rows)).reshape(2, -1).T

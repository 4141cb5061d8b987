"""A region of the user's as cells over which density can be summed."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from recapture.data import Mask
from recapture.errors import InputError
from recapture.spatial.model import SpatialModel

if TYPE_CHECKING:
    from recapture.data.habitat import Habitat

_CELLS = 250_000
_FARTHEST = 20  # widths of the mask: beyond this, the two are in different coordinates


def region_cells(region: "Habitat", model: SpatialModel, j: int) -> Mask:
    """A fine mask of `region`, with covariates from the region itself or from session j's mask."""
    mask = model.masks[j]
    region = replace(region, crs=model.survey.crs, units=model.survey.units)
    own = np.array([mask.xy.min(axis=0) - mask.spacing / 2, mask.xy.max(axis=0) + mask.spacing / 2])
    low, high = own if region.bounds is None else np.reshape(region.bounds, (2, 2))
    apart = np.maximum(low - own[1], own[0] - high).max()
    if (high <= low).any() or not apart < _FARTHEST * np.ptp(own, axis=0).max():
        raise InputError(
            "The region is empty or nowhere near the mask. Check that it is in the detectors' "
            "coordinates, or name their system with --crs."
        )
    spacing = np.sqrt(np.prod(high - low) / _CELLS)
    x, y = (np.arange(a + spacing / 2, b, spacing) for a, b in zip(low, high, strict=True))
    cells = region.apply(Mask(np.column_stack([a.ravel() for a in np.meshgrid(x, y)]), spacing))
    lacking = [n for n in mask.covariates if n in model.variables and n not in cells.covariates]
    if not lacking:
        return cells
    inside = mask.cell_at(cells.xy)
    if (inside < 0).any():
        raise InputError(
            f"The region reaches beyond the mask, where {', '.join(lacking)} is unknown. "
            "Give the region as a mask with that column."
        )
    borrowed = {name: mask.covariates[name][inside] for name in lacking}
    return Mask(cells.xy, spacing, {**cells.covariates, **borrowed})

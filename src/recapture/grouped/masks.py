"""The mask of a group model. Many detections place a group finely, so cells must be small."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from recapture.data import Mask, Survey
from recapture.data.columns import Array
from recapture.errors import InputError
from recapture.spatial.masks import Masks, buffered_masks, per_session

if TYPE_CHECKING:
    from recapture.data.habitat import Habitat

_MOST_CELLS_ACROSS_BUFFER = 20


def most_detections(survey: Survey, owners: list[Array]) -> int:
    """The detections of the group that has most."""
    groups = (owner[s.animal] for s, owner in zip(survey.sessions, owners, strict=True))
    return int(max(np.bincount(group[group >= 0]).max(initial=1) for group in groups))


def group_masks(
    survey: Survey,
    owners: list[Array],
    sigma: float,
    mask: Masks | None,
    buffer: float | None,
    spacing: float | None,
    habitat: "Habitat | None",
    options: Mapping[str, Any],
) -> tuple[tuple[Mask, ...], dict[str, Any], list[str]]:
    """A mask per session, a record of how it was made, and warnings about it.

    A missing buffer is the one that `fit_spatial` settles on, with `options` as its keywords:
    grouping changes the variance of density, not how much of it a buffer leaves out.
    """
    habitat = None if habitat is None else habitat.for_survey(survey)
    warnings: list[str] = []
    if mask is None:
        if buffer is None:
            from recapture.spatial.fit import fit_spatial
            from recapture.spatial.mask_choice import mask_warnings

            chosen = fit_spatial(survey, spacing=spacing, habitat=habitat, **options).details[
                "mask"
            ]
            buffer = max(chosen["buffer"], _round(4.5 * sigma))
            warnings += mask_warnings({"wider": chosen["wider"]})
        if spacing is None:
            wanted = sigma * min(0.4, 1.8 / math.sqrt(most_detections(survey, owners)))
            finest = min(buffer / _MOST_CELLS_ACROSS_BUFFER, sigma / 2)
            spacing = _round(min(max(wanted, finest), buffer / 8))
        masks = buffered_masks(survey, buffer, spacing, habitat)
    elif buffer is None and spacing is None:
        masks = per_session(survey, mask, habitat)
    else:
        raise InputError("Give either --mask, or --buffer and --spacing, but not both.")
    record = {"spacing": masks[0].spacing} | ({} if buffer is None else {"buffer": buffer})
    sizes = {"cells": [len(m) for m in masks], "area_ha": [m.area for m in masks]}
    return masks, record | sizes, warnings + list(habitat.warnings(masks) if habitat else ())


def _round(value: float) -> float:
    return float(f"{value:.2g}")

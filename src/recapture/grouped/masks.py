"""The mask of a group model. Many detections place a group finely, so cells must be small."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from recapture.data import Mask, Survey
from recapture.data.columns import Array
from recapture.spatial.checks import require_recaptures
from recapture.spatial.mask_choice import choose_mask, closed_population, describe_masks, rounded
from recapture.spatial.masks import Masks
from recapture.spatial.spec import Spec

if TYPE_CHECKING:
    from recapture.data.habitat import Habitat

_MOST_CELLS_ACROSS_BUFFER = 20


def group_masks(
    survey: Survey,
    spec: Spec,
    owners: list[Array],
    sigma: float,
    mask: Masks | None,
    buffer: float | None,
    spacing: float | None,
    habitat: "Habitat | None",
) -> tuple[Sequence[Mask], dict[str, Any], list[str]]:
    """A mask per session, a record of how it was made, and warnings about it.

    A missing buffer is the one that the ordinary fit settles on: grouping changes the variance of
    density, not how much of it a buffer leaves out.
    """
    ordinary = closed_population(survey, replace(spec, distribution="poisson"))
    record: dict[str, Any] = {} if buffer is None else {"buffer": buffer}
    local = None if habitat is None else habitat.for_survey(survey)
    if (masks := ordinary.given(mask, buffer, spacing, local)) is None:
        if buffer is None:
            require_recaptures(survey, spec)
            chosen = choose_mask(ordinary, None, None, spacing, habitat).record
            buffer = max(chosen["buffer"], rounded(4.5 * sigma))
            record = {"buffer": buffer, "wider": chosen["wider"]}
        if spacing is None:
            groups = (owner[s.animal] for s, owner in zip(survey.sessions, owners, strict=True))
            most = max(np.bincount(group[group >= 0]).max(initial=1) for group in groups)
            wanted = sigma * min(0.4, 1.8 / math.sqrt(most))
            finest = min(buffer / _MOST_CELLS_ACROSS_BUFFER, sigma / 2)
            spacing = rounded(min(max(wanted, finest), buffer / 8))
        masks = ordinary.buffered(buffer, spacing, local)
    return masks, *describe_masks(masks, record, local)

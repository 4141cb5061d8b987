"""Simulated surveys of groups."""

from dataclasses import replace

import numpy as np

import recapture as rc
from recapture.grouped.model import GROUP_LINKS, GroupModel
from recapture.simulate import Design, Detection, Residents
from recapture.spatial.spec import specify

BISCHOF = Design(columns=12, rows=12, spacing=10, buffer=45, mask_columns=32, occasions=1)
SMALL = Design(columns=3, rows=2, spacing=20, buffer=30, mask_spacing=8, occasions=3)


def simulate(size=4, cohesion=0.5, *, seed=1, animals=128, design=BISCHOF, g0=0.1, **population):
    return rc.simulate_survey(
        population=Residents(size=animals, group_size=size, cohesion=cohesion, **population),
        design=design,
        detection=Detection(g0=g0, sigma=15),
        seed=seed,
    )


def changed(survey, **fields):
    return rc.Survey((replace(survey.sessions[0], **fields),))


def with_blanks(survey, blank):
    labels = np.array(survey.sessions[0].covariates["group"], dtype=object)
    labels[blank] = None
    return changed(survey, covariates={"group": labels})


def model_of(survey, mask, sizes="flexible", **options):
    spec = specify(survey, population=GROUP_LINKS, **options)
    return GroupModel(survey, [mask] * len(survey.sessions), spec, sizes)

"""Each block's captures as histories and a spatial survey, beside the truth."""

from typing import Any

import numpy as np

from recapture.data import Detectors, Session, Survey
from recapture.data.columns import Array
from recapture.data.histories import Histories, check_size
from recapture.data.limits import MAX_EFFORT_CELLS, check_limit
from recapture.data.units import M2_PER_HA
from recapture.simulate.movement.fieldwork import Fieldwork
from recapture.simulate.movement.society import Herd
from recapture.simulate.movement.trapping import Trapping
from recapture.simulate.process import Simulation


def block_data(field: Fieldwork, herd: Herd, spatial: bool) -> tuple[Simulation, ...]:
    """A block without captures has no histories."""
    plan, parts = field.plan, []
    block, *captures = field.captures()
    days, layouts = plan.calendar, plan.layout_of_occasion
    for b in range(plan.blocks):
        animal, occasion, trap = (column[block == b] for column in captures)
        caught, row = np.unique(animal, return_inverse=True)
        labels = _labels(plan, herd, caught)
        histories = survey = None
        if len(caught):
            check_size(len(caught), len(days))
            table = np.zeros((len(caught), len(days)), bool)
            table[row, occasion] = True
            histories = Histories(table, intervals=np.diff(days), **labels)
        if spatial:
            detector = trap + layouts[occasion] * plan.traps_per_block
            row, occasion, detector = np.unique([row, occasion, detector], axis=1)
            place = _detectors(field, b), len(days)
            survey = Survey((Session(*place, row, occasion, detector, f"block{b + 1}", **labels),))
        truth, extra = _truth(field, b)
        parts.append(Simulation(survey=survey, histories=histories, truth=truth, extra=extra))
    return tuple(parts)


def _labels(plan: Trapping, herd: Herd, caught: Array) -> dict[str, Any]:
    ids = {"group": herd.group, "clan": herd.clan}
    return {
        "animals": tuple(map(str, (caught + 1).tolist())),
        "covariates": {name: (column[caught] + 1).astype(str) for name, column in ids.items()},
        "occasion_covariates": {"day": plan.calendar, "period": plan.period_of_occasion + 1},
    }


def _detectors(field: Fieldwork, block: int) -> Detectors:
    """A trap that is moved becomes a new detector, which works only while it is there."""
    xy, layouts = field.traps[:, block], field.plan.layout_of_occasion
    effort: Array | None = None
    if len(xy) > 1:
        cells = field.traps[..., 0].size * len(layouts)
        check_limit("Trap places x occasions", cells, MAX_EFFORT_CELLS, "Set spatial = false.")
        effort = np.repeat(np.arange(len(xy)), xy.shape[1])[:, None] == layouts
    names = tuple(f"{block + 1}-{k + 1}" for k in range(xy[..., 0].size))
    return Detectors("proximity", xy.reshape(-1, 2), names, effort)


def _truth(field: Fieldwork, block: int) -> tuple[dict[str, float], dict[str, float]]:
    plan, present = field.plan, field.present[:, block]
    days, area = plan.days - plan.burn_in, plan.block_side**2
    by_period = present.sum(axis=1).tolist()
    truth = {
        "N": int(present.any(axis=0).sum()),
        "N_ever": int(np.count_nonzero(field.last_seen[block])),
        **{f"N_{j + 1}": count for j, count in enumerate(by_period)},
        "N_ratio": 1.0,  # what the mean of (estimate / truth) over periods should be
        "D": float(field.animal_steps[block] / (days * plan.sampled_steps) / (area / M2_PER_HA)),
    }
    daily = float(field.animal_days[block] / days)
    return truth, {"actual_density": daily / (area / plan.unit_area)}

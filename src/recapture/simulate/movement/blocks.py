"""Each block's captures as histories and a spatial survey, beside the truth."""

import numpy as np

from recapture.data import Detectors, Session, Survey
from recapture.data.columns import Array
from recapture.data.histories import Histories, check_size
from recapture.data.limits import MAX_EFFORT_CELLS, check_limit
from recapture.data.units import M2_PER_HA
from recapture.simulate.movement.fieldwork import Fieldwork
from recapture.simulate.movement.society import Herd
from recapture.simulate.process import Simulation


def block_data(field: Fieldwork, herd: Herd, spatial: bool) -> tuple[Simulation, ...]:
    """A block without captures has no histories."""
    plan, parts = field.plan, []
    block, *captures = field.captures()
    calendar = {"day": plan.calendar, "period": plan.period_of_occasion + 1}
    for b in range(plan.blocks):
        animal, occasion, trap = (column[block == b] for column in captures)
        caught, row = np.unique(animal, return_inverse=True)
        labels = {
            "animals": tuple(map(str, (caught + 1).tolist())),
            "covariates": {
                "group": (herd.group[caught] + 1).astype(str),
                "clan": (herd.clan[caught] + 1).astype(str),
            },
            "occasion_covariates": calendar,
        }
        histories = survey = None
        if len(caught):
            check_size(len(caught), len(calendar["day"]))
            table = np.zeros((len(caught), len(calendar["day"])), bool)
            table[row, occasion] = True
            histories = Histories(table, intervals=np.diff(calendar["day"]), **labels)  # type: ignore[arg-type]
        if spatial:
            detector = trap + plan.layout_of_occasion[occasion] * plan.traps_per_block
            records = np.unique([row, occasion, detector], axis=1)
            session = Session(
                _detectors(field, b), len(calendar["day"]), *records, name=f"block{b + 1}", **labels
            )  # type: ignore[arg-type]
            survey = Survey((session,))
        truth, extra = _truth(field, herd, b)
        parts.append(Simulation(survey=survey, histories=histories, truth=truth, extra=extra))
    return tuple(parts)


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


def _truth(field: Fieldwork, herd: Herd, block: int) -> tuple[dict[str, float], dict[str, float]]:
    plan, present = field.plan, field.present[:, block]
    days, area = plan.days - plan.burn_in, plan.block_side**2
    by_period = present.sum(axis=1).tolist()
    truth = {
        "N": int(present.any(axis=0).sum()),
        "N_ever": int(np.count_nonzero(field.last_seen[block])),
        **{f"N_{j + 1}": count for j, count in enumerate(by_period)},
        "N_ratio": 1.0,
        "D": float(field.animal_steps[block] / (days * plan.sampled_steps) / (area / M2_PER_HA)),
    }
    return truth, {
        "actual_density": float(field.animal_days[block] / days / (area / plan.unit_area))
    }

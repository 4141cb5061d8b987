"""One simulated survey, from settings or plain dictionaries."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from recapture.errors import InputError
from recapture.simulate.design import Design
from recapture.simulate.detection import Detection
from recapture.simulate.process import Process, Simulation, generator
from recapture.simulate.residents import Residents


def simulate_survey(
    *,
    population: Process | Mapping[str, Any],
    design: Design | Mapping[str, Any] | None = None,
    detection: Detection | Mapping[str, Any] | None = None,
    seed: int | np.random.Generator | None = None,
) -> Simulation:
    """Simulate animals and survey them. The result holds `.survey`, `.mask` and `.truth`.

    Each dictionary has the keys of the table of that name in a study file. `population` may also
    be any `Process`; as a dictionary it describes `Residents`.

    >>> simulation = simulate_survey(
    ...     population={"size": 128, "group_size": 8, "cohesion": 0.5},
    ...     design={"columns": 12, "spacing": 10, "buffer": 45},
    ...     detection={"g0": 0.1, "sigma": 15},
    ...     seed=1,
    ... )
    >>> simulation.truth["D"]
    32.0
    """
    if not isinstance(population, Process):
        population = Residents.from_table(population, "population")
    plan, detection = check_together(population, design, detection)
    return population.simulate(plan, detection, generator(seed))


def check_together(
    process: Process,
    design: Design | Mapping[str, Any] | None,
    detection: Detection | Mapping[str, Any] | None,
) -> tuple[Design | None, Detection | None]:
    """The checked `design` and `detection`, if `process` can be simulated with them."""
    for name, table in (("design", design), ("detection", detection)):
        if table is None and name in process.needs:
            raise InputError(f"{name}: this population process needs it. Add it.")
    design = None if design is None else Design.from_table(design, "design")
    detection = None if detection is None else Detection.from_table(detection, "detection")
    process.check(design, detection)
    return design, detection

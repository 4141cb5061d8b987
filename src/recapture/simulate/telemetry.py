"""Collars on some of the animals of a simulated survey."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from recapture.data import Survey
from recapture.data.fixes import Fixes
from recapture.errors import InputError, check_choice
from recapture.simulate.detection import Detection
from recapture.simulate.process import Simulation, generator
from recapture.simulate.sightings import one_session, population_rows
from recapture.spatial.telemetry.collars import TELEMETRY_TYPES, is_density

_HOUR = 3600.0


def simulate_telemetry(
    simulation: Simulation,
    detection: Detection | Mapping[str, Any],
    *,
    collars: int,
    fixes: int,
    telemetry_type: str = "concurrent",
    correlation: float = 0.0,
    seed: int | np.random.Generator | None = None,
) -> Simulation:
    """`simulation` with hourly fixes of some of its animals, drawn from the detection curve.

    >>> detection = {"lambda0": 0.2, "sigma": 20}
    >>> design = {"columns": 6, "spacing": 30, "occasions": 5}
    >>> whole = rc.simulate_survey(population={"size": 60}, design=design, detection=detection)
    >>> rc.simulate_telemetry(whole, detection, collars=5, fixes=20).survey.sessions[0].fixes
    <Fixes: 100 of 5 animals>

    Args:
        detection: as it was given to `simulate_survey`.
        collars, fixes: how many animals are collared, if there are so many, and the fixes of each.
        telemetry_type: "dependent" collars detected animals, and "concurrent" any. "independent"
            collars others like them, which cannot be detected.
        correlation: of each fix with the next.
    """
    from scipy.signal import lfilter
    from scipy.special import gammainccinv

    session, rng = one_session(simulation), generator(seed)
    detection, population = Detection.from_table(detection, "detection"), simulation.population
    assert population is not None
    check_choice("telemetry_type", telemetry_type, TELEMETRY_TYPES)
    pool = population_rows(session) if telemetry_type == "dependent" else np.arange(len(population))
    if not (collars >= 1 and fixes >= 2 and 0 <= correlation < 1 and len(pool)):
        raise InputError(
            "Telemetry needs an animal to collar, 1 or more `collars`, 2 or more `fixes`, and a "
            "`correlation` from 0 to below 1."
        )
    if not is_density(detection.curve):
        raise InputError(f"Fixes cannot be drawn from the function {detection.function!r}.")
    rows = np.sort(rng.choice(pool, min(collars, len(pool)), replace=False))
    steps = rng.standard_normal((len(rows), fixes, 2))
    steps[:, 1:] *= math.sqrt(1 - correlation**2)
    normal = lfilter([1.0], [1.0, -correlation], steps, axis=1)
    # Minus the log of the curve at a fix is gamma, so a normal radius maps to the curve's own.
    _, log_k, by_sigma, _ = detection.curve.values(1.0, 1.0, 1.0)
    power, radius = -by_sigma / log_k, np.hypot(normal[..., 0], normal[..., 1])
    wanted = (gammainccinv(2 / power, np.exp(-0.5 * radius**2)) / -log_k) ** (1 / power)
    sigma = detection.by_animal(population)[1][rows]
    xy = population.xy[rows, None] + normal * (sigma[:, None] * wanted / radius)[..., None]
    prefix = "T" * (telemetry_type == "independent")
    labels = (
        np.array(population.classes, object)[population.kind[rows]] if population.classes else None
    )
    made = Fixes(
        tuple(f"{prefix}{row + 1}" for row in rows),
        np.repeat(np.arange(len(rows)), fixes),
        xy.reshape(-1, 2),
        np.tile(_HOUR * np.arange(fixes), len(rows)),
        {} if labels is None else {population.class_column: labels},
    )
    return replace(simulation, survey=Survey((replace(session, fixes=made),)))

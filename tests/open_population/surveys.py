"""Surveys of open populations for tests."""

from dataclasses import replace

import numpy as np

import recapture as rc
from recapture.simulate.open_population import OpenPopulation
from tests.spatial.surveys import random_session

NAMES = tuple("abcdef")
SEX = dict(zip(NAMES, ["f", None, "m", "m", "f", "f"], strict=True))
WEIGHT = dict(zip(NAMES, [-1.0, 0.3, 0.3, 1.2, 0.0, -0.4], strict=True))


def random_survey(rng, kind, sizes=(3, 2, 0, 4)):
    """Arbitrary histories with gaps, an empty session, new detectors each time, and a loss."""
    sessions, pool = [], list(NAMES)
    for j, size in enumerate(sizes):
        names = tuple(rng.choice(pool, size, replace=False))
        lost = (np.arange(size) == 0) & (j == 1)
        pool = [name for name in pool if name not in np.array(names, str)[lost]]
        covariates = {
            "sex": np.array([SEX[name] for name in names], object),
            "weight": np.array([WEIGHT[name] for name in names]),
        }
        session = random_session(rng, kind, name=f"s{j}", animals=size, occasions=2 + j % 2)
        sessions.append(replace(session, animals=names, removed=lost, covariates=covariates))
    return rc.Survey(tuple(sessions), covariates={"snow": rng.normal(size=len(sizes))})


def simulated(seed=1, columns=6, occasions=4, **population):
    usual = {"density": 8, "sessions": 4, "phi": 0.7, "f": 0.3}
    design = {"spacing": 40, "buffer": 120, "mask_spacing": 20}
    return rc.simulate_survey(
        population=OpenPopulation(**usual | population),
        design={"columns": columns, "occasions": occasions, **design},
        detection={"lambda0": 0.3, "sigma": 25},
        seed=seed,
    )

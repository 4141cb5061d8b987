"""Small simulated surveys."""

from dataclasses import replace

import numpy as np

import recapture as rc

DESIGN = {"columns": 5, "spacing": 100, "buffer": 200, "mask_columns": 16, "occasions": 3}


def simulate(seed=1, size=30, g0=0.25, sigma=70, design=None, population=None, detection=None):
    return rc.simulate_survey(
        population={"size": size, **(population or {})},
        design={**DESIGN, **(design or {})},
        detection=detection or {"g0": g0, "sigma": sigma},
        seed=seed,
    )


def as_sessions(*simulations):
    sessions = (replace(s.survey.sessions[0], name=f"s{j}") for j, s in enumerate(simulations, 1))
    return rc.Survey(tuple(sessions))


def weighed(session):
    """With a covariate of five values that rises with the times an animal was detected."""
    weight = np.minimum(np.diff(session.first_detection), 3) + np.arange(session.n_animals) % 3
    return replace(session, covariates={**session.covariates, "weight": weight.astype(float)})

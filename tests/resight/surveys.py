"""Simulated surveys with hidden identities or collars."""

from dataclasses import replace

import numpy as np

import recapture as rc
from recapture.simulate.sightings import simulate_sightings
from recapture.simulate.telemetry import simulate_telemetry

DETECTION = {"lambda0": 0.25, "sigma": 22}


def whole(seed, detector="count", density=12, columns=5, detection=DETECTION, **population):
    design = {"columns": columns, "spacing": 30, "occasions": 5, "detector": detector}
    design |= {"buffer": 80, "mask_spacing": 16, "effort": (1, 0.5, 2, 1, 1)}
    population = {"density": density, **population}
    return rc.simulate_survey(population=population, design=design, detection=detection, seed=seed)


def sighted(seed, population=None, **settings):
    return simulate_sightings(whole(seed, **population or {}), seed=seed, **settings)


def collared(seed, kind, detector="count", detection=DETECTION, population=None, **settings):
    made = whole(seed, detector, detection=detection, **population or {})
    settings = {"collars": 6, "fixes": 10, **settings}
    return simulate_telemetry(made, detection, telemetry_type=kind, seed=seed, **settings)


def joined(*simulations):
    """As sessions of one survey, with the class of every third animal unknown."""
    sessions = []
    for j, simulation in enumerate(simulations):
        session = simulation.survey.sessions[0]
        covariates = dict(session.covariates)
        if "sex" in covariates:
            covariates["sex"] = np.where(np.arange(session.n_animals) % 3, covariates["sex"], None)
        sessions.append(replace(session, name=f"s{j}", covariates=covariates))
    return rc.Survey(tuple(sessions))

"""Small simulated surveys, sound or broken in one way."""

from dataclasses import replace

import numpy as np

import recapture as rc
from recapture.simulate import Detection, Population, Site, observe

HALFNORMAL = Detection(g0=0.12, sigma=100)
MASK = {"buffer": 450, "spacing": 75}


def grid(kind="proximity", side=6, **keywords):
    xy = np.array([(x, y) for x in range(side) for y in range(side)]) * 130.0
    return rc.Detectors(kind, xy, **keywords)


def simulated(seed, detectors=None, detection=HALFNORMAL, occasions=8, size=1, **traits):
    """One animal per hectare. `traits` map the number of animals to a field of `Population`."""
    rng, detectors = np.random.default_rng(seed), detectors or grid()
    low, high = detectors.points.min() - 500, detectors.points.max() + 500
    groups = rng.poisson((high - low) ** 2 / 1e4 / size)
    group = np.repeat(np.arange(groups), size)
    fields = {name: trait(rng, len(group)) for name, trait in traits.items()}
    population = Population(rng.uniform(low, high, (groups, 2))[group], group=group, **fields)
    return observe(population, Site(detectors, occasions, None), detection, rng).survey


def fitted(survey, **keywords):
    return rc.fit_spatial(survey, **MASK | keywords)


def as_sessions(surveys):
    return rc.Survey(tuple(replace(s.sessions[0], name=f"s{j}") for j, s in enumerate(surveys)))


def changed(survey, **fields):
    return rc.Survey((replace(survey.sessions[0], **fields),))

"""A learned response: once detected, an animal's hazard is multiplied by a ratio."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from recapture.data.columns import Array
from recapture.simulate.encounters import Encounters, Meeting


def with_response(
    meeting: Meeting,
    term: str,
    ratio: float,
    record: Callable[[Encounters], Encounters],
    rng: np.random.Generator,
) -> Encounters:
    """Encounters are drawn at the higher of the two hazards, and thinned occasion by occasion."""
    population, site, most = meeting.population, meeting.site, max(ratio, 1.0)
    exposure = population.exposure
    exposure = np.ones((len(population), site.n_occasions)) if exposure is None else exposure
    met = replace(meeting, population=replace(population, exposure=most * exposure)).draw(rng)

    # Members that came together share a time, and must share a mark to stay together.
    times, event = np.unique(met.time, return_inverse=True)
    mark = most * rng.random(len(times))[event]

    def learners(of: Encounters) -> Array:
        return of.animal * len(site.detectors) + of.detector if term == "bk" else of.animal

    learner, learned, kept = learners(met), met.animal[:0], []
    for occasion in range(site.n_occasions):
        rows = np.flatnonzero(met.occasion == occasion)
        rows = rows[mark[rows] < np.where(np.isin(learner[rows], learned), ratio, 1.0)]
        kept.append(record(met.take(rows)))
        seen = learners(kept[-1])
        learned = seen if term == "B" else np.union1d(learned, seen)
    return Encounters(*map(np.concatenate, zip(*kept, strict=True)))

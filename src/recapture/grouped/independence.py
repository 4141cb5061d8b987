"""A test of whether an ordinary spatial fit may take its animals to be independent."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from recapture.grouped.field import Detected, Field
from recapture.grouped.one_thread import one_thread
from recapture.grouped.pairs import IndependenceTest, affordable, independence_test
from recapture.grouped.sites import Sites
from recapture.progress import Progress

if TYPE_CHECKING:
    from recapture.spatial.result import SpatialFit

_RESAMPLES = 40  # the test simulates five times as many surveys
_ANIMALS_AT_ONCE = 20_000


@one_thread()
def check_independence(fit: "SpatialFit", *, seed: int = 1) -> IndependenceTest | None:
    """Are pairs of animals detected near each other, or together, more often than by chance?

    A small p-value points to groups, or to patchy density or detection that the model lacks. The
    evidence is ranked among surveys simulated from the fit, with all its terms and classes. None
    where there is nothing to test: for searches, and if no session detected two animals.

    >>> packs = rc.simulate_survey(
    ...     population={"size": 128, "group_size": 8, "cohesion": 0.5},
    ...     design={"columns": 10, "spacing": 10, "occasions": 2},
    ...     detection={"g0": 0.1, "sigma": 15},
    ...     seed=1,
    ... )
    >>> check_independence(rc.fit_spatial(packs.survey, mask=packs.mask)).p_value
    0.005
    """
    if fit.family != "grouped" and hasattr(fit, "require_plain"):
        fit.require_plain("The test of independence")
    sessions = [j for j, session in enumerate(fit.survey.sessions) if session.n_animals > 1]
    if not sessions or fit.survey.sessions[0].detectors.is_search:
        return None
    with Progress("Testing for groups"):
        fields, rng = [field_of(fit, j) for j in sessions], np.random.default_rng(seed)
        count = 5 * affordable(fields, _RESAMPLES) - 1
        surveys = zip(*(_simulated(fit, field.sites, count, rng) for field in fields), strict=True)
        return independence_test(fields, surveys)


def field_of(fit: "SpatialFit", j: int) -> Field:
    """Pairs are weighed as if all animals were of the kind that is detected most.

    That costs power where kinds differ, but not validity: the simulated surveys are weighed alike.
    """
    from recapture.spatial.expected import animals_per_cell

    values = fit.detection_values(fit.survey.sessions[j].name)
    intercept, sigma, _ = values.curves[values.index[:, 0, 0, 0]].T
    kind = int((values.weights * (intercept * sigma**2).mean(axis=0)).argmax())
    sites = Sites.pooled(fit.likelihood.model, j, kind)
    return Field(sites, fit.optimum.theta, animals_per_cell(fit, j))


def _simulated(
    fit: "SpatialFit", sites: Sites, count: int, rng: np.random.Generator
) -> Iterator[Detected]:
    from recapture.simulate.from_fit import FittedPopulation

    population = FittedPopulation(fit, sites.session)
    batches = min(count, 1 + int(count * population.expected / _ANIMALS_AT_ONCE))
    for batch in np.array_split(np.arange(count), batches):
        centres, survey = population.centres(len(batch), rng)
        met = population.detection.draw(centres, rng, survey).records
        stream = Detected.of(*sites.presence(met.animal, met.detector, met.occasion))
        ends = np.searchsorted(survey[stream.group], np.arange(len(batch) + 1))
        yield from map(stream.part, ends[:-1], ends[1:])

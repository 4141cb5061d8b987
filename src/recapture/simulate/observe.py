"""A survey of a given population, with the detection that the settings describe."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from recapture.data import Session, Survey
from recapture.data.columns import Array
from recapture.data.limits import check_limit
from recapture.errors import InputError
from recapture.simulate import variation
from recapture.simulate.design import Site
from recapture.simulate.detection import Detection
from recapture.simulate.encounters import Encounters, Meeting
from recapture.simulate.hazards import Hazards, PathHazards, PointHazards
from recapture.simulate.landscape import paths_in
from recapture.simulate.population import Population
from recapture.simulate.process import Simulation
from recapture.simulate.records import records_of
from recapture.simulate.searches import PolygonHazards, TransectHazards
from recapture.spatial.detection import SEARCH_HAZARDS, DetectionFunction

if TYPE_CHECKING:
    from recapture.spatial.distances import Paths


def observe(
    population: Population, site: Site, detection: Detection, rng: np.random.Generator
) -> Simulation:
    """Survey `population`. The survey may hold no animal at all."""
    check_detectable(site, detection)
    if population.exposure is not None and population.exposure.shape[1] != site.n_occasions:
        raise InputError(f"`exposure` needs a column for each of {site.n_occasions} occasions.")
    if population.drift is not None and population.drift.shape[1] != site.n_occasions:
        raise InputError(f"`drift` needs a place for each of {site.n_occasions} occasions.")
    population, records = varied(population, detection, rng), Encounters.joined()
    if len(population):
        records = _records(population, _uneven(site, detection, rng), detection, rng)
    records, named = _misread(records, population, detection.misreads, rng)
    return Simulation(
        survey=Survey((_session(records, named, site),)),
        truth={"N": len(population), **population.truth},
        mask=site.mask,
        population=population,
        detection_function=detection.function,
        extra=population.extra,
    )


def check_detectable(site: Site, detection: Detection) -> None:
    if site.detectors.is_search and detection.function not in SEARCH_HAZARDS:
        names = " or ".join(SEARCH_HAZARDS)
        raise InputError(f"detection.function: polygons and transects need {names}, with lambda0.")


def hazards_at(
    site: Site,
    function: DetectionFunction,
    z: float | None,
    least_sigma: float,
    paths: "Paths | None",
) -> Hazards:
    """For the shape of the site's detectors. `paths` are the distances, if not straight."""
    common = (site.detectors, function, z)
    return {
        "point": PointHazards(*common) if paths is None else PathHazards(*common, site.mask, paths),
        "line": TransectHazards(*common, least_sigma),
        "polygon": PolygonHazards(*common),
    }[site.detectors.traits.shape]


def varied(population: Population, detection: Detection, rng: np.random.Generator) -> Population:
    """Each animal with its own draw of `animal_cv` and `sigma_cv`."""
    if not (detection.animal_cv or detection.sigma_cv):
        return population
    intercept = variation.independent(detection.animal_cv, len(population), rng)
    sigma = variation.independent(detection.sigma_cv, len(population), rng)
    return replace(
        population,
        intercept_scale=population.intercept_scale * intercept,
        sigma_scale=population.sigma_scale * sigma,
    )


def _uneven(site: Site, detection: Detection, rng: np.random.Generator) -> Site:
    """Differences between detectors act as effort that the survey does not record."""
    detectors, cv = site.detectors, detection.detector_cv
    if not cv:
        return site
    if detection.detector_patch is None:
        quality = variation.independent(cv, len(detectors), rng)
    else:
        quality = variation.in_patches(cv, detection.detector_patch, detectors.xy, rng)
    effort = np.ones(site.n_occasions) if detectors.effort is None else detectors.effort
    return site._replace(detectors=replace(detectors, effort=quality[:, None] * effort))


def _likings(
    population: Population, site: Site, cv: float, rng: np.random.Generator
) -> Array | None:
    if not cv:
        return None
    shape = (int(population.group.max()) + 1, len(site.detectors))
    what, remedy = "detection.liking_cv: animals x detectors", "Simulate a smaller survey."
    check_limit(what, shape[0] * shape[1], variation.MAX_WEIGHTS, remedy)
    return variation.independent(cv, shape, rng)


def _misread(
    records: Encounters, population: Population, chance: float, rng: np.random.Generator
) -> tuple[Encounters, Population]:
    """The records, and the animals that they name: the real ones, then one for each misread.

    A false animal has the class of the real one, and its group unless that one lives alone.
    """
    if not chance:
        return records, population
    wrong = np.flatnonzero(rng.random(len(records.animal)) < chance)
    animal, n = records.animal.copy(), len(population)
    named = population.take(np.append(np.arange(n), animal[wrong]))
    animal[wrong] = n + np.arange(len(wrong))
    alone = n + np.flatnonzero(np.bincount(population.group)[named.group[n:]] == 1)
    named.group[alone] = population.group.max(initial=0) + 1 + np.arange(len(alone))
    return records._replace(animal=animal), named


def _records(
    population: Population, site: Site, detection: Detection, rng: np.random.Generator
) -> Encounters:
    """With a learned response, encounters are drawn at the higher of its two hazards."""
    intercept, sigma = detection.by_animal(population)
    paths = paths_in(site, detection, float(sigma.max()))
    hazards = hazards_at(site, detection.curve, detection.third, float(sigma.min()), paths)
    ranges = hazards.ranges(population.xy, intercept, sigma)
    term, ratio = detection.response, detection.response_ratio or 1.0
    liking = _likings(population, site, detection.liking_cv, rng)
    meeting = Meeting(population, ranges, site, hazards, liking=liking)
    if term is None:
        met = meeting.draw(rng)
        return met.take(records_of(met, site, lambda rows, _: np.ones(len(rows), bool)))

    most, exposure = max(ratio, 1.0), population.exposure
    exposure = np.ones((len(population), site.n_occasions)) if exposure is None else exposure
    met = replace(meeting, population=replace(population, exposure=most * exposure)).draw(rng)
    mark = most * met.shared_marks(rng)

    def happens(rows: Array, learned: Mapping[str, Array]) -> Array:
        return mark[rows] < np.where(learned[term], ratio, 1.0)

    return met.take(records_of(met, site, happens, [term]))


def _session(records: Encounters, population: Population, site: Site) -> Session:
    seen, animal = np.unique(records.animal, return_inverse=True)
    covariates = {"group": np.array([f"g{g + 1}" for g in population.group[seen].tolist()], object)}
    if population.classes and not population.hidden_classes:
        names = np.array(population.classes, object)
        covariates[population.class_column] = names[population.kind[seen]]
    return Session(
        site.detectors,
        site.n_occasions,
        animal,
        records.occasion,
        records.detector,
        animals=tuple((seen + 1).tolist()),
        xy=records.xy if site.detectors.is_search else None,
        covariates=covariates,
    )

"""What each kind of detector records of the animals' encounters with it."""

from functools import partial

import numpy as np

from recapture.data import Session, Survey
from recapture.data.columns import Array
from recapture.errors import InputError
from recapture.simulate.design import Site
from recapture.simulate.detection import Detection
from recapture.simulate.encounters import Encounters, Hazards, Meeting, PointHazards, Ranges
from recapture.simulate.population import Population
from recapture.simulate.process import Simulation
from recapture.simulate.response import with_response
from recapture.simulate.searches import PolygonHazards, TransectHazards


def observe(
    population: Population, site: Site, detection: Detection, rng: np.random.Generator
) -> Simulation:
    """Survey `population`. The survey may hold no animal at all."""
    check_detectable(site, detection)
    if population.exposure is not None and population.exposure.shape[1] != site.n_occasions:
        raise InputError(f"`exposure` needs a column for each of {site.n_occasions} occasions.")
    none = np.zeros(0, np.int64)
    records = Encounters(none, none, none, np.zeros(0), np.zeros((0, 2)))
    if len(population):
        x, y = np.ascontiguousarray(population.xy.T)
        ranges = Ranges(x, y, np.zeros(len(x)), *detection.by_animal(population))
        meeting = Meeting(population, ranges, site, _hazards(site, detection, ranges))
        if detection.response and detection.response_ratio:
            record = partial(_record, site=site)
            records = with_response(
                meeting, detection.response, detection.response_ratio, record, rng
            )
        else:
            records = _record(meeting.draw(rng), site)
    return Simulation(
        survey=Survey((_session(records, population, site),)),
        truth={"N": len(population), **population.truth},
        mask=site.mask,
        population=population,
        detection_function=detection.function,
        extra=population.extra,
    )


def check_detectable(site: Site, detection: Detection) -> None:
    if site.detectors.is_search and detection.curve.intercept != "lambda0":
        raise InputError(
            "detection.function: polygons and transects need hazard-halfnormal or "
            "hazard-exponential, with lambda0."
        )


def _hazards(site: Site, detection: Detection, ranges: Ranges) -> Hazards:
    detectors = site.detectors
    if detectors.traits.shape == "polygon":
        return PolygonHazards(detectors.vertices, detection.curve)
    if detectors.traits.shape == "line":
        return TransectHazards(detectors.vertices, detection.curve, float(ranges.sigma.min()))
    x, y = np.ascontiguousarray(detectors.xy.T)
    return PointHazards(x, y, detection.curve, detection.z)


def _record(met: Encounters, site: Site) -> Encounters:
    detectors = site.detectors
    if not (detectors.traits.binary or detectors.trials):
        return met
    met = met.take(np.argsort(met.time))
    key = met.animal * site.n_occasions + met.occasion
    if detectors.kind == "single":
        return met.take(_first_come(key, met.detector * site.n_occasions + met.occasion))
    if not detectors.traits.exclusive:
        key = key * len(detectors) + met.detector
    if detectors.trials:  # each trial is an equal slice of the occasion
        key = key * detectors.trials + (met.time * detectors.trials).astype(np.int64)
    return met.take(np.unique(key, return_index=True)[1])


def _first_come(animal: Array, trap: Array) -> Array:
    """Which arrivals, in order of time, find both the animal still free and the trap still set."""
    caught, sprung, rows = set(), set(), []
    for row, (who, where) in enumerate(zip(animal.tolist(), trap.tolist(), strict=True)):
        if who not in caught and where not in sprung:
            caught.add(who)
            sprung.add(where)
            rows.append(row)
    return np.array(rows, np.int64)


def _session(records: Encounters, population: Population, site: Site) -> Session:
    seen, animal = np.unique(records.animal, return_inverse=True)
    covariates = {"group": np.array([f"g{g + 1}" for g in population.group[seen].tolist()], object)}
    if population.classes:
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

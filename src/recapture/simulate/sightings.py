"""Partly marked animals: a simulated survey with some of its identities hidden."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from recapture.data import Session, Survey
from recapture.data.columns import Array
from recapture.errors import InputError, check_choice
from recapture.simulate.process import Simulation, generator


def simulate_sightings(
    simulation: Simulation,
    *,
    marked: float = 1.0,
    marking_occasions: Iterable[int] = (),
    marking_detector: str | None = None,
    identified: float = 1.0,
    detector: str = "count",
    seed: int | np.random.Generator | None = None,
) -> Simulation:
    """`simulation` as it would be recorded if only marked animals could be identified.

    Its detectors must be of the kind "count". `truth` gains `pID`, and `marked`, the number of
    marked animals.

    >>> whole = rc.simulate_survey(
    ...     population={"size": 80},
    ...     design={"columns": 6, "spacing": 30, "occasions": 5, "detector": "count"},
    ...     detection={"lambda0": 0.3, "sigma": 20},
    ...     seed=1,
    ... )
    >>> session = rc.simulate_sightings(whole, marked=0.5, seed=1).survey.sessions[0]
    >>> bool(session.n_detections + session.unmarked.sum() == whole.survey.n_detections)
    True

    Args:
        marked: the chance that an animal has a mark before the survey.
        marking_occasions: instead, animals are marked when caught on these occasions (from 1).
        marking_detector: "multi" if they are caught in traps, and so at most once an occasion.
        identified: the chance that a sighting of a marked animal is identified.
        detector: "count", or "proximity" to keep only whether each animal or kind was seen.
    """
    session, rng = one_session(simulation), generator(seed)
    check_choice("detector", detector, ("count", "proximity"))
    check_choice("marking_detector", marking_detector or "multi", ("multi",))
    is_marking = np.isin(np.arange(session.n_occasions) + 1, wanted := list(marking_occasions))
    if session.detectors.kind != "count" or session.detectors.trials:
        raise InputError('Sightings are simulated from counts. Give the design detector="count".')
    if not (0 < marked <= 1 and 0 < identified <= 1) or is_marking.sum() != len(set(wanted)):
        raise InputError(
            "`marked` and `identified` must be above 0 and at most 1, and `marking_occasions` "
            f"from 1 to {session.n_occasions}."
        )
    assert simulation.population is not None
    caught = is_marking[session.occasion]
    if wanted:
        since = np.full(session.n_animals, np.inf)
        np.minimum.at(since, session.animal[caught], session.occasion[caught])
        has_mark, number = session.occasion >= since[session.animal], np.isfinite(since).sum()
    else:
        marks = rng.random(len(simulation.population)) < marked
        has_mark, number = marks[population_rows(session)][session.animal], marks.sum()
    named = has_mark & (caught | (rng.random(session.n_detections) < identified))

    # Of records that the detector cannot tell apart, one is kept at random.
    key = (session.animal * session.n_occasions + session.occasion) * len(session.detectors)
    key += session.detector * ~(caught & (marking_detector is not None))
    merged = (detector == "proximity") | (caught & (marking_detector is not None))
    key = np.where(merged, key, -1 - np.arange(len(key)))
    rows = rng.permutation(np.flatnonzero(named))
    rows = rows[np.unique(key[rows], return_index=True)[1]]
    seen, animal = np.unique(session.animal[rows], return_inverse=True)

    def tally(chosen: Array) -> Array:
        counts = np.zeros(session.effort.shape, np.int64)
        np.add.at(counts, (session.detector[chosen], session.occasion[chosen]), 1)
        return np.minimum(counts, 1) if detector == "proximity" else counts

    hidden = Session(
        replace(session.detectors, kind=detector),
        session.n_occasions,
        animal,
        session.occasion[rows],
        session.detector[rows],
        name=session.name,
        animals=tuple(session.animals[i] for i in seen),
        covariates={name: column[seen] for name, column in session.covariates.items()},
        occasion_covariates=session.occasion_covariates,
        unmarked=tally(~has_mark) if wanted or marked < 1 else None,
        unidentified=tally(has_mark & ~named) if identified < 1 else None,
    )
    truth = {**simulation.truth, "pID": identified, "marked": int(number)}
    return replace(simulation, survey=Survey((hidden,)), truth=truth)


def one_session(simulation: Simulation) -> Session:
    if (
        not isinstance(simulation, Simulation)
        or simulation.survey is None
        or simulation.population is None
        or len(simulation.survey.sessions) > 1
    ):
        raise InputError("Give the result of simulate_survey, for one spatial session.")
    return simulation.survey.sessions[0]


def population_rows(session: Session) -> Array:
    """Per detected animal, its row in the simulated population."""
    return np.array(session.animals, np.int64) - 1

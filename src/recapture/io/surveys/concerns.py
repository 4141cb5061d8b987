"""What is legal in a survey but probably a slip, or too little to fit."""

import numpy as np

from recapture.data import Session, Survey
from recapture.io.surveys.kinds import shared_traps
from recapture.io.surveys.positions import nearest_gap
from recapture.io.tabular.log import counted, quoted

_FEW_RECAPTURES = 10
_FAR = 20  # times the usual distance


def concerns(survey: Survey) -> list[str]:
    found = _recaptures(survey)
    for session in survey.sessions:
        label = f"Session {session.name!r}: " * (len(survey.sessions) > 1)
        found += [label + text for text in (*_stray_detectors(session), *_long_moves(session))]
        if survey.kind == "single" and (shared := shared_traps(session)):
            found.append(
                f"{label}A single-catch trap held a second animal {counted(shared, 'time')}. If "
                "that is usual, give --detector multi."
            )
    return found


def _recaptures(survey: Survey) -> list[str]:
    if not survey.n_animals:
        return ["There are no detections of identified animals, so there is nothing to fit."]
    if survey.n_detections == survey.n_animals:
        return [
            "There are no recaptures, so density cannot be estimated. Check that the column of "
            "animals names individuals and not rows (--column animal=NAME)."
        ]
    if not survey.n_spatial_recaptures:
        return ["No animal was recaptured at another place, so sigma cannot be estimated."]
    if survey.n_spatial_recaptures < _FEW_RECAPTURES:
        count = counted(survey.n_spatial_recaptures, "spatial recapture")
        return [f"With only {count}, sigma and density will be imprecise."]
    return []


def _stray_detectors(session: Session) -> list[str]:
    """A dropped digit, or swapped x and y, puts one detector far from all the others."""
    detectors = session.detectors
    if detectors.is_search or len(detectors) < 5:
        return []
    distance = np.hypot(*(detectors.xy - np.median(detectors.xy, axis=0)).T)
    usual = max(np.quantile(distance, 0.75), nearest_gap(detectors.xy))
    stray = [detectors.names[k] for k in np.flatnonzero(distance > _FAR * usual)]
    text = f"Far from all the other detectors: {quoted(stray)}. Check the coordinates."
    return [text] * bool(stray)


def _long_moves(session: Session) -> list[str]:
    """Two animals under one name inflate sigma and so deflate density."""
    steps = np.hypot(*np.diff(session.locations, axis=0).T)
    moves = (np.diff(session.animal) == 0) & (steps > 0)
    if moves.sum() < _FEW_RECAPTURES:
        return []
    usual = np.median(steps[moves])
    long = moves & (steps > _FAR / 2 * usual)
    names = [session.animals[i] for i in np.unique(session.animal[1:][long])]
    text = (
        f"Moved over {_FAR / 2:g} times the median of {usual:.4g} m between detections: "
        f"{quoted(names)}. Check that each is one animal."
    )
    return [text] * bool(names)

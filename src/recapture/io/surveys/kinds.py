"""The type of detector when the user names none.

Traps and cameras can give identical tables and different densities, so it is taken only from
files that state it, never from the pattern of the records.
"""

from dataclasses import replace
from typing import NoReturn

import numpy as np

from recapture.data import Session, Survey
from recapture.errors import InputError
from recapture.io.surveys.roles import Sheet
from recapture.io.surveys.settings import Settings
from recapture.io.tabular.log import Log

_MEANINGS = (
    "proximity (cameras, hair snags), count (the same, using repeat visits within an occasion), "
    "multi (traps or nets that hold several animals), single (traps that hold one), polygon, "
    "polygon-exclusive or transect (searches)"
)


def stated_kind(captures: Sheet, detectors: list[Sheet], settings: Settings, log: Log) -> Settings:
    if settings.detector is not None:
        return settings
    if settings.trials is not None:
        return replace(settings, detector="count")
    if captures.key("date") in ("datetimeoriginal", "eventstart"):
        log.note("These are camera records, so the detectors are 'proximity' (--detector).")
        return replace(settings, detector="proximity")
    if "detector" not in captures and any(_has_vertices(sheet) for sheet in detectors):
        raise InputError(
            f"{detectors[0].table.source} looks like the vertices of searched shapes. Say which: "
            "--detector polygon, --detector polygon-exclusive or --detector transect."
        )
    return settings


def _has_vertices(sheet: Sheet) -> bool:
    if "detector" not in sheet:
        return False
    session = sheet["session"].codes if "session" in sheet else 0
    key = sheet["detector"].codes + session * len(sheet.table)
    return bool((np.unique(key, return_counts=True)[1] > 1).mean() >= 0.5)


def _repeats(*indices: np.ndarray) -> int:
    return len(indices[0]) - np.unique(np.array(indices), axis=1).shape[1]


def shared_traps(session: Session) -> int:
    """Records of a second animal in one detector on one occasion."""
    visits = np.unique([session.animal, session.occasion, session.detector], axis=1)
    return _repeats(visits[1], visits[2])


def possible_kinds(survey: Survey) -> list[str]:
    """The types of point detector that could have made these records."""
    sessions = survey.sessions
    repeats = sum(_repeats(s.animal, s.occasion, s.detector) for s in sessions)
    moved = sum(_repeats(s.animal, s.occasion) for s in sessions) > repeats
    traps = ["multi"] + ["single"] * (not any(map(shared_traps, sessions)))
    return (["count", "proximity"] if repeats else ["proximity", "count"]) + traps * (not moved)


def kind_advice(survey: Survey) -> str:
    return (
        f"Name the type of detector with --detector: {_MEANINGS}. These records could come from: "
        f"{', '.join(possible_kinds(survey))}."
    )


def refuse_without_kind(survey: Survey) -> NoReturn:
    raise InputError(f"The files do not say what the detectors are. {kind_advice(survey)}")

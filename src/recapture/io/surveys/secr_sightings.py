"""The marking occasions and counts of sightings that secr keeps on a capthist."""

from typing import Any

import numpy as np

from recapture.data.columns import Array
from recapture.data.limits import MAX_ROWS, check_limit
from recapture.errors import InputError
from recapture.io.tabular.log import Log
from recapture.io.tabular.rfiles import RValue

_LABELS = {"Tu": "unmarked", "Tm": "marked, not identified"}


def sighting_kinds(histories: list[RValue], name: str, log: Log) -> set[str] | None:
    """secr's types of detector on the sighting occasions; None if there are no such occasions."""
    codes = [history.get("traps").get("markocc").value for history in histories]
    if all(own is None or (own == 1).all() for own in codes):
        return None
    marking = {tuple(np.flatnonzero(own == 1) + 1) for own in codes if own is not None}
    if len(marking) > 1 or any(own is None or (own < 0).any() for own in codes):
        raise InputError(
            f"{name}: mark-resight is not offered with unresolved occasions (markocc -1), or with "
            "other marking occasions in each session. Save a subset() without those."
        )
    sighting: set[str] = set()
    traps: set[str] = set()
    for history, own in zip(histories, codes, strict=True):
        kinds = np.resize(history.get("traps").texts("detector"), len(own))
        sighting, traps = sighting | set(kinds[own == 0]), traps | set(kinds[own == 1])
    if not (traps <= sighting or traps <= {"multi", "single"}):
        return sighting | traps
    if occasions := ",".join(map(str, marking.pop())):
        flags = f"--marking-occasions {occasions}" + " --marking-detector multi" * (
            traps != sighting
        )
        evidence = f"{name} is a mark-resight survey, whose sighting occasions add no new animal."
        log.warn("marking occasions", evidence, f"Only `recapture fit {flags}` allows for that.")
    else:
        sizes = ",".join(str(len(history.array)) for history in histories)
        log.warn(
            "unidentified records",
            f"{name} is a mark-resight survey of sightings only, and its identified animals alone "
            "give the density of marked animals.",
            f"For all animals, fit with --premarked, or with --marked {sizes} if it lists every "
            "marked animal.",
        )
    return {str(kind) for kind in sighting}


def sighting_rows(
    history: RValue, session: str, detectors: Array, name: str, log: Log
) -> list[dict[str, Any]]:
    """Tu and Tm as records whose labels name no animal."""
    parts = []
    for attribute, label in _LABELS.items():
        counts = history.get(attribute).array
        if counts is None:
            continue
        if counts.shape != (len(detectors), history.array.shape[1]):
            evidence = f"{name}: {attribute} is not by detector and occasion, so it was left out."
            log.warn(
                "sightings", evidence, "Give such a table with --unmarked or --unidentified-marked."
            )
            continue
        counts = np.nan_to_num(counts)
        check_limit(f"Sightings in {name}", counts.sum(), MAX_ROWS, "Check the counts.")
        k, s = np.repeat(np.nonzero(counts), counts[counts != 0].astype(int), axis=1)
        columns = {"session": [session] * len(k), "animal": [label] * len(k)}
        parts.append(columns | {"occasion": s + 1, "detector": detectors[k]})
    return parts

"""The collared animals of a survey, and how each is tied to its detections."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from recapture.data import Mask, Survey
from recapture.data.columns import Array
from recapture.errors import InputError, check_choice
from recapture.spatial.detection import DetectionFunction
from recapture.spatial.spec import Spec, class_labels
from recapture.spatial.telemetry.independence import Weighted, weigh_fixes

TELEMETRY_TYPES = ("independent", "dependent", "concurrent")


class Collar(NamedTuple):
    """One collared animal in one session.

    Attributes:
        detected: its number among the session's detected animals, or -1.
        label: its class, if the fixes give one.
        weight: of each fix.
        spread: the root mean square distance of the fixes from their `centre`.
    """

    session: int
    name: str
    place: str
    detected: int
    label: str | None
    xy: Array
    centre: Array
    weight: float
    spread: float

    @property
    def effective(self) -> float:
        return self.weight * len(self.xy)

    def gap_to(self, mask: Mask) -> float:
        """From its centre to the nearest cell; 0 inside the mask."""
        if mask.cell_at(self.centre[None])[0] >= 0:
            return 0.0
        return float(np.hypot(*(mask.xy - self.centre).T).min())


@dataclass(frozen=True)
class Collars:
    """Made by `collars_of`. `weighted` has an entry for each session with fixes.

    With `is_bounded` the mask is the user's, whose edge may be real; else it is only a buffer.
    """

    kind: str
    animals: Sequence[Collar]
    weighted: Sequence[Weighted]
    is_bounded: bool

    def is_outside(self, collar: Collar, gap: float, mask: Mask, sigma: float) -> bool:
        """Whether its centre is off the mask; past a real edge, by more than its own error."""
        if collar.detected < 0 and not self.is_bounded:
            return gap > 0
        return gap > mask.spacing + 4 * sigma / math.sqrt(collar.effective)

    @cached_property
    def spread(self) -> float:
        """As `Survey.spread`, from the fixes."""
        squares = sum(each.effective * each.spread**2 for each in self.animals)
        freedom = sum(each.effective - 1 for each in self.animals)
        return math.sqrt(squares / (2 * max(freedom, 1.0)))


def is_density(function: DetectionFunction) -> bool:
    """Whether the curve's total over the plane is known, and its log is a power of distance."""
    return function.shape.search is not None and function.shape.third is None


def telemetry_kind(survey: Survey, asked: str | None) -> str:
    """The type asked for, or else the one that assumes least about these animals."""
    sessions = [session for session in survey.sessions if session.fixes is not None]
    if not sessions:
        raise InputError("--telemetry-type needs fixes. Give them with --telemetry FILE.")
    if asked is not None:
        check_choice("--telemetry-type", asked, TELEMETRY_TYPES)
        return asked
    seen = [name in s.animals for s in sessions if s.fixes for name in s.fixes.animals]
    return "dependent" if all(seen) else "concurrent" if any(seen) else "independent"


def collars_of(survey: Survey, spec: Spec, kind: str, is_bounded: bool) -> Collars:
    animals, weighted, problems = [], [], []
    for j, session in enumerate(survey.sessions):
        if session.fixes is None:
            continue
        weighted.append(own := weigh_fixes(session.fixes))
        fixes, numbers = own.fixes, {name: i for i, name in enumerate(session.animals)}
        column = fixes.covariates.get(spec.classes or "")
        labels = [None] * len(fixes.animals) if column is None else class_labels(column)
        spreads = np.sqrt(fixes.squares / np.diff(fixes.first)).tolist()
        for i, name in enumerate(fixes.animals):
            detected, place = -1 if kind == "independent" else numbers.get(name, -1), fixes.place(i)
            if kind == "dependent" and detected < 0:
                problems.append(
                    f"{place}: it was never detected, but --telemetry-type dependent takes every "
                    "collared animal to have been. Name it as the detections do, or if it could "
                    "have been detected, give --telemetry-type concurrent."
                )
            if labels[i] not in (None, *spec.class_names):
                problems.append(
                    f"{place}: its {spec.classes} is {labels[i]!r}, but the detected animals are "
                    f"{' or '.join(map(repr, spec.class_names))}. Spell them alike."
                )
            xy = fixes.xy[fixes.first[i] : fixes.first[i + 1]]
            position = (xy, fixes.centroids[i], float(own.weights[i]), spreads[i])
            animals.append(Collar(j, name, place, detected, labels[i], *position))
    collars = Collars(kind, animals, weighted, is_bounded)
    if not problems and not collars.spread:
        problems.append(
            f"{weighted[0].fixes.source or 'Telemetry'}: no collared animal has fixes at two "
            "places, so they say nothing of sigma. Give several fixes for each."
        )
    if problems:
        raise InputError(*problems[:20])
    return collars

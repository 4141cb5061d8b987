"""How the animals came by their marks, checked against the survey and its sightings."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, Literal

import numpy as np

from recapture.data import Session, Survey
from recapture.data.columns import Array
from recapture.data.limits import MAX_ROWS
from recapture.errors import InputError, check_choice

Design = Literal["marking", "known", "premarked", "thinning"]
FLAGS: dict[Design, str] = {
    "marking": "--marking-occasions",
    "known": "--marked",
    "premarked": "--premarked",
    "thinning": "--thinning",
}
KEYWORDS = ("marking_occasions", "marking_detector", "premarked", "marked", "thinning")


@dataclass(frozen=True)
class Marks:
    """Made by `choose_marks`.

    Attributes:
        design: marks are made during the survey ("marking"); or earlier, their number "known" or
            not ("premarked"); or every animal has them ("thinning").
        occasions: on which animals were caught and marked, counted from 1.
        in_traps: on those occasions an animal could be caught only once.
        marked: per session, the known number of marked animals.
    """

    design: Design
    occasions: tuple[int, ...] = ()
    in_traps: bool = False
    marked: tuple[int, ...] = ()

    @property
    def flag(self) -> str:
        return FLAGS[self.design]

    def is_marking(self, session: Session) -> Array:
        """Per occasion."""
        return np.isin(np.arange(1, session.n_occasions + 1), self.occasions)

    def settings(self) -> dict[str, Any]:
        """The keywords of `choose_marks` and `fit_spatial` that give these marks."""
        if self.design == "marking":
            detector = {"marking_detector": "multi"} if self.in_traps else {}
            return {"marking_occasions": list(self.occasions), **detector}
        return {"marked": list(self.marked)} if self.design == "known" else {self.design: True}


def choose_marks(
    survey: Survey,
    *,
    marking_occasions: str | Iterable[int] | None = None,
    marking_detector: str | None = None,
    premarked: bool = False,
    marked: int | str | Iterable[int] | None = None,
    thinning: bool = False,
    has_unmarked: bool = False,
    has_unidentified: bool = False,
) -> Marks | None:
    """None if the keywords ask for no model of sightings. The last two say what tables came."""
    asked: dict[Design, bool] = {
        "marking": marking_occasions is not None,
        "known": marked is not None,
        "premarked": bool(premarked) and marked is None,
        "thinning": bool(thinning),
    }
    designs = [design for design, is_asked in asked.items() if is_asked]
    if len(designs) > 1:
        raise InputError(
            f"{' and '.join(FLAGS[design] for design in designs)} are different accounts of how "
            "the animals were marked. Keep the one that describes the survey."
        )
    if has_unmarked and designs in ([], ["thinning"]):
        raise InputError(
            "--unmarked needs to know how the other animals were marked. Give --premarked for "
            "natural or older marks, --marked N if their number is known, or --marking-occasions "
            "for marks made during the survey" + ", in place of --thinning" * bool(designs) + "."
        )
    if marking_detector is not None:
        check_choice("--marking-detector", marking_detector, dict.fromkeys(("multi", survey.kind)))
        if marking_occasions is None:
            raise InputError("--marking-detector needs --marking-occasions. Give both or neither.")
    if marking_occasions is not None:
        occasions = sorted(set(_whole_numbers("--marking-occasions", marking_occasions, "1,2")))
        return Marks("marking", tuple(occasions), marking_detector == "multi")
    if marked is not None:
        numbers = _whole_numbers("--marked", marked, "25")
        if len(numbers) != len(survey.sessions):
            raise InputError(
                f"--marked has {len(numbers)} number(s) for {len(survey.sessions)} session(s). "
                "Give the marked animals alive in each session, as in --marked 25,31."
            )
        return Marks("known", marked=tuple(numbers))
    return Marks(designs[0]) if designs else Marks("thinning") if has_unidentified else None


def _whole_numbers(flag: str, value: Any, example: str) -> list[int]:
    parts = value.split(",") if isinstance(value, str) else np.ravel(value).tolist()
    read = [int(p) if re.fullmatch(r"\s*\d{1,12}\s*", str(p)) else p for p in parts]
    numbers = [int(n) for n in read if isinstance(n, Integral)]
    if not numbers or len(numbers) < len(parts) or not all(0 < n <= MAX_ROWS for n in numbers):
        raise InputError(f"{flag} {value} must be whole numbers from 1, as in {flag} {example}.")
    return numbers


def with_occasion_kinds(survey: Survey, marks: Marks) -> Survey:
    """With the covariate `ts`, which tells marking from sighting occasions."""
    if marks.design != "marking":
        return survey
    sessions = []
    for session in survey.sessions:
        kinds = np.where(marks.is_marking(session), "marking", "sighting")
        covariates = {**session.occasion_covariates, "ts": kinds}
        sessions.append(replace(session, occasion_covariates=covariates))
    return replace(survey, sessions=tuple(sessions))


def check_marks(survey: Survey, marks: Marks) -> None:
    """Refuse a survey that these marks could not have given."""
    detectors = survey.sessions[0].detectors
    if not detectors.traits.is_passive or detectors.trials:
        what = "--trials" if detectors.trials else f"--detector {survey.kind}"
        traps = " and, for traps on the marking occasions, --marking-detector multi"
        raise InputError(
            f"{marks.flag} is not offered with {what}. Sightings need --detector count or "
            f"proximity{traps * (marks.design == 'marking')}."
        )
    problems: list[str] = []
    for j, session in enumerate(survey.sessions):
        problems += _of_counts(session, marks)
        for i in np.flatnonzero(session.removed)[:1]:
            problems.append(
                f"{session.place(session.first_detection[i + 1] - 1)}: losses on capture are not "
                f"offered with {marks.flag}. Leave the animal out, or end the survey there."
            )
        if marks.design == "marking":
            problems += _of_marking(session, marks)
        elif marks.design == "known" and marks.marked[j] < session.n_animals:
            problems.append(
                f"Session {session.name!r} has {session.n_animals} identified animals, more than "
                f"--marked {marks.marked[j]}. Correct the number, or use --premarked."
            )
    if problems:
        raise InputError(*problems[:20])


def _of_counts(session: Session, marks: Marks) -> Iterator[str]:
    where, names = f"Session {session.name!r}", session.detectors.names
    for what, counts in (("unmarked", session.unmarked), ("unidentified", session.unidentified)):
        if counts is None:
            continue
        if counts.shape != session.effort.shape or (counts < 0).any():
            raise InputError(
                f"{where}: {what} sightings need a count of 0 or more for each of {len(names)} "
                f"detectors (rows) and {session.n_occasions} occasions (columns)."
            )
        faults = {
            "when it had no effort. Correct the count or the effort": session.effort == 0,
            "a marking occasion, when every animal caught is marked and named. Correct the "
            "count or --marking-occasions": marks.is_marking(session),
        }
        if marks.occasions and what == "unidentified":
            early = np.arange(session.n_occasions) < marks.occasions[0] - 1
            faults["before any animal was marked. Count them as unmarked"] = early
        for fault, wrong in faults.items():
            for k, s in np.argwhere((counts > 0) & wrong)[:5]:
                yield (
                    f"{where}: detector {names[k]!r} has {what} sightings on occasion {s + 1}, "
                    f"{fault}."
                )
    if marks.design in ("premarked", "known") and not total([session.unmarked]):
        yield (
            f"{where} has no sighting of an unmarked animal, which {marks.flag} needs. Give them "
            "with --unmarked FILE, or as rows labelled 'unmarked'. If every animal is marked, "
            f"leave {marks.flag} out."
        )
    if marks.design == "premarked" and total([session.unidentified]) and not session.n_animals:
        yield f"{where} has marked animals but none identified. Leave it out, or give --marked."


def _of_marking(session: Session, marks: Marks) -> Iterator[str]:
    is_marking = marks.is_marking(session)
    if marks.occasions[-1] > session.n_occasions or is_marking.all():
        yield (
            f"--marking-occasions {','.join(map(str, marks.occasions))} must be some, but not all, "
            f"of the {session.n_occasions} occasions of session {session.name!r}."
        )
        return
    first = session.first_detection[:-1]
    for d in first[~is_marking[session.occasion[first]]]:
        yield (
            f"{session.place(d)}: the animal is identified before it was marked. Correct the "
            "record or --marking-occasions; if its marks are older, use --premarked."
        )
    if marks.in_traps:
        key = session.animal * session.n_occasions + session.occasion
        for d in np.flatnonzero((np.diff(key) == 0) & is_marking[session.occasion[1:]]):
            yield (
                f"{session.place(int(d))}: a trap holds an animal for the whole occasion, yet this "
                "one is caught twice. Correct the records, or leave --marking-detector out."
            )


def total(counts: Sequence[Array | None]) -> int:
    return sum(int(each.sum()) for each in counts if each is not None)

"""Counts of sightings from the rows of a camera sheet that name no animal."""

from dataclasses import replace
from typing import Any

import numpy as np

from recapture.data import Session, Survey
from recapture.data.set_aside import UNIDENTIFIED, SetAside
from recapture.errors import InputError
from recapture.findings import Finding
from recapture.spatial.resight.marks import Marks

_SET_ASIDE = "unidentified records"  # the topic of the reader's finding on these rows
_SURELY_MARKED = ("marked", "doubtful")


def with_sheet_sightings(survey: Survey, marks: Marks, all_identified: bool) -> Survey:
    """`survey` with its set-aside rows as counts, wherever it has no table of those counts.

    With `all_identified` (pID is 1), sightings that are not identified are left out.
    """
    rows = [own for own in survey.set_aside if own.reason in UNIDENTIFIED]
    answered = (_SET_ASIDE, "doubtful labels", *["marking occasions"] * bool(marks.occasions))
    said = [each for each in survey.findings if each.topic in answered]
    findings = [each for each in survey.findings if each not in said]
    sessions, used = list(survey.sessions), []
    for name in ("unmarked", "unidentified"):
        own = [each for each in rows if (each.reason == "unmarked") == (name == "unmarked")]
        has_table = any(getattr(session, name) is not None for session in sessions)
        counts: list[Any] = [getattr(session, name) for session in sessions]
        if name == "unmarked" and marks.design == "thinning":
            findings += _unused(own, "--thinning takes every animal to be marked", "--premarked")
            counts = [None] * len(sessions)
        elif name == "unidentified" and all_identified:
            findings += _as_unknown(own, sum(int(c.sum()) for c in counts if c is not None))
            counts = [None] * len(sessions)
        elif has_table:
            findings += _unused(own, f"a table of {name} sightings was given", "Without it, a fit")
        elif own:
            counts = [_tally(session, own) for session in sessions]
            findings += _account(own, name, marks, {session.name for session in sessions})
            used += own
        sessions = [
            session if getattr(session, name) is new else replace(session, **{name: new})
            for session, new in zip(sessions, counts, strict=True)
        ]
    return replace(
        survey,
        sessions=tuple(sessions),
        findings=tuple(findings),
        notes=tuple(note for note in survey.notes if note not in {each.text for each in said}),
        set_aside=tuple(each for each in survey.set_aside if each not in used),
    )


def _tally(session: Session, rows: list[SetAside]) -> Any:
    counts = np.zeros(session.effort.shape, np.int64)
    for own in (own for own in rows if own.session == session.name):
        placed = (own.occasion >= 0) & (own.detector >= 0)
        k, s = own.detector[placed], own.occasion[placed]
        for d in np.flatnonzero(session.effort[k, s] == 0)[:1]:
            raise InputError(
                f"{own.source}, row {own.lines[placed][d]}: detector "
                f"{session.detectors.names[k[d]]!r} had no effort on occasion {s[d] + 1}. Correct "
                "the record or the effort, or remove the row."
            )
        np.add.at(counts, (k, s), own.count[placed])
    return counts


def _described(rows: list[SetAside]) -> str:
    labels = ", ".join(map(repr, list(dict.fromkeys(own.animal[:60] for own in rows))[:5]))
    return f"{rows[0].source}: {sum(map(len, rows)):,} row(s) labelled {labels}"


def _unused(rows: list[SetAside], why: str, how: str) -> list[Finding]:
    if not rows:
        return []
    evidence = f"{_described(rows)} were left out, since {why}."
    return [Finding.warning(_SET_ASIDE, evidence, f"{how} would count them.")]


def _as_unknown(rows: list[SetAside], in_table: int) -> list[Finding]:
    if not rows and not in_table:
        return []
    return [
        Finding.warning(
            "sightings",
            f"With pID fixed at 1, {in_table or sum(map(len, rows)):,} unidentified sighting(s) "
            "were left out. That is right only if marked and unmarked animals are equally often "
            "among them.",
            "If they are all of marked animals, density is too high: do not fix pID.",
        )
    ]


def _account(rows: list[SetAside], name: str, marks: Marks, sessions: set[str]) -> list[Finding]:
    what = "unmarked animals" if name == "unmarked" else "marked animals that were not identified"
    findings = [Finding.note(f"{name} rows", f"{_described(rows)} count as sightings of {what}.")]
    lost = [
        line
        for own in rows
        for line in own.lines[
            (own.occasion < 0) | (own.detector < 0) | (own.session not in sessions)
        ]
    ]
    if lost:
        findings.append(
            Finding.warning(
                "sightings",
                f"{rows[0].source}, row(s) {', '.join(map(str, sorted(lost)[:8]))}: {len(lost):,} "
                f"{name} sighting(s) were left out, being at no working detector on any occasion.",
                "If they belong to the survey, correct their detector or date, or the effort.",
            )
        )
    unsure = [own for own in rows if own.reason not in (*_SURELY_MARKED, "unmarked")]
    if unsure and marks.design != "thinning":
        findings.append(
            Finding.warning(
                "sightings",
                f"{_described(unsure)} were taken to be of marked animals. If it is not known "
                "whether they were marked, density is too low.",
                "Then leave them out with --fix pID=1.",
            )
        )
    return findings

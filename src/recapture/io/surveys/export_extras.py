"""What an export holds besides detections: sightings, fixes and the records set aside.

Each table is in the form that its own reader takes, so it can also be given with its flag.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import numpy as np

from recapture.data import Session, Survey
from recapture.data.set_aside import REASONS, SetAside
from recapture.errors import InputError
from recapture.findings import Finding
from recapture.io.additions import with_log
from recapture.io.coordinates import Frame
from recapture.io.sightings import add_sightings
from recapture.io.surveys.columns import Columns, joined, place_columns
from recapture.io.surveys.packages import Export
from recapture.io.surveys.settings import Settings
from recapture.io.tabular.finding import read_table
from recapture.io.tabular.log import Log
from recapture.io.telemetry import add_telemetry

# Warnings about records that are not among the detections, which the tables cannot raise again.
_LASTING = ("marking occasions", "unidentified records", "doubtful labels")
_WHOLE = ("line", "occasion", "count")
_SET_ASIDE = ("animal", "reason", "session", "detector", "file", *_WHOLE)


def extra_tables(survey: Survey, frame: Frame) -> Iterator[tuple[str, list[Columns]]]:
    """The parts of each table that `survey` needs, by its key in `packages.EXTRAS`."""
    for key, field in (("unmarked", "unmarked"), ("unidentified_marked", "unidentified")):
        yield key, [_counts(s, field) for s in survey.sessions if getattr(s, field) is not None]
    yield "telemetry", [_fixes(s, frame) for s in survey.sessions if s.fixes is not None]
    rows = survey.set_aside_table()
    yield "set_aside", [{name: [row[name] for row in rows] for name in row} for row in rows[:1]]


def lasting_warnings(survey: Survey) -> list[list[str]]:
    lasting = (each for each in survey.findings if each.topic in _LASTING and each.is_flagged)
    return [[each.topic, each.evidence, each.remedy] for each in lasting]


def _counts(session: Session, field: str) -> Columns:
    counts = getattr(session, field)
    k, s = np.nonzero(counts) if counts.any() else np.zeros((2, 1), int)
    names = np.array(session.detectors.names, object)
    return {"session": session.name, "detector": names[k], "occasion": s + 1, "count": counts[k, s]}


def _fixes(session: Session, frame: Frame) -> Columns:
    fixes = session.fixes
    assert fixes is not None
    columns = {"session": session.name, "animal": np.array(fixes.animals, object)[fixes.animal]}
    if fixes.seconds is not None:
        unit = "ms" if (fixes.seconds % 1).any() else "s"
        moments = np.rint(fixes.seconds * 1000).astype("datetime64[ms]")
        columns["timestamp"] = np.datetime_as_string(moments.astype(f"datetime64[{unit}]"))
    covariates = {name: values[fixes.animal] for name, values in fixes.covariates.items()}
    return joined(columns | place_columns(fixes.xy, frame), covariates)


def with_extras(survey: Survey, export: Export, settings: Settings) -> Survey:
    """`survey`, read from the detections of `export`, with the rest of it."""
    files, log = dict(export.extras), Log()
    if path := files.pop("set_aside", None):
        survey = replace(survey, set_aside=(*survey.set_aside, *_set_aside(path, survey, log)))
    if path := files.pop("telemetry", None):
        survey = add_telemetry(survey, path)
    if files:
        left_out = settings.leave_out_detector
        survey = add_sightings(survey, leave_out_detector=left_out, **files)  # type: ignore[arg-type]
    log.findings += [Finding.warning(*texts) for texts in export.warnings]
    return with_log(survey, survey.sessions, log)


def _set_aside(path: Path, survey: Survey, log: Log) -> Iterator[SetAside]:
    if not path.exists():  # it is no part of the detections, so it may have been tidied away
        log.note(f"{path} is gone, so the records that were set aside are not known.")
        return
    table = read_table(path, _SET_ASIDE, log=log)
    found = {name: j for name in _SET_ASIDE if (j := table.find(name)) is not None}
    reasons = {text: reason for reason, text in REASONS.items()}
    if len(found) < len(_SET_ASIDE) or not reasons.keys() >= set(table.texts(found["reason"])):
        raise InputError(f"{path} is not as it was exported. Export again, or remove that file.")
    line, occasion, count = (
        np.nan_to_num(table.parse(found[name])).clip(0, 2**31) for name in _WHOLE
    )
    sessions = {session.name: session for session in survey.sessions}
    numbers = {
        (s.name, name): k for s in survey.sessions for k, name in enumerate(s.detectors.names)
    }
    why, animal, session, source, detector = (
        table.texts(found[name]) for name in ("reason", "animal", "session", "file", "detector")
    )
    keys = list(zip((reasons[text] for text in why), animal, session, source, strict=True))
    for key, group in groupby(sorted(range(len(keys)), key=keys.__getitem__), keys.__getitem__):
        rows, last = list(group), sessions[key[2]].n_occasions if key[2] in sessions else 0
        when = np.where(occasion[rows] <= last, occasion[rows] - 1, -1)
        where = np.array([numbers.get((key[2], name), -1) for name in detector[rows]])
        yield SetAside(*key, line[rows], when, where, count[rows])

"""Was the population closed? The test of Otis et al. (1978) on a survey without its places."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from recapture.data import Session, Survey
from recapture.data.histories import Histories
from recapture.diagnostics.findings import CAUTION_P, Finding, p_text, suggest, verdict_from
from recapture.nonspatial.frequencies import closure_test

if TYPE_CHECKING:
    from recapture.data.columns import Array
    from recapture.diagnostics.replicates import Replicates

REMEDY = (
    "Animals may have been born, died or moved during the survey, which tends to inflate the "
    "estimate; a learned response or a trend in detection looks the same. Analyse a shorter "
    "period, or fit an open model."
)
_PERIODS = 4
_UNCHECKED = Finding(
    "closure",
    "unchecked",
    "The test needs animals detected on two or more occasions, but not on all.",
    "Judge from the species whether the survey was short enough.",
)


def check_closure(survey: Survey, replicates: "Replicates | None") -> Finding:
    """Uneven effort and modelled responses also bunch detections in time, so a small p-value is
    replaced by one from `replicates`, which have both."""
    z = _combined(_z(s, s.animal, s.occasion, s.removed) for s in survey.sessions)
    if math.isnan(z):
        return _UNCHECKED
    p_value = _lower_tail(z)
    if p_value <= CAUTION_P and replicates is not None:
        finding = _against(z, _simulated_z(replicates), "effort and the model's terms")
    else:
        finding = closure_finding(z, p_value, p_value <= CAUTION_P)
    return _with_open_model(finding, survey)


def _against(z: float, simulated: "Array", allowed: str) -> Finding:
    """Where `simulated` explains z, z is not quoted, since alone it would belie the verdict."""
    from recapture.diagnostics.replicates import upper_tail

    p_value = max(_lower_tail(z), upper_tail(-z, -simulated))
    if p_value <= CAUTION_P:
        return closure_finding(z, p_value, True)
    evidence = (
        f"Each animal's detections are no closer together in time than {allowed} explain "
        f"({p_text(p_value)}, by simulation)."
    )
    return Finding("closure", "ok", evidence, figures={"z": z, "p_value": p_value})


def _with_open_model(finding: Finding, survey: Survey) -> Finding:
    """One long survey can be split into periods, if each of them has detections."""
    if not finding.is_flagged:
        return finding
    session, *others = survey.sessions
    for periods in range(0 if others else min(max(session.n_occasions // 2, 2), _PERIODS), 1, -1):
        edges = np.rint(np.linspace(0, session.n_occasions, periods + 1))
        if np.histogram(session.occasion + 0.5, edges)[0].all():
            return replace(finding, command=suggest("open", "--periods", str(periods)))
    return replace(finding, remedy=finding.remedy.replace(", or fit an open model", ""), command="")


def check_closure_of_groups(survey: Survey, groups: "Sequence[Array]") -> Finding:
    """Members detected together repeat one piece of evidence, so a small p-value is replaced by
    one from shuffling each group's occasions. `groups` numbers each session's animals' groups."""
    from recapture.diagnostics.replicates import REPLICATES

    finding = check_closure(survey, None)
    if not finding.is_flagged:
        return finding
    rng, sessions = np.random.default_rng(1), list(zip(survey.sessions, groups, strict=True))
    shuffled = [_combined(_shuffled_z(*each, rng) for each in sessions) for _ in range(REPLICATES)]
    tested = _against(finding.figures["z"], np.array(shuffled), "their groups")
    return _with_open_model(tested, survey)


def _shuffled_z(session: Session, group: "Array", rng: np.random.Generator) -> float:
    sampled = np.flatnonzero(session.effort.any(axis=0))
    orders = rng.permuted(np.tile(sampled, (group.max(initial=0) + 1, 1)), axis=1)
    occasion = orders[group[session.animal], np.searchsorted(sampled, session.occasion)]
    return _z(session, session.animal, occasion, session.removed)


def check_closure_within_periods(histories: Histories) -> Finding:
    """For the robust design, whose population must be closed within each primary period."""
    values = []
    for start, stop in pairwise(histories.periods):
        rows, dots = histories.captures[:, start:stop].any(axis=1), histories.unsampled
        if stop - start < 3 or not rows.any():
            continue
        period = Histories(
            histories.captures[rows, start:stop],
            counts=histories.counts[rows],
            removed=(histories.removed & (histories.last < stop))[rows],
            unsampled=None if dots is None else dots[rows, start:stop],
        )
        values += [test.z] if (test := closure_test(period)) else []
    if not values:
        return _UNCHECKED
    z = _combined(values)
    finding = closure_finding(z, _lower_tail(z), _lower_tail(z) <= CAUTION_P)
    evidence = finding.evidence.replace("the survey", "primary periods")
    remedy = "Shorten the primary periods, or model a response to capture." * finding.is_flagged
    return replace(finding, evidence=evidence, remedy=remedy, command="")


def _lower_tail(z: float) -> float:
    return 0.5 * math.erfc(-z / math.sqrt(2))


def closure_finding(z: float, p_value: float, is_flagged: bool) -> Finding:
    test, figures = f"z = {z:.2f}, {p_text(p_value)}", {"z": z, "p_value": p_value}
    if not is_flagged:
        evidence = f"No sign that animals arrived or left during the survey ({test})."
        return Finding("closure", "ok", evidence, figures=figures)
    evidence = f"Each animal's detections lie closer together in time than expected ({test})."
    verdict = verdict_from(min(p_value, CAUTION_P))
    return Finding("closure", verdict, evidence, REMEDY, suggest("popan"), figures)


def _combined(values: Iterable[float]) -> float:
    """Stouffer's z over the sessions that have one."""
    known = [z for z in values if not math.isnan(z)]
    return sum(known) / math.sqrt(len(known)) if known else math.nan


def _z(session: Session, animal: "Array", occasion: "Array", removed: "Array") -> float:
    sampled = session.effort.any(axis=0)
    if not len(animal) or sampled.sum() < 3:
        return math.nan
    rows = np.unique(animal, return_inverse=True)[1]
    captures = np.zeros((rows.max() + 1, session.n_occasions), bool)
    captures[rows, occasion] = True
    test = closure_test(Histories(captures[:, sampled], removed=removed))
    return math.nan if test is None else test.z


def _simulated_z(replicates: "Replicates") -> "Array":
    table = []
    for session, records in zip(replicates.fit.survey.sessions, replicates.sessions, strict=True):
        cuts = np.searchsorted(records.survey, np.arange(1, replicates.count))
        surveys = zip(np.split(records.animal, cuts), np.split(records.occasion, cuts), strict=True)
        table.append([_z(session, *survey, np.zeros(0, bool)) for survey in surveys])
    return np.array([_combined(column) for column in zip(*table, strict=True)])

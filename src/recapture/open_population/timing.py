"""When the sessions took place, and one long session split into periods."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from recapture.data import Session, Survey
from recapture.data.columns import Array
from recapture.data.limits import check_limit
from recapture.errors import InputError, check_choice
from recapture.findings import Finding

DAYS = {"year": 365.25, "month": 365.25 / 12, "week": 7.0, "day": 1.0}
MAX_SESSIONS = 500
_BREAK = 5.0  # times as long as any other gap between occasions
_UNEVEN = 4.0
_LONG = "long survey"
_OVERLAP = 0.5  # of the shorter session


class Timing(NamedTuple):
    """The sessions in order of time.

    Attributes:
        lengths: of the intervals between the middles of sessions, in `unit`s.
        durations: of the periods into which one session was split, in `unit`s; else None.
    """

    survey: Survey
    lengths: Array
    unit: str
    findings: tuple[Finding, ...] = ()
    durations: Array | None = None


def find_timing(
    survey: Survey, intervals: Sequence[float] | None, periods: int | None, unit: str | None
) -> Timing:
    """From `intervals`, else from the dates, else from sessions named as years, else all 1."""
    if unit is not None:
        check_choice("--time-unit", unit, DAYS)
    if periods is not None:
        if intervals is not None:
            raise InputError("--periods sets the intervals itself. Drop --intervals.")
        return _split(survey, periods, unit)
    count = len(survey.sessions)
    if count < 2:
        raise InputError(
            "An open model needs two sessions or more, and this survey has one. Name the column "
            "that tells them apart with --column session=NAME, or split one long survey with "
            "--periods N."
        )
    check_limit("Sessions", count, MAX_SESSIONS, "Join them into longer ones.")
    days, source = _days(survey)
    notes = []
    if days is not None and (np.diff(days) < 0).any():
        order = np.argsort(days)
        covariates = {name: column[order] for name, column in survey.covariates.items()}
        sessions = tuple(survey.sessions[j] for j in order)
        survey, days = replace(survey, sessions=sessions, covariates=covariates), days[order]
        notes.append(Finding.note("order", f"The sessions were put in the order of {source}."))
    if intervals is not None:
        lengths = _checked(intervals, survey)
        notes += _disagreement(lengths, days, source)
        return Timing(survey, lengths, unit or "unit of time", tuple(notes))
    if days is None:
        names = ", ".join(session.name for session in survey.sessions[:8])
        evidence = f"The sessions have no dates, so they are taken as evenly spaced: {names}"
        remedy = "Give --intervals if they are not."
        note = Finding.note("intervals", evidence + (" and so on." if count > 8 else "."), remedy)
        return Timing(survey, np.ones(count - 1), unit or "interval", (note,))
    unit = unit or _natural_unit(np.diff(days))
    lengths = np.diff(days) / DAYS[unit]
    listed = ", ".join(f"{length:.3g}" for length in lengths)
    notes.append(Finding.note("intervals", f"Intervals from {source}, in {unit}s: {listed}."))
    return Timing(survey, lengths, unit, tuple(notes))


def _natural_unit(days: Array) -> str:
    """One over which survival is neither all but certain nor all but impossible."""
    usual = np.median(days)
    return "year" if usual >= 150 else "month" if usual >= 20 else "week" if usual >= 5 else "day"


def _span(session: Session) -> tuple[datetime, datetime] | None:
    if session.start is None:
        return None
    start, end = (datetime.fromisoformat(t) for t in (session.start, session.end or session.start))
    return start.replace(tzinfo=None), end.replace(tzinfo=None)


def _days(survey: Survey) -> tuple[Array | None, str]:
    """The middle of each session in days, and where that comes from."""
    spans = [span for session in survey.sessions if (span := _span(session))]
    names = [session.name for session in survey.sessions]
    if len(spans) == len(names):
        ends = np.array([[(t - spans[0][0]).total_seconds() / 86400 for t in s] for s in spans])
        middles = ends.mean(axis=1)
        for a, b in pairwise(np.argsort(middles)):
            shared = ends[[a, b], 1].min() - ends[[a, b], 0].max()
            if shared > _OVERLAP * np.diff(ends[[a, b]]).min() or middles[a] == middles[b]:
                raise InputError(
                    f"Sessions {names[a]!r} and {names[b]!r} ran at the same time, so they look "
                    "like different sites. An open model follows one population through time: "
                    "give sites that were surveyed together one session name, or compare them "
                    'with `recapture fit --model "D ~ session"`.'
                )
        return middles, "the dates"
    if all(re.fullmatch(r"(19|20)\d\d", name) for name in names):
        return np.array(names, float) * DAYS["year"], "the sessions' names"
    return None, ""


def _checked(intervals: Sequence[float], survey: Survey) -> Array:
    wanted = len(survey.sessions) - 1
    try:
        lengths = np.array(intervals, float).ravel()
    except (TypeError, ValueError):
        raise InputError(f"--intervals must be numbers, like 1,1,2, not {intervals!r}.") from None
    if len(lengths) != wanted:
        raise InputError(
            f"--intervals has {len(lengths)} value(s), but {wanted + 1} sessions need {wanted}: "
            "the time from each session to the next."
        )
    for length in lengths:
        if not 0 < length < math.inf:
            raise InputError(
                f"--intervals must be positive, not {length:g}. Sessions with no time between them "
                "are one session: give them one name."
            )
    return lengths


def _disagreement(lengths: Array, days: Array | None, source: str) -> list[Finding]:
    ratios = lengths / (lengths if days is None else np.diff(days))
    if days is None or ratios.max() < 1.25 * ratios.min():
        return []
    listed = ", ".join(f"{gap:.0f}" for gap in np.diff(days))
    evidence = f"--intervals is out of proportion to {source}, which give {listed} days."
    return [Finding.warning("intervals", evidence, f"Drop --intervals to use {source}.")]


def _split(survey: Survey, periods: int, unit: str | None) -> Timing:
    if len(survey.sessions) > 1:
        raise InputError(
            f"--periods splits one long survey, but this one has {len(survey.sessions)} sessions. "
            "Drop --periods to use the sessions, or give one session alone."
        )
    session = survey.sessions[0]
    if not isinstance(periods, int | np.integer) or periods < 2:
        raise InputError(f"--periods must be a whole number from 2 up, not {periods!r}.")
    if periods > session.n_occasions:
        raise InputError(
            f"--periods {periods} is more than the survey's {session.n_occasions} occasion(s). "
            "Use fewer periods, or read dated records with shorter occasions."
        )
    check_limit("Periods", periods, MAX_SESSIONS, "Use fewer.")
    days, findings = _occasion_days(session), []
    edges = _edges(session, periods, days)
    parts = tuple(_part(session, j, *ends) for j, ends in enumerate(pairwise(edges.tolist())))
    for part in parts:
        if not part.effort.any():
            raise InputError(f"No detector was on in period {part.name}. Use fewer --periods.")
    if days is not None:
        ends = np.array([_worked(session, days, *pair) for pair in pairwise(edges)]).T
        unit = unit or _natural_unit(np.diff(ends.mean(axis=0)))
        findings = _on_durations(survey, ends[1] - ends[0])
        ends = ends / DAYS[unit]
    elif unit is None:
        unit, ends = "period", np.array([edges[:-1], edges[1:]]) * periods / session.n_occasions
    else:
        raise InputError("--time-unit needs dates, to tell how long a period is. Drop it.")
    covariates = {name: np.repeat(column, periods) for name, column in survey.covariates.items()}
    listed = ", ".join(f"{first + 1}-{last}" for first, last in pairwise(edges))
    return Timing(
        replace(survey, sessions=parts, covariates=covariates),
        np.diff(ends.mean(axis=0)),
        unit,
        (Finding.note("periods", f"The periods are occasions {listed}."), *findings),
        ends[1] - ends[0],
    )


def _edges(session: Session, periods: int, days: Array | None) -> Array:
    """At the breaks in the fieldwork if those make so many periods, and else evenly."""
    count = session.n_occasions
    if days is not None and periods < count:
        worked = np.flatnonzero(session.effort.any(axis=0))
        gaps = np.diff(days[0, worked])
        longest = np.argsort(-gaps)[:periods]
        if len(longest) == periods and gaps[longest[-2]] > _BREAK * gaps[longest[-1]]:
            return np.array([0, *np.sort(worked[longest[:-1] + 1]), count])
    return np.rint(np.linspace(0, count, periods + 1)).astype(int)


def _worked(session: Session, days: Array, start: int, stop: int) -> tuple[float, float]:
    """When a period's first occasion with effort began, and its last ended."""
    worked = start + np.flatnonzero(session.effort[:, start:stop].any(axis=0))
    return days[0, worked[0]], days[1, worked[-1]]


def _on_durations(survey: Survey, days: Array) -> list[Finding]:
    if days.max() > _UNEVEN * days.min():
        evidence = f"The periods last from {days.min():,.3g} to {days.max():,.0f} days."
        remedy = "Each is taken as closed. Try another number of --periods, or give sessions."
        return [Finding.warning("periods", evidence, remedy)]
    # The reader warns of a session longer than a year.
    is_answered = days.max() <= DAYS["year"] and any(f.topic == _LONG for f in survey.findings)
    return [Finding(_LONG, "ok", "Only each period is taken as closed.")] * bool(is_answered)


def _occasion_days(session: Session) -> Array | None:
    """(2, occasions) when each began and ended, if there are dates."""
    if session.starts is not None and session.occasion_seconds:
        return np.array([session.starts, session.starts + session.occasion_seconds]) / 86400
    span = _span(session)
    if span is None or span[1] <= span[0]:
        return None
    edges = np.linspace(0, (span[1] - span[0]).total_seconds() / 86400, session.n_occasions + 1)
    return np.array([edges[:-1], edges[1:]])


def _part(session: Session, j: int, start: int, stop: int) -> Session:
    """The occasions from `start` up to `stop`, as a session."""
    kept = (session.occasion >= start) & (session.occasion < stop)
    present, animal = np.unique(session.animal[kept], return_inverse=True)
    last = session.occasion[session.first_detection[1:] - 1]
    layout = session.detectors
    detectors = replace(
        layout,
        effort=None if layout.effort is None else layout.effort[:, start:stop],
        covariates={
            k: v[:, start:stop] if v.ndim == 2 else v for k, v in layout.covariates.items()
        },
    )
    return Session(
        detectors,
        stop - start,
        animal,
        session.occasion[kept] - start,
        session.detector[kept],
        name=str(j + 1),
        animals=tuple(session.animals[i] for i in present),
        xy=None if session.xy is None else session.xy[kept],
        removed=(session.removed & (last < stop))[present],
        covariates={name: column[present] for name, column in session.covariates.items()},
        occasion_covariates={k: v[start:stop] for k, v in session.occasion_covariates.items()},
        source=session.source,
        lines=None if session.lines is None else session.lines[kept],
    )

"""A spatial survey as the fields of `Histories`: caught at any detector, or not."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from recapture.data.columns import Array, Covariates, is_missing
from recapture.data.histories import check_size
from recapture.data.survey import Session, Survey
from recapture.errors import InputError


def link(survey: Survey) -> dict[str, Any]:
    """Sessions follow one another, and a name is one animal throughout."""
    sessions = survey.sessions
    names = list(dict.fromkeys(name for session in sessions for name in session.animals))
    row_of = {name: row for row, name in enumerate(names)}
    rows = [np.array([row_of[name] for name in s.animals], dtype=int) for s in sessions]
    starts = np.cumsum([0, *(session.n_occasions for session in sessions)])
    check_size(len(names), starts[-1])
    captures, removed = np.zeros((len(names), starts[-1]), bool), np.zeros(len(names), bool)
    for session, row, start in zip(sessions, rows, starts, strict=False):
        if removed[row].any():
            raise InputError(
                f"Animal {names[row[removed[row]][0]]!r} is caught in session {session.name!r} "
                "after its removal. Give different animals different names."
            )
        captures[row[session.animal], start + session.occasion] = True
        removed[row] = session.removed
    notes = list(survey.notes)
    if len(sessions) > 1:
        order = ", ".join(session.name for session in sessions)
        notes.append(f"Animals were matched by name across the sessions, in the order {order}.")
    idle = np.concatenate([~session.effort.any(axis=0) for session in sessions])
    per_session = {k: np.repeat(v, np.diff(starts)) for k, v in survey.covariates.items()}
    return {
        "captures": captures,
        "removed": removed,
        "unsampled": np.broadcast_to(idle, captures.shape),
        "covariates": _first_known(sessions, rows, len(names)),
        "intervals": np.isin(np.arange(1, starts[-1]), starts) if len(sessions) > 1 else None,
        "occasion_covariates": per_session | _joined([s.occasion_covariates for s in sessions]),
        "animals": names,
        "sessions": [session.name for session in sessions],
        "notes": notes,
    }


def stack(survey: Survey) -> dict[str, Any]:
    """Each session is a group of its own."""
    sessions = survey.sessions
    if len(sessions) == 1:
        return link(survey)
    sizes = [session.n_animals for session in sessions]
    shape = (sum(sizes), max(session.n_occasions for session in sessions))
    check_size(*shape)
    captures, unsampled = np.zeros(shape, bool), np.ones(shape, bool)
    rows = np.split(np.arange(shape[0]), np.cumsum(sizes)[:-1])
    for session, row in zip(sessions, rows, strict=True):
        captures[row[session.animal], session.occasion] = True
        unsampled[row, : session.n_occasions] = ~session.effort.any(axis=0)
    per_session = {**survey.covariates, "session": np.array([s.name for s in sessions], object)}
    empty = [f"Session {s.name!r} has no captures, so no N." for s in sessions if not s.n_animals]
    return {
        "captures": captures,
        "removed": np.concatenate([session.removed for session in sessions]),
        "unsampled": unsampled,
        "covariates": _first_known(sessions, rows, shape[0])
        | {name: np.repeat(column, sizes) for name, column in per_session.items()},
        "groups": ("session",),
        "animals": [name for session in sessions for name in session.animals],
        "notes": [*survey.notes, *empty],
    }


def _joined(tables: Sequence[Covariates]) -> dict[str, Array]:
    shared = [name for name in tables[0] if all(name in table for table in tables)]
    return {name: np.concatenate([table[name] for table in tables]) for name in shared}


def _first_known(sessions: Sequence[Session], rows: Sequence[Array], size: int) -> dict[str, Array]:
    """Each animal's covariates, from the earliest session that records them."""
    merged = {}
    for name in dict.fromkeys(name for session in sessions for name in session.covariates):
        known = [
            (row, session.covariates[name])
            for session, row in zip(sessions, rows, strict=True)
            if name in session.covariates
        ]
        is_text = any(column.dtype == object and len(column) for _, column in known)
        merged[name] = np.full(size, np.nan, object if is_text else float)
        for row, column in reversed(known):
            merged[name][row[~is_missing(column)]] = column[~is_missing(column)]
    return merged

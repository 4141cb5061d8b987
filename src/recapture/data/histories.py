"""Capture histories: who was caught when, without places."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from recapture.data.columns import Array, Covariates, as_covariates, frozen, is_missing, settle
from recapture.data.limits import MAX_EFFORT_CELLS, MAX_OCCASIONS, check_limit
from recapture.data.survey import Session, Survey
from recapture.errors import InputError, check_choice

MAX_ANIMALS = 1_000_000_000


@dataclass(frozen=True, eq=False)
class Histories:
    """A row per animal, or per set of animals with the same history.

    Attributes:
        captures: (rows, occasions) of 0 and 1, with a 1 in every row.
        counts: animals in each row; 1 by default.
        removed: per row, whether the animals were lost at their last capture.
        unsampled: (rows, occasions), true where the animal could not have been caught: MARK's dot.
        covariates: per row.
        groups: the covariates that divide the population into parts, each with its own N.
        intervals: time from each occasion to the next. A 0 joins two occasions in one primary
            period of the robust design. None stands for equal intervals of 1.
        occasion_covariates: per occasion.
        animals: a name per row, if they are known.
        sessions: a name per primary period, if they are known.
        notes: what the reader changed, guessed or set aside.
        sources: SHA-256 of each file read, by file name.

    >>> Histories([[1, 0, 1], [0, 1, 0]], counts=[4, 9]).n_animals
    13
    """

    captures: Array
    counts: Array = field(default_factory=lambda: np.zeros(0, int))
    removed: Array = field(default_factory=lambda: np.zeros(0, bool))
    unsampled: Array | None = None
    covariates: Covariates = field(default_factory=dict)
    groups: tuple[str, ...] = ()
    intervals: Array | None = None
    occasion_covariates: Covariates = field(default_factory=dict)
    animals: tuple[str, ...] = ()
    sessions: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    sources: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        captures = _checked_captures(self.captures)
        rows, occasions = captures.shape
        has_dots = self.unsampled is not None and np.any(self.unsampled)
        settle(
            self,
            captures=captures,
            counts=_checked_counts(self.counts if len(self.counts) else np.ones(rows), rows),
            removed=frozen(self.removed if len(self.removed) else np.zeros(rows), bool),
            unsampled=frozen(np.asarray(self.unsampled), bool) if has_dots else None,
            covariates=as_covariates(self.covariates, rows, "history"),
            groups=(self.groups,) if isinstance(self.groups, str) else tuple(self.groups),
            intervals=_checked_intervals(self.intervals, occasions),
            occasion_covariates=as_covariates(self.occasion_covariates, occasions, "occasion"),
            animals=tuple(map(str, self.animals)),
            sessions=tuple(map(str, self.sessions)),
            notes=tuple(self.notes),
        )
        self._check()

    def _check(self) -> None:
        rows = len(self.captures)
        if self.removed.shape != (rows,) or len(self.animals) not in (0, rows):
            raise InputError(f"`removed` and `animals` need one value per history ({rows} in all).")
        if self.unsampled is not None and (
            self.unsampled.shape != self.captures.shape or (self.unsampled & self.captures).any()
        ):
            raise InputError("`unsampled` needs the shape of `captures`, and no capture under it.")
        for name, column in {**self.covariates, **self.occasion_covariates}.items():
            if column.ndim != 1 or (column.dtype != object and np.isinf(column).any()):
                raise InputError(f"Covariate {name!r} must be one column of finite values or text.")
        for name in self.groups:
            check_choice("column for groups:", name, self.covariates)
            if unknown := int(self.counts[is_missing(self.covariates[name])].sum()):
                raise InputError(
                    f"{name} is unknown for {unknown} animal(s), so it cannot divide the "
                    "population into groups. Fill it in, or give them a level of their own."
                )

    @property
    def n_occasions(self) -> int:
        return int(self.captures.shape[1])

    @property
    def n_animals(self) -> int:
        return int(self.counts.sum())

    @cached_property
    def n_detections(self) -> int:
        return int(self.counts @ self.captures.sum(axis=1))

    @cached_property
    def first(self) -> Array:
        """Per row, the occasion of first capture, counted from 0."""
        return self.captures.argmax(axis=1)

    @cached_property
    def last(self) -> Array:
        """Per row, the occasion of last capture, counted from 0."""
        return self.n_occasions - 1 - self.captures[:, ::-1].argmax(axis=1)

    @property
    def lengths(self) -> Array:
        """(occasions - 1,): the intervals, all 1 if none were given."""
        return np.ones(self.n_occasions - 1) if self.intervals is None else self.intervals

    @property
    def periods(self) -> Array:
        """(periods + 1,): primary period j has the occasions from entry j up to entry j + 1."""
        return np.concatenate([[0], np.flatnonzero(self.lengths) + 1, [self.n_occasions]])

    def with_intervals(self, intervals: str | Sequence[float]) -> "Histories":
        """With new intervals: one per pair of occasions, or per pair of known primary periods."""
        given, gaps = _as_numbers(intervals), np.flatnonzero(self.lengths)
        if given.shape == gaps.shape and len(gaps) < len(self.lengths):
            given, between = np.zeros(len(self.lengths)), given
            given[gaps] = between
        return replace(self, intervals=given)

    def pooled(self) -> "Histories":
        """One occasion per primary period: caught in it or not."""
        starts, dots = self.periods[:-1], self.unsampled
        return replace(
            self,
            captures=np.logical_or.reduceat(self.captures, starts, axis=1),
            unsampled=None if dots is None else np.logical_and.reduceat(dots, starts, axis=1),
            intervals=self.lengths[starts[1:] - 1],
            occasion_covariates={k: v[starts] for k, v in self.occasion_covariates.items()},
        )

    @classmethod
    def from_survey(cls, survey: Survey, *, linked: bool = True) -> "Histories":
        """Collapse a spatial survey: caught at any detector, or not.

        With `linked`, sessions are successive primary periods one time unit apart, and a name
        means the same animal throughout. Otherwise each session is a group of its own, in the
        covariate `session`.
        """
        return cls(**(_link(survey) if linked else _stack(survey)), sources=survey.sources)

    @cached_property
    def fingerprint(self) -> str:
        """Equal for the same captures and losses, however the rows are ordered or merged."""
        parts = [self.captures, self.removed[:, None]]
        parts += [] if self.unsampled is None else [self.unsampled]
        packed = np.packbits(np.hstack(parts), axis=1)
        first, kind = unique_rows(packed)
        digest = hashlib.sha256(f"{self.n_occasions} {len(parts)}".encode())
        digest.update(packed[first].tobytes())
        digest.update(np.bincount(kind, self.counts).astype("<i8").tobytes())
        return digest.hexdigest()

    def __repr__(self) -> str:
        return (
            f"<Histories: {self.n_animals} animals, {self.n_detections} captures on "
            f"{self.n_occasions} occasions>"
        )


def unique_rows(table: Array) -> tuple[Array, Array]:
    """The first row of each kind, in order, and each row's kind, for whole numbers of 0 or more.

    `np.unique(axis=0)` would take longer than a fit.
    """
    bits = int(table.max(initial=0)).bit_length()
    if bits * table.shape[1] < 63:
        keys = table @ (1 << bits * np.arange(table.shape[1])[::-1])
    else:  # big-endian bytes sort as the numbers do
        table = np.ascontiguousarray(table, table.dtype.newbyteorder(">"))
        keys = table.view(np.dtype((np.void, table.shape[1] * table.itemsize))).ravel()
    return np.unique(keys, return_index=True, return_inverse=True)[1:]


def check_size(rows: int, occasions: int) -> None:
    check_limit("Occasions", occasions, MAX_OCCASIONS, "Use longer occasions.")
    remedy = "Merge equal histories and give counts, or use longer occasions."
    check_limit("Histories x occasions", rows * occasions, MAX_EFFORT_CELLS, remedy)


def _checked_captures(values: Any) -> Array:
    refusal = InputError("Captures must be a table of 0 and 1, with a column per occasion.")
    try:
        captures = np.asarray(values)
    except ValueError:
        raise refusal from None
    if captures.size == 0:
        raise InputError("No animal was caught, so there is nothing to estimate.")
    if captures.ndim != 2 or not ((captures == 0) | (captures == 1)).all():
        raise refusal
    check_size(*captures.shape)
    empty = np.flatnonzero(~captures.any(axis=1))
    if len(empty):
        raise InputError(f"History {empty[0] + 1} has no capture. Leave out animals never caught.")
    return frozen(captures, bool)


def _checked_counts(values: Any, rows: int) -> Array:
    counts = np.asarray(values)
    if (
        counts.shape != (rows,)
        or counts.dtype.kind not in "iuf"
        or not ((counts >= 1) & (counts == np.floor(counts))).all()
    ):
        raise InputError(
            f"`counts` needs a whole number of 1 or more for each of the {rows} histories. Mark "
            "losses on capture in `removed`."
        )
    check_limit("Animals", counts.sum(dtype=float), MAX_ANIMALS, "Check the counts.")
    return frozen(counts, np.int64)


def _as_numbers(values: Any) -> Array:
    try:
        return frozen(
            values.replace(",", " ").split() if isinstance(values, str) else values, float
        )
    except (TypeError, ValueError):
        raise InputError(f"--intervals must be numbers such as 1,1,2.5, not {values!r}.") from None


def _checked_intervals(values: Any, occasions: int) -> Array | None:
    if values is None:
        return None
    intervals = _as_numbers(values)
    if intervals.shape != (occasions - 1,):
        raise InputError(
            f"--intervals has {intervals.size} value(s), but {occasions} occasions have "
            f"{occasions - 1} intervals between them."
        )
    if not (np.isfinite(intervals) & (intervals >= 0)).all():
        raise InputError("--intervals must be finite, and 0 or more.")
    return intervals


def _link(survey: Survey) -> dict[str, Any]:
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


def _stack(survey: Survey) -> dict[str, Any]:
    sessions = survey.sessions
    if len(sessions) == 1:
        return _link(survey)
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

"""Capture histories: who was caught when, without places."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from recapture.data.columns import Array, Covariates, as_covariates, frozen, is_missing, settle
from recapture.data.limits import MAX_EFFORT_CELLS, MAX_OCCASIONS, check_limit
from recapture.data.survey import Survey
from recapture.errors import InputError, check_choice
from recapture.findings import Finding

MAX_ANIMALS = 1_000_000_000
MAX_STATES = 40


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
        findings: what the reader found, with how much it matters.
        states: like `captures`, but with the number of each capture's state, from 1.
        state_names: a name for each of those numbers.
        live_dead: whether each occasion has two columns, as in MARK's LDLD files: seen alive on it,
            and found dead in the interval that follows. The last occasion then has an interval too.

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
    findings: tuple[Finding, ...] = ()
    states: Array | None = None
    state_names: tuple[str, ...] = ()
    live_dead: bool = False

    def __post_init__(self) -> None:
        captures = _checked_captures(self.captures)
        rows, occasions = len(captures), captures.shape[1] // (1 + self.live_dead)
        if self.live_dead and captures.shape[1] % 2:
            raise InputError(
                f"These histories have {captures.shape[1]} columns, but live-dead histories have "
                "two for each occasion: alive on it, and found dead after it. For live captures "
                "alone, use `recapture cjs`."
            )
        has_dots = self.unsampled is not None and np.any(self.unsampled)
        settle(
            self,
            captures=captures,
            counts=_checked_counts(self.counts if len(self.counts) else np.ones(rows), rows),
            removed=frozen(self.removed if len(self.removed) else np.zeros(rows), bool),
            unsampled=frozen(np.asarray(self.unsampled), bool) if has_dots else None,
            covariates=as_covariates(self.covariates, rows, "history"),
            groups=(self.groups,) if isinstance(self.groups, str) else tuple(self.groups),
            intervals=_checked_intervals(self.intervals, occasions, self.live_dead),
            occasion_covariates=as_covariates(self.occasion_covariates, occasions, "occasion"),
            animals=tuple(map(str, self.animals)),
            sessions=tuple(map(str, self.sessions)),
            notes=tuple(self.notes),
            findings=tuple(self.findings),
        )
        self._check()
        if self.states is not None:
            self._settle_states(np.asarray(self.states))
        elif self.state_names:
            raise InputError("`state_names` needs `states`.")
        if self.live_dead:
            self._check_deaths()

    def _settle_states(self, states: Array) -> None:
        fits = states.shape == self.captures.shape and states.dtype.kind in "iu"
        if not fits or states.min() < 0 or ((states > 0) != self.captures).any():
            raise InputError(
                "`states` needs a whole number from 1 at each capture, and 0 elsewhere."
            )
        count = max(int(states.max()), len(self.state_names))
        check_limit("States", count, MAX_STATES, "Merge some.")
        names = tuple(map(str, self.state_names or range(1, count + 1)))
        if len(set(names)) != count:
            raise InputError(f"`state_names` needs {count} different names.")
        settle(self, states=frozen(states, np.int8), state_names=names)

    def _check_deaths(self) -> None:
        columns = np.arange(self.captures.shape[1])
        end = np.where(self.dead.any(axis=1), 2 * self.dead.argmax(axis=1) + 1, len(columns))
        faults = {
            "starts with a death": self.captures.argmax(axis=1) % 2 == 1,
            "goes on after a death": (self.captures & (columns > end[:, None])).any(axis=1),
        }
        for fault, rows in faults.items():
            if rows.any():
                raise InputError(
                    f"{self.describe(rows)} {fault}, if its columns are pairs of 'alive' and "
                    "'found dead'. Correct it; for live captures alone, use `recapture cjs`."
                )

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
        return int(self.live.shape[1])

    @property
    def live(self) -> Array:
        """(rows, occasions): seen alive."""
        return self.captures[:, ::2] if self.live_dead else self.captures

    @property
    def dead(self) -> Array:
        """(rows, occasions): found dead in the interval that follows."""
        return self.captures[:, 1::2] if self.live_dead else np.zeros_like(self.captures)

    @property
    def n_animals(self) -> int:
        return int(self.counts.sum())

    @cached_property
    def n_detections(self) -> int:
        return int(self.counts @ self.captures.sum(axis=1))

    @cached_property
    def first(self) -> Array:
        """Per row, the occasion of first capture, counted from 0."""
        return self.live.argmax(axis=1)

    @cached_property
    def last(self) -> Array:
        """Per row, the occasion of last capture, counted from 0."""
        return self.n_occasions - 1 - self.live[:, ::-1].argmax(axis=1)

    @property
    def lengths(self) -> Array:
        """The intervals, all 1 if none were given."""
        count = self.n_occasions - (not self.live_dead)
        return np.ones(count) if self.intervals is None else self.intervals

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

    def with_unsampled(self, occasions: str | Sequence[int]) -> "Histories":
        """With no chance of a live capture on these occasions, which are numbered from 1."""
        given = _as_numbers(occasions, "--unsampled")
        if not np.isin(given, np.arange(1, self.n_occasions + 1)).all():
            raise InputError(f"--unsampled needs occasions from 1 to {self.n_occasions}.")
        dots = np.zeros(self.captures.shape, bool)
        dots[:, (given.astype(int) - 1) * (1 + self.live_dead)] = True
        if len(busy := np.flatnonzero((dots & self.captures).any(axis=0))):
            occasion = busy[0] // (1 + self.live_dead) + 1
            raise InputError(f"--unsampled lists occasion {occasion}, which has captures.")
        return replace(self, unsampled=dots if self.unsampled is None else dots | self.unsampled)

    def as_live_dead(self) -> "Histories":
        """With the columns read in pairs: alive on an occasion, and found dead after it."""
        if self.live_dead:
            return self
        if self.state_names:
            raise InputError(
                f"These histories have the codes {', '.join(self.state_names[:8])}, but the models "
                "with deaths take only 0 and 1. They have no states, and no resightings between "
                "occasions."
            )
        if self.intervals is not None or self.occasion_covariates:
            raise InputError(
                "These histories were read as live captures, with intervals or covariates to "
                "match. Read them again with data_type='live-dead', 'recovery' or 'known-fate'."
            )
        return replace(self, live_dead=True)

    def strings(self, rows: Array | slice = slice(None)) -> list[str]:
        """Such as "0A.B". States with longer names are set apart by blanks."""
        names = np.array(["0", *(self.state_names or "1"), "."], object)
        codes = (self.captures if self.states is None else self.states)[rows].astype(np.int8)
        if self.unsampled is not None:
            codes[self.unsampled[rows]] = -1
        return list(map((" " * (max(map(len, names)) > 1)).join, names[codes].tolist()))

    def describe(self, rows: Array | int) -> str:
        """For a message, the first of the histories that a Boolean selection or a row picks."""
        row = int(np.atleast_1d(np.arange(len(self.counts))[rows])[0])
        name = f" of animal {self.animals[row][:60]!r}" if self.animals else ""
        return f"The history {self.strings(np.array([row]))[0]}{name}"

    def pooled(self) -> "Histories":
        """One occasion per primary period: caught in it or not, and in the last state seen."""
        if self.live_dead:
            raise InputError("Histories with deaths have no primary periods. Leave out --pool.")
        starts, dots, states = self.periods[:-1], self.unsampled, self.states
        if states is not None:
            latest = np.maximum.reduceat(
                self.captures * np.arange(self.n_occasions), starts, axis=1
            )
            states = np.take_along_axis(states, np.maximum(latest, starts), axis=1)
        return replace(
            self,
            captures=np.logical_or.reduceat(self.captures, starts, axis=1),
            unsampled=None if dots is None else np.logical_and.reduceat(dots, starts, axis=1),
            states=states,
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
        from recapture.data.collapse import link, stack

        fields = link(survey) if linked else stack(survey)
        return cls(**fields, sources=survey.sources, findings=survey.findings)

    @cached_property
    def fingerprint(self) -> str:
        """Equal for the same captures and losses, however the rows are ordered or merged."""
        parts = [self.captures, self.removed[:, None]]
        parts += [] if self.unsampled is None else [self.unsampled]
        packed = np.packbits(np.hstack(parts), axis=1)
        if self.states is not None:  # by name, whatever their order
            rank = np.append(0, np.argsort(np.argsort(self.state_names)) + 1).astype(np.uint8)
            packed = np.hstack([packed, rank[self.states]])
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


def _as_numbers(values: Any, flag: str = "--intervals") -> Array:
    try:
        return frozen(
            values.replace(",", " ").split() if isinstance(values, str) else values, float
        )
    except (TypeError, ValueError):
        raise InputError(f"{flag} must be numbers such as 1,2,5, not {values!r}.") from None


def _checked_intervals(values: Any, occasions: int, live_dead: bool) -> Array | None:
    if values is None:
        return None
    intervals = _as_numbers(values)
    if intervals.shape != (count := occasions - (not live_dead),):
        raise InputError(
            f"--intervals has {intervals.size} value(s), but {occasions} occasions have {count} "
            f"intervals{', one after each' if live_dead else ' between them'}."
        )
    if not (np.isfinite(intervals) & (intervals >= 0)).all():
        raise InputError("--intervals must be finite, and 0 or more.")
    return intervals

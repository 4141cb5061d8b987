"""Follows each animal, by its name, through the sessions."""

from collections.abc import Collection
from dataclasses import replace
from functools import cached_property

import numpy as np

from recapture.data import Detectors, Session, Survey
from recapture.data.columns import Array
from recapture.data.labels import is_unknown
from recapture.errors import InputError
from recapture.findings import Finding


class Animals:
    """The n different animals of a survey with J sessions.

    Attributes:
        members: per session, the number here of each of its animals.
        rows: (n, J) an animal's number within each session, or -1 if it was not detected.
        first, last: (n,) the sessions of its first and last detections.
        removed: (n,) whether it was lost on its last capture.
        counts: (n, J) detections.
    """

    def __init__(self, survey: Survey) -> None:
        self.survey = survey
        numbers: dict[str, int] = {}
        self.members = [
            np.array([numbers.setdefault(name, len(numbers)) for name in session.animals], np.int64)
            for session in survey.sessions
        ]
        self.names = tuple(numbers)
        self.rows = np.full((len(numbers), len(survey.sessions)), -1)
        self.counts, lost = np.zeros_like(self.rows), np.zeros(self.rows.shape, bool)
        for j, (session, members) in enumerate(zip(survey.sessions, self.members, strict=True)):
            self.rows[members, j] = np.arange(len(members))
            self.counts[members, j] = np.diff(session.first_detection)
            lost[members, j] = session.removed
        self.seen = self.rows >= 0
        self.first = self.seen.argmax(axis=1)
        self.last = len(survey.sessions) - 1 - self.seen[:, ::-1].argmax(axis=1)
        self.removed: Array = lost.sum(axis=1) > 0
        for i in np.flatnonzero(self.removed & (lost.argmax(axis=1) < self.last))[:1]:
            raise InputError(
                f"{self.place(i, self.last[i])}: this animal was removed in session "
                f"{survey.sessions[lost[i].argmax()].name!r}. Correct that record, or if its tag "
                "was used again, give the second animal a name of its own."
            )

    def __len__(self) -> int:
        return len(self.names)

    def place(self, i: int, j: int) -> str:
        """Animal i's first record in session j, as a user would find it."""
        session = self.survey.sessions[j]
        return session.place(session.first_detection[self.rows[i, j]])

    def at_first(self, values: list[Array]) -> Array:
        """(n,) from each session's `values` per animal, those of the first detection."""
        starts = np.cumsum([0, *map(len, values)])
        return np.concatenate(values)[starts[self.first] + self.rows[range(len(self)), self.first]]

    @cached_property
    def extents(self) -> tuple[Array, Array]:
        """(n, J, 2) least and greatest coordinates of the detections; infinite without any."""
        low, high = np.full((*self.rows.shape, 2), np.inf), np.full((*self.rows.shape, 2), -np.inf)
        for j, session in enumerate(self.survey.sessions):
            if session.n_animals:
                places, starts = session.locations, session.first_detection[:-1]
                low[self.members[j], j] = np.minimum.reduceat(places, starts)
                high[self.members[j], j] = np.maximum.reduceat(places, starts)
        return low, high

    @cached_property
    def centroids(self) -> Array:
        """(n, J, 2) mean place of the detections; 0 without any."""
        centroids = np.zeros((*self.rows.shape, 2))
        for j, session in enumerate(self.survey.sessions):
            centroids[self.members[j], j] = session.centroids
        return centroids

    @cached_property
    def returns(self) -> tuple[Array, Array, Array]:
        """For each detection in a later session: the animal, its session before, and that one."""
        animal, session = np.nonzero(self.seen)
        again = np.flatnonzero(animal[1:] == animal[:-1])
        return animal[again], session[again], session[again + 1]

    @cached_property
    def pooled(self) -> Survey:
        """Where each animal was ever detected, as counts on a single occasion."""
        sessions = self.survey.sessions
        animal = np.concatenate([m[s.animal] for m, s in zip(self.members, sessions, strict=True)])
        xy = np.concatenate([session.locations for session in sessions])
        _, first, place = np.unique(xy @ [1, 1j], return_index=True, return_inverse=True)
        return Survey((Session(Detectors("count", xy[first]), 1, animal, 0 * animal, place),))


def with_lasting_covariates(survey: Survey, names: Collection[str]) -> tuple[Survey, list[Finding]]:
    """Give each animal, in every session, its first known value of the covariates in `names`.

    A covariate cannot change, since it is unknown in the sessions that missed the animal.
    """
    names = [name for name in names if any(name in s.covariates for s in survey.sessions)]
    if not names:
        return survey, []
    animals, findings, lasting = Animals(survey), [], {}
    for name in names:
        known: dict[int, object] = {}
        changed: dict[int, int] = {}
        for j, session in enumerate(survey.sessions):
            if name in session.covariates:
                given = np.array([not is_unknown(v, name) for v in session.covariates[name]], bool)
                pairs = zip(animals.members[j][given], session.covariates[name][given], strict=True)
                changed |= {i: j for i, value in pairs if known.setdefault(i, value) != value}
        is_text = any(isinstance(value, str) for value in known.values())
        values = [known.get(i) for i in range(len(animals))]
        lasting[name] = np.array(values, object if is_text else float)
        if changed:
            evidence = (
                f"{name} changes between sessions for {len(changed)} animal(s), as at "
                f"{animals.place(*next(iter(changed.items())))}. Each keeps its first value."
            )
            remedy = "Correct the records if it should not change; age classes are not modelled."
            findings.append(Finding.warning("changing covariate", evidence, remedy))
    sessions = (
        replace(s, covariates={**s.covariates, **{k: v[members] for k, v in lasting.items()}})
        for s, members in zip(survey.sessions, animals.members, strict=True)
    )
    return replace(survey, sessions=tuple(sessions)), findings

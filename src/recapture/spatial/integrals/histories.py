"""Writes the log-probability of each detection history as a sum of surfaces.

With h the hazard at a detector on an occasion (times effort) and H its sum over detectors, a
history has log-probability -sum(H) over the occasions at risk, plus for each detection:

    proximity, binomial count    log(exp(h) - 1)
    Poisson count, search        log h
    traps, exclusive polygons    log h + log((exp(H) - 1) / H)

A response to one detector (bk, Bk) is a correction to H at that detector alone.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache

import numpy as np

from recapture.data import Session
from recapture.data.columns import Array
from recapture.spatial.integrals import tables as t
from recapture.spatial.integrals.bags import FIRST, LABEL, kinds_of
from recapture.spatial.integrals.graph import GraphBuilder, Terms


class HistoryWriter:
    """Adds the rows of one session and class to a graph.

    Args:
        curves: (profiles, b, B, bk, settings) number of the curve that applies. A profile is a
            combination of individual covariates. See `CaseLayout`.
        settings: (occasions, detectors) combination of occasion and detector covariates.
    """

    def __init__(
        self, graph: GraphBuilder, session: Session, curves: Array, settings: Array
    ) -> None:
        self._graph, self._session = graph, session
        self._curves, self._settings = curves, settings
        self._learns, self._recalls, self._learns_site = (n > 1 for n in curves.shape[1:4])
        self._recalls_site = curves.shape[3] > 2
        self._effort = session.effort.T * (session.detectors.trials or 1)
        kinds: dict[bytes, int] = {}
        uses = enumerate(np.concatenate([settings, self._effort], axis=1))
        # The first occasion exchangeable with each.
        self._like = [kinds.setdefault(use.tobytes(), s) for s, use in uses]
        self._hazard = cache(self._occasion_hazard)
        self._competing = cache(self._competition)
        self._learning = cache(self._site_change)
        self._exposure = cache(self._total_hazard)

    def seen(self, profile: int) -> int:
        """The row for being detected at least once."""
        hazards, _ = self._exposure(
            profile, self._session.n_occasions, (), self._session.n_occasions
        )
        return self._graph.row({self._graph.combined(t.SEEN, hazards): 1.0})

    def missed(self, profile: int) -> int:
        """The row for never being detected."""
        occasions = self._session.n_occasions
        return self._graph.row(self._exposure(profile, occasions, (), occasions)[1])

    def hazard(
        self, profile: int, detectors: Sequence[int] | None, occasions: Sequence[int] | None
    ) -> int:
        """The row for the summed hazard to an animal that has not been detected before."""
        session = self._session
        s = np.arange(session.n_occasions) if occasions is None else np.asarray(occasions, int)
        k = np.arange(len(session.detectors)) if detectors is None else np.asarray(detectors, int)
        return self._graph.row({self._summed((profile, 0, 0), s, k): 1.0})

    def histories(self, animals: Array, profiles: Array) -> Array:
        """The row of each of `animals`. `profiles` has one for every animal of the session."""
        session, graph, span = self._session, self._graph, self._session.n_occasions + 1
        s, k, bounds = session.occasion, session.detector, session.first_detection
        before, last, here = self._responses(s[bounds[:-1]])
        cases = (profiles[session.animal], before, last, here, self._settings[s, k])
        offset = graph.detections(k, session.locations, self._curves[cases], session.effort[k, s])

        # Animals share a base if they agree in all that it depends on. The digits of a label are
        # the profile, the last occasion of being naive, and the end of being at risk.
        rows = np.array([profiles * span * span, bounds[:-1], bounds[1:]]).T.take(animals, 0)
        rows[:, LABEL] += np.where(session.removed, s[bounds[1:] - 1] + 1, span - 1)[animals]
        rows[:, LABEL] += span * (s[rows[:, FIRST]] if self._learns else span - 1)
        records = np.zeros((len(s), 3), np.int64)
        if self._recalls or self._learns_site:
            records[:, 0], records[:, 1] = s, k * self._learns_site
        if graph.traits.exclusive:
            records[:, 2] = np.array([4 * like for like in self._like])[s] + (2 * before + last)
        has_records = self._recalls or self._learns_site or graph.traits.exclusive
        kinds = kinds_of(rows if has_records else rows * (1, 0, 0), records)
        occasions, detectors, contests = records.T.tolist() if has_records else ([], [], [])
        bases = [
            self._base(
                label // span**2,
                label // span % span,
                label % span,
                occasions[first:end],
                detectors[first:end],
                contests[first:end] if graph.traits.exclusive else [],
            )
            for label, first, end in rows.take(kinds.first_bag, 0).tolist()
        ]
        rows += offset
        rows[:, LABEL] = np.array(bases, np.int64)[kinds.of_bag]
        return graph.rows_on(rows)

    def _responses(self, first: Array) -> tuple[Array | int, Array | int, Array | int]:
        """At each detection, the states of b, B and bk that the model tells apart."""
        session = self._session
        s, animal, span = session.occasion, session.animal, session.n_occasions + 1
        before = (s > first[animal]).astype(np.int64) if self._learns else 0
        last: Array | int = 0
        here: Array | int = 0
        if self._recalls:
            last = np.isin(animal * span + s - 1, animal * span + s).astype(np.int64)
        if self._learns_site:
            site = (animal * len(session.detectors) + session.detector) * span
            visits = np.sort(site + s)
            here = (visits[np.searchsorted(visits, site)] < site + s).astype(np.int64)
            if self._recalls_site:
                here += np.isin(site + s - 1, visits)
        return before, last, here

    def _base(
        self,
        profile: int,
        first: int,
        end: int,
        occasions: list[int],
        detectors: list[int],
        contests: list[int],
    ) -> int:
        """`contests` has, for each capture where traps compete, its occasion's kind, b and B."""
        graph, caught = self._graph, tuple(occasions) if self._recalls else ()
        terms = defaultdict(float, self._exposure(profile, first, caught, end)[1])
        if not self._learns_site:
            for code in contests:
                terms[self._competing((profile, code >> 1 & 1, code & 1), code >> 2)] += 1.0
            return graph.combined(t.BASE, terms)
        sites: dict[int, list[int]] = {}  # the occasions on which each detector caught it
        for s, k in zip(occasions, detectors, strict=True):
            sites.setdefault(k, []).append(s)
        for s in range(occasions[0], end):
            state = (profile, int(s > first), int(s - 1 in caught))
            hazards = self._corrections(state, s, sites)
            for surface, weight in hazards.items():
                terms[surface] -= weight
            if contests and s in occasions:
                hazards[self._hazard(state, self._like[s])] += 1.0
                terms[graph.combined(t.COMPETING, hazards)] += 1.0
        return graph.combined(t.BASE, terms)

    def _competition(self, state: tuple[int, int, int], s: int) -> int:
        return self._graph.combined(t.COMPETING, {self._hazard(state, s): 1.0})

    def _corrections(
        self, state: tuple[int, int, int], s: int, sites: dict[int, list[int]]
    ) -> dict[int, float]:
        """The change in occasion s's hazard from the detectors that caught the animal before."""
        change: dict[int, float] = defaultdict(float)
        for k, visits in sites.items():
            if visits[0] < s:
                learned = 2 if self._recalls_site and s - 1 in visits else 1
                for surface, weight in self._learning(state, self._like[s], k, learned):
                    change[surface] += weight
        return change

    def _site_change(
        self, state: tuple[int, int, int], s: int, k: int, learned: int
    ) -> list[tuple[int, float]]:
        effort, setting = self._effort.item(s, k), self._settings.item(s, k)
        curves = (self._curves.item(*state, each, setting) for each in (learned, 0))
        surfaces = (self._graph.site(self._session.detectors, k, curve) for curve in curves)
        return list(zip(surfaces, (effort, -effort), strict=True)) if effort > 0 else []

    def _occasion_hazard(self, state: tuple[int, int, int], *occasions: int) -> int:
        return self._summed(state, np.array(occasions), np.arange(self._effort.shape[1]))

    def _summed(self, state: tuple[int, int, int], occasions: Array, detectors: Array) -> int:
        """With one column for each detector and curve."""
        s, k = np.nonzero(self._effort[occasions[:, None], detectors])
        s, k = occasions[s], detectors[k]
        curves, weights = self._curves[(*state, 0)][self._settings[s, k]], self._effort[s, k]
        if len(occasions) > 1:
            size = self._effort.shape[1]
            keys, column = np.unique(curves * size + k, return_inverse=True)
            (curves, k), weights = np.divmod(keys, size), np.bincount(column, weights)
        return self._graph.hazards(self._session.detectors, k, curves, weights)

    def _total_hazard(
        self, profile: int, first: int, caught: tuple[int, ...], end: int
    ) -> tuple[Terms, Terms]:
        """The hazard over the first `end` occasions, and minus the same as a single term."""
        hazards: dict[int, float] = defaultdict(float)
        if self._graph.traits.exclusive or self._learns or self._recalls or not any(self._like):
            for s, like in enumerate(self._like[:end]):
                hazards[self._hazard((profile, int(s > first), int(s - 1 in caught)), like)] += 1.0
        else:  # no other use is made of single occasions
            hazards[self._hazard((profile, 0, 0), *range(end))] = 1.0
        if len(hazards) == 1:
            return hazards, {surface: -weight for surface, weight in hazards.items()}
        return hazards, {self._graph.combined(t.POOLED, hazards): -1.0}


def history_constants(session: Session) -> Array:
    """Per animal, what its row leaves out of the log-probability. No parameter enters it."""
    terms = np.log(session.effort[session.detector, session.occasion])
    traits, trials = session.detectors.traits, session.detectors.trials
    if traits.shape == "point" and not traits.binary:  # counts: 1 / y!, or the binomial coefficient
        use = (session.animal * session.n_occasions + session.occasion) * len(session.detectors)
        use += session.detector
        earlier = np.arange(len(use)) - np.searchsorted(use, use)
        terms += np.log((trials - earlier if trials else 1) / (earlier + 1))
    return np.bincount(session.animal, terms, session.n_animals)

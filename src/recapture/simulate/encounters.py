"""Encounters between animals and detectors, as a Poisson process in time.

Every kind of detector is a way of recording these (see `observe`). They are drawn by thinning:
proposals arrive at an upper bound of the hazard, and each is kept with probability hazard / bound.
The cost therefore follows the number of encounters, not animals x detectors x occasions.

Members of a group are offered the same proposals with the same uniform marks, so that animals
with equal hazards have equal records, and each keeps its own hazard when they differ.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from recapture.data.columns import Array
from recapture.data.limits import check_limit
from recapture.simulate.design import Site
from recapture.simulate.population import Population
from recapture.spatial.detection import DetectionFunction

MAX_PROPOSALS = 20_000_000
_PAIRS_AT_ONCE = 1_000_000


class Encounters(NamedTuple):
    """An entry per encounter. `time` runs from 0 to 1 within the occasion."""

    animal: Array
    occasion: Array
    detector: Array
    time: Array
    xy: Array

    def take(self, rows: Array) -> "Encounters":
        return Encounters(*(column[rows] for column in self))


class Ranges(NamedTuple):
    """Home ranges. For a party, one that bounds all its members', who live within `radius`."""

    x: Array
    y: Array
    radius: Array
    intercept: Array
    sigma: Array


class Hazards(Protocol):
    """The hazard at one shape of detector, per occasion and unit of effort."""

    def ceiling(self, parties: Ranges) -> float:
        """At least as large as every `bound`."""

    def bound(self, parties: Ranges, party: Array, detector: Array) -> Array:
        """At least as large as the hazard that `realise` gives for any member."""

    def realise(
        self,
        animals: Ranges,
        animal: Array,
        detector: Array,
        shared: Array,
        rng: np.random.Generator,
    ) -> tuple[Array, Array]:
        """The hazard and place of each proposal. Equal entries of `shared` share their draws."""


@dataclass(frozen=True)
class PointHazards:
    x: Array
    y: Array
    function: DetectionFunction
    z: float | None

    def ceiling(self, parties: Ranges) -> float:
        return float(self.function.hazard(0.0, parties.intercept.max(), 1.0, self.z))

    def bound(self, parties: Ranges, party: Array, detector: Array) -> Array:
        dx, dy = parties.x[party] - self.x[detector], parties.y[party] - self.y[detector]
        gap = np.maximum(np.sqrt(dx * dx + dy * dy) - parties.radius[party], 0)
        # exp is far slower where it underflows, and nothing is detected out there.
        sigma = parties.sigma[party]
        gap = gap if self.z else np.minimum(gap, 36 * sigma)
        return self.function.hazard(gap, parties.intercept[party], sigma, self.z)

    def realise(
        self,
        animals: Ranges,
        animal: Array,
        detector: Array,
        shared: Array,
        rng: np.random.Generator,
    ) -> tuple[Array, Array]:
        return self.bound(animals, animal, detector), np.zeros((len(animal), 0))


@dataclass(frozen=True)
class Meeting:
    """Animals and the detectors that they may meet."""

    population: Population
    ranges: Ranges
    site: Site
    hazards: Hazards

    def draw(self, rng: np.random.Generator) -> Encounters:
        """Eq. 3-6 of Bischof et al. (2020), for each occasion.

        At each detector and occasion an animal has its group's record with probability
        `cohesion`, and otherwise one of its own.
        """
        group, cohesion = self.population.group, self.population.cohesion
        alone = np.arange(len(group))
        if cohesion in (0, 1):
            return self._of_parties(group if cohesion else alone, rng)
        own, shared = self._of_parties(alone, rng), self._of_parties(group, rng)
        both = Encounters(*map(np.concatenate, zip(own, shared, strict=True)))
        cell = (both.animal * self.site.n_occasions + both.occasion) * len(self.site.detectors)
        cells, index = np.unique(cell + both.detector, return_inverse=True)
        follows = (rng.random(len(cells)) < cohesion)[index]
        return both.take(follows == (np.arange(len(index)) >= len(own.animal)))

    def _of_parties(self, label: Array, rng: np.random.Generator) -> Encounters:
        """Encounters when animals with the same `label` travel together."""
        members = np.argsort(label, kind="stable")
        first = np.flatnonzero(np.append(True, np.diff(label[members])))
        sizes = np.diff(first, append=len(label))
        detectors, exposure = self.site.detectors, self.population.exposure
        most = 1.0 if detectors.effort is None else float(detectors.effort.max())
        most *= 1.0 if exposure is None else float(exposure.max())
        duration = most * self.site.n_occasions * (detectors.trials or 1)
        party, detector, bound = self._propose(self._envelopes(members, first), duration, rng)
        occasion, time = np.divmod(rng.random(len(party)) * self.site.n_occasions, 1)
        mark = rng.random(len(party)) * bound * most

        offered = sizes[party]
        _check_proposals(offered.sum())
        shared = np.repeat(np.arange(len(party)), offered)
        start = first[party] - (np.cumsum(offered) - offered)
        animal = members[start[shared] + np.arange(len(shared))]
        detector, occasion = detector[shared], occasion.astype(np.int64)[shared]
        hazard, xy = self.hazards.realise(self.ranges, animal, detector, shared, rng)
        if detectors.effort is not None:
            hazard = hazard * detectors.effort[detector, occasion]
        if exposure is not None:
            hazard = hazard * exposure[animal, occasion]
        return Encounters(animal, occasion, detector, time[shared], xy).take(mark[shared] < hazard)

    def _envelopes(self, members: Array, first: Array) -> Ranges:
        x, y, _, intercept, sigma = sorted_ranges = Ranges(*(a[members] for a in self.ranges))
        if len(first) == len(members):
            return sorted_ranges
        leader = np.repeat(first, np.diff(first, append=len(members)))
        apart = np.hypot(x - x[leader], y - y[leader])
        return Ranges(
            x[first], y[first], *(np.maximum.reduceat(a, first) for a in (apart, intercept, sigma))
        )

    def _propose(
        self, parties: Ranges, duration: float, rng: np.random.Generator
    ) -> tuple[Array, Array, Array]:
        """Party, detector and bound of each proposal; a pair has Poisson(bound x duration)."""
        n_detectors, ceiling = len(self.site.detectors), self.hazards.ceiling(parties)
        step, found, total = max(1, _PAIRS_AT_ONCE // n_detectors), [], 0.0
        for start in range(0, len(parties.x), step):
            stop = min(start + step, len(parties.x))
            n_pairs = (stop - start) * n_detectors
            if ceiling * duration < 0.5:  # sparse: most pairs need never be looked at
                n_tried = rng.poisson(ceiling * duration * n_pairs)
                party, detector = np.divmod(rng.integers(n_pairs, size=n_tried), n_detectors)
                bound = self.hazards.bound(parties, party + start, detector)
                picked = np.flatnonzero(rng.random(n_tried) * ceiling < bound)
                party, detector = party[picked], detector[picked]
            else:
                rows, columns = np.ogrid[start:stop, :n_detectors]
                bound = self.hazards.bound(parties, rows, columns).ravel()
                ends = np.cumsum(bound)
                _check_proposals(total + ends[-1] * duration)
                places = rng.random(rng.poisson(ends[-1] * duration)) * ends[-1]
                picked = np.searchsorted(ends, places)
                party, detector = np.divmod(picked, n_detectors)
            total += len(picked)
            found.append((party + start, detector, bound[picked]))
        party, detector, bound = map(np.concatenate, zip(*found, strict=True))
        return party, detector, bound


def _check_proposals(count: float) -> None:
    remedy = "Check the density, the detection parameters and the effort."
    check_limit("Encounters to simulate", count, MAX_PROPOSALS, remedy)

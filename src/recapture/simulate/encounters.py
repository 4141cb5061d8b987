"""Encounters between animals and detectors, as a Poisson process in time.

Every kind of detector is a way of recording these (see `records`). They are drawn by thinning:
proposals arrive at an upper bound of the hazard, and each is kept with probability hazard / bound.
The cost therefore follows the number of encounters, not animals x detectors x occasions. In a
large survey, neighbours share one bound, and only the detectors within their reach are looked at.

Members of a group are offered the same proposals with the same uniform marks, so that animals
with equal hazards have equal records, and each keeps its own hazard when they differ.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from recapture.data.columns import Array
from recapture.data.limits import check_limit
from recapture.simulate.design import Site
from recapture.simulate.hazards import Hazards, Ranges
from recapture.simulate.population import Population

MAX_PROPOSALS = 20_000_000
_PAIRS_AT_ONCE = 1_000_000


class Encounters(NamedTuple):
    """An entry per encounter. `time` runs from 0 to 1 within the occasion."""

    animal: Array
    occasion: Array
    detector: Array
    time: Array
    xy: Array
    distance: Array

    def take(self, rows: Array) -> "Encounters":
        return Encounters(*(column[rows] for column in self))

    def shared_marks(self, rng: np.random.Generator) -> Array:
        """Uniform draws. Members that came together share a time, and so a mark."""
        times, event = np.unique(self.time, return_inverse=True)
        return rng.random(len(times))[event]

    @staticmethod
    def joined(*parts: "Encounters") -> "Encounters":
        whole, real = np.zeros(0, np.int64), np.zeros(0)
        none = Encounters(whole, whole, whole, real, np.zeros((0, 2)), real)
        return Encounters(*map(np.concatenate, zip(none, *parts, strict=True)))


@dataclass(frozen=True)
class Meeting:
    """Animals and the detectors that they may meet.

    Past `direct_pairs` pairs of a party and a detector, the draws are made among neighbours only.
    The two ways give the same distribution, but not the same survey from one seed.
    `liking`, (groups, detectors), multiplies the hazard.
    """

    population: Population
    ranges: Ranges
    site: Site
    hazards: Hazards
    direct_pairs: int = 20_000_000
    liking: Array | None = None

    def draw(self, rng: np.random.Generator) -> Encounters:
        """Eq. 3-6 of Bischof et al. (2020), for each occasion.

        At each detector and occasion an animal has its group's record with probability
        `cohesion`, and otherwise one of its own.
        """
        group, cohesion = self.population.group, self.population.cohesion
        alone = np.arange(len(group))
        if not len(group):
            return Encounters.joined()
        if cohesion in (0, 1):
            return self._of_parties(group if cohesion else alone, rng)
        own, shared = self._of_parties(alone, rng), self._of_parties(group, rng)
        both = Encounters.joined(own, shared)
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
        parties = _envelopes(self.ranges.take(members), first)
        if (drift := self.population.drift) is not None:
            farthest = np.hypot(drift[..., 0], drift[..., 1]).max(axis=1)[members]
            parties = parties._replace(radius=parties.radius + np.maximum.reduceat(farthest, first))
        if self.liking is None:
            party, detector, bound = self._propose(parties, duration, rng)
        else:
            liking = self.liking[self.population.group[members[first]]]
            party, detector, bound = self._propose_anywhere(parties, duration, rng, liking)
        occasion, time = np.divmod(rng.random(len(party)) * self.site.n_occasions, 1)
        mark = rng.random(len(party)) * bound * most

        offered = sizes[party]
        _check_proposals(offered.sum())
        shared = np.repeat(np.arange(len(party)), offered)
        start = first[party] - (np.cumsum(offered) - offered)
        animal = members[start[shared] + np.arange(len(shared))]
        detector, occasion = detector[shared], occasion.astype(np.int64)[shared]
        hazard, xy, distance = self.hazards.realise(
            self._ranges_on(animal, occasion), detector, shared, rng
        )
        if detectors.effort is not None:
            hazard = hazard * detectors.effort[detector, occasion]
        if exposure is not None:
            hazard = hazard * exposure[animal, occasion]
        met = Encounters(animal, occasion, detector, time[shared], xy, distance)
        return met.take(mark[shared] < hazard)

    def _ranges_on(self, animal: Array, occasion: Array) -> Ranges:
        ranges, drift = self.ranges.take(animal), self.population.drift
        if drift is None:
            return ranges
        centres = self.population.xy[animal] + drift[animal, occasion]
        return self.hazards.ranges(centres, ranges.intercept, ranges.sigma)

    def _propose(
        self, parties: Ranges, duration: float, rng: np.random.Generator
    ) -> tuple[Array, Array, Array]:
        """Party, detector and bound of each proposal; a pair has Poisson(bound x duration)."""
        n_detectors, ceiling = len(self.site.detectors), self.hazards.ceiling(parties)
        if len(parties.x) * n_detectors * min(2 * ceiling * duration, 1) > self.direct_pairs:
            return self._propose_nearby(parties, duration, rng)
        return self._propose_anywhere(parties, duration, rng)

    def _propose_anywhere(
        self,
        parties: Ranges,
        duration: float,
        rng: np.random.Generator,
        liking: Array | None = None,
    ) -> tuple[Array, Array, Array]:
        """A liking multiplies a pair's rate of proposals, and leaves their thinning as it is."""
        n_detectors, ceiling = len(self.site.detectors), self.hazards.ceiling(parties)
        step, found, total = max(1, _PAIRS_AT_ONCE // n_detectors), [], 0.0
        for start in range(0, len(parties.x), step):
            stop = min(start + step, len(parties.x))
            n_pairs = (stop - start) * n_detectors
            if (
                liking is None and ceiling * duration < 0.5
            ):  # sparse: most pairs need never be looked at
                n_tried = rng.poisson(ceiling * duration * n_pairs)
                party, detector = np.divmod(rng.integers(n_pairs, size=n_tried), n_detectors)
                bound = self.hazards.bound(parties, party + start, detector)
                picked = np.flatnonzero(rng.random(n_tried) * ceiling < bound)
                party, detector = party[picked], detector[picked]
            else:
                rows, columns = np.ogrid[start:stop, :n_detectors]
                bound = self.hazards.bound(parties, rows, columns).ravel()
                rate = bound if liking is None else bound * liking[start:stop].ravel()
                picked = _arrivals(rate, duration, total, rng)
                party, detector = np.divmod(picked, n_detectors)
            total += len(picked)
            found.append((party + start, detector, bound[picked]))
        party, detector, bound = map(np.concatenate, zip(*found, strict=True))
        return party, detector, bound

    def _propose_nearby(
        self, parties: Ranges, duration: float, rng: np.random.Generator
    ) -> tuple[Array, Array, Array]:
        """Like parties in one place are one Poisson process, dealt out among them and thinned."""
        hazards, scales = self.hazards, (np.frexp(parties.intercept)[1], np.frexp(parties.sigma)[1])
        keys = np.array([*hazards.places(parties), *scales])
        members = np.lexsort(keys)
        first = np.flatnonzero(np.diff(keys[:, members], prepend=np.nan).any(axis=0))
        sizes, pools = np.diff(first, append=len(members)), _envelopes(parties.take(members), first)
        step, found, total = max(1, 4 * _PAIRS_AT_ONCE // len(self.site.detectors)), [], 0
        for start in range(0, len(first), step):
            some = pools.take(slice(start, start + step))
            pool, detector = hazards.nearby(some)
            loose = hazards.bound(some, pool, detector)
            picked = _arrivals(loose * sizes[start + pool], duration, total, rng)
            pool, detector = start + pool[picked], detector[picked]
            offered = members[first[pool] + rng.integers(sizes[pool])]
            bound = hazards.bound(parties.take(offered), np.arange(len(offered)), detector)
            kept = np.flatnonzero(rng.random(len(bound)) * loose[picked] < bound)
            total += len(kept)
            found.append((offered[kept], detector[kept], bound[kept]))
        party, detector, bound = map(np.concatenate, zip(*found, strict=True))
        return party, detector, bound


def _envelopes(members: Ranges, first: Array) -> Ranges:
    """One range for each run of `members` that starts at an entry of `first`."""
    x, y, radius, intercept, sigma = members
    if len(first) == len(x):
        return members
    leader = np.repeat(first, np.diff(first, append=len(x)))
    apart = np.hypot(x - x[leader], y - y[leader]) + radius
    return Ranges(
        x[first], y[first], *(np.maximum.reduceat(a, first) for a in (apart, intercept, sigma))
    )


def _arrivals(rates: Array, duration: float, earlier: float, rng: np.random.Generator) -> Array:
    """An index into `rates` for each event of their Poisson processes."""
    ends = np.cumsum(rates)
    total = ends[-1] if len(ends) else 0.0
    _check_proposals(earlier + total * duration)
    return np.searchsorted(ends, rng.random(rng.poisson(total * duration)) * total)


def _check_proposals(count: float) -> None:
    remedy = "Check the density, the detection parameters and the effort."
    check_limit("Encounters to simulate", count, MAX_PROPOSALS, remedy)

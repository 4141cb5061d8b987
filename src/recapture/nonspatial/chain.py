"""The hidden Markov chain under every model of histories.

A model names its states, each with its chance of being seen, and the moves between them, each a
product of chances. Step j is the move into occasion j and the detection there. A sighting shows the
state, so a history falls into independent *gaps*, each from a release to the next sighting or to
the end. Equal gaps are counted together, which makes the cost independent of the number of animals.
Only paths that end in a sighting are summed, so death needs no state unless the dead are found.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from recapture.data.columns import Array
from recapture.nonspatial.chain_kernel import CELLS, Counts, Links, Steps, follow, loglik
from recapture.nonspatial.period_kernel import Segments
from recapture.nonspatial.routines import IGNORED
from recapture.nonspatial.tables import Cells

Chance = Array | int
"""Places in the vector of chances, by (profile or 1, step or 1)."""
Move = tuple[str, str, *tuple[Chance, ...]]
"""Source, target, and the chances whose product is that of the move."""

_NONE = np.zeros(0, np.int64)


def unless(chance: Chance) -> Chance:
    return chance ^ 1


def into(chance: Array, state: int = 0, target: int = 0) -> Array:
    """From a table by interval to a column per step. No marked animal makes the first step."""
    own = chance[:, :, state % chance.shape[2], target]
    return np.concatenate([own[:, :1], own], axis=1)


class Gaps(NamedTuple):
    """Animals of a history `row` start a step in `source`, and are next seen at `end`, or -1."""

    row: Array
    start: Array
    source: Array
    end: Array
    target: Array

    @classmethod
    def of(cls, sightings: Array, removed: Array, entry: int = -1) -> "Gaps":
        """`sightings` is (rows, steps): 0, or the number of the state from 1."""
        place, steps = np.flatnonzero(sightings), sightings.shape[1]
        row, state = place // steps, sightings.ravel()[place] - np.int64(1)
        step, last = place - row * steps, np.append(np.flatnonzero(np.diff(row)), len(row) - 1)
        end, target = np.roll(step, -1), np.roll(state, -1)
        end[last], target[last] = -1, 0
        gaps = [row, step + 1, state, end, target]
        if entry >= 0:
            first = np.append(0, last[:-1] + 1)
            zero = np.zeros(len(first), int)
            gaps = list(
                map(np.append, gaps, (row[first], zero, zero + entry, step[first], state[first]))
            )
        kept = np.ones(len(gaps[0]), bool)
        kept[last] = ~removed & (step[last] < steps - 1)
        index = np.flatnonzero(kept)
        return cls(*(values[index] for values in gaps))


class Chain:
    """Ask for chances in the order `powers`, `shares`, `segments`; then `connect` the states."""

    def __init__(self, cells: Cells) -> None:
        self.cells, self.size = cells, CELLS + 2 * len(cells.offset)
        self.links = Links(_NONE, np.zeros(0), _NONE.reshape(0, 0), np.zeros(0))
        self.segments = Segments(np.zeros((0, 0, 3), np.int32), _NONE, _NONE)

    def chance(self, parameter: str) -> Array:
        """With the four axes of the parameter's table."""
        return CELLS + 2 * self.cells.index(parameter)

    def _add(self, count: int) -> Array:
        self.size += 2 * count
        return np.arange(self.size - 2 * count, self.size, 2)

    def powers(self, parameter: str, lengths: Array) -> Array:
        """The chance over intervals of `lengths`, given that per unit of time."""
        if (lengths == 1).all():
            return self.chance(parameter)
        lengths, kind = np.unique(lengths, return_inverse=True)
        keys = self.cells.index(parameter) * len(lengths) + kind.reshape(-1, 1, 1)
        distinct, power = np.unique(keys, return_inverse=True)
        cells, kind = np.divmod(distinct, len(lengths))
        self.links = self.links._replace(cells=cells, lengths=lengths[kind])
        return self._add(len(cells))[power].reshape(keys.shape)

    def shares(self, cells: Array, totals: Array | None = None) -> Array:
        """For each row of `cells`, a multinomial logit that divides its total, or else 1."""
        totals = np.ones(len(cells)) if totals is None else totals
        self.links = self.links._replace(shares=np.array(cells, order="C"), totals=totals)
        return self._add(cells.size).reshape(cells.shape)

    def add_segments(self, segments: Segments) -> Array:
        self.segments = segments
        return self._add(len(segments.mixing))

    def connect(
        self, states: Mapping[str, Chance], moves: Sequence[Move], steps: int, entry: int = -1
    ) -> None:
        """`states` have their chance of being seen. `entry` is that of animals yet to enter."""
        self.states = list(states)
        ends = [[self.states.index(state) for state in move[:2]] for move in moves]
        self.terms = [move[2:] for move in moves] + [(chance,) for chance in states.values()]
        self.terms += [(unless(chance),) for chance in states.values()]
        factors, pool, places, end = [], [_NONE], {}, 0
        for k, term in enumerate(self.terms):
            for given in term:
                chance = np.atleast_2d(given)
                if id(given) not in places:  # many moves may share one large table
                    places[id(given)], end = end, end + chance.size
                    pool.append(chance.ravel())
                profiles, width = chance.shape
                factors.append((k, places[id(given)], width * (profiles > 1), width > 1))
        pairs, table = np.array(ends, int).reshape(-1, 2), np.array(factors, int).reshape(-1, 4)
        self.steps = Steps(pairs, table, np.concatenate(pool), len(states), steps, entry)
        nothing = np.zeros(0), _NONE.reshape(0, 2), np.zeros(0)
        self.counts = Counts(np.zeros(self.size), _NONE.reshape(0, 5), *nothing)

    def observe(self, gaps: Gaps, of_row: Array, counts: Array) -> None:
        """Count the `gaps` of histories that have the profiles `of_row`."""
        self.gaps, (moves, _, _, states, steps, _) = gaps, self.steps
        sizes = (len(of_row), steps, states, steps + 1, states)
        keys = (of_row[gaps.row], gaps.start, gaps.source, gaps.end + 1, gaps.target)
        distinct, animals = _totals(np.ravel_multi_index(keys, sizes), counts[gaps.row])
        profile, start, source, end, target = np.unravel_index(distinct, sizes)
        table = np.column_stack([profile, start, source, end - 1, target])
        # From a state that leads only to itself, or out of the chain, every step of a gap is known.
        # Such steps are tallied once: with all chances 1, their weights are their counts.
        leads = np.zeros((states, states), bool)
        leads[moves[:, 0], moves[:, 1]] = True
        only = leads & ((leads & leads.any(axis=1)) == np.eye(states)).all(axis=1, keepdims=True)
        known = only[source, target] & (end > 0)
        own = self.counts._replace(gaps=table[known], animals=animals[known])
        work = np.zeros((7, steps + 2, len(self.terms)))
        follow(np.ones(self.size), IGNORED, self.steps, own, own.tallies, np.zeros((2, 0)), work)
        self.counts = own._replace(gaps=table[~known], animals=animals[~known])

    def stratify(self, zero: Chance, f0: Array | int, caught: Array) -> None:
        """Each stratum's chance of no capture, its cell of ln f0, and the animals caught."""
        strata = np.empty((len(caught), 2), np.int64)
        strata[:, 0], strata[:, 1] = zero, f0
        self.counts = self.counts._replace(strata=strata, caught=caught)

    def __call__(self, eta: Array, mode: int, counts: Counts | None = None) -> tuple:
        """See `loglik`."""
        parts = self.links[:], self.segments[:], self.steps[:], (counts or self.counts)[:]
        return loglik(eta, mode, parts)


def _totals(keys: Array, weights: Array) -> tuple[Array, Array]:
    """The distinct `keys` in order, and the sum of the `weights` of each."""
    if keys.max(initial=0) < 10 * len(keys):  # counting is linear, where sorting is not
        totals = np.bincount(keys, weights)
        return np.flatnonzero(totals), totals[totals > 0]
    keys, kind = np.unique(keys, return_inverse=True)
    return keys, np.bincount(kind, weights).astype(float)

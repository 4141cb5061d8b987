"""How much grouping inflates the variance of estimates that take animals to be independent.

The score is a sum over animals, so its variance is I + c K: I from single animals, and K from the
pairs in one group, of which each animal has c. For any one estimate the variance is therefore
multiplied by 1 + c r, where r is the correlation between two companions' influence on it. r is 1
at full cohesion, when companions have the same history; elsewhere it is found by simulation.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from recapture.data.columns import Array
from recapture.grouped.field import Detected, Field
from recapture.grouped.model import GroupModel
from recapture.grouped.pair_kernels import Band, log_integrals

SCORED_PER_RESAMPLE = 40  # simulated animals behind the variance, for each simulated survey
FEWEST_FREEDOM = 4.0
_STEP = 1e-6


class ScoredField(Field):
    """A field at `theta`, with the gradient of the independence likelihood, by differences."""

    def __init__(self, model: GroupModel, j: int, theta: Array) -> None:
        super().__init__(model.sites[j], model.linked(theta), model.groups_per_cell(j, theta))
        self.model, self._theta = model, theta

    def scores(self, detected: Detected) -> Array:
        """(animals, theta): each animal's term in the gradient."""
        here, *moved = (
            log_integrals(band, detected.first, detected.slot)
            for band in (self.band, *(band for band, _ in self._moved))
        )
        return (
            np.pad(np.reshape(moved, (-1, len(here))).T - here[:, None], ((0, 0), (0, 3))) / _STEP
        )

    @property
    def expected_score(self) -> Array:
        """The expected sum of `scores`: the slope of the expected number of animals detected."""
        return np.pad([expected - self.expected for _, expected in self._moved], (0, 3)) / _STEP

    @cached_property
    def _moved(self) -> list[tuple[Band, float]]:
        model, found = self.model, []
        for theta in self._theta + _STEP * np.eye(model.layout.size, model.size):
            animals = np.bincount(self.block, model.groups_per_cell(self.sites.session, theta))
            band, unseen = self.band_at(model.linked(theta), animals)
            found.append((band, float(animals @ (1 - unseen))))
        return found


class Moments(NamedTuple):
    """Expected sums of products of scores: of each animal with itself, and with one companion."""

    single: Array
    pair: Array


class Inflation:
    """`animals` is about how many detected animals to simulate for each of two cohesions."""

    def __init__(
        self, fields: Sequence[ScoredField], rng: np.random.Generator, animals: int
    ) -> None:
        self.free = free = np.arange(fields[0].model.size) < fields[0].model.layout.size
        each = animals / len(fields)
        # Without cohesion, many members of few groups say most; with it, many pairs do.
        self.apart = self._summed([_moments(field, rng, each, 12, 0.0) for field in fields])
        self.halfway = self._summed([_moments(f, rng, each, 2, math.sqrt(0.5)) for f in fields])
        self.inverse = np.linalg.pinv(self.apart.single + self.halfway.single, hermitian=True)
        self.count = count_moment(fields)[free][:, free]

    def factor(self, slope: Array, companions: Array, cohesion: Array) -> Array:
        """1 + c r for the estimate with gradient `slope`.

        r is a polynomial in the square of cohesion with no negative coefficient. It is taken to be
        the power curve through its values at 0, one half and 1.
        """
        influence = self.inverse @ slope[self.free]
        least, middle = (correlation(m, self.count, influence) for m in (self.apart, self.halfway))
        power = min(max(math.log2((1 - least) / max(middle - least, 1e-6)), 1.0), 4.0)
        return 1 + companions * (least + (1 - least) * cohesion ** (2 * power))

    def _summed(self, parts: list[Moments]) -> Moments:
        return Moments(*np.sum(parts, axis=0)[:, self.free][:, :, self.free])


def count_moment(fields: Sequence[ScoredField]) -> Array:
    """With a fixed number of groups, the variance of that number drops out of both moments."""
    parts = (np.outer(f.expected_score, f.expected_score) / f.animals.sum() for f in fields)
    return np.sum(list(parts), axis=0) * fields[0].model.binomial


def correlation(moments: Moments, count: Array, influence: Array) -> float:
    """Between two companions' influence on an estimate."""
    single, pair = (influence @ (moment - count) @ influence for moment in moments)
    return min(max(pair / single, 0.0), 0.999) if single > 0 else 0.999


def group_moments(scores: Array, group: Array, companions: float) -> Moments:
    """From the scores of animals in order of `group`."""
    totals = np.add.reduceat(scores, np.flatnonzero(np.diff(group, prepend=-1)))
    single = scores.T @ scores
    return Moments(single, (totals.T @ totals - single) / companions)


def _moments(
    field: ScoredField, rng: np.random.Generator, animals: float, size: int, cohesion: float
) -> Moments:
    """From groups of `size`, spread evenly over the places where animals are likely to be seen."""
    seen = np.maximum(1 - field.unseen, 1e-12)
    wanted = field.animals * np.sqrt(seen)
    wanted /= wanted.sum()
    groups = min(math.ceil(animals / size / (wanted @ seen)), 200_000)
    cells = np.searchsorted(wanted.cumsum()[:-1], (np.arange(groups) + rng.random()) / groups)
    detected = field.draw(rng, cells, np.full(groups, size), cohesion)
    weight = field.animals[cells] / (wanted[cells] * groups * size)
    scores = field.scores(detected) * np.sqrt(weight[detected.group, None])
    return group_moments(scores, detected.group, size - 1)

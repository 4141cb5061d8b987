"""How much grouping inflates the variance of estimates that take animals to be independent.

The score is a sum over animals, so its variance is I + c K: I from single animals, and K from the
pairs in one group, of which each animal has c. For any one estimate the variance is therefore
multiplied by 1 + c r, where r is the correlation between two companions' influence on it. r is 1
at full cohesion, when companions have the same history; elsewhere it is found by simulation.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from recapture.data.columns import Array
from recapture.grouped.field import Field


class Moments(NamedTuple):
    """Expected sums of products of scores: of each animal with itself, and with one companion."""

    single: Array
    pair: Array


class Inflation:
    """Args:
    free: which entries of theta were estimated.
    animals: about how many detected animals to simulate for each of two cohesions.
    """

    def __init__(
        self, fields: Sequence[Field], free: Array, rng: np.random.Generator, animals: int
    ) -> None:
        self.free = free
        each = animals / len(fields)
        # Without cohesion, many members of few groups say most; with it, many pairs do.
        self.apart = self._summed([_moments(field, rng, each, 12, 0.0) for field in fields])
        self.halfway = self._summed([_moments(f, rng, each, 2, math.sqrt(0.5)) for f in fields])
        self.inverse = np.linalg.pinv(self.apart.single + self.halfway.single, hermitian=True)
        # With a fixed number of groups, the variance of that number drops out of both moments.
        self.count = np.zeros_like(self.inverse)
        for field in fields if fields[0].model.binomial else ():
            mean = field.expected_score[free]
            self.count += np.outer(mean, mean) / field.animals.sum()

    def factor(self, slope: Array, companions: Array, cohesion: Array) -> Array:
        """1 + c r for the estimate with gradient `slope`.

        r is a polynomial in the square of cohesion with no negative coefficient. It is taken to be
        the power curve through its values at 0, one half and 1.
        """
        influence = self.inverse @ slope[self.free]
        least, middle = (self._correlation(m, influence) for m in (self.apart, self.halfway))
        power = min(max(math.log2((1 - least) / max(middle - least, 1e-6)), 1.0), 4.0)
        return 1 + companions * (least + (1 - least) * cohesion ** (2 * power))

    def _correlation(self, moments: Moments, influence: Array) -> float:
        single, pair = (influence @ (moment - self.count) @ influence for moment in moments)
        return min(max(pair / single, 0.0), 0.999) if single > 0 else 0.999

    def _summed(self, parts: list[Moments]) -> Moments:
        return Moments(*np.sum(parts, axis=0)[:, self.free][:, :, self.free])


def _moments(
    field: Field, rng: np.random.Generator, animals: float, size: int, cohesion: float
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
    totals = np.add.reduceat(scores, np.flatnonzero(np.diff(detected.group, prepend=-1)))
    single = scores.T @ scores
    return Moments(single, (totals.T @ totals - single) / (size - 1))

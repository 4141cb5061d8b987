"""Group size and cohesion from pairs of animals, and a test of independence.

A pair of detected animals is in one group with some probability, and otherwise independent. The
product of these two-part mixtures over all pairs is a composite likelihood for cohesion and for c,
the number of companions of a typical animal. Pairs share animals, so its curvature says too little
about uncertainty: that is measured on simulated surveys.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from recapture.data.columns import Array
from recapture.grouped.field import Detected, Field
from recapture.grouped.pair_kernels import best_mixtures

COHESIONS = np.array(
    [0, 0.15, 0.25, 0.35, 0.425, 0.5, 0.575, 0.65, 0.7, 0.75, 0.8, 0.85, 0.9, 0.95, 1]
)
_TESTED_COHESION = np.array(
    [0.4]
)  # between the two kinds of grouping, so as to have power for both
_MOST_PAIRS_TOGETHER = 0.999
_MOST_WORK = 2e10  # pairs x cells x resamples: some seconds
_FEWEST_RESAMPLES = 20


class PairFit(NamedTuple):
    """The composite likelihood at each of `cohesions`, maximised over companions."""

    cohesions: Array
    companions: Array
    loglik: Array
    curvature: Array

    @property
    def best(self) -> int:
        return int(self.loglik.argmax())

    def summit(self) -> tuple[float, float, float]:
        """Companions, cohesion and log-likelihood atop a parabola through the best three."""
        j = self.best
        cohesion, loglik = self.cohesions[j], self.loglik[j]
        if 0 < j < len(self.cohesions) - 1:
            left, right = self.cohesions[j - 1] - cohesion, self.cohesions[j + 1] - cohesion
            rise, fall = (self.loglik[j - 1] - loglik) / left, (self.loglik[j + 1] - loglik) / right
            bend = (fall - rise) / (right - left)
            # The fall at cohesion 1 is a cliff, which a parabola would overshoot.
            if bend < 0 and self.cohesions[j + 1] < 1:
                shift = (rise - bend * left) / (-2 * bend)
                cohesion, loglik = cohesion + shift, loglik - bend * shift**2
        return float(np.interp(cohesion, self.cohesions, self.companions)), cohesion, loglik


@dataclass(frozen=True)
class IndependenceTest:
    """`statistic` is the pairwise log-likelihood ratio; `p_value` its rank among `simulations`."""

    statistic: float
    p_value: float
    simulations: int


def fit_pairs(fields: Sequence[Field], surveys: Sequence[Detected], cohesions: Array) -> PairFit:
    """Maximise over companions, which the sessions share.

    Of n animals' pairs a share c k is in one group, with k = Pr(companion detected) / (n - 1).
    """
    excess, shares = [], []
    for field, detected in zip(fields, surveys, strict=True):
        others = max(len(detected.group) - 1, 1)
        shares.append(field.companions_seen(cohesions)[:, None] / others)
        excess.append(field.ratios(detected, cohesions) * (field.expected / others) - shares[-1])
    unit = np.max(shares, axis=0)
    share, loglik, curvature = best_mixtures(np.hstack(excess) / unit, _MOST_PAIRS_TOGETHER)
    return PairFit(cohesions, share / unit[:, 0], loglik, curvature * unit[:, 0] ** 2)


def pair_probabilities(field: Field, companions: float, cohesion: float) -> Array:
    """For pairs i > j, the chance that they are in one group, given their two histories."""
    cohesions, others = np.array([cohesion]), len(field.observed.group) - 1
    together = companions * field.ratios(field.observed, cohesions)[0] * field.expected / others
    share = min(companions * field.companions_seen(cohesions)[0] / others, _MOST_PAIRS_TOGETHER)
    return together / (together + 1 - share)


def resample(
    fields: Sequence[Field],
    rng: np.random.Generator,
    count: int,
    companions: float,
    cohesion: float,
) -> list[tuple[Detected, ...]]:
    drawn = [field.surveys(rng, count, companions, cohesion) for field in fields]
    return list(zip(*drawn, strict=False))


def affordable(fields: Sequence[Field], resamples: int) -> int:
    """Large surveys need fewer resamples, and are given fewer."""
    work = sum(len(field.observed.group) ** 2 * field.band.odds.shape[1] for field in fields)
    return min(resamples, max(int(_MOST_WORK / work), _FEWEST_RESAMPLES))


def independence_test(
    fields: Sequence[Field], independent: Iterable[Sequence[Detected]]
) -> IndependenceTest:
    """Rank the evidence for groups among that in surveys of `independent` animals."""
    observed, *simulated = (
        float(fit_pairs(fields, surveys, _TESTED_COHESION).loglik[0])
        for surveys in ([field.observed for field in fields], *independent)
    )
    as_high = sum(value >= observed for value in simulated)
    return IndependenceTest(observed, (1 + as_high) / (1 + len(simulated)), len(simulated))


def cohesion_limits(fit: PairFit, drop: float) -> tuple[float, float]:
    """The outermost cohesions whose composite likelihood is within `drop` of the best."""
    _, cohesion, top = fit.summit()
    place = np.searchsorted(fit.cohesions, cohesion)
    grid = np.insert(fit.cohesions, place, cohesion)
    root = np.insert(np.sqrt(np.maximum(top - fit.loglik, 0.0)), place, 0.0)
    level = math.sqrt(drop)
    inside = np.flatnonzero(root <= level)

    def crossing(last: int, beyond: int) -> float:
        if not 0 <= beyond < len(grid):
            return float(grid[last])
        if grid[beyond] == 1:  # the cliff lies somewhere in the last step
            return 1.0
        return float(np.interp(level, root[[last, beyond]], grid[[last, beyond]]))

    return crossing(inside[0], inside[0] - 1), crossing(inside[-1], inside[-1] + 1)

"""Counts of sightings, pooled over the occasions that a model cannot tell apart."""

import math
from typing import NamedTuple

import numpy as np

from recapture.data import Session
from recapture.data.columns import Array
from recapture.spatial.cases import combinations


class Counts(NamedTuple):
    """One kind of sighting in one session. Each array has an entry per pool.

    A pool's *rate* is its expected sightings per unit of effort, or where a detector records only
    presence, the expected animals at it on one occasion.

    Attributes:
        is_unmarked: or else the animals are marked, but were not identified.
        is_presence: `seen` counts occasions with any sighting, out of `exposure`.
        setting: the pool's combination of occasion and detector covariates.
        phase: how many marking occasions came before.
        effort: of each of the pool's occasions, where that matters for more than `exposure`.
        exposure: the pool's summed effort, or its occasions.
        constant: of the log-likelihood.
    """

    is_unmarked: bool
    is_presence: bool
    detector: Array
    setting: Array
    phase: Array
    effort: Array
    exposure: Array
    seen: Array
    constant: float

    def loglik(self, log_rate: Array) -> tuple[float, Array]:
        """The value, and its derivatives by `log_rate`."""
        rate = np.exp(log_rate)
        if not self.is_presence:
            mean = self.exposure * rate
            return self.constant + self.seen @ log_rate - mean.sum(), self.seen - mean
        present = -np.expm1(-np.maximum(rate, 1e-300))
        empty = (self.exposure - self.seen) * rate
        return self.seen @ np.log(present) - empty.sum(), self.seen * _odds_slope(rate) - empty

    def information(self, log_rate: Array) -> Array:
        """Minus the expected second derivatives by `log_rate`."""
        rate = np.exp(log_rate)
        return self.exposure * rate * (_odds_slope(rate) if self.is_presence else 1.0)

    def expected(self, log_rate: Array) -> Array:
        rate = np.exp(log_rate)
        return self.exposure * (-np.expm1(-rate) if self.is_presence else rate)


def _odds_slope(rate: Array) -> Array:
    """rate / (exp(rate) - 1)"""
    rate = np.clip(rate, 1e-300, 700.0)
    return rate / np.expm1(rate)


def pooled(session: Session, settings: Array, is_marking: Array) -> list[Counts]:
    """The kinds of count that `session` has. `settings` is (occasions, detectors)."""
    is_presence, phases, kinds = session.detectors.traits.binary, np.cumsum(is_marking), []
    for is_unmarked, table in ((True, session.unmarked), (False, session.unidentified)):
        if table is None:
            continue
        is_open = ~is_marking & (is_unmarked or not is_marking.any() or phases > 0)
        k, s = np.nonzero((session.effort > 0) & is_open)
        effort, seen = session.effort[k, s], table[k, s]
        own = effort if is_presence else np.ones(len(k))
        first, pool = combinations([k, settings[s, k], phases[s], own], len(k))
        constant = 0.0
        if is_presence:
            seen = seen > 0
        else:
            constant = seen @ np.log(effort) - sum(
                math.lgamma(y + 1) for y in seen[seen > 1].tolist()
            )
        kinds.append(
            Counts(
                is_unmarked,
                is_presence,
                k[first],
                settings[s, k][first],
                phases[s[first]],
                own[first],
                np.bincount(pool, effort / own).astype(float),
                np.bincount(pool, seen).astype(float),
                constant,
            )
        )
    return kinds

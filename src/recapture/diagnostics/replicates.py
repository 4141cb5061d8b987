"""Surveys simulated from a fitted model, to set beside the real one.

Animals are independent, so many surveys are drawn as one large population.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from recapture.data import Session
from recapture.data.columns import Array
from recapture.errors import InputError
from recapture.progress import Progress
from recapture.simulate.from_fit import FittedPopulation
from recapture.spatial.expected import animals_per_cell
from recapture.spatial.result import SpatialFit

REPLICATES = 399
_FEWEST, _MOST = 199, 100_000  # with fewer, no p-value could be small enough to call a problem
_BYTES_AT_ONCE = 100_000_000


class Records(NamedTuple):
    """An entry per detection in several surveys of one session, by animal and then occasion.

    No two surveys share a number in `animal`.
    """

    survey: Array
    animal: Array
    occasion: Array
    detector: Array
    xy: Array

    @classmethod
    def of(cls, session: Session) -> "Records":
        survey = np.zeros(session.n_detections, np.int64)
        return cls(survey, session.animal, session.occasion, session.detector, session.locations)

    @property
    def is_first(self) -> Array:
        """Whether each detection is its animal's first."""
        return np.diff(self.animal, prepend=-1) != 0

    def of_surveys(self, first: int, count: int) -> "Records":
        """Those of `count` surveys from number `first`, which becomes 0."""
        rows = slice(*np.searchsorted(self.survey, [first, first + count]))
        return Records(self.survey[rows] - first, *(column[rows] for column in self[1:]))

    def animals_in(self, units: Array, surveys: int) -> Array:
        """(surveys, units) different animals, where `units` numbers the detectors' sets."""
        count = units.max() + 1
        _, first = np.unique(self.animal * count + units[self.detector], return_index=True)
        cells = self.survey[first] * count + units[self.detector[first]]
        return np.bincount(cells, minlength=surveys * count).reshape(surveys, count)


@dataclass(frozen=True)
class Replicates:
    """`count` surveys from `fit`, drawn when first needed."""

    fit: SpatialFit
    count: int = REPLICATES
    seed: int = 1

    def __post_init__(self) -> None:
        if not isinstance(self.count, int | np.integer) or not _FEWEST <= self.count <= _MOST:
            raise InputError(f"`replicates` must be a whole number from {_FEWEST} to {_MOST:,}.")
        if not isinstance(self.seed, int | np.integer) or self.seed < 0:
            raise InputError(f"`seed` must be a whole number, 0 or more, not {self.seed!r}.")

    @cached_property
    def sessions(self) -> list[Records]:
        sessions = range(len(self.fit.masks))
        with Progress("Simulating", self.count * len(sessions), "surveys") as step:
            return [self._draw(j, np.random.default_rng([self.seed, j]), step) for j in sessions]

    @cached_property
    def with_real(self) -> list[Records]:
        """The real survey as number 0, then the simulated ones."""
        joined = []
        for session, records in zip(self.fit.survey.sessions, self.sessions, strict=True):
            shifted = records._replace(
                survey=records.survey + 1, animal=records.animal + session.n_animals
            )
            joined.append(_join([Records.of(session), shifted]))
        return joined

    @property
    def work(self) -> float:
        """Roughly the number of arithmetic steps that drawing them takes."""
        animals = sum(animals_per_cell(self.fit, j).sum() for j in range(len(self.fit.masks)))
        return self.count * (15 * animals + 40 * self.fit.n_detections)

    def _draw(self, j: int, rng: np.random.Generator, step: Progress) -> Records:
        population, none = FittedPopulation(self.fit, j), np.zeros(0, np.int64)
        parts, drawn = [Records(none, none, none, none, np.zeros((0, 2)))], 0
        each = 150 * population.expected + 600 * self.fit.survey.sessions[j].n_detections
        if "random" in self.fit.settings:  # a multiplier for each animal and detector, or each cell
            pairs = population.expected * len(self.fit.survey.sessions[j].detectors)
            each += 30 * max(pairs, len(self.fit.masks[j]))
        at_once = max(int(_BYTES_AT_ONCE / (each + 1)), 1)
        for first in range(0, self.count if population.expected else 0, at_once):
            centres, survey = population.centres(min(at_once, self.count - first), rng)
            multipliers = population.multipliers(survey, rng)
            met = population.detection.draw(centres, rng, survey, multipliers).records
            numbers = (first + survey[met.animal], drawn + met.animal)
            parts.append(Records(*numbers, met.occasion, met.detector, met.xy))
            drawn += len(centres)
            step.advance(min(at_once, self.count - first))
        return _join(parts)


def _join(parts: list[Records]) -> Records:
    return Records(*map(np.concatenate, zip(*parts, strict=True)))


def upper_tail(observed: float, simulated: Array) -> float:
    """The Monte Carlo p-value. Simulations in which the statistic is undefined are left out."""
    simulated = simulated[np.isfinite(simulated)]
    return (1 + int((simulated >= observed - 1e-12).sum())) / (1 + len(simulated))

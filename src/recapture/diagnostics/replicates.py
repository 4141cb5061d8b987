"""Surveys simulated from a fitted model, to set beside the real one.

Animals are independent, so many surveys are drawn as one large population.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from recapture.data import Session
from recapture.data.columns import Array
from recapture.diagnostics.expected import animals_per_cell
from recapture.errors import InputError
from recapture.simulate.fitted import FittedSession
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
        return [self._draw(j, np.random.default_rng([self.seed, j])) for j in sessions]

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
        fit = self.fit
        pairs = sum(
            min(self.count * animals_per_cell(fit, j).sum(), len(mask)) * len(session.detectors)
            for j, (session, mask) in enumerate(zip(fit.survey.sessions, fit.masks, strict=True))
        )
        return pairs + 40 * self.count * fit.n_detections

    def _draw(self, j: int, rng: np.random.Generator) -> Records:
        animals, session = animals_per_cell(self.fit, j), self.fit.survey.sessions[j]
        total = float(animals.sum())
        if self.fit.settings["distribution"] == "binomial":
            sizes = np.floor(total + rng.random(self.count)).astype(np.int64)
        else:
            sizes = rng.poisson(total, self.count)
        none = np.zeros(0, np.int64)
        parts = [Records(none, none, none, none, np.zeros((0, 2)))]
        ends, running = np.cumsum(sizes), np.cumsum(animals)
        if not total:
            return parts[0]
        values = self.fit.detection_values(session.name)
        model = FittedSession(session, self.fit.masks[j], self.fit.settings["detection"], values)
        per_animal = 100 + len(session.detectors) + 300 * session.n_detections / total
        step = max(int(_BYTES_AT_ONCE / per_animal), 1)
        for start in range(0, ends[-1], step):
            cells = np.searchsorted(running, rng.random(min(step, ends[-1] - start)) * running[-1])
            met = model.survey(self.fit.masks[j].xy[cells], rng)
            animal = met.animal + start
            survey = np.searchsorted(ends, animal, side="right")
            parts.append(Records(survey, animal, met.occasion, met.detector, met.xy))
        return _join(parts)


def _join(parts: list[Records]) -> Records:
    return Records(*map(np.concatenate, zip(*parts, strict=True)))


def upper_tail(observed: float, simulated: Array) -> float:
    """The Monte Carlo p-value. Simulations in which the statistic is undefined are left out."""
    simulated = simulated[np.isfinite(simulated)]
    return (1 + int((simulated >= observed - 1e-12).sum())) / (1 + len(simulated))

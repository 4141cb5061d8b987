"""Surveys simulated from a fitted model, to set beside the real one.

The simulator draws encounters at a hazard that bounds every fitted curve. Each is then kept with
the probability that its own occasion, detector and learned response call for. Animals are
independent, so many surveys are drawn as one large population.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from recapture.data import Session
from recapture.data.columns import Array
from recapture.diagnostics.expected import animals_per_cell
from recapture.errors import InputError
from recapture.simulate.design import Site
from recapture.simulate.encounters import Encounters, Hazards, Meeting, PointHazards, Ranges
from recapture.simulate.observe import _record as record
from recapture.simulate.population import Population
from recapture.simulate.searches import PolygonHazards, TransectHazards
from recapture.spatial.detection import DetectionFunction, detection_function
from recapture.spatial.result import SpatialFit

REPLICATES = 399
_FEWEST, _MOST = 199, 100_000  # with fewer, no p-value could be small enough to call a problem
_PAIRS_AT_ONCE = 5_000_000
_DIMENSIONS = {"point": 0, "line": 1, "polygon": 2}  # a search's curve is normalised over these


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
            animals_per_cell(fit, j).sum() * len(session.detectors)
            for j, session in enumerate(fit.survey.sessions)
        )
        return self.count * (pairs + 40 * fit.n_detections)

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
        model = _FittedSession(self.fit, j) if total else None
        step = max(_PAIRS_AT_ONCE // max(len(session.detectors), 10 * session.n_occasions), 1)
        for start in range(0, ends[-1], step):
            assert model is not None
            cells = np.searchsorted(running, rng.random(min(step, ends[-1] - start)) * running[-1])
            met = model.survey(self.fit.masks[j].xy[cells], rng)
            animal = met.animal + start
            survey = np.searchsorted(ends, animal, side="right")
            parts.append(Records(survey, animal, met.occasion, met.detector, met.xy))
        return _join(parts)


def _join(parts: list[Records]) -> Records:
    return Records(*map(np.concatenate, zip(*parts, strict=True)))


class _FittedSession:
    """Single-catch traps are simulated as multi-catch, since that is the model fitted."""

    def __init__(self, fit: SpatialFit, j: int) -> None:
        self.session = session = fit.survey.sessions[j]
        detectors = session.detectors
        if detectors.kind == "single":
            detectors = replace(detectors, kind="multi")
        self.site = Site(detectors, session.n_occasions, fit.masks[j])
        self.function = detection_function(fit.settings["detection"])
        self.bounding = DetectionFunction(self.function.shape, "lambda0")
        self.values = values = fit.detection_values(session.name)
        self.dimensions = _DIMENSIONS[detectors.traits.shape]

        intercept, sigma, z = values.curves[values.index.reshape(len(values.weights), -1)].T
        self.sigma, self.z = sigma.max(axis=0), float(z.min())
        # -log(1 - g0 k) <= -log(1 - g0) k; and within sigma a hazard-rate curve is over 1 - 1/e.
        peak = self.function.hazard(0.0, intercept, sigma, z)
        peak = peak * (self.sigma / sigma) ** self.dimensions
        self.peak = peak.max(axis=0) / (1 - 1 / math.e if np.ptp(z) else 1)

    def survey(self, centres: Array, rng: np.random.Generator) -> Encounters:
        """What is recorded of animals with these activity centres, by animal and occasion."""
        weights = self.values.weights
        kind = rng.choice(len(weights), len(centres), p=weights / weights.sum())
        x, y = np.ascontiguousarray(centres.T)
        ranges = Ranges(x, y, np.zeros(len(x)), self.peak[kind], self.sigma[kind])
        met = Meeting(Population(centres), ranges, self.site, self._hazards()).draw(rng)
        if not self.site.detectors.is_search:
            met = met._replace(xy=self.site.detectors.xy[met.detector])
        if self.values.index[0, ..., 0].size == 1 and not self.session.removed.any():
            met = self._keep(met, centres, kind, (0, 0, 0), rng)
        else:
            met = self._occasion_by_occasion(met, centres, kind, rng)
        return met.take(np.lexsort((met.detector, met.occasion, met.animal)))

    def _hazards(self) -> Hazards:
        detectors = self.site.detectors
        if detectors.traits.shape == "polygon":
            return PolygonHazards(detectors.vertices, self.bounding)
        if detectors.traits.shape == "line":
            return TransectHazards(detectors.vertices, self.bounding, float(self.sigma.min()))
        x, y = np.ascontiguousarray(detectors.xy.T)
        z = self.z if "z" in self.function.parameters else None
        return PointHazards(x, y, self.bounding, z)

    def _keep(
        self, met: Encounters, centres: Array, kind: Array, state: tuple, rng: np.random.Generator
    ) -> Encounters:
        values, kind = self.values, kind[met.animal]
        curve = values.index[kind, *state, values.settings[met.occasion, met.detector]]
        intercept, sigma, z = values.curves[curve].T
        distance = np.hypot(*(met.xy - centres[met.animal]).T)
        hazard = self.function.hazard(distance, intercept, sigma, z)
        hazard *= (self.sigma[kind] / sigma) ** self.dimensions
        bound = self.bounding.hazard(distance, self.peak[kind], self.sigma[kind], self.z)
        return record(met.take(rng.random(len(hazard)) * bound < hazard), self.site)

    def _occasion_by_occasion(
        self, met: Encounters, centres: Array, kind: Array, rng: np.random.Generator
    ) -> Encounters:
        """With learned responses, and losses on capture at each occasion's observed rate."""
        last = np.full(len(centres), -2)  # the latest occasion on which each animal was detected
        gone = np.zeros(len(centres), bool)
        visited = np.zeros((len(centres), len(self.site.detectors)), bool)
        met, kept = met.take(np.argsort(met.occasion, kind="stable")), []
        bounds = np.searchsorted(met.occasion, np.arange(self.site.n_occasions + 1))
        for s, loss in enumerate(_loss_rates(self.session)):
            now = met.take(np.arange(bounds[s], bounds[s + 1]))
            now = now.take(~gone[now.animal])
            past = (
                last[now.animal] >= 0,
                last[now.animal] == s - 1,
                visited[now.animal, now.detector],
            )
            sizes = self.values.index.shape[1:4]
            state = tuple(seen * (size - 1) for seen, size in zip(past, sizes, strict=True))
            now = self._keep(now, centres, kind, state, rng)
            last[now.animal], visited[now.animal, now.detector] = s, True
            caught = np.unique(now.animal)
            gone[caught] = rng.random(len(caught)) < loss
            kept.append(now)
        return Encounters(*map(np.concatenate, zip(*kept, strict=True)))


def _loss_rates(session: Session) -> Array:
    occasions = session.n_occasions
    caught = np.unique(session.animal * occasions + session.occasion) % occasions
    lost = session.occasion[session.first_detection[1:] - 1][session.removed]
    totals = np.bincount(caught, minlength=occasions)
    return np.bincount(lost, minlength=occasions) / np.maximum(totals, 1)


def upper_tail(observed: float, simulated: Array) -> float:
    """The Monte Carlo p-value. Simulations in which the statistic is undefined are left out."""
    simulated = simulated[np.isfinite(simulated)]
    return (1 + int((simulated >= observed - 1e-12).sum())) / (1 + len(simulated))

"""Detections under a fitted model, with its covariates, classes and learned responses.

Encounters are drawn at a hazard that bounds every fitted curve. Each is then kept with the
probability that its own occasion, detector and learned response call for.
"""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from recapture.data import Mask, Session
from recapture.data.columns import Array
from recapture.simulate.design import Site
from recapture.simulate.encounters import Encounters, Hazards, Meeting, PointHazards, Ranges
from recapture.simulate.observe import _record as record
from recapture.simulate.population import Population
from recapture.simulate.searches import PolygonHazards, TransectHazards
from recapture.spatial.detection import DetectionFunction, detection_function

if TYPE_CHECKING:
    from recapture.spatial.result import DetectionValues

_DIMENSIONS = {"point": 0, "line": 1, "polygon": 2}  # a search's curve is normalised over these


class FittedSession:
    """Single-catch traps are simulated as multi-catch, since that is the model fitted."""

    def __init__(
        self, session: Session, mask: Mask, detection: str, values: "DetectionValues"
    ) -> None:
        self.session, self.values, detectors = session, values, session.detectors
        if detectors.kind == "single":
            detectors = replace(detectors, kind="multi")
        self.site = Site(detectors, session.n_occasions, mask)
        self.function = detection_function(detection)
        self.bounding = DetectionFunction(self.function.shape, "lambda0")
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
        met = self._encounters(centres, kind, rng)
        if not self.site.detectors.is_search:
            met = met._replace(xy=self.site.detectors.xy[met.detector])
        if self.values.index[0, ..., 0].size == 1 and not self.session.removed.any():
            met = self._keep(met, centres, kind, (0, 0, 0), rng)
        else:
            met = self._occasion_by_occasion(met, centres, kind, rng)
        return met.take(np.lexsort((met.detector, met.occasion, met.animal)))

    def _encounters(self, centres: Array, kind: Array, rng: np.random.Generator) -> Encounters:
        """Animals alike in centre and kind are one Poisson process, dealt out among them."""
        order = np.lexsort((kind, *centres.T))
        alike = np.column_stack([centres, kind])[order]
        first = np.flatnonzero(np.diff(alike, axis=0, prepend=np.nan).any(axis=1))
        sizes, xy, kinds = np.diff(first, append=len(order)), alike[first, :2], kind[order[first]]
        x, y = np.ascontiguousarray(xy.T)
        ranges = Ranges(x, y, np.zeros(len(x)), sizes * self.peak[kinds], self.sigma[kinds])
        met = Meeting(Population(xy), ranges, self.site, self._hazards()).draw(rng)
        return met._replace(animal=order[first[met.animal] + rng.integers(sizes[met.animal])])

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

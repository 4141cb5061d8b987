"""Each animal has a multiplier m for each detector, which makes its counts overdispersed.

Given its centre, an animal's records at different detectors stay independent, so each pair is one
integral over m. With H the pair's hazard over the survey, y its detections and h the hazard behind
each, the pair's probability is the plain one times the mean of

    m^y exp(-(m - 1) H) product(exp(g(m h) - g(h)))

where g(h) = log((exp(h) - 1) / h), for binary detectors only. All animals share the pairs with no
detection. The mean is a trapezoid sum over log m, whose error falls exponentially with its step.
"""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from recapture.data.columns import Array
from recapture.spatial.effects.surfaces import (
    LEAST_HAZARD,
    Surfaces,
    Values,
    binary_finds,
    saturation,
)

_CHUNK = 4096  # integrals taken at a time, which keeps them in the processor's cache


class _Pairs(NamedTuple):
    """Pairs that detected, at each entry of their animal. They have equally many distinct finds.

    `in_sources`, `effort` and `repeats` have a first axis of those finds.
    """

    entry: Array
    in_spans: Array
    y: Array
    in_sources: Array
    effort: Array
    repeats: Array


class Liking:
    """One session. `rough` trades an error of 1e-9 in each integral for one of 1e-4."""

    def __init__(self, surfaces: Surfaces, rough: bool) -> None:
        self._surfaces, session, sources = surfaces, surfaces.session, surfaces.sources
        assert sources is not None
        self._step, self._tail, self._small = (1.6, 3.7, 2e-2) if rough else (0.6, 6.5, 5e-4)
        self._exposures = sources.exposures()
        size, places = len(session.detectors), surfaces.n_places
        self._times = self._exposures.times[:, surfaces.owner]
        span = self._exposures.times.argmax(axis=0)

        animal, source, effort, count = binary_finds(sources)
        finds = defaultdict(list)
        for f, key in enumerate((animal * size + sources.detector[source]).tolist()):
            finds[key].append(f)
        keys, totals = np.unique(session.animal * size + session.detector, return_counts=True)
        alike = defaultdict(list)
        for pair, (key, y) in enumerate(zip(keys.tolist(), totals.tolist(), strict=True)):
            alike[len(finds[key]), y.bit_length()].append(pair)
        self._pairs = []
        for pairs in alike.values():
            i, k = np.divmod(keys[pairs], size)
            entry, which = surfaces.entries_of(i)
            own = np.array([finds[key] for key in keys[pairs].tolist()], np.int64).T[:, which]
            place = surfaces.place[entry]
            in_spans = (span[i] * size + k)[which] * places + place
            in_sources, y = source[own] * places + place, totals[pairs][which]
            self._pairs.append(_Pairs(entry, in_spans, y, in_sources, effort[own], count[own]))

    def __call__(
        self, values: Values, sd: float, range_: None = None
    ) -> tuple[float, Values, float, float]:
        """The log-likelihood, and its slopes by `values`, by `sd` and by a range, which is 0."""
        own, spans = self._surfaces, len(self._times)
        hazard = (self._exposures.mix @ values.hazards).ravel()
        missed, by_hazard, by_sd = self._missed(hazard, sd)
        summed = missed.reshape(spans, -1, own.n_places).sum(axis=1)
        entries = values.entries + (self._times * summed.take(own.place, axis=1)).sum(axis=0)
        found = []
        for pairs in self._pairs:
            finds = np.maximum(
                values.hazards.ravel()[pairs.in_sources] * pairs.effort, LEAST_HAZARD
            )
            value, *slopes = self._means(sd, hazard[pairs.in_spans], pairs.y, finds, pairs.repeats)
            entries += np.bincount(pairs.entry, value - missed[pairs.in_spans], len(entries))
            found.append(slopes)
        loglik, p = own.loglik(entries, values.centres)

        at_risk = own.by_place(p * self._times)[:, None]
        shape = (spans, -1, own.n_places)
        slope = np.vdot(by_sd.reshape(shape).sum(axis=1), at_risk)
        by_span = (by_hazard.reshape(shape) * at_risk).ravel()
        for pairs, (own_hazard, own_sd, _) in zip(self._pairs, found, strict=True):
            weight, at = p[pairs.entry], pairs.in_spans
            np.add.at(by_span, at, weight * (own_hazard - by_hazard[at]))
            slope += weight @ (own_sd - by_sd[at])
        by_source = self._exposures.unmix @ by_span.reshape(-1, own.n_places)
        for pairs, (*_, by_find) in zip(self._pairs, found, strict=True):
            weights = (p[pairs.entry] * pairs.effort * by_find).ravel()
            np.add.at(by_source.reshape(-1), pairs.in_sources.ravel(), weights)
        return loglik, Values(p, -np.exp(values.centres), by_source), float(slope), 0.0

    def _missed(self, hazard: Array, sd: float) -> tuple[Array, Array, Array]:
        """The log mean and its slopes for pairs with no detection. Far ones need no sum."""
        variance, half = math.expm1(sd * sd), 0.5 * hazard * hazard
        found = variance * half, variance * hazard, 2 * sd * (1 + variance) * half
        near = np.flatnonzero(hazard > self._small / (1 + variance))
        none = np.zeros((0, len(near)))
        means = self._means(sd, hazard[near], np.zeros(len(near)), none, none)
        for whole, part in zip(found, means, strict=False):
            whole[near] = part
        return found

    def _means(self, sd: float, hazard: Array, y: Array, finds: Array, count: Array) -> list[Array]:
        """The log mean, and its slopes by H, by `sd` and by each h."""
        most = float(y.max(initial=0)) + 1
        step = self._step / math.sqrt(1 + most * sd * sd)
        # Detections favour large m, so the nodes reach farther that way.
        top = self._tail + min(most * sd, 3.0)
        w = step * np.arange(-math.ceil(self._tail / step), math.ceil(top / step) + 1)
        prior = -w * w / 2
        prior -= math.log(np.exp(prior).sum())
        log_m = sd * w - sd * sd / 2
        m = np.exp(log_m)
        by_node = np.column_stack([prior, log_m, 1 - m])
        moments = np.array([np.ones(len(m)), m, w - sd, m * (w - sd)])

        value, by_hazard, by_sd = np.empty((3, len(hazard)))
        by_find = np.empty(finds.shape)
        for first in range(0, len(hazard), _CHUNK):
            part = slice(first, first + _CHUNK)
            h, times, total = finds[:, part], count[:, part], hazard[part]
            terms = by_node @ np.array([np.ones(len(total)), y[part], total])
            g, slope = saturation(h[:, None] * m[:, None])
            for row, each in zip(g, times, strict=True):
                terms += row * each
            tops = terms.max(axis=0)
            terms = np.exp(np.maximum(terms - tops, -300.0))
            sums = moments @ terms
            with_slope = moments[1::2] @ (slope * terms) / sums[0]
            plain, plain_slope = saturation(h)
            value[part] = tops + np.log(sums[0]) - (times * plain).sum(axis=0)
            by_hazard[part] = 1 - sums[1] / sums[0]
            by_sd[part] = (y[part] * sums[2] - total * sums[3]) / sums[0]
            by_sd[part] += (times * h * with_slope[:, 1]).sum(axis=0)
            by_find[:, part] = times * (with_slope[:, 0] - plain_slope)
        return [value, by_hazard, by_sd, by_find]

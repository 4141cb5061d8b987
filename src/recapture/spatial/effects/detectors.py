"""Detectors that differ: each one's hazard has a multiplier m = exp(u).

Let Z be a detector's hazard over a span of time, times m; T its sum over detectors; z the same for
one detection; and g(h) = log((exp(h) - 1) / h). An entry is then, up to what u does not enter,

    a = sum over spans of (contests g(T) - times T) + sum over detections of (u + g(z))

where the last g is for binary detectors only. Its gradient by u, less the number of detections at
each detector, is s = sum(rho Z) + sum(delta at the detection's detector), with rho = da / dT and
delta = z g'(z). With p the slope of the log-likelihood l by a, the Hessian of l is

    sum over entries of p (a'' + s s') - sum over animals of (mean s)(mean s)'
"""

from typing import NamedTuple

import numpy as np

from recapture.data.columns import Array
from recapture.data.limits import check_limit
from recapture.spatial.effects.surfaces import (
    LEAST_HAZARD,
    MOST_VALUES,
    TOO_LARGE,
    Surfaces,
    Values,
    binary_finds,
    ranges,
    saturation,
    saturation_bends,
)


class _Terms(NamedTuple):
    """What u changes in the entries. `total` is (spans, places), and `rho` (spans, entries)."""

    a: Array
    total: Array
    rho: Array
    z: Array
    delta: Array


class UnequalDetectors:
    """A `laplace.Given`. A *find* is a binary detection at one entry of its animal."""

    power = 1

    def __init__(self, surfaces: Surfaces) -> None:
        self._surfaces, session, sources = surfaces, surfaces.session, surfaces.sources
        assert sources is not None
        self.sites, places = session.detectors.xy, surfaces.n_places
        size = len(self.sites)
        self._exposures = exposures = sources.exposures()
        spans, owner, place = len(exposures.times), surfaces.owner, surfaces.place
        largest = spans * max(max(size, surfaces.n) * places, spans * len(place))
        remedy = f"Pool occasions that differ in effort or covariates. {TOO_LARGE}"
        check_limit("Kinds of occasion x detectors x mask cells", largest, MOST_VALUES, remedy)
        self._shape = (spans, size, places)
        self._times, self._contests = exposures.times[:, owner], exposures.contests[:, owner]
        self._competes = bool(exposures.contests.any())
        self._counts = np.bincount(session.detector, minlength=size)
        self._slot = (owner * places + place)[surfaces.seen]

        animal, source, effort, count = binary_finds(sources)
        self._entry, which = surfaces.entries_of(animal)
        self._k, self._effort = sources.detector[source][which], effort[which]
        self._count = count[which]
        self._in_sources = source[which] * places + place[self._entry]
        self._in_spans = self._k * places + place[self._entry]
        self._in_animals = animal[which] * size + self._k
        order = np.argsort(self._entry, kind="stable")
        sizes = np.bincount(self._entry, minlength=len(place))
        others, self._first = ranges((sizes.cumsum() - sizes)[self._entry], sizes[self._entry])
        self._second = order[others]  # with `_first`, all pairs of finds in one entry
        self._in_pairs = self._k[self._first] * size + self._k[self._second]

    def prepare(self, values: Values) -> None:
        self._values = values
        self._hazards = (self._exposures.mix @ values.hazards).reshape(self._shape)
        self._found = values.hazards.ravel()[self._in_sources] * self._effort
        self._plain = self._terms(np.ones(len(self.sites)))
        self._base = values.entries - self._plain.a

    def _terms(self, m: Array) -> _Terms:
        place, total = self._surfaces.place, m @ self._hazards
        a, rho = -(self._times * total.take(place, axis=1)).sum(axis=0), -self._times
        if self._competes:
            g, slope = saturation(total := np.maximum(total, LEAST_HAZARD))
            a += (self._contests * g.take(place, axis=1)).sum(axis=0)
            rho += self._contests * slope.take(place, axis=1)
        z = np.maximum(m[self._k] * self._found, LEAST_HAZARD)
        g, slope = saturation(z)
        return _Terms(a + self._by_entry(self._count * g), total, rho, z, self._count * z * slope)

    def __call__(self, u: Array) -> tuple[float, Array]:
        own, self._m = self._surfaces, np.exp(u)
        self._now = now = self._terms(self._m)
        value, self._p = own.loglik(self._base + now.a, self._values.centres)
        self._weight = own.by_place(self._p * now.rho)
        self._p_delta = self._p[self._entry] * now.delta
        wide = (self._hazards @ self._weight[:, :, None]).sum(axis=(0, 2))
        self._sum = self._m * wide + self._by_detector(self._p_delta)
        return value + float(self._counts @ u), self._sum + self._counts

    def information(self) -> Array:
        own, now, p = self._surfaces, self._now, self._p
        (spans, size, places), n = self._shape, own.n
        self._z = z = self._hazards * self._m[:, None]
        self._rho2 = self._rho3 = np.zeros_like(now.rho)
        if self._competes:
            bends = saturation_bends(now.total)
            self._rho2, self._rho3 = (self._contests * b.take(own.place, axis=1) for b in bends)
        second, third = saturation_bends(now.z)
        self._kappa = self._count * now.z * now.z * second
        self._kappa_slope = 2 * self._kappa + self._count * now.z * now.z * now.z * third

        p_rho = p * now.rho
        both = p_rho[:, None] * now.rho
        both[np.arange(spans), np.arange(spans)] += p * self._rho2
        self._spread = np.einsum("oqx,qkx->okx", own.by_place(both), z)
        self._p_rho = np.zeros((spans, n, places))
        self._p_rho.reshape(spans, -1)[:, self._slot] = p_rho[:, own.seen]
        self._mean = (self._p_rho @ z.swapaxes(1, 2)).sum(axis=0)
        self._mean += np.bincount(self._in_animals, self._p_delta, n * size).reshape(n, size)
        self._cross = self._p_delta * now.rho.take(self._entry, axis=1)
        self._add_cross(2.0)
        wide = (self._spread @ z.swapaxes(1, 2)).sum(axis=0)
        pairs = self._p_delta[self._first] * now.delta[self._second]
        hessian = np.bincount(self._in_pairs, pairs, size * size).reshape(size, size)
        hessian = hessian + (wide + wide.T) / 2 - self._mean.T @ self._mean
        return -hessian - np.diag(self._sum + self._by_detector(p[self._entry] * self._kappa))

    def _add_cross(self, times: float) -> None:
        for spread, cross in zip(self._spread, self._cross, strict=True):
            np.add.at(spread.reshape(-1), self._in_spans, times * cross)

    def trace_slope(self, covariance: Array) -> Array:
        """With V the covariance, the trace is that of the Hessian above, term by term."""
        own, now, p, z, entry = self._surfaces, self._now, self._p, self._z, self._entry
        spans, self._own = len(z), covariance.diagonal() / 2
        moved, mean = covariance @ z, self._mean @ covariance
        squares = np.einsum("okx,qkx->oqx", z, moved).take(own.place, axis=2)
        own_squares = squares[np.arange(spans), np.arange(spans)] / 2
        at_finds = moved.reshape(spans, -1).take(self._in_spans, axis=1)

        # V s, and the slope by s of what is linear in it: each along Z, and at the finds.
        square = (squares * now.rho).sum(axis=1)
        square += [self._by_entry(now.delta * row) for row in at_finds]
        pairs = covariance.ravel()[self._in_pairs] * now.delta[self._second]
        square_at = np.bincount(self._first, pairs, len(entry))
        square_at = square_at + (now.rho.take(entry, axis=1) * at_finds).sum(axis=0)
        linear = (self._own @ z).take(own.place, axis=1)
        linear[:, own.seen] -= (mean @ z).reshape(spans, -1).take(self._slot, axis=1)
        variance = self._own[self._k]
        linear_at = variance - mean.ravel()[self._in_animals]

        share = (now.rho * (linear + square / 2) + self._rho2 * own_squares).sum(axis=0)
        share += self._by_entry(now.delta * (linear_at + square_at / 2) + variance * self._kappa)
        self._by_a, self._by_total, self._by_log = self._through(
            share, linear + square, linear_at + square_at
        )
        self._by_total += own.by_place(p * self._rho3 * own_squares)
        self._by_log += p[entry] * variance * self._kappa_slope
        self._add_cross(-1.0)
        self._spread -= self._mean.T @ self._p_rho
        self._by_z = covariance @ self._spread
        return (
            np.einsum("okx,okx->k", self._by_z, z)
            + (z @ self._by_total[:, :, None]).sum(axis=(0, 2))
            + self._own * (self._sum - self._by_detector(self._p_delta))
            + self._by_detector(self._by_log)
        )

    def _through(
        self, share: Array, by_rho: Array, by_delta: Array, plus: float = 0.0
    ) -> tuple[Array, Array, Array]:
        """The slopes by a, T and log z of `plus` l + sum(p share), from those of `share`."""
        own, now, p = self._surfaces, self._now, self._p
        by_a = p * (plus + share - np.append(own.by_animal(p * share), 0.0)[own.owner])
        by_total = own.by_place(by_a * now.rho + p * by_rho * self._rho2)
        by_log = by_a[self._entry] * now.delta
        return by_a, by_total, by_log + p[self._entry] * by_delta * (now.delta + self._kappa)

    def slopes(self, shift: Array) -> Values:
        own, now, plain = self._surfaces, self._now, self._plain
        along, at_finds = (shift @ self._z).take(own.place, axis=1), shift[self._k]
        share = (now.rho * along).sum(axis=0) + self._by_entry(now.delta * at_finds)
        by_a, by_total, by_log = self._through(share, along, at_finds, plus=1.0)
        by_a += self._by_a
        # The entries came with the plain model's terms in them, which `prepare` took out.
        left = np.column_stack([self._m, self._m * (self._own + shift), np.ones(len(shift))])
        right = [by_total + self._by_total, self._weight, -own.by_place(by_a * plain.rho)]
        by_span = self._by_z * self._m[:, None] + left @ np.stack(right, axis=1)
        by_source = self._exposures.unmix @ by_span.reshape(-1, own.n_places)
        by_log += self._by_log - by_a[self._entry] * plain.delta
        np.add.at(by_source.reshape(-1), self._in_sources, by_log * self._effort / plain.z)
        return Values(by_a, -np.exp(self._values.centres), by_source)

    def weights(self, u: Array) -> Array:
        self(u)
        return self._p

    def _by_entry(self, at_finds: Array) -> Array:
        return np.bincount(self._entry, at_finds, len(self._surfaces.place))

    def _by_detector(self, at_finds: Array) -> Array:
        return np.bincount(self._k, at_finds, len(self.sites))

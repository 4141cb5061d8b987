"""Sums over the mask for a session in which some sightings name no animal.

Each of the model's curves comes three times: whole, times pID, and times 1 - pID. On a sighting
occasion, a history has the second, and only once its animal is marked. An expected count is the
sum of one detection, weighted by the chance that an animal has been marked by then, or has not.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache, partial
from itertools import pairwise
from typing import Protocol

import numpy as np

from recapture.data.columns import Array
from recapture.spatial.integrals import tables as t
from recapture.spatial.integrals.graph import GraphBuilder
from recapture.spatial.integrals.integrator import Integrator
from recapture.spatial.model import SpatialModel

_WHOLE, _IDENTIFIED, _LOST = range(3)
_Find = tuple[int, int, float]  # detector, curve and effort


class Pools(Protocol):
    """The counts that are wanted; see `resight.counts.Counts`."""

    @property
    def is_unmarked(self) -> bool: ...
    @property
    def detector(self) -> Array: ...
    @property
    def setting(self) -> Array: ...
    @property
    def phase(self) -> Array: ...
    @property
    def effort(self) -> Array: ...


class SightingSums:
    """For session j, a log sum and its gradient per *unit*, averaged over the classes.

    The units are each animal's history, being identified at all, and then the rate of each pool of
    `counts`. A uniform density is left out. A pool whose phase is 0 takes in every animal.

    Args:
        is_marking: per occasion. With none, every animal counts as marked from the start.
        in_traps: marking occasions are like those of multi-catch traps.

    Attributes:
        slices: the units of each of `counts`.
    """

    def __init__(
        self,
        model: SpatialModel,
        j: int,
        counts: Sequence[Pools],
        is_marking: Array,
        in_traps: bool,
    ) -> None:
        self._model, self._j = model, j
        session, known = model.survey.sessions[j], model.known_classes(j)
        ends = np.cumsum([session.n_animals + 1, *(len(own.detector) for own in counts)]).tolist()
        self.slices = [slice(*pair) for pair in pairwise(ends)]
        own = model.hazard_rows[0]
        jacobian = np.pad(np.tile(own, (3, 1, 1)), ((0, 0), (0, 0), (0, 2)))
        if "pID" in model.layout.designs:  # two more coefficients: log pID and log(1 - pID)
            jacobian[len(own) : 2 * len(own), 0, -2] = jacobian[2 * len(own) :, 0, -1] = 1.0
        self._integrators, rows = [], []
        for c in range(model.spec.n_classes):
            writer = _Writer(model, j, c, is_marking, in_traps)
            named = c // model.spec.n_nodes
            animals = [writer.history(i) if k in (named, -1) else -1 for i, k in enumerate(known)]
            added = [*animals, writer.seen(), *(r for own in counts for r in writer.pools(own))]
            rows.append(np.append(writer.graph.places, -1)[added])
            self._integrators.append(Integrator(writer.graph, model, j, jacobian))
        self._rows = np.array(rows)
        self._sizes = self._rows.max(axis=1) + 1

    def __call__(
        self, theta: Array, links: Array, log_shares: Array, share_slopes: Array
    ) -> tuple[Array, Array]:
        """`log_shares` are log pID and log(1 - pID), and `share_slopes` their gradients."""
        links = np.tile(links, (3, 1, 1))
        links[1:, :, 0] += log_shares[:, None]
        found = [integrator(theta, links.reshape(-1, 3)) for integrator in self._integrators]
        self._own = np.array([v[rows] for (v, _), rows in zip(found, self._rows, strict=True)])
        slopes = np.array([g[rows] for (_, g), rows in zip(found, self._rows, strict=True)])
        slopes = slopes[..., :-2] + slopes[..., -2:] @ share_slopes
        if len(found) == 1:
            self._shares = np.ones_like(self._own)
            return self._own[0], slopes[0]
        log_pmix, pmix_slopes = self._model.log_pmix(theta, self._j)
        joint = np.where(self._rows < 0, -np.inf, self._own + log_pmix[:, None])
        values = np.logaddexp.reduce(joint)
        self._shares = np.exp(joint - values)
        return values, np.einsum("cu,cup->up", self._shares, slopes + pmix_slopes[:, None])

    def spread(self, units: Array | slice, weights: Array) -> Array:
        """(columns, classes, cells): the (units, columns) `weights`, each shared out as its sum is.

        For an animal that is the probability of each class and centre. It is at the last `theta`.
        """
        result = np.zeros((weights.shape[1], len(self._rows), len(self._model.masks[self._j])))
        for c, integrator in enumerate(self._integrators):
            rows, log_sum = self._rows[c, units], np.zeros(self._sizes[c])
            has = rows >= 0
            log_sum[rows[has]] = self._own[c, units][has]
            for column, weight in enumerate(weights.T * self._shares[c, units]):
                by_row = np.bincount(rows[has], weight[has], self._sizes[c])
                if by_row.any():
                    layer = np.where(by_row == 0, -1, by_row < 0)
                    offset = np.log(np.where(by_row == 0, 1.0, np.abs(by_row))) - log_sum
                    result[column, c] = np.subtract(*integrator.by_cell(layer, offset, 2))
        return result


class _Writer:
    """The rows of one session and class."""

    def __init__(
        self, model: SpatialModel, j: int, c: int, is_marking: Array, in_traps: bool
    ) -> None:
        self._session = session = model.survey.sessions[j]
        self.graph = GraphBuilder(model.spec.function, session.detectors, model.spec.by_path)
        own = model.curves[j][c].reshape(-1)  # by setting, as no term belongs to the animal
        self._curves = own + len(model.jacobian) * np.arange(3)[:, None]
        self._settings, self._in_traps = model.grids[j].settings, in_traps
        self._is_marking = is_marking
        self._marking = tuple(np.flatnonzero(is_marking).tolist())
        self._sighting = tuple(np.flatnonzero(~is_marking).tolist())
        self._hazard, self._alone = cache(self._summed), partial(self.graph.site, session.detectors)
        s, k = session.occasion, session.detector
        curves = self._curves[np.where(is_marking[s], _WHOLE, _IDENTIFIED), self._settings[s, k]]
        _, self._finds = self._listed(k, curves, session.effort[k, s])

    def history(self, i: int) -> int:
        session, terms = self._session, defaultdict[int, float](float)
        own = slice(*session.first_detection[i : i + 2])
        occasions = session.occasion[own].tolist()
        since = occasions[0] if self._marking else -1
        sighting = tuple(s for s in self._sighting if s > since)
        for part, exposed in ((_WHOLE, self._marking), (_IDENTIFIED, sighting)):
            if exposed:
                terms[self._hazard(part, exposed)] -= 1.0
        for s, find in zip(occasions, self._finds[own], strict=True):
            if self._in_traps and self._is_marking[s]:
                terms[self.graph.combined(t.COMPETING, {self._hazard(_WHOLE, (s,)): 1.0})] += 1.0
                if self.graph.binary:  # from log(exp(h) - 1) back to log h
                    alone = {self._alone(*find): 1.0}
                    terms[self.graph.combined(t.COMPETING, alone)] -= 1.0
        base = {surface: weight for surface, weight in terms.items() if weight}
        return self.graph.row(base, own.start, own.stop)

    def seen(self) -> int:
        part, occasions = (
            (_WHOLE, self._marking) if self._marking else (_IDENTIFIED, self._sighting)
        )
        return self.graph.row({self._caught(part, occasions): 1.0})

    def pools(self, counts: Pools) -> list[int]:
        curves = self._curves[_WHOLE if counts.is_unmarked else _LOST, counts.setting]
        (first, finds), rows = self._listed(counts.detector, curves, counts.effort), []
        for j, (find, phase) in enumerate(zip(finds, counts.phase.tolist(), strict=True), first):
            terms = defaultdict[int, float](float)
            if self.graph.binary:  # log(1 - exp(-h))
                terms[self._alone(*find)] -= 1.0
            if phase and counts.is_unmarked:
                terms[self._hazard(_WHOLE, self._marking[:phase])] -= 1.0
            elif phase:
                terms[self._caught(_WHOLE, self._marking[:phase])] += 1.0
            rows.append(self.graph.row(terms, j, j + 1))
        return rows

    def _caught(self, part: int, occasions: tuple[int, ...]) -> int:
        return self.graph.combined(t.SEEN, {self._hazard(part, occasions): 1.0})

    def _listed(self, k: Array, curves: Array, effort: Array) -> tuple[int, list[_Find]]:
        """The number of the first of these detections, and each of them."""
        first = self.graph.detections(k, self._session.detectors.xy[k], curves, effort)
        return first, list(zip(k.tolist(), curves.tolist(), effort.tolist(), strict=True))

    def _summed(self, part: int, occasions: tuple[int, ...]) -> int:
        """With one column for each detector and curve."""
        effort, size = self._session.effort[:, occasions], len(self._session.detectors)
        k, s = np.nonzero(effort)
        curves = self._curves[part, self._settings[occasions, :][s, k]]
        keys, column = np.unique(curves * size + k, return_inverse=True)
        curves, detectors = np.divmod(keys, size)
        weights = np.bincount(column, effort[k, s]).astype(float)
        return self.graph.hazards(self._session.detectors, detectors, curves, weights)

"""Sums over where each animal was centred, from its first detection to its last.

A *chain* is one animal as a member of one class. It has a *spot* for each of those sessions, or one
for them all if centres stay. The weight of a cell in a spot is a product of surfaces: the chance of
that session's detections or of none, and at the two ends the surfaces of `unseen`. The derivative
by the log of any such factor is the posterior probability of the cell, so one forward and one
backward pass give the whole gradient.
"""

from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from recapture.data.columns import Array
from recapture.data.limits import check_limit
from recapture.open_population.movement import Static, Stepping
from recapture.open_population.steps import STEPS, Box
from recapture.spatial.encounters import History

if TYPE_CHECKING:
    from recapture.open_population.model import OpenModel

MAX_FACTORS = 200_000_000
_LOG_NEGLIGIBLE = -150.0
WAITING, VANISHED, MISSED, DEPARTURE, ARRIVAL = range(5)
"""The shared surfaces, each (sessions, strata, cells), in the order in which they are stacked."""


class Chains(NamedTuple):
    """An entry per chain. Those of one history are neighbours.

    Attributes:
        last: the last session that enters it.
        ended: whether nothing is known after that, as when the animal was removed.
    """

    history: Array
    animal: Array
    class_: Array
    stratum: Array
    last: Array
    ended: Array


class Sums(NamedTuple):
    """Per chain, the log of its sum and the derivatives of that by each interval's log scale."""

    log_totals: Array
    by_log_scale: Array
    posterior: Array  # per cell of every spot


class Paths:
    """The factors of all chains, as one sparse matrix over the stacked logs of the surfaces.

    Attributes:
        rows, cells: what to ask of `Encounters`. Its values follow the shared surfaces.
        shared: how many of the shared surfaces are used.
        survived: (chains, intervals) whether the animal is known to have lived through each.
    """

    def __init__(self, model: "OpenModel", chains: Chains, windows: Array) -> None:
        self.chains, self._model = chains, model
        self._first = model.animals.first[chains.animal]
        intervals = np.arange(model.shape[0] - 1)
        self.survived = (self._first[:, None] <= intervals) & (intervals < chains.last[:, None])
        movement = model.spec.movement
        self.shared = 3 if movement == "static" else 4 if movement in STEPS else 5
        self.rows: list[History] = []
        self.cells: list[Array] = []
        self._boxes: list[Box] = []
        self._places: list[Array] = []  # of each spot's cells within its box
        self._known: dict[Box, tuple[Box, Array, Array]] = {}
        self._build(windows)

    def _build(self, windows: Array) -> None:
        from scipy.sparse import csr_array

        model, spots, factors = self._model, [0], []
        (n_sessions, n_strata, n_cells), movement = model.shape, model.spec.movement
        columns, count = self.shared * n_sessions * n_strata * n_cells, 0
        per_chain = (self._first, *self.chains[1:])
        for first, i, class_, g, last, ended in zip(*(x.tolist() for x in per_chain), strict=True):
            rows, sessions = model.animals.rows[i].tolist(), range(first, last + 1)
            for together in [sessions] if movement == "static" else [[j] for j in sessions]:
                box, cells, places = self._window(Box(*windows[i, together[0]].tolist()))
                starts, own = [], []
                for j in together:
                    uses = [WAITING] * (j == first) + [VANISHED] * (j == last and not ended)
                    uses += [MISSED] * (rows[j] < 0)
                    uses += [DEPARTURE] * (j < last and movement in STEPS)
                    uses += [ARRIVAL] * (j > first and movement == "independent")
                    starts += [((use * n_sessions + j) * n_strata + g) * n_cells for use in uses]
                    if rows[j] >= 0:
                        self.rows.append(History(j, rows[j], class_))
                        self.cells.append(cells)
                        own.append(np.arange(columns, columns + len(cells), dtype=np.int32))
                        columns += len(cells)
                factors.append(np.array([cells + start for start in starts] + own).T)
                count += factors[-1].size
                self._boxes.append(box)
                self._places.append(places)
            remedy = "Use a larger --spacing, a smaller mask or a --detection with a shorter tail."
            check_limit("Animals x sessions x cells within reach", count, MAX_FACTORS, remedy)
            spots.append(len(factors))
        self._spots = np.array(spots)
        self._sizes, terms = np.array([block.shape for block in factors]).T
        self._bounds = np.concatenate([[0], np.cumsum(self._sizes)])
        self._chain_sizes = np.diff(self._bounds[self._spots])
        starts_of_rows = np.zeros(self._bounds[-1] + 1, np.int32)
        np.cumsum(np.repeat(terms, self._sizes), out=starts_of_rows[1:])
        indices = np.concatenate([block.ravel() for block in factors])
        shape = (self._bounds[-1], columns)
        self._matrix = csr_array((np.ones(count), indices, starts_of_rows), shape=shape)
        self._transposed = self._matrix.T

    def _window(self, wanted: Box) -> tuple[Box, Array, Array]:
        """The box, its cells of the mask and their places in it. One without any is widened."""
        if wanted not in self._known:
            lattice, box = self._model.lattice, wanted
            cells = lattice.cells[box.x : box.x + box.columns, box.y : box.y + box.rows]
            if cells.max() < 0:
                box, cells = lattice.box, lattice.cells
            places = np.flatnonzero(cells >= 0)
            self._known[wanted] = box, cells.ravel()[places], places
        return self._known[wanted]

    def __call__(self, logs: Array, movement: Static) -> Sums:
        """`logs` are the shared surfaces and then the values of `rows`, all flat."""
        weights = self._matrix @ logs
        peaks = np.maximum.reduceat(weights, self._bounds[:-1])
        weights -= np.repeat(peaks, self._sizes)
        np.exp(np.maximum(weights, _LOG_NEGLIGIBLE, out=weights), out=weights)
        totals = np.add.reduceat(weights, self._bounds[:-1])
        weights *= np.repeat(1 / totals, self._sizes)
        log_totals = np.add.reduceat(peaks + np.log(totals), self._spots[:-1])
        by_log_scale = np.zeros(self.survived.shape)
        if isinstance(movement, Stepping):
            for c in np.flatnonzero(np.diff(self._spots) > 1).tolist():
                log_totals[c] += self._smooth(c, weights, movement, by_log_scale[c])
        return Sums(log_totals, by_log_scale, weights)

    def _smooth(self, c: int, weights: Array, movement: Stepping, by_log_scale: Array) -> float:
        """Join the spots of chain c by steps. Their `weights` become posterior probabilities."""
        spots, first = range(*self._spots[c : c + 2]), self._first[c]
        views = [weights[self._bounds[k] : self._bounds[k + 1]] for k in spots]
        evidence = [np.zeros(self._boxes[k][2:]) for k in spots]
        for k, view, filled in zip(spots, views, evidence, strict=True):
            filled.ravel()[self._places[k]] = view
        links = [
            movement.steps[j][self.chains.stratum[c]].between(self._boxes[a], self._boxes[b])
            for j, (a, b) in enumerate(pairwise(spots), start=first)
        ]
        filtered, log_total = [evidence[0]], 0.0
        for link, here in zip(links, evidence[1:], strict=True):
            joint = link.forward(filtered[-1]) * here
            total = joint.sum()
            log_total += np.log(total)
            filtered.append(joint / total)
        views[-1][:] = filtered[-1].ravel()[self._places[spots[-1]]]
        later = evidence[-1]
        for k in reversed(range(len(links))):
            pulled, slope = links[k].backward(later)
            total = np.vdot(filtered[k], pulled)
            by_log_scale[first + k] = np.vdot(filtered[k], slope) / total
            pulled /= total
            views[k][:] = (filtered[k] * pulled).ravel()[self._places[spots[k]]]
            later = pulled * evidence[k]
        return log_total

    def gradient(self, sums: Sums, shares: Array) -> Array:
        """By `logs`, of the chains' log totals weighted by `shares`."""
        if (shares == 1).all():
            return self._transposed @ sums.posterior
        return self._transposed @ (sums.posterior * np.repeat(shares, self._chain_sizes))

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
from recapture.open_population import spots
from recapture.open_population.movement import Static, Stepping
from recapture.spatial.encounters import History
from recapture.spatial.steps import STEPS, Box

if TYPE_CHECKING:
    from recapture.open_population.model import OpenModel

MAX_SPOT_CELLS = 100_000_000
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


class _Window(NamedTuple):
    number: int
    box: Box
    cells: Array  # of the mask
    places: Array  # of those cells within the box


class Paths:
    """The spots of all chains. `gradient` is that of the last call.

    Attributes:
        rows, cells: what to ask of `Encounters`.
        shared: how many of the shared surfaces are used.
        survived: (chains, intervals) whether the animal is known to have lived through each.
    """

    def __init__(self, model: "OpenModel", chains: Chains, boxes: Array) -> None:
        self.chains, self._model = chains, model
        self._first = model.animals.first[chains.animal]
        intervals = np.arange(model.shape[0] - 1)
        self.survived = (self._first[:, None] <= intervals) & (intervals < chains.last[:, None])
        movement = model.spec.movement
        self.shared = 3 if movement == "static" else 4 if movement in STEPS else 5
        self.rows: list[History] = []
        self.cells: list[Array] = []
        self._known: dict[Box, _Window] = {}
        self._windows: list[_Window] = []  # per spot
        self._spots, self._bounds = self._lay_out(boxes)
        self._weights = np.empty(self._spots.starts[-1])

    def _lay_out(self, boxes: Array) -> tuple[spots.Spots, Array]:
        """Chain c has the spots from entry c up to entry c + 1 of the second result."""
        model, bounds, count = self._model, [0], 0
        (n_sessions, n_strata, n_cells), movement = model.shape, model.spec.movement
        shared: list[list[int]] = []
        own = []
        per_chain = (self._first, *self.chains[1:])
        for first, i, class_, g, last, ended in zip(*(x.tolist() for x in per_chain), strict=True):
            rows, sessions = model.animals.rows[i].tolist(), range(first, last + 1)
            for together in [sessions] if movement == "static" else [[j] for j in sessions]:
                window = self._window(Box(*boxes[i, together[0]].tolist()))
                histories = [History(j, rows[j], class_) for j in together if rows[j] >= 0]
                self._windows.append(window)
                self.rows += histories
                self.cells += [window.cells] * len(histories)
                own.append(len(histories))
                shared.append([])
                count += len(window.cells) * max(len(histories), 1)
                for j in together:
                    uses = [WAITING] * (j == first) + [VANISHED] * (j == last and not ended)
                    uses += [MISSED] * (rows[j] < 0)
                    uses += [DEPARTURE] * (j < last and movement in STEPS)
                    uses += [ARRIVAL] * (j > first and movement == "independent")
                    shared[-1] += [((u * n_sessions + j) * n_strata + g) * n_cells for u in uses]
            remedy = "Use a larger --spacing, a smaller mask or a --detection with a shorter tail."
            check_limit("Animals x sessions x cells within reach", count, MAX_SPOT_CELLS, remedy)
            bounds.append(len(own))
        distinct = [window.cells for window in self._known.values()]
        which = [window.number for window in self._windows]
        return spots.lay_out(distinct, which, shared, own), np.array(bounds)

    def _window(self, wanted: Box) -> _Window:
        """A box without any cell of the mask is widened to the whole lattice."""
        if wanted not in self._known:
            lattice, box = self._model.lattice, wanted
            cells = lattice.cells[box.x : box.x + box.columns, box.y : box.y + box.rows]
            if cells.max() < 0:
                box, cells = lattice.box, lattice.cells
            places = np.flatnonzero(cells >= 0)
            places = places[np.argsort(cells.ravel()[places])]  # so that memory is read in order
            self._known[wanted] = _Window(len(self._known), box, cells.ravel()[places], places)
        return self._known[wanted]

    def __call__(self, shared: Array, histories: Array, movement: Static) -> Sums:
        """From the logs of the `shared` surfaces, and the values of `rows`."""
        by_spot, by_log_scale = np.empty(len(self._windows)), np.zeros(self.survived.shape)
        spots.multiply(self._spots, shared.ravel(), histories, self._weights, by_spot)
        log_totals = np.add.reduceat(by_spot, self._bounds[:-1])
        if isinstance(movement, Stepping):
            for c in np.flatnonzero(np.diff(self._bounds) > 1).tolist():
                log_totals[c] += self._smooth(c, movement, by_log_scale[c])
        return Sums(log_totals, by_log_scale)

    def _smooth(self, c: int, movement: Stepping, by_log_scale: Array) -> float:
        """Join the spots of chain c by steps. Their weights become posterior probabilities."""
        own, first = slice(*self._bounds[c : c + 2]), self._first[c]
        windows, starts = self._windows[own], self._spots.starts[own].tolist()
        views = [self._weights[k : k + len(w.cells)] for k, w in zip(starts, windows, strict=True)]
        evidence = [np.zeros(window.box[2:]) for window in windows]
        for window, view, filled in zip(windows, views, evidence, strict=True):
            filled.put(window.places, view)
        links = [
            movement.steps[j][self.chains.stratum[c]].between(before.box, after.box)
            for j, (before, after) in enumerate(pairwise(windows), start=first)
        ]
        filtered, log_total = [evidence[0]], 0.0
        for link, here in zip(links, evidence[1:], strict=True):
            joint = link.forward(filtered[-1]) * here
            total = joint.sum()
            log_total += np.log(total)
            filtered.append(joint / total)
        views[-1][:] = filtered[-1].take(windows[-1].places)
        later = evidence[-1]
        for k in reversed(range(len(links))):
            pulled, slope = links[k].backward(later)
            total = np.vdot(filtered[k], pulled)
            by_log_scale[first + k] = np.vdot(filtered[k], slope) / total
            pulled /= total
            views[k][:] = (filtered[k] * pulled).take(windows[k].places)
            later = pulled * evidence[k]
        return log_total

    def gradient(self, shares: Array, by_histories: Array) -> Array:
        """Of the chains' log totals weighted by `shares`, by the logs of the shared surfaces.

        That by the values of `rows` is written to `by_histories`.
        """
        by_shared, each = np.zeros((self.shared, *self._model.shape)), np.diff(self._bounds)
        shares = np.repeat(shares, each)
        spots.distribute(self._spots, self._weights, shares, by_shared.ravel(), by_histories)
        return by_shared

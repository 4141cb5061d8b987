"""The integrals that a model needs, over all its sessions and classes."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from recapture.data.columns import Array
from recapture.kernels.compile import kernel
from recapture.spatial.integrals.graph import GraphBuilder
from recapture.spatial.integrals.histories import HistoryWriter
from recapture.spatial.integrals.integrator import Integrator
from recapture.spatial.masks import thinning_step
from recapture.spatial.model import SpatialModel

_REMEMBERED = 12  # evaluations: the maximum is asked for again after the Hessian
_EQUAL = 2.0**40  # sums of coefficients that agree to one part in this differ only by rounding


class Integrals:
    """Gives a log integral and its gradient per animal, in the survey's order, then per stratum.

    Each is averaged over the classes. A uniform density is left out.
    """

    def __init__(self, model: SpatialModel) -> None:
        self._model = model
        sessions = model.survey.sessions
        self.n_animals = model.survey.n_animals
        self._first_animal = [*accumulate((s.n_animals for s in sessions), initial=0)]
        strata = [grid.shape[1] for grid in model.grids]
        self._first_stratum = [*accumulate(strata, initial=self.n_animals)]
        sizes = [*(s.n_animals for s in sessions), *strata]
        self._session = np.array([*range(len(sessions))] * 2).repeat(sizes)
        # The row that serves each animal or stratum in each class; -1 if it is not of that class.
        self._rows = np.full((self._first_stratum[-1], model.spec.n_classes), -1)
        self._integrators: list[Integrator] = []
        self._first_row = [0]
        self._serving: dict[tuple[int, int], int] = {}  # (session, class) -> integrator
        for group in model.session_groups(by_density=True):
            self._add(group)

        self._results = np.empty((self._first_row[-1], 1 + model.layout.size))
        self._blocks = [self._results[a:b] for a, b in pairwise(self._first_row)]
        level = model.layout.slices.get("D", slice(0)) if model.is_uniform else slice(0)
        self._matters = slice(level.stop, None)  # D comes first in theta
        self._recent: dict[bytes, tuple[Array, Array] | None] = {}
        self._recent_blocks: list[dict[bytes, Array]] = [{} for _ in self._blocks]
        self._is_rough = False

    def _add(self, group: Sequence[int]) -> None:
        """Classes that differ only in their curves share a graph."""
        model, nodes = self._model, self._model.spec.n_nodes
        known = [model.known_classes(j) for j in group]
        is_any_known = model.spec.classes is not None and any((own >= 0).any() for own in known)
        written = 0
        for c in range(model.spec.n_classes):
            curves = None
            if c and not (is_any_known and c // nodes != written // nodes):
                curves = _renumbering([model.curves[j] for j in group], written, c)
            if curves is None:
                written, members = c, [(own == c // nodes) | (own < 0) for own in known]
                builder, units, rows = self._write(group, c, members)
            self._rows[units, c] = self._first_row[-1] + rows
            if len(rows):
                self._serving.update({(j, c): len(self._integrators) for j in group})
                self._integrators.append(Integrator(builder, model, group[0], curves=curves))
                self._first_row.append(self._first_row[-1] + len(self._integrators[-1].graph.order))

    def _write(
        self, group: Sequence[int], c: int, members: Sequence[Array]
    ) -> tuple[GraphBuilder, Array, Array]:
        """The graph of class c, the animals and strata that it serves, and the row of each."""
        model, sessions = self._model, self._model.survey.sessions
        builder = GraphBuilder(
            model.spec.function, sessions[group[0]].detectors, model.spec.by_path
        )
        units, rows = [], []
        for j, is_member in zip(group, members, strict=True):
            grid, animals = model.grids[j], is_member.nonzero()[0]
            writer = HistoryWriter(builder, sessions[j], model.curves[j][c], grid.settings)
            rows.append(writer.histories(animals, grid.profiles))
            rows.append(np.array([*map(writer.seen, range(grid.shape[1]))], np.int64))
            units += [self._first_animal[j] + animals, np.arange(*self._first_stratum[j : j + 2])]
        return builder, np.concatenate(units), builder.places[np.concatenate(rows)]

    def __call__(self, theta: Array) -> tuple[Array, Array] | None:
        key = theta[self._matters].tobytes()
        if key not in self._recent:
            _remember(self._recent, key, self._compute(theta))
        return self._recent[key]

    @contextmanager
    def thinned(self, spacing: float) -> Iterator[None]:
        """For a while, sum roughly: over cells up to `spacing` apart, and leaving out far ones."""
        try:
            self._use(spacing)
            yield
        finally:
            self._use(None)

    def _use(self, spacing: float | None) -> None:
        self._recent.clear()
        self._is_rough = spacing is not None
        for integrator in self._integrators:
            step = 1
            if spacing is not None and not self._model.spec.by_path:
                step = thinning_step(integrator.mask, spacing)
            integrator.use(step, self._is_rough)

    def _compute(self, theta: Array) -> tuple[Array, Array] | None:
        links = self._model.hazard_links(theta)
        if links is None:
            return None
        if len(self._blocks) == 1 or self._is_rough:
            for i, block in enumerate(self._blocks):
                self._integrators[i].write(theta, links, block)
        else:
            self._write_or_recall(theta[: self._model.layout.size], links)
        if self._rows.shape[1] == 1:
            mixed = self._results.take(self._rows.ravel(), 0)
        else:
            mixed = np.zeros((len(self._rows), self._results.shape[1]))
            logits, offsets = self._model.class_logits, self._model.node_logits
            own = np.array(theta[: logits.shape[2]], float)
            _mix(self._results, self._rows, self._session, logits, offsets, own, mixed)
        return mixed[:, 0], mixed[:, 1:]

    def _write_or_recall(self, theta: Array, links: Array) -> None:
        """The steps behind a Hessian leave most classes as they were, or as another step did."""
        each = zip(self._integrators, self._blocks, self._recent_blocks, strict=True)
        for integrator, block, recent in each:
            key = np.rint(integrator.matters.dot(theta) * _EQUAL).tobytes()
            if key in recent:
                block[:] = recent[key]
            else:
                integrator.write(theta, links, block)
                _remember(recent, key, block.copy())

    def centres(self, theta: Array, j: int, animals: Array, together: bool = False) -> Array:
        """(animals, cells) probability that each of session j's `animals` has each centre.

        With `together`, their sum in a single row.
        """
        units = self._first_animal[j] + np.asarray(animals, int)
        return self._by_cell(theta, j, units, together, normalise=True)

    def seen(self, theta: Array, j: int) -> Array:
        """(strata of session j, cells): Pr(detected | centre) x area, x density if it varies."""
        units = np.arange(self._first_stratum[j], self._first_stratum[j + 1])
        return self._by_cell(theta, j, units, together=False, normalise=False)

    def _by_cell(
        self, theta: Array, j: int, units: Array, together: bool, normalise: bool
    ) -> Array:
        links = self._model.hazard_links(theta)
        found = self(theta) if normalise else None
        if links is None:
            raise ValueError("The coefficients are too extreme to evaluate.")
        found_in = np.zeros((1 if together else len(units), len(self._model.masks[j])))
        for c, log_pmix in enumerate(self._model.log_pmix(theta, j)[0]):
            members = np.flatnonzero(self._rows[units, c] >= 0)
            if not len(members):
                continue
            i = self._serving[j, c]
            rows = self._rows[units[members], c] - self._first_row[i]
            offsets = np.full(len(members), log_pmix)
            self._integrators[i].move_to(theta, links)
            if found is not None:
                offsets -= found[0][units[members]]
                self._integrators[i](theta, links)  # which sizes the animals' discs
            used, which = np.unique(rows, return_inverse=True)
            layer = np.full(self._first_row[i + 1] - self._first_row[i], -1)
            offset = np.full(len(layer), -np.inf)
            np.logaddexp.at(offset, rows, offsets)
            layer[used] = 0 if together else np.arange(len(used))
            layers = self._integrators[i].by_cell(layer, offset, layer.max() + 1)
            if together:
                found_in += layers
            else:  # animals with equal histories shared a layer
                found_in[members] += layers[which] * np.exp(offsets - offset[rows])[:, None]
        return found_in


def _remember(recent: dict[bytes, Any], key: bytes, value: Any) -> None:
    if len(recent) == _REMEMBERED:
        del recent[next(iter(recent))]
    recent[key] = value


def _renumbering(sessions: Sequence[Array], old: int, new: int) -> Array | None:
    """Class `new`'s curve for each of class `old`'s, if that is the same in every case."""
    before, after = (np.concatenate([own[c].ravel() for own in sessions]) for c in (old, new))
    curves = np.zeros(before.max(initial=0) + 1, np.int64)
    curves[before] = after
    return curves if (curves[before] == after).all() else None


@kernel
def _mix(
    results: Array,
    rows: Array,
    session: Array,
    logits: Array,
    offsets: Array,
    theta: Array,
    mixed: Array,
) -> None:
    """Average each animal's or stratum's `rows` over the classes, whose log odds are linear."""
    sessions, classes, size = logits.shape
    odds, totals = np.zeros((sessions, classes)), np.zeros((sessions, 1 + size))
    for j in range(sessions):
        top = -math.inf
        for c in range(classes):
            odds[j, c] = offsets[c]
            for p in range(size):
                odds[j, c] += logits[j, c, p] * theta[p]
            top = max(top, odds[j, c])
        for c in range(classes):
            odds[j, c] -= top
            totals[j, 0] += math.exp(odds[j, c])
        for c in range(classes):
            for p in range(size):
                totals[j, 1 + p] += logits[j, c, p] * math.exp(odds[j, c]) / totals[j, 0]
    for unit in range(len(rows)):
        j, top, total = session[unit], -math.inf, 0.0
        for c in range(classes):
            if rows[unit, c] >= 0:
                top = max(top, results[rows[unit, c], 0] + odds[j, c])
        for c in range(classes):
            row = rows[unit, c]
            if row >= 0:
                below = results[row, 0] + odds[j, c] - top
                share = math.exp(below) if below else 1.0
                total += share
                for p in range(size):
                    mixed[unit, 1 + p] += share * (results[row, 1 + p] + logits[j, c, p])
        mixed[unit, 0] = top + math.log(total / totals[j, 0])
        inverse = 1.0 / total
        for p in range(1, 1 + size):
            mixed[unit, p] = mixed[unit, p] * inverse - totals[j, p]

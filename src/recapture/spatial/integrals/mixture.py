"""The integrals that a model needs, over all its sessions and classes."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise

import numpy as np

from recapture.data.columns import Array
from recapture.kernels.compile import kernel
from recapture.spatial.integrals.graph import GraphBuilder
from recapture.spatial.integrals.histories import HistoryWriter
from recapture.spatial.integrals.integrator import Integrator
from recapture.spatial.model import SpatialModel
from recapture.spatial.tiles import Tiles, tiles_of

_REMEMBERED = 8  # evaluations: the maximum is asked for again after the Hessian
_FEWEST_CELLS = 200


class Integrals:
    """Gives a log integral and its gradient per animal, in the survey's order, then per stratum.

    Each is averaged over the classes. A uniform density is left out.
    """

    def __init__(self, model: SpatialModel) -> None:
        self._model = model
        sessions = model.survey.sessions
        self.n_animals = model.survey.n_animals
        self._first_animal = np.cumsum([0, *(s.n_animals for s in sessions)]).tolist()
        self._first_stratum = np.cumsum(
            [self.n_animals, *(g.shape[1] for g in model.grids)]
        ).tolist()
        self._classes = model.spec.n_classes
        numbers = np.tile(np.arange(len(sessions)), 2)
        self._session = np.repeat(numbers, np.diff(self._first_animal + self._first_stratum[1:]))
        # The row that serves each animal or stratum in each class; -1 if it is not of that class.
        self._rows = np.full((self._first_stratum[-1], self._classes), -1)
        self._integrators: list[Integrator] = []
        self._first_row = [0]
        self._serving: dict[tuple[int, int], int] = {}  # (session, class) -> integrator

        for group in model.session_groups(by_density=True):
            for c in range(self._classes):
                self._add(group, c)

        self._results = np.empty((self._first_row[-1], 1 + model.layout.size))
        self._blocks = [self._results[a:b] for a, b in pairwise(self._first_row)]
        level = model.layout.slices.get("D", slice(0)) if model.is_uniform else slice(0)
        self._matters = slice(level.stop, None)  # D comes first in theta
        self._recent: dict[bytes, tuple[Array, Array] | None] = {}

    def _add(self, group: Sequence[int], c: int) -> None:
        model = self._model
        builder = GraphBuilder(
            model.spec.function, model.survey.sessions[group[0]].detectors, model.spec.by_path
        )
        start = self._first_row[-1]
        for j in group:
            grid, known = model.grids[j], model.known_classes(j)
            writer = HistoryWriter(
                builder, model.survey.sessions[j], model.curves[j][c], grid.settings
            )
            animals = np.flatnonzero((known == c // model.spec.n_nodes) | (known < 0))
            rows = writer.histories(animals.tolist(), grid.profiles.tolist())
            self._rows[self._first_animal[j] + animals, c] = start + np.array(rows, int)
            for profile in range(grid.shape[1]):
                self._rows[self._first_stratum[j] + profile, c] = start + writer.seen(profile)
        if builder.rows:
            self._serving.update({(j, c): len(self._integrators) for j in group})
            self._integrators.append(Integrator(builder, model, group[0]))
            self._first_row.append(start + len(builder.rows))

    def __call__(self, theta: Array) -> tuple[Array, Array] | None:
        key = theta[self._matters].tobytes()
        if key not in self._recent:
            if len(self._recent) == _REMEMBERED:
                del self._recent[next(iter(self._recent))]
            self._recent[key] = self._compute(theta)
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
        for integrator in self._integrators:
            tiles = tiles_of(integrator.tiles.mask)
            if spacing is not None and not self._model.spec.by_path:
                tiles = _thin(tiles, spacing)
            integrator.use(tiles, rough=spacing is not None)

    def _compute(self, theta: Array) -> tuple[Array, Array] | None:
        links = self._model.hazard_links(theta)
        if links is None:
            return None
        for integrator, block in zip(self._integrators, self._blocks, strict=True):
            integrator.write(theta, links, block)
        mixed = np.zeros((len(self._rows), self._results.shape[1]))
        logits, own = self._model.class_logits, np.array(theta[: self._model.layout.size], float)
        _mix(self._results, self._rows, self._session, logits, self._model.node_logits, own, mixed)
        return mixed[:, 0], mixed[:, 1:]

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
        found = self._compute(theta)  # afresh, as `by_cell` uses the last parameters computed
        if found is None:
            raise ValueError("The coefficients are too extreme to evaluate.")
        found_in = np.zeros((1 if together else len(units), len(self._model.masks[j])))
        for c, log_pmix in enumerate(self._model.log_pmix(theta, j)[0]):
            members = np.flatnonzero(self._rows[units, c] >= 0)
            if not len(members):
                continue
            i = self._serving[j, c]
            rows = self._rows[units[members], c] - self._first_row[i]
            offsets = log_pmix - normalise * found[0][units[members]]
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
        for c in range(classes):
            odds[j, c] = offsets[c]
            for p in range(size):
                odds[j, c] += logits[j, c, p] * theta[p]
        odds[j] -= odds[j].max()
        totals[j, 0] = np.exp(odds[j]).sum()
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
                share = math.exp(results[row, 0] + odds[j, c] - top)
                total += share
                for p in range(size):
                    mixed[unit, 1 + p] += share * (results[row, 1 + p] + logits[j, c, p])
        mixed[unit, 0] = top + math.log(total / totals[j, 0])
        for p in range(1, 1 + size):
            mixed[unit, p] = mixed[unit, p] / total - totals[j, p]


def _thin(tiles: Tiles, spacing: float) -> Tiles:
    step = int(min(spacing / tiles.spacing, math.sqrt(len(tiles.mask) / _FEWEST_CELLS)))
    if step < 2:
        return tiles
    rough = tiles_of(tiles.mask, step)
    # Thinning can miss narrow habitat, such as a river, altogether.
    return rough if abs(len(rough.cells) * step**2 / len(tiles.mask) - 1) < 0.2 else tiles

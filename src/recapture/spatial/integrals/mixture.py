"""The integrals that a model needs, over all its sessions and classes."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from recapture.data.columns import Array
from recapture.kernels.compile import bare, kernel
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
        self._classes = len(model.spec.class_names)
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

        self._only_rows = self._rows[:, 0].copy()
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
            animals = np.flatnonzero((known == c) | (known < 0))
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
        results = [integrator(theta, links) for integrator in self._integrators]
        values, gradients = results[0]
        if len(results) > 1:
            values, gradients = map(np.concatenate, zip(*results, strict=True))
        if self._classes == 1:
            return values[self._only_rows], gradients[self._only_rows]
        mixed, mixed_gradients = np.empty(len(self._rows)), np.zeros((len(self._rows), len(theta)))
        pmix = self._model.all_log_pmix(theta)
        _mix(values, gradients, self._rows, self._session, *pmix, mixed, mixed_gradients)
        return mixed, mixed_gradients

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


@bare
@kernel
def _mix(
    values: Array,
    gradients: Array,
    rows: Array,
    session: Array,
    log_pmix: Array,
    pmix_gradient: Array,
    mixed: Array,
    mixed_gradients: Array,
) -> None:
    """Average each animal's or stratum's `rows` over the classes."""
    for unit in range(rows.shape[0]):
        j, top, total = session[unit], -math.inf, 0.0
        for c in range(rows.shape[1]):
            if rows[unit, c] >= 0:
                top = max(top, values[rows[unit, c]] + log_pmix[j, c])
        for c in range(rows.shape[1]):
            row = rows[unit, c]
            if row >= 0:
                share = math.exp(values[row] + log_pmix[j, c] - top)
                total += share
                for p in range(gradients.shape[1]):
                    mixed_gradients[unit, p] += share * (gradients[row, p] + pmix_gradient[j, c, p])
        mixed[unit] = top + math.log(total)
        for p in range(gradients.shape[1]):
            mixed_gradients[unit, p] /= total


def _thin(tiles: Tiles, spacing: float) -> Tiles:
    step = int(min(spacing / tiles.spacing, math.sqrt(len(tiles.mask) / _FEWEST_CELLS)))
    if step < 2:
        return tiles
    rough = tiles_of(tiles.mask, step)
    # Thinning can miss narrow habitat, such as a river, altogether.
    return rough if abs(len(rough.cells) * step**2 / len(tiles.mask) - 1) < 0.2 else tiles

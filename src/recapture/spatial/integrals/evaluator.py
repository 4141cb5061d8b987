"""A graph, kept ready for the kernels as the coefficients change."""

import math
import threading
from typing import Any

import numpy as np

from recapture.data.columns import Array
from recapture.kernels.lanes import SIDE, TILE
from recapture.spatial.distances import Paths
from recapture.spatial.integrals import tables as t
from recapture.spatial.integrals.directions import directions_of, fill_slots
from recapture.spatial.integrals.graph import GraphBuilder
from recapture.spatial.integrals.paths import NO_PATHS, with_paths
from recapture.spatial.integrals.separable import LINES
from recapture.spatial.model import SpatialModel
from recapture.spatial.tiles import tiles_of

_ROOM = 8192  # planes, or 4 MB: with more they leave the cache, and with fewer work is repeated
_TOO_FINE = 3.0  # a search is laid out afresh once sigma is this many times what it resolves
_NO_SIZES = (0, 0, 0, 0, 0)
_kept = threading.local()


class Evaluator:
    """The rows of `builder` on the mask of session j.

    Args:
        jacobian: (curves, 3, coefficients), for other curves than the model's own.
        curves: the curve to take in place of each of the builder's, as another class does.

    Attributes:
        shape: the graph's, as the kernels take it.
        spread: (directions, coefficients) from derivatives in the graph to those by `theta`.
    """

    def __init__(
        self,
        builder: GraphBuilder,
        model: SpatialModel,
        j: int,
        jacobian: Array | None = None,
        curves: Array | None = None,
    ) -> None:
        self._builder, self._model, self._j = builder, model, j
        self.mask, self._detectors = model.masks[j], model.survey.sessions[j].detectors
        self._paths: Paths | None = None
        self._resolved = 2 * self.mask.spacing if self._detectors.is_search else 0.0
        fields = self._fields()
        used = fields["used"] if curves is None else curves[fields["used"]]
        effects = (model.hazard_rows[0] if jacobian is None else jacobian).take(used, 0)
        directions, self.spread = directions_of(effects, model.resistance)
        slots = np.zeros((len(fields["surfaces"]), 1 + len(self.spread)), np.int64)
        own: dict[str, Any] = {"used": used, "jacobian": directions, "slots": slots, "room": 0}
        graph = t.Graph(**(fields | own), **NO_PATHS)
        planes = fill_slots(graph, len(range(model.layout.size)[model.resistance]))
        room = TILE * slots.shape[1] + max(planes + len(slots), _ROOM)
        self.graph, self.shape = graph._replace(room=room), None if graph.separable else graph.shape
        self._sizes = (room, len(slots), len(graph.order), planes, model.layout.size + 2)
        self._fitted: tuple[int, ...] = ()  # the sizes of a scratch that was large enough

    def _fields(self) -> dict[str, Any]:
        search = self._builder.function.shape.search
        panel = self._resolved * search.panel if search else 0.0
        return self._builder.fields(self.mask.origin, panel)

    def follow(self, theta: Array, links: Array) -> None:
        """Bring the graph up to `theta`."""
        if self.graph.by_path:
            paths = self._model.paths(theta[: self._model.layout.size], self._j)
            if paths is not self._paths:
                self.graph = with_paths(self.graph, paths, self._detectors, tiles_of(self.mask))
                self._paths = paths
        elif self._resolved > 0:
            sigma = max(math.exp(min(links[self.graph.used, 1].tolist())), self.mask.spacing / 4)
            if not self._resolved <= sigma < _TOO_FINE * self._resolved:
                level = math.floor(math.log2(0.9 * sigma / self.mask.spacing))
                self._resolved = self.mask.spacing * 2.0**level  # few, so that they recur
                fields = self._fields()
                self.graph = self.graph._replace(
                    surfaces=fields["surfaces"],
                    columns=fields["columns"],
                    column_curve=fields["column_curve"],
                )

    def without_slopes(self) -> t.Graph:
        graph = self.graph
        slots = np.ones((len(graph.slots), 1), np.int64)
        return graph._replace(jacobian=np.zeros((len(graph.used), 0, 3)), slots=slots)

    def scratch(self) -> t.Scratch:
        """This thread's working memory. All graphs share it, since fresh memory is slow."""
        sizes = getattr(_kept, "sizes", _NO_SIZES)
        if sizes is not self._fitted and any(map(int.__gt__, self._sizes, sizes)):
            _kept.sizes = planes, surfaces, rows, terms, slopes = (*map(max, self._sizes, sizes),)
            _kept.scratch = t.Scratch(
                planes=aligned(planes, TILE),
                lines=aligned(LINES, TILE),
                batch=np.zeros((2, TILE), np.int64),
                holdings=np.zeros(surfaces, t.HOLDING),
                needed=np.zeros(surfaces + 1, np.int64),
                visits=np.zeros(rows + 1, t.VISIT),
                terms=np.zeros(terms + 1, t.TERM),
                finds=np.zeros(surfaces, t.FIND),
                sides=aligned(1 + slopes + 2 * surfaces, SIDE),
            )
        self._fitted = _kept.sizes
        scratch: t.Scratch = _kept.scratch
        return scratch


def aligned(*shape: int) -> Array:
    """Memory that starts on a cache line: vector loads that straddle two take twice as long."""
    size = math.prod(shape)
    memory = np.empty(size + 8)
    skip = -memory.ctypes.data // 8 % 8
    return memory[skip : skip + size].reshape(shape)

"""A graph, kept ready for the kernels as the coefficients change."""

import math

import numpy as np

from recapture.data.columns import Array
from recapture.kernels.lanes import SIDE, TILE
from recapture.spatial.distances import Paths
from recapture.spatial.integrals import tables as t
from recapture.spatial.integrals.graph import GraphBuilder
from recapture.spatial.integrals.paths import with_paths
from recapture.spatial.integrals.separable import FACTORS_SHAPE, MOST_POWERS
from recapture.spatial.model import SpatialModel
from recapture.spatial.tiles import tiles_of

_MOST_RUN_SUMS = 4096
_TOO_FINE = 2.0  # a search is laid out afresh once sigma is this many times what it resolves


class Evaluator:
    """The rows of `builder` on the mask of session j.

    Args:
        jacobian: (curves, 3, coefficients), for other curves than the model's own.

    Attributes:
        used: the model's curves that the graph has, in its order.
        spread: (directions, coefficients) from derivatives in the graph to those by `theta`.
    """

    def __init__(
        self, builder: GraphBuilder, model: SpatialModel, j: int, jacobian: Array | None = None
    ) -> None:
        self._jacobian = model.hazard_rows[0] if jacobian is None else jacobian
        self._builder, self._model, self._j = builder, model, j
        self._mask, self._detectors = model.masks[j], model.survey.sessions[j].detectors
        self._lay_out(self._mask.spacing if self._detectors.is_search else 0.0)

    def _lay_out(self, sigma: float) -> None:
        """Build the graph, with the quadrature of a search fine enough for `sigma` or more."""
        model, search = self._model, self._builder.function.shape.search
        self._resolved = sigma
        self._paths: Paths | None = None
        self.graph, self.used, self.spread = self._builder.build(
            self._mask.origin,
            self._jacobian,
            model.resistance,
            sigma * search.panel if search else 0.0,
        )
        self.curves = np.empty((len(self.used), t.CURVE_FIELDS))

    def follow(self, theta: Array, links: Array) -> bool:
        """Bring the graph up to `theta`. Returns whether it now needs other working memory."""
        if self.graph.by_path:
            paths = self._model.paths(theta[: self._model.layout.size], self._j)
            if paths is not self._paths:
                self.graph = with_paths(self.graph, paths, self._detectors, tiles_of(self._mask))
                self._paths = paths
        elif self._resolved > 0:
            sigma = max(math.exp(links[self.used, 1].min()), self._mask.spacing / 4)
            if not self._resolved <= sigma < _TOO_FINE * self._resolved:
                self._lay_out(0.75 * sigma)
                return True
        return False

    def scratch_for(self, graph: t.Graph, peak: Array, sums: Array) -> t.Scratch:
        """One thread's working memory."""
        surfaces, directions = graph.moves.shape
        slots = (graph.column_bells.max(initial=2 * len(peak)) + 1) * t.BELL_SLOTS
        across = tiles_of(self._mask).across
        runs = int(graph.column_run[-1, t.RUN]) + 1 if graph.separable and len(graph.columns) else 1
        kept = min(1 << (runs * across - 1).bit_length(), _MOST_RUN_SUMS)
        return t.Scratch(
            planes=aligned(surfaces, 1 + directions, TILE),
            factors=aligned(*FACTORS_SHAPE),
            bells=aligned(slots, SIDE),
            bell_tiles=np.empty(slots, np.int64),
            run_sums=aligned(kept, 2 * (MOST_POWERS if graph.probability else 1), SIDE),
            run_keys=np.empty(kept, np.int64),
            run_falls=np.empty(kept),
            tiles_across=across,
            stamp=np.empty(surfaces, np.int64),
            needed=np.empty(surfaces + 1, np.int64),
            strip_rows=np.empty(len(peak), np.int64),
            tile_rows=np.empty(len(peak) + 1, np.int64),
            strip_start=np.empty(surfaces + 1, np.int64),
            strip_columns=np.empty(len(graph.columns), np.int64),
            peak=peak,
            sums=sums,
        )


def aligned(*shape: int) -> Array:
    """Memory that starts on a cache line: vector loads that straddle two take twice as long."""
    size = math.prod(shape)
    memory = np.empty(size + 8)
    skip = -memory.ctypes.data // 8 % 8
    return memory[skip : skip + size].reshape(shape)

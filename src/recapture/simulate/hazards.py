"""The hazard of meeting a detector, and bounds on it from which `encounters` draws by thinning."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from recapture.data import Detectors, Mask
from recapture.data.columns import Array
from recapture.errors import InputError
from recapture.spatial.detection import DetectionFunction

if TYPE_CHECKING:
    from recapture.spatial.distances import Paths

_UNDERFLOW = 600.0  # exp is far slower past about this fall, and nothing is detected out there


class Ranges(NamedTuple):
    """Home ranges. For a party, one that bounds all its members', who live within `radius`."""

    x: Array
    y: Array
    radius: Array
    intercept: Array
    sigma: Array

    def take(self, rows: Array | slice) -> "Ranges":
        return Ranges(*(column[rows] for column in self))


@dataclass(frozen=True)
class Hazards(ABC):
    """At one shape of detector, per occasion and unit of effort. `z` is the curve's third value."""

    detectors: Detectors
    function: DetectionFunction
    z: float | None

    @abstractmethod
    def ceiling(self, parties: Ranges) -> float:
        """At least as large as every `bound`."""

    @abstractmethod
    def bound(self, parties: Ranges, party: Array, detector: Array) -> Array:
        """At least as large as the hazard that `realise` gives for any member."""

    @abstractmethod
    def realise(
        self, animals: Ranges, detector: Array, shared: Array, rng: np.random.Generator
    ) -> tuple[Array, Array, Array]:
        """Each proposal's hazard, place and distance. Equal `shared` entries share their draws."""

    def ranges(self, centres: Array, intercept: Array, sigma: Array) -> Ranges:
        x, y = np.ascontiguousarray(centres.T)
        return Ranges(x, y, np.zeros(len(x)), intercept, sigma)

    def places(self, parties: Ranges) -> tuple[Array, Array]:
        """Equal for parties that are near enough to share one bound: within one or two sigmas."""
        side = np.ldexp(1.0, np.frexp(parties.sigma)[1])
        return np.floor(parties.x / side), np.floor(parties.y / side)

    def nearby(self, parties: Ranges) -> tuple[Array, Array]:
        """The pairs of a party and a detector within its reach."""
        from scipy.spatial import KDTree

        tree, extent = self._layout
        reach = (self.function.reach(parties.sigma, self.z) + parties.radius).max() + extent
        centres = KDTree(np.column_stack([parties.x, parties.y]))
        pairs = centres.sparse_distance_matrix(tree, reach, output_type="ndarray")
        return pairs["i"], pairs["j"]

    @cached_property
    def _layout(self) -> tuple[Any, float]:
        from scipy.spatial import KDTree

        shapes = zip(self.detectors.vertices, self.detectors.xy, strict=False)
        extent = max((np.hypot(*(outline - xy).T).max() for outline, xy in shapes), default=0.0)
        return KDTree(self.detectors.xy), extent


class PointHazards(Hazards):
    def ceiling(self, parties: Ranges) -> float:
        return float(self.function.as_hazard(parties.intercept.max()))

    def bound(self, parties: Ranges, party: Array, detector: Array) -> Array:
        gap = self._gap(parties, party, detector)
        bound = self._hazard(parties, party, gap)
        # A curve that rises before it falls may be higher for a member who lives farther off.
        if parties.radius.any() and self.function.curve(0, parties.sigma.min(), self.z) < 1 - 1e-9:
            is_inside = gap < self.function.reach(parties.sigma[party], self.z, 0.0)
            bound = np.where(is_inside, self.function.as_hazard(parties.intercept[party]), bound)
        return bound

    def realise(
        self, animals: Ranges, detector: Array, shared: Array, rng: np.random.Generator
    ) -> tuple[Array, Array, Array]:
        animal = np.arange(len(detector))
        gap = self._gap(animals, animal, detector)
        return self._hazard(animals, animal, gap), self.detectors.xy[detector], gap

    def _gap(self, parties: Ranges, party: Array, detector: Array) -> Array:
        """The least distance from the detector to a member."""
        x, y = self.detectors.xy.T
        dx, dy = parties.x[party] - x[detector], parties.y[party] - y[detector]
        return np.maximum(np.sqrt(dx * dx + dy * dy) - parties.radius[party], 0)

    def _hazard(self, parties: Ranges, party: Array, gap: Array) -> Array:
        sigma = parties.sigma[party]
        gap = np.minimum(gap, self.function.reach(sigma, self.z, _UNDERFLOW))
        return self.function.hazard(gap, parties.intercept[party], sigma, self.z)


@dataclass(frozen=True)
class PathHazards(PointHazards):
    """Distance is by a path or a table, from the mask cell that holds the activity centre."""

    mask: Mask
    paths: "Paths"

    def ranges(self, centres: Array, intercept: Array, sigma: Array) -> Ranges:
        cells = self.mask.cell_at(centres)
        for x, y in centres[cells < 0][:1]:
            raise InputError(
                f"An animal centred at ({x:.10g}, {y:.10g}) is outside the mask, so it has no path "
                "to a detector. Keep the population within the mask, or use straight distances."
            )
        return super().ranges(self.mask.xy[cells], intercept, sigma)

    def places(self, parties: Ranges) -> tuple[Array, Array]:
        return parties.x, parties.y

    def nearby(self, parties: Ranges) -> tuple[Array, Array]:
        if parties.radius.any():
            return np.divmod(np.arange(len(parties.x) * len(self.detectors)), len(self.detectors))
        return self._table[self._cells(parties)].nonzero()

    def _gap(self, parties: Ranges, party: Array, detector: Array) -> Array:
        cell, detector = np.broadcast_arrays(self._cells(parties)[party], detector)
        stored = self._table[cell.ravel(), detector.ravel()] if cell.size else np.zeros(0)
        gap = np.where(stored > 0, stored - 1, np.inf).reshape(cell.shape)
        return np.where(parties.radius[party] > 0, 0.0, gap)  # a member may be across a barrier

    def _cells(self, parties: Ranges) -> Array:
        return self.mask.cell_at(np.column_stack([parties.x, parties.y]))

    @cached_property
    def _table(self) -> Any:
        """(cells, detectors) metres plus 1, so that 0 can mean out of reach."""
        from scipy.sparse import csc_array

        entries = (self.paths.metres + 1, self.paths.cell, self.paths.start)
        return csc_array(entries, shape=(len(self.mask), len(self.detectors))).tocsr()

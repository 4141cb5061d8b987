"""Hazards of finds in polygons and along transects, for `encounters`.

lambda0 is the expected number of finds per occasion for an animal whose whole range is searched,
or whose centre lies on an endless straight transect (Efford 2011).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from recapture.data.columns import Array
from recapture.simulate.hazards import Hazards, Ranges
from recapture.spatial.curves.curve import Search


def _search(hazards: Hazards) -> Search:
    assert hazards.function.shape.search is not None
    return hazards.function.shape.search


class PolygonHazards(Hazards):
    """Cues fall all over the home range; those inside the polygon are found."""

    def ceiling(self, parties: Ranges) -> float:
        return float(parties.intercept.max())

    def bound(self, parties: Ranges, party: Array, detector: Array) -> Array:
        return parties.intercept[party] * np.ones(detector.shape)

    def realise(
        self, animals: Ranges, detector: Array, shared: Array, rng: np.random.Generator
    ) -> tuple[Array, Array, Array]:
        import shapely

        count = shared.max(initial=-1) + 1
        radius = _search(self).radii(rng, count)
        offset = (radius * np.exp(2j * np.pi * rng.random(count)))[shared] * animals.sigma
        x, y = animals.x + offset.real, animals.y + offset.imag
        polygons = np.array([shapely.Polygon(outline) for outline in self.detectors.vertices])
        shapely.prepare(polygons)
        inside = shapely.contains_xy(polygons[detector], x, y)
        return animals.intercept * inside, np.column_stack([x, y]), np.abs(offset)


@dataclass(frozen=True)
class TransectHazards(Hazards):
    """Places are proposed uniformly along the line, and kept by their distance from the centre."""

    least_sigma: float

    @cached_property
    def _along(self) -> list[Array]:
        """Distance along each transect to each of its vertices."""
        steps = (np.hypot(*np.diff(line, axis=0).T) for line in self.detectors.vertices)
        return [np.append(0, np.cumsum(step)) for step in steps]

    @cached_property
    def _lengths(self) -> Array:
        """In units of the curve's integral along an endless line, at a sigma of 1."""
        return np.array([along[-1] for along in self._along]) / _search(self).line

    def ceiling(self, parties: Ranges) -> float:
        return float(parties.intercept.max() * self._lengths.max() / self.least_sigma)

    def bound(self, parties: Ranges, party: Array, detector: Array) -> Array:
        return parties.intercept[party] * self._lengths[detector] / self.least_sigma

    def realise(
        self, animals: Ranges, detector: Array, shared: Array, rng: np.random.Generator
    ) -> tuple[Array, Array, Array]:
        share = rng.random(shared.max(initial=-1) + 1)[shared]
        xy = np.empty((len(detector), 2))
        for k, (line, along) in enumerate(zip(self.detectors.vertices, self._along, strict=True)):
            here = detector == k
            for axis in range(2):
                xy[here, axis] = np.interp(share[here] * along[-1], along, line[:, axis])
        sigma = animals.sigma
        distance = np.hypot(xy[:, 0] - animals.x, xy[:, 1] - animals.y)
        peak = animals.intercept * self._lengths[detector] / sigma
        return peak * self.function.curve(distance, sigma), xy, distance

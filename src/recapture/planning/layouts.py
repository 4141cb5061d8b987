"""From a description of the fieldwork to the places of its detectors."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from recapture.data import Detectors, Mask
from recapture.data.columns import Array
from recapture.data.habitat import Habitat
from recapture.data.limits import MAX_MASK_CELLS, check_limit
from recapture.errors import InputError
from recapture.planning.fieldwork import MAX_DETECTORS, Fieldwork
from recapture.planning.optimal import best_sites
from recapture.planning.placement import SPATIAL_WEIGHT
from recapture.planning.sample_sizes import Expected, sample_sizes
from recapture.planning.species import Species
from recapture.simulate.layouts import grid, scattered
from recapture.spatial.masks import make_mask

_TAIL = 1e-4  # of detection at the centre: where the mask ends
_WIDEST_BUFFER = 20  # sigmas, for curves with long tails
_SPACINGS = np.arange(1, 3.01, 0.25)  # in sigmas, to choose from
_CANDIDATES = 3000
_CLUSTER_SIZE = 9
# The settings that each layout has a use for.
_USES = {
    "file": ("spacing", "count"),
    "grid": ("spacing", "count", "columns"),
    "cluster": ("spacing", "count", "cluster_size", "cluster_spacing"),
    "random": ("spacing", "count"),
    "optimal": ("spacing", "count"),
}


class NoRoom(InputError):
    """The detectors do not fit in the habitat, or on the allowed sites."""


@dataclass(frozen=True, eq=False)
class Landscape:
    """The animals, the land they live on, and the sites of a detector file if there is one."""

    species: Species
    habitat: Habitat | None = None
    sites: Detectors | None = None

    def mask(self, xy: Array, cell: float = 0.5) -> Mask:
        """The habitat around detectors at `xy`, in cells of `cell` sigmas."""
        smallest, largest = self.species.sigmas
        reach = max(animals.reach(_TAIL) for animals in self.species.classes)
        buffer = min(reach, _WIDEST_BUFFER * largest)
        points = Detectors("proximity", xy)
        mask = make_mask(points, buffer=buffer, spacing=cell * smallest, habitat=self.habitat)
        return Mask(mask.xy, mask.spacing)

    def expected(self, xy: Array, work: Fieldwork, mask: Mask) -> Expected:
        return sample_sizes(xy, work.detector, work.occasions, mask, self.species.classes)

    def detectors(self, work: Fieldwork) -> Detectors:
        layout = self._checked_layout(work)
        if self.sites is not None:
            return self._from_file(self.sites, work)
        if layout == "optimal":
            sites = self._candidates(work)
            return Detectors(work.detector, sites[self._best_of(sites, work)])
        if layout == "random" and self._box is not None:
            rng = np.random.default_rng(0)
            return Detectors(
                work.detector, scattered(work.count or 0, self._box, self.habitat, rng)
            )
        build = {"grid": self._grid, "cluster": self._clusters, "random": self._scatter}[layout]
        xy = build(work, work.spacing or self._best_spacing(work, layout))
        if len(xy) < 2:
            raise NoRoom("Fewer than two detectors fall in the habitat. Use a smaller spacing.")
        check_limit("Detectors", len(xy), MAX_DETECTORS, "Give a count, or a wider spacing.")
        return Detectors(work.detector, xy)

    def _checked_layout(self, work: Fieldwork) -> str:
        if self.sites is not None and work.layout not in (None, "optimal"):
            raise InputError(f"Give a detector file or --layout {work.layout}, not both.")
        layout = "file" if self.sites is not None else work.layout or "grid"
        for name in ("columns", "cluster_size", "cluster_spacing"):
            if getattr(work, name) and name not in _USES[layout]:
                raise InputError(f"{name} has no meaning for a {layout} layout. Remove it.")
        fills = layout == "grid" and work.spacing and self._box is not None and not work.columns
        if not work.count and not fills and (layout != "file" or work.layout):
            raise InputError(
                "Say where the detectors are: give a detector file, or their number with --count, "
                "or --habitat and --spacing to fill it with a grid."
            )
        if layout == "optimal" and self._box is None:
            raise InputError("An optimal layout needs allowed sites: a detector file or --habitat.")
        if layout == "random" and self._box is not None and work.spacing:
            raise InputError("A random layout covers the whole habitat. Remove the spacing.")
        return layout

    def _from_file(self, sites: Detectors, work: Fieldwork) -> Detectors:
        xy, names = sites.xy, np.array(sites.names)
        if work.spacing and not work.count:
            centre = xy.mean(axis=0)
            xy = centre + (xy - centre) * work.spacing / nearest_spacing(xy)
            xy, names = xy[self._inside(xy)], names[self._inside(xy)]
            if len(xy) < 2:
                raise NoRoom(f"At a spacing of {work.spacing:g} m the layout leaves the habitat.")
        keep = self._best_of(xy, work) if work.count else slice(None)
        return Detectors(work.detector, xy[keep], tuple(names[keep]))

    def _best_of(self, sites: Array, work: Fieldwork) -> Array:
        chosen = None
        if (work.count or 0) <= len(sites):
            chosen = best_sites(sites, work, self.species, self.mask(sites, cell=0.8))
        if chosen is None:
            apart = f", {work.spacing:g} m apart," if work.spacing else ""
            raise NoRoom(
                f"{work.count} detectors{apart} do not fit on the {len(sites)} allowed sites. "
                "Use fewer."
            )
        return chosen

    def _candidates(self, work: Fieldwork) -> Array:
        """A fine lattice over the habitat, or over its middle if it is far larger than needed."""
        sigma, most = self.species.sigmas[0], max(_CANDIDATES, 12 * (work.count or 0))
        spacing = sigma / 2 if self._area / (sigma / 2) ** 2 <= most else sigma
        return self._nearest(self._lattice(spacing), most)

    def _best_spacing(self, work: Fieldwork, layout: str) -> float:
        """The spacing, to two figures, at which the scarcest of the counts is largest."""
        scores = {}
        for spacing in (float(f"{s:.2g}") for s in _SPACINGS * self.species.sigmas[0]):
            try:
                xy = self.detectors(work.changed(spacing=spacing)).xy
            except NoRoom:
                continue
            n, r, spatial = self.expected(xy, work, self.mask(xy, cell=1))
            scores[spacing] = min(n, r, SPATIAL_WEIGHT * spatial)
        if not scores:
            raise NoRoom(f"The habitat is too small for this {layout}. Give a small --spacing.")
        return max(scores, key=scores.__getitem__)

    def _grid(self, work: Fieldwork, spacing: float) -> Array:
        if work.count and (work.columns or self._box is None):
            xy = _block(work.count, spacing, work.columns) + self._middle
            return xy[self._inside(xy)]
        nodes = self._lattice(spacing)
        if work.count and work.count > len(nodes):
            raise NoRoom(
                f"The habitat holds only {len(nodes)} detectors {spacing:g} m apart, not "
                f"{work.count}. Use fewer, or a smaller spacing."
            )
        return self._nearest(nodes, work.count or len(nodes))

    def _clusters(self, work: Fieldwork, spacing: float) -> Array:
        count, size = work.count or 0, work.cluster_size or _CLUSTER_SIZE
        cluster, number = _block(min(size, count), spacing), math.ceil(count / size)
        width = np.ptp(cluster, axis=0).max()
        if self._box is None:
            apart = work.cluster_spacing or width + 6 * self.species.sigmas[1]
            centres = _block(number, apart)
        else:
            centres, apart = self._spread(number, work.cluster_spacing)
        if apart <= width and number > 1:
            raise NoRoom(f"Clusters {width:g} m wide and {apart:g} m apart would overlap.")
        xy = (centres[:, None] + cluster).reshape(-1, 2)[:count]
        return xy[self._inside(xy)]

    def _spread(self, number: int, spacing: float | None) -> tuple[Array, float]:
        """`number` nodes of a lattice in the habitat; by default of the widest that has enough."""
        widest = 1.5 * math.sqrt(self._area / number)
        for apart in [spacing] if spacing else widest * 0.97 ** np.arange(60):
            if len(nodes := self._lattice(apart)) >= number:
                return self._nearest(nodes, number), apart
        raise NoRoom(f"The habitat does not hold {number} clusters {apart:g} m apart. Use fewer.")

    def _scatter(self, work: Fieldwork, spacing: float) -> Array:
        """Over the square that a grid of this spacing would cover."""
        box = np.outer([0, 1], [1, 1]) * spacing * math.sqrt(work.count or 0)
        return scattered(work.count or 0, box, self.habitat, np.random.default_rng(0))

    def _inside(self, xy: Array) -> Array:
        return np.ones(len(xy), bool) if self.habitat is None else self.habitat.contains(xy)

    def _nearest(self, xy: Array, count: int) -> Array:
        """The `count` nearest the middle, in a square block and in their original order."""
        offsets = np.abs(xy - self._middle)
        order = np.lexsort((offsets.sum(axis=1), offsets.max(axis=1).round(6)))
        return xy[np.sort(order[:count])]

    def _lattice(self, spacing: float) -> Array:
        assert self._box is not None
        shape = np.ceil(np.ptp(self._box, axis=0) / spacing)
        check_limit("Sites in the habitat", shape.prod(), MAX_MASK_CELLS, "Give a smaller map.")
        nodes = grid(int(shape[0]), int(shape[1]), spacing)
        nodes = nodes - nodes.mean(axis=0) + self._box.mean(axis=0)
        return nodes[self._inside(nodes)]

    @cached_property
    def _box(self) -> Array | None:
        bounds = None if self.habitat is None else self.habitat.bounds
        return None if bounds is None else np.reshape(bounds, (2, 2))

    @cached_property
    def land(self) -> Mask | None:
        """The whole habitat in coarse cells."""
        if self._box is None:
            return None
        extent = np.ptp(self._box, axis=0) * (self._box[1] > self._box[0])
        spacing = math.sqrt(extent.prod() / 40_000)
        if not spacing or not len(cells := self._lattice(spacing)):
            raise InputError("The maps leave no habitat. Check that they overlap.")
        return Mask(cells, spacing)

    @property
    def _area(self) -> float:
        assert self.land is not None
        return len(self.land) * self.land.spacing**2

    @cached_property
    def _middle(self) -> Array:
        """The centroid of the habitat, or the habitat nearest to it."""
        if self.land is None:
            return np.zeros(2)
        centroid = self.land.xy.mean(axis=0)
        if self._inside(centroid[None])[0]:
            return centroid
        return self.land.xy[np.linalg.norm(self.land.xy - centroid, axis=1).argmin()]


def nearest_spacing(xy: Array) -> float:
    """The median distance from a site to the nearest other one."""
    from scipy.spatial import KDTree

    places = np.unique(xy, axis=0)
    if len(places) < 2:
        raise InputError("All detectors are at one place. A survey needs two places or more.")
    return float(np.median(KDTree(places).query(places, k=2)[0][:, 1]))


def _block(count: int, spacing: float, columns: int | None = None) -> Array:
    """`count` nodes in rows, about as wide as tall unless `columns` is given, centred on 0."""
    columns = columns or math.ceil(math.sqrt(count))
    xy = grid(columns, math.ceil(count / columns), spacing)[:count]
    return xy - xy.max(axis=0) / 2

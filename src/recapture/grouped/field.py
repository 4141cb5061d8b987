"""One session under a fit that took animals to be independent, against which pairs are judged."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from recapture.data.columns import Array
from recapture.data.limits import check_limit
from recapture.grouped import pair_kernels
from recapture.grouped.pair_kernels import Band
from recapture.grouped.sites import Sites, merged_mask, squared_distances
from recapture.simulate.groups import poisson_mean
from recapture.spatial.landscape import ground_curves

_FALL = 11.0  # a large survey leaves out cells where the curve is below exp(-11)
_AT_ONCE, _MOST_ODDS = 500_000, 60_000_000


class Detected(NamedTuple):
    """Histories as `pair_kernels` holds them, with each animal's group where it was simulated."""

    group: Array
    first: Array
    slot: Array

    @classmethod
    def of(cls, animal: Array, slot: Array) -> "Detected":
        """From `Sites.presence`."""
        first = np.flatnonzero(np.diff(animal, prepend=-1, append=-2))
        return cls(animal[first[:-1]], first, slot)

    def part(self, start: int, stop: int) -> "Detected":
        first = self.first[start : stop + 1]
        return Detected(self.group[start:stop], first - first[0], self.slot[first[0] : first[-1]])


class Field:
    """Density and detection on cells as coarse as the overlap of two home ranges allows.

    Args:
        theta: the coefficients of the spatial model.
        fine: expected activity centres in each cell of its mask.

    Attributes:
        block: the coarse cell that holds each of those.
        animals, unseen: per coarse cell, expected centres and the chance of never being detected.
    """

    def __init__(self, sites: Sites, theta: Array, fine: Array) -> None:
        self.sites, model = sites, sites.model
        session, mask = model.survey.sessions[sites.session], model.masks[sites.session]
        self.observed = Detected.of(
            *sites.presence(session.animal, session.detector, session.occasion)
        )
        # Cells are about 1.5 times the SD with which a pair's detections place its centre.
        _, sigma, z = ground_curves(model, theta)[sites.curve].T
        detections = max(len(self.observed.slot), 1) / max(session.n_animals, 1)
        factor = max(round(1.5 * sigma.min() / math.sqrt(2 * detections) / mask.spacing), 1)
        coarse, self.block = merged_mask(mask, factor, sites.axis)
        fine = np.maximum(fine, 1e-50)
        self.animals = np.bincount(self.block, fine)
        self._xy = np.transpose(
            [np.bincount(self.block, fine * x) / self.animals for x in mask.xy.T]
        )
        self._first, self._width = np.zeros(len(sites.kind), np.int64), len(coarse)
        if len(sites.kind) * len(coarse) > _AT_ONCE and not model.spec.by_path:
            reach = model.spec.function.reach(sigma, z, _FALL).max() + coarse.spacing / 2
            along = sites.places[:, sites.axis] + [[-reach], [reach]]
            first, last = np.searchsorted(coarse.xy[:, sites.axis], along)
            self._width = max((last - first).max(), 1)
            self._first = np.minimum(first, len(coarse) - self._width)
        remedy = "Use a --detection function with a shorter tail, or fit parts of the area apart."
        check_limit("Detectors x cells in reach", len(sites.kind) * self._width, _MOST_ODDS, remedy)
        self.band, self.unseen = self.band_at(theta, self.animals)
        self.expected = float(self.animals @ (1 - self.unseen))
        self._scales: dict[float, tuple[Array, float]] = {}

    def band_at(self, theta: Array, animals: Array) -> tuple[Band, Array]:
        """The odds of detection on these cells, and the chance of never being detected."""
        sites, model = self.sites, self.sites.model
        curves, odds = model.curve_values(theta), np.empty((len(sites.kind), self._width))
        by_path = self._path_lengths(theta) if model.spec.by_path else None
        windows = np.lib.stride_tricks.sliding_window_view(self._xy.T.copy(), self._width, 1)
        for rows in np.array_split(np.arange(len(odds)), 1 + odds.size // 50_000):
            if by_path is None:
                cells = windows[:, self._first[rows]].transpose(1, 2, 0)
                squared = squared_distances(sites.places[rows], cells)
            else:
                squared = by_path[sites.detector[rows]] ** 2
            chance = sites.chances(curves, sites.kind[rows], squared)[0]
            odds[rows] = chance / (1 - chance)
        band = Band(odds, self._first, sites.repeats, sites.stride, animals)
        unseen = 1 / pair_kernels.product_over_slots(band, 1.0)
        return band._replace(weight=animals * np.maximum(unseen, 1e-100)), unseen

    def ratios(self, detected: Detected, cohesions: Array) -> Array:
        """(cohesions, pairs): see `pair_kernels.pair_ratios`."""
        scales = np.array([self._scale(cohesion)[0] for cohesion in cohesions])
        return pair_kernels.pair_ratios(self.band, scales, cohesions**2, *detected[1:])

    def companions_seen(self, cohesions: Array) -> Array:
        """The chance that a given companion of a detected animal is detected too."""
        return np.array([self._scale(cohesion)[1] for cohesion in cohesions])

    def draw(
        self, rng: np.random.Generator, cells: Array, sizes: Array, cohesion: float
    ) -> Detected:
        drawn = pair_kernels.draw_groups(rng, self.band, *self._hazards, cells, sizes, cohesion)
        return Detected(*drawn)

    def surveys(
        self, rng: np.random.Generator, count: int, companions: float, cohesion: float
    ) -> list[Detected]:
        """Surveys of whole groups, of shifted Poisson size, with as many animals as were seen."""
        wanted = len(self.observed.group)
        extra = poisson_mean(companions) - 1
        total = self.animals.sum()
        surveys: list[Detected] = []
        groups = 1.2 * count * (wanted / (1 + extra) + 1) * total / self.expected
        for _ in range(1000):
            batch = int(min(groups, 1e6))
            cells = rng.choice(len(self.animals), batch, p=self.animals / total)
            stream = self.draw(rng, cells, 1 + rng.poisson(extra, batch), cohesion)
            ends, start = np.searchsorted(stream.group, stream.group, "right"), 0
            while start + wanted <= len(ends) and len(surveys) < count:
                surveys.append(stream.part(start, ends[start + wanted - 1]))
                start = ends[start + wanted - 1]
            if len(surveys) == count:
                break
        return surveys

    @cached_property
    def _hazards(self) -> tuple[Array, Array]:
        return pair_kernels.running_hazards(self.band)

    def _path_lengths(self, theta: Array) -> Array:
        """(detectors, coarse cells), to the mask cell nearest the middle of each."""
        model, j = self.sites.model, self.sites.session
        off = np.hypot(*(model.masks[j].xy - self._xy[self.block]).T)
        order = np.lexsort((off, self.block))
        is_middle = np.zeros(len(off), bool)
        is_middle[order[np.searchsorted(self.block[order], np.arange(len(self._xy)))]] = True
        paths = model.paths(theta, j)
        table, kept = np.full((len(paths.start) - 1, len(self._xy)), 1e12), is_middle[paths.cell]
        table[paths.detector[kept], self.block[paths.cell[kept]]] = paths.metres[kept]
        return table

    def _scale(self, cohesion: float) -> tuple[Array, float]:
        """Per cell, the root of Pr(two members are both unseen) / Pr(one is unseen)^2 / animals."""
        if cohesion not in self._scales:
            product = pair_kernels.product_over_slots(self.band, cohesion**2)
            scale = np.sqrt(np.minimum(product, 1e240) / self.animals)
            both = 1 - 2 * self.unseen + (scale * self.unseen) ** 2 * self.animals
            self._scales[cohesion] = scale, float(self.animals @ both / self.expected)
        return self._scales[cohesion]

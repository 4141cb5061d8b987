"""One session under a fit that took animals to be independent: the ground for judging pairs."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from recapture.data.columns import Array
from recapture.grouped import pair_kernels
from recapture.grouped.curves import chances
from recapture.grouped.model import GroupModel
from recapture.grouped.sites import merged_mask


class Detected(NamedTuple):
    """Histories as `pair_kernels` holds them, with each animal's group where it was simulated."""

    group: Array
    first: Array
    slot: Array

    def part(self, start: int, stop: int) -> "Detected":
        first = self.first[start : stop + 1]
        return Detected(self.group[start:stop], first - first[0], self.slot[first[0] : first[-1]])


class Field:
    """Density and detection on cells as coarse as the overlap of two home ranges allows.

    Attributes:
        animals: (cells,) expected activity centres.
        odds: (sites, cells) p / (1 - p).
        unseen: (cells,) the chance that an animal is never detected.
    """

    def __init__(self, model: GroupModel, session: int, theta: Array) -> None:
        self.model, self.sites = model, model.sites[session]
        sites = self.sites
        self.stride = int(sites.repeats.max())
        self.observed = self._observed()
        values, self.design = model.detection_values(sites, theta)
        cells = self._coarsen(session, theta, float(values[1].min()))
        squared = sites.squared_distances(slice(None), cells)
        chance, self._slopes = chances(
            model.function, squared, values[:, sites.kind], sites.efforts(sites.kind)
        )
        self.odds = np.maximum(chance / (1 - chance), 1e-100)
        hazard = np.log1p(self.odds).T * sites.repeats
        self._hazard = np.hstack([np.zeros((len(cells), 1)), hazard.cumsum(axis=1)])
        self.unseen = np.exp(-self._hazard[:, -1])
        self._weight = self.animals * np.maximum(self.unseen, 1e-100)
        self.expected = float(self.animals @ (1 - self.unseen))
        self._scales: dict[float, tuple[Array, float]] = {}

    def ratios(self, detected: Detected, cohesions: Array) -> Array:
        """(cohesions, pairs): see `pair_kernels.pair_ratios`."""
        scales = np.array([self._scale(cohesion)[0] for cohesion in cohesions])
        return pair_kernels.pair_ratios(
            self._weight,
            self.odds,
            scales,
            cohesions**2,
            detected.first,
            detected.slot,
            self.stride,
        )

    def companions_seen(self, cohesions: Array) -> Array:
        """The chance that a given companion of a detected animal is detected too."""
        return np.array([self._scale(cohesion)[1] for cohesion in cohesions])

    def scores(self, detected: Detected) -> Array:
        """(animals, theta): each animal's term in the gradient of the independence likelihood."""
        first, slot = detected.first, detected.slot
        scores, by_detection = pair_kernels.mean_slopes(
            self._weight, self.odds, self._base, self._odds_slopes, first, slot, self.stride
        )
        design = self.design[:, self.sites.kind[slot // self.stride]]
        if len(slot):
            scores += np.add.reduceat(np.einsum("dq,qdp->dp", by_detection, design), first[:-1])
        return scores

    @property
    def expected_score(self) -> Array:
        """The expected sum of `scores`: the slope of the expected number of animals detected."""
        return self._density_slopes @ self.animals - self._base @ (self.animals * self.unseen)

    def draw(
        self, rng: np.random.Generator, cells: Array, sizes: Array, cohesion: float
    ) -> Detected:
        repeats = self.sites.repeats
        return Detected(
            *pair_kernels.draw_groups(rng, self._hazard, repeats, cells, sizes, cohesion)
        )

    def surveys(
        self, rng: np.random.Generator, count: int, companions: float, cohesion: float
    ) -> list[Detected]:
        """Surveys of whole groups, of shifted Poisson size, with as many animals as were seen."""
        wanted = len(self.observed.group)
        extra = (companions - 2 + math.sqrt(companions**2 + 4)) / 2  # E n(n - 1) / E n = companions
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

    def _observed(self) -> Detected:
        sites, count = self.sites, self.sites.session.n_animals
        animal, slot, _ = sites.events(np.arange(count))
        index = sites.index.ravel()
        order = np.argsort(index, kind="stable")
        repeat = np.empty_like(order)
        repeat[order] = np.arange(len(index)) - np.searchsorted(index[order], index[order])
        slot = index[slot] * self.stride + repeat[slot]
        first = np.searchsorted(animal, np.arange(count + 1))
        return Detected(np.arange(count), first, slot[np.lexsort((slot, animal))])

    def _coarsen(self, session: int, theta: Array, sigma: float) -> Array:
        """Merge cells to about 1.5 times the SD with which a pair's detections place its centre."""
        mask, observed = self.sites.mask, self.observed
        detections = max(len(observed.slot), 1) / max(len(observed.group), 1)
        factor = max(round(1.5 * sigma / math.sqrt(2 * detections) / mask.spacing), 1)
        block = merged_mask(mask, factor)[1]
        fine = np.maximum(self.model.groups_per_cell(session, theta), 1e-50)
        self.animals = np.bincount(block, fine)
        columns = np.vstack([mask.xy.T, self.model.density_rows[session].T])
        means = np.array([np.bincount(block, fine * column) for column in columns]) / self.animals
        self._density_slopes = self.model.widen("D", means[2:].T).T
        return means[:2].T

    def _scale(self, cohesion: float) -> tuple[Array, float]:
        if cohesion not in self._scales:
            scale = pair_kernels.pair_scale(
                self.odds, self.sites.repeats, self.animals, cohesion**2
            )
            both = 1 - 2 * self.unseen + (scale * self.unseen) ** 2 * self.animals
            self._scales[cohesion] = scale, float(self.animals @ both / self.expected)
        return self._scales[cohesion]

    @cached_property
    def _odds_slopes(self) -> Array:
        return np.array([slope * (1 + self.odds) for slope in self._slopes])

    @cached_property
    def _base(self) -> Array:
        """(theta, cells): the slope of log(density x Pr(unseen))."""
        base = self._density_slopes.copy()
        for design, slope in zip(self.design, self._slopes, strict=True):
            base -= (design[self.sites.kind].T * self.sites.repeats) @ (self.odds * slope)
        return base

"""Recorded groups whose members have centres of their own, scattered about the group's.

Members then share both a place and each slot's draw, and the likelihood has no tractable form. But
each animal still follows the ordinary model, which gives density and detection. `companions` gives
the rest, and groups simulated from the whole fitted model give the variances.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import stdtrit

from recapture.data.columns import Array
from recapture.errors import FitError
from recapture.grouped import companions
from recapture.grouped.companions import Pairs
from recapture.grouped.field import Detected
from recapture.grouped.inflation import (
    FEWEST_FREEDOM,
    SCORED_PER_RESAMPLE,
    Moments,
    ScoredField,
    correlation,
    count_moment,
    group_moments,
)
from recapture.grouped.model import GroupModel
from recapture.inference.fit import Estimate
from recapture.inference.optimise import Optimum
from recapture.simulate import groups
from recapture.simulate.fitted import FittedSession
from recapture.simulate.landscape import scattered_in

_SCATTERS = np.array([0, 0.3, 0.5, 0.7, 1, 1.3, 1.7, 2.2, 3])  # in SDs of one animal's detections
_STEP = 1e-4
_MOST_ANIMALS = 1_000_000
_GROUPS_PER_RESAMPLE = 3  # the fewest to be detected, however large they are


class ScatteredGroups:
    """Args:
    peak: the fit of `model` with every animal on its own.
    owners: per session, each animal's group, or -1.
    resamples: surveys to simulate.
    """

    def __init__(
        self, model: GroupModel, peak: Optimum, owners: Sequence[Array], resamples: int, seed: int
    ) -> None:
        self.model, self._theta = model, model.linked(peak.theta)
        self._fields = [ScoredField(model, j, peak.theta) for j in range(len(owners))]
        self._animals = [model.groups_per_cell(j, peak.theta) for j in range(len(owners))]
        self._known = [float(np.mean(owner >= 0)) if len(owner) else 1.0 for owner in owners]
        counted = list(map(companions.observed_pairs, model.sites, owners))
        self._seen = [part.shape[1] for part in counted]
        self.groups_seen, self._pairs = sum(self._seen), Pairs(*np.hstack(counted).sum(axis=1))
        self._estimate()
        self._simulate(np.random.default_rng(seed), resamples)

    def _estimate(self) -> None:
        model, pairs = self.model, self._pairs
        if min(pairs.own_squares, pairs.apart_squares) < 1e-6:
            raise FitError(
                "Scatter cannot be estimated: that needs an animal of known group detected in two "
                "places, and two members of a group detected apart. Drop --scatter."
            )
        curves = model.curve_values(self._theta)
        width = model.spec.function.radius(0.5, *curves[curves[:, 1].argmax(), 1:])
        scatters = _SCATTERS * width / math.sqrt(2 * math.log(2))
        tables = [
            companions.expect_pairs(sites, curves, animals, scatters, known)
            for sites, animals, known in zip(model.sites, self._animals, self._known, strict=True)
        ]
        self._table = companions.PairTable(scatters, tables)
        self.scatter = float(self._table.scatter(pairs.spread))
        if math.isinf(self.scatter):
            raise FitError(
                "Members of a group were detected so far apart that their home ranges hardly "
                "overlap. Check the labels, or leave out --group and --scatter."
            )
        self.companions, self._correlation = map(float, self._table.estimates(pairs))
        self.cohesion = _root(self._correlation)

    def _simulate(self, rng: np.random.Generator, resamples: int) -> None:
        """One large pool of groups gives the scores' moments, and surveys are drawn from it."""
        each = max(SCORED_PER_RESAMPLE, _GROUPS_PER_RESAMPLE * (1 + self.companions)) * resamples
        scale = each / sum(field.expected for field in self._fields)
        scale = min(scale, _MOST_ANIMALS / sum(animals.sum() for animals in self._animals))
        moments, totals = [], np.zeros((len(Pairs._fields), resamples))
        for j, (field, seen) in enumerate(zip(self._fields, self._seen, strict=True)):
            group, animal, slot = self._draw(j, scale, rng)
            if not len(animal):
                continue
            detected = Detected.of(animal, slot)
            scores = field.scores(detected) / math.sqrt(scale)
            moments.append(group_moments(scores, group[detected.group], self.companions))
            labels = np.where(rng.random(len(group)) < self._known[j], group, -1)
            pool = companions.count_pairs(field.sites, labels, animal, slot)
            for _ in range(seen if pool.size else 0):
                totals += pool[:, rng.integers(pool.shape[1], size=resamples)]
        self._scores = Moments(*np.sum(moments, axis=0))
        surveys = Pairs(*totals)
        surveys = Pairs(*totals[:, np.minimum(surveys.own_squares, surveys.apart_squares) > 1e-6])
        if len(surveys.own) < resamples / 2:
            raise FitError("There are too few recaptures to estimate scatter. Drop --scatter.")
        sizes, squares = self._table.estimates(surveys)
        self._errors = np.std([np.log1p(sizes), squares, surveys.spread], axis=1, ddof=1)

    def _draw(self, j: int, scale: float, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """Each animal's group, then the animal and slot of each detection."""
        mask, animals = self.model.masks[j], self._animals[j]
        mean = groups.poisson_mean(self.companions)
        count = rng.poisson(scale * animals.sum() / mean)
        group = np.repeat(np.arange(count), groups.draw_sizes(count, "poisson", mean, None, rng))
        xy = scattered_in(mask, count, animals / animals.sum(), rng)[group]
        xy = groups.moved_within(xy, rng.normal(0, self.scatter, xy.shape), mask)
        session = FittedSession(self.model, self._theta, j)
        met = session.draw(xy, rng, group=group, cohesion=self.cohesion).records
        return group, *self.model.sites[j].presence(met.animal, met.detector, met.occasion)

    def calibrate(self, slope: Array) -> tuple[float, float]:
        """The variance inflation of an estimate, and the t quantile that allows for its error."""
        influence = np.linalg.pinv(self._scores.single, hermitian=True) @ slope
        excess = self.companions * correlation(self._scores, count_moment(self._fields), influence)
        # Satterthwaite, where the excess is known as well as a variance among the groups seen.
        freedom = (self.groups_seen - 1) * (1 + 1 / max(excess, 1e-6)) ** 2
        return 1 + excess, _quantile(freedom)

    def rows(self) -> list[Estimate]:
        """The size is that of the group that a typical animal is in."""
        size, square, spread = 1 + self.companions, self._correlation, self._pairs.spread
        by_size, by_square, by_spread = self._errors.tolist()
        sides = _quantile(self.groups_seen - 1) * np.array([-1, 1])
        least, most = np.maximum(size * np.exp(sides * by_size), 1).tolist()
        rows = [Estimate("group_size", size, size * by_size, least, most, "animals")]
        # An estimate past a bound is moved to it, and its interval with it.
        least, most = (_root(self.cohesion**2 + side * by_square) for side in sides)
        se = by_square / (2 * self.cohesion) if 0 < square < 1 - 1e-9 else None
        rows.append(Estimate("cohesion", self.cohesion, se, least, most))
        least, most = self._table.scatter(max(spread, 0) + sides * by_spread).tolist()
        slope = (self.scatter - float(self._table.scatter(spread - _STEP))) / _STEP
        se, most = slope * by_spread or None, most if math.isfinite(most) else None
        return [*rows, Estimate("scatter", self.scatter, se, least, most, "m")]


def _root(square: float) -> float:
    return math.sqrt(min(max(square, 0.0), 1.0))


def _quantile(freedom: float) -> float:
    return float(stdtrit(max(freedom, FEWEST_FREEDOM), 0.975))

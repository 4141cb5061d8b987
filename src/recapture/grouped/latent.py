"""Grouping inferred from pairs of animals, and what it does to intervals."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import stdtrit

from recapture.data.columns import Array
from recapture.errors import FitError
from recapture.grouped import pairs
from recapture.grouped.inflation import FEWEST_FREEDOM, SCORED_PER_RESAMPLE, Inflation, ScoredField
from recapture.grouped.model import GroupModel
from recapture.inference.fit import Estimate
from recapture.inference.links import Z95
from recapture.inference.optimise import Optimum


class LatentGroups:
    """Args:
    peak: the fit of `model` with every animal on its own.
    resamples: surveys to simulate. Large surveys need fewer, and are given fewer.
    """

    def __init__(self, model: GroupModel, peak: Optimum, resamples: int, seed: int) -> None:
        self.model, self.peak = model, peak
        self.fields = [ScoredField(model, j, peak.theta) for j in range(len(model.sites))]
        self.paired = [field for field in self.fields if len(field.observed.group) > 1]
        if not self.paired:
            raise FitError("No session detected two animals, so nothing can be said of groups.")
        self.resamples = pairs.affordable(self.paired, resamples)
        self._scored = SCORED_PER_RESAMPLE * resamples
        self._seeds = np.random.SeedSequence(seed).spawn(3)

    @cached_property
    def fit(self) -> pairs.PairFit:
        return pairs.fit_pairs(self.paired, [f.observed for f in self.paired], pairs.COHESIONS)

    @cached_property
    def estimates(self) -> tuple[float, float]:
        """Companions of a typical animal, and cohesion."""
        return self.fit.summit()[:2]

    @property
    def groups_seen(self) -> float:
        """Roughly: the animals detected, over those of a typical one's group."""
        companions, cohesion = self.estimates
        return sum(
            len(field.observed.group)
            / (1 + companions * field.companions_seen(np.array([cohesion]))[0])
            for field in self.fields
        )

    @cached_property
    def replicates(self) -> Array:
        """(3, resamples): companions, cohesion, and how far the true cohesion was below the top."""
        fit, rng = self.fit, np.random.default_rng(self._seeds[0])
        # A few cohesions are enough, if they span what the data leave open.
        near = np.flatnonzero(fit.loglik >= fit.loglik.max() - 4 * (1 + self.estimates[0]))
        span = np.linspace(max(near[0] - 1, 0), min(near[-1] + 1, len(fit.cohesions) - 1), 5)
        tried = np.rint(span).astype(int)
        tried[np.abs(tried - fit.best).argmin()] = fit.best
        cohesions, truth = fit.cohesions[np.unique(tried)], fit.cohesions[fit.best]
        rows = []
        for surveys in pairs.resample(self.paired, rng, self.resamples, self.estimates[0], truth):
            again = pairs.fit_pairs(self.paired, surveys, cohesions)
            companions, cohesion, top = again.summit()
            rows.append((companions, cohesion, top - again.loglik[cohesions == truth][0]))
        return np.array(rows).T

    @cached_property
    def inflation(self) -> Inflation:
        return Inflation(self.fields, np.random.default_rng(self._seeds[1]), self._scored)

    def calibrate(self, slope: Array) -> tuple[float, float]:
        """The variance inflation of an estimate, and the t quantile that allows for its error."""
        companions, cohesion = np.column_stack([self.estimates, self.replicates[:2]])
        factors = self.inflation.factor(slope, companions, cohesion)
        freedom = 2 * factors[0] ** 2 / max(factors[1:].var(ddof=1), 1e-9)  # Satterthwaite
        return float(factors[0]), float(stdtrit(max(freedom, FEWEST_FREEDOM), 0.975))

    def size_row(self) -> Estimate:
        """The size of the group that a typical animal is in."""
        companions, fit = self.estimates[0], self.fit
        size = 1 + companions
        least = 1 / (fit.curvature[fit.best] * size**2)  # were the pairs independent
        variance = max(np.log1p(self.replicates[0]).var(ddof=1), least)
        # Companions seen become companions through the chance of detection, itself an estimate.
        variance += (companions / size) ** 2 * self._detection_variance()
        reach = math.exp(stdtrit(self.resamples - 1, 0.975) * math.sqrt(variance))
        se = size * math.sqrt(variance)
        return Estimate("group_size", size, se, max(size / reach, 1.0), size * reach, "animals")

    def cohesion_row(self) -> Estimate:
        companions, cohesion = self.estimates
        if companions == 0:
            return Estimate("cohesion", None)
        scale = max(2 * self.replicates[2].mean(), 1.0)  # twice the drop averages 1 in a likelihood
        limits = pairs.cohesion_limits(self.fit, scale * Z95**2 / 2)
        se = float(self.replicates[1].std(ddof=1)) if 0 < cohesion < 1 else None
        return Estimate("cohesion", float(cohesion), se, *limits)

    def test(self) -> pairs.IndependenceTest:
        rng = np.random.default_rng(self._seeds[2])
        surveys = pairs.resample(self.paired, rng, 5 * self.resamples - 1, 0.0, 0.0)
        return pairs.independence_test(self.paired, surveys)

    def likely_pairs(self, least: float) -> list[dict[str, str | float]]:
        """Pairs that are in one group with probability `least` or more, likeliest first."""
        found: list[tuple[Any, ...]] = []
        for field in self.paired:
            session = self.model.survey.sessions[field.sites.session]
            probability = pairs.pair_probabilities(field, *self.estimates)
            later, earlier = np.tril_indices(session.n_animals, -1)
            found += [
                (
                    float(probability[k]),
                    session.name,
                    *(session.animals[i[k]] for i in (earlier, later)),
                )
                for k in np.flatnonzero(probability >= least)
            ]
        return [
            {"session": session, "first": first, "second": second, "probability": probability}
            for probability, session, first, second in sorted(found, key=lambda pair: -pair[0])
        ]

    def _detection_variance(self) -> float:
        """The variance of the log chance that a companion is seen, from detection parameters."""
        slope = np.sum([field.expected_score for field in self.fields], axis=0)
        slope[self.model.layout.slices.get("D", slice(0))] = 0.0
        slope /= sum(field.expected for field in self.fields)
        seen = np.mean(
            [f.companions_seen(self.fit.cohesions[[self.fit.best]]) for f in self.paired]
        )
        # Detection matters less as companions are more surely seen together.
        return (2 * (1 - seen) * (self.peak.se(slope) or 0.0)) ** 2 * self.calibrate(slope)[0]

"""The spatial model when sessions share a model of density, such as a trend."""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np

from recapture.bayes.augmentation import Augmented, Expected
from recapture.bayes.distributions import Distribution
from recapture.bayes.model import Real
from recapture.bayes.spatial import SpatialModel
from recapture.data.columns import Array
from recapture.data.units import hectares_in
from recapture.inference.coefficients import Layout
from recapture.spatial.likelihood import SpatialLikelihood
from recapture.spatial.targets import density_unit

_VALUES_AT_ONCE = 2_000_000


class SharedDensity(SpatialModel):
    """The likelihood is that of `fit_spatial` with Poisson n, and D means what it does there.

    N is the animals detected plus a Poisson number missed.
    """

    shares_density = True

    def _coefficients(self) -> tuple[SpatialLikelihood, Layout, Array]:
        likelihood = SpatialLikelihood(self.survey, self.masks, self.spec)
        return likelihood, likelihood.layout, np.arange(likelihood.layout.size)

    def priors(self, limit: int) -> Mapping[str, Distribution]:
        most = float(f"{limit / np.mean([mask.area for mask in self.masks]):.3g}")
        return {**self.defaults, "D": Distribution("uniform", (0.0, most))}

    def populations(self, limit: int) -> list[Augmented]:
        return [Expected(n, limit) for n in self.detected]

    def parts(self, theta: Array) -> tuple[Array, Array]:
        """The whole log likelihood, then log((n + 1) / animals missed) of each session."""
        count, parts = 1 + len(self.masks), self.likelihood.parts(theta)
        if parts is None or parts.log_seen.max() > 100:
            return np.full(count, np.nan), np.full((count, len(theta)), np.nan)
        total, slopes = self._log_totals(theta)
        seen, log_p = np.exp(parts.log_seen), np.minimum(parts.log_seen - total, -1e-13)
        odds = np.exp(log_p) / -np.expm1(log_p)
        logits = np.log1p(self.detected) - total - np.log(-np.expm1(log_p))
        by_logit = (odds * (odds < 1e12))[:, None] * (parts.seen_gradient - slopes) - slopes
        gradient = parts.histories_gradient - seen @ parts.seen_gradient
        return np.append(parts.histories - seen.sum(), logits), np.vstack([gradient, by_logit])

    def reals(self) -> list[Real]:
        unit = density_unit(self.spec.per)
        densities = [
            Real("D", unit, levels, partial(self._mean_density, j))
            for j, levels in enumerate(self.levels)
        ]
        return densities + super().reals()

    def _mean_density(self, j: int, theta: Array) -> Array:
        rows, offset = self.likelihood.model.density_rows(j)
        blocks = np.array_split(theta, math.ceil(len(theta) * len(rows) / _VALUES_AT_ONCE))
        means = [np.exp(block @ rows.T + offset).mean(axis=1) for block in blocks]
        return np.concatenate(means) * hectares_in(self.spec.per)

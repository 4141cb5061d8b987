"""Metropolis-Hastings with proposals that do not depend on the current point.

With few coefficients a posterior is near enough to a mixture of t distributions that most proposals
from one are accepted, and each costs one evaluation where a trajectory of NUTS costs ten. The
mixture starts from the curvature at the mode and is refitted to weighted pilot draws. Where the
weights show that none fits, `sample` gives up, and NUTS takes over.
"""

import math
from collections.abc import Callable

import numpy as np

from recapture.bayes.nuts import Chains
from recapture.bayes.proposal import Proposal, fit_proposal
from recapture.data.columns import Array

Densities = Callable[[Array], tuple[Array, Array]]
"""At points (P, d): the log density (P,), and further values (P, k) to keep with each draw."""

_PILOTS = (1, 1, 2, 4, 8, 8, 16, 16)  # their sizes, in units that grow with the coefficients
_FEWEST_PILOTS, _ATTEMPTS = 4, 3
_GOOD, _POOR = 0.5, 0.05  # effective share of the proposals
_HEAVIEST = 0.01  # of all the weight, on one proposal: more, and the tails are not covered
_FEWEST = 2000  # proposals, so that the weights can show that


def sample(
    densities: Densities,
    mode: Array,
    axes: Array,
    chains: int,
    draws: int,
    rng: np.random.Generator,
) -> Chains | None:
    """`draws` draws in each of `chains` chains, or None if the posterior is too irregular."""
    search, total = _Search(densities, mode, axes, rng), chains * draws
    for count, pilot in enumerate(_PILOTS, 1):
        efficiency = _efficiency(search.batch(pilot * (30 + 12 * len(mode)))[2])
        if count >= _FEWEST_PILOTS and efficiency > _GOOD:
            break
    for _ in range(_ATTEMPTS if efficiency > _POOR else 0):
        # Chains keep one step in every `thin`.
        thin = max(math.ceil(1 / efficiency - 0.1), math.ceil(_FEWEST / total))
        points, values, log_weights = search.batch(total * thin)
        if _normalised(log_weights).max() < _HEAVIEST:
            kept = _walk(log_weights, chains, rng)[:, thin - 1 :: thin]
            return Chains(points[kept], values[kept], np.zeros(kept.shape, bool))
    return None


class _Search:
    """Each proposal is fitted to all points so far, weighted as draws from the blend of all."""

    def __init__(
        self, densities: Densities, mode: Array, axes: Array, rng: np.random.Generator
    ) -> None:
        self._densities, self._mode, self._axes, self._rng = densities, mode, axes, rng
        self._batches: list[tuple[Proposal, Array, Array]] = []

    def batch(self, count: int) -> tuple[Array, Array, Array]:
        """New points, their further values and their log weights."""
        proposal = self._proposal()
        points = proposal.draw(count, self._rng)
        levels, values = self._densities(points)
        self._batches.append((proposal, points, levels))
        return points, values, levels - proposal.log_density(points)

    def _proposal(self) -> Proposal:
        if not self._batches:
            return Proposal(np.ones(1), self._mode[None], self._axes[None])
        points, levels = (np.concatenate([b[k] for b in self._batches]) for k in (1, 2))
        heights = [q.log_density(points) + math.log(len(own)) for q, own, _ in self._batches]
        weights = _normalised(levels - np.logaddexp.reduce(heights))
        return fit_proposal(points, weights, self._axes @ self._axes.T, self._rng)


def _efficiency(log_weights: Array) -> float:
    weights = _normalised(log_weights)
    return 1 / (len(weights) * weights @ weights)


def _normalised(log_weights: Array) -> Array:
    """Weights that sum to 1. If every point is impossible, the first takes it all."""
    if not np.isfinite(log_weights.max()):
        return np.eye(1, len(log_weights))[0]
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def _walk(log_weights: Array, chains: int, rng: np.random.Generator) -> Array:
    """(chains, steps): the proposal that each chain holds after each step.

    A chain starts at a proposal picked by weight, which is a draw from the posterior already.
    """
    starts = rng.choice(len(log_weights), chains, p=_normalised(log_weights)).tolist()
    levels = log_weights.tolist()
    offers = (log_weights + rng.standard_exponential(len(levels))).tolist()
    steps, held = len(levels) // chains, []
    for chain, here in enumerate(starts):
        for there in range(chain * steps, (chain + 1) * steps):
            here = there if offers[there] > levels[here] else here
            held.append(here)
    return np.reshape(held, (chains, steps))

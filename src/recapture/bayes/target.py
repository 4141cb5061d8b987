"""The posterior density of the detection coefficients, and weighted points that represent it.

    log posterior = log prior + log likelihood given n + sum over populations of log(I_p / p)

A population is a session or a group, with its own N; see `augmentation`.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from recapture.bayes import independence, nuts, quadrature
from recapture.bayes.augmentation import Augmented
from recapture.bayes.emulator import Emulator
from recapture.bayes.priors import Priors
from recapture.data.columns import Array
from recapture.errors import FitError
from recapture.inference.optimise import Optimum, maximise, maximise_from

Parts = Callable[[Array], tuple[Array, Array]]
"""At theta: the log likelihood given n, then logit p of each population; and their gradients."""

_POINTS_A_SIDE = {1: (64, 256), 2: (8, 32), 3: (4, 8)}  # least and most, by dimension


@dataclass(frozen=True, eq=False)
class Points:
    """Values of z (P, d) and of logit p (P, populations), with weights that sum to 1."""

    z: Array
    logit: Array
    weights: Array


@dataclass(frozen=True, eq=False)
class Exploration:
    """`rule` is for summaries. `draws` are equally weighted, one chain after another."""

    method: str
    rule: Points
    draws: Points
    evaluations: int
    divergences: int = 0


@dataclass(frozen=True, eq=False)
class Target:
    parts: Parts
    priors: Priors
    populations: Sequence[Augmented]

    def costly(self, z: Array) -> tuple[Array, Array]:
        theta, slopes, _, _ = self.priors.at(z)
        values, gradients = self.parts(theta)
        return values, gradients @ slopes

    def log_density(self, points: Array, values: Array) -> Array:
        total = self.priors.log_density(points) + values[:, 0]
        for k, population in enumerate(self.populations, 1):
            total += population.log_total(values[:, k])
        return total

    def at(self, z: Array) -> tuple[float, Array, Array]:
        """The log density, its gradient, and logit p of each population."""
        if not self.priors.reaches(z):
            return -math.inf, np.zeros(len(z)), np.zeros(0)
        theta, slopes, total, gradient = self.priors.at(z)
        values, gradients = self.parts(theta)
        if not math.isfinite(values.sum() + gradients.sum()):
            return -math.inf, np.zeros(len(z)), values[1:]
        pull = gradients[0]
        for k, population in enumerate(self.populations, 1):
            value, slope = population.log_total_and_slope(values[k])
            total, pull = total + value, pull + slope * gradients[k]
        return total + values[0], gradient + pull @ slopes, values[1:]

    def mode(self, starts: Iterable[Array]) -> Optimum:
        """The highest point in z, climbing from each theta in `starts`."""

        def objective(z: Array) -> tuple[float, Array]:
            return self.at(z)[:2]

        points = [self.priors.start(theta) for theta in starts]
        several = len(points) > 1
        optimum = maximise_from(objective, points) if several else maximise(objective, points[0])
        if not math.isfinite(optimum.loglik):
            raise FitError(
                "The data are impossible where the priors put their weight. Check the priors' "
                "units (sigma is in metres) and any fixed values."
            )
        return optimum

    def integrate(self, mode: Optimum, draws: int, rng: np.random.Generator) -> Exploration:
        grid = quadrature.integrate(self.costly, self.log_density, mode.theta, mode.information)
        # Given N, logit p is known to 1 / sqrt(n (1 - p)). Points farther apart than that would
        # leave ripples in the distribution of N.
        missed = 1 / (1 + np.exp(self.at(mode.theta)[2]))
        sharpness = np.sqrt([population.n + 1 for population in self.populations] * missed)
        wanted = (grid.variation()[1:] * sharpness).max()
        per_side = math.ceil(np.clip(wanted, *_POINTS_A_SIDE[len(self.priors)]))
        z, values, weights = grid.points(per_side)
        drawn, at_drawn = grid.scatter(rng.choice(len(z), draws, p=weights), per_side, rng)
        keep = weights > 1e-6 / len(weights)
        return Exploration(
            "quadrature",
            Points(z[keep], values[keep, 1:], weights[keep] / weights[keep].sum()),
            Points(drawn, at_drawn[:, 1:], np.ones(draws) / max(draws, 1)),
            grid.evaluations,
        )

    def sample(
        self, mode: Optimum, method: str, chains: int, length: int, rng: np.random.Generator
    ) -> Exploration:
        """NUTS takes over where independent proposals would not do."""
        curvatures, directions = np.linalg.eigh(mode.information)
        axes = directions / np.sqrt(np.maximum(curvatures, 0.25))
        emulator = Emulator(self.costly, self.log_density, self.priors.reaches, mode.theta, axes)
        options = (mode.theta, axes, chains, length, rng)
        run = independence.sample(emulator, *options) if method == "independence" else None
        if run is None:
            method, run = "nuts", nuts.sample(self.at, *options)
        total = chains * length
        draws = Points(
            run.points.reshape(total, -1), run.values.reshape(total, -1), np.full(total, 1 / total)
        )
        evaluations = emulator.evaluations + run.evaluations
        return Exploration(method, draws, draws, evaluations, int(run.divergent.sum()))

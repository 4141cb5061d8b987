"""New surveys from a fitted model: for checks, and for a parametric bootstrap."""

from functools import cached_property
from typing import TYPE_CHECKING, cast

import numpy as np

from recapture.data import Survey
from recapture.data.columns import Array
from recapture.errors import InputError
from recapture.simulate.process import Simulation, generator

if TYPE_CHECKING:
    from recapture.simulate.fitted import FittedSession
    from recapture.spatial.effects.result import RandomFit
    from recapture.spatial.result import SpatialFit


def simulate_fit(fit: "SpatialFit", *, seed: int | np.random.Generator | None = None) -> Simulation:
    """The survey of `fit` run again on a new population, with the estimates as the truth.

    Every term, class and distance of the model is simulated, so `.survey` can be fitted with
    `fit.settings` on `fit.masks`. `.truth` holds `N`, the animals in all sessions' masks.

    >>> import recapture as rc
    >>> first = rc.simulate_survey(
    ...     population={"density": 10},
    ...     design={"columns": 6, "spacing": 30, "occasions": 5},
    ...     detection={"g0": 0.2, "sigma": 20},
    ...     seed=1,
    ... )
    >>> fit = rc.fit_spatial(first.survey, mask=first.mask, model="g0 ~ b")
    >>> again = rc.fit_spatial(simulate_fit(fit, seed=2).survey, mask=fit.masks, **fit.settings)
    >>> again.n_parameters
    4
    """
    if getattr(fit, "family", None) not in ("spatial", "random-effects") or not hasattr(
        fit, "masks"
    ):
        raise InputError(
            "simulate_fit needs a fit of independent, fully marked animals made by fit_spatial. "
            "For any other, give its estimates to simulate_survey."
        )
    rng, real, sessions, total = generator(seed), fit.survey, [], 0
    for j in range(len(real.sessions)):
        population = FittedPopulation(fit, j)
        centres, survey = population.centres(1, rng)
        multipliers = population.multipliers(survey, rng)
        sessions.append(population.detection.session(centres, rng, multipliers))
        total += len(centres)
    return Simulation(
        survey=Survey(tuple(sessions), real.covariates, real.crs, real.units),
        truth={"N": total},
        mask=fit.masks[0] if len(set(fit.masks)) == 1 else None,
        detection_function=fit.settings["detection"],
    )


class FittedPopulation:
    """The animals that `fit` expects in session j, centred on the cells of its mask."""

    def __init__(self, fit: "SpatialFit", j: int) -> None:
        from recapture.spatial.expected import animals_per_cell

        self._fit, self._j, self._running = fit, j, np.cumsum(animals_per_cell(fit, j))
        self.expected = float(self._running[-1])

    def centres(self, surveys: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """The animals of several surveys, and the survey that each is in."""
        if self._fit.settings.get("random") == "density":
            counts = rng.poisson(np.diff(self._running, prepend=0) * self._effects(surveys, rng))
            survey, cells = np.divmod(
                np.repeat(np.arange(counts.size), counts.ravel()), counts.shape[1]
            )
            return self._fit.masks[self._j].xy[cells], survey
        if self._fit.settings["distribution"] == "binomial":
            sizes = np.floor(self.expected + rng.random(surveys)).astype(np.int64)
        else:
            sizes = rng.poisson(self.expected, surveys)
        cells = np.searchsorted(self._running, rng.random(sizes.sum()) * self.expected)
        return self._fit.masks[self._j].xy[cells], np.repeat(np.arange(surveys), sizes)

    def multipliers(self, survey: Array, rng: np.random.Generator) -> Array | None:
        """(animals, detectors) of the hazard, if it has random effects, for animals in `survey`."""
        kind = self._fit.settings.get("random")
        if kind in (None, "density"):
            return None
        if kind == "liking":
            return self._effects(len(survey), rng)
        return self._effects(survey.max(initial=0) + 1, rng)[survey]

    def _effects(self, count: int, rng: np.random.Generator) -> Array:
        return cast("RandomFit", self._fit).drawn_effects(self._j, count, rng)

    @cached_property
    def detection(self) -> "FittedSession":
        from recapture.simulate.fitted import FittedSession

        fit, name = self._fit, self._fit.survey.sessions[self._j].name
        weights = fit.detection_values(name).weights if self.expected else None
        return FittedSession(fit.likelihood.model, fit.optimum.theta, self._j, weights)

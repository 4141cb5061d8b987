"""`fit_grouped`, with the simulated groups known to it or not."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from recapture.inference.fit import Fit
from recapture.simulate import Simulation
from recapture.study.estimator import Outcome
from recapture.study.estimators.spatial import Spatial


class _OfGroups(Spatial):
    command = "grouped"

    def fit_groups(self, simulation: Simulation, **options: Any) -> Fit:
        from recapture.grouped import fit_grouped

        options.setdefault("parameters", list(self.scored.values()))
        return fit_grouped(self.survey(simulation), **self.keywords(simulation), **options)


class Grouped(_OfGroups):
    """Membership is recorded, in the animal covariate `group`. `scatter` is as in `fit_grouped`."""

    group: str = "group"
    sizes: Literal["flexible", "poisson", "geometric", "loners"] = "flexible"
    scatter: bool = False

    def fit(self, simulation: Simulation, rng: np.random.Generator) -> Fit | Outcome:
        own = {"scatter": True, "seed": int(rng.integers(2**32))} if self.scatter else {}
        fit = self.fit_groups(simulation, group=self.group, sizes=self.sizes, **own)
        return Outcome(fit.rows, {"groups": fit.details["n_groups"]}, fit.warnings)


class GroupedLatent(_OfGroups):
    """Membership is not recorded. With `test`, the p-value of independence is stored as well."""

    resamples: Annotated[int, Field(ge=20, le=10_000)] = 200
    test: bool = False

    def fit(self, simulation: Simulation, rng: np.random.Generator) -> Fit | Outcome:
        fit = self.fit_groups(
            simulation,
            resamples=self.resamples,
            seed=int(rng.integers(2**32)),
            parameters=[*self.scored.values(), *["independence"] * self.test],
        )
        extra = {"p_value": fit.details["independence"]["p_value"]} if self.test else {}
        return Outcome(fit.rows, extra, fit.warnings)

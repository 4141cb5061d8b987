"""The open-population spatial model."""

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Literal

import numpy as np
from pydantic import Field

from recapture.inference.fit import Estimate
from recapture.simulate import Simulation
from recapture.simulate.settings import Positive
from recapture.study.estimator import Outcome
from recapture.study.estimators.spatial import Spatial

if TYPE_CHECKING:
    from recapture.open_population.result import OpenFit


class Open(Spatial):
    """`fit_open`, by default with the simulation's own mask, detection function and intervals.

    `D` and `N` are those of the first session, or with `periods`, of the start of the survey. Each
    session has `D_1`, `D_2` and so on, and the last is also `D_last` and `N_last`. `N_ever` and,
    with `periods`, `N_mean` count animals in the mask.
    """

    command = "open"
    parameters: Annotated[tuple[str, ...], Field(min_length=1)] = ("D",)
    periods: Annotated[int, Field(ge=2)] | None = None
    intervals: tuple[Positive, ...] | None = None
    recruitment: Literal["f", "lambda", "pent"] | None = None
    movement: Literal["static", "normal", "exponential", "independent"] = "static"
    equal_steps: bool = False

    def fit_open(self, simulation: Simulation) -> "OpenFit":
        from recapture.open_population.fit import fit_open

        survey, keywords = self.survey(simulation), self.keywords(simulation)
        names = ("periods", "intervals", "recruitment", "movement", "equal_steps")
        keywords |= {name: getattr(self, name) for name in names}
        if not (self.intervals or self.periods) and "elapsed" in survey.covariates:
            keywords["intervals"] = np.diff(survey.covariates["elapsed"]).tolist()
        return simulation.once(("open", repr(keywords)), lambda: fit_open(survey, **keywords))

    def fit(self, simulation: Simulation, rng: np.random.Generator) -> Outcome:
        fit = self.fit_open(simulation)
        each = [row for row in fit.rows if row.parameter == "D"]
        named = {f"D_{j}": row for j, row in enumerate(each, start=1)}
        named |= {"D": fit.estimate("D_start") if self.periods else each[0], "D_last": each[-1]}
        densities = {"N": named["D"], "N_expected": named["D"], "N_last": each[-1]}
        densities["N_ever"] = fit.estimate("D_ever" if self.periods else "D_super")
        if self.periods:
            densities["N_mean"] = fit.estimate("D_mean")
        named |= {name: _times(row, fit.mask.area) for name, row in densities.items()}
        rows = [replace(row, parameter=name, levels={}) for name, row in named.items()]
        return Outcome([*rows, *fit.rows], warnings=fit.warnings)


def _times(row: Estimate, hectares: float) -> Estimate:
    figures = (row.estimate, row.se, row.lower, row.upper)
    estimate, se, lower, upper = (None if x is None else x * hectares for x in figures)
    return Estimate(row.parameter, estimate, se, lower, upper, "animals")

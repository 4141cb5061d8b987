"""Estimators that use capture histories alone: closed, POPAN and the robust design."""

from collections import Counter
from typing import Any, Literal

import numpy as np
from pydantic import Field, field_validator

from recapture import nonspatial
from recapture.data.histories import Histories
from recapture.errors import FitError, InputError
from recapture.inference.fit import Estimate, Fit
from recapture.simulate import Simulation
from recapture.simulate.settings import Positive
from recapture.study.estimator import Estimator, Excluded, Outcome


class NonSpatial(Estimator):
    """Fits the simulation's histories, or its survey with the places dropped.

    Attributes:
        max_rb: exclude an estimate of N whose relative bias is above this, as Gupta et al. (2017)
            did with 5. This uses the truth, so no real survey could do it.
    """

    parameters: tuple[str, ...] = Field(default=("N",), min_length=1)
    model: tuple[str, ...] = ()
    fixed: dict[str, float] = Field(default_factory=dict)
    conditional: bool = False
    max_rb: Positive | None = None

    @field_validator("model", mode="before")
    @classmethod
    def _one_or_many(cls, model: Any) -> Any:
        return (model,) if isinstance(model, str) else model

    def histories(self, simulation: Simulation) -> Histories:
        survey = simulation.survey
        if simulation.histories is not None:
            return simulation.histories
        if survey is None or not survey.n_animals:
            raise Excluded("no animal was detected")
        return simulation.once("histories", lambda: Histories.from_survey(survey))

    def keywords(self) -> dict[str, Any]:
        fixed = self.fixed or None
        return {"model": self.model, "fixed": fixed, "conditional": self.conditional, "gof": False}

    def is_extreme(self, estimate: float, truth: float) -> bool:
        return self.max_rb is not None and estimate > (1 + self.max_rb) * truth

    def screened(self, fit: Fit, simulation: Simulation) -> Fit:
        truth = simulation.truth.get("N", np.inf)
        sizes = [row.estimate for row in fit.rows if row.parameter == "N" and row.estimate]
        if self.is_extreme(sum(sizes), truth):
            raise Excluded(f"the relative bias was above {self.max_rb:g}")
        return fit


class Closed(NonSpatial):
    """`fit_closed`; model M0 by default."""

    def fit(self, simulation: Simulation, rng: np.random.Generator) -> Fit:
        fit = nonspatial.fit_closed(self.histories(simulation), **self.keywords())
        return self.screened(fit, simulation)


class Popan(NonSpatial):
    """`fit_popan`; by default phi, p and pent are constant. N is the superpopulation."""

    def fit(self, simulation: Simulation, rng: np.random.Generator) -> Fit:
        fit = nonspatial.fit_popan(self.histories(simulation), **self.keywords())
        return self.screened(fit, simulation)


class Robust(NonSpatial):
    """`fit_robust`, with the primary periods in the occasion covariate `period`, if there is one.

    It estimates N_1, N_2 and so on, one for each period. N_ratio is the mean over periods of the
    estimate divided by the truth, so its relative bias is the periods' mean relative bias. It
    leaves out periods without captures, above `max_rb` or without an estimate, and counts them.
    """

    parameters: tuple[str, ...] = Field(default=("N_ratio",), min_length=1)
    emigration: Literal["none", "random", "markov"] = "random"

    def fit(self, simulation: Simulation, rng: np.random.Generator) -> Outcome:
        histories = self.histories(simulation)
        period = histories.occasion_covariates.get("period")
        intervals = None if period is None else np.diff(period).tolist()
        fit = nonspatial.fit_robust(
            histories, emigration=self.emigration, intervals=intervals, **self.keywords()
        )
        if not fit.converged:
            raise FitError("The fit did not converge.")
        sizes = [
            Estimate(f"N_{row.levels['session']}", row.estimate, row.se, row.lower, row.upper)
            for row in fit.rows
            if row.parameter == "N"
        ]
        ratio, counts = self._mean_ratio(sizes, simulation)
        return Outcome([*fit.rows, *sizes, Estimate("N_ratio", ratio)], counts, fit.warnings)

    def _mean_ratio(
        self, sizes: list[Estimate], simulation: Simulation
    ) -> tuple[float | None, dict[str, float]]:
        ratios, counts = [], Counter[str]()
        for row in sizes:
            truth = simulation.truth.get(row.parameter)
            if truth is None:
                raise InputError(f"This population process gives no true {row.parameter}.")
            if row.estimate is None:
                counts["unestimated"] += 1
            elif row.estimate < 1:
                counts["zero"] += 1
            elif not truth or self.is_extreme(row.estimate, truth):
                counts["extreme"] += 1
            else:
                counts["kept"] += 1
                ratios.append(row.estimate / truth)
        fates = ("kept", "zero", "extreme", "unestimated")
        mean = float(np.mean(ratios)) if ratios else None
        return mean, {f"periods_{fate}": counts[fate] for fate in fates}


class RobustMixture(Robust):
    """The robust design with two classes of capture probability."""

    model: tuple[str, ...] = ("p ~ h2",)

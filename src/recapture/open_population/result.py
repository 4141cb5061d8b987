"""A fitted open model, and what can be asked of it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from recapture.data import Mask, Survey
from recapture.inference.fit import Fit
from recapture.inference.optimise import Optimum
from recapture.open_population.likelihood import OpenLikelihood
from recapture.open_population.search import open_population
from recapture.open_population.spec import specify_open
from recapture.open_population.trend import trend_sentence
from recapture.spatial.mask_choice import Solution, mask_sensitivity


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class OpenFit(Fit):
    """A `Fit` with its survey, as it was given, and the one mask of all sessions."""

    optimum: Optimum = field(repr=False)
    survey: Survey
    mask: Mask

    @cached_property
    def solution(self) -> Solution[OpenLikelihood]:
        spec = specify_open(self.survey, **self.settings)
        population = open_population(spec, self.details.get("window_slack"), self.optimum.theta)
        likelihood = population.likelihood([self.mask] * len(spec.survey.sessions))
        return Solution(likelihood, self.optimum, population)

    @property
    def likelihood(self) -> OpenLikelihood:
        return self.solution.likelihood

    @property
    def masks(self) -> tuple[Mask, ...]:
        return (self.mask,) * len(self.survey.sessions)

    @property
    def trend(self) -> str:
        """How density changed, in a sentence."""
        return trend_sentence(self)

    def check_mask(self) -> dict[str, Any]:
        """The relative change in density on a `wider` and on a `finer` mask, by refitting."""
        known = self.details.get("mask", {})
        if "wider" in known and "finer" in known:
            return dict(known)
        return mask_sensitivity(self.solution) | dict(known)

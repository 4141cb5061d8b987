"""A fitted open model, and what can be asked of it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from recapture.data import Mask, Survey
from recapture.data.columns import Array
from recapture.data.units import hectares_in
from recapture.errors import check_choice
from recapture.inference.fit import Fit
from recapture.inference.optimise import Optimum
from recapture.open_population.densities import strata_sizes
from recapture.open_population.likelihood import OpenLikelihood
from recapture.open_population.search import open_population
from recapture.open_population.spec import specify_open
from recapture.open_population.trend import trend_sentence
from recapture.open_population.unseen import Unseen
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

    def density_surface(self, session: str) -> Array:
        """Expected density in each cell of the mask in a session or period, in the unit of D."""
        check_choice("session", session, self.details["sessions"])
        model, theta = self.likelihood.open, self.optimum.theta
        state = self.likelihood.state(theta)
        survival, entry = state.turnover.survival.T, state.turnover.entry.T
        # With no detectors, all who are present are still waiting to be detected.
        everyone = Unseen(np.zeros(model.shape), survival, entry, state.animals, state.movement)
        present = everyone.waiting[self.details["sessions"].index(session)]
        sizes = self._strata_sizes() / state.animals.sum()
        return sizes @ present * hectares_in(self.settings["per"]) / self.mask.cell_area

    def detection_surface(self, session: str | None = None) -> Array:
        """The chance that an animal staying in each cell is detected: in a session, or in any."""
        likelihood, names = self.likelihood, self.details["sessions"]
        missed = 1 - likelihood.state(self.optimum.theta).unseen.detected
        is_whole = self.settings["periods"] and session == self.survey.sessions[0].name
        if session is not None and (session in names or not is_whole):
            check_choice("session", session, names)
            missed = missed[[names.index(session)]]
        return np.average(1 - missed.prod(axis=0), axis=0, weights=self._strata_sizes())

    def _strata_sizes(self) -> Array:
        return strata_sizes(self.likelihood, self.optimum.theta, self.mask).ravel()

    def check_mask(self) -> dict[str, Any]:
        """The relative change in density on a `wider` and on a `finer` mask, by refitting."""
        known = self.details.get("mask", {})
        if "wider" in known and "finer" in known:
            return dict(known)
        return mask_sensitivity(self.solution) | dict(known)

"""The posterior of the data-augmentation model, spatial or not."""

import math
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from recapture.bayes.checks import posterior_warnings, sampler_warnings
from recapture.bayes.closed import ClosedModel
from recapture.bayes.fit import estimate_of
from recapture.bayes.model import Model
from recapture.bayes.posterior import MAX_AUGMENT, explore
from recapture.bayes.spatial_setup import choose_masks, spatial_model, specify_posterior
from recapture.data.histories import Histories
from recapture.errors import InputError
from recapture.inference.fit import Estimate
from recapture.simulate import Simulation
from recapture.simulate.settings import Positive
from recapture.study.estimator import Estimator, Excluded, Outcome

_CHAINS = 4


class Posterior(Estimator):
    """As `fit_posterior`, with the simulation's own mask and detection function.

    Attributes:
        data: "survey" for the spatial model. The closed model takes the "histories" that the
            population process gives, or the survey "collapsed" over detectors.
        augment_ratio: M as a multiple of the animals ever alive, in place of `augment`.
        draws: in each of four chains, where the model needs the sampler.
        point: also "median", "mode", or for N "commonest": the value drawn most often.
    """

    command = "posterior"
    parameters: Annotated[tuple[str, ...], Field(min_length=1)] = ("N",)
    data: Literal["survey", "histories", "collapsed"] = "survey"
    detection: str | None = None
    model: tuple[str, ...] = ()
    fixed: dict[str, float] = Field(default_factory=dict)
    classes: str | None = None
    distance: Literal["straight", "habitat", "table"] | None = None
    augment: Annotated[int, Field(ge=1, le=MAX_AUGMENT)] | None = None
    augment_ratio: Annotated[float, Field(gt=1, le=100)] | None = None
    sigma_max: Positive | None = None
    prior: tuple[str, ...] = ()
    draws: Annotated[int, Field(ge=25, le=250_000)] = 250

    @field_validator("model", "prior", mode="before")
    @classmethod
    def _one_or_many(cls, texts: Any) -> Any:
        return (texts,) if isinstance(texts, str) else texts

    @model_validator(mode="after")
    def _check_options(self) -> Self:
        if self.augment and self.augment_ratio:
            raise ValueError("give `augment` or `augment_ratio`, not both.")
        for key in ("detection", "classes", "distance", "sigma_max"):
            if self.data != "survey" and getattr(self, key):
                raise ValueError(f'`{key}` needs data = "survey".')
        return self

    def fit(self, simulation: Simulation, rng: np.random.Generator) -> Outcome:
        key = ("posterior", self.model_dump_json(exclude={"point"}))
        return simulation.once(key, lambda: self._fit(simulation, rng))

    def _fit(self, simulation: Simulation, rng: np.random.Generator) -> Outcome:
        model, augment = self._model(simulation), self.augment
        if self.augment_ratio:
            alive = simulation.truth.get("N_ever", simulation.truth["N"])
            augment = math.ceil(self.augment_ratio * alive)
        run: dict[str, Any] = {"chains": _CHAINS, "draws": self.draws, "rng": rng}
        posterior = explore(model, augment=augment, prior=self.prior, method="auto", **run)
        sampled = posterior.is_sampled
        summaries = posterior.summaries(None if sampled else self.scored.values())
        rows = [estimate_of(*pair, _CHAINS if sampled else None) for pair in summaries]
        rows = [
            _with_commonest(row, of.draws) for row, (of, _) in zip(rows, summaries, strict=True)
        ]
        warnings = posterior_warnings(posterior)
        if sampled:
            warnings += sampler_warnings(rows, posterior.found.divergences)
        pressed = any("presses on M" in warning for warning in warnings)
        return Outcome(rows, {"presses_on_M": float(pressed)}, warnings)

    def _model(self, simulation: Simulation) -> Model:
        survey = simulation.survey
        options: dict[str, Any] = {"model": self.model, "fixed": self.fixed}
        if self.data == "histories":
            if simulation.histories is None:
                raise Excluded("no capture history was recorded")
            return ClosedModel(simulation.histories, **options)
        if survey is None:
            raise InputError('This population process gives no survey. Use data = "histories".')
        if not survey.n_animals:
            raise Excluded("no animal was detected")
        if self.data == "collapsed":
            return ClosedModel(Histories.from_survey(survey, linked=False), **options)
        detection = self.detection or simulation.detection_function
        options |= {"detection": detection, "classes": self.classes, "distance": self.distance}
        spec = specify_posterior(survey, **options)
        masks = choose_masks(survey, spec, simulation.mask, None, None, None)[0]
        return spatial_model(survey, masks, spec, self.sigma_max)


def _with_commonest(row: Estimate, draws: np.ndarray) -> Estimate:
    if row.parameter != "N":
        return row
    values, counts = np.unique(draws, return_counts=True)
    return replace(row, extra={**row.extra, "commonest": float(values[counts.argmax()])})

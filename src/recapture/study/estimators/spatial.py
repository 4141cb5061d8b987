"""Maximum likelihood that takes animals to be independent, with and without c-hat."""

from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from recapture.data import Survey
from recapture.errors import FitError, InputError
from recapture.inference.fit import Fit
from recapture.simulate import Simulation
from recapture.simulate.settings import Positive
from recapture.spatial.detection import detection_function
from recapture.study.estimator import Estimator, Excluded, Outcome

if TYPE_CHECKING:
    from recapture.spatial.result import SpatialFit


class Spatial(Estimator):
    """`fit_spatial`, by default with the simulation's own mask and detection function.

    A survey with fewer than `min_spatial_recaptures` is excluded rather than fitted. With
    `own_mask`, or a `buffer` or `spacing`, the fit chooses its mask as it would for a user.
    """

    detection: str | None = None
    model: tuple[str, ...] = ()
    fixed: dict[str, float] = Field(default_factory=dict)
    conditional: bool = False
    distribution: Literal["poisson", "binomial"] = "poisson"
    classes: str | None = None
    distance: Literal["straight", "habitat", "table"] | None = None
    misreads: bool = False
    random: str | None = None
    buffer: Positive | None = None
    spacing: Positive | None = None
    own_mask: bool = False
    min_spatial_recaptures: Annotated[int, Field(ge=0)] = 1

    @field_validator("detection")
    @classmethod
    def _known_function(cls, name: str | None) -> str | None:
        if name is not None:
            detection_function(name)
        return name

    @field_validator("random")
    @classmethod
    def _known_kind(cls, kind: str | None) -> str | None:
        if kind is not None:
            from recapture.spatial.effects.kinds import check_kind

            check_kind(kind)
        return kind

    @field_validator("model", mode="before")
    @classmethod
    def _one_or_many(cls, model: Any) -> Any:
        return (model,) if isinstance(model, str) else model

    @model_validator(mode="after")
    def _same_region(self) -> Self:
        counts = [row for row in self.scored.values() if row in ("N", "N_realised")]
        if counts and self._chooses_mask:
            raise ValueError(
                f"with its own buffer or spacing, {counts[0]} counts the animals of another region "
                "than the true one. Score D instead."
            )
        return self

    @property
    def _chooses_mask(self) -> bool:
        return bool(self.own_mask or self.buffer or self.spacing)

    def survey(self, simulation: Simulation) -> Survey:
        """The survey to fit, unless it is excluded."""
        survey, least = simulation.survey, self.min_spatial_recaptures
        if survey is None:
            raise InputError("This population process gives no spatial survey to fit.")
        if not survey.n_animals:
            raise Excluded("no animal was detected")
        if survey.n_spatial_recaptures < least:
            few = f"fewer than {least} spatial recaptures"
            raise Excluded("no animal was detected at two places" if least == 1 else few)
        return survey

    def keywords(self, simulation: Simulation) -> dict[str, Any]:
        """Those of `fit_spatial`."""
        optional = {"distance": self.distance, "misreads": self.misreads, "random": self.random}
        return {
            "mask": None if self._chooses_mask else simulation.mask,
            "buffer": self.buffer,
            "spacing": self.spacing,
            "detection": self.detection or simulation.detection_function,
            "model": self.model,
            "fixed": self.fixed or None,
            "conditional": self.conditional,
            "distribution": self.distribution,
            "classes": self.classes,
            **{name: value for name, value in optional.items() if value},
        }

    def fit_plain(self, simulation: Simulation) -> "SpatialFit":
        """The fit, made once for all estimators that ask for it with the same options."""
        from recapture.spatial.fit import fit_spatial

        survey, keywords = self.survey(simulation), self.keywords(simulation)
        key = ("spatial", repr(keywords))
        return simulation.once(key, lambda: fit_spatial(survey, **keywords))

    def fit(self, simulation: Simulation, rng: np.random.Generator) -> Fit | Outcome:
        return self.fit_plain(simulation)


class Inflated(Spatial):
    """The same estimates, with variances multiplied by Fletcher's c-hat where it is above 1."""

    def fit(self, simulation: Simulation, rng: np.random.Generator) -> Fit | Outcome:
        from recapture.diagnostics.overdispersion import fletcher_chat, inflate

        fit = self.fit_plain(simulation)
        chat = fletcher_chat(fit)
        if chat is None:
            raise FitError("c-hat could not be estimated.")
        return Outcome(inflate(fit, chat).rows, {"chat": chat}, fit.warnings)


class Analysed(Spatial):
    """`analyse`, which estimates only D and N, and is not told the simulation's curve."""

    command = "analyse"
    parameters: Annotated[tuple[str, ...], Field(min_length=1)] = ("D",)

    def fit(self, simulation: Simulation, rng: np.random.Generator) -> Fit | Outcome:
        from recapture.analysis.fit import analyse

        keywords: dict[str, Any] = self.keywords(simulation) | {"detection": self.detection}
        return analyse(self.survey(simulation), **keywords)

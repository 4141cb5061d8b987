"""What a study asks of an estimator."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field, model_validator

from recapture.inference.fit import Estimate, Fit
from recapture.offered import offered_part
from recapture.simulate import Settings, Simulation


class Excluded(Exception):
    """Raised by an estimator to leave a data set out by rule. The study counts each reason."""


@dataclass(frozen=True)
class Outcome:
    """Estimates without a `Fit`. `extra` holds figures to store beside them."""

    rows: Sequence[Estimate]
    extra: Mapping[str, float | None] = field(default_factory=dict)
    warnings: Sequence[str] = ()


class Estimator(Settings):
    """A way to get estimates from a simulation. The fields are the keys of its table.

    Attributes:
        command: its name in `offered`, if it refuses some settings of `fit_spatial`.
        parameters: what to score, by its name in the simulation's truth.
        estimate_of: the row that estimates a parameter, where the names differ.
        point: the figure to score: "estimate", or one of a row's `extra`, such as "mode".
    """

    command: ClassVar[str] = ""
    parameters: Annotated[tuple[str, ...], Field(min_length=1)] = ("D", "sigma")
    estimate_of: dict[str, str] = Field(default_factory=dict)
    point: str = "estimate"

    @model_validator(mode="before")
    @classmethod
    def _offered(cls, values: Any) -> Any:
        return offered_part(cls.command, values)

    @abstractmethod
    def fit(self, simulation: Simulation, rng: np.random.Generator) -> Fit | Outcome:
        """Density must be per hectare. Raise `Excluded` or `FitError` if there is no estimate."""

    @property
    def scored(self) -> dict[str, str]:
        """The row for each parameter that is scored."""
        return {name: name for name in self.parameters} | self.estimate_of

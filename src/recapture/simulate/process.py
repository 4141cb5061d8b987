"""What a population process is, and what it yields."""

from abc import abstractmethod
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import numpy as np

from recapture.data import Mask, Survey
from recapture.errors import FitError, InputError
from recapture.simulate.population import Population
from recapture.simulate.settings import Settings

if TYPE_CHECKING:
    from recapture.data.histories import Histories

T = TypeVar("T")


@dataclass(frozen=True, eq=False, kw_only=True)
class Simulation:
    """Simulated data and the truth behind them.

    Attributes:
        truth: true values by parameter. `D` is per hectare; `N` is the number really there.
        mask: the habitat in which the animals were placed.
        population: every animal, detected or not. Row i is named i + 1 in the survey, where
            higher numbers are misread records.
        detection_function: the one that was simulated.
        extra: figures that a study stores as columns beside each estimate.
        parts: several data sets from the one population, such as blocks, each fitted alone.
    """

    survey: Survey | None = None
    histories: "Histories | None" = None
    truth: Mapping[str, float] = field(default_factory=dict)
    mask: Mask | None = None
    population: Population | None = field(default=None, repr=False)
    detection_function: str | None = None
    extra: Mapping[str, float] = field(default_factory=dict)
    parts: "tuple[Simulation, ...]" = field(default=(), repr=False)
    _results: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    def data_sets(self) -> "tuple[Simulation, ...]":
        """The parts, each with the truth and figures of the whole; or this one, if it has none."""
        return tuple(
            replace(part, truth={**self.truth, **part.truth}, extra={**self.extra, **part.extra})
            for part in self.parts
        ) or (self,)

    def once(self, key: Hashable, compute: Callable[[], T]) -> T:
        """`compute()`, remembered under `key`, so that estimators share a fit or its failure."""
        if key not in self._results:
            try:
                self._results[key] = compute()
            except (FitError, InputError) as error:
                self._results[key] = error.with_traceback(None)
        result = self._results[key]
        if isinstance(result, Exception):
            raise type(result)(*result.args)
        return result


class Process(Settings):
    """How animals come to be where they are. The fields are the keys of `[population]`."""

    needs: ClassVar[tuple[str, ...]] = ("design", "detection")
    """The tables that a scenario must have. Those it lacks are passed as None."""

    @abstractmethod
    def simulate(self, design: Any, detection: Any, rng: np.random.Generator) -> Simulation:
        """One data set, from a `Design` and a `Detection`. All randomness comes from `rng`."""

    def check(self, design: Any, detection: Any) -> None:
        """Raise `InputError` if the three cannot go together. Called once, before any run."""


def generator(seed: int | np.random.Generator | None) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(f"The seed must be a whole number from 0 up, not {seed!r}.") from None

"""What the posterior needs to know of a capture-recapture model."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from recapture.bayes.augmentation import Augmented
from recapture.bayes.distributions import Distribution
from recapture.data.columns import Array
from recapture.inference.coefficients import Layout
from recapture.inference.links import Link

Levels = Mapping[str, str | float]
UNIT_UNIFORM = Distribution("uniform", (0.0, 1.0))


class Real(NamedTuple):
    """A parameter at some levels. `of` takes theta (P, d) to its values (P,)."""

    parameter: str
    unit: str
    levels: Levels
    of: Callable[[Array], Array]

    @classmethod
    def linear(
        cls, parameter: str, link: Link, row: Array, offset: float, unit: str, levels: Levels
    ) -> "Real":
        return cls(parameter, unit, levels, lambda theta: link.inverse(theta @ row + offset))


class Model(ABC):
    """A *population* is a session or a group: a set of animals with an N of its own.

    Attributes:
        links, defaults, ordered, spreads: see `Priors`.
        detected, levels: per population, its n and what it is.
        per_animal: per population, the density that one animal makes, if D follows from N.
        shares_density: a model of density ties the populations together.
        is_varied: p is uncertain even given theta; see `varied_logits`.
        settings: the keywords of `fit_posterior` that define the model.
    """

    layout: Layout
    links: Mapping[str, Link]
    defaults: Mapping[str, Distribution]
    ordered: Sequence[int] = ()
    spreads: Sequence[int] = ()
    is_mixture: bool
    detected: Sequence[int]
    levels: Sequence[Levels]
    per_animal: Sequence[float] = ()
    is_spatial = shares_density = is_varied = False
    settings: Mapping[str, Any]

    def fresh(self) -> "Model":
        """A twin. A likelihood's rounding can depend on where it was evaluated before."""
        return self

    def priors(self, limit: int) -> Mapping[str, Distribution]:
        """The defaults, when M is `limit`."""
        return self.defaults

    def populations(self, limit: int) -> list[Augmented]:
        return [Augmented(n, limit) for n in self.detected]

    def starts_beside(self, theta: Array) -> list[Array]:
        """Where there may be other peaks than that at `theta`."""
        return []

    def varied_logits(self, logits: Array, rng: np.random.Generator) -> Array:
        """Draws of logit p (P, populations), from rows of the logits that `parts` gives."""
        return logits

    @abstractmethod
    def parts(self, theta: Array) -> tuple[Array, Array]:
        """The log likelihood given n, then logit p of each population; and their gradients.

        They are NaN where `theta` is too extreme. If `is_varied`, further logits follow.
        """

    @abstractmethod
    def starts(self) -> list[Array]:
        """Values of theta to climb from."""

    @abstractmethod
    def reals(self) -> list[Real]:
        """The parameters to report, but for fixed ones."""

    @abstractmethod
    def warnings(self, theta: Array) -> list[str]:
        """What the user must hear, given a typical theta."""

    @abstractmethod
    def statistics(self) -> dict[str, float]:
        """Features of the data on which to check the model."""

    @abstractmethod
    def replicate(self, theta: Array, sizes: Array, rng: np.random.Generator) -> dict[str, float]:
        """The same features of data simulated from populations of these `sizes`."""


def given_n(
    histories: float, gradient: Array, log_p: Array, slopes: Array, detected: Array
) -> tuple[Array, Array]:
    """`Model.parts` from the summed log probability of the histories, and log p."""
    log_p = np.minimum(log_p, -1e-13)
    missed = -np.expm1(log_p)
    values, gradients = np.empty(1 + len(log_p)), np.empty((1 + len(log_p), len(gradient)))
    values[0], values[1:] = histories - detected @ log_p, log_p - np.log(missed)
    # Where p is 1 to within rounding, its logit has been cut off and has no slope.
    gradients[0] = gradient - detected @ slopes
    gradients[1:] = slopes * ((missed > 2e-13) / missed)[:, None]
    return values, gradients


def class_steps(layout: Layout, parameters: Sequence[str]) -> list[int]:
    """The coefficients of the latent class in the first of `parameters` that has them."""
    for parameter in parameters:
        wanted = {f"{parameter}.{name}" for name in ("h2[T.2]", "h3[T.2]", "h3[T.3]")}
        if steps := [j for j, name in enumerate(layout.names) if name in wanted]:
            return steps
    return []

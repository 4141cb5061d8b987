"""Link functions, and Wald intervals on the link scale."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

Z95 = 1.959963984540054


class Link(NamedTuple):
    forward: Callable[[Any], Any]
    inverse: Callable[[Any], Any]
    # Standard error of the real value from the linear predictor and its standard error.
    real_se: Callable[[float, float], float]

    def wald(self, eta: float, se: float) -> tuple[float, float, float, float]:
        """Estimate, standard error and 95% limits on the real scale."""
        estimate, lower, upper = (float(self.inverse(eta + z * se)) for z in (0.0, -Z95, Z95))
        return estimate, self.real_se(eta, se), lower, upper


def expit(eta: Any) -> Any:
    return np.exp(-np.logaddexp(0.0, -eta))


def logit(p: Any) -> Any:
    return np.log(p) - np.log1p(-p)


def lognormal_limits(estimate: float, se: float) -> tuple[float, float]:
    """95% limits for a positive quantity whose error is taken to be log-normal."""
    factor = math.exp(Z95 * math.sqrt(math.log1p((se / estimate) ** 2)))
    return estimate / factor, estimate * factor


IDENTITY = Link(lambda x: x, lambda eta: eta, lambda eta, se: se)
LOG = Link(np.log, np.exp, lambda eta, se: float(np.exp(eta) * np.sqrt(np.expm1(se**2))))
LOGIT = Link(logit, expit, lambda eta, se: float(se * expit(eta) * expit(-eta)))

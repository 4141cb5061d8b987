"""Confounding that the full likelihood hides.

Where parameters are confounded with N, as the first and last p are in POPAN with "p ~ t", the
factorials of the full likelihood tilt the ridge slightly towards small N. The search then ends at
p = 1, with a finite standard error for an N that the data do not determine. The likelihood
conditional on capture has no tilt, so it shows the ridge.
"""

from collections.abc import Callable
from typing import TypeVar

from recapture.errors import FitError
from recapture.inference.optimise import Optimum
from recapture.nonspatial.estimates import Estimates
from recapture.nonspatial.model import Likelihood
from recapture.nonspatial.routines import FULL
from recapture.nonspatial.search import search

L = TypeVar("L", bound=Likelihood)


def identified(
    likelihood: L, optimum: Optimum, c_hat: float, add_rows: Callable[[Estimates, L], None]
) -> Estimates:
    """The estimates that `add_rows` makes, with those that are confounded left blank."""
    estimates = Estimates(likelihood, optimum, c_hat)
    add_rows(estimates, likelihood)
    doubtful = [*estimates.boundary, *estimates.confounded]
    if likelihood.mode == FULL and any(r.parameter == "p" and r.estimate != 0 for r in doubtful):
        conditional = likelihood.conditional()
        try:
            second = Estimates(conditional, search(conditional))
        except FitError:
            estimates.warnings.append(
                "A p is at its boundary, and whether it is confounded with N could not be checked. "
                "Treat N with caution, and try a simpler model of p."
            )
            return estimates
        add_rows(second, conditional)
        estimates.disown(second)
    return estimates

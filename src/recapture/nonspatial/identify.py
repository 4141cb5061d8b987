"""Confounding that the full likelihood hides.

Where parameters are confounded with N, as the first and last p are in POPAN with "p ~ t", the
factorials of the full likelihood tilt the ridge slightly towards small N. The search then ends at
p = 1, with a finite standard error for an N that the data do not determine. The likelihood
conditional on capture has no tilt, so it shows the ridge.

With few occasions the tilt can also end inside the range, as for two classes on two occasions, and
then nothing in the full fit looks wrong.
"""

from recapture.errors import FitError
from recapture.inference.links import expit
from recapture.inference.optimise import Optimum
from recapture.nonspatial.estimates import Estimates, name_of
from recapture.nonspatial.likelihood import Likelihood
from recapture.nonspatial.routines import FULL
from recapture.nonspatial.search import search

FEW_OCCASIONS = 5  # with more, a ridge needs so many coefficients that it ends at a boundary
_NEVER_CAUGHT = 1e-4


def identified(likelihood: Likelihood, optimum: Optimum, c_hat: float) -> Estimates:
    """The model's estimates, with those that are confounded left blank."""
    estimates = Estimates(likelihood, optimum, c_hat)
    likelihood.add_rows(estimates)
    doubtful = [*estimates.boundary, *estimates.confounded]
    tilted = any(row.parameter == "p" and row.estimate != 0 for row in doubtful)
    has_coefficients = likelihood.layout.designs.keys() > {"f0"}
    if likelihood.mode != FULL or not (tilted or (likelihood.suspect and has_coefficients)):
        return estimates
    conditional = likelihood.conditional()
    try:
        second = Estimates(conditional, search(conditional))
    except FitError:
        if tilted:
            estimates.warn(
                "estimability",
                "A p is at its boundary, and whether it is confounded with N could not be checked.",
                "Treat N with caution, and try a simpler model of p.",
            )
        return estimates
    conditional.add_rows(second)
    lost = _sizes_lost(second) - _sizes_lost(estimates)
    if tilted or (lost and _uncatchable(second) <= _uncatchable(estimates)):
        estimates.disown(second)
    elif lost:  # not a ridge: the conditional likelihood rises as some p falls to 0
        estimates.warn(
            "estimability",
            "The data fit as well with very many animals that are almost never caught, so they "
            "set no upper limit on N.",
            "Read N as a lower bound, or try a simpler model of p.",
        )
    return estimates


def _sizes_lost(estimates: Estimates) -> set[str]:
    return {name_of(row) for row in estimates.confounded if row.parameter == "N"}


def _uncatchable(estimates: Estimates) -> int:
    """How many values of p are estimated as 0."""
    return int((expit(estimates.eta[estimates.likelihood.cells.free("p")]) < _NEVER_CAUGHT).sum())

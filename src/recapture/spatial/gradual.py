"""The term `hn`: each animal has its own standard normal value, as in `sigma ~ hn`.

The normal is summed over even steps, each a class of the encounter model with a fixed share. Its
ends are cut off on purpose. Density is not identified unless animals that are all but undetectable
are ruled out (Link 2003), and this is where we rule them out.
"""

from collections.abc import Iterator

import numpy as np

from recapture.inference.coefficients import Layout
from recapture.inference.fit import Estimate
from recapture.inference.links import Z95
from recapture.inference.optimise import Optimum

TERM = "hn"
_STEPS = np.linspace(-2.4, 2.4, 7)
WEIGHTS = np.exp(-(_STEPS**2) / 2) / np.exp(-(_STEPS**2) / 2).sum()
NODES = _STEPS / np.sqrt(WEIGHTS @ _STEPS**2)
FIRST_SD = 0.3  # an SD of 0 is a stationary point, so the search starts away from it


def spreads(layout: Layout) -> dict[str, int]:
    """For a model with `hn`: the name of each SD, such as `sd_sigma`, and its coefficient's place.

    The likelihood is the same if they all change sign, so an SD is a coefficient's size.
    """
    parts = (name.partition(".") for name in layout.names)
    return {f"sd_{name}": j for j, (name, _, term) in enumerate(parts) if term == TERM}


def spread_rows(layout: Layout, optimum: Optimum) -> Iterator[Estimate]:
    """The SD between animals of each parameter that has `hn`, on its link scale."""
    coefficients = layout.coefficients(optimum)
    for name, j in spreads(layout).items():
        yield spread_row(name, abs(coefficients[j].beta), coefficients[j].se)


def spread_row(name: str, sd: float, se: float | None) -> Estimate:
    limits = () if se is None else (max(sd - Z95 * se, 0.0), sd + Z95 * se)
    return Estimate(name, sd, se, *limits)

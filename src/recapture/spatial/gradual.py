"""The term `hn`: each animal has its own standard normal value, as in `sigma ~ hn`.

The normal is summed over even steps, each a class of the encounter model with a fixed share. Its
ends are cut off on purpose. Density is not identified unless animals that are all but undetectable
are ruled out (Link 2003), and this is where we rule them out.
"""

from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from recapture.data.columns import Array
from recapture.inference.coefficients import Layout
from recapture.inference.fit import Estimate
from recapture.inference.links import Z95
from recapture.inference.optimise import Optimum, approach, maximise

if TYPE_CHECKING:
    from recapture.spatial.model import SpatialModel

TERM = "hn"
_STEPS = np.linspace(-2.4, 2.4, 7)
WEIGHTS = np.exp(-(_STEPS**2) / 2) / np.exp(-(_STEPS**2) / 2).sum()
NODES = _STEPS / np.sqrt(WEIGHTS @ _STEPS**2)
FIRST_SD = 0.3  # an SD of 0 is a stationary point, so the search starts away from it
_STEP = NODES[1] - NODES[0]
_RIPPLED = 0.25  # of the variance of the score, from the steps alone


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


def is_rippled(model: "SpatialModel", theta: Array) -> bool:
    """Whether animals' own records measure their values more finely than the steps.

    With information I on its value, an animal's sum over steps of length h is off by a wave of
    height 2 exp(-2 pi^2 / (I h^2)). The likelihood may then have a peak for each shift by a step.
    """
    if not model.spec.is_gradual:
        return False
    slopes, records = _slopes(model.layout, theta), Counter[Any]()
    for j, session in enumerate(model.survey.sessions):
        names = ((0 if model.spec.same_animals else j, name) for name in session.animals)
        records.update(dict(zip(names, np.diff(session.first_detection).tolist(), strict=True)))
    n, intercept = np.array([*records.values()]), model.spec.parameters[0]
    of_sigma = 2 * slopes.get("sigma", 0.0)
    of_rate = slopes.get(intercept, 0.0) + of_sigma * (intercept != "a0")
    information = 1 + n * of_rate**2 + (n - 1) * of_sigma**2
    waves = 2 * np.exp(-2 * np.pi**2 / (information * _STEP**2))
    return bool(np.mean((2 * np.pi / _STEP * waves) ** 2) / 2 > _RIPPLED)


def starts_beside(model: "SpatialModel", theta: Array) -> list[Array]:
    """Where other peaks could be: `theta` with every animal a step lower, and a step higher."""
    if not is_rippled(model, theta):
        return []
    step = np.zeros(len(theta))
    step[: model.layout.size] = _STEP * model.layout.start(_slopes(model.layout, theta))
    return [theta - step, theta + step]


def highest_peak(likelihood: Any, optimum: Optimum) -> Optimum:
    """`optimum`, or a higher one beside it. `likelihood` is of any population model."""
    starts = starts_beside(likelihood.model, optimum.theta) if optimum.converged else []
    for end in (approach(likelihood, theta, optimum.information) for theta in starts):
        if end.loglik > optimum.loglik + 0.01:
            higher = maximise(likelihood, end.theta, tolerance=likelihood.model.spec.tolerance)
            if higher.converged:
                return highest_peak(likelihood, higher)
    return optimum


def _slopes(layout: Layout, theta: Array) -> dict[str, float]:
    betas = layout.basis @ theta[: layout.size]
    return {name.removeprefix("sd_"): betas[j] for name, j in spreads(layout).items()}

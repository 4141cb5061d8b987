"""How the likelihood and density change as one assumption is broken by more and more.

A free fit of a barely identified model runs far off, or to a boundary. With the size of the breach
held, each fit is as well determined as the plain one, and starts from its neighbour.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from recapture.analysis.base import Base, Point, embedding, with_prior
from recapture.data.columns import Array
from recapture.errors import FitError
from recapture.inference.optimise import Optimum, approach, measure_information

_HOPELESS = 7.0  # log-likelihood below the best, past which a trace ends
_FURTHER = (1.5, 2.2)  # times the last size, where the likelihood is still rising there
_STEEP = 4.0  # a bend in the log-likelihood over three sizes that calls for one more
_ROUGH_GAIN = 0.02  # left by the search; one Newton step then takes it
_HELD = 1e8


class Trace(NamedTuple):
    """At each of `sizes`, in order, what a rival changes from the base model.

    Attributes:
        gain: in log-likelihood.
        shift: in log density.
        widening: the factor on its variance.
        failures: the sizes that could not be fitted, each with the reason.
    """

    sizes: Array
    gain: Array
    shift: Array
    widening: Array
    failures: tuple[tuple[float, str], ...] = ()

    @classmethod
    def of(cls, points: Mapping[float, Point], null: Point) -> "Trace":
        sizes = sorted(points)
        loglik, log_density, variance = np.array([points[size] for size in sizes]).T
        changes = loglik - null.loglik, log_density - null.log_density, variance / null.variance
        return cls(np.array(sizes), *changes)

    @property
    def has_gap(self) -> bool:
        """Whether a failure lies between fitted sizes, or lost all those of one sign."""
        low, high = self.sizes[0], self.sizes[-1]
        return any(low < size < high or size < low == 0 for size, _ in self.failures)


def walk(at: Callable[[float], Point], null: Point, sizes: Sequence[float]) -> Trace:
    """Outwards from 0 through `sizes`, on each side that has some, for as long as it matters."""
    points, failures = {0.0: null}, []

    def reach(size: float) -> bool:
        try:
            points[size] = at(size)
        except FitError as error:
            if len(points) == 1:
                raise
            failures.append((size, str(error)))
        return size in points

    for side in (1, -1):
        planned = sorted((size for size in sizes if size * side > 0), key=abs)
        for size in planned + [planned[-1] * times for times in _FURTHER if planned]:
            if not reach(size):
                break
            fall = max(point.loglik for point in points.values()) - points[size].loglik
            is_rising = fall == 0 and points[size].loglik > null.loglik + 2
            if fall > _HOPELESS or (abs(size) >= abs(planned[-1]) and not is_rising):
                break
    if (middle := _between(points)) is not None:
        reach(middle)
    return Trace.of(points, null)._replace(failures=tuple(failures))


def _between(points: Mapping[float, Point]) -> float | None:
    """A size near the peak, where a large survey makes that narrow beside the steps."""
    sizes = np.array(sorted(points))
    loglik = np.array([points[size].loglik for size in sizes])
    best = int(loglik.argmax())
    near = slice(max(best - 1, 0), best + 2)
    if loglik[best] - loglik[near].min() < _STEEP * 2:
        return None
    others = [k for k in (best - 1, best + 1) if 0 <= k < len(sizes)]
    return float(sizes[best] + sizes[max(others, key=lambda k: loglik[k])]) / 2


class Held:
    """Maxima of a larger model than `base`, whose further coefficients are held.

    Args:
        coefficients: those that are held at a size, by name, on their link scale.
        measure: gives the `Point` at a maximum of `likelihood`.
    """

    def __init__(
        self,
        base: Base,
        likelihood: Any,
        coefficients: Callable[[float], Mapping[str, float]],
        measure: Callable[[Any, Optimum], Point],
    ) -> None:
        self._likelihood, self._coefficients, self._measure = likelihood, coefficients, measure
        self._names, own = likelihood.layout.names, base.likelihood.layout
        self._new = [name for name in self._names if name not in own.names]
        self._objective = likelihood if "misread" in self._new else with_prior(likelihood)
        self._lift = embedding(own, likelihood.layout)
        held = [self._names.index(name) for name in self._new]
        self._holds = np.linalg.inv(likelihood.layout.basis)[:, held]
        self._back = np.linalg.inv(np.hstack([self._lift, self._holds]))
        self._found = {0.0: (base.optimum.theta, base.optimum.information)}

    def __call__(self, size: float) -> Point:
        wanted = self._coefficients(size)
        offset = self._holds @ np.array([wanted[name] for name in self._new])

        def objective(theta: Array) -> tuple[float, Array]:
            value, gradient = self._objective(self._lift @ theta + offset)
            return value, gradient @ self._lift

        end = approach(objective, *self._start(size), tolerance=_ROUGH_GAIN)
        if not math.isfinite(end.loglik):
            raise FitError("Its likelihood could not be computed.")
        information = measure_information(objective, end.theta, end.gradient)
        end = Optimum(end.theta, end.loglik, end.gradient, information, True)
        step = end.covariance @ end.gradient
        if step @ end.gradient > 1:
            raise FitError("The search did not reach a maximum.")
        self._found[size] = end.theta + step, information
        whole = np.diag(np.full(len(offset), _HELD))
        whole[: len(step), : len(step)] = information
        optimum = Optimum(
            self._lift @ (end.theta + step) + offset,
            end.loglik + step @ end.gradient / 2,
            np.zeros(len(offset)),
            self._back.T @ whole @ self._back,
            True,
        )
        return self._measure(self._likelihood, optimum)

    def _start(self, size: float) -> tuple[Array, Array]:
        """On the line through the two nearest maxima."""
        first, *others = sorted(self._found, key=lambda known: abs(known - size))
        theta, information = self._found[first]
        if others:
            slope = (theta - self._found[others[0]][0]) / (first - others[0])
            theta = theta + slope * (size - first)
        return theta, information

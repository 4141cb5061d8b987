"""A prior for each coefficient, and the unbounded coordinates in which the posterior is explored.

An intercept's prior is on the parameter's own scale (sigma in metres), at the baseline levels and
the means of continuous covariates. A term's prior is on the link scale.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from recapture.bayes.distributions import INF, Distribution
from recapture.data.columns import Array
from recapture.errors import InputError, check_choice
from recapture.inference.coefficients import Layout
from recapture.inference.links import IDENTITY, LOG, LOGIT, Link, logit

TERM = Distribution("normal", (0.0, 1.5))  # 95% within a factor of 19, or of 19 in the odds
SPREAD = Distribution("normal", (0.0, 0.75))  # the SD of two equal classes that TERM sets apart
_RANGES = {IDENTITY: (-INF, INF), LOG: (0.0, INF), LOGIT: (0.0, 1.0)}
_FARTHEST = 30.0  # beyond this on a logit or log scale, a bound is reached to within rounding


@dataclass(frozen=True)
class Coordinate:
    """One quantity x with a prior. It lies between `lower` and `upper`, whatever z is."""

    name: str
    prior: Distribution
    link: Link
    lower: float
    upper: float
    note: str = ""
    scale: float = 1.0
    floor: float = -INF  # a lower bound that the model needs

    def __str__(self) -> str:
        cut = (self.lower, self.upper) != self.prior.support
        return f"{self.prior}{f' from {self.lower:g} to {self.upper:g}' * cut}{self.note}"

    @property
    def imposed_bounds(self) -> list[float]:
        """The bounds that come from the prior and not from the nature of the parameter."""
        natural = (*_RANGES[self.link], self.floor)
        return [bound for bound in (self.lower, self.upper) if bound not in natural]

    def value(self, z: Any) -> Any:
        return self._stretch(z)[0]

    def log_density(self, z: Array) -> Array:
        x, slope, _ = self._stretch(z)
        return self.prior.log_density(x)[0] + np.log(slope)

    def at(self, z: float) -> tuple[float, float, float, float]:
        """link(x) and the log density of z, each followed by its slope in z."""
        x, slope, bend = self._stretch(z)
        density, pull = self.prior.log_density(x)
        per_x = 1 if self.link is IDENTITY else 1 / (x if self.link is LOG else x * (1 - x))
        return self.link.forward(x), slope * per_x, density + math.log(slope), pull * slope + bend

    def start(self, eta: float) -> float:
        """The z at which link(x) is `eta`, or a point well inside the bounds."""
        x = float(self.link.inverse(eta))
        if self.upper < INF:
            return float(logit(min(max((x - self.lower) / (self.upper - self.lower), 1e-6), 0.9)))
        if self.lower > -INF:
            return math.log(x - self.lower if x > self.lower else self.scale)
        return x / self.scale

    def _stretch(self, z: Any) -> tuple[Any, Any, Any]:
        """x, dx/dz, and the slope of log dx/dz."""
        if self.lower == -INF:
            return self.scale * z, self.scale, 0.0
        if isinstance(z, float):
            inner = min(max(z, -_FARTHEST), _FARTHEST)
        else:
            inner = np.clip(z, -_FARTHEST, _FARTHEST)
        if self.upper == INF:
            excess = np.exp(inner)
            return self.lower + excess, excess, 1.0
        share, width = expit(inner), self.upper - self.lower
        return self.lower + width * share, width * share * (1 - share), 1 - 2 * share


class Priors:
    """Maps unbounded z to a model's coefficients `theta`.

    Args:
        links: by parameter.
        defaults: the prior of each parameter's intercept. Without one, it is treated as a term.
        given: texts such as "sigma ~ gamma(4, 0.02)", which replace defaults.
        ordered: coefficients held above 0 and rising, which tells latent classes apart.
        spreads: the coefficients of `hn`, whose joint sign means nothing. One alone is held above
            0. Holding one of several could cut a peak in two, so they are turned afterwards.
    """

    def __init__(
        self,
        layout: Layout,
        links: Mapping[str, Link],
        defaults: Mapping[str, Distribution],
        given: Iterable[str] = (),
        ordered: Sequence[int] = (),
        spreads: Sequence[int] = (),
    ) -> None:
        names, basis = layout.names, layout.basis
        chosen = _parse(given, names)
        self.coordinates: list[Coordinate] = []
        rows = np.eye(layout.size)  # link(x) = rows @ theta
        for parameter, design in layout.designs.items():
            for k, j in enumerate(range(layout.size)[layout.slices[parameter]]):
                name, prior = names[j], chosen.get(names[j])
                if parameter in defaults and abs(design.constant[k] - 1) < 1e-9:
                    coordinate = _cut(name, prior or defaults[parameter], links[parameter])
                elif j in ordered:
                    before = ordered[: ordered.index(j)]
                    rows[j, list(before[-1:])] = -1
                    note = ", the step up from the class before"
                    coordinate = _cut(name, prior or TERM, IDENTITY, note, lower=0.0)
                elif j in spreads:
                    rows[j], lower = basis[j], 0.0 if len(spreads) == 1 else -INF
                    note = " on the link scale"
                    coordinate = _cut(name, prior or SPREAD, IDENTITY, note, basis[j, j], lower)
                elif prior:
                    rows[j] = basis[j]
                    coordinate = _cut(name, prior, IDENTITY, " on the link scale", abs(basis[j, j]))
                else:
                    per = "" if basis[j, j] == 1 else ", per SD of the covariate"
                    coordinate = _cut(name, TERM, IDENTITY, f" on the link scale{per}")
                self.coordinates.append(coordinate)
        self._rows, self._inverse, self._spreads = rows, np.linalg.inv(rows), list(spreads)

    def __len__(self) -> int:
        return len(self.coordinates)

    def describe(self) -> dict[str, str]:
        return {coordinate.name: str(coordinate) for coordinate in self.coordinates}

    def start(self, theta: Array) -> Array:
        etas = (self._rows @ theta).tolist()
        return np.array([c.start(eta) for c, eta in zip(self.coordinates, etas, strict=True)])

    def at(self, z: Array) -> tuple[Array, Array, float, Array]:
        """theta, d theta / dz, the log prior density of z, and its gradient."""
        table = np.array([c.at(x) for c, x in zip(self.coordinates, z.tolist(), strict=True)])
        eta, slope, density, gradient = table.T
        return self._inverse @ eta, self._inverse * slope, float(density.sum()), gradient

    def theta(self, points: Array) -> Array:
        """(P, d) for points (P, d)."""
        etas = [c.link.forward(c.value(z)) for c, z in zip(self.coordinates, points.T, strict=True)]
        theta = self._inverse @ etas
        if len(own := theta[self._spreads]) > 1:  # so that the largest is positive
            theta[self._spreads] *= np.copysign(1.0, own[np.abs(own).sum(axis=1).argmax()])
        return theta.T

    def log_density(self, points: Array) -> Array:
        total = sum(c.log_density(z) for c, z in zip(self.coordinates, points.T, strict=True))
        return np.where(self.reaches(points), total, -INF)

    def reaches(self, points: Array) -> Any:
        """False for what is so far out that the density can be taken as zero."""
        bounded = [c.lower > -INF for c in self.coordinates]
        return (np.abs(points[..., bounded]) < _FARTHEST).all(axis=-1)


def _parse(texts: Iterable[str], names: Sequence[str]) -> dict[str, Distribution]:
    chosen: dict[str, Distribution] = {}
    for text in texts:
        name, tilde, right = (part.strip() for part in str(text).rpartition("~"))
        if not tilde:
            raise InputError(f"Cannot read the prior {text!r}. Write it like 'g0 ~ beta(2, 8)'.")
        if name in ("N", "D", "psi"):
            raise InputError(f"{text!r}: N is uniform from 0 to M. Set M with --augment.")
        check_choice(f"coefficient in the prior {text!r}:", name, names)
        if name in chosen:
            raise InputError(f"{name} has two priors. Keep one.")
        chosen[name] = Distribution.parse(right)
    return chosen


def _cut(
    name: str,
    prior: Distribution,
    link: Link,
    note: str = "",
    scale: float = 1.0,
    lower: float = -INF,
) -> Coordinate:
    """`prior`, cut to the values that the parameter can take."""
    least, most = _RANGES[link]
    floor = least = max(least, lower)
    lower, upper = max(prior.support[0], least), min(prior.support[1], most)
    if lower >= upper:
        raise InputError(
            f"The prior {prior} leaves {name} no possible value: it lies from {least:g} to "
            f"{most:g}. Choose another."
        )
    return Coordinate(name, prior, link, lower, upper, note, scale, floor)

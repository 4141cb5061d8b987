"""The families from which a prior is chosen, and how one is written: `gamma(2, 0.01)`."""

import math
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from recapture.errors import InputError, check_choice

INF = math.inf


class Family(NamedTuple):
    """Each function takes the arguments last. `log_density` also returns its slope."""

    arguments: str
    needs: str
    valid: Callable[..., bool]
    support: Callable[..., tuple[float, float]]
    log_density: Callable[..., tuple[Any, Any]]


def _normal(x: Any, mean: float, sd: float) -> tuple[Any, Any]:
    return -0.5 * ((x - mean) / sd) ** 2, (mean - x) / sd**2


def _lognormal(x: Any, meanlog: float, sdlog: float) -> tuple[Any, Any]:
    value, slope = _normal(np.log(x), meanlog, sdlog)
    return value - np.log(x), (slope - 1) / x


def _gamma(x: Any, shape: float, rate: float) -> tuple[Any, Any]:
    return (shape - 1) * np.log(x) - rate * x, (shape - 1) / x - rate


def _beta(x: Any, a: float, b: float) -> tuple[Any, Any]:
    return (a - 1) * np.log(x) + (b - 1) * np.log1p(-x), (a - 1) / x - (b - 1) / (1 - x)


def _half_cauchy(x: Any, scale: float) -> tuple[Any, Any]:
    return -np.log1p((x / scale) ** 2), -2 * x / (scale**2 + x**2)


def _all_positive(*values: float) -> bool:
    return min(values) > 0


FAMILIES = {
    "uniform": Family(
        "lower, upper", "lower < upper", lambda a, b: a < b, lambda a, b: (a, b), lambda *_: (0, 0)
    ),
    "normal": Family("mean, sd", "sd > 0", lambda _, sd: sd > 0, lambda *_: (-INF, INF), _normal),
    "lognormal": Family(
        "meanlog, sdlog", "sdlog > 0", lambda _, sd: sd > 0, lambda *_: (0, INF), _lognormal
    ),
    "gamma": Family("shape, rate", "both > 0", _all_positive, lambda *_: (0, INF), _gamma),
    "beta": Family("a, b", "both > 0", _all_positive, lambda *_: (0, 1), _beta),
    "halfcauchy": Family("scale", "scale > 0", _all_positive, lambda _: (0, INF), _half_cauchy),
}


class Distribution(NamedTuple):
    family: str
    arguments: tuple[float, ...]

    @classmethod
    def parse(cls, text: str) -> "Distribution":
        match = re.fullmatch(r"\s*([\w-]+)\s*\(([^()]*)\)\s*", text)
        if not match:
            raise InputError(f"Cannot read the prior {text.strip()!r}. Write it like 'beta(2, 8)'.")
        name = match[1].lower()
        check_choice("family of prior", name, FAMILIES)
        family = FAMILIES[name]
        try:
            arguments = tuple(float(word) for word in match[2].split(","))
        except ValueError:
            arguments = ()
        if (
            len(arguments) != len(family.arguments.split(","))
            or not all(abs(value) < 1e15 for value in arguments)
            or not family.valid(*arguments)
        ):
            raise InputError(
                f"Cannot use the prior {text.strip()!r}. Write {name}({family.arguments}) with "
                f"finite numbers and {family.needs}."
            )
        return cls(name, arguments)

    @property
    def support(self) -> tuple[float, float]:
        return FAMILIES[self.family].support(*self.arguments)

    def log_density(self, x: Any) -> tuple[Any, Any]:
        """Up to a constant, and its slope."""
        return FAMILIES[self.family].log_density(x, *self.arguments)

    def __str__(self) -> str:
        return f"{self.family}({', '.join(f'{value:.10g}' for value in self.arguments)})"

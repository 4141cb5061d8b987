"""The Laplace approximation to a likelihood with correlated normal effects, and its exact gradient.

The log multipliers are u = sd w - sd^2 / 2, so that each multiplier has mean 1, and w is standard
normal with precision P. With l the log-likelihood given u, and Q minus its Hessian, the value is

    l(u) - w'Pw / 2 - log det(P + sd^2 Q) / 2 + log det(P) / 2

at the w that maximises the first two terms. Its gradient needs the slope of that w, which costs one
adjoint solve.
"""

import math
from typing import Protocol

import numpy as np
from scipy.linalg import lapack

from recapture.data.columns import Array
from recapture.spatial.effects.surfaces import Values

_STEPS = 200
_STALE = 0.02  # Q is measured again when a step leaves more than this share of the gain
_NUGGET = 1e-4  # keeps the correlations invertible, even for two detectors in one place


class Given(Protocol):
    """A session's log-likelihood given the log multipliers u of its `sites`, (K, 2) in metres.

    Correlated ones have the correlation exp(-(distance / range)^power / power).
    """

    sites: Array
    power: int

    def prepare(self, values: Values) -> None: ...

    def __call__(self, u: Array, /) -> tuple[float, Array]:
        """l and its gradient. What follows applies to the last u."""

    def information(self) -> Array:
        """Q"""

    def trace_slope(self, covariance: Array) -> Array:
        """The gradient by u of -trace(covariance Q) / 2, after `information`."""

    def slopes(self, shift: Array) -> Values:
        """Of l + that trace + shift'(the gradient of l), after `trace_slope`."""

    def weights(self, u: Array, /) -> Array:
        """Those of `Surfaces.loglik`, given u."""


class Laplace:
    """One session. Without a range its effects are independent.

    Attributes:
        mode: the last w found, from which the next search starts.
        log_means: of each multiplier given the data, at the last call.
    """

    def __init__(self, given: Given, rough: bool) -> None:
        # The gain left at a mode: so little that differences of the gradient give the Hessian.
        self._settled = 1e-8 if rough else 1e-18
        self.given, self.mode = given, np.zeros(len(given.sites))
        self.log_means = np.zeros(len(self.mode))
        self._identity = np.eye(len(self.mode))
        self._information = np.zeros_like(self._identity)
        self._range: float | None = None
        self._precision, self._prior_half = self._identity, 0.0
        self._factored: tuple[float, float | None, Array] | None = None

    def __call__(
        self, values: Values, sd: float, range_: float | None
    ) -> tuple[float, Values, float, float] | None:
        """The value, and its slopes by `values`, `sd` and log range. None if it has no mode."""
        given = self.given
        self._correlate(range_)
        given.prepare(values)
        with np.errstate(all="ignore"):  # a step too far is found by its value, and shortened
            found = self._search(sd)
        if found is None:
            self.mode, self._factored = np.zeros(len(self.mode)), None
            return None
        value, score = found
        w, information = self.mode, given.information()
        factor = self._factor(information, sd)
        if factor is None:
            return None
        inverse = _inverse(factor)
        value += self._prior_half - np.log(factor.diagonal()).sum()

        pull = given.trace_slope(sd * sd * inverse)
        adjoint = inverse @ (sd * pull)
        by_u = score + pull - information @ (sd * adjoint)
        by_sd = by_u @ (w - sd) - sd * np.vdot(inverse, information) + adjoint @ score
        self.log_means = sd * (w + adjoint) + sd * sd * (inverse.diagonal() - 1) / 2
        by_range = 0.0
        if range_ is not None:
            change = self._precision_slope
            by_range = self._prior_slope - np.vdot(inverse, change) / 2
            by_range -= (w / 2 + adjoint) @ change @ w
        return value, given.slopes(sd * adjoint), float(by_sd), float(by_range)

    def _correlate(self, range_: float | None) -> None:
        if range_ is None or range_ == self._range:
            return
        matrix, slope = correlation(self.given, range_)
        factor = np.linalg.cholesky(matrix)
        self._range, self._precision = range_, _inverse(factor)
        self._prior_half = -np.log(factor.diagonal()).sum()
        relative = self._precision @ slope
        self._prior_slope = -relative.trace() / 2
        self._precision_slope = -relative @ self._precision

    def _factor(self, information: Array, sd: float) -> Array | None:
        """Of P + sd^2 Q, if that is positive. It is kept for the next search."""
        factor, failed = lapack.dpotrf(self._precision + sd * sd * information, lower=True)
        if failed:
            return None
        self._information, self._factored = information, (sd, self._range, factor)
        return factor

    def _steering(self, information: Array, sd: float) -> Array:
        """A factor to take steps with, even where l is not concave."""
        factor = self._factor(information, sd)
        if factor is None:
            factor = self._factor(np.diag(np.abs(information).sum(axis=1)), sd)
        assert factor is not None
        return factor

    def _search(self, sd: float) -> tuple[float, Array] | None:
        """Newton steps that keep an old Q while it serves. Gives the maximum, and l's gradient."""

        def at(w: Array) -> tuple[float, Array, Array]:
            value, score = self.given(sd * w - sd * sd / 2)
            pull = self._precision @ w
            return value - float(w @ pull) / 2, score, sd * score - pull

        w, last = self.mode, math.inf
        value, score, slope = at(w)
        if not math.isfinite(value + slope.sum()):
            return None
        if self._factored is None:
            factor = self._steering(self.given.information(), sd)
        elif self._factored[:2] == (sd, self._range):
            factor = self._factored[2]
        else:
            factor = self._steering(self._information, sd)
        for _ in range(_STEPS):
            step = lapack.dpotrs(factor, slope, lower=True)[0]
            gain = step @ slope
            if gain < self._settled or 1e-12 > gain > last / 2:  # or only rounding is left
                self.mode = w
                return value, score
            if gain > _STALE * last:
                factor = self._steering(self.given.information(), sd)
                step = lapack.dpotrs(factor, slope, lower=True)[0]
                gain = step @ slope
            step, last = step / max(1.0, abs(sd * step).max() / 2), gain
            for _ in range(30):
                trial, score, slope = at(w + step)
                if trial >= value - 1e-12 * abs(value) and math.isfinite(slope.sum()):
                    break
                step = step / 2
            else:
                return None
            w, value = w + step, trial
        return None


def correlation(given: Given, range_: float) -> tuple[Array, Array]:
    """Between the effects at the sites, and its slope by the log of `range_`."""
    x, y = given.sites.T
    apart = (np.hypot(x[:, None] - x, y[:, None] - y) / range_) ** given.power
    matrix = (1 - _NUGGET) * np.exp(-np.minimum(apart / given.power, 60.0))
    return matrix + _NUGGET * np.eye(len(x)), apart * matrix


def _inverse(factor: Array) -> Array:
    """Of the matrix whose lower Cholesky factor is given."""
    root = lapack.dtrtri(factor, lower=True)[0]
    return root.T @ root

"""Finds the maximum over the plain model's coefficients, the effects' variance and their range."""

import math
from dataclasses import replace

import numpy as np

from recapture.data.columns import Array
from recapture.errors import InputError
from recapture.inference.bounds import Bounds
from recapture.inference.optimise import FLAT, Optimum, maximise, refine
from recapture.spatial.effects.density import PatchyDensity
from recapture.spatial.effects.kinds import KINDS, LARGEST_SD, RANGE
from recapture.spatial.effects.laplace import Laplace
from recapture.spatial.effects.likelihood import TOLERANCE, Marginal
from recapture.spatial.likelihood import SpatialLikelihood

_FIRST_VARIANCE = 0.3
_FIRST_INFORMATION = (10.0, 2.0)  # about the variance, and the log of the range
_SHORTEST = 0.2  # of the usual gap between detectors, which then have a correlation of 0.007
_PROBES = 5


def joint_maximum(
    plain: SpatialLikelihood, optimum: Optimum, kind: str, scale: float
) -> tuple[Marginal, Optimum]:
    """From the `optimum` of `plain`. Most steps are taken on a rough likelihood."""
    rough, size = Marginal(plain, kind, optimum.theta, scale, rough=True), plain.layout.size
    bounds = _bounds(rough)
    own = [_FIRST_VARIANCE, math.log(RANGE * scale)][: len(bounds.lower) - size]
    information = np.diag([*np.zeros(size), *_FIRST_INFORMATION[: len(own)]])
    information[:size, :size] = optimum.information

    def beside_plain(*own: float) -> Array:
        return bounds.clip(np.append(optimum.theta, own))

    def climb(start: Array) -> Optimum:
        return refine(rough, Optimum(start, 0.0, 0 * start, information, False, bounds), 1e-3)

    end = climb(beside_plain(*own))
    start = end.theta
    if bounds.free[size] and (start[size] == 0 or end.loglik < optimum.loglik):
        start = beside_plain(0.0, *own[1:])
        if bounds.free[size + 1 :].any():
            # Effects of another range may still gain, and at a variance of 0 nothing leads there.
            ranges = np.linspace(bounds.lower[-1], bounds.upper[-1], _PROBES)
            slopes = [rough(beside_plain(0.0, each))[1][size] for each in ranges]
            if max(slopes) > 0:
                start = climb(beside_plain(0.0, ranges[np.argmax(slopes)])).theta
    marginal = Marginal(plain, kind, start, scale)
    return marginal, maximise(marginal, start, bounds=bounds, tolerance=TOLERANCE)


def _bounds(marginal: Marginal) -> Bounds:
    kind, fixed = KINDS[marginal.kind], marginal.model.spec.fixed
    limits = [(-np.inf, np.inf)] * marginal.layout.size
    limits.append((fixed[kind.sd] ** 2,) * 2 if kind.sd in fixed else (0.0, LARGEST_SD**2))
    if kind.range:
        shortest, longest = _ranges(marginal)
        if kind.range in fixed:
            if marginal.kind == "density" and fixed[kind.range] < shortest:
                raise InputError(
                    f"Patches finer than the animals' ranges cannot be fitted. Fix {kind.range} at "
                    f"{math.ceil(shortest):,} m or more, or use `recapture grouped` for groups."
                )
            shortest = longest = fixed[kind.range]
        limits.append((math.log(shortest), math.log(longest)))
    return Bounds(*np.array(limits).T.copy())


def _ranges(marginal: Marginal) -> tuple[float, float]:
    """From a block's side, or where detectors are all but independent, to the sites' extent."""
    from scipy.spatial import KDTree

    given = [each.given for each in marginal.integrals if isinstance(each, Laplace)]
    layouts = [np.unique(each.sites, axis=0) for each in given]
    extent = max(1.0, *(float(np.hypot(*np.ptp(xy, axis=0))) for xy in layouts))
    if sides := [each.side for each in given if isinstance(each, PatchyDensity)]:
        return max(sides), max(extent, 2 * max(sides))
    gaps = np.concatenate([KDTree(xy).query(xy, [2])[0][:, 0] for xy in layouts])
    return _SHORTEST * min(float(np.median(gaps)), extent), extent


def of_plain_coefficients(joint: Optimum, size: int) -> Optimum:
    """The first `size` coefficients, with a covariance that allows for the others being unknown."""
    others = size + np.flatnonzero(joint.interior[size:])
    values, vectors = np.linalg.eigh(joint.information[np.ix_(others, others)])
    links = joint.information[:size, others] @ vectors[:, values >= FLAT]
    information = joint.information[:size, :size] - links / values[values >= FLAT] @ links.T
    theta, gradient = joint.theta[:size], joint.gradient[:size]
    return replace(joint, theta=theta, gradient=gradient, information=information, bounds=None)

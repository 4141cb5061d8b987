"""Finds the maximum of an open likelihood, on windows that are shown to be wide enough."""

import math
from collections.abc import Sequence

from recapture.data import Mask
from recapture.data.columns import Array
from recapture.errors import InputError
from recapture.inference.optimise import Optimum, approach, maximise
from recapture.nonspatial.recruitment import FLOOR
from recapture.open_population.densities import strata_sizes
from recapture.open_population.likelihood import OpenLikelihood
from recapture.open_population.model import OpenModel
from recapture.open_population.spec import OpenSpec
from recapture.open_population.starts import rough_move, rough_sigma, starts
from recapture.open_population.windows import Reach
from recapture.spatial.gradual import highest_peak
from recapture.spatial.mask_choice import Population
from recapture.spatial.steps import STEPS

LOSS = 2e-5
"""The log-likelihood per animal that may lie between the windows and those `_WIDER`."""
_WIDER = 1.4
_ROUNDS = 8
_SMALL = 60_000  # sessions of detection x cells: windows would cost more to check than they save


def open_population(
    spec: OpenSpec, slack: float | None = None, theta: Array | None = None
) -> Population[OpenLikelihood]:
    """The open model, as the chooser of masks needs it. A fit can give the windows it ended on."""
    search, reach = _Search(spec, slack, theta), 0.0
    if spec.movement in STEPS:
        longest = 1.0 if spec.equal_steps else spec.timing.lengths.max()
        reach = 3 * STEPS[spec.movement].sd * rough_move(spec) * math.sqrt(longest)
    return Population(
        spec.survey,
        spec.spatial,
        search.likelihood,
        search.maximum,
        _totals,
        sigma=rough_sigma(spec),
        reach=reach,
        shared=True,
    )


class _Search:
    """Remembers the reach that sufficed, for the next mask."""

    def __init__(self, spec: OpenSpec, slack: float | None, theta: Array | None) -> None:
        self._spec, self._slack, self._theta = spec, slack or 1.0, theta
        self._reach: Reach | None = None

    def likelihood(self, masks: Sequence[Mask]) -> OpenLikelihood:
        if any(mask is not masks[0] and mask.fingerprint != masks[0].fingerprint for mask in masks):
            raise InputError(
                "The same animals live through all sessions, so an open model has one mask. Give "
                "one --mask that surrounds the detectors of every session."
            )
        model = OpenModel(self._spec, masks[0])
        # With a table of distances, cells far apart on the lattice may be neighbours.
        is_tied = self._spec.spatial.distance == "table"
        if self._reach is None:
            theta = starts(model)[0] if self._theta is None else self._theta
            self._reach = Reach.at(model, theta, self._slack)
        if is_tied or self._spec.survey.n_animals * len(model.mask) < _SMALL:
            return OpenLikelihood(model)
        return OpenLikelihood(model, self._reach)

    def maximum(self, likelihood: OpenLikelihood, near: Optimum | None) -> Optimum:
        optimum, model = near or _approach(likelihood), likelihood.open
        slack = likelihood.reach.slack if likelihood.reach else 0.0
        tolerance = self._spec.spatial.tolerance
        for _ in range(_ROUNDS):
            if slack and math.isfinite(optimum.loglik):
                likelihood.focus(Reach.at(model, optimum.theta, slack))
            optimum = maximise(likelihood, optimum.theta, optimum.information, tolerance=tolerance)
            optimum = optimum if near else highest_peak(likelihood, optimum)
            if optimum.converged:
                self._reach = Reach.at(model, optimum.theta, slack or 1.0)
            if not (slack and optimum.converged):
                return optimum
            if window_loss(likelihood, optimum.theta, slack * _WIDER) < LOSS * len(model.animals):
                return optimum
            slack *= _WIDER
        likelihood.focus(None)
        return maximise(likelihood, optimum.theta, optimum.information, tolerance=tolerance)


def window_loss(likelihood: OpenLikelihood, theta: Array, slack: float) -> float:
    """What the log-likelihood gains on the windows that `theta` sets with this `slack`."""
    wider = OpenLikelihood(likelihood.open, Reach.at(likelihood.open, theta, slack))
    return float((wider.log_histories(theta) - likelihood.log_histories(theta)).sum())


def _approach(likelihood: OpenLikelihood) -> Optimum:
    model = likelihood.open
    ends = [approach(likelihood, _with_density(likelihood, theta)) for theta in starts(model)]
    best = max(ends, key=lambda end: end.loglik)
    if "lambda" in model.layout.slices and math.isfinite(best.loglik):
        # Below phi, lambda has no slope to bring it back.
        turnover = model.turnover(best.theta)
        if (turnover.entry[:, 1:] < FLOOR * turnover.present[:, :-1]).any():
            theta, block = best.theta.copy(), model.layout.slices["lambda"]
            theta[block] = starts(model)[0][block]
            best = max(best, approach(likelihood, theta), key=lambda end: end.loglik)
    return best


def _with_density(likelihood: OpenLikelihood, theta: Array) -> Array:
    """`theta` with the superpopulation scaled to expect the animals that were detected."""
    if "D" not in likelihood.layout.slices:
        return theta
    shortfall = len(likelihood.open.animals) / likelihood.state(theta).seen.sum()
    return theta + likelihood.layout.start({"D": math.log(shortfall)})


def _totals(likelihood: OpenLikelihood, optimum: Optimum, masks: Sequence[Mask]) -> list[float]:
    """Expected animals in each session, within the first of `masks`."""
    sizes = strata_sizes(likelihood, optimum.theta, masks[0]).ravel()
    return (sizes @ likelihood.open.turnover(optimum.theta).present).tolist()

"""Whether the collared animals agree about sigma, with one another and with the detectors."""

import math
from typing import NamedTuple

import numpy as np

from recapture.data.columns import Array
from recapture.inference.optimise import Optimum, maximise
from recapture.spatial.telemetry.likelihood import CollarSums, TelemetryLikelihood

UNEQUAL_P = 0.001


class Variation(NamedTuple):
    """How sigma differs between collared animals, beyond what the model allows.

    Attributes:
        sd: of log sigma (DerSimonian & Laird 1986); 0 unless `p_value` is below `UNEQUAL_P`.
        excess: what that adds to the variance of the score.
    """

    sd: float
    p_value: float
    excess: Array


class Agreement(NamedTuple):
    """Sigma by the collars alone and by the detectors alone, and the test of their ratio."""

    collars: float
    detectors: float
    p_value: float


def variation(sums: CollarSums, theta: Array) -> Variation:
    from scipy.special import chdtrc

    found = sums.posterior(theta, _best_shift(sums, theta), alone=True)
    usable = sums.information > 1
    information = sums.information[usable]
    if len(information) < 2:
        return Variation(0.0, 1.0, np.zeros((len(theta),) * 2))
    # Each animal's sigma ** power is about gamma, whose cube root is about normal.
    shape = information / sums.power**2
    ratio = 1 + sums.power * np.bincount(sums.animal, found.by_sigma)[usable] / information
    own = 3 * (np.cbrt(np.maximum(ratio, 0.0)) - 1 + 1 / (9 * shape)) / sums.power
    scatter = information @ (own - np.average(own, weights=information)) ** 2
    p_value = float(chdtrc(len(own) - 1, scatter))
    scale = information.sum() - information @ information / information.sum()
    variance = (scatter - len(own) + 1) / scale if p_value < UNEQUAL_P else 0.0
    rows = _animal_rows(sums, found.row_shares)[usable] * information[:, None]
    return Variation(math.sqrt(variance), p_value, variance * rows.T @ rows)


def agreement(likelihood: TelemetryLikelihood, optimum: Optimum, sd: float) -> Agreement | None:
    """None if the detections alone do not give sigma. `sd` is that of `Variation`."""
    sums, model = likelihood.sums, likelihood.model
    if not model.survey.n_spatial_recaptures and "sigma" not in model.spec.fixed:
        return None
    rough = super(TelemetryLikelihood, likelihood).rough_information(optimum.theta)
    plain = maximise(likelihood.plain, optimum.theta, rough, tolerance=1e-4)
    weights = sums.information / max(sums.information.sum(), 1e-300)
    row = weights @ _animal_rows(sums, sums.posterior(optimum.theta, alone=True).row_shares)
    se = plain.se(row) if row.any() else 0.0
    if se is None or not plain.converged:
        return None
    by_detectors = row @ plain.theta + model.offset[1]
    by_collars = row @ optimum.theta + model.offset[1] + _best_shift(sums, optimum.theta)
    variance = se**2 + 1 / max(sums.information.sum(), 1e-9) + sd**2 * weights @ weights
    p_value = math.erfc(abs(by_collars - by_detectors) / math.sqrt(2 * variance))
    return Agreement(math.exp(by_collars), math.exp(by_detectors), p_value)


def _animal_rows(sums: CollarSums, row_shares: Array) -> Array:
    """(animals, coefficients) gradients of log sigma, averaged over the classes."""
    firsts = np.flatnonzero(np.diff(sums.animal, prepend=-1))
    return np.add.reduceat(sums.sigma_rows * row_shares[:, None], firsts)


def _best_shift(sums: CollarSums, theta: Array) -> float:
    """What the fixes alone would add to log sigma."""
    shift, information = 0.0, max(sums.information.sum(), 1.0)
    for _ in range(30):
        score = sums.posterior(theta, shift, alone=True).by_sigma.sum()
        step = math.log(max(1 + sums.power * score / information, 0.1)) / sums.power
        shift += step
        if abs(step) < 1e-3:
            break
    return shift

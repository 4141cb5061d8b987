"""Estimates with profile-likelihood intervals."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from recapture.data.columns import Array
from recapture.data.units import hectares_in
from recapture.grouped.likelihood import GroupLikelihood
from recapture.grouped.model import (
    CORRELATION,
    LEAST_CORRELATION,
    MOST_CORRELATION,
    SIZE,
    SMALLEST_SIZE,
    GroupModel,
)
from recapture.grouped.peak import Peak
from recapture.inference.fit import Coefficient, Estimate
from recapture.inference.links import LOG, Z95, Link
from recapture.inference.optimise import Optimum
from recapture.inference.profile import Quantity, linear
from recapture.spatial.targets import density_unit, targets

Calibration = Callable[[Array], tuple[float, float]]
"""From an estimate's gradient: the factor on its variance, and the quantile for 95% limits."""


def _size(log_size: float) -> float:
    return 1.0 if log_size <= 1.001 * SMALLEST_SIZE else math.exp(log_size)


def _cohesion(correlation: float) -> float:
    if correlation <= 1.001 * LEAST_CORRELATION:
        return 0.0
    return 1.0 if correlation >= MOST_CORRELATION - 1e-12 else math.sqrt(correlation)


_SIZE_LINK = Link(np.log, _size, LOG.real_se)
_COHESION_LINK = Link(np.square, _cohesion, lambda square, se: se / (2 * math.sqrt(square)))


class Reported(NamedTuple):
    parameter: str
    quantity: Quantity
    link: Link
    unit: str = ""
    levels: Mapping[str, str | float] = {}


def nominal(slope: Array) -> tuple[float, float]:
    return 1.0, Z95


def estimate_rows(
    likelihood: GroupLikelihood,
    peak: Peak,
    wanted: Collection[str],
    calibrate: Calibration = nominal,
) -> list[Estimate]:
    """Rows for the `wanted` parameters. N comes with D."""
    model, totals = likelihood.model, []
    chosen = (each for each in reported(model) if each.parameter in wanted)
    rows = [_profiled(each, likelihood, peak, calibrate) for each in chosen]
    densities = [row for row in rows if row.parameter == "D"]
    for row, mask in zip(densities, model.masks, strict=False):
        area = mask.area / hectares_in(model.spec.per)
        figures = (row.estimate, row.se, row.lower, row.upper)
        estimate, se, lower, upper = (None if x is None else x * area for x in figures)
        totals.append(Estimate("N", estimate, se, lower, upper, "animals", row.levels))
    return [*rows[: len(densities)], *totals, *rows[len(densities) :]]


def reported(model: GroupModel) -> Iterator[Reported]:
    unit, sessions, per = np.eye(model.size), model.survey.sessions, model.spec.per
    for name, noun in (("D", density_unit(per)), ("group_density", f"groups/{per}")):
        for j, session in enumerate(sessions):
            levels = {"session": session.name} if len(sessions) > 1 else {}
            yield Reported(
                name, _log_density(model, j, unit[SIZE] * (name == "D")), LOG, noun, levels
            )
    yield Reported("group_size", linear(unit[SIZE]), _SIZE_LINK, "animals")
    yield Reported("cohesion", linear(unit[CORRELATION]), _COHESION_LINK)
    for name, link, row, offset, noun, case in targets(model):
        if name != "D":
            link = LOG if name == "g0" and model.log_g0 is not None else link
            yield Reported(name, linear(np.pad(row, (0, 3)), offset), link, noun, case)


def coefficients(model: GroupModel, peak: Optimum, calibrate: Calibration) -> list[Coefficient]:
    """Those of the formulas, on the links of `fit_spatial`."""
    found, linked = [], model.linked(peak.theta)
    for name, row in zip(model.layout.names, model.layout.basis, strict=True):
        slope = model.by_theta(peak.theta, row)
        slope[SIZE] = name == "D"  # the density of animals, not of groups
        beta, se = float(row @ linked + slope[SIZE] * peak.theta[SIZE]), peak.se(slope)
        found.append(Coefficient(name, beta, se and se * math.sqrt(calibrate(slope)[0])))
    return found


def _profiled(
    each: Reported, likelihood: GroupLikelihood, peak: Peak, calibrate: Calibration
) -> Estimate:
    parameter, quantity, link, unit, levels = each
    spec, optimum = likelihood.model.spec, peak.optimum
    centre, slope = quantity(optimum.theta)
    if parameter in spec.fixed or not slope.any():
        value = spec.fixed.get(parameter, float(link.inverse(centre)))
        return Estimate(parameter, value, unit=unit, levels=levels)
    factor, quantile = calibrate(slope)
    drop = factor * quantile**2 / 2
    if parameter in (*spec.parameters, "lambda0"):
        # A Bartlett factor: with few independent recaptures the likelihood ratio runs high.
        drop *= 1 + 2 / (3 + likelihood.recaptures / factor)
    lower, upper = (peak.limit(quantity, side, drop) for side in (-1, 1))
    se = optimum.se(slope)
    if se is None and (slope * optimum.interior).any():  # on a ridge, not at a bound
        return Estimate(parameter, None, unit=unit, levels=levels)
    return Estimate(
        parameter,
        float(link.inverse(centre)),
        se and link.real_se(centre, se * math.sqrt(factor)),
        None if lower is None else float(link.inverse(min(lower, centre))),
        None if upper is None else float(link.inverse(max(upper, centre))),
        unit,
        levels,
    )


def _log_density(model: GroupModel, session: int, size: Array) -> Quantity:
    """The log of the mean density over the session's mask."""
    rows, offset = model.group_rows(session)
    offset += math.log(hectares_in(model.spec.per))
    if len(rows) == 1:
        return linear(rows[0] + size, offset)

    def quantity(theta: Array) -> tuple[float, Array]:
        groups = np.exp(rows @ theta)
        return math.log(groups.mean()) + offset + size @ theta, groups @ rows / groups.sum() + size

    return quantity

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
from recapture.grouped.search import Peak, Target
from recapture.grouped.terms import reported_cases
from recapture.inference.fit import Coefficient, Estimate
from recapture.inference.links import LOG, LOGIT, Z95, Link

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


class Quantity(NamedTuple):
    parameter: str
    target: Target
    link: Link
    unit: str = ""
    levels: Mapping[str, str | float] = {}


def nominal(slope: Array) -> tuple[float, float]:
    return 1.0, Z95


def estimate_rows(
    likelihood: GroupLikelihood,
    peak: Peak,
    per: str,
    wanted: Collection[str],
    calibrate: Calibration = nominal,
) -> list[Estimate]:
    """Rows for the `wanted` parameters. N comes with D."""
    model, totals = likelihood.model, []
    chosen = (quantity for quantity in quantities(model, per) if quantity.parameter in wanted)
    rows = [_profiled(quantity, likelihood, peak, calibrate) for quantity in chosen]
    densities = [row for row in rows if row.parameter == "D"]
    for row, mask in zip(densities, model.masks, strict=False):
        area = mask.area / hectares_in(per)
        figures = (row.estimate, row.se, row.lower, row.upper)
        estimate, se, lower, upper = (None if x is None else x * area for x in figures)
        totals.append(Estimate("N", estimate, se, lower, upper, "animals", row.levels))
    return [*rows[: len(densities)], *totals, *rows[len(densities) :]]


def quantities(model: GroupModel, per: str) -> Iterator[Quantity]:
    unit, sessions = np.eye(model.size), model.survey.sessions
    for name, noun in (("D", "animals"), ("group_density", "groups")):
        for j, session in enumerate(sessions):
            target = _log_density(model, j, unit[SIZE] * (name == "D"), hectares_in(per))
            levels = {"session": session.name} if len(sessions) > 1 else {}
            yield Quantity(name, target, LOG, f"{noun}/{per}", levels)
    yield Quantity("group_size", _linear(unit[SIZE]), _SIZE_LINK, "animals")
    yield Quantity("cohesion", _linear(unit[CORRELATION]), _COHESION_LINK)
    for name in model.function.parameters:
        cases = reported_cases(model.tables[name]) if model.tables[name] else [({}, {})]
        for case, table in cases:
            row = model.widen(name, model.layout.designs[name].at(table, 1))[0]
            yield Quantity(name, _linear(row), model.link(name), "m" * (name == "sigma"), case)


def coefficients(model: GroupModel, peak: Peak, calibrate: Calibration) -> list[Coefficient]:
    """Those of the formulas, on the usual links: logit for g0, log for the rest."""
    found = []
    rows = np.pad(model.layout.basis, ((0, 0), (0, 3)))
    for name, row in zip(model.layout.names, rows, strict=True):
        if name in model.fixed:
            continue
        row[SIZE] = name == "D"  # the density of animals, not of groups
        beta, se = float(row @ peak.theta), peak.se(row)
        se = se and se * math.sqrt(calibrate(row)[0])
        if name == "g0" and model.link("g0") is LOG:
            beta, se = float(LOGIT.forward(math.exp(beta))), se and se / -math.expm1(beta)
        found.append(Coefficient(name, beta, se))
    return found


def _profiled(
    quantity: Quantity, likelihood: GroupLikelihood, peak: Peak, calibrate: Calibration
) -> Estimate:
    parameter, target, link, unit, levels = quantity
    model = likelihood.model
    if parameter in model.fixed:
        return Estimate(parameter, model.fixed[parameter], unit=unit, levels=levels)
    centre, slope = target(peak.theta)
    factor, quantile = calibrate(slope)
    drop = factor * quantile**2 / 2
    if parameter in model.function.parameters:
        # A Bartlett factor: with few independent recaptures the likelihood ratio runs high.
        drop *= 1 + 2 / (3 + likelihood.recaptures / factor)
    lower, upper = (peak.limit(target, side, drop) for side in (-1, 1))
    se = peak.se(slope)
    if se is None and (slope * peak.interior).any():  # on a ridge, not at a bound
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


def _linear(row: Array, offset: float = 0.0) -> Target:
    return lambda theta: (float(row @ theta) + offset, row)


def _log_density(model: GroupModel, session: int, size: Array, hectares: float) -> Target:
    """The log of the mean density over the session's mask."""
    design = model.density_rows[session]
    if (design == design[0]).all():
        return _linear(model.widen("D", design[:1])[0] + size, math.log(hectares))

    def target(theta: Array) -> tuple[float, Array]:
        groups = model.groups_per_cell(session, theta)
        slope = model.widen("D", (groups @ design)[None] / groups.sum())[0] + size
        return math.log(groups.sum() / model.masks[session].area * hectares) + size @ theta, slope

    return target

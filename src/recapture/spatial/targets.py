"""The values of each parameter that a fit reports: one for each level its formula tells apart."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from recapture.data.columns import Array
from recapture.data.units import M2_PER_HA, hectares_in
from recapture.inference.fit import Estimate, wald_estimate
from recapture.inference.formula import Columns, Factor
from recapture.inference.links import LOG, Link
from recapture.inference.optimise import Optimum
from recapture.spatial.cases import Cases, combinations
from recapture.spatial.landscape import typical_resistance
from recapture.spatial.model import SpatialModel
from recapture.spatial.spec import LINKS, UNITS

Levels = dict[str, str | float]


class Target(NamedTuple):
    """A quantity that is `row @ theta + offset` on its link scale."""

    parameter: str
    link: Link
    row: Array
    offset: float
    unit: str
    levels: Mapping[str, str | float]

    def estimate(self, optimum: Optimum) -> Estimate:
        eta = float(self.row.dot(optimum.theta)) + self.offset
        if not np.count_nonzero(self.row):  # fixed by the user
            value = float(self.link.inverse(eta))
            return Estimate(self.parameter, value, unit=self.unit, levels=self.levels)
        return wald_estimate(
            self.parameter, self.link, eta, self.row, optimum, self.unit, self.levels
        )


def density_unit(per: str) -> str:
    return f"animals/{per}"


def targets(model: SpatialModel) -> list[Target]:
    """Uniform density, then detection. Continuous covariates are set to their means."""
    spec = model.spec
    names = [*(["D"] if model.is_uniform and not spec.conditional else []), *spec.parameters]
    found = []
    for name in [*names, *(["lambda0"] if "a0" in names else [])]:
        cases = model.density_cases if name == "D" else model.detection_cases
        columns, levels = _typical(model, cases, variables_of(model, name))
        found += targets_at(model, name, columns, levels)
    return found + _of_resistance(model, [each for each in found if each.parameter == "sigma"])


def _of_resistance(model: SpatialModel, sigmas: list[Target]) -> list[Target]:
    """Each term's factor. Sigma holds where all terms are 0, so it is given at detectors too."""
    design = model.layout.designs.get("resistance")
    if design is None:
        return []
    typical, rows = typical_resistance(model), model.layout.widen("resistance", design.basis)
    return [each._replace(parameter="sigma_typical", row=each.row - typical) for each in sigmas] + [
        Target("resistance", LOG, row, 0.0, "times", {"term": name})
        for name, row in zip(design.names, rows, strict=True)
    ]


def variables_of(model: SpatialModel, name: str) -> tuple[str, ...]:
    derived = name == "lambda0" and "a0" in model.spec.parameters
    formulas = [model.spec.formulas.get(part) for part in (("a0", "sigma") if derived else (name,))]
    return tuple(dict.fromkeys(v for formula in formulas if formula for v in formula.variables))


def targets_at(
    model: SpatialModel, name: str, columns: Columns, levels: list[Levels]
) -> list[Target]:
    """Parameter `name` at each row of `columns`, labelled by `levels`."""
    unit, link = UNITS.get(name, ""), LINKS[name]
    if name == "lambda0" and "a0" in model.spec.parameters:
        areas, sigmas = (targets_at(model, part, columns, levels) for part in ("a0", "sigma"))
        scale = math.log(M2_PER_HA / (2 * math.pi))
        return [
            Target(name, LOG, a.row - 2 * s.row, a.offset - 2 * s.offset + scale, unit, a.levels)
            for a, s in zip(areas, sigmas, strict=True)
        ]
    if name in model.layout.designs:
        rows = model.layout.widen(name, model.layout.designs[name].at(columns, len(levels)))
        offset = 0.0
    else:
        rows, offset = np.zeros((len(levels), model.layout.size)), model.linear(name)[1]
    if name == "D":
        unit, offset = density_unit(model.spec.per), offset + math.log(hectares_in(model.spec.per))
    return [Target(name, link, row, offset, unit, at) for row, at in zip(rows, levels, strict=True)]


def label(column: Array | Factor, row: int) -> str | float:
    if isinstance(column, Factor):
        return column.levels[column.codes[row]]
    value = column[row]
    return value if isinstance(value, str) else float(value)


def _typical(
    model: SpatialModel, cases: Cases, variables: tuple[str, ...]
) -> tuple[Columns, list[Levels]]:
    if not variables:
        return {}, [{}]
    means = {name: _mean(model, cases, name) for name in variables}
    listed = [cases.columns[name] for name in variables if means[name] is None]
    by_session = any(cases.sources[name] == "session" for name in variables)
    session = np.repeat(np.arange(len(cases.bounds) - 1), np.diff(cases.bounds))
    first, _ = combinations([session] * by_session + listed, len(cases))
    columns = {
        name: cases.columns[name][first] if mean is None else np.full(len(first), mean)
        for name, mean in means.items()
    }
    shown = {name: column for name, column in columns.items() if cases.sources[name] != "node"}
    levels: list[Levels] = [
        ({"session": model.survey.sessions[session[case]].name} if by_session else {})
        | {name: label(column, row) for name, column in shown.items()}
        for row, case in enumerate(first)
    ]
    return columns, levels


def _mean(model: SpatialModel, cases: Cases, name: str) -> float | None:
    """Over animals or detectors, if the covariate is a measurement of theirs; else None."""
    column, sessions = cases.columns[name], model.survey.sessions
    if cases.sources[name] == "node":
        return 0.0
    if isinstance(column, Factor) or column.dtype == object or len(np.unique(column)) <= 2:
        return None
    if cases.sources[name] == "animal":
        values = [session.covariates[name] for session in sessions if session.n_animals]
    elif cases.sources[name] == "detector":
        values = [
            {**s.detectors.covariates, "x": s.detectors.xy[:, 0], "y": s.detectors.xy[:, 1]}[name]
            for s in sessions
        ]
    else:
        return None
    return float(np.nanmean(np.concatenate([part.ravel() for part in values])))

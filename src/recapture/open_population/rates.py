"""The rows for survival, the three forms of recruitment, the step, detection and classes."""

from collections.abc import Iterable

import numpy as np

from recapture.data.columns import Array
from recapture.inference.fit import Estimate
from recapture.inference.formula import Factor
from recapture.inference.links import LOGIT, Link, expit, logit
from recapture.inference.optimise import Optimum
from recapture.open_population.densities import Figures, bare, with_slopes
from recapture.open_population.model import OpenModel
from recapture.open_population.spec import LINKS
from recapture.spatial.cases import combinations
from recapture.spatial.gradual import spread_rows
from recapture.spatial.targets import Levels, label, targets

_AT_LIMIT = 2e-3  # a value that moves less than this along a flat direction has reached its limit


def rate_rows(model: OpenModel, optimum: Optimum) -> list[Estimate]:
    """A row for each level that tells values apart. Continuous covariates are at their means."""
    spec, columns = model.spec, _typical(model)
    size = len(next(iter(columns.values())))
    matrices = {
        name: model.layout.designs[name].at(columns, size)
        if name in spec.formulas
        else np.zeros((size, 0))
        for name in spec.parameters
    }
    names = ("phi", "f", "lambda", "pent", *spec.parameters[2:])

    def links(theta: Array) -> Array:
        turnover = model.turnover(theta, matrices)
        found = {name: model.eta(name, theta, matrices) for name in spec.parameters}
        growth = np.diff(np.log(turnover.present)) / model.lengths
        # lambda - phi, without the rounding of that difference when there are few recruits
        recruits = turnover.entry[:, 1:] / (turnover.present[:, :-1] * turnover.survival)
        f = expit(found["phi"]) * np.expm1(np.log1p(recruits) / model.lengths)
        found = {"f": np.log(f), **found, "lambda": growth, "pent": logit(turnover.entry[:, 1:])}
        return np.array([found[name].T.ravel() for name in names])

    etas, slopes = with_slopes(links, model, optimum.theta, spec.parameters)
    per, rows = f"per {spec.timing.unit}", []
    for k, name in enumerate(names):
        shown = {v: columns[v] for v in _told_apart_by(model, name)}
        unit = {"pent": "", "move": "m"}.get(name, per)
        for case in combinations(shown.values(), size)[0]:
            levels = {variable: label(column, case) for variable, column in shown.items()}
            figures = _figures(LINKS[name], etas[k, case], slopes[k, case], optimum)
            rows.append(Estimate(name, *figures, unit=unit, levels=levels))
    return rows


def _figures(link: Link, eta: float, slope: Array, optimum: Optimum) -> Figures:
    """A value that is fixed, or on a boundary such as phi = 1, has no interval."""
    value = float(link.inverse(eta))
    if not np.isfinite(slope).all() or np.abs(slope).max(initial=0) < 1e-7:
        return bare(value)
    if (se := optimum.se(slope)) is not None:
        return link.wald(eta, se)
    drift = link.real_se(eta, 1e-3) / 1e-3 * np.linalg.norm(slope @ optimum.flat)
    return bare(round(value, 4) if drift < _AT_LIMIT else None)


def _told_apart_by(model: OpenModel, name: str) -> list[str]:
    spec = model.spec
    if name in spec.parameters and name != "pent":
        sources: Iterable[str] = [name]
    else:
        sources = ["pent"] if name == spec.recruitment else spec.parameters[:2]
    formulas = (spec.formulas[source] for source in sources if source in spec.formulas)
    variables = [variable for formula in formulas for variable in formula.variables]
    by_session = any(model.cases.sources[variable] == "session" for variable in variables)
    by_session |= name not in spec.parameters and "pent" in (name, spec.recruitment)
    return list(dict.fromkeys(["session", "to"] * by_session + variables))


def _typical(model: OpenModel) -> dict[str, Array | Factor]:
    """The model's cases, with the strata that differ only in a measurement made one."""
    cases, strata, intervals = model.cases, model.shape[1], len(model.lengths)
    means, listed = {}, []
    for name, column in cases.columns.items():
        numbers = np.zeros(0) if isinstance(column, Factor) or column.dtype == object else column
        if cases.sources[name] == "animal" and len(np.unique(numbers)) > 2:
            means[name] = float(np.mean(numbers[model.profiles]))
        elif cases.sources[name] != "session":
            listed.append(column[:strata])
    kept = (strata * np.arange(intervals)[:, None] + combinations(listed, strata)[0]).ravel()
    names = tuple(session.name for session in model.spec.survey.sessions)
    return {
        "session": Factor(kept // strata, names[:-1]),
        "to": Factor(kept // strata, names[1:]),
        **{name: column[kept] for name, column in cases.columns.items()},
        **{name: np.full(len(kept), mean) for name, mean in means.items()},
    }


def detection_rows(model: OpenModel, optimum: Optimum) -> list[Estimate]:
    extra = model.layout.size - model.spatial.layout.size
    rows = [
        target._replace(row=np.pad(target.row, (0, extra))).estimate(optimum)
        for target in targets(model.spatial)
        if target.parameter != "D"
    ]
    spec = model.spec.spatial
    if len(spec.class_names) > 1:
        used = {*spec.detection_variables, *model.cases.columns}
        term = next((term for term in spec.class_terms if term in used), spec.classes or "")
        etas, slopes = with_slopes(
            lambda t: logit(np.exp(model.spatial.named_log_pmix(model.own(t))[0][0])),
            *(model, optimum.theta, ["pmix"]),
        )
        for name, eta, slope in zip(spec.class_names, etas, slopes, strict=True):
            levels: Levels = {term: name}
            figures = _figures(LOGIT, eta, slope, optimum)
            rows.append(Estimate("pmix", *figures, levels=levels))
    return [*rows, *(spread_rows(model.layout, optimum) if spec.is_gradual else ())]

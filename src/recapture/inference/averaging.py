"""Estimates averaged over models.

With weights w, the average is m = sum w_i m_i and its unconditional variance is
sum w_i (se_i^2 + (m_i - m)^2) (Burnham & Anderson's revised formula, as in Program MARK).
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from recapture.data.columns import Array
from recapture.inference.fit import Estimate, Fit
from recapture.inference.links import LOGIT, Z95, lognormal_limits
from recapture.inference.nesting import OF_THE_CURVE, SPREADS, SYNONYMS

Levels = Mapping[str, str | float]

_PROBABILITIES = {
    *("g0", "p", "c", "pmix", "cohesion", "pID"),
    *("phi", "pent", "pent_initial", "gamma", "gamma_stay"),
    *("psi", "seniority", "survival", "recovery", "reporting", "fidelity"),
}
# Sums over the animals of a row's levels: the total cannot stand in for one sex.
_TOTALS = {"D", "N", "N_t", "N_realised", "N_gross", "births", "births_gross", "f0", "pmix"}
# These mean something else under each detection function.
_OF_THE_CURVE = OF_THE_CURVE | SPREADS
_MODEL_FREE = {"N_chao", "N_jackknife"}
_MOST_ROWS = 2000
_NEGLIGIBLE_WEIGHT = 0.01  # models with less in all do not blank a row that they cannot estimate


def average(
    fits: Sequence[Fit], weights: Sequence[float], c_hat: float = 1.0
) -> tuple[list[Estimate], list[str]]:
    """The averaged rows, and the parameters for which the models have no rows in common."""
    same_curve = len({fit.settings.get("detection") for fit in fits}) == 1
    same_step = (
        len({(f.settings.get("movement"), f.settings.get("equal_steps")) for f in fits}) == 1
    )
    scales = c_hat / np.array([applied_c_hat(fit) for fit in fits])
    averaged, left_out = [], []
    for parameter in dict.fromkeys(row.parameter for fit in fits for row in fit.rows):
        if parameter in _MODEL_FREE:
            continue
        tables = [_rows_of(fit, parameter) for fit in fits]
        is_alike = (
            same_step if parameter == "move" else same_curve or parameter not in _OF_THE_CURVE
        )
        matched = _match(tables) if is_alike else []
        averaged += [_average(rows, np.array(weights), scales, levels) for levels, rows in matched]
        if not matched:
            left_out.append(parameter)
    return averaged, left_out


def applied_c_hat(fit: Fit) -> float:
    """The factor by which the variances in the rows of `fit` are already multiplied."""
    spatial = fit.details.get("variance") or {}
    return max(fit.details.get("c_hat") or spatial.get("chat") or 1.0, 1.0)


def _rows_of(fit: Fit, parameter: str) -> list[Estimate]:
    """Latent classes are left out: class 1 of one model need not be class 1 of another."""
    latent = set() if fit.settings.get("classes") else {"h2", "h3"}
    rows = (row for row in fit.rows if row.parameter == parameter and not latent & set(row.levels))
    return [replace(row, levels=_by_occasion(row.levels)) for row in rows]


def _by_occasion(levels: Levels) -> Levels:
    """Every term in time as the occasion `t`, so that the rows of `~ T` meet those of `~ t`."""
    levels = {SYNONYMS.get(name, name): value for name, value in levels.items()}
    if (trend := levels.pop("T", None)) is not None:
        levels.setdefault("t", f"{float(trend) + 1:g}")
    return levels


def _match(tables: list[list[Estimate]]) -> list[tuple[Levels, list[Estimate]]]:
    """A row from each model for every set of levels that they can all speak for."""
    matched: list[tuple[Levels, list[Estimate]]] = [({}, [])]
    for table in tables:
        matched = [
            ({**levels, **row.levels}, [*rows, row])
            for levels, rows in matched
            for row in table
            if not rows or _agree(levels, rows[0], row)
        ]
        if len(matched) > _MOST_ROWS:
            return []
    return matched


def _agree(levels: Levels, first: Estimate, row: Estimate) -> bool:
    if row.unit != first.unit or any(levels.get(k, v) != v for k, v in row.levels.items()):
        return False
    # A density that names no session holds in each of them.
    may_differ = {"session", "Session"} if row.parameter == "D" else set()
    return row.parameter not in _TOTALS or levels.keys() ^ row.levels.keys() <= may_differ


def _average(rows: list[Estimate], weights: Array, scales: Array, levels: Levels) -> Estimate:
    parameter, unit = rows[0].parameter, rows[0].unit
    values, errors = np.array([(row.estimate, row.se) for row in rows], dtype=float).T
    lacking = np.isnan(values + errors)
    if weights[lacking].sum() < _NEGLIGIBLE_WEIGHT:
        weights = np.where(lacking, 0.0, weights) / weights[~lacking].sum()
        values, errors = np.nan_to_num(values), np.nan_to_num(errors)
    mean = float(weights @ values)
    se = math.sqrt(weights @ (scales * errors**2 + (values - mean) ** 2))
    if not math.isfinite(mean):
        return Estimate(parameter, None, unit=unit, levels=levels)
    if not math.isfinite(se):
        return Estimate(parameter, mean, unit=unit, levels=levels)
    caught = max(row.caught for row in rows)
    lower, upper = _limits(parameter, mean, se, caught)
    return Estimate(parameter, mean, se, lower, upper, unit, levels, caught=caught)


def _limits(parameter: str, mean: float, se: float, floor: float) -> tuple[float | None, ...]:
    if parameter in _PROBABILITIES:
        if not 0 < mean < 1:
            return None, None
        return LOGIT.wald(LOGIT.forward(mean), se / (mean * (1 - mean)))[2:]
    if parameter in SPREADS:  # which may well be 0
        return max(mean - Z95 * se, 0.0), mean + Z95 * se
    if mean > floor:
        return tuple(floor + limit for limit in lognormal_limits(mean - floor, se))
    return (mean - Z95 * se, mean + Z95 * se) if mean < 0 else (None, None)

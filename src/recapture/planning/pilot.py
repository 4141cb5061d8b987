"""The values for a plan that a fitted pilot survey can supply."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from recapture.data import Survey
from recapture.data.units import HECTARES
from recapture.errors import InputError
from recapture.inference.fit import Estimate, Fit
from recapture.inference.nesting import has_spread
from recapture.simulate.groups import poisson_mean
from recapture.spatial.cases import RESPONSES
from recapture.spatial.detection import DETECTION_FUNCTIONS, DetectionFunction, detection_function

_SLIGHT = 0.2  # hazard added by effort: the scaled curve is then within about 5% of the real one


def pilot_values(fit: Fit, given: Mapping[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """Settings from `fit` for those not `given`, and notes on them."""
    survey = getattr(fit, "survey", None)
    if not isinstance(survey, Survey) or survey.sessions[0].detectors.is_search:
        raise InputError("A pilot must be a spatial fit to point detectors, saved with --save.")
    values: dict[str, Any] = {"detector": survey.kind, "occasions": survey.sessions[0].n_occasions}
    if "density" not in given:
        own = fit.settings.get("per", "ha")
        per = given["per"] if given.get("per") in HECTARES else own
        values |= {"density": _total_density(fit) * HECTARES[str(per)] / HECTARES[own], "per": per}
    notes: list[str] = []
    values |= _detection(fit, survey, given, notes)
    if any(row.parameter == "group_size" for row in fit.rows):
        values |= _groups(fit, given)
    taken = {name: value for name, value in values.items() if name not in given}
    notes.append(
        f"From the pilot: {', '.join(name for name in taken if name != 'per') or 'nothing'}. Its "
        "estimates are taken as true, so try the limits of their intervals too."
    )
    return taken, notes


def pilot_turnover(fit: Fit, given: Mapping[str, Any], notes: list[str]) -> dict[str, float]:
    """Yearly survival and movement from an open pilot, where they are not `given`."""
    if fit.details.get("time_unit") != "year":
        return {}
    rows = {"survival": "phi"} | ({"move": "move"} if fit.settings["movement"] == "normal" else {})
    taken = {name: _mean(fit, row) for name, row in rows.items() if given[name] is None}
    if taken:
        notes.append(f"From the pilot's years: {', '.join(taken)}.")
    return taken


def _groups(fit: Fit, given: Mapping[str, Any]) -> dict[str, float]:
    size = given["group_size"] if "group_size" in given else _mean(fit, "group_size")
    if "group_size" not in given and fit.loglik is None:
        # Without a likelihood of groups the size is that of a typical animal's group, not the mean.
        means = {"equal": size, "geometric": (size + 1) / 2}
        size = means.get(str(given.get("group_sizes")), poisson_mean(size - 1))
    needs_cohesion = size != 1 and "cohesion" not in given
    return {"group_size": size} | ({"cohesion": _mean(fit, "cohesion")} if needs_cohesion else {})


def _detection(
    fit: Fit, survey: Survey, given: Mapping[str, Any], notes: list[str]
) -> dict[str, Any]:
    wants_scale = not {"sigma", "home_range"} & set(given)
    wants_rate = not {"g0", "lambda0"} & set(given)
    if not (wants_scale or wants_rate):
        return {}
    name = fit.settings.get("detection") or "halfnormal"
    function, sexes = detection_function(name), _sexes(fit)
    if detection_function(given.get("detection", name)).shape != function.shape:
        raise InputError(
            f"The pilot's values belong to a {name} curve, and would mean another range under "
            f"{given['detection']}. Refit the pilot with that --detection, or drop it."
        )
    female, male = ({sexes[0]: level} for level in sexes[1:]) if sexes else ({}, {})
    values: dict[str, Any] = {"detection": name}
    values |= {third: _mean(fit, third) for third in function.parameters[2:]}
    if wants_scale:
        values["sigma"] = _mean(fit, "sigma", female)
    rates = [_mean(fit, function.intercept, sex) for sex in (female, male)]
    effort = _usual_effort(survey, notes) if wants_rate else 1.0
    has_twin = f"hazard-{name}" in DETECTION_FUNCTIONS and not function.shape.third
    if function.intercept == "lambda0":
        values |= {"lambda0": rates[0] * effort} if wants_rate else {}
    elif effort != 1 and has_twin and "detection" not in given:
        # Effort multiplies the hazard, which flattens a curve in g0 but not one in lambda0.
        rates = [_as_lambda0(g0, function) for g0 in rates]
        values |= {"detection": f"hazard-{name}", "lambda0": rates[0] * effort}
    else:
        rates = [-math.log1p(-min(g0, 1 - 1e-9)) for g0 in rates]
        values |= {"g0": _scaled_g0(rates[0], effort, name)} if wants_rate else {}
    if sexes and "male_range" not in given:
        values["male_range"] = (_mean(fit, "sigma", male) / _mean(fit, "sigma", female)) ** 2
        values |= {"male_detection": rates[1] / rates[0], "male_share": _share(fit, male)}
        notes.append(f"The pilot's {sexes[0]} {sexes[2]!r} stands for males.")
    return values


def _usual_effort(survey: Survey, notes: list[str]) -> float:
    effort = float(np.concatenate([s.effort[s.effort > 0] for s in survey.sessions]).mean())
    trials = survey.sessions[0].detectors.trials or 1
    if effort != 1:
        notes.append(f"An occasion is taken to have the pilot's usual effort, {effort:.4g}.")
    if trials > 1:
        notes.append(f"The pilot's {trials} trials are pooled, and counts taken as Poisson.")
    return effort * trials


def _as_lambda0(g0: float, function: DetectionFunction) -> float:
    """The lambda0 with the same hazard summed over the plane."""
    radii = np.linspace(0, function.reach(1.0), 20_000)
    return float(function.hazard(radii, g0, 1.0) @ radii / (function.curve(radii, 1.0) @ radii))


def _scaled_g0(hazard: float, effort: float, curve: str) -> float:
    if abs(effort - 1) * hazard > _SLIGHT:
        raise InputError(
            f"At the pilot's effort of {effort:.4g} an occasion, detection no longer follows a "
            f"{curve} curve. Drop any --detection, refit the pilot with hazard-halfnormal or "
            "hazard-exponential, or give --g0 yourself."
        )
    return -math.expm1(-hazard * effort)


def _sexes(fit: Fit) -> tuple[str, Any, Any] | None:
    """The term for two recorded classes of animal that differ, and its female and male levels."""
    rows = [row for row in fit.rows if row.parameter in ("g0", "lambda0", "sigma")]
    terms = {term for row in rows for term in row.levels}
    known = fit.settings.get("classes")
    if has_spread(fit) or (terms & {"h2", "h3"} and not known):
        raise InputError(
            "The pilot is a latent mixture (h2, h3 or hn), whose classes no survey could record. "
            "Give a pilot without one, or give --sigma, --g0 and --male-range yourself."
        )
    by_class = {k for row in fit.rows if row.parameter in ("D", "pmix") for k in row.levels}
    for term in sorted(terms & by_class - {"session", "Session"}):
        levels = sorted({row.levels[term] for row in rows if term in row.levels}, key=str)
        if len(levels) == 2:
            female, male = sorted(levels, key=lambda level: str(level).lower().startswith("m"))
            return term, female, male
    return None


def _rows(fit: Fit, parameter: str, levels: dict[str, Any]) -> list[Estimate]:
    """Those at `levels`, for an animal that has not been caught before."""
    rows = [row for row in fit.rows if row.parameter == parameter]
    naive = {k: v for k, v in rows[0].levels.items() if k in RESPONSES} if rows else {}
    return [r for r in rows if all(r.levels.get(k, v) == v for k, v in (naive | levels).items())]


def _average(rows: list[Estimate], parameter: str) -> float:
    values = [row.estimate for row in rows if row.estimate is not None]
    if not values:
        raise InputError(f"The pilot has no estimate of {parameter}. Give a value yourself.")
    return float(np.mean(values))


def _mean(fit: Fit, parameter: str, levels: dict[str, Any] | None = None) -> float:
    """Over sessions, occasions and any other levels."""
    return _average(_rows(fit, parameter, levels or {}), parameter)


def _total_density(fit: Fit) -> float:
    rows = _rows(fit, "D", {})
    fewest = min((len(row.levels) for row in rows), default=0)
    return _average([row for row in rows if len(row.levels) == fewest], "density")


def _share(fit: Fit, male: dict[str, Any]) -> float:
    if _rows(fit, "pmix", {}):
        return _mean(fit, "pmix", male)
    rows = [row for row in _rows(fit, "D", male) if male.keys() <= row.levels.keys()]
    return _average(rows, "density") / _total_density(fit)

"""What must hold before a spatial fit, and what the user must hear after it."""

import math
from collections.abc import Sequence

import numpy as np

from recapture.data import Mask, Survey
from recapture.data.columns import Array, once_for_each
from recapture.data.plausibility import RECAPTURES
from recapture.data.stray_values import stray_findings
from recapture.errors import FitError, InputError
from recapture.findings import Finding
from recapture.inference.fit import Estimate
from recapture.inference.optimise import Optimum
from recapture.spatial.gradual import is_rippled
from recapture.spatial.landscape import distance_findings, ground_curves
from recapture.spatial.model import SpatialModel
from recapture.spatial.spec import Spec

_REACH = 5.0  # sigmas
_FEW_RECAPTURES = 5
COARSE = 1.5  # the side of a cell, in sigmas


def require_recaptures(survey: Survey, spec: Spec) -> None:
    sources = sorted({session.source for session in survey.sessions} - {""})
    where = f"{', '.join(sources)}: " if sources else ""
    if not survey.n_animals:
        raise InputError(f"{where}No animal was detected, so there is nothing to estimate.")
    if survey.n_detections == survey.n_animals and set(spec.parameters) - set(spec.fixed):
        raise InputError(
            f"{where}There are no recaptures: each of the {survey.n_animals} animals was detected "
            "once, so detection cannot be estimated. Check that the animal column identifies "
            "individuals, or pool this survey with others as sessions."
        )
    if not survey.n_spatial_recaptures and "sigma" not in spec.fixed:
        raise InputError(
            f"{where}There are no spatial recaptures: no animal was detected in two places, so "
            "sigma cannot be estimated. Pool surveys as sessions, or take sigma from another study "
            "with --fix sigma=METRES."
        )


def require_reach(survey: Survey, masks: Sequence[Mask], sigma: float) -> None:
    """Refuse animals that no cell of the mask is near enough to explain."""
    problems = []
    for session, mask in zip(survey.sessions, masks, strict=True):
        centres = session.centroids
        for i in (mask.cell_at(centres) < 0).nonzero()[0]:
            distance = np.hypot(*(mask.xy - centres[i]).T).min()
            if distance > _REACH * sigma + mask.spacing:
                problems.append(
                    f"{session.place(session.first_detection[i])}: this animal is out of the "
                    f"mask's reach, {distance:,.0f} m from the nearest cell while sigma is about "
                    f"{sigma:.3g} m. Check that mask and detectors use the same coordinates and "
                    "units, or extend the mask."
                )
            if len(problems) == 5:
                raise InputError(*problems)
    if problems:
        raise InputError(*problems)


def require_maximum(optimum: Optimum) -> None:
    if not optimum.converged:
        raise FitError(
            "The search did not reach a maximum of the likelihood. Try a simpler model or another "
            "detection function, and check that the mask covers the detectors."
        )


def require_density(model: SpatialModel, optimum: Optimum, rows: Sequence[Estimate]) -> None:
    if all(row.estimate is None for row in rows if row.parameter == "D"):
        raise FitError(
            f"Density cannot be estimated: {_flat(model, optimum)}. There may be too few "
            "recaptures for this model. Simplify it, or pool surveys as sessions."
        )


def fit_findings(model: SpatialModel, optimum: Optimum, rows: Sequence[Estimate]) -> list[Finding]:
    """What the user must hear about a closed population's maximum."""
    found = detection_findings(model, optimum.theta)
    if optimum.flat.size:
        lost = ", ".join(dict.fromkeys(row.parameter for row in rows if row.estimate is None))
        evidence = (
            f"Part of the model cannot be estimated: {_flat(model, optimum)}. "
            + (f"Values of {lost} that depend on it are left blank, and the" if lost else "The")
            + " other intervals take it as known."
        )
        found.append(Finding.warning("estimability", evidence, "Prefer a simpler model."))
    if model.spec.distribution == "binomial" and not model.spec.conditional:
        totals = (np.exp(model.log_abundance(optimum.theta, j)[0]) for j in range(len(model.masks)))
        if any(
            total < s.n_animals
            for total, s in zip(totals, model.survey.sessions, strict=True)
            if s.n_animals
        ):
            evidence = (
                "N is at its boundary: the fit holds that every animal in the mask was detected, "
                "and its intervals are unreliable."
            )
            remedy = "Widen the mask or use --distribution poisson."
            found.append(Finding.warning("mask", evidence, remedy))
    return found


def detection_findings(model: SpatialModel, theta: Array) -> list[Finding]:
    """What holds for any population model. `theta` starts with the model's coefficients."""
    survey = model.survey
    found = stray_findings(survey, model.spec.detection_variables, model.spec.classes)
    if survey.kind == "single":
        evidence = (
            "Single-catch traps were fitted with the multi-catch likelihood. Density is robust to "
            "this unless most traps are full, but the intercept of detection is too low."
        )
        found.append(Finding.warning("single-catch", evidence))
    is_said = any(each.topic == RECAPTURES for each in survey.findings)
    if "sigma" in model.spec.fixed:
        found += [Finding(RECAPTURES, "ok", "Sigma was fixed, so it rests on no move.")] * is_said
    elif survey.n_spatial_recaptures < _FEW_RECAPTURES:
        evidence = (
            f"Only {survey.n_spatial_recaptures} spatial recapture(s): the estimates are fragile "
            "and their intervals may be too narrow."
        )
        found.append(Finding.warning(RECAPTURES, evidence))
    if is_rippled(model, theta):
        evidence = (
            "The seven steps of hn are coarse for the animals with most records, so the intervals "
            "may be too narrow, above all those of detection."
        )
        remedy = "Compare h2 or h3 in its place, whose classes are estimated."
        found.append(Finding.warning("steps of hn", evidence, remedy))
    found += distance_findings(model, theta)
    sigma = ground_curves(model, theta)[:, 1]
    spacing = max(mask.spacing for mask in model.masks)
    if spacing > COARSE * sigma.min():
        evidence = (
            f"The mask's cells ({spacing:g} m) are coarse for a sigma of {sigma.min():.3g} m."
        )
        found.append(Finding.warning("mask", evidence, "Use a spacing below sigma."))
    if sigma.max() > _extent(survey):
        evidence = (
            f"Sigma ({sigma.max():.3g} m) is larger than the array of detectors, so density "
            "depends on the extent of the mask more than on the data."
        )
        found.append(Finding.warning("mask", evidence))
    return found


@once_for_each
def _extent(survey: Survey) -> float:
    return max(math.hypot(*np.ptp(s.detectors.points, axis=0)) for s in survey.sessions)


def _flat(model: SpatialModel, optimum: Optimum) -> str:
    weights = np.linalg.norm(optimum.flat, axis=1)
    names = [name for name, weight in zip(model.layout.names, weights, strict=True) if weight > 0.1]
    return (
        f"{', '.join(names) or 'a parameter'} ran to a boundary or cannot be told apart from "
        "another (the Hessian is singular)"
    )

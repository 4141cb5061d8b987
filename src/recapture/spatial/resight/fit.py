"""Density from identified animals and counts of the others."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from recapture.data import Mask, Survey
from recapture.data.columns import Array
from recapture.errors import InputError
from recapture.findings import Finding
from recapture.inference.fit import Estimate, wald_estimate
from recapture.inference.formula import Formula
from recapture.inference.links import LOGIT
from recapture.inference.optimise import Optimum, maximise
from recapture.inference.sandwich import effective_parameters, with_excess
from recapture.spatial.assembly import assemble, hazard_by_default
from recapture.spatial.cases import detection_cases
from recapture.spatial.checks import require_recaptures
from recapture.spatial.gradual import highest_peak
from recapture.spatial.likelihood import SpatialLikelihood
from recapture.spatial.mask_choice import Population, choose_mask
from recapture.spatial.maximum import find_maximum
from recapture.spatial.resight.findings import on_marks
from recapture.spatial.resight.likelihood import OWN_LINKS, ResightLikelihood, ResightModel
from recapture.spatial.resight.marks import (
    KEYWORDS,
    Marks,
    check_marks,
    choose_marks,
    total,
    with_occasion_kinds,
)
from recapture.spatial.resight.sheet import with_sheet_sightings
from recapture.spatial.resight.variance import excess_variance
from recapture.spatial.result import SpatialFit
from recapture.spatial.spec import Spec, specify


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class ResightFit(SpatialFit):
    """A `SpatialFit` with counts of sightings. "Detected" means identified, or caught."""

    @cached_property
    def population(self) -> Population[Any]:
        settings = dict(self.settings)
        marks = choose_marks(self.survey, **{k: settings.pop(k) for k in KEYWORDS if k in settings})
        assert marks is not None
        return partly_marked(
            self.survey, specify(self.survey, **settings, population=OWN_LINKS), marks
        )

    def _undetected(self, j: int) -> Array:
        likelihood: Any = self.likelihood
        marked = likelihood.all_terms(self.optimum.theta)[j].marked
        chance = self.detection_surface(self.survey.sessions[j].name)
        return self._density(j) * (1 - chance * (1.0 if marked is None else marked))


def fit_resight(
    survey: Survey, marks: Marks, model: Mapping[str, Any], where: Mapping[str, Any]
) -> ResightFit:
    """`model` holds the keywords of `specify`, and `where` those of `choose_mask`."""
    survey = with_occasion_kinds(survey, marks)
    spec = specify(survey, **hazard_by_default(model), population=OWN_LINKS)
    survey = with_sheet_sightings(survey, marks, spec.fixed.get("pID") == 1)
    check_marks(survey, marks)
    spec, findings = _with_identification(survey, spec, marks)
    _check_offered(survey, spec, marks, where)
    require_recaptures(survey, spec)
    choice = choose_mask(partly_marked(survey, spec, marks), **where)
    likelihood, plain = choice.solution.likelihood, choice.solution.optimum
    optimum = with_excess(plain, excess_variance(likelihood, plain.theta))
    findings += on_marks(likelihood, plain)
    return assemble(
        ResightFit,
        choice,
        family="thinning" if marks.design == "thinning" else "resight",
        optimum=optimum,
        settings=marks.settings(),
        rows=_identification(likelihood.model, optimum),
        basis={"sightings": _fingerprint(survey), "marks": str(marks.settings())},
        findings=findings,
        details={
            "sightings": _table(likelihood, optimum),
            "sandwich": _widening(likelihood, plain, optimum),
        },
        has_realised=marks.design == "thinning",
    )


def partly_marked(survey: Survey, spec: Spec, marks: Marks) -> Population[ResightLikelihood]:
    def maximum(likelihood: ResightLikelihood, near: Optimum | None) -> Optimum:
        if near is not None and math.isfinite(likelihood(near.theta)[0]):
            return maximise(likelihood, near.theta, near.information, tolerance=spec.tolerance)
        optimum = maximise(likelihood, _start(likelihood), tolerance=spec.tolerance)
        return highest_peak(likelihood, optimum)

    def totals(own: ResightLikelihood, optimum: Optimum, masks: Sequence[Mask]) -> list[float]:
        logs = (own.model.log_abundance(optimum.theta, j, mask) for j, mask in enumerate(masks))
        return [math.exp(log) for log, _ in logs]

    build = partial(ResightLikelihood, survey, spec=spec, marks=marks)
    return Population(survey, spec, build, maximum, totals)


def _start(likelihood: ResightLikelihood) -> Array:
    """The plain fit to the identified animals, scaled by the shares of the sightings."""
    model, spec, layout = likelihood.model, likelihood.spec, likelihood.layout
    survey, marks = model.survey, likelihood.marks
    theta = find_maximum(SpatialLikelihood(survey, model.masks, spec)).theta
    theta = np.pad(theta, (0, layout.size - len(theta)))
    unmarked = total([session.unmarked for session in survey.sessions])
    lost = total([session.unidentified for session in survey.sessions])
    share = spec.fixed.get("pID", (survey.n_detections + 1) / (survey.n_detections + lost + 2))
    shifts = {spec.parameters[0]: -math.log(share), "pID": LOGIT.forward(min(share, 0.99))}
    if marks.design in ("premarked", "known"):
        shifts["D"] = math.log1p(unmarked * share / survey.n_detections)
    theta += layout.start(shifts)
    for _ in range(20):  # every session needs room for its marked animals
        if math.isfinite(likelihood(theta)[0]):
            break
        theta += layout.start({"D": 0.4})
    return theta


def _with_identification(survey: Survey, spec: Spec, marks: Marks) -> tuple[Spec, list[Finding]]:
    """Without unidentified sightings, pID is 1 unless the user says otherwise."""
    if spec.fixed.get("pID") == 0:
        raise InputError("pID cannot be fixed at 0. It must be above 0 and at most 1.")
    if total([session.unidentified for session in survey.sessions]) or "pID" in spec.fixed:
        return spec, []
    if marks.design == "thinning" or ("pID" in spec.population and marks.design != "marking"):
        raise InputError(
            "There is no unidentified sighting of a marked animal, so pID cannot be estimated. "
            "Give them with --unidentified-marked FILE, or as rows labelled 'unidentified'; or "
            "give the share identified, as in --fix pID=0.8."
        )
    if "pID" in spec.population:
        return spec, []
    evidence = "No marked animal was reported as unidentified, so pID is fixed at 1."
    note = Finding.note("pID", evidence, "If some were, give --unidentified-marked.")
    return replace(spec, fixed={**spec.fixed, "pID": 1.0}), [note]


def _check_offered(survey: Survey, spec: Spec, marks: Marks, where: Mapping[str, Any]) -> None:
    refusals = {
        "--conditional, as the counts depend on density": spec.conditional,
        "--distribution binomial, as the counts take the animals to be Poisson in number": (
            spec.distribution != "poisson"
        ),
    }
    for name, source in detection_cases(survey, spec)[0].sources.items():
        why = f"the term {name}, as what happened to unidentified animals before is not known"
        refusals[why] = source in ("response", "site")
    for what in (what for what, applies in refusals.items() if applies):
        raise InputError(f"{marks.flag} is not offered with {what}. Leave that out.")
    if spec.function.is_probability and spec.fixed.get("pID") != 1:
        raise InputError(
            f"pID multiplies the hazard, so it is not offered with --detection {spec.detection}. "
            "Use --detection hazard-halfnormal or hazard-exponential, or --fix pID=1."
        )
    if marks.design == "known" and where["mask"] is None and where["buffer"] is None:
        raise InputError(
            "--marked takes the marked animals to be spread evenly over the mask, so density "
            "depends on its extent. Give the area that they came from with --mask or --buffer; if "
            "it is not known, use --premarked in place of --marked."
        )


def _identification(model: ResightModel, optimum: Optimum) -> list[Estimate]:
    if "pID" in model.spec.fixed:
        return [Estimate("pID", model.spec.fixed["pID"])]
    varies = model.spec.population.get("pID", Formula("pID")).variables
    rows = []
    for j, session in enumerate(model.survey.sessions[: None if varies else 1]):
        row, levels = model.identification_row(j), {"session": session.name} if varies else {}
        eta = float(row @ optimum.theta)
        rows.append(wald_estimate("pID", LOGIT, eta, row, optimum, "", levels))
    return rows


def _table(likelihood: ResightLikelihood, optimum: Optimum) -> list[dict[str, Any]]:
    sessions, rows = likelihood.model.survey.sessions, []
    for session, counts, terms in zip(
        sessions, likelihood.counts, likelihood.all_terms(optimum.theta), strict=True
    ):
        row = {"session": session.name, "identified": session.n_detections}
        row |= {
            "unmarked" if own.is_unmarked else "unidentified": int(own.seen.sum()) for own in counts
        }
        rows.append(row | ({} if terms.marked is None else {"share_marked": terms.marked}))
    return rows


def _widening(likelihood: ResightLikelihood, plain: Optimum, adjusted: Optimum) -> dict[str, Any]:
    """The factor on the SE of log abundance, and the parameters that AIC should count."""
    slope = likelihood.model.log_abundance(plain.theta, 0)[1]
    before, after = plain.se(slope), adjusted.se(slope)
    return {
        "se_factor": after / before if before and after else None,
        "effective_parameters": effective_parameters(plain, adjusted),
    }


def _fingerprint(survey: Survey) -> str:
    digest = hashlib.sha256()
    for session in survey.sessions:
        for counts in (session.unmarked, session.unidentified):
            digest.update(b"none" if counts is None else counts.astype("<i8").tobytes())
    return digest.hexdigest()

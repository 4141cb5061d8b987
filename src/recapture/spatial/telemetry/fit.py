"""Density with the help of collars."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from recapture.data import Mask, Survey
from recapture.data.columns import Array
from recapture.errors import InputError
from recapture.inference.optimise import Optimum, maximise
from recapture.inference.sandwich import effective_parameters, with_excess
from recapture.spatial.assembly import assemble, hazard_by_default
from recapture.spatial.cases import detection_cases
from recapture.spatial.checks import require_recaptures
from recapture.spatial.detection import DETECTION_FUNCTIONS
from recapture.spatial.gradual import highest_peak
from recapture.spatial.mask_choice import Population, choose_mask, closed_population
from recapture.spatial.maximum import find_maximum
from recapture.spatial.result import SpatialFit
from recapture.spatial.spec import Spec, specify
from recapture.spatial.starts import detection_start, with_density
from recapture.spatial.telemetry import findings as found
from recapture.spatial.telemetry.agreement import agreement, variation
from recapture.spatial.telemetry.collars import Collars, collars_of, is_density, telemetry_kind
from recapture.spatial.telemetry.likelihood import TelemetryLikelihood


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class TelemetryFit(SpatialFit):
    """A `SpatialFit` whose survey has fixes. They place the centres of the collared animals."""

    @cached_property
    def population(self) -> Population[Any]:
        settings = dict(self.settings)
        kind = settings.pop("telemetry_type")
        spec = specify(self.survey, **settings)
        collars = collars_of(self.survey, spec, kind, "buffer" not in self.details["mask"])
        return collared_population(self.survey, spec, collars)

    def _centres(self, j: int, animals: Array, together: bool = False) -> Array:
        assert isinstance(self.likelihood, TelemetryLikelihood)
        sums = self.likelihood.sums
        shares = sums.posterior(self.optimum.theta).shares
        own: dict[int, Array] = {}
        for r, cells in enumerate(sums.cells):
            collar = sums.collars.animals[sums.animal[r]]
            if collar.session == j and collar.detected in animals:
                centre = own.setdefault(collar.detected, np.zeros(len(self.masks[j])))
                centre[cells] += shares[sums.bounds[r] : sums.bounds[r + 1]]
        if together:
            rest = super()._centres(j, np.setdiff1d(animals, list(own)), True)
            return rest + sum(own.values())
        plain = super()._centres(j, animals)
        return np.array([own.get(i, row) for i, row in zip(animals, plain, strict=True)]).reshape(
            plain.shape
        )


def fit_telemetry(
    survey: Survey, asked: str | None, model: Mapping[str, Any], where: Mapping[str, Any]
) -> TelemetryFit:
    """`model` holds the keywords of `specify`, and `where` those of `choose_mask`."""
    kind = telemetry_kind(survey, asked)
    spec = specify(survey, **hazard_by_default(model))
    collars = collars_of(survey, spec, kind, where["mask"] is not None)
    _check_offered(survey, spec, collars)
    population = collared_population(survey, spec, collars)
    sigma = _rough_sigma(spec, collars)
    require_recaptures(survey, replace(spec, fixed={"sigma": sigma, **spec.fixed}))
    findings = [
        *found.on_type(survey, collars, bool(asked)),
        *found.on_dates(survey),
        *found.placing(survey, spec, collars, sigma),
    ]
    choice = choose_mask(population, **where)
    likelihood, optimum = choice.solution.likelihood, choice.solution.optimum
    findings += found.beyond(collars, likelihood.model.masks, sigma)

    given = [session.fixes for session in survey.sessions if session.fixes is not None]
    between = variation(likelihood.sums, optimum.theta)
    findings += map(found.on_independence, collars.weighted, map(len, given))
    findings.append(found.on_variation(between))
    findings.append(found.on_recaptures(survey, collars))
    sigmas = agreement(likelihood, optimum, between.sd)
    findings.append(found.on_agreement(sigmas, "sigma" in spec.fixed))
    details: dict[str, Any] = {"collars": _table(survey, collars)}
    if between.sd:
        plain, optimum = optimum, with_excess(optimum, between.excess)
        details["sandwich"] = {"effective_parameters": effective_parameters(plain, optimum)}
    return assemble(
        TelemetryFit,
        choice,
        family="telemetry",
        optimum=optimum,
        settings={"telemetry_type": kind},
        basis={"telemetry": " ".join([kind, *(fixes.fingerprint for fixes in given)])},
        findings=findings,
        details=details,
    )


def collared_population(
    survey: Survey, spec: Spec, collars: Collars
) -> Population[TelemetryLikelihood]:
    sigma = _rough_sigma(spec, collars)

    def maximum(likelihood: TelemetryLikelihood, near: Optimum | None) -> Optimum:
        if near is not None:
            return maximise(likelihood, near.theta, near.information)
        if len(spec.class_names) > 1 and survey.n_spatial_recaptures:
            return find_maximum(likelihood)
        theta = with_density(likelihood, detection_start(likelihood.model, sigma))
        optimum = maximise(likelihood, theta, likelihood.rough_information(theta))
        return highest_peak(likelihood, optimum)

    def build(masks: Sequence[Mask]) -> TelemetryLikelihood:
        return TelemetryLikelihood(survey, masks, spec, collars, sigma)

    return Population(survey, spec, build, maximum, closed_population(survey, spec).totals, sigma)


def _rough_sigma(spec: Spec, collars: Collars) -> float:
    """Fixes spread a little farther than detections, which end with the detectors."""
    return spec.fixed.get("sigma") or 0.9 * spec.function.shape.sigma_per_spread * collars.spread


def _check_offered(survey: Survey, spec: Spec, collars: Collars) -> None:
    if not is_density(spec.function):
        names = [name for name, function in DETECTION_FUNCTIONS.items() if is_density(function)]
        raise InputError(
            f"--telemetry is not offered with --detection {spec.detection}, as fixes need a curve "
            f"whose total is known. Use one of {', '.join(names)}."
        )
    if spec.by_path:
        raise InputError(
            "--telemetry is not offered with --distance habitat, --distances or a resistance "
            "formula, as fixes are modelled by straight-line distance. Leave one of them out."
        )
    sources = detection_cases(survey, spec)[0].sources if spec.detection_variables else {}
    all_seen = all(collar.detected >= 0 for collar in collars.animals)
    of_sigma = spec.formulas["sigma"].variables if "sigma" in spec.formulas else ()
    for name, source in sources.items():
        is_needed = name in of_sigma or collars.kind == "concurrent"
        if source == "animal" and is_needed and not all_seen:
            raise InputError(
                f"{collars.kind.capitalize()} --telemetry is not offered with the individual "
                f"covariate {name}, which undetected animals lack. If it is a class, use --classes "
                f"{name}."
            )
        if name in of_sigma and source == "node":
            raise InputError(
                "--telemetry is not offered with hn in the formula for sigma: fixes measure each "
                "collared animal's sigma more finely than the steps of hn, so the intervals would "
                "be far too narrow. Drop the term, and they are widened for any variation between "
                "collars; or use 'sigma ~ sex' with --classes sex."
            )
        if name in of_sigma and source not in ("animal", "class", "session"):
            raise InputError(
                f"--telemetry is not offered with {name} in the formula for sigma, as a fix has no "
                "occasion or detector. Sigma may vary between sessions and classes."
            )


def _table(survey: Survey, collars: Collars) -> list[dict[str, Any]]:
    rows = []
    for collar in collars.animals:
        session = survey.sessions[collar.session]
        assert session.fixes is not None
        number = session.fixes.animals.index(collar.name)
        seen = np.diff(session.first_detection)[collar.detected] if collar.detected >= 0 else 0
        rows.append(
            {
                "session": session.name,
                "animal": collar.name,
                "fixes": int(np.diff(session.fixes.first)[number]),
                "effective_fixes": collar.effective,
                "rms_distance": collar.spread,
                "detections": int(seen),
            }
        )
    return rows

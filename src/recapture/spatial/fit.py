"""Density by maximum likelihood."""

import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from recapture.data import Survey
from recapture.errors import InputError
from recapture.inference.fit import Estimate, wald_estimate
from recapture.inference.links import LOGIT
from recapture.inference.optimise import Optimum
from recapture.spatial.abundance import Abundance
from recapture.spatial.checks import fit_findings, require_density, require_recaptures
from recapture.spatial.mask_choice import Solution, mask_warnings, solve, solve_with_buffer
from recapture.spatial.masks import Masks, per_session
from recapture.spatial.model import SpatialModel
from recapture.spatial.result import SpatialFit
from recapture.spatial.review import reviewed
from recapture.spatial.spec import specify
from recapture.spatial.targets import targets

if TYPE_CHECKING:
    from recapture.data.habitat import Habitat
    from recapture.spatial.distances import DistanceTable


def fit_spatial(
    survey: Survey,
    *,
    mask: Masks | None = None,
    buffer: float | None = None,
    spacing: float | None = None,
    habitat: "Habitat | None" = None,
    detection: str | None = None,
    model: str | Iterable[str] = (),
    fixed: Mapping[str, float] | None = None,
    conditional: bool = False,
    distribution: str = "poisson",
    classes: str | None = None,
    per: str = "ha",
    distance: str | None = None,
    distances: "DistanceTable | None" = None,
) -> SpatialFit:
    """Fit a spatial capture-recapture model (Borchers & Efford 2008).

    Args:
        mask: where activity centres can be: one mask, or one per session.
        buffer, spacing: in metres, to build a mask instead. Whichever is left out is chosen so
            that doubling the buffer or halving the spacing moves density by under 0.5%.
        habitat: clips the mask and gives it covariates.
        detection: "halfnormal", "exponential", "hazard-rate", "hazard-halfnormal" or
            "hazard-exponential". The default is "halfnormal", or "hazard-halfnormal" for searches
            and for models that name lambda0 or a0.
        model: formulas such as "g0 ~ b". Other parameters are constant.
        fixed: parameters held at a value, such as `{"z": 5}`.
        conditional: condition on the number detected, which allows individual covariates. Density
            is then the Horvitz-Thompson estimate.
        distribution: of the number detected. "binomial" takes the number in the mask as fixed.
        classes: an animal covariate that gives the mixture class where it is known.
        per: the area that density is given per: "ha", "km2" or "100km2".
        distance: "straight", or "habitat" for the shortest path through the mask. A formula such
            as "resistance ~ cover" implies paths, and estimates what slows them.
        distances: your own table for `mask`, in metres: see `read_distances`.

    Raises:
        InputError: the data or settings cannot be used.
        FitError: no maximum was found, or density is not determined by the data.
    """
    if not isinstance(survey, Survey):
        raise InputError("The first argument must be a Survey. Make one with read_survey.")
    spec = specify(
        survey,
        detection=detection,
        model=model,
        fixed=fixed,
        conditional=conditional,
        distribution=distribution,
        classes=classes,
        per=per,
        distance=distance,
        distances=distances,
    )
    require_recaptures(survey, spec)
    habitat = None if habitat is None else habitat.for_survey(survey)
    record: dict[str, Any] = {}
    if mask is None:
        solution, record = solve_with_buffer(survey, spec, buffer, spacing, habitat)
    elif buffer is None and spacing is None:
        solution = solve(survey, per_session(survey, mask, habitat), spec)
    else:
        raise InputError("Give either --mask, or --buffer and --spacing, but not both.")
    warnings = mask_warnings(record)
    if habitat is not None:
        warnings += habitat.warnings(solution.likelihood.model.masks)
    return reviewed(
        _result(solution, record, warnings),
        given_mask=mask is not None and habitat is None,
        automatic=mask is None and buffer is None,
    )


def _result(solution: Solution, record: dict[str, Any], warnings: list[str]) -> SpatialFit:
    likelihood, optimum = solution.likelihood, solution.optimum
    model, spec = likelihood.model, likelihood.spec
    survey, masks = model.survey, model.masks
    abundance = Abundance(likelihood, optimum)
    rows = (
        *abundance.densities(),
        *(target.estimate(optimum) for target in targets(model)),
        *_class_proportions(model, optimum),
        *abundance.others(),
    )
    require_density(model, optimum, rows)
    sizes = {"cells": [len(mask) for mask in masks], "area_ha": [mask.area for mask in masks]}
    fit = SpatialFit(
        family="spatial",
        settings=spec.settings(),
        rows=rows,
        coefficients=model.layout.coefficients(optimum),
        loglik=float(optimum.loglik),
        n_parameters=model.layout.size,
        sample_size=survey.n_animals,
        n_animals=survey.n_animals,
        n_detections=survey.n_detections,
        basis={
            "data": survey.fingerprint,
            "mask": " ".join(mask.fingerprint for mask in masks),
            "likelihood": "conditional" if spec.conditional else f"full, {spec.distribution} n",
            "known classes": spec.classes or "none",
        },
        findings=tuple(fit_findings(model, optimum, rows)),
        warnings=tuple(warnings),
        optimum=optimum,
        details={"mask": {"spacing": masks[0].spacing, **record, **sizes}},
        survey=survey,
        masks=masks,
    )
    vars(fit)["likelihood"] = likelihood  # saves building it again
    return fit


def _class_proportions(model: SpatialModel, optimum: Optimum) -> list[Estimate]:
    spec = model.spec
    if len(spec.class_names) == 1:
        return []
    used = [term for term in spec.class_terms if term in spec.detection_variables]
    term = used[0] if used else spec.classes or ""
    rows = []
    for name, log_p, slope in zip(spec.class_names, *model.log_pmix(optimum.theta), strict=True):
        rest = max(-math.expm1(log_p), 1e-300)
        eta = log_p - math.log(rest)
        rows.append(wald_estimate("pmix", LOGIT, eta, slope / rest, optimum, levels={term: name}))
    return rows

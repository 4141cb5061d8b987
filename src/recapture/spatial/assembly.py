"""From the maximum of a closed population's likelihood to the fit that the user gets."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

from recapture.data.plausibility import RECAPTURES
from recapture.findings import Finding
from recapture.inference.fit import Estimate, wald_estimate
from recapture.inference.links import LOGIT
from recapture.inference.optimise import Optimum
from recapture.spatial import gradual
from recapture.spatial.abundance import Abundance
from recapture.spatial.checks import fit_findings, require_density
from recapture.spatial.mask_choice import Choice
from recapture.spatial.misreads import misread_row
from recapture.spatial.model import SpatialModel
from recapture.spatial.result import SpatialFit
from recapture.spatial.targets import targets

F = TypeVar("F", bound=SpatialFit)


def assemble(
    kind: Callable[..., F],
    choice: Choice[Any],
    *,
    family: str = "spatial",
    optimum: Optimum | None = None,
    settings: Mapping[str, Any] | None = None,
    rows: Iterable[Estimate] = (),
    basis: Mapping[str, str] | None = None,
    findings: Iterable[Finding] = (),
    details: Mapping[str, Any] | None = None,
    has_realised: bool = True,
) -> F:
    """The keywords add what a model has beyond the plain one.

    Args:
        optimum: the solution's, with another covariance.
        has_realised: whether the animals that were not identified were not seen at all, which
            `N_realised` and `esa` assume.
    """
    likelihood, optimum = choice.solution.likelihood, optimum or choice.solution.optimum
    model, spec = likelihood.model, likelihood.spec
    survey, masks = model.survey, model.masks
    abundance, has_realised = Abundance(likelihood, optimum), has_realised and not spec.misreads
    estimates = (
        *abundance.densities(),
        *(target.estimate(optimum) for target in targets(model)),
        *rows,
        *_class_proportions(model, optimum),
        *(gradual.spread_rows(model.layout, optimum) if spec.is_gradual else ()),
        *([misread_row(model, optimum)] if spec.misreads else ()),
        *(abundance.others() if has_realised else map(abundance.expected, range(len(masks)))),
    )
    require_density(model, optimum, estimates)
    own = list(findings)
    is_answered = any(each.topic == RECAPTURES for each in own)
    found = fit_findings(model, optimum, estimates)
    fit = kind(
        family=family,
        settings={**spec.settings(), **(settings or {})},
        rows=estimates,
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
            **(basis or {}),
        },
        findings=(*(f for f in found if not (is_answered and f.topic == RECAPTURES)), *own),
        warnings=tuple(choice.warnings),
        optimum=optimum,
        details={"mask": choice.record, **(details or {})},
        survey=survey,
        masks=masks,
    )
    vars(fit)["likelihood"] = likelihood  # saves building it again
    return fit


def hazard_by_default(model: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords of `specify`, with the hazard half-normal unless a curve or g0 is named."""
    formulas = [model["model"]] if isinstance(model["model"], str) else list(model["model"])
    named = {str(each).partition("~")[0].strip() for each in (*formulas, *(model["fixed"] or ()))}
    default = None if "g0" in named else "hazard-halfnormal"
    return {**model, "model": formulas, "detection": model["detection"] or default}


def _class_proportions(model: SpatialModel, optimum: Optimum) -> list[Estimate]:
    spec, sessions = model.spec, model.survey.sessions
    if len(spec.class_names) == 1:
        return []
    used = [term for term in spec.class_terms if term in spec.detection_variables]
    term = used[0] if used else spec.classes or ""
    varies = bool(spec.pmix and spec.pmix.variables)
    rows = []
    for j, session in enumerate(sessions if varies else sessions[:1]):
        at = {"session": session.name} if varies else {}
        shares = (each[j] for each in model.named_log_pmix(optimum.theta))
        for name, log_p, slope in zip(spec.class_names, *shares, strict=True):
            rest = max(-math.expm1(log_p), 1e-300)
            eta, levels = log_p - math.log(rest), {**at, term: name}
            rows.append(wald_estimate("pmix", LOGIT, eta, slope / rest, optimum, levels=levels))
    return rows

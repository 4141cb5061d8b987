"""From the user's options to the specification and masks of a spatial posterior."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from recapture.data import Mask, Survey
from recapture.errors import FitError, InputError
from recapture.inference.formula import parse_model
from recapture.spatial.mask_choice import mask_warnings, solve_with_buffer
from recapture.spatial.masks import Masks, buffered_masks, per_session
from recapture.spatial.spec import LINKS, Spec, class_labels, specify

if TYPE_CHECKING:
    from recapture.data.habitat import Habitat


def specify_posterior(
    survey: Survey,
    *,
    model: str | Iterable[str] = (),
    fixed: Mapping[str, float] | None = None,
    classes: str | None = None,
    **keywords: Any,
) -> Spec:
    """As `specify`. It has a formula for D only if one was given; see `_known_classes`."""
    if not survey.n_animals:
        raise InputError("No animal was detected, so there is nothing to estimate.")
    model = [model] if isinstance(model, str) else list(model)
    formulas = parse_model(model, LINKS)
    if "D" in (fixed or {}):
        raise InputError("D cannot be fixed in a posterior: it is N over the area of the mask.")
    in_density = formulas.pop("D").variables if "D" in formulas else ()
    for name in sorted({*in_density} & {"Session", *survey.covariates}):
        raise InputError(
            f"In a posterior each session has an N of its own, so D cannot follow {name}. Drop "
            "the term, or fit it by maximum likelihood with `recapture fit`."
        )
    used = [name for formula in formulas.values() for name in formula.variables]
    classes = _known_classes(survey, used, classes)
    spec = specify(survey, model=model, fixed=fixed, classes=classes, **keywords)
    if not set(spec.parameters) - set(spec.fixed):
        raise InputError(
            "Every parameter of detection is fixed. Give one a narrow --prior instead."
        )
    if set(in_density) - {"session"}:
        return spec
    return replace(spec, formulas={k: v for k, v in spec.formulas.items() if k != "D"})


def _known_classes(survey: Survey, variables: Sequence[str], classes: str | None) -> str | None:
    """An animal covariate is unknown for the undetected, so it must be a class with a share."""
    for name in dict.fromkeys(variables):
        columns = [s.covariates[name] for s in survey.sessions if name in s.covariates]
        if name == classes or not columns:
            continue
        levels = {label for column in columns for label in class_labels(column)} - {None}
        if classes is not None or len(levels) not in (2, 3):
            raise InputError(
                f"{name} is unknown for the animals never detected. A posterior allows one animal "
                "covariate, with two or three classes. Divide the animals into such classes, or "
                "use `recapture fit --conditional`."
            )
        classes = name
    return classes


def choose_masks(
    survey: Survey,
    spec: Spec,
    mask: Masks | None,
    buffer: float | None,
    spacing: float | None,
    habitat: "Habitat | None",
) -> tuple[tuple[Mask, ...], dict[str, Any], list[str]]:
    """The masks as `fit_spatial` would choose them, a record of the choice, and warnings."""
    habitat = None if habitat is None else habitat.for_survey(survey)
    informed = survey.n_spatial_recaptures or "sigma" in spec.fixed
    record: dict[str, Any] = {}
    if mask is not None:
        if buffer is not None or spacing is not None:
            raise InputError("Give either --mask, or --buffer and --spacing, but not both.")
        masks = per_session(survey, mask, habitat)
    elif buffer is not None and (spacing is not None or not informed):
        record = {"buffer": buffer, "spacing": buffer / 16 if spacing is None else spacing}
        masks = buffered_masks(survey, buffer, record["spacing"], habitat)
    elif not informed:
        raise InputError(
            "There are no spatial recaptures to choose a mask from: no animal was detected in two "
            "places. Give --buffer or --mask, and a --prior for sigma."
        )
    else:
        masks, record = _by_maximum_likelihood(survey, spec, buffer, spacing, habitat)
    warnings = [*mask_warnings(record), *(habitat.warnings(masks) if habitat else ())]
    sizes = {"cells": [len(mask) for mask in masks], "area_ha": [mask.area for mask in masks]}
    return masks, {"spacing": masks[0].spacing, **record, **sizes}, warnings


def _by_maximum_likelihood(
    survey: Survey, spec: Spec, *options: Any
) -> tuple[tuple[Mask, ...], dict[str, Any]]:
    try:
        solution, record = solve_with_buffer(survey, specify(survey, **spec.settings()), *options)
    except FitError as error:
        raise FitError(
            "The mask is chosen from a fit by maximum likelihood, which failed. The posterior "
            "does not need that fit: give --buffer and --spacing, or --mask."
        ) from error
    return solution.likelihood.model.masks, record

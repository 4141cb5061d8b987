"""From the user's options to the specification and masks of a spatial posterior."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from recapture.bayes.shared_density import SharedDensity
from recapture.bayes.spatial import SpatialModel
from recapture.data import Mask, Survey
from recapture.errors import FitError, InputError
from recapture.inference.formula import parse_model
from recapture.spatial.mask_choice import choose_mask, closed_population, describe_masks
from recapture.spatial.masks import Masks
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
    """As `specify`, with a formula for D only if one says more than that sessions differ.

    It is `conditional` if detection follows animal covariates other than one class.
    """
    if not survey.n_animals:
        raise InputError("No animal was detected, so there is nothing to estimate.")
    model = [model] if isinstance(model, str) else list(model)
    formulas = parse_model(model, (*LINKS, "pmix", "resistance"))
    density = formulas.pop("D", None)
    used = (name for of in formulas if of in LINKS for name in formulas[of].variables)
    classes, measured = _animal_covariates(survey, used, classes)
    spec = specify(survey, model=model, fixed=fixed, classes=classes, **keywords)
    if density is None or not set(density.variables) - {"session"}:
        spec = replace(spec, formulas={k: v for k, v in spec.formulas.items() if k != "D"})
    if not spec.formulas:
        raise InputError(
            "Every parameter of detection is fixed. Give one a narrow --prior instead."
        )
    if measured:
        _check_measured(survey, spec, measured[0])
    return replace(spec, conditional=bool(measured))


def spatial_model(
    survey: Survey, masks: Sequence[Mask], spec: Spec, sigma_max: float | None
) -> SpatialModel:
    kind = SharedDensity if _shares_density(survey, spec) else SpatialModel
    return kind(survey, masks, spec, sigma_max)


def _shares_density(survey: Survey, spec: Spec) -> bool:
    variables = spec.formulas["D"].variables if "D" in spec.formulas else ()
    return "D" in spec.fixed or not {"Session", *survey.covariates}.isdisjoint(variables)


def _animal_covariates(
    survey: Survey, variables: Iterable[str], classes: str | None
) -> tuple[str | None, list[str]]:
    """The first with two or three values is a class, which may be unknown. The rest are listed."""
    measured = []
    for name in dict.fromkeys(variables):
        columns = [s.covariates[name] for s in survey.sessions if name in s.covariates]
        if name == classes or not columns:
            continue
        levels = {label for column in columns for label in class_labels(column)} - {None}
        if classes is None and len(levels) in (2, 3):
            classes = name
        else:
            measured.append(name)
    return classes, measured


def _check_measured(survey: Survey, spec: Spec, name: str) -> None:
    if _shares_density(survey, spec):
        raise InputError(
            f"{name} is unknown for the animals never detected, so D cannot also be fixed or "
            f"follow the sessions. Drop one, or divide {name} into two or three classes."
        )
    for session in (session for session in survey.sessions if not session.n_animals):
        raise InputError(
            f"Session {session.name!r} detected no animal, so nothing shows the {name} of its "
            "animals. Leave out that session, or the term."
        )


def choose_masks(
    survey: Survey,
    spec: Spec,
    mask: Masks | None,
    buffer: float | None,
    spacing: float | None,
    habitat: "Habitat | None",
) -> tuple[tuple[Mask, ...], dict[str, Any], list[str]]:
    """The masks of the same model by maximum likelihood, a record of the choice, and warnings."""
    settings = spec.settings()
    if spec.conditional:  # which has no D
        settings["model"] = [text for text in settings["model"] if not text.startswith("D ~")]
    population = closed_population(survey, specify(survey, distances=spec.distances, **settings))
    informed = survey.n_spatial_recaptures or "sigma" in spec.fixed
    if not informed and buffer is not None and spacing is None:
        spacing = buffer / 16
    local = None if habitat is None else habitat.for_survey(survey)
    if masks := population.given(mask, buffer, spacing, local):
        record = {} if buffer is None else {"buffer": buffer}
        return tuple(masks), *describe_masks(masks, record, local)
    if not informed:
        raise InputError(
            "There are no spatial recaptures to choose a mask from: no animal was detected in two "
            "places. Give --buffer or --mask, and a --prior for sigma."
        )
    try:
        solution, record, warnings = choose_mask(population, None, buffer, spacing, habitat)
    except FitError as error:
        raise FitError(
            "The mask is chosen from a fit by maximum likelihood, which failed. The posterior "
            "does not need that fit: give --buffer and --spacing, or --mask."
        ) from error
    return solution.likelihood.model.masks, record, warnings

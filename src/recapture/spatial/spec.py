"""The choices that define a spatial model, checked against each other and the survey."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from recapture.data import Survey
from recapture.data.labels import is_unknown
from recapture.data.units import hectares_in
from recapture.errors import InputError, check_choice
from recapture.inference.formula import Formula, parse_model
from recapture.inference.links import LOG, LOGIT
from recapture.spatial.detection import DetectionFunction, detection_function

LINKS = {"D": LOG, "g0": LOGIT, "lambda0": LOG, "a0": LOG, "sigma": LOG, "z": LOG}
UNITS = {"sigma": "m", "a0": "ha"}
MIXTURES = {"h2": 2, "h3": 3}


@dataclass(frozen=True)
class Spec:
    """Made by `specify`.

    Attributes:
        parameters: of detection: the intercept (g0, lambda0 or a0), sigma and perhaps z.
        formulas: for each parameter that is estimated.
        class_names: of the mixture's classes; one if there is no mixture.
    """

    detection: str
    parameters: tuple[str, ...]
    formulas: Mapping[str, Formula]
    fixed: Mapping[str, float]
    conditional: bool
    distribution: str
    classes: str | None
    class_names: tuple[str, ...]
    per: str

    @property
    def function(self) -> DetectionFunction:
        return detection_function(self.detection)

    @property
    def class_terms(self) -> tuple[str, ...]:
        """The names by which a formula refers to the class."""
        return (*MIXTURES, *([self.classes] if self.classes else []))

    @property
    def detection_variables(self) -> tuple[str, ...]:
        used = (self.formulas[name].variables for name in self.parameters if name in self.formulas)
        return tuple(dict.fromkeys(variable for variables in used for variable in variables))

    def settings(self) -> dict[str, Any]:
        """The keywords of `specify` and `fit_spatial` that give this model."""
        model = [str(f) for name, f in self.formulas.items() if f.text != "1" or name == "a0"]
        names = ("conditional", "distribution", "classes", "per")
        return {
            "detection": self.detection,
            "model": model,
            "fixed": dict(self.fixed),
            **{name: getattr(self, name) for name in names},
        }


def specify(
    survey: Survey,
    *,
    detection: str | None = None,
    model: str | Iterable[str] = (),
    fixed: Mapping[str, float] | None = None,
    conditional: bool = False,
    distribution: str = "poisson",
    classes: str | None = None,
    per: str = "ha",
) -> Spec:
    check_choice("distribution", distribution, ("poisson", "binomial"))
    hectares_in(per)
    given = parse_model(model, LINKS)
    values = _checked_values(fixed or {}, given)
    named = {*given, *values}
    is_search = survey.sessions[0].detectors.is_search
    if detection is None:
        detection = "hazard-halfnormal" if is_search or named & {"lambda0", "a0"} else "halfnormal"
    parameters = detection_function(detection).parameters
    if is_search and parameters[0] == "g0":
        raise InputError(
            "Searches are modelled by a hazard. Use --detection hazard-halfnormal or "
            "hazard-exponential."
        )
    if "a0" in named and parameters[0] == "lambda0":
        parameters = ("a0", *parameters[1:])
    estimable = parameters if conditional else ("D", *parameters)
    for name in sorted(named - set(estimable)):
        remedy = "Drop --conditional" if name == "D" else "Choose another --detection"
        raise InputError(
            f"This {detection} model has the parameters {', '.join(estimable)}, but not {name}. "
            f"{remedy}, or do not name {name}."
        )
    formulas = {name: given.get(name, Formula(name)) for name in estimable if name not in values}
    names = _class_names(survey, formulas, classes)
    return Spec(
        detection,
        parameters,
        formulas,
        values,
        bool(conditional),
        distribution,
        classes,
        names,
        per,
    )


def _checked_values(
    fixed: Mapping[str, float], formulas: Mapping[str, Formula]
) -> dict[str, float]:
    for name, value in fixed.items():
        check_choice("parameter to fix", name, LINKS)
        if name in formulas:
            raise InputError(f"{name} is both fixed and given a formula. Keep one of the two.")
        if not (0 < value < math.inf) or (name == "g0" and value > 1):
            limits = "above 0 and at most 1" if name == "g0" else "positive"
            raise InputError(f"{name} cannot be fixed at {value}. It must be {limits}.")
    return {name: float(value) for name, value in fixed.items()}


def class_labels(column: np.ndarray) -> list[str | None]:
    """A column of classes as text, so that 1 and 2 can stand for the sexes."""
    return [
        None if is_unknown(value) else value if isinstance(value, str) else f"{value:g}"
        for value in column
    ]


def _class_names(
    survey: Survey, formulas: Mapping[str, Formula], classes: str | None
) -> tuple[str, ...]:
    terms = {v for formula in formulas.values() for v in formula.variables if v in MIXTURES}
    if len(terms) > 1:
        raise InputError("A model has either two classes (h2) or three (h3). Use one term only.")
    size = MIXTURES[terms.pop()] if terms else None
    if classes is None:
        return tuple(str(c + 1) for c in range(size or 1))
    labels: set[str | None] = set()
    for session in survey.sessions:
        if session.n_animals:
            check_choice("animal covariate for --classes", classes, session.covariates)
            labels.update(class_labels(session.covariates[classes]))
    names = tuple(sorted(label for label in labels if label is not None))
    if len(names) not in ([size] if size else MIXTURES.values()):
        raise InputError(
            f"--classes {classes} needs {size or '2 or 3'} different values, but has "
            f"{len(names)}: {', '.join(names[:8])}. Leave it blank where the class is unknown."
        )
    return names

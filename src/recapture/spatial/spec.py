"""The choices that define a spatial model, checked against each other and the survey."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from recapture.data import Survey
from recapture.data.labels import is_sex_column, is_unknown
from recapture.data.units import hectares_in
from recapture.errors import InputError, check_choice
from recapture.inference.formula import Formula, parse_model
from recapture.inference.links import LOG, LOGIT, Link
from recapture.inference.optimise import GAIN_TOLERANCE
from recapture.spatial import gradual
from recapture.spatial.detection import (
    DETECTION_FUNCTIONS,
    SEARCH_HAZARDS,
    DetectionFunction,
    detection_function,
)

if TYPE_CHECKING:
    from recapture.spatial.distances import DistanceTable

_THIRDS = [f.shape.third for f in DETECTION_FUNCTIONS.values() if f.shape.third]
LINKS = {"D": LOG, "g0": LOGIT, "lambda0": LOG, "a0": LOG, "sigma": LOG}
LINKS |= {third.name: LOG for third in _THIRDS}
UNITS = {"sigma": "m", "a0": "ha"} | {third.name: "m" for third in _THIRDS if third.is_length}
DISTANCES = ("straight", "habitat", "table")
MIXTURES = {"h2": 2, "h3": 3}
LEARNED = ("b", "B", "bk", "Bk")  # an animal's responses to its own past


@dataclass(frozen=True)
class Spec:
    """Made by `specify`.

    Attributes:
        parameters: of detection: the intercept (g0, lambda0 or a0), sigma and perhaps z.
        formulas: for each parameter that is estimated.
        class_names: of the mixture's classes; one if there is no mixture.
        pmix, resistance: their formulas, where the user gave them.
        distance: one of `DISTANCES`. A "table" is that of `distances`, or else the masks' own.
        population: the formulas given for the parameters of the population model.
        same_animals: the sessions sample one population, so they share their profiles.
        is_gradual: a formula has the term `hn`, which splits each class into `gradual.NODES`.
        misreads: some records were misread as new animals.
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
    pmix: Formula | None = None
    resistance: Formula | None = None
    distance: str = "straight"
    distances: "DistanceTable | None" = field(default=None, repr=False, compare=False)
    population: Mapping[str, Formula] = field(default_factory=dict)
    same_animals: bool = False
    is_gradual: bool = False
    misreads: bool = False

    @property
    def n_nodes(self) -> int:
        return len(gradual.NODES) if self.is_gradual else 1

    @property
    def n_classes(self) -> int:
        """Of the encounter model. Class c is node `c % n_nodes` of named class `c // n_nodes`."""
        return len(self.class_names) * self.n_nodes

    @property
    def tolerance(self) -> float:
        """For the optimiser. Paths change with resistance, so the likelihood has small kinks, and
        the differences behind its Hessian must span many of them."""
        return 2e-5 if self.resistance else GAIN_TOLERANCE

    @property
    def by_path(self) -> bool:
        return self.distance != "straight"

    @cached_property
    def function(self) -> DetectionFunction:
        return detection_function(self.detection)

    @property
    def class_terms(self) -> tuple[str, ...]:
        """The names by which a formula refers to the class."""
        return (*MIXTURES, *([self.classes] if self.classes else []))

    @cached_property
    def detection_variables(self) -> tuple[str, ...]:
        used = (self.formulas[name].variables for name in self.parameters if name in self.formulas)
        return tuple(dict.fromkeys(variable for variables in used for variable in variables))

    def settings(self) -> dict[str, Any]:
        """The keywords of `specify` and `fit_spatial` that give this model."""
        model = [str(f) for name, f in self.formulas.items() if f.text != "1" or name == "a0"]
        model += [str(f) for f in (self.pmix, self.resistance, *self.population.values()) if f]
        names = ("conditional", "distribution", "classes", "per", *["distance"] * self.by_path)
        names += ("misreads",) * self.misreads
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
    distance: str | None = None,
    distances: "DistanceTable | None" = None,
    population: Mapping[str, Link] | None = None,
    same_animals: bool = False,
    misreads: bool = False,
) -> Spec:
    """`population` gives the link of each parameter that the population model adds."""
    check_choice("distribution", distribution, ("poisson", "binomial"))
    hectares_in(per)
    own = population or {}
    given = parse_model(model, (*LINKS, "pmix", "resistance", *own))
    values = _checked_values(fixed or {}, given, {**LINKS, **own})
    named = {*given, *values} & set(LINKS)
    is_search = survey.sessions[0].detectors.is_search
    if detection is None:
        detection = "hazard-halfnormal" if is_search or named & {"lambda0", "a0"} else "halfnormal"
    parameters = detection_function(detection).parameters
    if is_search and detection not in SEARCH_HAZARDS:
        raise InputError(
            f"Searches are modelled by a hazard whose total is known, which rules out {detection}. "
            f"Use --detection {' or '.join(SEARCH_HAZARDS)}."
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
    others = {name: given[name] for name in own if name in given}
    names = _class_names(survey, formulas | others, classes)
    if "pmix" in given and len(names) == 1:
        raise InputError(
            f"'{given['pmix']}' needs classes. Add --classes COLUMN, or a term h2 to a formula."
        )
    terms = {name for formula in formulas.values() for name in formula.variables}
    learned = sorted(terms.intersection(LEARNED))
    if learned and all(session.n_occasions == 1 for session in survey.sessions):
        raise InputError(
            f"A learned response needs two or more occasions, and this survey has one. Drop "
            f"{learned[0]} from the formula, or divide the survey into occasions."
        )
    if misreads and (conditional or distribution != "poisson" or is_search):
        other = "searches" if is_search else "--conditional" if conditional else "a binomial n"
        raise InputError(f"--misreads is not offered with {other}. Leave one of them out.")
    resistance = given.get("resistance")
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
        pmix=given.get("pmix"),
        resistance=resistance,
        distance=_distance(distance, distances is not None, resistance, is_search),
        distances=distances,
        population=others,
        same_animals=same_animals,
        is_gradual=_is_gradual(survey, formulas),
        misreads=bool(misreads),
    )


def _is_gradual(survey: Survey, formulas: Mapping[str, Formula]) -> bool:
    """A user's own column called hn keeps its meaning."""
    tables = [survey.covariates]
    for each in survey.sessions:
        tables += [each.covariates, each.detectors.covariates, each.occasion_covariates]
    used = [f for f in formulas.values() if f.parameter != "D" and gradual.TERM in f.variables]
    if not used or any(gradual.TERM in table for table in tables):
        return False
    for formula in used:
        terms = [term.strip() for term in formula.text.split("+")]
        if gradual.TERM not in terms or len(re.findall(rf"\b{gradual.TERM}\b", formula.text)) > 1:
            raise InputError(f"'{formula}': hn is a term of its own. Add it with '+', once.")
    return True


def _distance(name: str | None, has_table: bool, resistance: Formula | None, search: bool) -> str:
    implied = "table" if has_table else "habitat" if resistance else None
    name = name or implied or "straight"
    check_choice("distance", name, DISTANCES)
    if has_table and (resistance or name != "table"):
        other = f"'{resistance}'" if resistance else f"--distance {name}"
        raise InputError(f"--distances and {other} both say how far things are. Keep one of them.")
    if resistance and name != "habitat":
        raise InputError(f"'{resistance}' acts on paths through the habitat. Drop --distance.")
    if resistance and not resistance.variables:
        raise InputError(
            f"'{resistance}' has no covariate, and sigma takes the place of its intercept. Name a "
            "covariate of the mask, or use --distance habitat."
        )
    if search and name != "straight":
        raise InputError(
            "Searches of polygons and transects take straight distances only. Drop --distance, "
            "--distances and resistance, or divide the search into cells as count detectors."
        )
    return name


def _checked_values(
    fixed: Mapping[str, float], formulas: Mapping[str, Formula], links: Mapping[str, Link]
) -> dict[str, float]:
    for name, value in fixed.items():
        check_choice("parameter to fix", name, links)
        if name in formulas:
            raise InputError(f"{name} is both fixed and given a formula. Keep one of the two.")
        is_chance = links[name] is LOGIT
        is_zero = value == 0 and name not in LINKS  # no recruits, say; but no detection is no model
        if not (0 < value < math.inf or is_zero) or (is_chance and value > 1):
            limits = "above 0 and at most 1" if is_chance else "positive"
            raise InputError(f"{name} cannot be fixed at {value}. It must be {limits}.")
    return {name: float(value) for name, value in fixed.items()}


def class_labels(column: np.ndarray) -> list[str | None]:
    """A column of classes as text, so that 1 and 2 can stand for the sexes."""
    values = column.tolist()
    labels = {v: v if isinstance(v, str) else f"{v:g}" for v in set(values) if not is_unknown(v)}
    return [labels.get(value) for value in values]


def sex_column(survey: Survey) -> str | None:
    """The column that records two sexes, if there is one."""
    sessions = [session for session in survey.sessions if session.n_animals]
    for name in sessions[0].covariates:
        if is_sex_column(name) and all(name in session.covariates for session in sessions):
            labels = {label for each in sessions for label in class_labels(each.covariates[name])}
            if len(labels - {None}) == 2:
                return name
    return None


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

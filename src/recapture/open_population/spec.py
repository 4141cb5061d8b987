"""The choices that define an open model, checked against each other and the survey."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from recapture.data import Survey
from recapture.errors import InputError, check_choice
from recapture.findings import Finding
from recapture.inference.formula import Formula
from recapture.inference.links import LOG, LOGIT
from recapture.nonspatial.recruitment import RECRUITMENTS
from recapture.open_population.animals import Animals, with_lasting_covariates
from recapture.open_population.timing import Timing, find_timing
from recapture.spatial.spec import Spec, specify
from recapture.spatial.steps import MOVEMENTS, STEPS

LINKS = {"phi": LOGIT, "f": LOG, "lambda": LOG, "pent": LOGIT, "move": LOG}


@dataclass(frozen=True, eq=False)
class OpenSpec:
    """Made by `specify_open`.

    Attributes:
        survey: the sessions as they are modelled: in order, or split into periods.
        spatial: of density and detection. It holds the population's formulas and fixed values too.
        own_settings: the keywords of `fit_open` that `spatial` does not hold.
    """

    survey: Survey
    spatial: Spec
    timing: Timing
    recruitment: str
    movement: str
    equal_steps: bool
    own_settings: Mapping[str, Any]
    findings: tuple[Finding, ...]

    @cached_property
    def animals(self) -> Animals:
        return Animals(self.survey)

    @property
    def about_one_centre(self) -> Survey:
        """The detections that bear on sigma: if centres stay, across sessions too."""
        return self.animals.pooled if self.movement == "static" else self.survey

    @property
    def parameters(self) -> tuple[str, ...]:
        return _parameters(self.recruitment, self.movement)

    @property
    def formulas(self) -> dict[str, Formula]:
        """Of the population's parameters that are estimated."""
        given, fixed = self.spatial.population, self.spatial.fixed
        return {p: given.get(p, Formula(p)) for p in self.parameters if p not in fixed}

    def settings(self) -> dict[str, Any]:
        """The keywords of `specify_open` and `fit_open` that give this model."""
        settings = {k: v for k, v in self.spatial.settings().items() if k != "distribution"}
        return {**settings, **self.own_settings}


def specify_open(
    survey: Survey,
    *,
    intervals: Sequence[float] | None = None,
    periods: int | None = None,
    time_unit: str | None = None,
    recruitment: str | None = None,
    movement: str = "static",
    equal_steps: bool = False,
    model: str | Iterable[str] = (),
    fixed: Mapping[str, float] | None = None,
    **detection: Any,
) -> OpenSpec:
    """`detection` are further keywords of `spatial.spec.specify`."""
    check_choice("--movement", movement, MOVEMENTS)
    model = [model] if isinstance(model, str) else list(model)
    named = {text.partition("~")[0].strip() for text in model} | set(fixed or ())
    recruitment = _recruitment(recruitment, named)
    if movement not in STEPS and ("move" in named or equal_steps):
        what = "move" if "move" in named else "--equal-steps"
        raise InputError(f"{what} belongs to a step. Add --movement normal or exponential.")
    timing = find_timing(survey, intervals, periods, time_unit)
    links = {name: LINKS[name] for name in _parameters(recruitment, movement)}
    spatial = specify(
        timing.survey, model=model, fixed=fixed, population=links, same_animals=True, **detection
    )
    if spatial.pmix and spatial.pmix.variables:
        raise InputError(
            f"'{spatial.pmix}' cannot be: in an open model pmix is a class's share of all animals "
            f"ever present. For shares that change, give phi or {recruitment} a class term."
        )
    _check_fixed(spatial.fixed, len(timing.lengths))
    formulas = (*spatial.formulas.values(), *spatial.population.values())
    used = dict.fromkeys([*(v for f in formulas for v in f.variables), spatial.classes or ""])
    modelled, findings = with_lasting_covariates(timing.survey, used)
    own = {
        "recruitment": recruitment,
        "movement": movement,
        "equal_steps": bool(equal_steps),
        "intervals": None if intervals is None else timing.lengths.tolist(),
        "periods": None if periods is None else int(periods),
        "time_unit": time_unit,
    }
    return OpenSpec(
        modelled,
        spatial,
        timing._replace(survey=modelled),
        recruitment,
        movement,
        bool(equal_steps),
        own,
        (*timing.findings, *findings),
    )


def _parameters(recruitment: str, movement: str) -> tuple[str, ...]:
    return ("phi", recruitment, *["move"] * (movement in STEPS))


def _recruitment(asked: str | None, named: set[str]) -> str:
    """That of the flag, else the one that a formula or fixed value names, else f."""
    if asked is not None:
        check_choice("--recruitment", asked, RECRUITMENTS)
    kinds = [kind for kind in RECRUITMENTS if kind in named or kind == asked]
    if len(kinds) > 1:
        raise InputError(
            f"{' and '.join(kinds)} are ways to write the same recruitment. Name one of them in "
            "--recruitment, --model and --fix; the others are derived from it."
        )
    return kinds[0] if kinds else "f"


def _check_fixed(fixed: Mapping[str, float], intervals: int) -> None:
    if "D" in fixed:
        raise InputError("D cannot be fixed: in an open model it follows from the recruitment.")
    if fixed.get("pent", 0) * intervals >= 1:
        raise InputError(
            f"pent is the share that enters in each of {intervals} interval(s), so it must be "
            f"fixed below {1 / intervals:.3g}."
        )
    if fixed.get("lambda", 1) < fixed.get("phi", 0):
        raise InputError("lambda is phi plus recruitment, so it cannot be fixed below phi.")
    for name in ("phi", "lambda", "move"):
        if fixed.get(name) == 0:
            raise InputError(f"{name} cannot be fixed at 0. It must be positive.")

"""Does variation between animals bias density? (Efford & Mowat 2014)

An animal that ranges widely spends less time at any one detector, so lambda0 and sigma tend to
vary in opposite directions. What biases density is the variation left in a0 = 2 pi lambda0 sigma^2.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from recapture.diagnostics.findings import CAUTION_P, PROBLEM_P, Finding, Verdict, p_text, suggest
from recapture.errors import FitError, InputError
from recapture.inference.fit import plain
from recapture.inference.nesting import RatioTest, ratio_test
from recapture.progress import Progress
from recapture.spatial.detection import DETECTION_FUNCTIONS
from recapture.spatial.fit import fit_spatial
from recapture.spatial.result import SpatialFit
from recapture.spatial.spec import MIXTURES

_SIMULATED_CV = 0.88  # the largest CV(a0) behind the paper's curve
_HAZARD = ("lambda0", "sigma")
_NEGLIGIBLE_BIAS, _SERIOUS_BIAS = -0.05, -0.15
_UNFITTED = (
    "With a0 free, density is not determined: one class can become all but undetectable. That is "
    "common when animals differ little."
)


@dataclass(frozen=True, eq=False)
class Heterogeneity:
    """Variation between the classes `by`. Figures that the data do not determine are None.

    Attributes:
        classes: `name`, `share` of the population, `lambda0`, `sigma` (m) and `a0` (ha) of each.
        compensatory: whether lambda0 falls as sigma rises.
        predicted_bias: relative bias of density from a model that ignores the classes.
        sigma_test: does sigma vary, with a0 constant?
        a0_test: does a0 vary as well?
        fits: the "null" and "compensatory" models, and the "free" one if it could be fitted.
    """

    by: str
    classes: tuple[Mapping[str, Any], ...]
    sigma_test: RatioTest
    a0_test: RatioTest
    fits: Mapping[str, SpatialFit]
    cv_lambda0: float | None = None
    cv_sigma2: float | None = None
    cv_a0: float | None = None
    compensatory: bool | None = None
    predicted_bias: float | None = None

    @property
    def finding(self) -> Finding:
        verdict, model = self._verdict(), (f"a0 ~ {self.by}", f"sigma ~ {self.by}")
        options = [] if self.by in MIXTURES else ["--classes", self.by]
        options += ["--detection", self.fits["null"].settings["detection"]]
        command = suggest("fit", *options, "--model", model[0], "--model", model[1])
        remedy = "Report density from a model with both classes."
        if verdict == "unchecked":
            remedy, command = "More recaptures, or a recorded class such as sex, are needed.", ""
        return Finding("heterogeneity", verdict, str(self), remedy, command, self.figures())

    def figures(self) -> dict[str, Any]:
        tests = {name: asdict(getattr(self, name)) for name in ("sigma_test", "a0_test")}
        models = [
            {"name": name, "model": fit.settings["model"], "loglik": fit.loglik, "aic": fit.aic}
            for name, fit in self.fits.items()
        ]
        numbers = {name: value for name, value in vars(self).items() if name != "fits"}
        return plain({**numbers, **tests, "models": models})

    def __repr__(self) -> str:
        between = "two latent classes" if self.by in MIXTURES else f"the classes of {self.by}"
        tests = (
            f"Test that sigma varies with a0 constant: {_test_text(self.sigma_test)}. "
            f"Test that a0 varies too: {_test_text(self.a0_test)}."
        )
        if self.by in MIXTURES:
            tests += " A mixture's first test is on a boundary, so its p is only a guide."
        if self.cv_a0 is None or self.predicted_bias is None:
            return f"The data do not determine how {between} differ. {tests}"
        kind = "compensatory" if self.compensatory else "not compensatory"
        beyond = ", by extrapolation" if self.cv_a0 > _SIMULATED_CV else ""
        return (
            f"Between {between}, CV(lambda0) = {self.cv_lambda0:.2f}, CV(sigma^2) = "
            f"{self.cv_sigma2:.2f} and CV(a0) = {self.cv_a0:.2f}; the variation is {kind}. {tests} "
            f"The predicted bias of density if the classes are ignored is "
            f"{round(100 * self.predicted_bias):+d}%{beyond}.{self._comparison()}"
        )

    def _comparison(self) -> str:
        """What the fits themselves say, which a curve from other surveys may not."""
        null, free = self.fits["null"], self.fits["free"]
        totals = [
            [row.estimate for row in fit.rows if row.parameter == "N"] for fit in (null, free)
        ]
        without, with_classes = np.array(totals, dtype=float).sum(axis=1)
        text = ""
        if np.isfinite(change := without / with_classes - 1):
            text = f" Here, leaving them out changes the estimate by {round(100 * change):+d}%."
        own = [warning for warning in free.warnings if warning not in null.warnings]
        return text + (f" The model with classes warns: {' '.join(own)}" if own else "")

    def _verdict(self) -> Verdict:
        p_values = [t.p_value for t in (self.sigma_test, self.a0_test) if t.p_value is not None]
        if len(p_values) == 2 and min(p_values) > CAUTION_P:
            return "ok"
        if self.predicted_bias is None or len(p_values) < 2:
            return "unchecked"
        if self.predicted_bias < _SERIOUS_BIAS and min(p_values) <= PROBLEM_P:
            return "problem"
        return "caution" if self.predicted_bias < _NEGLIGIBLE_BIAS else "ok"


def check_heterogeneity(fit: SpatialFit, *, by: str = "h2") -> Heterogeneity:
    """Refit with classes that differ in sigma, and then in a0 too, on the masks of `fit`.

    Args:
        by: "h2" for two latent classes, or an animal covariate such as "sex", which may be unknown
            for some. The formulas of `fit` are kept, except those that already use classes.

    >>> import recapture as rc
    >>> simulated = rc.simulate_survey(
    ...     population={"size": 80, "classes": {"female": 0.5, "male": 0.5}},
    ...     design={"columns": 6, "spacing": 30, "occasions": 5},
    ...     detection={"lambda0": 0.3, "sigma": 15, "classes": {"male": {"sigma": 30}}},
    ...     seed=1,
    ... )
    >>> fit = rc.fit_spatial(simulated.survey, mask=simulated.mask)
    >>> check_heterogeneity(fit, by="sex").a0_test.p_value < 0.01  # males cover 4 times the area
    True
    """
    if not isinstance(fit, SpatialFit):
        raise InputError("The heterogeneity diagnostic needs a fit made by fit_spatial.")
    fit.require_plain("--heterogeneity")
    if by == "h3":
        raise InputError("--heterogeneity takes h2 or a column such as sex, not h3.")
    fits = {"null": _refit(fit, by, ()), "compensatory": _refit(fit, by, ("sigma",))}
    sigma_test = ratio_test(fits["null"], fits["compensatory"], ("null", "compensatory"))
    try:
        fits["free"] = _refit(fit, by, ("a0", "sigma"))
    except FitError:
        untested = RatioTest("compensatory", "free", None, 1, None, _UNFITTED)
        return Heterogeneity(by, (), sigma_test, untested, fits)
    a0_test = ratio_test(fits["compensatory"], fits["free"], ("compensatory", "free"))
    classes = _classes(fits["free"], by)
    return Heterogeneity(by, classes, sigma_test, a0_test, fits, **_variation(classes))


def _variation(classes: tuple[dict[str, Any], ...]) -> dict[str, Any]:
    table = [[row[key] for row in classes] for key in ("share", "lambda0", "sigma", "a0")]
    share, lambda0, sigma, a0 = values = np.array(table, dtype=float)
    if not np.isfinite(values).all():
        return {}
    return {
        "cv_lambda0": class_cv(lambda0, share),
        "cv_sigma2": class_cv(sigma**2, share),
        "cv_a0": class_cv(a0, share),
        "compensatory": bool(share @ ((lambda0 - share @ lambda0) * (sigma - share @ sigma)) < 0),
        "predicted_bias": predicted_bias(class_cv(a0, share)),
    }


def with_heterogeneity(fit: SpatialFit, by: str) -> SpatialFit:
    """`fit` with the finding of `check_heterogeneity` in `details["heterogeneity"]`."""
    try:
        finding = check_heterogeneity(fit, by=by).finding
    except FitError as error:
        evidence = f"A model with classes could not be fitted. {error}"
        finding = Finding("heterogeneity", "unchecked", evidence)
    return replace(fit, details={**fit.details, "heterogeneity": finding.as_dict()})


def class_cv(values: ArrayLike, densities: ArrayLike) -> float:
    """SD / mean over classes weighted by their densities (the paper's Eq. 2)."""
    values, weights = np.asarray(values, float), np.asarray(densities, float)
    mean = np.average(values, weights=weights)
    return float(np.sqrt(np.average((values - mean) ** 2, weights=weights)) / mean)


def predicted_bias(cv_a0: float) -> float:
    """The quadratic of the paper's Fig. 2d. A density cannot fall by more than all of it."""
    return max(0.006 + 0.036 * cv_a0 - 0.483 * cv_a0**2, -1.0)


def _refit(fit: SpatialFit, by: str, varying: tuple[str, ...]) -> SpatialFit:
    settings = dict(fit.settings)
    spec, function = fit.likelihood.spec, fit.likelihood.spec.function
    if settings["fixed"].keys() - {"D", *function.parameters[2:]}:
        raise InputError("The heterogeneity diagnostic estimates detection afresh. Drop --fix.")
    terms: dict[str, list[str]] = {"a0": [], "sigma": [], "D": []}
    for name, formula in spec.formulas.items():
        is_plain = formula.variables and not {by, *spec.class_terms} & set(formula.variables)
        if is_plain and name not in function.parameters[2:]:
            terms[name if name in terms else "a0"].append(formula.text)
    if spec.resistance:
        terms["resistance"] = [spec.resistance.text]
    for name in varying:
        terms[name].append(by if by.isidentifier() else f"`{by}`")
    # a0 belongs to hazards with two parameters: of those, one of this shape if there is one.
    hazards = {f.shape: n for n, f in DETECTION_FUNCTIONS.items() if f.parameters == _HAZARD}
    settings |= {
        "detection": hazards.get(function.shape, "hazard-halfnormal"),
        "model": [f"{k} ~ {' + '.join(v) or 1}" for k, v in terms.items() if v or k == "a0"],
        "fixed": {name: value for name, value in settings["fixed"].items() if name == "D"},
        "classes": None if by in MIXTURES else by,
    }
    with Progress("Refitting with two classes of animal"):
        return fit_spatial(fit.survey, mask=fit.masks, **settings)


def _classes(free: SpatialFit, by: str) -> tuple[dict[str, Any], ...]:
    """Each class at the first level of any other term. Those terms scale all classes alike."""

    def value(parameter: str, name: object) -> float | None:
        rows = (r for r in free.rows if r.parameter == parameter and r.levels.get(by) == name)
        return next(rows).estimate

    return tuple(
        {"name": row.levels[by], "share": row.estimate}
        | {parameter: value(parameter, row.levels[by]) for parameter in ("lambda0", "sigma", "a0")}
        for row in free.rows
        if row.parameter == "pmix"
    )


def _test_text(test: RatioTest) -> str:
    if test.p_value is None:
        return f"none. {test.note.removesuffix('.')}"
    return f"chi-squared {test.statistic:.1f} on {test.df} df, {p_text(test.p_value)}"

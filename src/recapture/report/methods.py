"""A methods paragraph for a fit, ready to adapt for a paper."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from recapture import __version__
from recapture.data import Survey
from recapture.diagnostics.families import family_of
from recapture.findings import Finding
from recapture.report.tables import label, number

_DETECTORS = {
    "proximity": "binary proximity detectors",
    "count": "count detectors",
    "multi": "multi-catch traps",
    "single": "single-catch traps (analysed as multi-catch)",
    "polygon": "searched polygons",
    "polygon-exclusive": "searched polygons (at most one find per animal and occasion)",
    "transect": "searched transects",
}
_FUNCTIONS = {
    "halfnormal": "The probability of detection followed a half-normal",
    "exponential": "The probability of detection followed a negative exponential",
    "hazard-rate": "The probability of detection followed a hazard-rate",
    "hazard-halfnormal": "The hazard of detection followed a half-normal",
    "hazard-exponential": "The hazard of detection followed a negative exponential",
}
_DISTANCES = {"habitat": "the shortest path through the mask", "table": "taken from a table"}
_CHECKS = {
    "mask": "the mask, by refitting on wider and finer ones",
    "closure": "closure (Otis et al. 1978)",
    "overdispersion": "overdispersion of animals per detector (Fletcher 2012; Bischof et al. 2020; "
    "but see Efford & Fletcher 2025)",
    "grouping": "the independence of animals",
    "rival models": "whether rival models fit better and move density",
    "transients": "transience",
    "trap response": "trap response",
    "posterior predictive": "posterior predictions",
}


def methods_paragraph(fit: Any, findings: Sequence[Finding]) -> str:
    survey, family = getattr(fit, "survey", None), family_of(fit)
    sentences = [
        _data(fit, survey),
        f"We estimated {family.estimates}, using recapture {__version__}.",
        *family.methods(fit),
        *(_space(fit) if survey else ()),
        *_terms(fit),
        family.intervals,
        *_inflation(fit),
        *_checks(findings, survey),
    ]
    return " ".join(filter(None, sentences))


def _count(values: Iterable[float], noun: str = "") -> str:
    """Such as "7 occasions", or "7 to 10 occasions" where sessions differ."""
    low, *_, high = sorted([*values] * 2)
    amount = " to ".join(dict.fromkeys(number(each, 3) for each in (low, high)))
    return f"{amount} {noun}{'s' * (high != 1)}" if noun else amount


def _data(fit: Any, survey: Survey | None) -> str:
    records = f"{_count([fit.n_detections], 'detection')} of {_count([fit.n_animals], 'animal')}"
    if survey is None:
        histories = getattr(fit, "histories", None)
        when = f" on {_count([histories.n_occasions], 'occasion')}" if histories else ""
        if fit.family == "robust" and histories:
            when += f" in {len(histories.periods) - 1} primary periods"
        return f"We analysed {records}{when}."
    sessions = survey.sessions
    where = f"{_count(len(each.detectors) for each in sessions)} {_DETECTORS[survey.kind]}"
    when = _count((each.n_occasions for each in sessions), "occasion")
    if len(sessions) > 1:
        when += f" in each of {len(sessions)} sessions"
        when += ", counting animals afresh in each" * (fit.family != "open")
    return f"We analysed {records} from {where} over {when}."


def _space(fit: Any) -> Iterator[str]:
    name = fit.settings["detection"]
    curve = _FUNCTIONS.get(name, f"Detection followed the {name}")
    yield f"{curve} function of distance from the activity centre."
    distance = fit.settings.get("distance")
    if any(row.parameter == "resistance" for row in fit.rows):
        yield (
            "Distance was the least-cost path through the mask, with log resistance linear in its "
            "covariates (Royle et al. 2013; Sutherland et al. 2015)."
        )
    elif distance in _DISTANCES:
        yield f"Distance was {_DISTANCES[distance]}."
    masks, buffer = fit.masks, fit.details.get("mask", {}).get("buffer")
    within = f", within {label(float(buffer))} m of the detectors" if buffer else ""
    yield (
        f"Activity centres were summed over a mask of {_count(map(len, masks), 'cell')} of side "
        f"{_count(mask.spacing for mask in masks)} m ({_count(mask.area for mask in masks)} "
        f"ha{within})."
    )


def _terms(fit: Any) -> Iterator[str]:
    formulas, fixed = fit.settings.get("model") or (), fit.settings.get("fixed")
    if formulas:
        yield f"The model was {'; '.join(formulas)}, with any other parameter constant."
    elif family_of(fit).constant:
        yield "Parameters were held constant over animals and occasions."
    if any(row.parameter == "pmix" for row in fit.rows):
        known = fit.settings.get("classes")
        yield (
            "Classes of animal were a finite mixture (Pledger 2000)"
            f"{f', with membership given by {known} where recorded' if known else ''}."
        )
    if fixed:
        yield f"We fixed {label(fixed)}."


def _inflation(fit: Any) -> Iterator[str]:
    variance = fit.details.get("variance", {})
    if variance.get("method") == "chat":
        yield (
            f"Variances were multiplied by {variance['factor']:.2f}, the greater of 1 and the "
            "c-hat of animals per detector (Fletcher 2012; Bischof et al. 2020), a correction that "
            "is too weak if activity centres are clustered (Efford & Fletcher 2025)."
        )
    elif variance:
        yield (
            f"For density, the variance of the count was estimated from {variance['arrays']} "
            "replicate arrays (estimator R2 of Fewster et al. 2009), and the interval uses "
            "Student's t."
        )
    if "c_hat" in fit.details:
        yield f"Variances were multiplied by a c-hat of {fit.details['c_hat']:.2f}."


def _checks(findings: Sequence[Finding], survey: Survey | None) -> Iterator[str]:
    names = _CHECKS | {
        "heterogeneity": f"heterogeneity ({'Efford & Mowat 2014' if survey else 'Pledger 2000'})",
        "goodness of fit": "goodness of fit" + (", by simulation" if survey else ""),
    }
    made = [
        names[each.topic]
        for each in findings
        # A finding without figures states what the model allows for, and is not a test.
        if each.topic in names and each.verdict != "unchecked" and each.figures
    ]
    if made:
        yield f"We checked {'; '.join(made[:-1])}{'; and ' * (len(made) > 1)}{made[-1]}."

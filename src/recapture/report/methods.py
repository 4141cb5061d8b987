"""A methods paragraph for a fit, ready to adapt for a paper."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from recapture import __version__
from recapture.data import Survey
from recapture.diagnostics.findings import Finding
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
_MODELS = {
    "spatial": "density by spatial capture-recapture (Borchers & Efford 2008)",
    "grouped": "density by spatial capture-recapture (Borchers & Efford 2008), extended to the "
    "aggregation and cohesion of groups as defined by Bischof et al. 2020",
    "closed": "abundance with a closed-population model (Otis et al. 1978)",
    "cjs": "apparent survival with the Cormack-Jolly-Seber model (Lebreton et al. 1992)",
    "popan": "abundance, entry and apparent survival with the POPAN form of the Jolly-Seber model "
    "(Schwarz & Arnason 1996)",
    "robust": "abundance and apparent survival with the robust design (Pollock 1982)",
}
_CHECKS = {
    "mask": "the mask, by refitting on wider and finer ones",
    "closure": "closure (Otis et al. 1978)",
    "overdispersion": "overdispersion of animals per detector (Fletcher 2012; Bischof et al. 2020; "
    "but see Efford & Fletcher 2025)",
    "grouping": "the independence of animals",
    "transients": "transience",
    "trap response": "trap response",
    "posterior predictive": "posterior predictions",
}


def methods_paragraph(fit: Any, findings: Sequence[Finding]) -> str:
    survey = getattr(fit, "survey", None)
    sentences = [
        _data(fit, survey),
        *_estimator(fit, survey),
        *(_space(fit) if survey else ()),
        *_terms(fit),
        *_intervals(fit),
        *_checks(findings, survey),
    ]
    return " ".join(sentences)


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
        when += f" in each of {len(sessions)} sessions, counting animals afresh in each"
    return f"We analysed {records} from {where} over {when}."


def _estimator(fit: Any, survey: Survey | None) -> Iterator[str]:
    settings, software = fit.settings, f"using recapture {__version__}"
    if fit.family == "posterior":
        model = "a spatial (Royle & Young 2008)" if survey else "a closed-population"
        yield (
            f"We estimated abundance from the posterior of {model} capture-recapture model with "
            f"data augmentation (Royle & Dorazio 2012), {software}."
        )
        draws = f"{settings['chains']} chains of {settings['draws']:,} No-U-Turn draws"
        how = draws if fit.details["method"] == "nuts" else "numerical quadrature"
        priors = "; ".join(f"{name} ~ {text}" for name, text in fit.details["priors"].items())
        yield f"Latent variables were summed out, and the posterior was explored by {how}."
        yield f"The priors were: {priors}."
        return
    yield f"We estimated {_MODELS.get(fit.family, 'the model')}, {software}."
    if fit.family == "grouped":
        yield fit.details["method"]
    elif settings.get("conditional"):
        yield (
            "We maximised the likelihood conditional on detection (Huggins 1991), and derived "
            f"{'density' if survey else 'abundance'} by the Horvitz-Thompson estimator."
        )
    elif survey:
        name = {"poisson": "Poisson"}.get(settings["distribution"], settings["distribution"])
        yield f"We maximised the full likelihood, taking the number of animals detected as {name}."
    else:
        yield "Parameters were estimated by maximum likelihood."
    if emigration := settings.get("emigration"):
        kinds = {"none": "assumed absent", "markov": "Markovian"}
        yield f"Temporary emigration was {kinds.get(emigration, emigration)}."


def _space(fit: Any) -> Iterator[str]:
    yield f"{_FUNCTIONS[fit.settings['detection']]} function of distance from the activity centre."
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
    elif fit.family in ("spatial", "grouped", "posterior", "closed", "cjs"):
        yield "Parameters were held constant over animals and occasions."
    if any(row.parameter == "pmix" for row in fit.rows):
        known = fit.settings.get("classes")
        yield (
            "Classes of animal were a finite mixture (Pledger 2000)"
            f"{f', with membership given by {known} where recorded' if known else ''}."
        )
    if fixed:
        yield f"We fixed {label(fixed)}."


def _intervals(fit: Any) -> Iterator[str]:
    if fit.family == "posterior":
        yield "We report posterior means, standard deviations and central 95% credible intervals."
    elif fit.family != "grouped":
        yield "Intervals are 95% Wald intervals on the link scale, or log-normal if derived."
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

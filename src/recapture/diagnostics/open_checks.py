"""The findings on an open spatial fit."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import chdtrc, ndtr

from recapture.diagnostics.closure import check_closure
from recapture.diagnostics.families import CheckOptions
from recapture.diagnostics.findings import Finding, p_text, suggest, verdict_from
from recapture.diagnostics.spatial_checks import mask_finding, recaptures_finding
from recapture.errors import FitError, InputError
from recapture.open_population.expected import Releases, first_detections, releases
from recapture.open_population.fit import fit_open
from recapture.open_population.result import OpenFit

# What a quick check may cost, in sessions of detection x cells: a few tenths of a second.
_QUICK_REFIT, _QUICK_RELEASES = 3e5, 3e6
_LEAST_VARIANCE = 1.0  # of a count that is to be taken as normal


def open_findings(fit: OpenFit, options: CheckOptions) -> Iterator[Finding]:
    spec, record = fit.likelihood.open.spec, fit.details.get("mask", {})
    work = spec.survey.n_animals * len(fit.mask) if options.quick else 0
    if spec.movement == "independent":
        yield Finding("mask", "unchecked", "The extent of the mask is part of this model.")
    elif work < _QUICK_REFIT or {"wider", "finer"} <= record.keys():
        yield mask_finding(fit.check_mask(), "buffer" in record, "open")
    recaptures = recaptures_finding(spec.about_one_centre, fit.settings["fixed"])
    afresh = "Counted afresh in each session, " * (spec.movement != "static")
    yield replace(recaptures, evidence=afresh + recaptures.evidence)
    yield _closure(fit)
    if work < _QUICK_RELEASES:
        released = releases(fit.likelihood, fit.optimum.theta)
        yield transients_finding(released, spec.movement)
        yield goodness_finding(fit, released)
    if work < _QUICK_REFIT or spec.movement != "static":
        yield _movement(fit)
    if not options.quick:
        yield _steady_detection(fit)


def _closure(fit: OpenFit) -> Finding:
    what = "period" if fit.settings["periods"] else "session"
    finding = check_closure(fit.likelihood.open.spec.survey, None)
    finding = replace(finding, evidence=finding.evidence.replace("the survey", f"a {what}"))
    if not finding.is_flagged:
        return finding
    remedy = (
        f"Animals may have come and gone within a {what}, though uneven effort or a learned "
        f"response looks the same. Use shorter {what}s, or model the response."
    )
    return replace(finding, verdict="caution", remedy=remedy, command="")


def transients_finding(released: Releases, movement: str) -> Finding:
    """Do new animals return less often than known ones, beyond what their places explain?

    This is Test 3.SR of Pradel et al. (1997) as a score test, within each session.
    """
    session, is_new, returned, chance = released
    variance = chance * (1 - chance)
    share = np.bincount(session, variance * is_new) / np.bincount(session, variance).clip(1e-300)
    contrast = is_new - share[session]
    if (spread := contrast**2 @ variance) < _LEAST_VARIANCE:
        evidence = "The test needs three sessions or more, and more animals seen in several."
        return Finding("transients", "unchecked", evidence)
    z = float(contrast @ (returned - chance) / math.sqrt(spread))
    p_value = float(ndtr(z))
    new, known = (
        f"{returned[kind].sum():,} times ({chance[kind].sum():,.1f} expected)"
        for kind in (is_new, ~is_new)
    )
    evidence = f"New animals were seen again {new}, and known ones {known}; {p_text(p_value)}."
    figures, verdict = {"z": z, "p_value": p_value}, verdict_from(p_value)
    if verdict == "ok":
        return Finding("transients", verdict, evidence, figures=figures)
    remedy = (
        "Some animals may be passing through, or the young may survive less well. That lowers phi "
        "and raises recruitment and density. Let a hidden class differ in survival"
        + ", or let the centres move." * (movement == "static")
        + "." * (movement != "static")
    )
    command = suggest("open", "--model", "phi ~ h2")
    return Finding("transients", verdict, evidence, remedy, command, figures)


def goodness_finding(fit: OpenFit, released: Releases) -> Finding:
    """Pearson's chi-square over the animals first seen in each session, and those seen again."""
    model, topic = fit.likelihood.open, "goodness of fit"
    names = [session.name for session in model.spec.survey.sessions]

    def by_session(values: Any) -> Any:
        return np.bincount(released.session, values, len(names) - 1)

    new = first_detections(fit.likelihood, fit.optimum.theta)
    seen = [*np.bincount(model.animals.first, minlength=len(names)), *by_session(released.returned)]
    observed, expected = np.array(seen), np.append(new, by_session(released.chance))
    variance = np.append(new, by_session(released.chance * (1 - released.chance)))
    used = (expected > 1e-6) | (observed > 0)
    squares = used * (observed - expected) ** 2 / np.maximum(variance, _LEAST_VARIANCE)
    over_time = (
        model.matrices[name].reshape(len(names) - 1, model.shape[1], -1).mean(axis=1)
        for name in model.spec.parameters[:2]
        if name in model.spec.formulas
    )
    freedom = int(used.sum() - 1 - sum(np.linalg.matrix_rank(rows) for rows in over_time))
    if freedom < 1:
        evidence = "The model has a parameter for every count that this test would compare."
        return Finding(topic, "unchecked", evidence)
    p_value, worst = float(chdtrc(freedom, squares.sum())), int(squares.argmax())
    test = f"chi-square {squares.sum():.1f} on {freedom} df, {p_text(p_value)}"
    figures = {"chi_square": float(squares.sum()), "df": freedom, "p_value": p_value}
    if (verdict := verdict_from(p_value)) == "ok":
        evidence = f"Each session's new and returning animals are about as expected ({test})."
        return Finding(topic, verdict, evidence, figures=figures)
    is_new = worst < len(names)
    what = "were first seen in" if is_new else "were seen again after"
    evidence = (
        f"The sessions differ more than the model allows ({test}): {observed[worst]:,.0f} animals "
        f"{what} session {names[worst % len(names)]}, where {expected[worst]:,.1f} were expected."
    )
    name = model.spec.recruitment if is_new else "phi"
    remedy = f"Let {name}, or detection, differ between sessions, and compare the fits."
    command = suggest("open", "--model", f"{name} ~ session")
    return Finding(topic, verdict, evidence, remedy, command, figures)


def _against(fit: OpenFit, topic: str, **changes: Any) -> tuple[OpenFit, float] | Finding:
    """The fit with `changes`, and its likelihood-ratio statistic."""
    try:
        other = fit_open(fit.survey, mask=fit.mask, **{**fit.settings, **changes})
    except (FitError, InputError) as error:
        return Finding(topic, "unchecked", f"The model to compare could not be fitted. {error}")
    return other, max(2 * ((other.loglik or 0.0) - (fit.loglik or 0.0)), 0.0)


def _movement(fit: OpenFit) -> Finding:
    if fit.settings["movement"] != "static":
        return Finding("movement", "ok", "The model lets centres move between sessions.")
    if isinstance(found := _against(fit, "movement", movement="normal"), Finding):
        return found
    other, statistic = found
    p_value = float(chdtrc(1, statistic)) / 2  # no movement is on the boundary
    figures = {"statistic": statistic, "p_value": p_value}
    if (verdict := verdict_from(p_value)) == "ok":
        evidence = f"No sign that centres move between sessions ({p_text(p_value)})."
        return Finding("movement", verdict, evidence, figures=figures)
    evidence = f"Centres move between sessions ({p_text(p_value)}).{_shift(fit, other, 'phi', 'D')}"
    remedy = "Animals that move away are being counted as dead. Model the movement."
    command = suggest("open", "--movement", "normal")
    return Finding("movement", verdict, evidence, remedy, command, figures)


def _steady_detection(fit: OpenFit) -> Finding:
    """A change in detection that the model lacks would be read as a change in density."""
    spec, topic = fit.likelihood.model.spec, "detection over time"
    name = spec.parameters[0]
    if name not in spec.formulas:
        return Finding(topic, "unchecked", f"{name} was fixed.")
    if "session" in spec.formulas[name].variables:
        return Finding(topic, "ok", f"The model lets {name} differ between sessions.")
    formula = f"{spec.formulas[name]} + session".replace("~ 1 + ", "~ ")
    others = [text for text in fit.settings["model"] if text.partition("~")[0].strip() != name]
    if isinstance(found := _against(fit, topic, model=[*others, formula]), Finding):
        return found
    other, statistic = found
    p_value = float(chdtrc(max(other.n_parameters - fit.n_parameters, 1), statistic))
    figures = {"statistic": statistic, "p_value": p_value}
    if (verdict := verdict_from(p_value)) == "ok":
        evidence = f"No sign that {name} differs between sessions ({p_text(p_value)})."
        return Finding(topic, verdict, evidence, figures=figures)
    evidence = f"{name} differs between sessions ({p_text(p_value)}).{_shift(fit, other, 'trend')}"
    remedy = "A change in detection is being read as a change in density. Model it."
    return Finding(topic, verdict, evidence, remedy, suggest("open", "--model", formula), figures)


def _shift(fit: OpenFit, other: OpenFit, *parameters: str) -> str:
    """How the first row of each parameter changes."""
    changes = []
    for name in parameters:
        old, new = (next(r.estimate for r in f.rows if r.parameter == name) for f in (fit, other))
        if old is not None and new is not None:
            changes.append(f"{'the first D' if name == 'D' else name} from {old:.3g} to {new:.3g}")
    return f" Allowing for it takes {' and '.join(changes)}." if changes else ""

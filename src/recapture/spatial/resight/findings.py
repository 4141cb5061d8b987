"""What each account of the marks assumes, tested where the data can."""

import math

import numpy as np

from recapture.errors import InputError
from recapture.findings import Finding, suggest
from recapture.inference.optimise import Optimum, approach, maximise
from recapture.inference.sandwich import effective_parameters, with_excess
from recapture.spatial.resight.likelihood import OWN_LINKS, ResightLikelihood
from recapture.spatial.resight.variance import excess_variance
from recapture.spatial.spec import specify

_UNLIKE_P = 0.01


def on_marks(likelihood: ResightLikelihood, optimum: Optimum) -> list[Finding]:
    survey, spec, design = likelihood.model.survey, likelihood.spec, likelihood.marks.design
    if design == "thinning":
        lost = sum(int(own.seen.sum()) for counts in likelihood.counts for own in counts)
        evidence = (
            f"{lost / (lost + survey.n_detections):.0%} of the records ({lost:,}) were not "
            f"identified. {spec.parameters[0]} is the rate of all records, identified or not."
        )
        return [Finding.note("thinning", evidence)] * bool(lost)
    if design == "known":
        return [_on_spread(likelihood, optimum)]
    if design == "marking" and not {"ts", "t", "time"} & set(spec.detection_variables):
        return [_on_rates(likelihood, optimum)] if spec.parameters[0] in spec.formulas else []
    return []


def _on_rates(likelihood: ResightLikelihood, optimum: Optimum) -> Finding:
    """Traps and cameras seldom share a rate, so the model with one for each is tried."""
    model, spec = likelihood.model, likelihood.spec
    intercept = spec.formulas[spec.parameters[0]]
    added = f"{intercept.parameter} ~ " + (
        "ts" if intercept.text == "1" else f"{intercept.text} + ts"
    )
    formulas = [added, *(each for each in spec.settings()["model"] if each != str(intercept))]
    try:
        settings = {**spec.settings(), "model": formulas}
        richer = specify(model.survey, **settings, population=OWN_LINKS)
        other = ResightLikelihood(model.survey, model.masks, richer, likelihood.marks)
    except InputError as error:  # as when an occasion covariate already tells them apart
        return Finding("marks", "unchecked", str(error))
    coefficients = dict(zip(model.layout.names, model.layout.basis @ optimum.theta, strict=True))
    start = [coefficients.get(name, 0.0) for name in other.layout.names]
    end = approach(other, np.linalg.solve(other.layout.basis, start), tolerance=0.02)
    gain = max(end.loglik - optimum.loglik, 0.0)
    if math.erfc(math.sqrt(gain)) <= _UNLIKE_P:  # scaling, as in `ratio_test`, can only raise p
        best = maximise(other, end.theta, tolerance=0.02)
        gain /= max(_effective(other, best) - _effective(likelihood, optimum), 1.0)
    p_value = math.erfc(math.sqrt(gain))
    if p_value > _UNLIKE_P:
        return Finding(
            "marks", "ok", "Marking and sighting occasions have a like rate of detection."
        )
    evidence = (
        "The rate of detection differs between marking and sighting occasions, but the model gives "
        "them one, which biases density."
    )
    remedy, command = f"Add --model '{added}'.", suggest("fit", "--model", added)
    return Finding("marks", "problem", evidence, remedy, command, {"p_value": p_value})


def _effective(likelihood: ResightLikelihood, plain: Optimum) -> float:
    return effective_parameters(plain, with_excess(plain, excess_variance(likelihood, plain.theta)))


def _on_spread(likelihood: ResightLikelihood, optimum: Optimum) -> Finding:
    """Marks made near the detectors are seen more often than marks spread over the mask."""
    model, numbers = likelihood.model, np.array(likelihood.marks.marked)
    found = likelihood.all_terms(optimum.theta)
    totals = [model.log_abundance(optimum.theta, j) for j in range(len(numbers))]
    shares = np.exp([terms.log_seen - log for terms, (log, _) in zip(found, totals, strict=True)])
    expected, n = float(numbers @ shares), model.survey.n_animals
    z = (n - expected) / math.sqrt(max(numbers @ (shares * (1 - shares)), 0.25))
    evidence = (
        f"{n:,} of the {numbers.sum():,} marked animals were identified, and {expected:,.0f} "
        "would be if they were spread evenly over the mask."
    )
    if abs(z) < 2:  # the fit absorbs part of any misfit, so this is a strict test
        return Finding("marks", "ok", evidence)
    remedy = (
        "So they are not, or some were lost, and density is biased. Make the mask the area that "
        "they came from, or use --premarked in place of --marked."
    )
    return Finding("marks", "problem", evidence, remedy)

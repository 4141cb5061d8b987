"""The findings on a spatial fit by maximum likelihood."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from recapture.data import Survey
from recapture.diagnostics.findings import (
    CAUTION_P,
    Finding,
    Verdict,
    p_text,
    suggest,
    verdict_from,
)
from recapture.errors import FitError, InputError
from recapture.spatial.result import SpatialFit
from recapture.spatial.spec import class_labels

if TYPE_CHECKING:
    from recapture.diagnostics.goodness import Comparison, Goodness
    from recapture.diagnostics.replicates import Replicates

MASK_CAUTION, MASK_PROBLEM = 0.01, 0.05  # relative changes in density
FEW_RECAPTURES, VERY_FEW_RECAPTURES = 20, 5


def mask_finding(record: Mapping[str, Any], is_buffer: bool, command: str) -> Finding:
    """From `SpatialFit.check_mask`. A mask that is not a plain buffer may be the real habitat."""
    trials = {"wider": "twice as wide", "finer": "twice as fine"}
    changes = {trial: record[trial] for trial in trials if record.get(trial) is not None}
    measured = " and ".join(f"{_percent(changes[t])} on a mask {trials[t]}" for t in changes)
    evidence = f"Density changes by {measured}." if changes else ""
    for trial in trials.keys() - changes.keys():
        evidence = f"{evidence} It could not be refitted on a {trial} mask.".strip()
    large = [trial for trial, change in changes.items() if abs(change) > MASK_CAUTION]
    figures = {name: record.get(name) for name in ("buffer", "spacing", *trials)}
    if not large and len(changes) == len(trials):
        return Finding("mask", "ok", evidence, figures=figures)
    if not large:
        remedy = "Refit with a wider or finer mask of your own, and compare."
        return Finding("mask", "unchecked", evidence, remedy, figures=figures)
    serious = [t for t in large if abs(changes[t]) > MASK_PROBLEM and (is_buffer or t == "finer")]
    remedies = {
        "wider": "Widen the mask, unless it really ends where the habitat does.",
        "finer": "Use smaller cells.",
    }
    buffer, spacing = record["buffer"], record["spacing"]
    options = ["--buffer", _rounded(2 * buffer if "wider" in large else buffer)]
    options += ["--spacing", _rounded(spacing / 2 if "finer" in large else spacing)]
    verdict: Verdict = "problem" if serious else "caution"
    remedy = " ".join(remedies[trial] for trial in large)
    return Finding("mask", verdict, evidence, remedy, suggest(command, *options), figures)


def _percent(change: float) -> str:
    return "under 0.1%" if abs(change) < 0.001 else f"{change:+.1%}"


def _rounded(metres: float) -> str:
    return f"{float(f'{metres:.3g}'):.10g}"


def recaptures_finding(survey: Survey, fixed: Mapping[str, Any]) -> Finding:
    moves, again = survey.n_spatial_recaptures, survey.n_detections - survey.n_animals
    evidence = f"{survey.n_animals:,} animals gave {again:,} recaptures, {moves:,} at a new place."
    figures = {"recaptures": again, "spatial_recaptures": moves}
    count, basis = moves, "Sigma, and so density, rests"
    if "sigma" in fixed:
        evidence += " Sigma was fixed, so the intervals leave out its uncertainty."
        count, basis = again, "Density rests"
    if count >= FEW_RECAPTURES:
        return Finding("spatial recaptures", "ok", evidence, figures=figures)
    remedy = (
        f"{basis} on few records; aim for {FEW_RECAPTURES} or more. Pool similar surveys as "
        "sessions, or survey for longer with detectors closer together."
    )
    verdict: Verdict = "problem" if count < VERY_FEW_RECAPTURES else "caution"
    return Finding("spatial recaptures", verdict, evidence, remedy, figures=figures)


def overdispersion_finding(replicates: "Replicates") -> Finding:
    from recapture.diagnostics.overdispersion import CAVEAT, dispersion_in

    found, fit = dispersion_in(replicates), replicates.fit
    if found is None:
        return Finding("overdispersion", "unchecked", "There are too few detectors to compare.")
    test = f"c-hat = {found.chat:.2f}, {p_text(found.p_value)}"
    figures = {"chat": found.chat, "p_value": found.p_value, "simulated": found.simulated.round(3)}
    verdict = verdict_from(found.p_value)
    if verdict == "ok":
        evidence = f"Animals per detector vary no more than chance allows ({test})."
        return Finding("overdispersion", verdict, evidence, figures=figures)
    evidence = f"Animals per detector vary more than the model expects ({test})."
    method = fit.details.get("variance", {}).get("method")
    if method == "arrays":
        evidence += " The interval for density allows for this, as it comes from replicate arrays."
        remedy = "The intervals of the detection parameters do not."
        return Finding("overdispersion", "caution", evidence, remedy, figures=figures)
    remedy = (
        "The intervals were widened by c-hat."
        if method
        else "The intervals are too narrow. Model what differs between places, or widen them."
    )
    remedy += f" {CAVEAT} With replicate arrays, prefer --variance arrays."
    command = "" if method else suggest("fit", "--variance", "chat")
    verdict = "caution" if method else verdict
    return Finding("overdispersion", verdict, evidence, remedy, command, figures)


def grouping_finding(fit: SpatialFit, seed: int) -> Finding:
    from recapture.grouped import check_independence

    test = check_independence(fit, seed=seed)
    if test is None:
        evidence = (
            "The test of independence needs proximity or count detectors, and a model without "
            "classes, individual covariates or learned responses."
        )
        remedy = "If the species lives in groups, these intervals are too narrow."
        return Finding("grouping", "unchecked", evidence, remedy)
    verdict, figures = verdict_from(test.p_value), {"p_value": test.p_value}
    if verdict == "ok":
        evidence = f"No sign that animals live or travel together ({p_text(test.p_value)})."
        return Finding("grouping", verdict, evidence, figures=figures)
    evidence = f"Pairs of animals are detected together too often ({p_text(test.p_value)})."
    remedy = (
        "Groups, or patchy habitat, make the intervals too narrow. Fit the group model, with "
        "--group COLUMN if membership was recorded."
    )
    return Finding("grouping", verdict, evidence, remedy, suggest("grouped"), figures)


def heterogeneity_finding(fit: SpatialFit, goodness: "Goodness | None") -> Finding:
    from recapture.diagnostics.heterogeneity import check_heterogeneity

    if "heterogeneity" in fit.details:
        return Finding(**fit.details["heterogeneity"])
    sources = fit.likelihood.model.detection_cases.sources
    if terms := [name for name, source in sources.items() if source in ("class", "animal")]:
        return _heterogeneity_left(terms, goodness)
    try:
        return check_heterogeneity(fit, by=fit.settings["classes"] or _sex(fit.survey)).finding
    except (FitError, InputError) as error:
        evidence = f"A model with classes of animal could not be fitted. {error}"
        return Finding("heterogeneity", "unchecked", evidence)


def _sex(survey: Survey) -> str:
    """The column that records two sexes, or else two latent classes."""
    sessions = [session for session in survey.sessions if session.n_animals]
    for name in sessions[0].covariates:
        if name.lower() == "sex" and all(name in session.covariates for session in sessions):
            labels = {label for each in sessions for label in class_labels(each.covariates[name])}
            if len(labels - {None}) == 2:
                return name
    return "h2"


def _heterogeneity_left(terms: list[str], goodness: "Goodness | None") -> Finding:
    evidence = f"The model lets detection vary with {', '.join(terms)}."
    found = [c for c in goodness.comparisons if c.feature == "individuals"] if goodness else []
    if not found:
        return Finding("heterogeneity", "unchecked", f"{evidence} The rest could not be tested.")
    p_value = found[0].p_value
    amount = "more" if p_value <= CAUTION_P else "no more"
    evidence += f" Detections per animal vary {amount} than it predicts ({p_text(p_value)})."
    remedy = "Density may be too low. Try other classes or covariates." * (p_value <= CAUTION_P)
    return Finding(
        "heterogeneity", verdict_from(p_value), evidence, remedy, "", {"p_value": p_value}
    )


def goodness_finding(fit: SpatialFit, goodness: "Goodness | None", count: int) -> Finding:
    from recapture.diagnostics.goodness import FEATURES

    topic = "goodness of fit"
    if goodness is None:
        return Finding(topic, "unchecked", "There are too few recaptures to compare.")
    features = [{"title": FEATURES[c.feature].title, **c._asdict()} for c in goodness.comparisons]
    figures = {"p_value": goodness.p_value, "replicates": count, "features": features}
    verdict, worst = verdict_from(goodness.p_value), goodness.worst
    simulated = f"{count} simulated from the fit ({p_text(goodness.p_value)})"
    if verdict == "ok":
        return Finding(topic, verdict, f"The survey resembles {simulated}.", figures=figures)
    observed, lower, upper = map(_rounded, (worst.observed, worst.lower, worst.upper))
    evidence = (
        f"The survey differs from {simulated}. {FEATURES[worst.feature].title} is {observed}, "
        f"where {lower} to {upper} is expected."
    )
    remedy, options = _goodness_remedy(fit, worst)
    return Finding(
        topic, verdict, evidence, remedy, suggest("fit", *options) * bool(options), figures
    )


def _goodness_remedy(fit: SpatialFit, worst: "Comparison") -> tuple[str, list[str]]:
    spec = fit.likelihood.spec
    if worst.feature == "distance":
        remedy = "Check the longest moves for mistaken identities, or try a longer-tailed curve."
        longer = spec.detection.replace("halfnormal", "exponential")
        return remedy, ["--detection", longer] * (longer != spec.detection)
    remedy, term = {
        "individuals": ("Animals may differ in how easily they are detected.", "h2"),
        "place": ("Animals may learn to seek or avoid a detector that they have met.", "bk"),
        "occasions": ("Detection may vary between occasions; check the effort too.", "t"),
        "learning": ("First detection may change behaviour, or animals came and went.", "b"),
    }[worst.feature]
    formula = spec.formulas.get(spec.parameters[0])
    if formula is None or term in spec.detection_variables or (term == "h2" and spec.classes):
        return remedy, []
    terms = term if formula.text == "1" else f"{formula.text} + {term}"
    return remedy, ["--model", f"{spec.parameters[0]} ~ {terms}"]

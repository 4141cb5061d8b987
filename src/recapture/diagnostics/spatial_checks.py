"""The findings on a spatial fit by maximum likelihood."""

import shlex
from collections.abc import Mapping
from dataclasses import replace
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
from recapture.spatial.detection import LONGER_TAILED
from recapture.spatial.landscape import outer_edge
from recapture.spatial.mask_choice import TOLERANCE
from recapture.spatial.result import SpatialFit
from recapture.spatial.review import open_sides
from recapture.spatial.spec import sex_column

if TYPE_CHECKING:
    from recapture.diagnostics.goodness import Comparison, Goodness
    from recapture.diagnostics.replicates import Replicates

MASK_CAUTION, MASK_PROBLEM = 0.01, 0.05  # relative changes in density
_NEGLIGIBLE = 0.001
FEW_RECAPTURES, VERY_FEW_RECAPTURES = 20, 5


def mask_finding(record: Mapping[str, Any], is_buffer: bool, command: str) -> Finding:
    """From `SpatialFit.check_mask`. A mask that is not a plain buffer may be the real habitat.

    `command` is the one to suggest with a new buffer, or empty if the model needs its own mask.
    """
    trials = {"wider": "twice as wide", "finer": "twice as fine"}
    changes = {trial: record[trial] for trial in trials if record.get(trial) is not None}
    measured = " and ".join(f"{_percent(changes[t])} on a mask {trials[t]}" for t in changes)
    if len(changes) == 2 and max(map(abs, changes.values())) < _NEGLIGIBLE:
        measured = f"{_percent(0)} on a mask twice as wide, or twice as fine"
    evidence = f"Density changes by {measured}." if changes else ""
    for trial in (trial for trial in trials if trial not in changes):
        evidence = f"{evidence} It could not be refitted on a {trial} mask.".strip()
    limit = TOLERANCE if is_buffer else MASK_CAUTION  # the fit has warned of a buffer at its own
    large = [trial for trial, change in changes.items() if abs(change) > limit]
    figures = {name: record.get(name) for name in ("buffer", "spacing", *trials)}
    if "edge" in record:
        evidence += f" An animal at its edge has up to a {record['edge']:.1%} chance of detection."
        changes |= {"wider": 0.0} if record["edge"] < _NEGLIGIBLE else {}
    if not large and len(changes) == len(trials):
        return Finding("mask", "ok", evidence, figures=figures)
    if not large:
        remedy = "Unless the mask ends where the habitat does, refit on a larger one of your own."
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
    if not command:
        return Finding("mask", verdict, evidence, remedy, figures=figures)
    if not is_buffer:
        remedy += " The command puts a plain buffer in place of your mask: add any --habitat."
    return Finding("mask", verdict, evidence, remedy, suggest(command, *options), figures)


def detection_at_edge(fit: SpatialFit) -> float:
    """The largest probability of detection in a cell that lacks a neighbour."""
    largest = 0.0
    for session, mask in zip(fit.survey.sessions, fit.masks, strict=True):
        on_edge = open_sides(mask) > 0
        if fit.likelihood.spec.by_path:  # the user has said that shores and fences are real
            on_edge = outer_edge(mask, on_edge)
        if session.n_animals:
            largest = max(largest, fit.detection_surface(session.name)[on_edge].max())
    return float(largest)


def _percent(change: float) -> str:
    return f"under {_NEGLIGIBLE:.1%}" if abs(change) < _NEGLIGIBLE else f"{change:+.1%}"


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
        evidence = "The test of independence needs point detectors, and two animals in a session."
        remedy = "If the species lives in groups, these intervals are too narrow."
        return Finding("grouping", "unchecked", evidence, remedy)
    verdict, figures = verdict_from(test.p_value), {"p_value": test.p_value}
    if verdict == "ok":
        evidence = f"No sign that animals live or travel together ({p_text(test.p_value)})."
        return Finding("grouping", verdict, evidence, figures=figures)
    evidence = f"Pairs of animals are detected together too often ({p_text(test.p_value)})."
    if fit.survey.sessions[0].detectors.traits.exclusive:  # traps have no group model
        remedy = "Groups, or patchy habitat, make the intervals too narrow. Widen them."
        command = suggest("fit", "--variance", "chat")
        return Finding("grouping", verdict, evidence, remedy, command, figures)
    remedy = (
        "Groups, or patchy habitat, make the intervals too narrow. Fit the group model, with "
        "--group COLUMN if membership was recorded."
    )
    return Finding("grouping", verdict, evidence, remedy, suggest("grouped"), figures)


def heterogeneity_finding(fit: SpatialFit, goodness: "Goodness | None") -> Finding:
    from recapture.diagnostics.heterogeneity import check_heterogeneity

    if stored := stored_heterogeneity(fit):
        return stored[0]
    sources = fit.likelihood.model.detection_cases.sources
    if terms := [name for name, source in sources.items() if source in ("class", "node", "animal")]:
        return _heterogeneity_left(terms, goodness)
    try:
        by = fit.settings["classes"] or sex_column(fit.survey) or "h2"
        finding = check_heterogeneity(fit, by=by).finding
    except InputError as error:
        return Finding("heterogeneity", "unchecked", str(error))
    except FitError:
        evidence = "A model with two classes of animal gave no estimate of density."
        remedy = "Few recaptures cause this, but so can a class that is seldom detected."
        return Finding("heterogeneity", "unchecked", evidence, remedy)
    return _keeping_terms(replace(finding, evidence=_in_brief(finding)))


def stored_heterogeneity(fit: SpatialFit) -> list[Finding]:
    """What `--heterogeneity` found, if it was given."""
    stored = dict(fit.details.get("heterogeneity") or {})
    stored.pop("severity", None)  # which follows from the verdict
    return [_keeping_terms(Finding(**stored))] if stored else []


def _keeping_terms(finding: Finding) -> Finding:
    """With a command whose formulas hold the fit's own terms as well as the classes."""
    if not finding.command:
        return finding
    free = next(each["model"] for each in finding.figures["models"] if each["name"] == "free")
    options = shlex.split(finding.command.partition("...")[2].partition("--model")[0])
    options += [word for formula in free for word in ("--model", formula)]
    return replace(finding, command=suggest("fit", *options))


def _in_brief(finding: Finding) -> str:
    """The gist of a finding on heterogeneity. `--heterogeneity` gives the whole of it."""
    figures = finding.figures
    between = "two latent classes" if figures["by"] == "h2" else f"the classes of {figures['by']}"
    if finding.verdict == "unchecked":
        return f"The data do not determine whether {between} differ in detection."
    sigma, a0 = (figures[name]["p_value"] for name in ("sigma_test", "a0_test"))
    tests = f"range size, {p_text(sigma)}; overall detectability, {p_text(a0)}"
    if min(sigma, a0) > CAUTION_P:
        return f"No sign that {between} differ in detection ({tests})."
    return (
        f"Detection differs between {between} ({tests}). With CV(a0) = {figures['cv_a0']:.2f}, "
        f"the predicted bias of density is {round(100 * figures['predicted_bias']):+d}%."
    )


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
    if fit.survey.kind == "single":
        remedy += " Full traps can also cause this: the model takes them to be multi-catch."
    return Finding(
        topic, verdict, evidence, remedy, suggest("fit", *options) * bool(options), figures
    )


def _goodness_remedy(fit: SpatialFit, worst: "Comparison") -> tuple[str, list[str]]:
    spec = fit.likelihood.spec
    if worst.feature == "distance":
        remedy = "Check the longest moves for mistaken identities, or try a longer-tailed curve."
        longer = LONGER_TAILED.get(spec.detection)
        return remedy, ["--detection", longer] if longer else []
    if worst.feature != "individuals" and all(s.n_occasions == 1 for s in fit.survey.sessions):
        return "Detectors may differ: check their effort, or try a detector covariate.", []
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

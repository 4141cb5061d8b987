"""Density with random effects of detectors, likings or density."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from recapture.diagnostics.families import CheckOptions, Family, by_likelihood
from recapture.diagnostics.families.spatial import SPATIAL_TOPICS, mask_findings
from recapture.findings import Finding

if TYPE_CHECKING:
    from recapture.spatial.effects.result import RandomFit

_QUICK_MASK = 2e5  # cells x detectors
_QUICK_SIMULATION = 3e7  # animals x detectors, in all the simulated surveys
_OF_THE_PLAIN_FIT = ("grouping", "heterogeneity", "rival models")
_EFFECTS = {
    "detectors": "Each detector's hazard had its own independent",
    "detector-patches": "Each detector's hazard had its own spatially correlated",
    "liking": "Each animal's hazard at each detector had its own independent",
    "density": "Density in each block of ground, about two sigmas wide, had its own correlated",
}


def _findings(fit: "RandomFit", options: CheckOptions) -> Iterator[Finding]:
    """Surveys are simulated with new effects, so what is flagged is beyond what those explain."""
    from recapture.diagnostics import spatial_checks as checks
    from recapture.diagnostics.closure import check_closure
    from recapture.diagnostics.goodness import goodness_in
    from recapture.diagnostics.replicates import Replicates
    from recapture.spatial.expected import animals_per_cell

    quick, count, seed = options
    sizes = list(enumerate(len(session.detectors) for session in fit.survey.sessions))
    if not quick or sum(len(fit.masks[j]) * size for j, size in sizes) < _QUICK_MASK:
        yield from mask_findings(fit, fit.details["mask"], quick, "fit")
    yield checks.recaptures_finding(fit.survey, fit.settings["fixed"])
    for each in (each for each in fit.findings if each.topic == "influence"):
        yield replace(each, verdict="caution") if each.verdict == "note" else each
    evidence = "Make this check on the fit without --random."
    yield from (Finding(topic, "unchecked", evidence) for topic in _OF_THE_PLAIN_FIT)
    pairs = count * sum(animals_per_cell(fit, j).sum() * size for j, size in sizes)
    if quick and pairs > _QUICK_SIMULATION:
        return
    replicates = Replicates(fit, count, seed)
    yield check_closure(fit.survey, replicates)
    dispersion = checks.overdispersion_finding(replicates)
    if dispersion.is_flagged:
        remedy = "The intervals are too narrow. Try another kind of --random effect."
        dispersion = replace(dispersion, remedy=remedy, command="")
    yield dispersion
    goodness = checks.goodness_finding(fit, goodness_in(replicates), count)
    if fit.settings["random"] != "density" and re.search(r"[~+] (b|bk)\b", goodness.command):
        remedy = f"{goodness.remedy} Compare a learned response, fitted without --random."
        goodness = replace(goodness, remedy=remedy, command="")
    yield goodness


def _methods(fit: "RandomFit") -> Iterator[str]:
    kind = fit.settings["random"]
    yield from by_likelihood(fit)
    yield f"{_EFFECTS[kind]} log-normal multiplier with a mean of 1."
    if shape := {"detector-patches": "an exponential", "density": "a Gaussian"}.get(kind):
        yield f"Their logs had {shape} correlation function."
    how = "quadrature" if kind == "liking" else "the Laplace approximation"
    afresh = ", were drawn afresh in each session," * (len(fit.masks) > 1)
    yield f"The multipliers were latent{afresh} and were integrated out by {how}."


def _sentences(fit: "RandomFit") -> Iterator[str]:
    if fit.settings["random"] == "density":
        yield "That is the mean over rich and poor patches, and not only over those surveyed."


RANDOM_EFFECTS = Family(
    title="Spatial capture-recapture with random effects",
    estimates="density by spatial capture-recapture (Borchers & Efford 2008) with random effects",
    sentences=_sentences,
    meanings={
        "sd_detectors": "SD between detectors of the log hazard",
        "sd_liking": "SD between pairs of an animal and a detector of the log hazard",
        "sd_density": "SD between places of log density",
        "range_detectors": "distance at which their correlation is 0.37",
        "range_density": "distance at which its correlation is 0.61",
    },
    checks=_findings,
    topics=SPATIAL_TOPICS,
    methods=_methods,
    constant=False,
    intervals="Intervals are 95% Wald intervals on the link scale, and profile-likelihood "
    "intervals for the SD and range of the random effects.",
)

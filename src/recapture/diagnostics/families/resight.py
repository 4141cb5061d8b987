"""Density with sightings of unidentified animals, or with collars."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from recapture.diagnostics.families import CheckOptions, Family, Records, by_likelihood
from recapture.diagnostics.families.spatial import OWN_TOPICS, mask_findings, own_findings
from recapture.errors import FitError, InputError
from recapture.findings import Finding

_OF_DETECTIONS = tuple(t for t in OWN_TOPICS if t not in ("mask", "spatial recaptures"))
_OF_COLLARS = ("independence of fixes", "variation between collars", "sigma of collars")
_OF_COUNTS = "counts of sightings"
_QUICK_WORK = 1e7
_EFFORD_HUNTER = {
    "Efford & Hunter 2018": "Efford, M. G. & Hunter, C. M. (2018). Spatial capture-mark-resight "
    "estimation of animal population density. Biometrics 74: 411-420."
}
_SANDWICH = (
    "Intervals are 95% Wald intervals on the link scale, from a sandwich covariance that allows "
    "for one animal making many sightings. AIC counts the effective parameters that go with it."
)


def _sighting_findings(fit: Any, options: CheckOptions) -> Iterator[Finding]:
    from recapture.diagnostics.sightings import sightings_finding, work
    from recapture.diagnostics.spatial_checks import recaptures_finding

    if "marked" in fit.settings:
        evidence = "With --marked, the mask is the area that the marked animals came from."
        remedy = "Density depends on that extent, so no wider mask was tried."
        yield Finding("mask", "unchecked", evidence, remedy)
    else:
        yield from mask_findings(fit, fit.details.get("mask", {}), options.quick, "fit")
    yield recaptures_finding(fit.survey, fit.settings["fixed"])
    yield from (each for each in fit.findings if each.topic == "marks")
    if "marking_occasions" in fit.settings:
        evidence = "This check takes every occasion to catch new animals, so it was skipped."
        yield from (Finding(topic, "unchecked", evidence) for topic in _OF_DETECTIONS)
    else:
        yield from _of_detections(fit, options)
    if not options.quick or work(fit, options.replicates) < _QUICK_WORK:
        yield sightings_finding(fit, options.replicates, options.seed)


def _telemetry_findings(fit: Any, options: CheckOptions) -> Iterator[Finding]:
    yield from mask_findings(fit, fit.details.get("mask", {}), options.quick, "fit")
    yield from (f for f in fit.findings if f.topic in ("spatial recaptures", *_OF_COLLARS))
    yield from _of_detections(fit, options)


def _of_detections(fit: Any, options: CheckOptions) -> Iterator[Finding]:
    """The identified detections alone follow the plain model, so its checks hold for them."""
    from recapture.spatial.fit import fit_spatial

    names = ("detection", "conditional", "distribution", "classes", "per", "distance")
    settings = {name: fit.settings[name] for name in names if name in fit.settings}
    model = [each for each in fit.settings["model"] if not each.startswith("pID ")]
    # These describe all animals or all sightings, and not only the identified ones.
    freed = () if fit.family == "telemetry" else ("pID", "D", "lambda0", "a0")
    fixed = {name: value for name, value in fit.settings["fixed"].items() if name not in freed}
    try:
        twin = fit_spatial(fit.survey, mask=fit.masks, model=model, fixed=fixed, **settings)
    except (FitError, InputError):
        evidence = "This check uses the identified detections alone, which could not be fitted."
        yield from (Finding(topic, "unchecked", evidence) for topic in _OF_DETECTIONS)
        return
    twin = replace(twin, details={"mask": {"wider": 0.0, "finer": 0.0}})  # checked by the caller
    for each in own_findings(twin, options):
        if each.topic in _OF_DETECTIONS:
            alone = "detections" if fit.family == "telemetry" else "identified records"
            note = f" This is from the {alone} alone." * (each.verdict != "unchecked")
            evidence = each.evidence + note
            yield _as_offered(replace(each, evidence=evidence), fit.family)


def _as_offered(finding: Finding, family: str) -> Finding:
    """Without advice that this family of model would refuse."""
    if finding.is_flagged and finding.topic in ("overdispersion", "grouping"):
        remedy = "The intervals are too narrow. Model what differs between places."
        return replace(finding, remedy=remedy, command="")
    refused = r"--heterogeneity" if family == "telemetry" else r"--heterogeneity|[~+] (b|B|bk)\b"
    if re.search(refused, finding.command):
        remedy = f"{finding.remedy} A {family} fit cannot model that.".strip()
        return replace(finding, remedy=remedy, command="")
    return finding


def _sighting_methods(fit: Any) -> Iterator[str]:
    settings, counts = fit.settings, fit.details["sightings"]
    if occasions := settings.get("marking_occasions"):
        listed = ", ".join(map(str, occasions))
        yield f"Animals were caught and marked on occasion(s) {listed}, and sighted on the others."
    elif "marked" in settings:
        number = sum(settings["marked"])
        yield f"The {number:,} marked animals were taken as a random sample of those in the mask."
    elif "premarked" in settings:
        yield "Marked animals, of unknown number, were taken as a random sample of the population."
    kinds = {
        "unmarked": "unmarked animals",
        "unidentified": "marked animals that were not identified",
    }
    parts = [
        f"{sum(row.get(name, 0) for row in counts):,} sightings of {what}"
        for name, what in kinds.items()
        if any(name in row for row in counts)
    ]
    if not parts:
        yield "We maximised the likelihood of the identified histories."
        return
    how = "presence" if fit.survey.sessions[0].detectors.traits.binary else "Poisson counts"
    yield (
        f"We maximised a pseudo-likelihood of the identified histories and of {' and '.join(parts)}"
        f", as {how} by detector and occasion."
    )


def _telemetry_methods(fit: Any) -> Iterator[str]:
    collars = fit.details["collars"]
    fixes, effective = (sum(row[name] for row in collars) for name in ("fixes", "effective_fixes"))
    yield from by_likelihood(fit)
    yield (
        f"It included {fixes:,} fixes of {len(collars):,} collared animals as draws from the "
        f"detection curve ({fit.settings['telemetry_type']} telemetry)."
    )
    if effective < fixes:
        yield (
            "Successive fixes were autocorrelated, so they were thinned and down-weighted to an "
            f"effective number of {effective:,.0f}."
        )
    if "sandwich" in fit.details:
        yield "Sigma differed between collared animals, which a sandwich covariance allows for."


def _tables(fit: Any) -> Iterator[tuple[str, Records]]:
    for key, caption in (("sightings", "Sightings"), ("collars", "Collared animals")):
        if rows := fit.details.get(key):
            yield caption, [{name.replace("_", " "): v for name, v in row.items()} for row in rows]


RESIGHT = Family(
    title="Spatial mark-resight",
    estimates="density by spatial mark-resight (Efford & Hunter 2018)",
    meanings={
        "D": "density of marked and unmarked animals",
        "pID": "chance that a sighting of a marked animal is identified",
    },
    checks=_sighting_findings,
    topics=(*OWN_TOPICS, _OF_COUNTS),
    methods=_sighting_methods,
    intervals=_SANDWICH,
    tables=_tables,
    references=_EFFORD_HUNTER,
)
THINNING = replace(
    RESIGHT,
    title="Spatial capture-recapture with unidentified records",
    estimates="density by spatial capture-recapture with random thinning (Jiménez et al. 2021)",
    meanings={"pID": "chance that a record is identified"},
    references={
        "Jiménez et al. 2021": "Jiménez, J., Augustine, B. C., Linden, D. W., Chandler, R. B. & "
        "Royle, J. A. (2021). Spatial capture-recapture with random thinning for unidentified "
        "encounters. Ecology and Evolution 11: 1187-1198."
    },
)
TELEMETRY = Family(
    title="Spatial capture-recapture with telemetry",
    estimates="density by spatial capture-recapture (Borchers & Efford 2008) with telemetry",
    checks=_telemetry_findings,
    topics=(*OWN_TOPICS, *_OF_COLLARS),
    methods=_telemetry_methods,
    tables=_tables,
)

"""Density by maximum likelihood."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from recapture.diagnostics.families import CheckOptions, Family
from recapture.errors import FitError, InputError
from recapture.findings import Finding

if TYPE_CHECKING:
    from recapture.diagnostics.replicates import Replicates
    from recapture.spatial.result import SpatialFit

OWN_TOPICS = (
    "mask",
    "spatial recaptures",
    "influence",
    "closure",
    "overdispersion",
    "grouping",
    "heterogeneity",
    "goodness of fit",
)
SPATIAL_TOPICS = (*OWN_TOPICS, "rival models")
# What a quick check may cost: each is about a tenth of a second.
_QUICK_MASK = 2e6  # cells x detectors
_QUICK_SIMULATION = 1e7  # `Replicates.work`


def spatial_findings(fit: "SpatialFit", options: CheckOptions) -> Iterator[Finding]:
    yield from own_findings(fit, options)
    if not options.quick:
        from recapture.diagnostics.rivals import rivals_finding

        yield rivals_finding(fit)


def own_findings(fit: "SpatialFit", options: CheckOptions) -> Iterator[Finding]:
    """The checks that hold the fit against its own predictions."""
    from recapture.diagnostics import spatial_checks as checks
    from recapture.diagnostics.closure import check_closure
    from recapture.diagnostics.goodness import goodness_in
    from recapture.diagnostics.replicates import Replicates

    quick, count, seed = options
    replicates = Replicates(fit, count, seed)
    yield from mask_findings(fit, fit.details.get("mask", {}), quick, "fit")
    yield checks.recaptures_finding(fit.survey, fit.settings["fixed"])
    yield influence_check(fit, quick)
    if quick and replicates.work > _QUICK_SIMULATION:
        closure = check_closure(fit.survey, None)
        yield from [closure] * (not closure.is_flagged)  # an alarm must be confirmed by simulation
        yield from checks.stored_heterogeneity(fit)
        return
    if refusal := _cannot_simulate(replicates):
        yield check_closure(fit.survey, None)
        yield from (Finding(topic, "unchecked", refusal) for topic in OWN_TOPICS[4:])
        return
    goodness = goodness_in(replicates)
    yield (closure := check_closure(fit.survey, replicates))
    yield checks.overdispersion_finding(replicates)
    if quick:
        yield from checks.stored_heterogeneity(fit)
    else:
        yield checks.grouping_finding(fit, seed)
        yield checks.heterogeneity_finding(fit, goodness)
    finding = checks.goodness_finding(fit, goodness, count)
    if (
        closure.is_flagged
        and finding.is_flagged
        and goodness
        and goodness.worst.feature == "learning"
    ):
        # Turnover looks like a learned response, and a model with one may then have no maximum.
        finding = replace(finding, remedy=f"{finding.remedy} See closure.", command="")
    yield finding


def influence_check(fit: "SpatialFit", quick: bool) -> Finding:
    from recapture.spatial.influence import INFLUENCE, influence_finding

    found = next((each for each in fit.findings if each.topic == INFLUENCE), None)
    found = found or influence_finding(fit, thorough=not quick)
    return replace(found, verdict="caution") if found.verdict == "note" else found


def _cannot_simulate(replicates: "Replicates") -> str:
    try:
        _ = replicates.sessions
    except InputError as error:
        return f"Surveys could not be simulated from this fit. {error}"
    return ""


def mask_findings(
    fit: "SpatialFit | None", record: Mapping[str, Any], quick: bool, command: str
) -> Iterator[Finding]:
    from recapture.diagnostics.barriers import with_barriers
    from recapture.diagnostics.spatial_checks import detection_at_edge, mask_finding

    is_buffer = "buffer" in record
    if not {"wider", "finer"} <= record.keys() and fit is not None:
        pairs = zip(fit.masks, fit.survey.sessions, strict=True)
        if quick and sum(len(mask) * len(s.detectors) for mask, s in pairs) > _QUICK_MASK:
            return
        record = {**fit.check_mask(), **record}
    if record.get("wider") is None and fit is not None:  # as when its covariates end with it
        record = {**record, "edge": detection_at_edge(fit)}
    is_replaceable = is_buffer or fit is None or not _needs_own_mask(fit)
    finding = mask_finding(record, is_buffer, command * is_replaceable)
    yield finding if fit is None else with_barriers(finding, fit, quick, command)


def _needs_own_mask(fit: "SpatialFit") -> bool:
    """Whether the model uses what only this mask holds: its covariates or its distances."""
    spec = fit.likelihood.spec
    used = {name for formula in spec.formulas.values() for name in formula.variables}
    return spec.by_path or any(used & mask.covariates.keys() for mask in fit.masks)


def plain_twin(fit: Any) -> "SpatialFit | None":
    """The same detection model by maximum likelihood, with animals taken as independent."""
    from recapture.spatial.fit import fit_spatial
    from recapture.spatial.spec import LINKS

    shared = {name: fit.settings[name] for name in ("detection", "model", "per")}
    fixed = {name: value for name, value in fit.settings["fixed"].items() if name in LINKS}
    try:
        shared |= {name: fit.settings.get(name) for name in ("classes", "distance")}
        shared["conditional"] = getattr(fit, "is_conditional", False)
        return fit_spatial(fit.survey, mask=fit.masks, fixed=fixed, **shared)
    except (FitError, InputError):
        return None


SPATIAL = Family(
    title="Spatial capture-recapture",
    estimates="density by spatial capture-recapture (Borchers & Efford 2008)",
    checks=spatial_findings,
    topics=SPATIAL_TOPICS,
)

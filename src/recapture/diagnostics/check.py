"""Which checks each family of model gets."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from recapture.diagnostics.findings import Finding, Findings, p_text, suggest
from recapture.errors import FitError, InputError
from recapture.inference.fit import Fit

if TYPE_CHECKING:
    from recapture.data.columns import Array
    from recapture.diagnostics.replicates import Replicates
    from recapture.spatial.result import SpatialFit

SPATIAL_TOPICS = (
    "mask",
    "spatial recaptures",
    "closure",
    "overdispersion",
    "grouping",
    "heterogeneity",
    "goodness of fit",
)
# What a quick check may cost: each is about a tenth of a second.
_QUICK_MASK = 2e6  # cells x detectors
_QUICK_SIMULATION = 1e7  # `Replicates.work`


def check_fit(fit: Fit, *, quick: bool = False, replicates: int = 399, seed: int = 1) -> Findings:
    """A finding on each assumption of `fit`. A check that cannot be made is "unchecked".

    Args:
        quick: leave out the checks that would take more than a moment.
        replicates: surveys simulated from a spatial fit, for overdispersion and goodness of fit.
        seed: of the simulations.
    """
    if not isinstance(fit, Fit):
        raise InputError("check_fit needs a fit, such as fit_spatial or load_fit returns.")
    data: Any = fit
    if fit.family == "spatial" and hasattr(fit, "survey"):
        return Findings(_spatial(data, quick, replicates, seed))
    if fit.family == "grouped":
        return Findings(_grouped(data, quick))
    if fit.family == "posterior":
        return Findings(_posterior(data, quick, replicates, seed))
    if getattr(fit, "histories", None) is None:
        return Findings([Finding("assumptions", "unchecked", "This fit does not hold its data.")])
    from recapture.diagnostics.history_checks import history_findings

    return Findings(history_findings(data, not quick))


def _spatial(fit: "SpatialFit", quick: bool, count: int, seed: int) -> Iterator[Finding]:
    from recapture.diagnostics import spatial_checks as checks
    from recapture.diagnostics.closure import check_closure
    from recapture.diagnostics.goodness import goodness_in
    from recapture.diagnostics.replicates import Replicates

    replicates = Replicates(fit, count, seed)
    yield from _mask(fit, fit.details.get("mask", {}), quick, "fit")
    yield checks.recaptures_finding(fit.survey, fit.settings["fixed"])
    if quick and replicates.work > _QUICK_SIMULATION:
        closure = check_closure(fit.survey, None)
        yield from [closure] * (not closure.is_flagged)  # an alarm must be confirmed by simulation
        yield from checks.stored_heterogeneity(fit)
        return
    if refusal := _cannot_simulate(replicates):
        yield check_closure(fit.survey, None)
        yield from (Finding(topic, "unchecked", refusal) for topic in SPATIAL_TOPICS[3:])
        return
    goodness = goodness_in(replicates)
    yield check_closure(fit.survey, replicates)
    yield checks.overdispersion_finding(replicates)
    if quick:
        yield from checks.stored_heterogeneity(fit)
    else:
        yield checks.grouping_finding(fit, seed)
        yield checks.heterogeneity_finding(fit, goodness)
    yield checks.goodness_finding(fit, goodness, count)


def _cannot_simulate(replicates: "Replicates") -> str:
    try:
        _ = replicates.sessions
    except InputError as error:
        return f"Surveys could not be simulated from this fit. {error}"
    return ""


def _mask(
    fit: "SpatialFit | None", record: Mapping[str, Any], quick: bool, command: str
) -> Iterator[Finding]:
    from recapture.diagnostics.spatial_checks import detection_at_edge, mask_finding

    is_buffer = "buffer" in record
    if not {"wider", "finer"} <= record.keys() and fit is not None:
        pairs = zip(fit.masks, fit.survey.sessions, strict=True)
        if quick and sum(len(mask) * len(s.detectors) for mask, s in pairs) > _QUICK_MASK:
            return
        record = {**fit.check_mask(), **record}
    if record.get("wider") is None and fit is not None:  # as when its covariates end with it
        record = {**record, "edge": detection_at_edge(fit)}
    yield mask_finding(record, is_buffer, command)


def _plain_twin(fit: Any) -> "SpatialFit | None":
    """The same detection model by maximum likelihood, with animals taken as independent."""
    from recapture.spatial.fit import fit_spatial
    from recapture.spatial.spec import LINKS

    shared = {name: fit.settings[name] for name in ("detection", "model", "per")}
    fixed = {name: value for name, value in fit.settings["fixed"].items() if name in LINKS}
    try:
        classes = fit.settings.get("classes")
        return fit_spatial(fit.survey, mask=fit.masks, fixed=fixed, classes=classes, **shared)
    except (FitError, InputError):
        return None


def _grouped(fit: Any, quick: bool) -> Iterator[Finding]:
    from recapture.diagnostics.closure import check_closure_of_groups
    from recapture.diagnostics.spatial_checks import recaptures_finding

    record = fit.details.get("mask", {})
    is_known = {"wider", "finer"} <= record.keys()
    yield from _mask(None if is_known else _plain_twin(fit), record, quick, "grouped")
    yield recaptures_finding(fit.survey, fit.settings["fixed"])
    closure = check_closure_of_groups(fit.survey, _groups_of(fit))
    if closure.is_flagged:
        note = " The test does not allow for changes in effort or detection between occasions."
        closure = replace(closure, verdict="caution", evidence=closure.evidence + note)
    yield closure
    evidence = "The intervals allow for animals living and travelling in groups."
    if test := fit.details.get("independence"):
        evidence += f" Test of independence: {p_text(test['p_value'])}."
    yield Finding("grouping", "ok", evidence, figures=test or {})
    if not quick:
        evidence = "This test takes animals to be independent, so it does not apply to groups."
        yield from (Finding(topic, "unchecked", evidence) for topic in SPATIAL_TOPICS[-2:])


def _groups_of(fit: Any) -> "list[Array]":
    """Per session, each animal's group: as recorded, or joined through probable pairs."""
    from scipy.cluster.hierarchy import DisjointSet

    from recapture.grouped.membership import recorded_groups

    if fit.settings["group"] is not None:
        return recorded_groups(fit.survey, fit.settings["group"], "solitary")
    groups = []
    for session in fit.survey.sessions:
        rows = {name: row for row, name in enumerate(session.animals)}
        joined = DisjointSet(rows.values())
        for pair in fit.details.get("pairs", ()):
            if pair["session"] == session.name and pair["probability"] >= 0.5:
                joined.merge(rows[pair["first"]], rows[pair["second"]])
        groups.append(np.array([joined[row] for row in rows.values()], np.int64))
    return groups


def _posterior(fit: Any, quick: bool, count: int, seed: int) -> Iterator[Finding]:
    """A model's assumptions do not depend on how it is fitted, so most checks use its twin."""
    from recapture.diagnostics.posterior_checks import for_posterior, predictive_finding

    if fit.survey is None:
        findings = list(_closed_twin(fit, quick))
    elif twin := _plain_twin(fit):
        twin = replace(twin, details={"mask": fit.details.get("mask", {})})
        findings = list(_spatial(twin, quick, count, seed))
    else:
        evidence = "The checks use the same model by maximum likelihood, which could not be fitted."
        findings = [Finding("assumptions", "unchecked", evidence, "", suggest("fit"))]
    yield from map(for_posterior, findings)
    if "predictive_check" in fit.details:
        yield predictive_finding(fit.details["predictive_check"])
    elif not quick:
        yield predictive_finding(fit.predictive_check().details["predictive_check"])


def _closed_twin(fit: Any, quick: bool) -> Iterator[Finding]:
    from recapture.diagnostics.history_checks import history_findings, recaptures_finding
    from recapture.nonspatial import fit_closed

    try:
        twin = fit_closed(fit.histories, model=fit.settings["model"], fixed=fit.settings["fixed"])
    except (FitError, InputError) as error:
        yield recaptures_finding(fit)
        evidence = f"The checks use the same model by maximum likelihood, which failed. {error}"
        yield Finding("assumptions", "unchecked", evidence)
        return
    yield from (each for each in history_findings(twin, not quick) if each.topic != "estimability")

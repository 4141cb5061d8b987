"""Density of animals that live in groups."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from recapture.diagnostics.families import CheckOptions, Family
from recapture.diagnostics.families.spatial import (
    SPATIAL,
    SPATIAL_TOPICS,
    mask_findings,
    plain_twin,
)
from recapture.diagnostics.findings import Finding, p_text

if TYPE_CHECKING:
    from recapture.data.columns import Array


def _checks(fit: Any, options: CheckOptions) -> Iterator[Finding]:
    from recapture.diagnostics.closure import check_closure_of_groups
    from recapture.diagnostics.spatial_checks import recaptures_finding

    record = fit.details.get("mask", {})
    is_known = {"wider", "finer"} <= record.keys()
    yield from mask_findings(
        None if is_known else plain_twin(fit), record, options.quick, "grouped"
    )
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
    evidence = "This test takes animals to be independent, so it does not apply to groups."
    yield from (Finding(topic, "unchecked", evidence) for topic in SPATIAL_TOPICS[-3:])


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


GROUPED = Family(
    title="Spatial capture-recapture of animals in groups",
    estimates=f"{SPATIAL.estimates}, extended to the aggregation and cohesion of groups as "
    "defined by Bischof et al. 2020",
    checks=_checks,
    topics=("mask",),
    methods=lambda fit: [fit.details["method"]],
    intervals="",  # `method` says how they were made
)

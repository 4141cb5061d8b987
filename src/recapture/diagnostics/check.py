"""The checks of a fit's assumptions."""

from collections.abc import Mapping
from dataclasses import replace

from recapture.data import Survey
from recapture.data.plausibility import RECAPTURES, survey_findings, was_read
from recapture.diagnostics.families import CheckOptions, family_of
from recapture.diagnostics.families.spatial import SPATIAL_TOPICS
from recapture.diagnostics.findings import Finding, Findings, skipped
from recapture.errors import InputError
from recapture.findings import findings_of
from recapture.inference.fit import Fit
from recapture.progress import Progress

__all__ = ["SPATIAL_TOPICS", "check_fit"]

# A check that measures the same thing as a warning about the records cannot pass while it stands.
_SAME_MEASURE = {
    "overdispersion": ("separate sites", "silent detectors"),
    "goodness of fit": ("silent occasions", "far detector", "far record", "scattered records"),
}
# Checks of the animals' behaviour, which a slip in the records trips too.
_OF_BEHAVIOUR = (*SPATIAL_TOPICS[3:], "transients", "trap response", "posterior predictive")
_TRIP_NOTHING = (RECAPTURES, "unidentified records", "units")
# After these, no change of model is worth suggesting.
_DECISIVE = ("separate sites", "far detector", "rounded positions", "kind of data")


def check_fit(fit: Fit, *, quick: bool = False, replicates: int = 399, seed: int = 1) -> Findings:
    """A finding on each assumption of `fit`. A check that was not made is "unchecked".

    Args:
        quick: skip the checks that would take more than a moment.
        replicates: surveys simulated from a spatial fit, for overdispersion and goodness of fit.
        seed: of the simulations.

    >>> fit = rc.fit_closed(rc.read_histories(np.random.default_rng(1).random((60, 5)) < 0.5))
    >>> rc.check_fit(fit)["recaptures"].verdict
    'ok'
    """
    if not isinstance(fit, Fit):
        raise InputError("check_fit needs a fit, such as fit_spatial or load_fit returns.")
    if fit.data is None:
        return Findings([Finding("assumptions", "unchecked", "This fit does not hold its data.")])
    family = family_of(fit)
    with Progress("Checking the fit"):
        found = list(family.checks(fit, CheckOptions(quick, replicates, seed)))
    found += skipped(family.topics, found) * quick
    warned = {each.topic: each for each in fit.findings if each.is_flagged}
    read = [each.topic for each in findings_of(fit.data)]
    doubts = [topic for topic in warned if topic in read and topic not in _TRIP_NOTHING]
    found = [_in_light_of(each, warned, doubts) for each in found]
    if isinstance(fit.data, Survey) and not was_read(fit.data):  # so no reader has looked at it
        slips = survey_findings(fit.data, units_stated=True)
        found += [each for each in slips if each.topic != RECAPTURES]
    return Findings(found)


def _in_light_of(check: Finding, warned: Mapping[str, Finding], doubts: list[str]) -> Finding:
    """No check passes what the fit has warned of, or blames the animals for a likely slip."""
    if check.topic in warned and not check.is_flagged:
        warning = warned[check.topic]
        return replace(warning, figures={**check.figures, **warning.figures})
    if check.is_flagged and check.topic in _OF_BEHAVIOUR and doubts:
        first = f"First settle the warning ({'; '.join(doubts)}), which can cause this."
        if set(doubts) & set(_DECISIVE):
            return replace(check, remedy=first, command="")
        return replace(check, remedy=f"{first} {check.remedy}")
    for topic in _SAME_MEASURE.get(check.topic, ()):
        if check.verdict == "ok" and topic in doubts:
            evidence = f"This test finds nothing further, but the warning ({topic}) stands."
            return replace(check, verdict="caution", evidence=evidence)
    return check

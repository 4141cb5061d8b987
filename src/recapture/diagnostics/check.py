"""The checks of a fit's assumptions."""

from recapture.diagnostics.families import CheckOptions, family_of
from recapture.diagnostics.families.spatial import SPATIAL_TOPICS
from recapture.diagnostics.findings import Finding, Findings, skipped
from recapture.errors import InputError
from recapture.inference.fit import Fit

__all__ = ["SPATIAL_TOPICS", "check_fit"]


def check_fit(fit: Fit, *, quick: bool = False, replicates: int = 399, seed: int = 1) -> Findings:
    """A finding on each assumption of `fit`. A check that was not made is "unchecked".

    Args:
        quick: skip the checks that would take more than a moment.
        replicates: surveys simulated from a spatial fit, for overdispersion and goodness of fit.
        seed: of the simulations.
    """
    if not isinstance(fit, Fit):
        raise InputError("check_fit needs a fit, such as fit_spatial or load_fit returns.")
    if fit.data is None:
        return Findings([Finding("assumptions", "unchecked", "This fit does not hold its data.")])
    family = family_of(fit)
    found = list(family.checks(fit, CheckOptions(quick, replicates, seed)))
    found += skipped(family.topics, found) * quick
    # No check may pass what the fit itself has warned of.
    warned = {each.topic: each for each in fit.findings if each.is_flagged}
    return Findings(each if each.is_flagged else warned.get(each.topic, each) for each in found)

"""Starting values from the data, and the maximum of a group likelihood."""

import math

import numpy as np

from recapture.data.columns import Array
from recapture.errors import FitError, InputError
from recapture.grouped.likelihood import GroupLikelihood
from recapture.grouped.model import CORRELATION, SIZE, SPREAD
from recapture.grouped.peak import Peak, climb, find_peak
from recapture.inference.bounds import Bounds
from recapture.spatial.landscape import ground_curves
from recapture.spatial.starts import detection_start

_SURE, _UNSURE = 0.9, 0.25  # values of g0


def maximise_groups(likelihood: GroupLikelihood, rough_sigma: float) -> Peak:
    bounds, model = likelihood.bounds, likelihood.model
    _refuse_impossible(likelihood)
    peak = find_peak(likelihood, starting_values(likelihood, rough_sigma))
    if not math.isfinite(peak.optimum.loglik):
        raise FitError("The detections are impossible at the start. Check the mask and any --fix.")
    peak = _with_rival(likelihood, peak, rough_sigma)
    if not peak.optimum.converged:
        raise FitError(
            "No maximum was found. Simplify the formulas, or fix cohesion or the distribution of "
            "group sizes (--fix cohesion=0, --sizes poisson)."
        )
    if (sigma := model.constant("sigma")) is not None and not peak.optimum.interior[sigma]:
        small = peak.optimum.theta[sigma] == bounds.lower[sigma]
        remedy = "Use a smaller --spacing" if small else "Use a wider --buffer, or more detectors"
        raise FitError(
            f"sigma ran to the {'least' if small else 'most'} the mask can show. {remedy}."
        )
    return peak


def _refuse_impossible(likelihood: GroupLikelihood) -> None:
    fixed = likelihood.model.spec.fixed
    if fixed.get("group_size") == 1 and likelihood.largest_seen > 1:
        raise InputError(
            f"group_size cannot be fixed at 1: a group of {likelihood.largest_seen} was detected."
        )
    apart = any((part.count < part.seen[part.group]).any() for part in likelihood.sessions)
    if fixed.get("cohesion") == 1 and apart:
        raise InputError(
            "cohesion cannot be fixed at 1: some animals were detected without the rest of their "
            "group. Let it be estimated."
        )


def _with_rival(likelihood: GroupLikelihood, peak: Peak, rough_sigma: float) -> Peak:
    """A handful of recaptures can fit a sure, short-range detection or an unsure, wider one."""
    g0, best = likelihood.model.log_g0, peak.optimum
    if g0 is None or best.theta[g0] < math.log(_SURE):
        return peak
    lower, upper = map(np.copy, likelihood.bounds)
    upper[g0] = math.log(_UNSURE)
    rival = climb(likelihood, starting_values(likelihood, 2 * rough_sigma), Bounds(lower, upper))
    if rival.loglik > best.loglik:
        return Peak(likelihood, climb(likelihood, rival.theta), best)
    return peak._replace(rival=rival) if rival.loglik > best.loglik - 4 else peak


def starting_values(likelihood: GroupLikelihood, sigma: float) -> Array:
    model, parts = likelihood.model, likelihood.sessions
    seen = np.concatenate([part.seen for part in parts])
    count = np.concatenate([part.count for part in parts])
    others = np.concatenate([part.seen[part.group] - 1 for part in parts])
    together = count @ (count - 1) / max(count @ others, 1)
    theta = np.append(detection_start(model, sigma), np.zeros(3))
    stretch = model.curve_values(theta[:SIZE])[0, 1] / ground_curves(model, theta)[0, 1]
    theta[:SIZE] += model.layout.start({"sigma": math.log(stretch)})
    if model.log_g0 is not None:
        theta[model.log_g0] = min(-np.logaddexp(0, -theta[model.log_g0]), math.log(0.6))
    size = 1 + (seen.mean() - 1) / max(together, 0.5)
    theta[SIZE] = math.log(size / likelihood.share_known)
    theta[SPREAD] = math.log(3)
    theta[CORRELATION] = 1.0 if together == 1 else np.clip(together**2, 0.05, 0.9)
    if "D" in model.layout.designs:
        theta = likelihood.bounds.clip(theta)
        theta[model.layout.slices["D"]] = 0.0
        density = len(seen) / likelihood.groups_expected(theta)
        if model.binomial:
            density = max(density, *(len(part.seen) / part.mask.area for part in parts))
        theta[:SIZE] += model.layout.start({"D": math.log(density)})
    return likelihood.bounds.clip(theta)

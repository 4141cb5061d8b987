"""Starting values from the data, and the maximum of a group likelihood."""

import math
from dataclasses import replace

import numpy as np

from recapture.data.columns import Array
from recapture.errors import FitError, InputError
from recapture.grouped.likelihood import GroupLikelihood, SessionGroups
from recapture.grouped.model import CORRELATION, SIZE, SPREAD
from recapture.grouped.search import Box, Peak, find_peak
from recapture.grouped.shortcut import find_peak_quickly

_SURE, _UNSURE = 0.9, 0.25  # values of g0


def maximise_groups(likelihood: GroupLikelihood, rough_sigma: float) -> Peak:
    box, model = likelihood.box, likelihood.model
    _refuse_impossible(likelihood)
    peak = find_peak_quickly(likelihood, starting_values(likelihood, rough_sigma))
    if not math.isfinite(peak.point.value):
        raise FitError("The detections are impossible at the start. Check the mask and any --fix.")
    peak = _with_rival(likelihood, peak, rough_sigma)
    if not peak.converged:
        raise FitError(
            "No maximum was found. Simplify the formulas, or fix cohesion or the distribution of "
            "group sizes (--fix cohesion=0, --sizes poisson)."
        )
    sigma = model.layout.slices["sigma"].start
    if model.is_constant("sigma") and "sigma" not in model.fixed and not peak.interior[sigma]:
        small = peak.theta[sigma] == box.lower[sigma]
        remedy = "Use a smaller --spacing" if small else "Use a wider --buffer, or more detectors"
        raise FitError(
            f"sigma ran to the {'least' if small else 'most'} the mask can show. {remedy}."
        )
    return peak


def _refuse_impossible(likelihood: GroupLikelihood) -> None:
    fixed = likelihood.model.fixed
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
    model, box = likelihood.model, likelihood.box
    if "g0" not in model.formulas or "g0" in model.fixed or not model.is_constant("g0"):
        return peak
    g0 = model.layout.slices["g0"].start
    if peak.theta[g0] < math.log(_SURE):
        return peak
    upper = box.upper.copy()
    upper[g0] = math.log(_UNSURE)
    rival = find_peak(
        likelihood, starting_values(likelihood, 2 * rough_sigma), Box(box.lower, upper)
    )
    if rival.point.value > peak.point.value:
        return replace(find_peak(likelihood, rival.theta, box), rival=peak)
    return replace(peak, rival=rival) if rival.point.value > peak.point.value - 4 else peak


def starting_values(likelihood: GroupLikelihood, sigma: float) -> Array:
    model, parts = likelihood.model, likelihood.sessions
    seen = np.concatenate([part.seen for part in parts])
    count = np.concatenate([part.count for part in parts])
    others = np.concatenate([part.seen[part.group] - 1 for part in parts])
    together = count @ (count - 1) / max(count @ others, 1)
    # The hazard of an animal amid the detectors, which gives the recaptures seen.
    hazard = 2 * (count.sum() / seen.sum() - 1) + 0.2
    intercept = min(hazard / max(_crowding(part, sigma) for part in parts), 0.6)
    values = {model.function.intercept: intercept, "sigma": sigma, "z": 4.0}
    links = {name: model.link(name).forward(values[name]) for name in model.function.parameters}
    theta = np.append(model.layout.start(links), np.zeros(3))
    size = 1 + (seen.mean() - 1) / max(together, 0.5)
    theta[SIZE] = math.log(size / likelihood.share_known)
    theta[SPREAD] = math.log(3)
    theta[CORRELATION] = 1.0 if together == 1 else np.clip(together**2, 0.05, 0.9)
    theta = np.clip(theta, *likelihood.box)
    by_session = zip(parts, likelihood.sizes(theta), strict=True)
    density = len(seen) / sum(part.exposure(theta, sizes) for part, sizes in by_session)
    if model.binomial:
        density = max(density, *(len(part.seen) / part.sites.mask.area for part in parts))
    theta[model.layout.slices["D"]] = math.log(density) * model.layout.designs["D"].constant
    return theta


def _crowding(part: SessionGroups, sigma: float) -> float:
    """Detector-occasions within reach of a typical detection."""
    sites = part.sites
    if not len(part.used):
        return 0.0
    squared = sites.squared_distances(slice(None), sites.places[part.used[:50]])
    effort = sites.repeats * (1.0 if sites.effort is None else sites.effort[sites.kind])
    return float(np.mean(effort @ np.exp(np.maximum(-0.5 * squared / sigma**2, -50))))

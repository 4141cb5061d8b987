"""The last step of a spatial fit: what only the fitted model can say about the data and mask.

Each check begins with a screen that costs far less than the fit, and most stop there.
"""

import math
import re
import statistics
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from recapture.data import Mask
from recapture.data.columns import Array, once_for_each
from recapture.data.plausibility import silences, was_read
from recapture.errors import InputError
from recapture.findings import Finding
from recapture.inference.fit import Estimate
from recapture.spatial.abundance import Abundance
from recapture.spatial.checks import COARSE
from recapture.spatial.influence import influence_finding
from recapture.spatial.landscape import ground_curves, outer_edge
from recapture.spatial.mask_choice import SCREENING, Solution
from recapture.spatial.result import SpatialFit

_CUT_OFF = 0.03  # of the animals detected, expected from just beyond the mask's edge
_PROBE = 4.5  # a mask that reaches past this fall in the log of the curve is not examined
_AROUND = np.array([(math.cos(k * math.pi / 4), math.sin(k * math.pi / 4)) for k in range(8)])
_SIDES = np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])
_DOUBTFUL, _MATTERS = 1.2, 0.05  # the side of a cell in sigmas; a relative change in density
_REPORTED = ("caution", "note")
_CURVED = re.compile(r"\b(bs|cr|poly)\(|\*\*|\^")
_EXTRAPOLATED = 1.25  # ratio of the mean density in the mask to that where animals are detected


def reviewed(fit: SpatialFit, *, given_mask: bool, automatic: bool) -> SpatialFit:
    """`fit` with the findings of these checks.

    Args:
        given_mask: the mask is the user's, and no habitat map says where its edge is real.
        automatic: the user chose neither mask nor buffer, so its extent means nothing to them.
    """
    rows, found = _surface_mean(fit, automatic)
    found += [*_silences_explained(fit), *(mask_edge(fit) if given_mask else ())]
    if fit.family == "spatial" and was_read(fit.survey):  # the refits know no sightings or fixes
        found += [each for each in [influence_finding(fit)] if each.verdict in _REPORTED]
        found += () if automatic else _coarse_cells(fit)
    if not found:
        return fit
    likelihood = fit.likelihood
    fit = replace(fit, rows=rows, findings=(*fit.findings, *found))
    vars(fit)["likelihood"] = likelihood  # saves building it again
    return fit


def mask_edge(fit: Any) -> Iterator[Finding]:
    """A mask that ends where animals are still readily detected, in a closed or an open fit."""
    model, cut, chance = fit.likelihood.model, 0.0, 0.0
    _, sigma, z = ground_curves(model, fit.optimum.theta).T
    reach = float(model.spec.function.reach(sigma, z, _PROBE).max())
    pairs = sorted(zip(fit.survey.sessions, fit.masks, strict=True), key=lambda p: p[0].n_animals)
    busiest = {(mask, session.detectors.xy.tobytes()): session for session, mask in pairs}
    for (mask, _), session in busiest.items():
        probes = (session.detectors.points[:, None] + reach * _AROUND).reshape(-1, 2)
        if not session.n_animals or mask.cell_at(probes).min() >= 0:
            continue
        sides, surface = open_sides(mask), fit.detection_surface(session.name)
        if model.spec.by_path:  # the user has said that shores and fences are real
            sides = sides * outer_edge(mask, sides > 0)
        # Past the edge, detection dies away over about half a sigma.
        depth = statistics.median(sigma.tolist()) / 2 / mask.spacing
        cut = max(cut, depth * (sides @ surface) / surface.sum())
        chance = max(chance, surface[sides > 0].max())
    if cut > _CUT_OFF:
        evidence = (
            f"Animals at the edge of the mask are readily detected (a chance of up to "
            f"{chance:.0%}), so the estimate depends on that edge being real."
        )
        remedy = (
            "If animals can live beyond it, density is too high: use a wider mask, or leave --mask "
            "out. If the habitat does end there, all is well."
        )
        yield Finding("mask", "caution", evidence, remedy, figures={"edge": float(chance)})


def _coarse_cells(fit: SpatialFit) -> Iterator[Finding]:
    """Cells a little wider than sigma are usually harmless, unless they line up with detectors."""
    model = fit.likelihood.model
    spacing = max(mask.spacing for mask in fit.masks)
    ratio = spacing / ground_curves(model, fit.optimum.theta)[:, 1].min()
    if not _DOUBTFUL < ratio <= COARSE or model.spec.by_path or "finer" in fit.details["mask"]:
        return
    solution = Solution(fit.likelihood, fit.optimum)
    try:
        finer = [_subdivided(mask) for mask in fit.masks]
        change = solution.change_in(solution.roughly_on(finer, SCREENING))
    except InputError:  # too many cells; `check_fit` says that this could not be tried
        return
    if change is not None and abs(change) > _MATTERS:
        evidence = (
            f"Density changes by {change:+.0%} if the mask's cells ({spacing:.4g} m) are halved."
        )
        yield Finding.warning("mask", evidence, "Use a spacing below sigma.")


_subdivided = once_for_each(Mask.subdivided)


@once_for_each
def open_sides(mask: Mask) -> Array:
    """Per cell, how many of its four sides have no neighbour."""
    return np.sum([mask.cell_at(mask.xy + mask.spacing * step) < 0 for step in _SIDES], axis=0)


def _surface_mean(fit: SpatialFit, automatic: bool) -> tuple[tuple[Estimate, ...], list[Finding]]:
    """Far from the detectors a surface is extrapolated, and its mean over the mask with it."""
    model = fit.likelihood.model
    if model.is_uniform:
        return fit.rows, []
    abundance, sessions = Abundance(fit.likelihood, fit.optimum), range(len(fit.masks))
    means, sampled = abundance.densities(), [abundance.sampled_density(j) for j in sessions]
    ratios = [
        a.estimate / b.estimate
        for a, b in zip(means, sampled, strict=True)
        if a.estimate and b.estimate
    ]
    ratio = max(ratios, key=lambda each: max(each, 1 / each), default=1.0)
    formula, found = model.spec.formulas["D"], []
    is_curved = bool({"x", "y"} & set(formula.variables) or _CURVED.search(formula.text))
    if is_replaced := automatic and is_curved:
        evidence = (
            "D is the mean over the ground that was sampled, each cell weighted by its chance of "
            "detection, since the formula for D is not known far from the detectors."
        )
        found.append(Finding.note("density surface", evidence))
    if max(ratio, 1 / ratio) > _EXTRAPOLATED and (is_curved or max(ratio, 1 / ratio) > 2):
        evidence = (
            f"Mean density over the whole mask is {ratio:.2g} times that where animals could be "
            f"detected, so {'N is' if is_replaced else 'D and N are'} largely extrapolated by the "
            "formula for D."
        )
        remedy = "Give a --region near the detectors for its abundance, or use a simpler formula."
        if not is_replaced and len(sampled) == 1:
            row = sampled[0]
            evidence += f" On the ground that was sampled it is {row.estimate:.3g} {row.unit}."
        found.append(Finding.warning("mask", evidence, remedy))
    return ((*sampled, *fit.rows[len(sampled) :]) if is_replaced else fit.rows), found


def _silences_explained(fit: SpatialFit) -> Iterator[Finding]:
    """The reader expects detections in proportion to effort. A model with terms may not."""
    checks = {
        silences.SILENT_DETECTORS: silences.silent_detectors,
        silences.SILENT_OCCASIONS: silences.silent_occasions,
    }
    topics = [each.topic for each in fit.survey.findings if each.topic in checks]
    if not topics or not fit.settings["model"]:
        return
    rates = [_rates(fit, j) for j in range(len(fit.masks))]
    for topic in topics:
        if not checks[topic](fit.survey, rates):
            yield Finding(topic, "ok", f"The model's terms account for the {topic}.")


def _rates(fit: SpatialFit, j: int) -> Array:
    """(detectors, occasions) roughly the detections expected of animals not yet caught."""
    session, model = fit.survey.sessions[j], fit.likelihood.model
    if not session.n_animals:
        return session.effort
    values = fit.detection_values(session.name)
    rate = model.spec.function.as_hazard(values.curves[:, 0]) * values.curves[:, 1] ** 2
    rates = (values.weights @ rate[values.index[:, 0, 0, 0]])[values.settings].T * session.effort
    if model.is_uniform:
        return rates
    from scipy.spatial import KDTree

    nearest = KDTree(fit.masks[j].xy).query(session.detectors.xy)[1]
    return rates * fit.density_surface(session.name)[nearest, None]

"""Starting values from the data."""

import math

import numpy as np

from recapture.data.columns import Array
from recapture.inference.formula import Factor
from recapture.inference.links import logit
from recapture.open_population.model import OpenModel
from recapture.open_population.spec import OpenSpec
from recapture.spatial.starts import class_contrasts, detection_start
from recapture.spatial.steps import STEPS

_SURVIVAL = 0.65  # over a usual interval


def rough_sigma(spec: OpenSpec) -> float:
    spread = spec.about_one_centre.spread
    return spec.spatial.fixed.get("sigma") or spec.spatial.function.shape.sigma_per_spread * spread


def rough_move(spec: OpenSpec) -> float:
    """From how far the mean place of an animal's detections shifts between sessions."""
    if "move" in spec.spatial.fixed:
        return spec.spatial.fixed["move"]
    animals, lengths = spec.animals, spec.timing.lengths
    i, before, after = animals.returns
    times = np.cumsum([0, *(np.ones(len(lengths)) if spec.equal_steps else lengths)])
    squares = ((animals.centroids[i, after] - animals.centroids[i, before]) ** 2).sum() / 2
    noise = spec.survey.spread**2 * (1 / animals.counts[i, before] + 1 / animals.counts[i, after])
    least = 0.5 * rough_sigma(spec) ** 2 * len(i)
    variance = max(squares - noise.sum(), least) / (times[after] - times[before]).sum()
    return math.sqrt(variance) / STEPS[spec.movement].sd


def starts(model: OpenModel) -> list[Array]:
    """A steady population. Where classes are hidden, several starts that pull them apart."""
    spec, spatial, layout = model.spec, model.spatial, model.layout
    phi = _SURVIVAL ** (1 / float(np.median(model.lengths)))
    phi = min(max(phi, 1e-12), 1 - 1e-12)
    values = {
        "phi": logit(min(phi, 0.9 * spec.spatial.fixed.get("lambda", math.inf))),
        "f": math.log(1 - phi),
        "lambda": math.log(max(1.0, spec.spatial.fixed.get("phi", 0.0) + 1 - phi)),
        "pent": math.log(1 - _SURVIVAL),
        "move": math.log(rough_move(spec)) if spec.movement in STEPS else 0.0,
    }
    theta, own = layout.start(values), detection_start(spatial, rough_sigma(spec))
    theta[: len(own)] = own
    known = np.mean(model.classes >= 0)
    if len(spec.spatial.class_names) == 1 or known > 0.8:
        return [theta]
    found = [theta] * bool(known)
    if set(spec.spatial.class_terms) & set(spec.spatial.detection_variables):
        found += [np.append(each, theta[len(own) :]) for each in class_contrasts(spatial, own)]
    for term in set(spec.spatial.class_terms) & set(model.cases.columns):
        column = model.cases.columns[term]
        assert isinstance(column, Factor)
        apart = np.zeros(layout.size)
        for name, formula in spec.formulas.items():
            if term in formula.variables:
                shift = column.codes - column.codes.mean()
                apart[layout.slices[name]] = np.linalg.lstsq(model.matrices[name], shift)[0]
        found = [each + sign * apart for each in found or [theta] for sign in (1, -1)]
    return found or [theta]

"""Finds the maximum of a spatial likelihood, with several starts where classes are hidden."""

import numpy as np

from recapture.inference.optimise import Optimum, maximise, maximise_from
from recapture.spatial.likelihood import SpatialLikelihood
from recapture.spatial.starts import mixture_starts, start


def find_maximum(likelihood: SpatialLikelihood) -> Optimum:
    model, theta = likelihood.model, start(likelihood)
    if not set(model.spec.class_terms) & set(model.spec.detection_variables):
        return maximise(likelihood, theta)
    known = np.concatenate([model.known_classes(j) for j in range(len(model.masks))]) >= 0
    if known.mean() > 0.8:
        return maximise(likelihood, theta)
    starts = mixture_starts(likelihood, theta)
    return maximise_from(likelihood, [theta, *starts] if known.any() else starts)

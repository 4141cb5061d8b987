"""The chance of detection on one occasion, and how it changes with each parameter."""

from typing import Any

import numpy as np

from recapture.data.columns import Array
from recapture.spatial.detection import EXPONENTIAL, HALFNORMAL, DetectionFunction

_LOG_LEAST = -200.0  # keeps products of chances, and their reciprocals, finite
_MOST = 1 - 1e-9


def chances(
    function: DetectionFunction, squared: Array, values: Array, effort: Array | None
) -> tuple[Array, list[Any]]:
    """p at squared distances (rows, places), and d log p / d log value for each parameter.

    `values` is (parameters, rows, 1). `effort` (rows, 1) multiplies the hazard; None means 1.
    """
    height, slopes = _log_curve(function, squared, values)
    np.exp(np.maximum(height, _LOG_LEAST, out=height), out=height)
    height *= values[0]
    if function.intercept == "g0" and effort is None:
        return height, [1.0, *slopes]
    if function.intercept == "g0":
        hazard, growth = -np.log1p(-height), height / (1 - height)
    else:
        hazard = growth = height
    scale = 1.0 if effort is None else effort
    chance = np.minimum(-np.expm1(-scale * hazard), _MOST)
    response = np.where(chance < _MOST, scale * growth * (1 - chance) / chance, 0.0)
    return chance, [response, *(response * slope for slope in slopes)]


def _log_curve(
    function: DetectionFunction, squared: Array, values: Array
) -> tuple[Array, list[Array]]:
    if function.shape == HALFNORMAL:
        ratio = squared * values[1] ** -2
        return -0.5 * ratio, [ratio]
    ratio = np.sqrt(squared) / values[1]
    if function.shape == EXPONENTIAL:
        return -ratio, [ratio]
    log_power = np.clip(-values[2] * np.log(np.maximum(ratio, 1e-100)), _LOG_LEAST, 6.0)
    power = np.exp(log_power)
    curve = -np.expm1(-power)
    response = power * np.exp(-power) / curve
    return np.log(curve), [response * values[2], response * log_power]

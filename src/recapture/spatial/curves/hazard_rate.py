"""k = 1 - exp(-(d / sigma)^-z): a shoulder, then a long tail (Hayes & Buckland 1983)."""

from typing import Any

import numpy as np

from recapture.kernels import lanes
from recapture.kernels.compile import portable
from recapture.spatial.curves.curve import Curve, Third, bernoulli_series, spare


@portable
def _values(d2: Any, z: Any) -> tuple[Any, Any, Any, Any]:
    log_d = 0.5 * lanes.log(d2 + 1e-300)
    log_rate = lanes.minimum(-z * log_d, 6.0)  # k is 1 long before this
    rate = lanes.exp(log_rate)
    if lanes.largest(rate) < 0.1:  # most tiles: series are cheaper than exp, log and division
        log_ratio, slope = bernoulli_series(-rate)
        ratio = 1 / 120 - rate * (1 / 720 - rate * (1 / 5040))
        ratio = 1.0 - rate * (1 / 2 - rate * (1 / 6 - rate * (1 / 24 - rate * ratio)))
        return rate * ratio, log_rate + log_ratio, z * slope, -z * log_d * slope
    survival = lanes.exp(-rate)
    ratio = spare(rate, survival)
    by_sigma = z * survival / ratio
    return rate * ratio, log_rate + lanes.log(ratio), by_sigma, -log_d * by_sigma


@portable
def _reach(fall: Any, z: Any) -> Any:
    return np.exp(fall / z)  # k is below (d / sigma)^-z


HAZARD_RATE = Curve(_values, _reach, sigma_per_spread=1.2, buffer=10.0, third=Third("z", 4.0))

"""Detection functions: how detection falls with distance d from the activity centre.

Each is a curve that is 1 at d = 0, times an intercept. With intercept g0 the product is a
probability g, whose hazard is -log(1 - g). With lambda0 it is the hazard itself.
"""

from typing import Any, NamedTuple

import numpy as np

from recapture.data.columns import Array
from recapture.errors import check_choice

HALFNORMAL, EXPONENTIAL, HAZARD_RATE = range(3)


class DetectionFunction(NamedTuple):
    shape: int
    intercept: str

    @property
    def parameters(self) -> tuple[str, ...]:
        return (self.intercept, "sigma", "z")[: 3 if self.shape == HAZARD_RATE else 2]

    def curve(self, distance: Any, sigma: Any, z: Any = None) -> Array:
        ratio = np.asarray(distance) / sigma
        if self.shape == HALFNORMAL:
            return np.exp(-0.5 * ratio**2)
        if self.shape == EXPONENTIAL:
            return np.exp(-ratio)
        with np.errstate(divide="ignore", over="ignore"):
            return -np.expm1(-(ratio**-z))

    def hazard(self, distance: Any, intercept: Any, sigma: Any, z: Any = None) -> Array:
        """Expected detections per unit of effort. Arguments broadcast."""
        value = intercept * self.curve(distance, sigma, z)
        if self.intercept == "lambda0":
            return value
        return -np.log1p(-np.minimum(value, 1 - 1e-15))


DETECTION_FUNCTIONS = {
    "halfnormal": DetectionFunction(HALFNORMAL, "g0"),
    "exponential": DetectionFunction(EXPONENTIAL, "g0"),
    "hazard-rate": DetectionFunction(HAZARD_RATE, "g0"),
    "hazard-halfnormal": DetectionFunction(HALFNORMAL, "lambda0"),
    "hazard-exponential": DetectionFunction(EXPONENTIAL, "lambda0"),
}


def detection_function(name: str) -> DetectionFunction:
    check_choice("detection function", name, DETECTION_FUNCTIONS)
    return DETECTION_FUNCTIONS[name]

"""Detection functions: how detection falls with distance from the activity centre.

Each is a curve whose peak is 1, times an intercept. With intercept g0 the product is a
probability g, whose hazard is -log(1 - g). With lambda0 it is the hazard itself.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from recapture.data.columns import Array
from recapture.errors import check_choice
from recapture.spatial.curves.annular_normal import ANNULAR_NORMAL
from recapture.spatial.curves.curve import Curve
from recapture.spatial.curves.exponential import EXPONENTIAL
from recapture.spatial.curves.halfnormal import HALFNORMAL
from recapture.spatial.curves.hazard_rate import HAZARD_RATE
from recapture.spatial.curves.variable_power import VARIABLE_POWER

CURVE_FALL = 23.0  # a hazard is dropped where it is below exp(-23), or 1e-10, of its peak
_FARTHEST = 1e12  # metres: stands for a distance without end
_LOG_RADII = np.linspace(-14.0, 14.0, 5601)  # in sigmas, for integrals over the plane


class DetectionFunction(NamedTuple):
    """Distances are in metres, and arguments broadcast. `z` is the third parameter, if any."""

    shape: Curve
    intercept: str

    @property
    def parameters(self) -> tuple[str, ...]:
        return (self.intercept, "sigma", *([self.shape.third.name] if self.shape.third else []))

    @property
    def is_probability(self) -> bool:
        return self.intercept == "g0"

    def first_guess(self, sigma: float) -> float:
        """At the third parameter; 1 where there is none."""
        third = self.shape.third
        return 1.0 if third is None else third.start * (sigma if third.is_length else 1.0)

    def values(self, distance: Any, sigma: Any, z: Any = None) -> tuple[Array, Array, Array, Array]:
        """The curve k, log k, and the derivatives of log k by log sigma and log z."""
        ratio = np.minimum(distance, _FARTHEST) / sigma
        with np.errstate(divide="ignore", invalid="ignore"):  # in branches that are not taken
            return self.shape.values(ratio * ratio, self.in_sigmas(sigma, z))

    def curve(self, distance: Any, sigma: Any, z: Any = None) -> Array:
        return self.values(distance, sigma, z)[0]

    def hazard(self, distance: Any, intercept: Any, sigma: Any, z: Any = None) -> Array:
        """Expected detections per unit of effort."""
        return self.as_hazard(intercept * self.curve(distance, sigma, z))

    def as_hazard(self, height: Any) -> Array:
        """The hazard where the intercept times the curve is `height`."""
        return -np.log1p(-np.minimum(height, 1 - 1e-15)) if self.is_probability else height

    def reach(self, sigma: Any, z: Any = None, fall: float = CURVE_FALL) -> Any:
        """The distance past which the curve stays below exp(-fall)."""
        with np.errstate(over="ignore"):
            return sigma * self.shape.reach(fall, self.in_sigmas(sigma, z))

    def log_area(self, sigma: float, z: float | None = None) -> tuple[float, float, float]:
        """The log of the curve's integral over the plane, and its slopes by log sigma and log z."""
        rings, by_sigma, by_z = self._rings(sigma, z)
        area = rings.sum()
        return math.log(area), rings @ by_sigma / area, rings @ by_z / area

    def radius(self, share: float, sigma: float, z: float | None = None) -> float:
        """Of the circle that holds `share` of the curve's integral over the plane."""
        rings = self._rings(sigma, z)[0]
        within = (rings.cumsum() - rings / 2) / rings.sum()
        return sigma * math.exp(np.interp(share, within, _LOG_RADII))

    def _rings(self, sigma: float, z: float | None) -> tuple[Array, Array, Array]:
        radii = sigma * np.exp(_LOG_RADII)
        k, _, by_sigma, by_z = self.values(radii, sigma, z)
        return 2 * math.pi * (_LOG_RADII[1] - _LOG_RADII[0]) * radii**2 * k, by_sigma, by_z

    def in_sigmas(self, sigma: Any, z: Any) -> Any:
        """The third parameter as the curve takes it."""
        return z / sigma if self.shape.third and self.shape.third.is_length else z


DETECTION_FUNCTIONS = {
    "halfnormal": DetectionFunction(HALFNORMAL, "g0"),
    "exponential": DetectionFunction(EXPONENTIAL, "g0"),
    "hazard-rate": DetectionFunction(HAZARD_RATE, "g0"),
    "hazard-halfnormal": DetectionFunction(HALFNORMAL, "lambda0"),
    "hazard-exponential": DetectionFunction(EXPONENTIAL, "lambda0"),
    "annular-normal": DetectionFunction(ANNULAR_NORMAL, "g0"),
    "hazard-variable-power": DetectionFunction(VARIABLE_POWER, "lambda0"),
}
LONGER_TAILED = {"halfnormal": "exponential", "hazard-halfnormal": "hazard-exponential"}
SEARCH_HAZARDS = tuple(
    name for name, f in DETECTION_FUNCTIONS.items() if f.shape.search and not f.is_probability
)
SHAPES = tuple(dict.fromkeys(function.shape for function in DETECTION_FUNCTIONS.values()))


def detection_function(name: str) -> DetectionFunction:
    check_choice("detection function", name, DETECTION_FUNCTIONS)
    return DETECTION_FUNCTIONS[name]

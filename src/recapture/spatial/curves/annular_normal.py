"""k = exp(-(d - w)^2 / (2 sigma^2)): highest on a ring, as where an animal patrols its border."""

from typing import Any

from recapture.kernels import lanes
from recapture.kernels.compile import portable
from recapture.spatial.curves.curve import Curve, Third


@portable
def _values(d2: Any, w: Any) -> tuple[Any, Any, Any, Any]:
    off = lanes.sqrt(d2) - w
    return lanes.exp(-0.5 * off * off), -0.5 * off * off, off * off, off * w


@portable
def _reach(fall: Any, w: Any) -> Any:
    return w + (2.0 * fall) ** 0.5


ANNULAR_NORMAL = Curve(
    _values, _reach, sigma_per_spread=0.7, buffer=6.5, third=Third("w", 1.0, is_length=True)
)

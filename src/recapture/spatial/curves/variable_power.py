"""k = exp(-(d / sigma)^z): exponential for z = 1, bell-shaped for 2, and ever flatter on top."""

from typing import Any

from recapture.kernels import lanes
from recapture.kernels.compile import portable
from recapture.spatial.curves.curve import Curve, Third


@portable
def _values(d2: Any, z: Any) -> tuple[Any, Any, Any, Any]:
    log_power = lanes.minimum(0.5 * z * lanes.log(d2 + 1e-300), 40.0)  # k is 0 long before this
    power = lanes.exp(log_power)
    return lanes.exp(-power), -power, z * power, -log_power * power


@portable
def _reach(fall: Any, z: Any) -> Any:
    return fall ** (1.0 / z)


VARIABLE_POWER = Curve(_values, _reach, sigma_per_spread=1.2, buffer=6.0, third=Third("z", 1.5))

"""k = exp(-d^2 / (2 sigma^2))."""

import math
from typing import Any

from recapture.kernels import lanes
from recapture.kernels.compile import portable
from recapture.spatial.curves.curve import Curve, Search


@portable
def _values(d2: Any, _: Any) -> tuple[Any, Any, Any, Any]:
    return lanes.exp(-0.5 * d2), -0.5 * d2, d2, 0.0 * d2


@portable
def _reach(fall: Any, _: Any) -> Any:
    return (2.0 * fall) ** 0.5


HALFNORMAL = Curve(
    _values,
    _reach,
    sigma_per_spread=1.1,
    buffer=4.5,
    log_concave=True,
    separable=True,
    search=Search(
        None,
        line=math.sqrt(2 * math.pi),
        plane=2 * math.pi,
        panel=2.0,
        radii=lambda rng, n: rng.rayleigh(size=n),
    ),
)

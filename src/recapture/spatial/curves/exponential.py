"""k = exp(-d / sigma)."""

import math
from typing import Any

from recapture.kernels import lanes
from recapture.kernels.compile import portable
from recapture.spatial.curves.curve import Curve, Search


@portable
def _values(d2: Any, _: Any) -> tuple[Any, Any, Any, Any]:
    d = lanes.sqrt(d2)
    return lanes.exp(-d), -d, d, 0.0 * d


@portable
def _reach(fall: Any, _: Any) -> Any:
    return fall


@portable
def _enclosed(k: Any, log_k: Any) -> Any:
    d = -log_k
    series = 1 / 2 - d * (1 / 3 - d * (1 / 8 - d * (1 / 30 - d * (1 / 144))))
    return lanes.if_less(d, 0.01, series, (1.0 - (1.0 + d) * k) / (d * d))


EXPONENTIAL = Curve(
    _values,
    _reach,
    sigma_per_spread=0.7,
    buffer=10.0,
    log_concave=True,
    search=Search(
        _enclosed, line=2.0, plane=2 * math.pi, panel=0.5, radii=lambda rng, n: rng.gamma(2, size=n)
    ),
)

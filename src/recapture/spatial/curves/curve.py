"""What the shape of a detection function must supply, and series that shapes share."""

from collections.abc import Callable
from typing import Any, NamedTuple

from numpy.random import Generator

from recapture.data.columns import Array
from recapture.kernels import lanes
from recapture.kernels.compile import portable

SMALL = 1e-3  # below this, short series are exact to 1e-13 and direct formulas lose digits
MODEST = 0.5  # below this, `bernoulli_series` is exact to 1e-10


class Third(NamedTuple):
    """A parameter of the shape. A length is in metres, and reaches the curve in sigmas."""

    name: str
    start: float
    is_length: bool = False


class Search(NamedTuple):
    """What a search of polygons or transects needs.

    Attributes:
        enclosed: from k and log k, Q(r) = (integral of k(t) t dt from 0 to r) / r^2. By the
            divergence theorem, the integral of k over a polygon is that of Q(r) r.n round its edge.
            A separable curve needs none.
        line, plane: the curve's integral along a line through the centre, and over the plane.
        panel: the longest stretch that six quadrature points resolve.
        radii: draws so many distances of cues from the centre.
    """

    enclosed: Callable[[Any, Any], Any] | None
    line: float
    plane: float
    panel: float
    radii: Callable[[Generator, int], Array]


class Curve(NamedTuple):
    """A curve k whose peak is 1. Lengths are in sigmas.

    Its functions are `portable`: the same source serves the kernels and NumPy arrays.

    Attributes:
        values: from the squared distance and the third parameter, gives k, log k, and the
            derivatives of log k by log sigma and by the log of the third parameter.
        reach: from `fall` and the third parameter, the distance past which k < exp(-fall).
        sigma_per_spread: a first guess at sigma, from the spread of an animal's detections.
        buffer: a first guess at the width of habitat that matters.
        log_concave: lets the kernels bound a history by the centroid of its detections.
        separable: k is the half-normal, a product of one factor for x and one for y.
        search: None if the curve is for point detectors only.
    """

    values: Callable[[Any, Any], tuple[Any, Any, Any, Any]]
    reach: Callable[[Any, Any], Any]
    sigma_per_spread: float
    buffer: float
    third: Third | None = None
    log_concave: bool = False
    separable: bool = False
    search: Search | None = None


@portable
def bernoulli_series(h: Any) -> tuple[Any, Any]:
    """log((exp(h) - 1) / h), and 1 + its derivative by log h."""
    u = h * h
    value = 0.5 * h + u * (1 / 24 - u * (1 / 2880 - u * (1 / 181440 - u * (1 / 9676800))))
    slope = 1.0 + 0.5 * h + u * (1 / 12 - u * (1 / 720 - u * (1 / 30240 - u * (1 / 1209600))))
    return value, slope


@portable
def spare(x: Any, survival: Any) -> Any:
    """(1 - exp(-x)) / x, given survival = exp(-x)."""
    series = 1.0 - x * (1 / 2 - x * (1 / 6 - x * (1 / 24)))
    return lanes.if_less(x * x, SMALL * SMALL, series, (1.0 - survival) / x)

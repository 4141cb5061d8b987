"""Detection curves and hazards on a tile of cells. Distances here are in units of sigma."""

from typing import Any

from recapture.kernels import lanes
from recapture.kernels.compile import inlined
from recapture.spatial.detection import EXPONENTIAL, HALFNORMAL

SMALL = 1e-3  # below this, short series are exact to 1e-13 and direct formulas lose digits
MODEST = 0.5  # below this, `bernoulli_series` is exact to 1e-10


@inlined
def bernoulli_series(h: Any) -> tuple[Any, Any]:
    """log((exp(h) - 1) / h), and 1 + its derivative by log h."""
    u = h * h
    value = 0.5 * h + u * (1 / 24 - u * (1 / 2880 - u * (1 / 181440 - u * (1 / 9676800))))
    slope = 1.0 + 0.5 * h + u * (1 / 12 - u * (1 / 720 - u * (1 / 30240 - u * (1 / 1209600))))
    return value, slope


@inlined
def spare(x: Any, survival: Any) -> Any:
    """(1 - exp(-x)) / x, given survival = exp(-x)."""
    series = 1.0 - x * (1 / 2 - x * (1 / 6 - x * (1 / 24)))
    return lanes.if_less(x, SMALL, series, (1.0 - survival) / x)


@inlined
def curve(shape: int, dx: Any, dy: Any, z: float) -> tuple[Any, Any, Any, Any]:
    """The curve k, log k, and the derivatives of log k by log sigma and log z.

    `dx` and `dy` are the offsets of the tile's 8 columns and 8 rows from the detector.
    """
    dx2, dy2 = dx * dx, dy * dy
    d2 = lanes.across(dx2) + lanes.down(dy2)
    if shape == HALFNORMAL:  # separable: 16 exponentials serve 64 cells
        k = lanes.across(lanes.exp(-0.5 * dx2)) * lanes.down(lanes.exp(-0.5 * dy2))
        return k, -0.5 * d2, d2, lanes.fill(0.0)
    if shape == EXPONENTIAL:
        d = lanes.sqrt(d2)
        return lanes.exp(-d), -d, d, lanes.fill(0.0)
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


@inlined
def hazard_per_probability(g: Any, small: bool) -> tuple[Any, Any]:
    """h / g and dh / dg for the hazard h = -log(1 - g). `small` promises g < SMALL everywhere."""
    series = 1.0 + g * (1 / 2 + g * (1 / 3 + g * (1 / 4)))
    if small:
        return series, 1.0 + g * (1.0 + g * (1.0 + g))
    miss = lanes.maximum(1.0 - g, 1e-15)
    both = 1.0 / (lanes.maximum(g, SMALL) * miss)  # one division gives 1 / g and 1 / miss
    ratio = lanes.if_less(g, SMALL, series, -lanes.log(miss) * (both * miss))
    return ratio, both * lanes.maximum(g, SMALL)


@inlined
def enclosed(shape: int, k: Any, log_k: Any) -> Any:
    """Q(r) = (integral of k(t) t dt from 0 to r) / r^2.

    By the divergence theorem, the integral of k over a polygon is that of Q(r) r.n around its edge.
    """
    u = -log_k
    if shape == HALFNORMAL:
        return 0.5 * spare(u, k)
    series = 1 / 2 - u * (1 / 3 - u * (1 / 8 - u * (1 / 30 - u * (1 / 144))))
    return lanes.if_less(u, 0.01, series, (1.0 - (1.0 + u) * k) / (u * u))

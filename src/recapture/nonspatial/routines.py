"""The animals that were never caught."""

import math

import numpy as np

from recapture.data.columns import Array
from recapture.kernels.compile import kernel, routine

# How a likelihood treats the animals that were never caught.
CONDITIONAL = 0  # it conditions on capture
FULL = 1  # their number f0 is a parameter
PROFILED = 2  # f0 is set to its best value, given the other parameters
IGNORED = 3  # the term is left out

_STIRLING = 12.0  # from here the series below are exact to rounding


@routine
def log_falling_factorial(n: float, f0: float) -> tuple[float, float]:
    """ln (n + f0)! - ln f0!, and its derivative in f0.

    A difference of log-gammas loses all precision as f0 grows, which is where weak data lead.
    """
    value, slope, low, high = 0.0, 0.0, f0 + 1, f0 + n + 1
    product = 1.0
    while low < _STIRLING and n > 0:
        product *= low
        slope += 1 / low
        low, n = low + 1, n - 1
    value = math.log(product)
    if n > 0:
        log_ratio = math.log1p(n / low)
        value += (low - 0.5) * log_ratio + n * (math.log(high) - 1)
        slope += log_ratio + 0.5 * n / (low * high)
        for x, sign in ((high, 1.0), (low, -1.0)):
            r = 1 / (x * x)
            value += sign * (1 / 12 - r * (1 / 360 - r * (1 / 1260 - r / 1680))) / x
            slope -= sign * r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r / 240)))
    return value, slope


@routine
def best_f0(n: float, log_zero: float) -> float:
    """The f0 >= 0 that maximises ln (n + f0)! - ln f0! + f0 ln P(all zeros)."""
    if n == 0:
        return 0.0
    f0 = max(n / math.expm1(-log_zero) - 0.5, 0.0)
    for _ in range(50):  # Newton's method, with the curvature from an integral
        excess = log_falling_factorial(n, f0)[1] + log_zero
        moved = max(f0 + excess * (f0 + 0.6) * (f0 + n + 0.6) / n, 0.0)
        if not abs(moved - f0) > 1e-10 * (1 + f0):
            return moved
        f0 = moved
    return f0


@kernel
def best_f0s(caught: Array, log_zero: Array) -> Array:
    f0 = np.empty(len(caught))
    for k in range(len(caught)):
        f0[k] = best_f0(caught[k], log_zero[k])
    return f0


@routine
def never_caught(mode: int, n: float, log_zero: float, log_f0: float) -> tuple[float, float, float]:
    """The term for animals never caught; its derivatives in ln P(all zeros) and in ln f0."""
    if mode == IGNORED or (n == 0 and mode != FULL):
        return 0.0, 0.0, 0.0
    if mode == CONDITIONAL:
        return -n * math.log(-math.expm1(log_zero)), n / math.expm1(-log_zero), 0.0
    f0 = math.exp(log_f0) if mode == FULL else best_f0(n, log_zero)
    value, slope = log_falling_factorial(n, f0)
    if log_zero == 0 or f0 == 0:  # nothing was sampled, or nothing was missed
        return value, 0.0, f0 * slope if mode == FULL else 0.0
    return value + f0 * log_zero, f0, f0 * (slope + log_zero) if mode == FULL else 0.0

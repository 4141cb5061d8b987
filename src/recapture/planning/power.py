"""The chance that two independent surveys show a decline.

A decline is shown if log(D1 / D2) exceeds 1.96 of its standard errors, which is the two-sided 5%
test. Where nothing has changed that should happen 2.5% of the time.
"""

import math

import numpy as np

from recapture.data.columns import Array
from recapture.inference.links import Z95

_MOST_SHIFTS = 500


def approximate_power(rse: float | None, decline: float) -> float | None:
    """From the first survey's `rse`. The second has fewer animals, and so a larger one."""
    if rse is None:
        return None
    se = math.sqrt(math.log1p(rse**2) + math.log1p(rse**2 / (1 - decline)))
    return 0.5 * math.erfc((Z95 + math.log1p(-decline) / se) / math.sqrt(2))


def simulated_power(first: Array, second: Array) -> tuple[float, float]:
    """The share of pairs that show a decline, and its Monte Carlo error.

    Each argument is (replicates, 2): log density and its variance. A failed fit is NaN, and shows
    nothing. Every replicate is paired with many others, but never with its own number.
    """
    count = len(first)
    if count < 2:
        return math.nan, math.nan
    shifts = range(1, min(count, _MOST_SHIFTS))
    by_first, by_second = np.zeros(count), np.zeros(count)
    for shift in shifts:
        other = np.roll(second, shift, axis=0)
        shown = first[:, 0] - other[:, 0] > Z95 * np.sqrt(first[:, 1] + other[:, 1])
        by_first += shown / len(shifts)
        by_second += np.roll(shown, -shift) / len(shifts)
    error = math.sqrt((by_first.var(ddof=1) + by_second.var(ddof=1)) / count)
    return float(by_first.mean()), error

"""Hazards that repeat every year. Times are in years."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from recapture.data.columns import Array
from recapture.inference.links import Z95

_YEAR = np.linspace(0.0, 1.0, 8193)  # about hourly


class Hazard(NamedTuple):
    """A hazard that sums to `total` over any whole year.

    Without a `peak` it is constant. With one it is the normal curve of Dupont et al. (2019, Eq. 6)
    wrapped around the year, whose central 95% lasts `season`.
    """

    total: float
    peak: float | None = None
    season: float | None = None

    def elapsed(self, time: Array) -> Array:
        """The hazard accumulated since time 0, in units of `total`."""
        if self.peak is None:
            return time
        years, part = np.divmod(time, 1.0)
        return years + np.interp(part, _YEAR, _share_by(self.peak, self.season))

    def next_event(self, after: Array, rng: np.random.Generator) -> Array:
        """The time of the first event after each of `after`; infinite if the hazard is zero."""
        waits = rng.standard_exponential(len(after))
        if not self.total:
            return np.full(len(after), np.inf)
        goal = self.elapsed(after) + waits / self.total
        if self.peak is None:
            return goal
        years, part = np.divmod(goal, 1.0)
        return years + np.interp(part, _share_by(self.peak, self.season), _YEAR)


@lru_cache(maxsize=64)
def _share_by(peak: float, season: float) -> Array:
    """The share of a year's hazard that has passed at each of `_YEAR`."""
    from scipy.special import ndtr

    sd = season / (2 * Z95)
    reach = math.ceil(6 * sd) + 1
    passed = sum(ndtr((_YEAR - peak % 1 - k) / sd) for k in range(-reach, reach + 1))
    passed = np.asarray(passed)
    return (passed - passed[0]) / (passed[-1] - passed[0])

"""From traces to one interval: an average over the rivals, and over the size of each breach.

Each size of each breach is one case, with a normal log density. Its weight is its prior times its
likelihood, and the limits are where the weighted tail areas are 2.5% (Fletcher & Turek 2012).
"""

import math
from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq
from scipy.special import ndtr

from recapture.analysis.traces import Trace
from recapture.data.columns import Array

_STEPS = 60  # sizes on each side of 0
_WIDENINGS = 10  # classes into which those from patches are pooled
_PRIOR_SHAPE = 4  # of a gamma distribution: 90% of it is from a third of its mean to twice that


class Cases(NamedTuple):
    """Weighted normal distributions of log density, as changes from the base model's."""

    log_weight: Array
    size: Array
    shift: Array
    widening: Array

    @classmethod
    def unchanged(cls) -> Self:
        return cls(np.zeros(1), np.zeros(1), np.zeros(1), np.ones(1))

    @classmethod
    def along(cls, trace: Trace, typical: float, is_even: bool, dispersion: float = 1.0) -> Self:
        """With a prior of mean `typical` on the size, of either sign if the trace has both.

        Args:
            is_even: the size is an SD, so nothing changes with it at first.
            dispersion: divides the log-likelihood, as where animals are detected together.
        """
        sizes, values = trace.sizes, np.array([trace.gain, trace.shift, np.log(trace.widening)])
        if len(sizes) == 1:
            return cls(trace.gain / dispersion, sizes, trace.shift, trace.widening)
        ends = [end for end in (sizes[0], sizes[-1]) if end]
        fine = np.concatenate([(np.arange(_STEPS) + 0.5) / _STEPS * end for end in ends])
        widths = np.repeat(np.abs(ends) / _STEPS / len(ends), _STEPS)
        if is_even:
            sizes, values = np.r_[-sizes[:0:-1], sizes], np.hstack([values[:, :0:-1], values])
        gain, shift, log_widening = CubicSpline(sizes, values, axis=1)(fine)
        scaled = np.abs(fine) * _PRIOR_SHAPE / typical
        prior = _PRIOR_SHAPE * np.log(scaled) - scaled - math.lgamma(_PRIOR_SHAPE)
        prior += np.log(widths / np.abs(fine))
        return cls(prior + gain / dispersion, fine, shift, np.exp(log_widening))

    @classmethod
    def joined(cls, parts: Iterable["Cases"]) -> Self:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def evidence(self) -> float:
        """The log of the total weight."""
        return float(np.logaddexp.reduce(self.log_weight))

    @property
    def shares(self) -> Array:
        return np.exp(self.log_weight - self.evidence)

    def times(self, log_odds: float, shift: float = 0.0, widening: float = 1.0) -> Self:
        return type(self)(
            self.log_weight + log_odds, self.size, self.shift + shift, self.widening * widening
        )

    def widened(self, clumping: "Cases", least: float) -> Self:
        """Each case with each variance that `clumping` adds to the base model's, or `least`."""
        order = np.argsort(clumping.widening)
        shares, added = clumping.shares[order], np.maximum(clumping.widening[order], least) - 1
        part = np.searchsorted(np.geomspace(0.1, 100, _WIDENINGS), added)
        totals = np.bincount(part, shares)
        kept = totals > 1e-9
        added = np.bincount(part, shares * added)[kept] / totals[kept]
        return type(self)(
            np.add.outer(self.log_weight, np.log(totals[kept])).ravel(),
            self.size.repeat(len(added)),
            self.shift.repeat(len(added)),
            np.add.outer(self.widening, added).ravel(),
        )

    def quantiles(self, se: float, levels: Iterable[float] = (0.5, 0.025, 0.975)) -> list[float]:
        """Of the shift in log density, for a base model whose log density has this `se`."""
        shares = self.shares
        kept = shares > 1e-9
        shares, mean, sd = shares[kept], self.shift[kept], se * np.sqrt(self.widening[kept])
        low, high = (mean - 8 * sd).min(), (mean + 8 * sd).max()
        return [
            brentq(lambda x, p=p: shares @ ndtr((x - mean) / sd) - p, low, high, xtol=1e-10)
            for p in levels
        ]

    def sd(self, se: float) -> float:
        shares = self.shares
        spread = (self.shift - shares @ self.shift) ** 2
        return math.sqrt(shares @ (se**2 * self.widening + spread))

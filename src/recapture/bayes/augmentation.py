"""Population size under data augmentation, summed out exactly.

With psi uniform, N is uniform on 0..M (Dupont et al. 2019, Eq. 8-9). If n animals were detected
and each of the N is detected with probability p, then N - n given p is negative binomial with size
n + 1, cut off at M - n. Its total, relative to the likelihood conditional on n, is

    sum_N C(N, n) p^n (1 - p)^(N - n) = I_p(n + 1, M - n + 1) / p,

where I is the regularised incomplete beta function. Every function takes logit p.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import betainc, betaln, expit, gammaln

from recapture.bayes.summary import spans
from recapture.data.columns import Array

_MOST_SIZES = 4000  # a wider distribution of N is smooth, and is tabulated at only so many values
_MOST_NODES = 1500


@dataclass(frozen=True)
class Augmented:
    """`n` detected animals in a list of `limit` (M) that may exist."""

    n: int
    limit: int

    def log_total(self, logit: Array) -> Array:
        """log(I_p / p)."""
        return self._log_inside(logit) + np.logaddexp(0.0, -logit)

    def log_total_and_slope(self, logit: float) -> tuple[float, float]:
        a, b = self.n + 1, self.limit - self.n + 1
        log_p, log_q = -np.logaddexp(0.0, -logit), -np.logaddexp(0.0, logit)
        inside = betainc(a, b, math.exp(log_p))
        log_inside = math.log(inside) if inside > 1e-280 else self._log_inside(np.array([logit]))[0]
        slope = math.exp(a * log_p + b * log_q - betaln(a, b) - log_inside) - math.exp(log_q)
        return log_inside - log_p, slope

    def distribution(self, logit: Array, weights: Array) -> tuple[Array, Array]:
        """Values of N and their probabilities, averaged over weighted values of logit p."""
        nodes, shares = self._pooled(logit, weights)
        missed = self._missed(nodes)
        table = self._log_chances(nodes, missed) + np.log(spans(missed))
        table = np.exp(table - table.max(axis=1, keepdims=True))
        probability = np.maximum((shares / table.sum(axis=1)) @ table, 0.0)
        return self.n + missed, probability / probability.sum()

    def draw(self, logit: Array, rng: np.random.Generator) -> Array:
        """One N for each logit p."""
        missed = rng.negative_binomial(self.n + 1, np.maximum(expit(logit), 1e-12))
        # What falls beyond M is drawn again from the cut distribution, by bisecting its CDF.
        over = missed > self.limit - self.n
        if over.any():
            goal = self._log_inside(logit[over]) + np.log1p(-rng.random(over.sum()))
            low, high = np.zeros(len(goal), int), np.full(len(goal), self.limit - self.n)
            while (low < high).any():
                middle = (low + high) // 2
                enough = _log_incomplete_beta(self.n + 1, middle + 1, logit[over]) >= goal
                low, high = np.where(enough, low, middle + 1), np.where(enough, middle, high)
            missed[over] = high
        return self.n + missed

    def _log_inside(self, logit: Array) -> Array:
        """log I_p: the chance that N would be at most M if nothing bounded it."""
        n, result = self.n, np.zeros(len(logit))
        # Ten standard deviations inside the bound, it is 1 to within rounding.
        near = ~(expit(logit) * (self.limit + 1) > n + 10 * math.sqrt(n + 1) + 30)
        result[near] = _log_incomplete_beta(n + 1, self.limit - n + 1, logit[near])
        return result

    def _log_chances(self, logit: Array, missed: Array) -> Array:
        """(logits, missed), up to a constant in each row."""
        ways = gammaln(self.n + missed + 1) - gammaln(missed + 1)
        return ways - np.outer(np.logaddexp(0.0, logit), missed)

    def _sharpness(self, logit: Array) -> float:
        """About 1 / the SD to which a value of N would fix logit p."""
        return math.sqrt(self.n + 4)

    def _missed(self, logit: Array) -> Array:
        """The numbers of undetected animals that these values of logit p make possible."""
        size, most = self.n + 1, self.limit - self.n
        odds = np.exp(-logit)
        spread = 7 * np.sqrt(size * odds * (1 + odds))
        high = int(min((size * odds + spread + 10 * odds).max() + 10, most))
        low = int(max((np.minimum(size * odds, most) - spread).min() - 10, 0))
        if high - low < _MOST_SIZES:
            return np.arange(low, high + 1)
        # Spaced in proportion to the negative binomial's own standard deviation there.
        first, last = (math.asinh(math.sqrt(end / size)) for end in (low, high))
        even = np.linspace(first, last, _MOST_SIZES)
        return np.unique(np.rint(size * np.sinh(even) ** 2).astype(np.int64))

    def _pooled(self, logit: Array, weights: Array) -> tuple[Array, Array]:
        """Move weights to a few evenly spaced values, keeping their mean and variance."""
        keep = weights > 1e-7 / len(weights)
        logit, weights = np.clip(logit[keep], -30, 30), weights[keep]
        low, span = logit.min(), np.ptp(logit)
        step = max(0.4 / self._sharpness(logit), span / _MOST_NODES)
        place = (logit - low) / step + 1
        nearest = np.rint(place).astype(int)
        off, size = place - nearest, nearest.max() + 2
        parts = ((-1, off * (off - 1) / 2), (0, 1 - off**2), (1, off * (off + 1) / 2))
        shares = sum(np.bincount(nearest + j, weights * part, size) for j, part in parts)
        return low + step * (np.arange(size) - 1), np.asarray(shares)


class Expected(Augmented):
    """A population whose density is modelled, so that N - n is Poisson given the coefficients.

    Its mean is written as (n + 1) exp(-logit), which is that of the negative binomial.
    """

    def log_total(self, logit: Array) -> Array:
        return np.zeros(len(logit))

    def log_total_and_slope(self, logit: float) -> tuple[float, float]:
        return 0.0, 0.0

    def draw(self, logit: Array, rng: np.random.Generator) -> Array:
        return self.n + rng.poisson((self.n + 1) * np.exp(-logit))

    def _log_chances(self, logit: Array, missed: Array) -> Array:
        return np.outer(math.log(self.n + 1) - logit, missed) - gammaln(missed + 1)

    def _sharpness(self, logit: Array) -> float:
        return math.sqrt((self.n + 1) * math.exp(-np.median(logit)) + 4)

    def _missed(self, logit: Array) -> Array:
        mean = (self.n + 1) * np.exp(-logit)
        spread = 7 * np.sqrt(mean) + 10
        ends = np.sqrt([max((mean - spread).min(), 0), (mean + spread).max()])
        if np.diff(ends**2)[0] < _MOST_SIZES:
            return np.arange(*(ends**2).astype(int))
        return np.unique(np.rint(np.linspace(ends[0], ends[1], _MOST_SIZES) ** 2).astype(np.int64))


def _log_incomplete_beta(a: int, b: Array | int, logit: Array) -> Array:
    """log I_p(a, b). Where it underflows: the first term of its series over a geometric tail."""
    p = expit(logit)
    value = betainc(a, b, p)
    tiny = value < 1e-280
    result = np.log(np.where(tiny, 1.0, value))
    if tiny.any():
        b, x = np.broadcast_to(b, p.shape)[tiny], logit[tiny]
        first = -a * np.logaddexp(0.0, -x) - b * np.logaddexp(0.0, x) - math.log(a) - betaln(a, b)
        result[tiny] = first - np.log1p(-p[tiny] * (a + b) / (a + 1))
    return result

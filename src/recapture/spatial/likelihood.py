"""The spatial capture-recapture likelihood (Borchers & Efford 2008), with its exact gradient.

With I_i the sum over the mask of D(x) Pr(history i | x), S that of D(x) Pr(detected | x) and N
that of D(x), each session adds, up to a constant:

    Poisson n      sum(log I_i) - S
    binomial n     sum(log(I_i / N)) + (N - n) log(1 - S / N) + log(N! / (N - n)!)
    conditional    sum(log(I_i / S_i)), with D = 1

In a mixture, I_i and S are averages over the classes that the animal can belong to. For records
that were misread as new animals, see `misreads`.
"""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from recapture.data import Mask, Session, Survey
from recapture.data.columns import Array, once_for_each
from recapture.kernels.compile import bare, kernel
from recapture.spatial.integrals.histories import history_constants
from recapture.spatial.integrals.mixture import Integrals
from recapture.spatial.misreads import MisreadIntegrals
from recapture.spatial.model import SpatialModel
from recapture.spatial.spec import Spec


class Parts(NamedTuple):
    """The pieces of the likelihood, each with its gradient.

    `log_seen` has an entry per *stratum*: a session, or with individual covariates, a profile
    within a session. Under the conditional likelihood it is log esa in hectares.
    """

    histories: float  # sum(log I_i)
    histories_gradient: Array
    log_seen: Array  # log S
    seen_gradient: Array


class SpatialLikelihood:
    """Call it with `theta` for the log-likelihood and its gradient. Not for two threads at once.

    Attributes:
        stratum_session, stratum_size: per stratum, its session and its detected animals.
        animal_stratum: per animal, in the survey's order.
    """

    def __init__(self, survey: Survey, masks: Sequence[Mask], spec: Spec) -> None:
        self.model = model = SpatialModel(survey, masks, spec)
        self.spec, self.layout = spec, model.layout
        self.integrals = (MisreadIntegrals if spec.misreads else Integrals)(model)
        strata = [grid.shape[1] for grid in model.grids]
        self.stratum_session = np.arange(len(strata)).repeat(strata)
        firsts = zip(accumulate(strata, initial=0), model.grids, strict=False)
        self.animal_stratum = np.concatenate([first + grid.profiles for first, grid in firsts])
        self.stratum_size = np.bincount(self.animal_stratum, minlength=sum(strata)).astype(float)

        # A uniform density comes out of the sums over the mask, so changing it costs nothing.
        self._level = np.zeros((len(self.stratum_size), self.layout.size))
        self._level_offset = 0.0
        if model.is_uniform:
            rows, self._level_offset = model.linear("D")
            self._level = rows[self.stratum_session]
        self._constant = sum(map(_constant, survey.sessions))
        if spec.conditional:
            self._constant += sum(math.lgamma(each.n_animals + 1) for each in survey.sessions)

    def parts(self, theta: Array) -> Parts | None:
        """None where `theta` is too extreme to compute."""
        found = self.integrals(theta)
        if found is None:
            return None
        log_seen, seen_gradient = np.empty(len(self._level)), np.empty(self._level.shape)
        gradient, theta = np.empty(self.layout.size), np.array(theta, float)
        known = (*found, self.stratum_size, self._level, self._level_offset, theta)
        value = _add_up(*known, gradient, log_seen, seen_gradient)
        return Parts(value, gradient, log_seen, seen_gradient)

    def __call__(self, theta: Array) -> tuple[float, Array]:
        parts = self.parts(theta)
        if parts is None or max(parts.log_seen.tolist()) > 100:
            return -math.inf, np.full(len(theta), np.nan)
        value, gradient = parts.histories + self._constant, parts.histories_gradient
        if self.spec.conditional:
            sizes = self.stratum_size
            return value - float(sizes.dot(parts.log_seen)), gradient - sizes.dot(
                parts.seen_gradient
            )
        if self.spec.distribution == "poisson":
            seen = np.exp(parts.log_seen)
            if self.spec.misreads:  # the root of their number is the last coefficient
                gradient[-1] -= 2 * theta[-1] * seen.sum()
                seen *= 1 + theta[-1] ** 2
            return value - sum(seen.tolist()), gradient - seen.dot(parts.seen_gradient)
        for j, n in enumerate(self.stratum_size.tolist()):
            log_total, total_gradient = self.model.log_abundance(theta, j)
            term, by_total, by_seen = _binomial(n, log_total, parts.log_seen[j])
            value += term
            gradient = gradient + by_total * total_gradient + by_seen * parts.seen_gradient[j]
        return value, gradient

    def by_animal(self, theta: Array) -> Array:
        """Each animal's term of the log-likelihood, up to a constant."""
        values, n = self._integrals_at(theta)[0], self.integrals.n_animals
        shift = -values[n:] if self.spec.conditional else self._level.dot(theta)
        return values[:n] + shift.take(self.animal_stratum)

    def scores(self, theta: Array) -> Array:
        """(animals, coefficients) their gradients."""
        gradients, n = self._integrals_at(theta)[1], self.integrals.n_animals
        shift = -gradients[n:] if self.spec.conditional else self._level
        return gradients[:n] + shift.take(self.animal_stratum, 0)

    def rough_information(self, theta: Array) -> Array:
        """The sum of squares of the animals' scores: near minus the Hessian, at no extra cost."""
        scores = self.scores(theta)
        return np.dot(scores.T, scores)

    def _integrals_at(self, theta: Array) -> tuple[Array, Array]:
        """NaN where `theta` is too extreme to compute."""
        if found := self.integrals(theta):
            return found
        units = self.integrals.n_animals + len(self.stratum_size)
        return np.full(units, np.nan), np.full((units, self.layout.size), np.nan)


@bare
@kernel
def _add_up(
    values: Array,
    gradients: Array,
    sizes: Array,
    levels: Array,
    offset: float,
    theta: Array,
    gradient: Array,
    log_seen: Array,
    seen_gradient: Array,
) -> float:
    """Write the `Parts` of these integrals, with each stratum's level of density put back."""
    n, total = len(values) - len(sizes), 0.0
    for p in range(len(gradient)):
        gradient[p] = 0.0
    for i in range(n):
        total += values[i]
        for p in range(len(gradient)):
            gradient[p] += gradients[i, p]
    for j in range(len(sizes)):
        level = offset
        for p in range(len(gradient)):
            level += levels[j, p] * theta[p]
            gradient[p] += sizes[j] * levels[j, p]
            seen_gradient[j, p] = gradients[n + j, p] + levels[j, p]
        total, log_seen[j] = total + sizes[j] * level, values[n + j] + level
    return total


def _binomial(n: float, log_total: float, log_seen: float) -> tuple[float, float, float]:
    """The term for n of a continuous N, and its derivatives by log N and log S."""
    from scipy.special import digamma

    total, p = math.exp(min(log_total, 100)), math.exp(log_seen - log_total)
    missed = total - n
    if not (missed > -1 and p < 1 and total < 1e10):
        return -math.inf, math.nan, math.nan
    log_miss = math.log1p(-p)
    value = missed * log_miss - n * log_total + math.lgamma(total + 1) - math.lgamma(missed + 1)
    by_seen = -missed * p / (1 - p)
    by_total = total * (log_miss + digamma(total + 1) - digamma(missed + 1)) - n - by_seen
    return value, by_total, by_seen


@once_for_each
def _constant(session: Session) -> float:
    """What makes the likelihood the probability of the data. No parameter enters it."""
    value = float(history_constants(session).sum())
    uses = (session.occasion * len(session.detectors) + session.detector).tolist()
    bounds = session.first_detection.tolist()
    alike = Counter(tuple(uses[start:stop]) for start, stop in pairwise(bounds))
    return value - sum(math.lgamma(count + 1) for count in alike.values() if count > 1)

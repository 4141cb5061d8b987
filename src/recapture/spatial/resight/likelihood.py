"""The mark-resight pseudo-likelihood (Efford & Hunter 2018), with its exact gradient.

With I_i, S and N as in `spatial.likelihood`, n animals identified and M marked, a session adds

    marking, thinning   sum(log I_i) - S
    premarked           sum(log(I_i / S))                            and q = n / S
    known               sum(log(I_i / N)) + (M - n) log(1 - S / N)   and q = M / N

and a Poisson term for each count. The mean is the hazard summed over the animals that are marked,
times 1 - pID, or over those that are not. Where marks are older than the survey, a share q of the
animals has them everywhere.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np

from recapture.data import Mask, Survey
from recapture.data.columns import Array
from recapture.inference.coefficients import Layout
from recapture.inference.formula import Formula
from recapture.inference.links import LOGIT
from recapture.spatial.cases import session_cases
from recapture.spatial.integrals.histories import history_constants
from recapture.spatial.integrals.sightings import SightingSums
from recapture.spatial.likelihood import Parts
from recapture.spatial.model import SpatialModel
from recapture.spatial.resight.counts import Counts, pooled
from recapture.spatial.resight.marks import Marks
from recapture.spatial.spec import Spec

OWN_LINKS = {"pID": LOGIT}


class ResightModel(SpatialModel):
    """With the coefficients of pID last, unless it is fixed."""

    def __init__(self, survey: Survey, masks: Sequence[Mask], spec: Spec) -> None:
        super().__init__(survey, masks, spec)
        if "pID" not in spec.fixed:
            formula = spec.population.get("pID", Formula("pID"))
            cases = session_cases(survey, formula.variables, "pID")
            design = formula.design(cases.columns, len(cases))
            self.layout = Layout({**self.layout.designs, "pID": design})
            self.jacobian = np.pad(self.jacobian, ((0, 0), (0, 0), (0, len(design.names))))

    def identification_row(self, j: int) -> Array:
        """The logit of an estimated pID in session j is this times `theta`."""
        return self.layout.widen("pID", self.layout.designs["pID"].matrix[j])

    def log_shares(self, theta: Array, j: int) -> tuple[Array, Array]:
        """log pID and log(1 - pID) in session j, and their (2, coefficients) gradients."""
        if "pID" in self.spec.fixed:
            share = self.spec.fixed["pID"]
            return np.log([share, (1 - share) or 1.0]), np.zeros((2, len(theta)))
        row = self.identification_row(j)
        logs = -np.logaddexp(0.0, np.array([-1.0, 1.0]) * (row @ theta))
        return logs, np.outer(np.exp(logs[::-1]) * (1, -1), row)

    def log_level(self, theta: Array, j: int) -> tuple[float, Array]:
        """The log of a uniform density, which sums over the mask leave out, and its gradient."""
        if not self.is_uniform:
            return 0.0, np.zeros(len(theta))
        rows, offset = self.density_rows(j)
        return rows[0] @ theta + offset, rows[0]

    def animals(self, theta: Array, j: int) -> Array:
        """(classes, cells) expected in session j."""
        rows, offset = self.density_rows(j)
        per_cell = np.exp(rows @ theta + offset) * np.full(
            len(self.masks[j]), self.masks[j].cell_area
        )
        return np.outer(np.exp(self.log_pmix(theta, j)[0]), per_cell)


class Terms(NamedTuple):
    """One session's part of the likelihood.

    Attributes:
        histories, gradient: the log-likelihood of the identified animals, and its gradient.
        scores: (animals, coefficients) each animal's part of that gradient.
        unseen_score: that of a marked animal never identified, where their number is known.
        log_seen, seen_gradient: of S.
        marked: q, or None where marks do not fall evenly.
        log_rates, rate_gradients: for each kind of count, of its pools.
    """

    histories: float
    gradient: Array
    scores: Array
    unseen_score: Array
    log_seen: float
    seen_gradient: Array
    marked: float | None
    log_rates: list[Array]
    rate_gradients: list[Array]


class ResightLikelihood:
    """Call it with `theta` for the log-likelihood and its gradient. Not for two threads at once.

    Attributes:
        counts, sums: per session.
    """

    def __init__(self, survey: Survey, masks: Sequence[Mask], spec: Spec, marks: Marks) -> None:
        self.model = model = ResightModel(survey, masks, spec)
        self.spec, self.layout, self.marks = spec, model.layout, marks
        self.counts = [
            pooled(session, grid.settings, marks.is_marking(session))
            for session, grid in zip(survey.sessions, model.grids, strict=True)
        ]
        self.sums = [self.sums_of(j, counts) for j, counts in enumerate(self.counts)]
        self._constant = sum(history_constants(session).sum() for session in survey.sessions)

    def sums_of(self, j: int, counts: Sequence[Counts]) -> SightingSums:
        is_marking = self.marks.is_marking(self.model.survey.sessions[j])
        return SightingSums(self.model, j, counts, is_marking, self.marks.in_traps)

    def __call__(self, theta: Array) -> tuple[float, Array]:
        value, gradient = self._constant, np.zeros(len(theta))
        for j, counts in enumerate(self.counts):
            terms = self.terms(theta, j)
            if terms is None:
                return -math.inf, np.full(len(theta), np.nan)
            value, gradient = value + terms.histories, gradient + terms.gradient
            for own, rate, slopes in zip(
                counts, terms.log_rates, terms.rate_gradients, strict=True
            ):
                term, by_rate = own.loglik(rate)
                value, gradient = value + term, gradient + by_rate @ slopes
        return value, gradient

    def evaluate(
        self, theta: Array, j: int, sums: Callable[..., tuple[Array, Array]]
    ) -> tuple[Array, Array] | None:
        """The units of `sums`, with density in them. None where `theta` is too extreme."""
        links = self.model.hazard_links(theta)
        if links is None or np.abs(theta).max() > 200:
            return None
        values, gradients = sums(theta, links, *self.model.log_shares(theta, j))
        level, slope = self.model.log_level(theta, j)
        return values + level, gradients + slope

    def terms(self, theta: Array, j: int) -> Terms | None:
        """None where `theta` is too extreme, or has fewer animals than are marked."""
        found = self.evaluate(theta, j, self.sums[j])
        n, design = self.model.survey.sessions[j].n_animals, self.marks.design
        if found is None or not found[0][n:].max() < 100:
            return None
        values, gradients = found
        log_seen, seen_gradient = values[n], gradients[n]
        histories, scores, unseen_score = values[:n].sum(), gradients[:n], np.zeros(len(theta))
        marked, by_marked = None, unseen_score
        if design in ("marking", "thinning"):
            histories -= math.exp(log_seen)
            gradient = scores.sum(axis=0) - math.exp(log_seen) * seen_gradient
        else:
            number = self.marks.marked[j] if design == "known" else n
            log_total, total_gradient = log_seen, seen_gradient
            if design == "known":
                log_total, total_gradient = self.model.log_abundance(theta, j)
                missed = max(-math.expm1(log_seen - log_total), 1e-300)
                histories += (number - n) * math.log(missed)
                unseen_score = (1 - 1 / missed) * (seen_gradient - total_gradient)
            if number and log_total <= math.log(number):
                return None
            histories, scores = histories - n * log_total, scores - total_gradient
            gradient = scores.sum(axis=0) + (number - n) * unseen_score
            marked, by_marked = number * math.exp(-log_total) if number else 0.0, -total_gradient
        log_rates, slopes = [], []
        for counts, units in zip(self.counts[j], self.sums[j].slices, strict=True):
            share, by_share = 1.0, by_marked
            if marked is not None:
                share = 1 - marked if counts.is_unmarked else max(marked, 1e-300)
                by_share = by_marked * (-marked / share if counts.is_unmarked else 1.0)
            log_rates.append(np.maximum(values[units] + np.log(counts.effort * share), -700.0))
            slopes.append(gradients[units] + by_share)
        return Terms(
            histories,
            gradient,
            scores,
            unseen_score,
            log_seen,
            seen_gradient,
            marked,
            log_rates,
            slopes,
        )

    def all_terms(self, theta: Array) -> list[Terms]:
        """Those of every session, at a `theta` that is known to be possible."""
        found = [self.terms(theta, j) for j in range(len(self.sums))]
        if any(terms is None for terms in found):
            raise ValueError("The coefficients are too extreme to evaluate.")
        return [terms for terms in found if terms is not None]

    @property
    def integrals(self) -> Self:
        """For `centres` and `seen`, which the plain likelihood keeps under this name."""
        return self

    def centres(self, theta: Array, j: int, animals: Array, together: bool = False) -> Array:
        """As `Integrals.centres`."""
        self.terms(theta, j)
        weights = np.ones((len(animals), 1)) if together else np.eye(len(animals))
        return self.sums[j].spread(animals, weights).sum(axis=1)

    def seen(self, theta: Array, j: int) -> Array:
        """As `Integrals.seen`: of being caught, or if marked, of being identified."""
        log_seen = self.all_terms(theta)[j].log_seen - self.model.log_level(theta, j)[0]
        unit = np.array([self.model.survey.sessions[j].n_animals])
        return math.exp(log_seen) * self.centres(theta, j, unit)

    def parts(self, theta: Array) -> Parts:
        """As `SpatialLikelihood.parts`."""
        found = self.all_terms(theta)
        return Parts(
            sum(terms.histories for terms in found),
            np.sum([terms.gradient for terms in found], axis=0),
            np.array([terms.log_seen for terms in found]),
            np.array([terms.seen_gradient for terms in found]),
        )

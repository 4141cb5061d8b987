"""The variance of the pseudo-likelihood's score, which its Hessian understates.

The counts are taken as independent, yet one animal makes many sightings, and may be in a history
too. Animals are independent, so the true variance is the sum over animals of the square of all
that each adds to the score. The Hessian holds the squares of single records. What is left is the
*excess*: products of an animal's expected parts, which are sums over the mask.
"""

import math

import numpy as np

from recapture.data.columns import Array
from recapture.spatial.resight.likelihood import ResightLikelihood, Terms


def excess_variance(likelihood: ResightLikelihood, theta: Array) -> Array:
    """(coefficients, coefficients) to add to the information for the variance of the score."""
    found = enumerate(likelihood.all_terms(theta))
    return np.sum([_of_session(likelihood, theta, j, terms) for j, terms in found], axis=0)


def _of_session(likelihood: ResightLikelihood, theta: Array, j: int, terms: Terms) -> Array:
    marks, sums = likelihood.marks, likelihood.sums[j]
    session = likelihood.model.survey.sessions[j]
    n, animals = session.n_animals, likelihood.model.animals(theta, j).ravel()
    seen = math.exp(terms.log_seen) * sums.spread(slice(n, n + 1), np.ones((1, 1))).ravel()
    missed = np.maximum(animals - seen, 0.0)
    pulls = _pulls(likelihood, theta, j, terms, animals)

    def pull(marked_from: float) -> Array:
        """Of an animal that has its mark from this phase on."""
        own = (v for (unmarked, phase), v in pulls.items() if unmarked == (phase < marked_from))
        return sum(own, np.zeros((len(theta), len(animals))))

    number = marks.marked[j] if marks.design == "known" else n
    tally = _per_marked_animal(likelihood, j, terms, len(theta)) / max(number, 1)
    phases = np.cumsum(marks.is_marking(session))[session.occasion[session.first_detection[:-1]]]
    excess = np.zeros((len(theta),) * 2)
    for phase in np.unique(phases):
        own = np.flatnonzero(phases == phase)
        weights = np.column_stack([np.ones(len(own)), terms.scores[own]])
        where = sums.spread(own, weights).reshape(weights.shape[1], -1)
        excess += _products(pull(phase) + tally[:, None], where[0], where[1:])
    if terms.marked is None:
        return excess + _products(pull(math.inf if marks.design == "marking" else 0), missed)
    excess += _products(pull(math.inf), (1 - terms.marked) * animals)
    if marks.design == "premarked":
        return excess + _products(pull(0), terms.marked * missed)
    unseen = (number - n) * missed / max(missed.sum(), 1e-300)
    return excess + _products(
        pull(0) + tally[:, None], unseen, np.outer(terms.unseen_score, unseen)
    )


def _products(pull: Array, animals: Array, scores: Array | None = None) -> Array:
    """Over `animals` by class and cell, (score + pull) squared, less the square of the score."""
    square = (pull * animals) @ pull.T
    return square if scores is None else square + scores @ pull.T + pull @ scores.T


def _pulls(
    likelihood: ResightLikelihood, theta: Array, j: int, terms: Terms, animals: Array
) -> dict[tuple[bool, int], Array]:
    """What one animal of each class and cell is expected to add to the score through the counts.

    There is a (coefficients, classes x cells) entry for each kind of count and phase.
    """
    counts, sums = likelihood.counts[j], likelihood.sums[j]
    if likelihood.marks.design == "marking":  # the rates that all animals together would give
        sums = likelihood.sums_of(j, [own._replace(phase=0 * own.phase) for own in counts])
    found = likelihood.evaluate(theta, j, sums)
    assert found is not None
    pulls = {}
    each = zip(counts, sums.slices, terms.log_rates, terms.rate_gradients, strict=True)
    for own, units, log_rate, slopes in each:
        whole = found[0][units] + np.log(own.effort)
        weights = slopes * (own.information(log_rate) * np.exp(whole - log_rate))[:, None]
        for phase in np.unique(own.phase).tolist():
            surface = sums.spread(units, weights * (own.phase == phase)[:, None])
            pulls[own.is_unmarked, phase] = surface.reshape(len(theta), -1) / np.maximum(
                animals, 1e-300
            )
    return pulls


def _per_marked_animal(likelihood: ResightLikelihood, j: int, terms: Terms, size: int) -> Array:
    """The score's derivative by the log of the marked animals, whose number enters the counts."""
    change = np.zeros(size)
    if terms.marked is not None:
        each = zip(likelihood.counts[j], terms.log_rates, terms.rate_gradients, strict=True)
        for own, log_rate, slopes in each:
            by_number = -terms.marked / (1 - terms.marked) if own.is_unmarked else 1.0
            change -= by_number * own.information(log_rate) @ slopes
    return change

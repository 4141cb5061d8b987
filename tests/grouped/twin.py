"""The group process written straight from its equations."""

import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import gammaln, softmax
from scipy.stats import binom


def size_probabilities(mean, nu, most=150):
    k = np.arange(most)

    def weights(log_rate):
        return softmax(k * log_rate - nu * gammaln(k + 1))

    return weights(brentq(lambda rate: weights(rate) @ (k + 1) - mean, -40, 60, xtol=1e-14))


def chance(session, cells, function, intercept, sigma, z=None):
    """(cells, detectors, occasions). `intercept` may be (detectors, occasions)."""
    distance = np.linalg.norm(cells[:, None] - session.detectors.xy, axis=2)[:, :, None]
    return -np.expm1(-session.effort * function.hazard(distance, intercept, sigma, z))


def presence(session):
    found = np.zeros((session.n_animals, len(session.detectors), session.n_occasions), int)
    found[session.animal, session.detector, session.occasion] = 1
    return found


def pattern(p, m, n, cohesion):
    """Per cell, the chance that m named members of n are detected at each slot, and no others."""
    q1, q0 = cohesion + (1 - cohesion) * p, (1 - cohesion) * p
    each = p * q1**m * (1 - q1) ** (n - m) + (1 - p) * q0**m * (1 - q0) ** (n - m)
    return each.prod(axis=(1, 2))


def loglik(session, owner, groups, p, sizes, cohesion, binomial=False, share_known=1.0):
    """`groups` is the number expected in each cell, and `sizes` is Pr(n) from n = 1."""
    ns = np.arange(1, len(sizes) + 1)
    sizes = binom.pmf(ns[:, None], ns, share_known) @ sizes
    likely = [(n, prior) for n, prior in zip(ns.tolist(), sizes, strict=True) if prior > 1e-13]
    value, found = 0.0, presence(session)
    for g in range(owner.max() + 1):
        m, seen = found[owner == g].sum(axis=0), int((owner == g).sum())
        value += math.log(
            sum(
                prior * math.perm(n, seen) * groups @ pattern(p, m, n, cohesion)
                for n, prior in likely
                if n >= seen
            )
        )
    detected = sum(prior * groups @ (1 - pattern(p, 0, n, cohesion)) for n, prior in likely)
    if not binomial:
        return value - detected
    total, count = groups.sum(), owner.max() + 1
    value += gammaln(total + 1) - gammaln(total - count + 1) - count * math.log(total)
    return value + (total - count) * math.log(1 - detected / total)

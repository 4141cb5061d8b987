"""The Cormack-Jolly-Seber and POPAN likelihoods, from counts by kind of animal and occasion.

With s the survival over an interval, b the entry probabilities and q = 1 - p:

    chi_t = 1 - s_t + s_t q_(t+1) chi_(t+1)      never seen after occasion t
    psi_(t+1) = psi_t q_t s_t + b_(t+1)          present at t + 1 and not yet caught
    P(all zeros) = sum b_t q_t chi_t = 1 - sum psi_t p_t

So the cost does not depend on the number of animals, and is linear in occasions.
"""

import math
from typing import NamedTuple

import numpy as np

from recapture.data.columns import Array
from recapture.kernels.compile import kernel, routine
from recapture.nonspatial.routines import IGNORED, never_caught, probabilities, survival


class Counts(NamedTuple):
    """Each is (profiles, occasions)."""

    first: Array  # first caught; all 0 for Cormack-Jolly-Seber
    caught: Array  # captures that the model explains
    missed: Array  # not caught, between the first and last capture
    survived: Array  # known to live from this occasion to the next
    vanished: Array  # released and never seen again


class OpenCells(NamedTuple):
    phi: Array  # (profiles, occasions - 1)
    p: Array  # (profiles, occasions)
    pent: Array  # (profiles, occasions), on the multinomial logit scale
    f0: Array  # (profiles,)
    lengths: Array  # (occasions - 1,)


@routine
def _entry(eta: Array, cells: Array, b: Array) -> None:
    top, total = -math.inf, 0.0
    for cell in cells:
        top = max(top, eta[cell])
    for t in range(len(cells)):
        b[t] = b[t - 1] if t and cells[t] == cells[t - 1] else math.exp(eta[cells[t]] - top)
        total += b[t]
    for t in range(len(cells)):
        b[t] /= total


@kernel
def open_loglik(eta: Array, mode: int, counts: Counts, cells: OpenCells) -> tuple[float, Array]:
    """The log-likelihood without constants, and its gradient in `eta`.

    `mode` is one of those in `routines`; IGNORED gives Cormack-Jolly-Seber.
    """
    real, gradient = probabilities(eta), np.zeros(len(eta))
    end = cells.p.shape[1] - 1
    work = np.zeros((7, end + 1))
    s, chi, b, d_s, d_q, d_b = work[0], work[1], work[2], work[4], work[5], work[6]
    value = 0.0
    for g in range(len(cells.p)):
        phi, p = cells.phi[g], cells.p[g]
        chi[end] = 1.0
        for t in range(end - 1, -1, -1):
            s[t], died = survival(real[2, phi[t]], cells.lengths[t])
            chi[t] = died + s[t] * real[1, p[t + 1]] * chi[t + 1]
            if counts.survived[g, t] and cells.lengths[t]:
                value += counts.survived[g, t] * cells.lengths[t] * real[2, phi[t]]
            if counts.vanished[g, t]:
                value += counts.vanished[g, t] * math.log(chi[t])
        d_zero = 0.0
        if mode != IGNORED:
            _entry(eta, cells.pent[g], b)
            term, d_zero, d_f0 = _first_captures(
                mode, eta[cells.f0[g]], counts.first[g], real, p, work
            )
            value += term
            gradient[cells.f0[g]] += d_f0
        d_chi = mean_d_b = 0.0
        for t in range(end + 1):
            q = real[1, p[t]]
            d_missed = d_chi + d_zero * b[t]  # for the product q_t chi_t
            d_entry = d_b[t] + d_zero * q * chi[t]
            gradient[cells.pent[g, t]] += b[t] * d_entry
            mean_d_b += b[t] * d_entry
            hits, misses = counts.caught[g, t], counts.missed[g, t]
            value += (hits * real[2, p[t]] if hits else 0.0) + (
                misses * real[3, p[t]] if misses else 0.0
            )
            gradient[p[t]] += hits * q - real[0, p[t]] * (misses + q * (d_q[t] + d_missed * chi[t]))
            if t < end:
                d_chi = d_missed * q
                d_chi += counts.vanished[g, t] / chi[t] if counts.vanished[g, t] else 0.0
                d_survival = d_s[t] + d_chi * (real[1, p[t + 1]] * chi[t + 1] - 1)
                d_log = counts.survived[g, t] + d_survival * s[t]
                gradient[phi[t]] += d_log * cells.lengths[t] * real[1, phi[t]]
                d_chi *= s[t]
        for t in range(end + 1):
            gradient[cells.pent[g, t]] -= b[t] * mean_d_b
    return value, gradient


@routine
def _first_captures(
    mode: int, log_f0: float, first: Array, real: Array, p: Array, work: Array
) -> tuple[float, float, float]:
    """The terms for arrival and for animals never caught; derivatives in P(all zeros) and ln f0.

    Fills psi in `work`, and the derivatives in s, q and b that pass through it.
    """
    s, chi, b, psi, d_s, d_q, d_b = work[0], work[1], work[2], work[3], work[4], work[5], work[6]
    value = seen = zero = n = 0.0
    for t in range(len(p)):
        psi[t] = b[t] + (psi[t - 1] * real[1, p[t - 1]] * s[t - 1] if t else 0.0)
        seen += psi[t] * real[0, p[t]]
        zero += b[t] * real[1, p[t]] * chi[t]
        n += first[t]
        if first[t]:
            value += first[t] * math.log(psi[t])
    d_psi = 0.0
    for t in range(len(p) - 1, -1, -1):
        d_s[t], d_q[t] = d_psi * psi[t] * real[1, p[t]], d_psi * psi[t] * s[t]
        d_psi = d_psi * real[1, p[t]] * s[t] + (first[t] / psi[t] if first[t] else 0.0)
        d_b[t] = d_psi
    log_zero = math.log1p(-seen) if seen < 0.5 else math.log(zero)
    term, d_log_zero, d_f0 = never_caught(mode, n, log_zero, log_f0)
    return value + term, d_log_zero / zero if d_log_zero else 0.0, d_f0

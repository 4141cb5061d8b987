"""The likelihood of closed periods, and of survival and emigration between them.

A closed population is the robust design with one period. A *segment* is the part of a history
within one period, reduced to its captures and misses in each cell of p. A *stratum* is one kind of
animal in one period. Gradients are accumulated in reverse, at the cost of one more pass.
"""

import math
from typing import NamedTuple

import numpy as np

from recapture.data.columns import Array
from recapture.kernels.compile import kernel, routine
from recapture.nonspatial.routines import best_f0, never_caught, probabilities, survival

NAIVE, MARKED, JUST_CAUGHT = range(3)


class Segments(NamedTuple):
    tallies: Array  # (segments, entries, 3): a cell of p in class 1, its captures, its misses
    twin: Array  # (cells,): the same cell in class 2
    mixing: Array  # (segments,): the cell of class 2's share; -1 without a mixture
    animals: Array  # (segments,): how many were seen with it


class Strata(NamedTuple):
    zero: Array  # the segment without captures
    caught: Array
    f0: Array  # the cell of ln f0


class Releases(NamedTuple):
    """The m-array, a row for each kind of animal and period of release."""

    profile: Array
    period: Array
    returns: Array  # (releases, periods + 1): next caught in each period, or never
    reach: Array  # one past the last period that matters
    zero: Array  # (profiles, periods): the segment without captures
    cells: Array  # (profiles, intervals, 3): of phi, gamma and gamma_stay
    lengths: Array  # (intervals,)


@kernel
def tally_segments(
    index: Array, captures: Array, profile: Array, start: Array, stop: Array, width: int
) -> Array:
    """`Segments.tallies` for occasions `start` up to `stop` of each row of `captures`.

    `captures` counts occasions from `start`. `index` is (profiles, occasions, states).
    """
    tallies = np.zeros((len(captures), width, 3), np.int32)
    entry_of = np.full(index.max() + 1, -1)
    for row in range(len(captures)):
        state, entries = NAIVE, 0
        for occasion in range(start[row], stop[row]):
            cell = index[profile[row], occasion, min(state, index.shape[2] - 1)]
            if entry_of[cell] < 0:
                entry_of[cell] = entries
                tallies[row, entries, 0] = cell
                entries += 1
            caught = captures[row, occasion - start[row]]
            tallies[row, entry_of[cell], 1 if caught else 2] += 1
            state = JUST_CAUGHT if caught else min(state, MARKED)
        for entry in range(entries):
            entry_of[tallies[row, entry, 0]] = -1
    return tallies


@routine
def _segment_logs(real: Array, segments: Segments) -> tuple[Array, Array]:
    """ln P(segment), and the probability of each class given the segment."""
    tallies, twin, mixing, _ = segments
    logs, share = np.empty(len(tallies)), np.zeros((len(tallies), 2))
    for s in range(len(tallies)):
        first = second = 0.0
        for entry in range(tallies.shape[1]):
            cell = tallies[s, entry, 0]
            for outcome in range(1, 3):
                if tallies[s, entry, outcome]:
                    first += tallies[s, entry, outcome] * real[1 + outcome, cell]
                    second += tallies[s, entry, outcome] * real[1 + outcome, twin[cell]]
        logs[s], share[s, 0] = first, 1.0
        if mixing[s] >= 0:
            one, two = first + real[3, mixing[s]], second + real[2, mixing[s]]
            top, likelier = max(one, two), 1 if two > one else 0
            ratio = math.exp(min(one, two) - top) if top > -math.inf else 0.0
            share[s, likelier], share[s, 1 - likelier] = 1 / (1 + ratio), ratio / (1 + ratio)
            # Starting from the likelier class keeps the precision of a probability near 1.
            base, gap = (second, first - second) if likelier else (first, second - first)
            if abs(gap) < 1:
                logs[s] = base + math.log1p(real[likelier, mixing[s]] * math.expm1(gap))
            else:
                logs[s] = top + math.log1p(ratio)
    return logs, share


@routine
def _add_segment_gradient(
    real: Array, segments: Segments, share: Array, weight: Array, gradient: Array
) -> None:
    """Add the gradient of the sum of `weight` x ln P(segment)."""
    tallies, twin, mixing, _ = segments
    for s in range(len(tallies)):
        for entry in range(tallies.shape[1]):
            cell, hits, misses = tallies[s, entry, 0], tallies[s, entry, 1], tallies[s, entry, 2]
            score = hits * real[1, cell] - misses * real[0, cell]
            gradient[cell] += weight[s] * share[s, 0] * score
            cell = twin[cell]
            score = hits * real[1, cell] - misses * real[0, cell]
            gradient[cell] += weight[s] * share[s, 1] * score
        if mixing[s] >= 0:
            score = share[s, 1] * real[1, mixing[s]] - share[s, 0] * real[0, mixing[s]]
            gradient[mixing[s]] += weight[s] * score


@routine
def _between_periods(
    real: Array, logs: Array, releases: Releases, weight: Array, gradient: Array
) -> float:
    """ln P(periods of capture | first capture). Adds to `gradient` and to segments' `weight`."""
    periods = releases.zero.shape[1]
    step = np.empty((periods, 4))  # into each period: survived, died, caught, missed
    unseen = np.empty((periods, 2))  # alive and not seen since release: present, away
    value, profile = 0.0, -1
    for r in range(len(releases.profile)):
        if profile != releases.profile[r]:
            profile = releases.profile[r]
            for j in range(1, periods):
                log_phi = real[2, releases.cells[profile, j - 1, 0]]
                step[j, 0], step[j, 1] = survival(log_phi, releases.lengths[j - 1])
                log_zero = logs[releases.zero[profile, j]]
                step[j, 2], step[j, 3] = -math.expm1(log_zero), math.exp(log_zero)
        cells, returns = releases.cells[profile], releases.returns[r]
        here, away, dead = 1.0, 0.0, 0.0
        for j in range(releases.period[r] + 1, releases.reach[r]):
            unseen[j, 0], unseen[j, 1] = here, away
            leave, stay = cells[j - 1, 1], cells[j - 1, 2]
            dead += (here + away) * step[j, 1]
            present = step[j, 0] * (here * real[1, leave] + away * real[1, stay])
            away = step[j, 0] * (here * real[0, leave] + away * real[0, stay])
            here = present * step[j, 3]
            if returns[j]:
                value += returns[j] * math.log(present * step[j, 2])
        d_dead = 0.0
        if returns[periods]:
            value += returns[periods] * math.log(dead + here + away)
            d_dead = returns[periods] / (dead + here + away)
        d_here = d_away = d_dead
        for j in range(releases.reach[r] - 1, releases.period[r], -1):
            here, away = unseen[j, 0], unseen[j, 1]
            phi, leave, stay = cells[j - 1, 0], cells[j - 1, 1], cells[j - 1, 2]
            present = step[j, 0] * (here * real[1, leave] + away * real[1, stay])
            d_present, d_missed = d_here * step[j, 3], d_here * present
            if returns[j]:
                d_present += returns[j] / present
                d_missed -= returns[j] / step[j, 2]
            weight[releases.zero[profile, j]] += d_missed * step[j, 3]
            d_absence = step[j, 0] * (d_away - d_present)
            gradient[leave] += d_absence * here * real[0, leave] * real[1, leave]
            gradient[stay] += d_absence * away * real[0, stay] * real[1, stay]
            if_here = d_present * real[1, leave] + d_away * real[0, leave]
            if_away = d_present * real[1, stay] + d_away * real[0, stay]
            d_survival = here * (if_here - d_dead) + away * (if_away - d_dead)
            gradient[phi] += d_survival * step[j, 0] * releases.lengths[j - 1] * real[1, phi]
            d_here = step[j, 0] * if_here + step[j, 1] * d_dead
            d_away = step[j, 0] * if_away + step[j, 1] * d_dead
    return value


@kernel
def period_loglik(
    eta: Array, mode: int, segments: Segments, strata: Strata, releases: Releases
) -> tuple[float, Array]:
    """The log-likelihood and its gradient in `eta`. `mode` is one of those in `routines`."""
    real, gradient = probabilities(eta), np.zeros(len(eta))
    logs, share = _segment_logs(real, segments)
    weight = segments.animals.copy()
    value = _between_periods(real, logs, releases, weight, gradient)
    for s in range(len(logs)):
        if segments.animals[s]:
            value += segments.animals[s] * logs[s]
    for k in range(len(strata.zero)):
        zero, f0 = strata.zero[k], strata.f0[k]
        term, d_zero, d_f0 = never_caught(mode, strata.caught[k], logs[zero], eta[f0])
        value += term
        weight[zero] += d_zero
        gradient[f0] += d_f0
    _add_segment_gradient(real, segments, share, weight, gradient)
    return value, gradient


@kernel
def segment_logs(eta: Array, segments: Segments, weight: Array) -> tuple[Array, Array]:
    """ln P(segment), and the gradient in `eta` of their sum weighted by `weight`."""
    real, gradient = probabilities(eta), np.zeros(len(eta))
    logs, share = _segment_logs(real, segments)
    _add_segment_gradient(real, segments, share, weight, gradient)
    return logs, gradient


@kernel
def best_f0s(caught: Array, log_zero: Array) -> Array:
    f0 = np.empty(len(caught))
    for k in range(len(caught)):
        f0[k] = best_f0(caught[k], log_zero[k])
    return f0

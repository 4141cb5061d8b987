"""Captures within a closed period.

A *segment* is the part of a history within one period, reduced to its captures and misses at each
value of p. Its chance is what the chain sees of the period. A closed population is one period.
"""

import math
from typing import NamedTuple

import numpy as np

from recapture.data.columns import Array
from recapture.kernels.compile import kernel, routine

NAIVE, MARKED, JUST_CAUGHT = range(3)


class Segments(NamedTuple):
    tallies: Array  # (segments, entries, 3): the chance of capture in class 1, captures, misses
    twin: Array  # for each chance of capture, the same in class 2
    mixing: Array  # (segments,): the share of class 2; -1 without a mixture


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
def segment_logs(values: Array, logs: Array, segments: Segments, place: int, real: bool) -> Array:
    """Fill in `logs` from `place` on, and `values` if `real`. Returns the shares of the classes."""
    tallies, twin, mixing = segments
    share = np.zeros((len(tallies), 2))
    for s in range(len(tallies)):
        first, second, v = 0.0, 0.0, place + 2 * s
        for entry in range(tallies.shape[1]):
            for missed in range(2):
                times = tallies[s, entry, 1 + missed]
                if times:
                    first += times * logs[tallies[s, entry, 0] + missed]
                    second += times * logs[twin[tallies[s, entry, 0]] + missed]
        logs[v], share[s, 0] = first, 1.0
        if mixing[s] >= 0:
            one, two = first + logs[mixing[s] + 1], second + logs[mixing[s]]
            top, likelier = max(one, two), 1 if two > one else 0
            ratio = math.exp(min(one, two) - top) if top > -math.inf else 0.0
            share[s, likelier], share[s, 1 - likelier] = 1 / (1 + ratio), ratio / (1 + ratio)
            # Starting from the likelier class keeps the precision of a probability near 1.
            base, gap = (second, first - second) if likelier else (first, second - first)
            if abs(gap) < 1:
                log = base + math.log1p(values[mixing[s] + likelier] * math.expm1(gap))
            else:
                log = top + math.log1p(ratio)
            logs[v] = log
        if real:
            values[v], values[v + 1] = math.exp(logs[v]), -math.expm1(logs[v])
    return share


@routine
def spread_weight(
    segments: Segments, share: Array, values: Array, weight: Array, place: int
) -> None:
    """Pass the weight of each segment on to the chances that make it."""
    tallies, twin, mixing = segments
    for s in range(len(tallies)):
        v = place + 2 * s
        own = weight[v] - (weight[v + 1] * values[v] / values[v + 1] if weight[v + 1] else 0.0)
        one, two = own * share[s, 0], own * share[s, 1]
        for entry in range(tallies.shape[1]):
            p = tallies[s, entry, 0]
            for missed in range(2):
                weight[p + missed] += one * tallies[s, entry, 1 + missed]
                if two:
                    weight[twin[p] + missed] += two * tallies[s, entry, 1 + missed]
        if mixing[s] >= 0:
            weight[mixing[s]] += two
            weight[mixing[s] + 1] += one

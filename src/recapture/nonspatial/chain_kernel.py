"""The likelihood of every model of histories, with its gradient. `chain` says what it sums.

All chances stand in one vector, in pairs: entry v ^ 1 is the complement of entry v. The gradient is
accumulated in reverse as a *weight* on the logarithm of each, at the cost of one more pass.
"""

import math
from typing import NamedTuple

import numpy as np

from recapture.data.columns import Array
from recapture.kernels.compile import bare, kernel, routine
from recapture.nonspatial.period_kernel import Segments, segment_logs, spread_weight
from recapture.nonspatial.routines import IGNORED, never_caught

NEVER, ALWAYS, CELLS = range(3)  # the chances 0 and 1, and that of the first cell
PROFILE, START, SOURCE, END, TARGET = range(5)


class Links(NamedTuple):
    """The chances that follow those of the cells: powers, then shares, then segments."""

    cells: Array  # (powers,): a cell whose chance is raised to one of `lengths`
    lengths: Array
    shares: Array  # (rows, width): the cells of a multinomial logit
    totals: Array  # (rows,): what its shares sum to


class Steps(NamedTuple):
    """A *term* is a product of chances: each move, then each state's detection, then its miss."""

    moves: Array  # (moves, 2): source and target
    factors: Array  # (factors, 4): its term, its place in `pool`, its strides by profile and step
    pool: Array
    states: int
    length: int
    entry: int  # the state of animals not yet caught; -1 if the model starts at first capture


class Counts(NamedTuple):
    tallies: Array  # how often each chance is known to have come up
    gaps: Array  # (gaps, 5), sorted. END is -1 for animals never seen again
    animals: Array  # (gaps,)
    strata: Array  # (strata, 2): the chance of no capture (unless `entry`), and the cell of ln f0
    caught: Array  # (strata,)


@bare
@routine
def _link(eta: Array, links: Links, values: Array, logs: Array) -> int:
    """Fill in chances and their logarithms, precise at both ends. Returns the next place."""
    values[NEVER], values[ALWAYS], logs[NEVER], logs[ALWAYS] = 0.0, 1.0, -math.inf, 0.0
    for cell in range(len(eta)):
        small = math.exp(-abs(eta[cell]))
        large = CELLS + 2 * cell + (eta[cell] <= 0)
        values[large], values[large ^ 1] = 1 / (1 + small), small / (1 + small)
        logs[large] = -math.log1p(small)
        logs[large ^ 1] = logs[large] - abs(eta[cell])
    v = CELLS + 2 * len(eta)
    for k, length in enumerate(links.lengths):
        logs[v] = length * logs[CELLS + 2 * links.cells[k]] if length else 0.0
        values[v], values[v + 1] = math.exp(logs[v]), -math.expm1(logs[v])
        v += 2
    for row, cells in enumerate(links.shares):
        top, total = -1e300, 1e-300
        for cell in cells:
            top = max(top, eta[cell])
        for j, cell in enumerate(cells):
            values[v + 2 * j] = math.exp(eta[cell] - top)
            total += values[v + 2 * j]
        for _ in cells:
            values[v] *= links.totals[row] / total
            v += 2
    return v


@bare
@routine
def _unlink(links: Links, values: Array, weight: Array, gradient: Array) -> None:
    """From the `weight` of the same chances to the `gradient` in `eta`."""
    v = CELLS + 2 * len(gradient)
    for k, length in enumerate(links.lengths):
        against = weight[v + 1] * values[v] / values[v + 1] if weight[v + 1] else 0.0
        weight[CELLS + 2 * links.cells[k]] += length * (weight[v] - against)
        v += 2
    for row, cells in enumerate(links.shares):
        mean = weight[v : v + 2 * len(cells) : 2].sum() / max(links.totals[row], 1e-300)
        for cell in cells:
            gradient[cell] += weight[v] - mean * values[v]
            v += 2
    for cell in range(len(gradient)):
        v = CELLS + 2 * cell
        gradient[cell] += weight[v] * values[v + 1] - weight[v + 1] * values[v]


@bare
@routine
def _returns(moves: Array, counts: Counts, first: int, last: int, work: Array) -> float:
    """ln P(next sighting) for the gaps `first` to `last`, which share a release."""
    term, slope, unseen, arrived = work[0], work[1], work[4], work[5]
    gaps, seen, miss = counts.gaps, len(moves), (len(moves) + term.shape[1]) // 2
    d_unseen, d_arrived, start, value = work[6, 0], work[6, 1], gaps[first, START], 0.0
    for state in range(miss - seen):
        unseen[start, state], d_unseen[state] = state == gaps[first, SOURCE], 0.0
    for step in range(start, gaps[last, END] + 1):
        for state in range(miss - seen):
            arrived[step, state] = 0.0
        for m in range(seen):
            arrived[step, moves[m, 1]] += unseen[step, moves[m, 0]] * term[step, m]
        for state in range(miss - seen):
            unseen[step + 1, state] = arrived[step, state] * term[step, miss + state]
    for step in range(gaps[last, END], start - 1, -1):
        for state in range(miss - seen):
            slope[step, miss + state] += d_unseen[state] * arrived[step, state]
            d_arrived[state], d_unseen[state] = d_unseen[state] * term[step, miss + state], 0.0
        while last >= first and gaps[last, END] == step:
            state, animals = gaps[last, TARGET], counts.animals[last]
            value += animals * math.log(arrived[step, state] * term[step, seen + state])
            d_arrived[state] += animals / arrived[step, state]
            slope[step, seen + state] += animals / term[step, seen + state]
            last -= 1
        for m in range(seen):
            slope[step, m] += unseen[step, moves[m, 0]] * d_arrived[moves[m, 1]]
            d_unseen[moves[m, 0]] += term[step, m] * d_arrived[moves[m, 1]]
    return value


@bare
@routine
def _sweep(values: Array, steps: Steps, profile: int, start: int, work: Array) -> None:
    """Fill in each term, and the chance that an animal is seen at each step or later."""
    term, slope, again, d_again, moves = work[0], work[1], work[2], work[3], steps.moves
    states, factors = steps.states, steps.factors
    for step in range(start, steps.length):
        for k in range(term.shape[1]):
            term[step, k], slope[step, k], again[step, k], d_again[step, k] = 1.0, 0.0, 0.0, 0.0
    for f in range(len(factors)):
        k, place, by_step = factors[f, 0], factors[f, 1] + profile * factors[f, 2], factors[f, 3]
        for step in range(start, steps.length):
            term[step, k] *= values[steps.pool[place + step * by_step]]
    for step in range(steps.length - 1, start - 1, -1):
        for m in range(len(moves)):
            seen = len(moves) + moves[m, 1]
            later = term[step, seen + states] * again[step + 1, moves[m, 1]]
            again[step, moves[m, 0]] += term[step, m] * (term[step, seen] + later)


@bare
@routine
def _sweep_back(steps: Steps, profile: int, start: int, work: Array, weight: Array) -> None:
    term, slope, again, d_again, moves = work[0], work[1], work[2], work[3], steps.moves
    states, factors = steps.states, steps.factors
    for step in range(start, steps.length):
        for m in range(len(moves)):
            pull, target = d_again[step, moves[m, 0]], moves[m, 1]
            seen, later = len(moves) + target, again[step + 1, target]
            slope[step, m] += pull * (term[step, seen] + term[step, seen + states] * later)
            slope[step, seen] += pull * term[step, m]
            slope[step, seen + states] += pull * term[step, m] * later
            d_again[step + 1, target] += pull * term[step, m] * term[step, seen + states]
    for f in range(len(factors)):
        k, place, by_step = factors[f, 0], factors[f, 1] + profile * factors[f, 2], factors[f, 3]
        for step in range(start, steps.length):
            weight[steps.pool[place + step * by_step]] += slope[step, k] * term[step, k]


@bare
@kernel
def follow(
    values: Array,
    mode: int,
    steps: Steps,
    counts: Counts,
    weight: Array,
    missed: Array,
    work: Array,
) -> float:
    """ln P(gaps), adding to `weight`. With entry, each profile is a stratum of `missed`."""
    gaps, again, d_again, g, value = counts.gaps, work[2], work[3], 0, 0.0
    while g < len(gaps):
        k, start = gaps[g, PROFILE], gaps[g, START]
        _sweep(values, steps, k, start, work)
        if steps.entry >= 0 and mode != IGNORED:
            seen = min(again[0, steps.entry], 1 - 1e-16)
            missed[0, k] = log_zero = math.log1p(-seen)
            own, d_zero, missed[1, k] = never_caught(mode, counts.caught[k], log_zero, missed[1, k])
            value += own
            d_again[0, steps.entry] -= d_zero / (1 - seen)
        while g < len(gaps) and gaps[g, PROFILE] == k:
            first, step, state = g, gaps[g, START], gaps[g, SOURCE]
            if gaps[g, END] < 0:
                never = 1 - again[step, state]
                value += counts.animals[g] * math.log(never) if never > 1e-14 else -math.inf
                d_again[step, state] -= counts.animals[g] / never
                first += 1
            while g < len(gaps) and (gaps[g, 0], gaps[g, 1], gaps[g, 2]) == (k, step, state):
                g += 1
            if first < g:
                value += _returns(steps.moves, counts, first, g - 1, work)
        _sweep_back(steps, k, start, work, weight)
    return value


@kernel
def loglik(eta: Array, mode: int, parts: tuple) -> tuple[float, Array, Array, Array, Array]:
    """The value; its gradient in `eta`; ln P(never caught) by stratum; ln P(segment); all chances.

    `parts` are plain tuples, which cross from Python in half the time of named ones.
    """
    links, segments = Links(*parts[0]), Segments(*parts[1])
    steps, counts = Steps(*parts[2]), Counts(*parts[3])
    weight, gradient, value = counts.tallies.copy(), np.zeros(len(eta)), 0.0
    values, logs = np.empty(len(weight)), np.full(len(weight), math.nan)
    place = _link(eta, links, values, logs)
    classes = segment_logs(values, logs, segments, place, steps.length > 0)
    for v in range(len(weight)):
        if weight[v]:
            value += weight[v] * (math.log(values[v]) if math.isnan(logs[v]) else logs[v])
    missed = np.empty((2, len(counts.caught)))  # ln P(never caught); ln f0, and then its slope
    for k, (zero, f0) in enumerate(counts.strata):
        missed[0, k], missed[1, k] = logs[zero], eta[f0]
        if steps.entry < 0:
            term, d_zero, missed[1, k] = never_caught(mode, counts.caught[k], logs[zero], eta[f0])
            value += term
            weight[zero] += d_zero
    work = np.zeros((7, steps.length + 2, len(steps.moves) + 2 * steps.states))
    value += follow(values, mode, steps, counts, weight, missed, work)
    spread_weight(segments, classes, values, weight, place)
    _unlink(links, values, weight, gradient)
    for k in range(len(counts.caught)):
        gradient[counts.strata[k, 1]] += missed[1, k]
    return value, gradient, missed[0], logs, values

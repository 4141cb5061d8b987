"""The chain followed step by step in NumPy: to test a fit, and to find what cannot happen."""

from collections.abc import Iterator

import numpy as np

from recapture.data.columns import Array
from recapture.data.histories import unique_rows
from recapture.inference.optimise import Optimum
from recapture.nonspatial.chain import Chain, Gaps
from recapture.nonspatial.goodness import Component, projected
from recapture.nonspatial.likelihood import Likelihood

_MOST_WORK = 3e8  # gaps x steps x coefficients


def advance(
    chain: Chain, values: Array, profile: Array, step: int, unseen: Array
) -> tuple[Array, Array]:
    """From the chance of being `unseen` in each state, those of being seen and missed at `step`."""

    def term(k: int) -> Array | float:
        product: Array | float = 1.0
        for chance in map(np.atleast_2d, chain.terms[k]):
            column = chance[:, step if chance.shape[1] > 1 else 0]
            product = product * values[column[profile] if len(column) > 1 else column]
        return product

    moves, arrived = chain.steps.moves.tolist(), np.zeros(unseen.shape)
    for m, (source, target) in enumerate(moves):
        arrived[:, target] += unseen[:, source] * term(m)
    seen = arrived.copy()
    for state in range(chain.steps.states):
        seen[:, state] *= term(len(moves) + state)
    return seen, arrived - seen


def _follow(
    chain: Chain, values: Array, gaps: Gaps, profile: Array
) -> Iterator[tuple[int, Array, Array, Array]]:
    """Each step; the gaps open at it; their chances of ending there; and of lasting so long."""
    unseen, left = np.eye(chain.steps.states)[gaps.source], np.ones(len(profile))
    for step in range(chain.steps.length):
        own = np.flatnonzero((gaps.start <= step) & ((gaps.end >= step) | (gaps.end < 0)))
        seen, unseen[own] = advance(chain, values, profile[own], step, unseen[own])
        yield step, own, seen, left[own]
        left[own] -= seen.sum(axis=1)


def impossible(likelihood: Likelihood, theta: Array) -> str:
    """A history that has no chance at `theta`, and why; or nothing, if none is found."""
    chain, histories = likelihood.chain, likelihood.histories
    if not chain.steps.length:
        return ""
    gaps, chance = chain.gaps, np.ones(len(chain.gaps.row))
    profile = likelihood.profiles.of_row[gaps.row]
    for step, own, seen, left in _follow(chain, likelihood.values(theta), gaps, profile):
        never = left - seen.sum(axis=1)
        ending = seen[np.arange(len(own)), gaps.target[own]]
        chance[own] = np.where(gaps.end[own] == step, ending, np.where(never > 1e-14, never, 0.0))
    if (chance > 0).all():
        return ""
    row, start, source, end, target = (int(x[np.argmin(chance > 0)]) for x in gaps)
    where = f"being {chain.states[source]!r} at time {start}" if start else "the start"
    what = f"be seen {chain.states[target]!r} at time {end + 1}" if end >= 0 else "stay unseen"
    others = len(set(gaps.row[~(chance > 0)].tolist())) - 1
    more = f" So are {others} more." * bool(others)
    return (
        f"{histories.describe(row)} is impossible under the fixed values: after {where}, an animal "
        f"cannot next {what}.{more} Correct it, or check --fix."
    ).replace("next stay", "stay")


def next_sightings(likelihood: Likelihood, optimum: Optimum, name: str) -> list[Component]:
    """When and how each release is next seen, against what the fitted model expects.

    Each outcome is predicted given that none came before it, so the residuals are uncorrelated.
    """
    chain, profiles, raw = likelihood.chain, likelihood.profiles, likelihood.chain.gaps
    keys = np.column_stack(
        [profiles.of_row[raw.row], raw.start, raw.source, raw.end + 1, raw.target]
    )
    first, kind = unique_rows(keys)
    gaps, profile = Gaps(*(x[first] for x in raw)), keys[first, 0]
    animals, states = np.bincount(kind, likelihood.histories.counts[raw.row]), chain.steps.states
    steps = chain.steps.length
    work = np.where(gaps.end < 0, steps, gaps.end + 1) - gaps.start
    if (work.sum() + 2000 * steps) * states * likelihood.layout.size > _MOST_WORK:
        return []

    def hazards(theta: Array) -> Array:
        parts = []
        for _, _, seen, left in _follow(chain, likelihood.values(theta), gaps, profile):
            before = left[:, None] - seen.cumsum(axis=1) + seen
            parts.append(np.clip(seen / np.maximum(before, 1e-300), 0.0, 1.0))
        return np.concatenate(parts).ravel()

    walked = _follow(chain, likelihood.values(optimum.theta), gaps, profile)
    step, gap = np.hstack([(0 * own + step, own) for step, own, _, _ in walked]).repeat(states, 1)
    state = np.arange(len(gap)) % states
    ends = gaps.end[gap] == step
    at_risk = animals[gap] * ~(ends & (gaps.target[gap] < state))
    cells = profiles.group[profile[gap]], state, gaps.start[gap], gaps.source[gap], step
    place, happened = unique_rows(np.column_stack(cells))[1], ends & (gaps.target[gap] == state)
    units = np.eye(likelihood.layout.size)
    return projected(name, happened, hazards, optimum.theta, units, place, at_risk)

"""Plain twins of the likelihoods, which sum over every hidden state, and simulators."""

import itertools
import math

import numpy as np

from recapture.data.histories import Histories


def expit(eta):
    return 1 / (1 + math.exp(-eta))


def log_factorial(x):
    return math.lgamma(x + 1)


def every_history(occasions):
    return [h for h in itertools.product((0, 1), repeat=occasions) if any(h)]


def closed_probability(history, p, share=0.0, removed=False):
    """`p(t, past, kind)` is the chance of capture; `share` is that of kind 1."""
    end = max(np.flatnonzero(history)) + 1 if removed else len(history)
    total = 0.0
    for kind, weight in enumerate((1 - share, share)):
        chances = [p(t, history[:t], kind) for t in range(end)]
        total += weight * math.prod(
            c if y else 1 - c for c, y in zip(chances, history, strict=False)
        )
    return total


def robust_probability(history, sizes, within, phi, gamma, gamma_stay, removed=False):
    """Given the period of first capture. `within(j, part, removed)` is a closed probability."""
    parts = [tuple(part) for part in np.split(history, np.cumsum(sizes)[:-1])]
    seen = [j for j, part in enumerate(parts) if any(part)]
    first, end = seen[0], seen[-1] + 1 if removed else len(parts)

    def observed(j, state):
        if state == "here":
            return within(j, parts[j], removed and j == seen[-1])
        return float(not any(parts[j]))

    def moved(j, before, after):
        if before == "dead":
            return float(after == "dead")
        away = gamma(j) if before == "here" else gamma_stay(j)
        return {"dead": 1 - phi(j), "away": phi(j) * away, "here": phi(j) * (1 - away)}[after]

    total = 0.0
    for later in itertools.product(("here", "away", "dead"), repeat=end - first - 1):
        states = dict(enumerate(("here", *later), first))
        total += math.prod(observed(j, state) for j, state in states.items()) * math.prod(
            moved(j, states[j], states[j + 1]) for j in range(first, end - 1)
        )
    return total / (1 - within(first, (0,) * sizes[first], False))


def lifetime_probability(history, start, s, p, removed=False):
    """Of what follows `start`, when the animal is alive. `s(t)` is survival from t to t + 1."""
    k, last = len(history), max([start, *np.flatnonzero(history)])
    total = 0.0
    for final in [last] if removed else range(last, k):
        fate = 1.0 if removed or final == k - 1 else 1 - s(final)
        total += fate * math.prod(
            s(t - 1) * (p(t) if history[t] else 1 - p(t)) for t in range(start + 1, final + 1)
        )
    return total


def popan_probability(history, pent, s, p, removed=False):
    first = min([len(history) - 1, *np.flatnonzero(history)])
    return sum(
        pent[t]
        * (p(t) if history[t] else 1 - p(t))
        * lifetime_probability(history, t, s, p, removed)
        for t in range(first + 1)
    )


def caught_only(captures, **fields):
    seen = captures.any(axis=1)
    covariates = {k: np.asarray(v)[seen] for k, v in fields.pop("covariates", {}).items()}
    return Histories(captures[seen], covariates=covariates, **fields)


def simulate_closed(rng, p, occasions, c=None):
    """`p` has a value per animal; `c` applies after first capture."""
    captures = np.zeros((len(p), occasions), bool)
    for t in range(occasions):
        chance = p if c is None else np.where(captures.any(axis=1), c, p)
        captures[:, t] = rng.random(len(p)) < chance
    return captures


def simulate_open(rng, size, pent, s, p):
    """Captures, and who is present at each occasion."""
    entry = rng.choice(len(pent), size, p=pent)
    present = np.zeros((size, len(pent)), bool)
    for t in range(len(pent)):
        present[:, t] = (entry == t) | (present[:, t - 1] & (rng.random(size) < s))
    return present & (rng.random(present.shape) < p), present


def simulate_robust(rng, size, periods, occasions, phi, gamma, gamma_stay, p, share=0.0):
    """Captures, the number present in each period, and intervals. `p` is a pair, by class."""
    alive, here = np.ones(size, bool), np.ones(size, bool)
    parts, present = [], []
    for _ in range(periods):
        chance = np.where(rng.random(size) < share, p[1], p[0]) * (alive & here)
        parts.append(simulate_closed(rng, chance, occasions))
        present.append(int((alive & here).sum()))
        alive &= rng.random(size) < phi
        here = rng.random(size) >= np.where(here, gamma, gamma_stay)
    return np.hstack(parts), present, (([0] * (occasions - 1) + [1]) * periods)[:-1]


def path_probability(seen, start, state, move, detect, states):
    """Of `seen`, a state or None at each later time, by a sum over every path, death included.

    `move(t, a, b)` leads from time t to t + 1, and `detect(t, state)` is the chance of a sighting.
    """
    total = 0.0
    for later in itertools.product(states, repeat=len(seen) - start - 1):
        path, chance = dict(enumerate((state, *later), start)), 1.0
        for t in range(start + 1, len(seen)):
            p = detect(t, path[t])
            chance *= move(t - 1, path[t - 1], path[t])
            chance *= 1 - p if seen[t] is None else p * (seen[t] == path[t])
        total += chance
    return total


def simulate_states(rng, animals, occasions, phi, p, psi):
    """`phi` and `p` have a value per state, and `psi` a row; marking is spread evenly."""
    first, state = rng.integers(occasions - 1, size=animals), rng.integers(len(p), size=animals)
    codes, alive = np.zeros((animals, occasions), int), np.ones(animals, bool)
    for t in range(occasions):
        old = first < t
        alive &= ~old | (rng.random(animals) < np.asarray(phi)[state])
        moved = (rng.random((animals, 1)) > np.cumsum(psi, axis=1)[state, :-1]).sum(axis=1)
        state = np.where(old, moved, state)
        seen = (first == t) | (old & alive & (rng.random(animals) < np.asarray(p)[state]))
        codes[:, t] = seen * (state + 1)
    return Histories(codes > 0, states=codes, state_names=tuple("ABCDEFGH"[: len(p)]))


def simulate_deaths(rng, animals, occasions, phi, p, reporting, fidelity):
    """Live-dead histories. p = 0 gives recoveries, and p = reporting = fidelity = 1 known fates."""
    first = rng.integers(occasions, size=animals)
    pairs = np.zeros((animals, occasions, 2), bool)
    alive, here = np.ones(animals, bool), np.ones(animals, bool)
    for t in range(occasions):
        marked = alive & (first <= t)
        pairs[:, t, 0] = (first == t) | (marked & here & (rng.random(animals) < p))
        dies = marked & (rng.random(animals) >= phi)
        pairs[:, t, 1] = dies & (rng.random(animals) < reporting)
        alive &= ~dies
        here &= ~marked | (rng.random(animals) < fidelity)
    return Histories(pairs.reshape(animals, -1), live_dead=True)


def simulate_growth(rng, size, occasions, phi, p, f, branching=False):
    """Entries are Poisson about what is expected, or if `branching`, follow those present."""
    present = np.ones(size if branching else rng.poisson(size), bool)
    captures = np.zeros((len(present), occasions), bool)
    for t in range(occasions):
        captures[:, t] = present & (rng.random(len(present)) < p)
        recruits = rng.poisson(f * (present.sum() if branching else size * (phi + f) ** t))
        present = np.append(present & (rng.random(len(present)) < phi), np.ones(recruits, bool))
        captures = np.pad(captures, ((0, recruits), (0, 0)))
    return caught_only(captures)

"""States, growth and deaths: each likelihood beside a sum over every hidden path."""

import itertools
import math
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest

from recapture.data.histories import Histories
from recapture.nonspatial.known_fate import KnownFate
from recapture.nonspatial.live_dead import LiveDead
from recapture.nonspatial.model import read_model
from recapture.nonspatial.multistate import Multistate
from recapture.nonspatial.pradel import Pradel
from recapture.nonspatial.recovery import FORMS, Recovery
from tests.nonspatial import plain
from tests.nonspatial.plain import expit
from tests.nonspatial.test_likelihoods import arbitrary, assert_agrees, random_histories

LENGTHS = (0.5, 2.0, 1.0)


def build(kind, histories, formulas=(), fixed=None, extra=(), **options):
    return kind(read_model(histories, (*kind.parameters, *extra), formulas, fixed, None, options))


def with_states(histories, names, seed=3):
    codes = np.random.default_rng(seed).integers(1, len(names) + 1, histories.captures.shape)
    return replace(histories, states=codes * histories.captures, state_names=tuple(names))


@pytest.mark.parametrize("hidden", ["", "X"])
def test_multistate(hidden):
    histories = with_states(random_histories(4, LENGTHS, rows=25), "AB")
    dots = ~histories.captures & (np.arange(4) == 2) & (np.arange(25) % 3 == 0)[:, None]
    histories, names = replace(histories, unsampled=dots), "AB" + hidden
    formulas = ["phi ~ state + t + mass", "p ~ state + sex", "psi ~ pair + mass + TSM"]
    fixed = {"psi[X:B]": 0, "psi[A:X,t=2]": 0.3} if hidden else {}
    likelihood = build(Multistate, histories, formulas, fixed, unobservable=list(hidden))
    theta, beta = arbitrary(likelihood)
    total = 0.0
    for row, (count, removed) in enumerate(zip(histories.counts, histories.removed, strict=True)):
        sex, mass = (column[row] for column in histories.covariates.values())
        first, last = histories.first[row], histories.last[row]

        def move(t, a, b, mass=mass, first=first):
            if a == "dead":
                return float(b == "dead")
            eta = beta["phi"] + beta[f"phi.state[T.{a}]"] + beta[f"phi.t[T.{t + 1}]"]
            s = expit(eta + beta["phi.mass"] * mass) ** LENGTHS[t]
            held = {"B": 0} if a == "X" else {}
            held = {"X": 0.3} if hidden and (a, t) == ("A", 1) else held
            eta = beta["psi"] + beta["psi.mass"] * mass + beta["psi.TSM"] * sum(LENGTHS[first:t])
            odds = {c: math.exp(eta + beta[f"psi.pair[T.{a}>{c}]"]) for c in set(names) - {*held}}
            odds[a] = 1.0
            rest = (1 - sum(held.values())) / sum(odds.values())
            return 1 - s if b == "dead" else s * (held[b] if b in held else rest * odds[b])

        def detect(t, state, row=row, sex=sex):
            eta = beta["p"] + beta[f"p.state[T.{state}]"] + beta[f"p.sex[T.{sex}]"]
            return expit(eta) * (state in "AB" and not dots[row, t])

        seen = [(None, *"AB")[code] for code in histories.states[row, : last + 1 if removed else 4]]
        chance = plain.path_probability(seen, first, seen[first], move, detect, [*names, "dead"])
        total += count * math.log(chance)
    assert_agrees(likelihood, theta, total)


@pytest.mark.parametrize("kind", ["f", "lambda", "seniority"])
def test_pradel_is_the_likelihood_of_his_paper(kind):
    """Read backwards from the first capture with seniority, and forwards with survival."""
    histories = replace(random_histories(4, LENGTHS), removed=np.zeros(40, bool))
    formulas = ["phi ~ t", "p ~ T + mass", f"{kind} ~ sex + T"]
    likelihood = build(Pradel, histories, formulas, extra=[kind], recruitment=kind)
    theta, beta = arbitrary(likelihood)
    if kind == "lambda":  # well above phi
        theta[likelihood.layout.slices[kind].start] += 2
        beta.update(zip(likelihood.layout.names, likelihood.layout.basis @ theta, strict=True))
    elapsed, total = np.cumsum([0, *LENGTHS]), 0.0
    phi = np.array([expit(beta["phi"] + beta[f"phi.t[T.{t}]"]) for t in (1, 2, 3)])
    for row, count in enumerate(histories.counts):
        sex, mass = (column[row] for column in histories.covariates.values())
        own = np.exp(beta[kind] + beta[f"{kind}.sex[T.{sex}]"] + beta[f"{kind}.T"] * elapsed[:3])
        growth = {"f": phi + own, "lambda": own, "seniority": phi * (1 + own) / own}[
            kind
        ] ** LENGTHS
        s, size = phi**LENGTHS, np.cumprod([1, *growth])
        p = [expit(beta["p"] + beta["p.T"] * t + beta["p.mass"] * mass) for t in elapsed]
        unmarked = [1.0]
        for t, gamma in enumerate(s / growth):
            unmarked.append(1 - gamma + gamma * (1 - p[t]) * unmarked[t])
        new, first = size * unmarked * p, histories.first[row]
        later = plain.lifetime_probability(histories.captures[row], first, s.item, p.__getitem__)
        total += count * math.log(new[first] / new.sum() * later)
    assert_agrees(likelihood, theta, total)


def dead_histories(p):
    histories = plain.simulate_deaths(np.random.default_rng(1), 40, 3, 0.6, p, 0.6, 0.8)
    mass = np.random.default_rng(2).normal(size=40)
    return replace(histories, covariates={"mass": mass}, intervals=LENGTHS)


@pytest.mark.parametrize("form", ["live-dead", "seber"])
def test_live_dead_and_seber(form):
    is_joint = form == "live-dead"
    histories, formulas = dead_histories(0.6 * is_joint), ["phi ~ mass + Age", "reporting ~ t"]
    options = {"initial_age": 2} | ({} if is_joint else {"form": form, "extra": ["reporting"]})
    formulas += ["p ~ t", "fidelity ~ mass"] * is_joint
    likelihood = build(LiveDead if is_joint else Recovery, histories, formulas, **options)
    theta, beta = arbitrary(likelihood)
    total = 0.0
    for row, mass in enumerate(histories.covariates["mass"]):
        first = histories.first[row]

        def move(t, a, b, mass=mass, first=first):
            age = 2 + sum(LENGTHS[first:t])
            s = expit(beta["phi"] + beta["phi.mass"] * mass + beta["phi.Age"] * age) ** LENGTHS[t]
            stays = expit(beta["fidelity"] + beta["fidelity.mass"] * mass) * (a == "here")
            alive = {"here": s * stays, "away": s * (1 - stays), "died": 1 - s, "gone": 0}
            return alive[b] if a in ("here", "away") else float(b == "gone")

        def detect(t, state):
            if state == "died":
                return expit(beta["reporting"] + beta[f"reporting.t[T.{t}]"])
            return (
                expit(beta["p"] + beta[f"p.t[T.{t + 1}]"]) * (state == "here" and t < 3) * is_joint
            )

        seen = ["here" if live else None for live in (*histories.live[row], False)]
        for t in np.flatnonzero(histories.dead[row]):
            seen[t + 1] = "died"
        states = ("here", "away", "died", "gone")
        total += math.log(plain.path_probability(seen, first, "here", move, detect, states))
    assert_agrees(likelihood, theta, total)


def test_brownie():
    histories = dead_histories(0)
    formulas = ["phi ~ mass", "recovery ~ t"]
    likelihood = build(Recovery, histories, formulas, extra=["recovery"], form="brownie")
    theta = arbitrary(likelihood)[0] - 2 * (np.array(likelihood.layout.names) == "recovery")
    beta = defaultdict(float)
    beta.update(zip(likelihood.layout.names, likelihood.layout.basis @ theta, strict=True))
    f, total = [expit(beta["recovery"] + beta[f"recovery.t[T.{t}]"]) for t in (1, 2, 3)], 0.0
    for first, dead, mass in zip(
        histories.first, histories.dead, *histories.covariates.values(), strict=True
    ):
        phi = expit(beta["phi"] + beta["phi.mass"] * mass)
        cells = [phi ** sum(LENGTHS[first:t]) * f[t] * (t >= first) for t in range(3)]
        total += math.log(cells[dead.argmax()] if dead.any() else 1 - sum(cells))
    assert_agrees(likelihood, theta, total)


def test_known_fate_leaves_out_the_intervals_not_followed():
    pairs = [[1, 0, 0, 0, 1, 1], [0, 0, 1, 0, 1, 0], [1, 1, 0, 0, 0, 0], [1, 0, 1, 0, 0, 0]]
    histories = Histories(pairs, [2, 3, 1, 4], intervals=LENGTHS, live_dead=True)
    likelihood = build(KnownFate, histories, "phi ~ t")
    theta, beta = arbitrary(likelihood)
    s = np.array([expit(beta["phi"] + beta[f"phi.t[T.{t}]"]) for t in (1, 2, 3)]) ** LENGTHS
    assert_agrees(likelihood, theta, np.log(s) @ [6, 7, 3] + np.log(1 - s) @ [1, 0, 2])


def every_pair(occasions, again):
    """The live-dead histories of an animal released on the first occasion."""
    for later in itertools.product((0, 1) if again else (0,), repeat=occasions - 1):
        for death in (None, *range(occasions)):
            if death is None or not any(later[death:]):
                yield [x for t, live in enumerate((1, *later)) for x in (live, t == death)]


def every_fate():
    yield [1, 0] * 3
    yield from ([1, 0] * t + [1, 1] + [0, 0] * (2 - t) for t in range(3))


VALUES = {"phi": 0.7, "phi[2]": 0.4}
SPACES = {
    "multistate": (
        Multistate,
        [(1, *later) for later in itertools.product(range(3), repeat=3)],
        {"p[A]": 0.3, "p[B]": 0.8, "psi": 0.2, "psi[A:B]": 0.5, "psi[X:A]": 0},
        {"unobservable": ["X"]},
    ),
    "pradel": (Pradel, plain.every_history(4), {"p": 0.4, "f": 1.5}, {"recruitment": "f"}),
    "known-fate": (KnownFate, list(every_fate()), {}, {}),
    "brownie": (Recovery, list(every_pair(3, False)), {"recovery": 0.1}, {"form": "brownie"}),
    "seber": (Recovery, list(every_pair(3, False)), {"reporting": 0.3}, {"form": "seber"}),
    "live-dead": (
        LiveDead,
        list(every_pair(3, True)),
        {"p": 0.4, "reporting": 0.3, "fidelity": 0.8},
        {},
    ),
}


@pytest.mark.parametrize("name", SPACES)
def test_all_possible_histories_sum_to_one(name):
    kind, rows, fixed, options = SPACES[name]
    extra, total = [FORMS.get(x, x) for x in options.values() if isinstance(x, str)], 0.0
    for codes in np.array(rows, int)[:, None]:
        fields = {"states": codes, "state_names": ("A", "B")} if kind is Multistate else {}
        histories = Histories(codes > 0, intervals=LENGTHS, live_dead=codes.size == 6, **fields)
        total += math.exp(
            build(kind, histories, (), VALUES | fixed, extra, **options)(np.zeros(0))[0]
        )
    assert total == pytest.approx(1, abs=1e-12)

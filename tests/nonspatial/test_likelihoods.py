"""The kernels beside sums over every hidden state, at arbitrary coefficients."""

import math
from collections import defaultdict

import numpy as np
import pytest

from recapture.data.histories import Histories
from recapture.nonspatial.cjs import Cjs
from recapture.nonspatial.model import read_model
from recapture.nonspatial.periods import PeriodLikelihood
from recapture.nonspatial.popan import Popan
from recapture.nonspatial.robust import EMIGRATION, Robust
from recapture.nonspatial.routines import best_f0s
from tests.nonspatial import plain
from tests.nonspatial.plain import expit, log_factorial

SIZES, GAPS = (2, 3, 1, 2), (0.5, 2.0, 1.0)
ROBUST_INTERVALS = [0, 0.5, 0, 0, 2.0, 1.0, 0]


def random_histories(occasions, intervals=None, seed=1, rows=40):
    rng = np.random.default_rng(seed)
    captures = rng.random((rows, occasions)) < 0.4
    captures[np.arange(rows), rng.integers(occasions, size=rows)] = True
    return Histories(
        captures,
        counts=rng.integers(1, 4, rows),
        removed=rng.random(rows) < 0.2,
        covariates={"sex": rng.choice(["f", "m"], rows), "mass": rng.normal(size=rows)},
        groups=("sex",),
        intervals=intervals,
    )


def arbitrary(likelihood, seed=2):
    """A `theta`, and its coefficients by name; those that the model lacks are 0."""
    theta = np.random.default_rng(seed).normal(0, 0.6, likelihood.layout.size)
    return theta, defaultdict(
        float, zip(likelihood.layout.names, likelihood.layout.basis @ theta, strict=True)
    )


def animals(histories):
    columns = (histories.counts, histories.removed, *histories.covariates.values())
    return zip(map(tuple, histories.captures * 1), *columns, strict=True)


def assert_agrees(likelihood, theta, expected):
    value, gradient = likelihood(theta)
    assert value == pytest.approx(expected, rel=1e-11)
    steps = 1e-5 * np.eye(len(theta))
    numeric = [(likelihood(theta + h)[0] - likelihood(theta - h)[0]) / 2e-5 for h in steps]
    assert gradient == pytest.approx(numeric, rel=1e-6, abs=1e-6)


def chance_of_capture(beta, sex, mass, period=0):
    return lambda t, past, kind: expit(
        beta["p"]
        + beta[f"p.t[T.{t + 1}]"]
        + beta[f"p.session[T.{period + 1}]"]
        + beta["p.b"] * any(past)
        + beta["p.B"] * any(past[-1:])
        + beta["p.h2[T.2]"] * kind
        + beta[f"p.sex[T.{sex}]"]
        + beta["p.mass"] * mass
    )


@pytest.mark.parametrize("conditional", [False, True])
@pytest.mark.parametrize("terms", ["1", "t", "b", "B", "h2", "t + b + B + h2 + sex"])
def test_closed(terms, conditional):
    histories = random_histories(5)
    formula = f"p ~ {terms}" + " + mass" * conditional
    likelihood = PeriodLikelihood(read_model(histories, ("p",), formula, None, conditional))
    theta, beta = arbitrary(likelihood)
    share = expit(beta["pmix"]) * ("h2" in terms)
    total = 0.0
    for history, count, removed, sex, mass in animals(histories):
        p = chance_of_capture(beta, sex, mass)
        total += count * math.log(plain.closed_probability(history, p, share, removed))
        total -= conditional * count * math.log(1 - plain.closed_probability((0,) * 5, p, share))
    for sex in "" if conditional else "fm":
        n = histories.counts[histories.covariates["sex"] == sex].sum()
        f0 = math.exp(beta[f"f0.sex[{sex}]"])
        zero = plain.closed_probability((0,) * 5, chance_of_capture(beta, sex, 0), share)
        total += f0 * math.log(zero) + log_factorial(n + f0) - log_factorial(f0)
    assert_agrees(likelihood, theta, total)


def robust_twin(beta, emigration, sex, mass, mixture):
    """The closed probability within a period, then phi, gamma and gamma_stay by interval."""

    def within(j, part, removed):
        share = expit(beta["pmix"] + beta[f"pmix.session[T.{j + 1}]"]) * mixture
        return plain.closed_probability(part, chance_of_capture(beta, sex, mass, j), share, removed)

    def phi(j):
        return expit(beta["phi"] + beta[f"phi.t[T.{j + 1}]"] + beta["phi.mass"] * mass) ** GAPS[j]

    def gamma(j):
        return expit(beta["gamma"] + beta[f"gamma.t[T.{j + 1}]"]) * (emigration != "none")

    def stay(j):
        return expit(beta["gamma_stay"] + beta[f"gamma_stay.t[T.{j + 1}]"])

    return within, phi, gamma, stay if emigration == "markov" else gamma


def robust_likelihood(histories, emigration, conditional, mixture):
    between = ("phi", "gamma", "gamma_stay")[: ["none", "random", "markov"].index(emigration) + 1]
    formulas = ["phi ~ t + mass", *(f"{name} ~ t" for name in between[1:])]
    formulas += ["p ~ session + t + b + sex" + " + h2" * mixture + " + mass" * conditional]
    formulas += ["pmix ~ session"] * mixture
    model = read_model(histories, (*between, "p", "pmix"), formulas, None, conditional)
    return Robust(model)


@pytest.mark.parametrize("mixture", [False, True])
@pytest.mark.parametrize("conditional", [False, True])
@pytest.mark.parametrize("emigration", ["none", "random", "markov"])
def test_robust(emigration, conditional, mixture):
    histories = random_histories(8, ROBUST_INTERVALS)
    likelihood = robust_likelihood(histories, emigration, conditional, mixture)
    theta, beta = arbitrary(likelihood)
    total = 0.0
    for history, count, removed, sex, mass in animals(histories):
        twin = robust_twin(beta, emigration, sex, mass, mixture)
        total += count * math.log(plain.robust_probability(history, SIZES, *twin, removed))
    seen = histories.pooled().captures * histories.counts[:, None]
    for sex in "" if conditional else "fm":
        for j, n in enumerate(seen[histories.covariates["sex"] == sex].sum(axis=0)):
            f0 = math.exp(beta[f"f0.sex[{sex}]:session[{j + 1}]"])
            zero = robust_twin(beta, emigration, sex, 0, mixture)[0](j, (0,) * SIZES[j], False)
            total += n * math.log(1 - zero) + f0 * math.log(zero)
            total += log_factorial(n + f0) - log_factorial(f0)
    assert_agrees(likelihood, theta, total)


@pytest.mark.parametrize("emigration", ["random", "markov"])
def test_huggins_mixture_robust_histories_sum_to_one_for_each_cohort(emigration):
    totals = defaultdict(float)
    for history in plain.every_history(6):
        histories = Histories([history], intervals=[0, 2, 0, 1, 0])
        model = read_model(
            histories, ("phi", *EMIGRATION[emigration], "p"), "p ~ b + h2", None, True
        )
        likelihood = Robust(model)
        totals[history.index(1) // 2] += math.exp(likelihood(arbitrary(likelihood)[0])[0])
    assert list(totals.values()) == pytest.approx([1, 1, 1], abs=1e-12)


INTERVALS = (1.0, 0.5, 0.0, 2.5)
ELAPSED = np.cumsum([0, *INTERVALS])


def open_twin(beta, history, sex, mass):
    first = history.index(1) if any(history) else 0

    def s(t):
        eta = beta["phi"] + beta[f"phi.t[T.{t + 1}]"] + beta["phi.mass"] * mass
        return expit(eta + beta["phi.Age"] * (ELAPSED[t] - ELAPSED[first])) ** INTERVALS[t]

    def p(t):
        eta = beta["p"] + beta["p.T"] * ELAPSED[t] + beta[f"p.sex[T.{sex}]"] + beta["p.mass"] * mass
        return expit(eta + beta["p.B"] * history[t - 1] + beta[f"p.cohort[T.{first + 1}]"])

    return s, p


@pytest.mark.parametrize(
    "formulas", [[], ["phi ~ t + mass", "p ~ sex"], ["phi ~ Age", "p ~ B + cohort"]]
)
def test_cjs(formulas):
    histories = random_histories(5, INTERVALS)
    model = read_model(histories, ("phi", "p"), formulas, None, None)
    likelihood = Cjs(model)
    theta, beta = arbitrary(likelihood)
    total = 0.0
    for history, count, removed, sex, mass in animals(histories):
        twin = open_twin(beta, history, sex, mass)
        total += count * math.log(
            plain.lifetime_probability(history, history.index(1), *twin, removed)
        )
    assert_agrees(likelihood, theta, total)


@pytest.mark.parametrize("conditional", [False, True])
def test_popan(conditional):
    histories = random_histories(5, INTERVALS)
    formulas = [f"{text}{' + mass' * conditional}" for text in ("phi ~ t", "p ~ T + sex")]
    model = read_model(
        histories, ("phi", "p", "pent"), [*formulas, "pent ~ t + sex"], None, conditional
    )
    likelihood = Popan(model)
    theta, beta = arbitrary(likelihood)

    def probability(history, sex, mass, removed=False):
        etas = [
            beta["pent"] + beta[f"pent.t[T.{t}]"] + beta[f"pent.sex[T.{sex}]"] for t in range(2, 6)
        ]
        pent = np.exp([0, *etas]) / np.exp([0, *etas]).sum()
        return plain.popan_probability(history, pent, *open_twin(beta, history, sex, mass), removed)

    assert sum(
        probability(h, "m", 1) for h in [(0,) * 5, *plain.every_history(5)]
    ) == pytest.approx(1)
    total = 0.0
    for history, count, removed, sex, mass in animals(histories):
        total += count * math.log(probability(history, sex, mass, removed))
        total -= conditional * count * math.log(1 - probability((0,) * 5, sex, mass))
    for sex in "" if conditional else "fm":
        own, f0 = histories.covariates["sex"] == sex, math.exp(beta[f"f0.sex[{sex}]"])
        u = np.bincount(histories.first[own], histories.counts[own])
        total += f0 * math.log(probability((0,) * 5, sex, 0)) - sum(map(log_factorial, u))
        total += log_factorial(u.sum() + f0) - log_factorial(f0)
    assert_agrees(likelihood, theta, total)


def test_two_animals_by_hand():
    likelihood = PeriodLikelihood(read_model(Histories([[1, 1], [0, 1]]), ("p",), (), None, False))
    # p = 1/2 and f0 = 1: three histories of probability 1/4 each, and 3! / 1!.
    assert likelihood(np.zeros(2))[0] == pytest.approx(math.log(6 / 64))


def test_parts_rebuild_the_full_likelihood():
    full = PeriodLikelihood(read_model(random_histories(5), ("p",), "p ~ h2 + sex", None, False))
    theta = arbitrary(full)[0]
    seen, slope, log_zero, zero_slopes = full.conditional().parts(theta[:-2])
    f0 = np.exp(theta[-2:])
    factorials = sum(
        log_factorial(n + x) - log_factorial(x) for n, x in zip(full.caught, f0, strict=True)
    )
    assert seen + f0 @ log_zero + factorials == pytest.approx(full(theta)[0])
    assert slope + f0 @ zero_slopes == pytest.approx(full(theta)[1][:-2])


@pytest.mark.parametrize("n", [1, 5, 40, 3000])
def test_profiled_f0_solves_its_equation(n):
    log_zero = np.array([-1e-9, -1e-3, -0.3, -2.0, -12.0])
    for f0, log in zip(best_f0s(np.full(5, float(n)), log_zero), log_zero, strict=True):
        slope = (1 / (f0 + np.arange(1, n + 1))).sum()
        assert slope == pytest.approx(-log, rel=1e-8) or (f0 == 0 and slope < -log)

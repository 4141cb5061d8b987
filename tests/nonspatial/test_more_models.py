"""States, growth, deaths and ages, as a user meets them."""

import json
from dataclasses import replace

import numpy as np
import pytest

import recapture as rc
from recapture.data.histories import Histories
from recapture.nonspatial.suits import suitable
from tests.nonspatial import plain

PSI = [[0.7, 0.2, 0.1], [0.1, 0.8, 0.1], [0.0, 0.4, 0.6]]


def draw(family, seed=1, animals=1500):
    rng = np.random.default_rng(seed)
    if family == "multistate":
        return plain.simulate_states(rng, animals, 6, [0.8] * 3, [0.6] * 3, PSI)
    if family == "pradel":
        return plain.simulate_growth(rng, animals // 2, 6, 0.8, 0.6, 0.3)
    own = {"known-fate": (1, 1, 1), "recovery": (0, 0.4, 1), "live-dead": (0.6, 0.4, 0.8)}[family]
    return plain.simulate_deaths(rng, animals, 6, 0.8, *own)


FITS = {
    "multistate": (rc.fit_multistate, {"p": 0.6}),
    "pradel": (rc.fit_pradel, {"p": 0.6, "f": 0.3, "lambda": 1.1, "seniority": 0.8 / 1.1}),
    "known-fate": (rc.fit_known_fate, {}),
    "recovery": (rc.fit_recovery, {"recovery": 0.08}),
    "live-dead": (rc.fit_live_dead, {"p": 0.6, "reporting": 0.4, "fidelity": 0.8}),
}


def assert_near(row, truth):
    assert abs(row.estimate - truth) < 3.5 * row.se


def figures(fit, parameter):
    return [x for r in fit.rows if r.parameter == parameter for x in (r.estimate, r.se)]


@pytest.mark.parametrize("family", FITS)
def test_fit_repeat_save_compare_and_simulate(family, tmp_path):
    function, truths = FITS[family]
    fit = function(draw(family))
    for name, truth in ({"phi": 0.8} | truths).items():
        assert_near(fit.estimate(name), truth)
    assert fit.details["n_estimable"] == fit.n_parameters - len(fit.details["boundary"])
    assert suitable(fit.histories)[0][0] == family.replace("pradel", "cjs")
    assert function(fit.histories, **fit.settings).as_dict() == fit.as_dict()
    rc.save_fit(fit, tmp_path / "fit.json")
    loaded = rc.load_fit(tmp_path / "fit.json")
    assert json.dumps(loaded.as_dict()) == json.dumps(fit.as_dict())
    comparison = rc.compare([loaded, function(fit.histories, model="phi ~ T")], c_hat=1.5)
    assert (comparison.criterion, comparison.ratio_tests[0].df) == ("QAICc", 1)
    again = function(rc.simulate_histories(loaded, seed=2))
    assert again.n_animals == fit.n_animals
    for name in ("phi", *truths):
        assert_near(again.estimate(name), fit.estimate(name).estimate)


@pytest.mark.parametrize("family", FITS)
def test_c_hat_counts_the_copies_of_each_animal(family):
    tests = [
        FITS[family][0](replace(own, counts=2 * own.counts)).details["goodness_of_fit"]
        for own in (draw(family, seed) for seed in range(4 if family == "multistate" else 12))
    ]
    assert np.mean([test["c_hat"] for test in tests]) == pytest.approx(2, rel=0.3)


def test_results_are_keyed_by_label_whatever_the_order():
    histories = draw("multistate")
    turned = replace(histories, states=(4 - histories.states) % 4, state_names=("C", "B", "A"))
    keywords = {"model": ["phi ~ state", "p ~ state"], "fixed": {"psi[C:A]": 0}}
    one, other = (rc.fit_multistate(own, **keywords) for own in (histories, turned))
    assert (one.basis, one.n_parameters) == (other.basis, 11)
    for row in one.rows:
        twin = other.estimate(row.parameter, **row.levels)
        assert (twin.estimate, twin.se) == pytest.approx((row.estimate, row.se), rel=2e-3)
        if row.parameter == "psi":
            assert_near(row, PSI["ABC".index(row.levels["state"])]["ABC".index(row.levels["to"])])


def test_one_psi_for_uneven_intervals_is_warned_of():
    fit = rc.fit_multistate(draw("multistate", animals=200), intervals=[1, 1, 3, 1, 1], gof=False)
    assert "from 1 to 3" in fit.findings["intervals"].text


def test_a_move_never_made_is_a_boundary():
    certain = plain.simulate_states(np.random.default_rng(1), 600, 5, [0.8] * 3, [1] * 3, PSI)
    assert rc.fit_multistate(certain, fixed={"p": 1}).details["boundary"] == ["psi (state=C, to=A)"]


def test_a_state_never_seen_is_temporary_emigration():
    psi = [[0.7, 0.3], [0.5, 0.5]]
    full = plain.simulate_states(np.random.default_rng(2), 8000, 8, [0.85] * 2, [0.7, 0], psi)
    histories = Histories(full.captures[full.states.max(axis=1) == 1])
    fit = rc.fit_multistate(histories, unobservable="away", fixed={"p": 0.7})
    assert_near(fit.estimate("psi", state="1", to="away"), 0.3)
    assert_near(fit.estimate("psi", state="away", to="1"), 0.5)


def test_starts_that_disagree_are_reported():
    """Data of this shape have a second maximum, with most animals hidden in one state."""
    strings = {"A0A0": 30, "B0B0": 30, "AB00": 12, "BA00": 12, "A000": 40, "B000": 40}
    strings |= {"0A0A": 30, "0B0B": 30, "AAB0": 4, "BBA0": 5}
    histories = replace(rc.read_histories(list(strings)), counts=list(strings.values()))
    fit = rc.fit_multistate(histories, model="p ~ state", starts=10, gof=False)
    assert fit.loglik == max(fit.details["maxima"]) > min(fit.details["maxima"]) + 0.01
    assert any("starts disagree" in warning for warning in fit.warnings)
    assert rc.check_fit(fit)["local maxima"].is_flagged


@pytest.mark.parametrize(
    ("fixed", "words"),
    [
        ({"psi[B:A]": 0}, "history 0B0A is impossible.*'B' at time 2.*'A' at time 4"),
        ({"p[state=B,t=2]": 0}, "history AB00 is impossible"),
        ({"phi": 1, "p": 1}, "history AB00 is impossible.*stay unseen"),
        ({"psi[A:C]": 0}, "Unknown to at which"),
        ({"psi[A:B]": 0.6, "psi[A:A]": 0.6}, "out of 'A' sum to 1.2"),
    ],
)
def test_what_the_fixed_values_forbid_is_named(fixed, words):
    with pytest.raises(rc.InputError, match=words):
        rc.fit_multistate(rc.read_histories(["AAAA", "AB00", "0B0A"]), fixed=fixed)


def test_a_number_that_is_a_time_and_a_state_is_refused():
    with pytest.raises(rc.InputError, match=r"p\[t=2\] or p\[state=2\]"):
        rc.fit_multistate(rc.read_histories(["121", "220"]), fixed={"p[2]": 0})


def test_memory_shows_in_wbwa():
    histories = draw("multistate")
    codes = np.tile(np.array([[1, 2] * 3, [2, 1] * 3, [3, 2] * 3], np.int8), (40, 1))
    codes = np.vstack([histories.states, codes])
    fit = rc.fit_multistate(Histories(codes > 0, states=codes))
    assert rc.check_fit(fit)["memory"].verdict == "problem"


def test_the_three_forms_of_pradel_are_one_model():
    histories = replace(draw("pradel"), intervals=[1, 2, 1, 0.5, 1])
    first, *others = (rc.fit_pradel(histories, recruitment=x) for x in ("f", "lambda", "seniority"))
    for other in others:
        for name in ("phi", "f", "lambda", "seniority"):
            assert figures(other, name) == pytest.approx(figures(first, name), rel=1e-3)
    assert rc.fit_pradel(histories, recruitment="lambda", fixed={"lambda": 1}).n_parameters == 2


def test_the_survival_curve_is_kaplan_meier_with_greenwoods_variance():
    fit = rc.fit_known_fate(draw("known-fate", animals=200), model="phi ~ t")
    at_risk, deaths = (np.array(fit.details[name]) for name in ("at_risk", "deaths"))
    curve = np.cumprod(1 - deaths / at_risk)
    se = curve * np.sqrt(np.cumsum(deaths / at_risk / (at_risk - deaths)))
    assert figures(fit, "survival") == pytest.approx(np.c_[curve, se].ravel(), rel=1e-3)


def aged(rng, animals=4000):
    """Young survive their first interval with 0.4, and all others with 0.8."""
    first, young = rng.integers(5, size=animals), rng.random(animals) < 0.6
    captures, alive = np.zeros((animals, 6), bool), np.ones(animals, bool)
    for t in range(6):
        captures[:, t] = (first == t) | ((first < t) & alive & (rng.random(animals) < 0.6))
        alive &= (first > t) | (rng.random(animals) < np.where(young & (first == t), 0.4, 0.8))
    return Histories(captures, covariates={"stage": np.where(young, "young", "adult")})


def test_true_age_is_not_time_since_marking():
    histories = aged(np.random.default_rng(1))
    ages = {"initial_age": "stage=young:0,adult:1", "age_classes": [0, 1]}
    fit = rc.fit_cjs(histories, model="phi ~ age", **ages)
    assert_near(fit.estimate("phi", age="0-1"), 0.4)
    assert_near(fit.estimate("phi", age="1+"), 0.8)
    assert fit.loglik > rc.fit_cjs(histories, model="phi ~ I(TSM > 0)").loglik + 50
    assert "allows for this" in rc.check_fit(fit)["transients"].evidence
    doubled = replace(histories, captures=histories.captures.repeat(2, axis=1))
    keywords = {"intervals": [0, 1] * 5 + [0], "emigration": "random", "conditional": True}
    robust = rc.fit_robust(doubled, model="phi ~ age", fixed={"p": 1}, **keywords, **ages)
    assert figures(robust, "phi") == pytest.approx(figures(fit, "phi"), rel=1e-3)


@pytest.mark.parametrize(
    ("function", "keywords", "words"),
    [
        (rc.fit_cjs, {"model": "phi ~ age", "initial_age": "stage"}, "stage=adult:0,young:1"),
        (rc.fit_cjs, {"model": "phi ~ age", "age_classes": "3,1"}, "rising"),
        (rc.fit_cjs, {"initial_age": 1}, "no effect"),
        (rc.fit_pradel, {"model": "phi ~ age"}, "before they are marked"),
        (rc.fit_multistate, {}, "only one state"),
        (rc.fit_recovery, {}, "starts with a death.*cjs"),
    ],
)
def test_refusals(function, keywords, words):
    with pytest.raises(rc.InputError, match=words):
        function(aged(np.random.default_rng(1), 50), **keywords)


def test_a_covariate_may_be_blank_where_it_is_not_needed():
    histories = aged(np.random.default_rng(2), 300)
    mass = np.random.default_rng(3).normal(size=(6, 300))
    blank = np.where(np.arange(6)[:, None] < histories.first, np.nan, mass)

    def fit(values, stem):
        columns = {f"{stem}{t + 1}": values[t] for t in range(6)}
        return rc.fit_cjs(replace(histories, covariates=columns), model=f"phi ~ {stem}")

    # Columns called age1, age2 and so on are the animal's own age, not the built-in term.
    assert fit(blank, "age").loglik == pytest.approx(fit(mass, "mass").loglik)
    blank[4, 0] = np.nan
    with pytest.raises(rc.InputError, match="unknown for 1 animal"):
        fit(blank, "mass")


def test_an_occasion_without_captures_is_named_and_can_be_left_out():
    histories = aged(np.random.default_rng(4), 400)
    histories = plain.caught_only(histories.captures & (np.arange(6) != 2))
    histories = replace(histories, occasion_covariates={"rain": [1, 2, np.nan, 0, 3, 1]})
    assert "--unsampled 3" in rc.fit_cjs(histories).findings["occasions without captures"].text
    dotted = rc.fit_cjs(histories.with_unsampled([3]), model="p ~ rain")
    assert dotted.loglik == pytest.approx(
        rc.fit_cjs(histories, model="p ~ rain", fixed={"p[3]": 0}).loglik
    )
    assert not any("Nothing was caught" in warning for warning in dotted.warnings)


@pytest.mark.parametrize("function", [rc.fit_cjs, rc.fit_closed, rc.fit_popan, rc.fit_pradel])
@pytest.mark.parametrize("family", ["multistate", "recovery", "live-dead", "known-fate"])
def test_a_model_of_live_captures_warns_of_other_data(function, family):
    histories = replace(draw(family, animals=150), live_dead=False)
    assert f"recapture {family}" in function(histories, gof=False).findings["kind of data"].text


def test_no_verdict_contradicts_a_warning():
    for seed in range(40):
        fit = rc.fit_cjs(aged(np.random.default_rng(seed), 130))
        checks, said = rc.check_fit(fit), " ".join(fit.warnings)
        assert checks["transients"].is_flagged or "(transients)" not in said
        assert checks["trap response"].is_flagged or "(trap response" not in said
        assert "kind of data" not in [finding.topic for finding in fit.findings]

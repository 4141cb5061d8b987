"""Goodness of fit, the closure test, and the estimators from capture frequencies."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import chi2, chi2_contingency

import recapture as rc
from recapture.data.histories import Histories
from recapture.nonspatial.frequencies import chao, closure_test, jackknife
from recapture.nonspatial.goodness import between_occasions
from tests.nonspatial import plain


def closed(rng):
    return plain.caught_only(plain.simulate_closed(rng, np.full(100, 0.25), 6))


def mixed(rng):
    return plain.caught_only(plain.simulate_closed(rng, rng.choice([0.15, 0.6], 200), 7))


def opened(rng):
    return plain.caught_only(plain.simulate_open(rng, 400, np.full(7, 1 / 7), 0.75, 0.5)[0])


def periods(rng):
    captures, _, intervals = plain.simulate_robust(rng, 400, 7, 4, 0.85, 0.3, 0.7, (0.3, 0.3))
    return plain.caught_only(captures, intervals=intervals)


CASES = {
    "M0": (closed, rc.fit_closed),
    "Mh": (mixed, lambda histories: rc.fit_closed(histories, model="p ~ h2")),
    "cjs": (opened, rc.fit_cjs),
    "robust": (periods, lambda histories: rc.fit_robust(histories, emigration="markov")),
}


def calibration(case, replicates, copies):
    """Mean c-hat, and how often the test rejects."""
    rng, (simulate, fit) = np.random.default_rng(1), CASES[case]
    data = (simulate(rng) for _ in range(replicates))
    tests = [fit(replace(h, counts=h.counts * copies)).details["goodness_of_fit"] for h in data]
    return np.mean([(test["c_hat"], test["p_value"] < 0.05) for test in tests], axis=0)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("copies", [1, 3])
def test_c_hat_counts_the_copies_of_each_animal(case, copies):
    assert calibration(case, 15, copies)[0] == pytest.approx(copies, rel=0.3)


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_calibration(case):
    (c_hat, rejected), (doubled, _) = calibration(case, 400, 1), calibration(case, 400, 2)
    print(f"{case}: c-hat {c_hat:.2f}, rejected {rejected:.3f}, c-hat for pairs {doubled:.2f}")
    assert (c_hat, doubled) == pytest.approx((1, 2), rel=0.08)
    assert 0.015 < rejected < 0.085


def test_a_wrong_model_is_flagged_and_auto_applies_c_hat():
    histories = mixed(np.random.default_rng(2))
    assert any("Lack of fit" in warning for warning in rc.fit_closed(histories).warnings)
    details = rc.fit_closed(histories, c_hat="auto").details
    assert details["c_hat"] == details["goodness_of_fit"]["c_hat"] > 2


def test_transients_show_in_3sr_and_a_model_of_age_takes_them():
    residents = opened(np.random.default_rng(3))
    passing = np.repeat(np.eye(7, dtype=bool), 60, axis=0)
    histories = Histories(np.vstack([residents.captures, passing]))
    assert "transients" in rc.fit_cjs(histories).warnings[0]
    assert rc.fit_cjs(histories, model="phi ~ I(Age > 0)").warnings == ()


def test_3sr_and_2ct_by_hand():
    counts = {"1110": 20, "1100": 10, "0110": 12, "0100": 25, "1010": 9, "1001": 14, "0101": 6}
    histories = Histories([list(map(int, key)) for key in counts], counts=list(counts.values()))
    found = {test.test: test for test in between_occasions(histories)}
    # On occasion 2: new and old animals, seen again or not; missed and caught, next seen at 3 or 4.
    for name, table in {"3.SR": [[18, 25], [20, 10]], "2.CT": [[9, 14], [32, 6]]}.items():
        pearson = chi2_contingency(table, correction=False).statistic
        assert found[name].chi_square == pytest.approx(pearson * (1 - 1 / np.sum(table)))
        assert found[name].df == 1


def test_closure_statistic_has_the_moments_of_enumeration():
    spans = [h for h in plain.every_history(7) if sum(h) == 3]
    z = [closure_test(Histories([history])).z for history in spans]
    assert (np.mean(z), np.var(z)) == pytest.approx((0, 1))


def test_closure_is_rejected_only_for_an_open_population():
    rng = np.random.default_rng(4)
    z = [closure_test(mixed(rng)).z for _ in range(400)]
    assert (np.mean(z), np.std(z)) == pytest.approx((0, 1), abs=0.15)
    assert any("not be closed" in warning for warning in rc.fit_closed(opened(rng)).warnings)
    assert closure_test(Histories([[1, 1], [0, 1]])) is None


def test_chao_by_hand():
    assert chao(np.array([10, 5, 2])) == (27, 5 * (16 / 4 + 8 + 4 / 2))
    assert chao(np.array([4, 0, 1]))[0] == 5 + 4 * 3 / 2


def test_jackknife_lies_between_the_orders_of_burnham_and_overton():
    t, few = 18, np.array([9, 8, 6, 3] + [0] * 14)
    first = 1 + (t - 1) / t
    assert jackknife(few)[0] == pytest.approx(17 + 9 * first)
    assert jackknife(few)[1] == pytest.approx(17 + 9 * first**2 - (17 + 9 * first))
    f = np.array([40, 15, 9, 5, 1] + [0] * 13)
    second = 70 + (2 * t - 3) / t * f[0] - (t - 2) ** 2 / (t * (t - 1)) * f[1]
    third = 70 + (3 * t - 6) / t * f[0] - (3 * t**2 - 15 * t + 19) / (t * (t - 1)) * f[1]
    third += (t - 3) ** 3 / (t * (t - 1) * (t - 2)) * f[2]
    assert second < jackknife(f)[0] < third


def test_jackknife_interpolates_on_p_and_not_on_chi_square():
    """Orders 2 and 3 are 130.784 and 147.528. Their tests have chi-squares of 4.408 and 1.635."""
    before, after = chi2.sf([4.408, 1.635], 1)
    share = (0.05 - before) / (after - before)
    size, _ = jackknife(np.array([40, 15, 9, 5, 1] + [0] * 13))
    assert size == pytest.approx(130.784 + share * (147.528 - 130.784), abs=0.01)


@pytest.mark.parametrize(
    ("function", "keywords"), [(rc.fit_cjs, {}), (rc.fit_popan, {"conditional": True})]
)
def test_classes_in_the_model_are_not_overdispersion(function, keywords):
    rng, entry = np.random.default_rng(5), np.full(7, 1 / 7)
    sexes = [plain.simulate_open(rng, 1500, entry, s, p)[0] for s, p in ((0.9, 0.8), (0.4, 0.25))]
    histories = plain.caught_only(np.vstack(sexes), covariates={"sex": np.repeat(["f", "m"], 1500)})
    plain_fit, grouped = (
        function(histories, model=["phi ~ sex", "p ~ sex"], groups=groups, **keywords)
        for groups in (None, "sex")
    )
    assert plain_fit.details["goodness_of_fit"] == grouped.details["goodness_of_fit"]
    pooled = function(histories, **keywords).details["goodness_of_fit"]
    assert pooled["c_hat"] > 3 * grouped.details["goodness_of_fit"]["c_hat"]


def test_averaged_limits_stay_above_the_animals_caught_in_each_group():
    rows = [[1, 1, 1], [1, 1, 0], [0, 1, 1], [1, 0, 0], [0, 0, 1]] * 2
    sexes = {"sex": ["f"] * 5 + ["m"] * 5}
    histories = rc.Histories(rows, counts=[9, 5, 5, 3, 2] * 2, covariates=sexes)
    fits = [
        rc.fit_closed(histories, groups="sex", conditional=True, model=model)
        for model in ("p ~ 1", "p ~ b")
    ]
    numbers = [row for row in rc.compare(fits).rows if row.parameter in ("N", "N_total")]
    assert [row.caught for row in numbers] == [24, 24, 48]
    assert all(row.caught < row.lower < row.estimate for row in numbers)

import math

import pytest

from recapture.errors import InputError
from recapture.inference.compare import compare
from recapture.inference.fit import Coefficient, Estimate, Fit
from recapture.inference.nesting import is_nested


def fit(loglik=-100.0, names="D g0 sigma", rows=(), settings=None, **fields):
    coefficients = tuple(Coefficient(name, 0.0, 1.0) for name in names.split())
    defaults = {"family": "spatial", "sample_size": 20, "basis": {"data": "x", "mask": "y"}}
    return Fit(
        settings=settings or {},
        rows=tuple(rows),
        coefficients=coefficients,
        loglik=loglik,
        n_parameters=len(coefficients),
        n_animals=20,
        n_detections=50,
        **defaults | fields,
    )


def pair(simple_rows=(), large_rows=(), **fields):
    """AICs of 206 and 206 - 2 ln 3, so the weights by AIC are 1/4 and 3/4."""
    larger = fit(-99 + math.log(3), "D g0 g0.sex[T.m] sigma", large_rows, **fields)
    return {"null": fit(rows=simple_rows, **fields), "sex": larger}


def test_table_and_test_match_a_calculation_by_hand():
    comparison = compare({"null": fit(), "b": fit(-97, "D g0 g0.b sigma")})
    assert comparison.table["name"].tolist() == ["b", "null"]
    assert comparison.table["aicc"].tolist() == pytest.approx([202 + 40 / 15, 206 + 24 / 16])
    assert comparison.table["weight"][0] == pytest.approx(1 / (1 + math.exp(-17 / 12)))
    (test,) = comparison.ratio_tests
    assert (test.simpler, test.larger, test.statistic, test.df) == ("null", "b", 6, 1)
    assert test.p_value == pytest.approx(math.erfc(math.sqrt(3)))


def test_the_averaged_variance_includes_the_spread_between_models():
    fits = pair([Estimate("D", 8, 1)], [Estimate("D", 12, 2)])
    (row,) = compare(fits, criterion="aic").rows
    assert row.estimate == pytest.approx(11)
    assert row.se**2 == pytest.approx((1 + 9) / 4 + 3 * (4 + 1) / 4)
    assert row.lower * row.upper == pytest.approx(11**2)


def test_c_hat_scales_the_likelihood_the_test_and_the_variance_once():
    rows = [Estimate("D", 10, 2)]
    plain = compare(pair(rows, rows), c_hat=2)
    assert plain.criterion == "QAICc"
    assert plain.ranking[0]["qaicc"] == pytest.approx(100 + 6 + 24 / 16)
    assert plain.ratio_tests[0].statistic == pytest.approx(1 + math.log(3))
    assert plain.rows[0].se ** 2 == pytest.approx(8)
    widened = compare(pair(rows, rows, details={"c_hat": 2}))
    assert (widened.c_hat, widened.rows[0].se) == (2, pytest.approx(2))
    with pytest.raises(InputError, match="different values of c-hat"):
        compare([fit(), fit(details={"c_hat": 2})])


def test_a_constant_rate_stands_for_each_level_but_a_total_does_not():
    def by_sex(parameter, *values):
        return [
            Estimate(parameter, v, 0.1, levels={"sex": s})
            for s, v in zip("fm", values, strict=True)
        ]

    simple = [Estimate("g0", 0.2, 0.1), Estimate("N", 100, 10), Estimate("D", 1, 1, unit="per ha")]
    large = [*by_sex("g0", 0.6, 0.2), *by_sex("N", 50, 50), Estimate("D", 99, 1, unit="per km2")]
    comparison = compare(pair(simple, large), criterion="aic")
    found = [(row.parameter, row.levels["sex"], row.estimate) for row in comparison.rows]
    assert found == [("g0", "f", pytest.approx(0.5)), ("g0", "m", pytest.approx(0.2))]
    assert "Not averaged: N, D" in comparison.warnings[0]


def test_what_one_model_cannot_estimate_has_no_average():
    (row,) = compare(pair([Estimate("D", None)], [Estimate("D", 12, 2)])).rows
    assert row.estimate is None


def test_the_interval_for_n_stays_above_the_number_caught():
    rows = [Estimate("N", 22, 5, caught=20)]
    assert 20 < compare(pair(rows, rows, family="closed")).rows[0].lower < 22


def test_sigma_is_not_averaged_over_detection_functions():
    rows = [Estimate("D", 1, 0.1), Estimate("sigma", 30, 1)]
    fits = [fit(-99 - j, rows=rows, settings={"detection": name}) for j, name in enumerate("ab")]
    assert [row.parameter for row in compare(fits).rows] == ["D"]


@pytest.mark.parametrize(
    ("simpler", "larger", "nested"),
    [
        ("g0 sigma", "g0 g0.b sigma", True),
        ("g0 g0.b sigma", "g0 g0.bk sigma sigma.sex[T.m]", False),
        ("p p.T", "p p.t[T.2] p.t[T.3]", True),
        ("p p.T", "p p.t[T.2]:b p.t[T.3]:b", False),
        ("p p.a:b", "p p.a p.b:a", True),
        ("phi phi.t[T.2] p", "phi phi.time[T.2] p p.time[T.3]", True),
        ("lambda0 sigma", "a0 sigma sigma.w", True),
        ("a0 sigma sigma.w", "lambda0 lambda0.w sigma sigma.w", True),
        ("a0 sigma sigma.w", "lambda0 lambda0.b sigma sigma.w", False),
        ("lambda0 sigma sigma.w", "a0 a0.b sigma sigma.w", False),
    ],
)
def test_nesting(simpler, larger, nested):
    assert is_nested(fit(names=simpler), fit(names=larger)) is nested
    assert not is_nested(fit(names=larger), fit(names=simpler))


def test_nesting_respects_fixed_values_and_detection_functions():
    held = fit(names="D g0", settings={"fixed": {"sigma": 30}})
    assert is_nested(held, fit())
    assert is_nested(held, fit(names="D g0 g0.b", settings={"fixed": {"sigma": 30}}))
    assert not is_nested(held, fit(names="D g0 g0.b", settings={"fixed": {"sigma": 40}}))
    assert not is_nested(fit(), fit(names="D g0 sigma z", settings={"detection": "hazard-rate"}))


def test_doubtful_tests_say_so():
    mixture = "D g0 sigma sigma.h2[T.2] pmix"
    assert "boundary" in compare([fit(), fit(-90, mixture)]).ratio_tests[0].note
    (stuck,) = compare([fit(), fit(-101, mixture)]).ratio_tests
    assert stuck.p_value is None
    assert "same model" in compare([fit(), fit()]).warnings[0]


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (fit(basis={"data": "x", "mask": "z"}), "differ in their mask"),
        (fit(basis={"data": "x", "mask": "y", "classes": "sex"}), "differ in their classes"),
        (fit(family="closed"), "within one kind"),
        (fit(None), "no maximised likelihood"),
        (fit(converged=False), "did not converge"),
        (fit(sample_size=4), "--criterion aic"),
        ("a.json", "two fits or more"),
    ],
)
def test_what_is_not_comparable_is_refused(other, message):
    with pytest.raises(InputError, match=message):
        compare([fit(), other])


def test_a_model_of_no_weight_does_not_blank_the_average():
    fits = [fit(rows=[Estimate("D", 8)]), fit(-80, "D g0 g0.b sigma", [Estimate("D", 12, 2)])]
    (row,) = compare(fits).rows
    assert (row.estimate, row.se) == pytest.approx((12, 2))


def test_a_trend_is_averaged_occasion_by_occasion():
    trend = [Estimate("g0", 0.2 + 0.4 * t, 0.1, levels={"T": t}) for t in (0.0, 1.0)]
    free = [Estimate("g0", 0.2, 0.1, levels={"time": t}) for t in "12"]
    rows = compare(pair(trend, free), criterion="aic").rows
    assert [row.levels for row in rows] == [{"t": "1"}, {"t": "2"}]
    assert [row.estimate for row in rows] == pytest.approx([0.2, 0.3])


@pytest.mark.parametrize(
    ("stay", "nested"), [("gamma_stay gamma_stay.t[T.3]", True), ("gamma_stay p.b", False)]
)
def test_random_emigration_is_markovian_only_if_staying_away_varies_as_leaving_does(stay, nested):
    leaving = "p gamma gamma.t[T.2] gamma.t[T.3]"
    random = fit(names=leaving, settings={"emigration": "random"})
    markov = fit(names=f"{leaving} {stay}", settings={"emigration": "markov"})
    assert is_nested(random, markov) == nested

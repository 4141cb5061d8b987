import pytest

import recapture as rc
from recapture.diagnostics.heterogeneity import class_cv, predicted_bias, with_heterogeneity


def null_fit(male, seed=1, **keywords):
    """Females have lambda0 0.4 and sigma 15, and are 60% of the population."""
    simulation = rc.simulate_survey(
        population={"density": 25, "classes": {"f": 0.6, "m": 0.4}},
        design={"columns": 10, "spacing": 25, "occasions": 5, "buffer": 120, "mask_spacing": 12},
        detection={"lambda0": 0.4, "sigma": 15, "classes": {"m": male}},
        seed=seed,
    )
    return rc.fit_spatial(simulation.survey, mask=simulation.mask, **keywords)


def test_the_cvs_are_those_of_the_papers_table_1():
    densities = [0.0123, 0.0195]
    assert class_cv([0.049, 0.477], densities) == pytest.approx(0.67, abs=0.005)
    assert class_cv([7.13, 2.39], densities) == pytest.approx(0.55, abs=0.005)
    assert predicted_bias(0.73) == pytest.approx(-0.23, abs=0.005)  # Table 3, ovenbird


@pytest.mark.parametrize(("by", "df"), [("sex", 1), ("h2", 2)])
def test_compensatory_variation_is_found_harmless(by, df):
    found = rc.check_heterogeneity(null_fit({"lambda0": 0.1, "sigma": 30}), by=by)
    assert found.cv_lambda0 == pytest.approx(class_cv([0.4, 0.1], [6, 4]), abs=0.15)
    assert found.cv_sigma2 == pytest.approx(class_cv([1, 4], [6, 4]), abs=0.15)
    assert found.compensatory
    assert found.cv_a0 < 0.2
    assert (found.sigma_test.df, found.a0_test.df) == (df, 1)
    assert found.sigma_test.p_value < 0.001 < 0.02 < found.a0_test.p_value
    assert found.finding.verdict == "ok"


def test_reinforcing_variation_is_a_problem_of_the_predicted_size():
    fit = null_fit({"lambda0": 0.1, "sigma": 12})
    found = rc.check_heterogeneity(fit, by="sex")
    assert found.compensatory is False
    assert found.cv_a0 == pytest.approx(class_cv([0.4 * 15**2, 0.1 * 12**2], [6, 4]), abs=0.15)
    assert found.a0_test.p_value < 0.001
    assert found.finding.is_flagged
    null, free = (found.fits[name].estimate("D").estimate for name in ("null", "free"))
    assert null / free - 1 == pytest.approx(found.predicted_bias, abs=0.1)


@pytest.mark.parametrize(("by", "verdicts"), [("sex", {"ok"}), ("h2", {"ok", "unchecked"})])
def test_classes_that_do_not_differ_raise_no_alarm(by, verdicts):
    """A mixture of equal classes is not identified, so its free model may have no maximum."""
    finding = with_heterogeneity(null_fit({}), by).as_dict()["heterogeneity"]
    assert finding["verdict"] in verdicts
    assert finding["figures"]["sigma_test"]["p_value"] > 0.02


def test_other_terms_of_the_model_are_kept():
    fit = null_fit({"lambda0": 0.1, "sigma": 30}, model=["g0 ~ b", "sigma ~ sex"], conditional=True)
    found = rc.check_heterogeneity(fit, by="sex")
    assert found.fits["null"].settings["model"] == ["a0 ~ b"]
    assert found.fits["free"].settings["model"] == ["a0 ~ b + sex", "sigma ~ sex"]
    # The share of the population: males are a larger share of those detected.
    assert found.classes[1]["share"] == pytest.approx(0.4, abs=0.08)


def test_mistakes_are_refused():
    with pytest.raises(rc.InputError, match="'sex'"):
        rc.check_heterogeneity(null_fit({}), by="sexx")
    with pytest.raises(rc.InputError, match="--fix"):
        rc.check_heterogeneity(null_fit({}, fixed={"sigma": 15}))

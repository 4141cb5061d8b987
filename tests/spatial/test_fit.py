"""Whole fits: what must not change them, what they derive, and what they refuse."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import chi2

import recapture as rc
from recapture.data import Detectors, Mask, Session, Survey
from recapture.inference.optimise import measure_information
from tests.spatial.surveys import grid_survey


@pytest.fixture(scope="module")
def data():
    return grid_survey(3)


@pytest.fixture(scope="module")
def fit(data):
    return rc.fit_spatial(data[0], mask=data[1], detection="hazard-halfnormal")


def figures(fit, *parameters):
    rows = [row for row in fit.rows if row.parameter in parameters]
    return np.array([[row.estimate, row.se, row.lower, row.upper] for row in rows])


def moved(survey, mask, change):
    sessions = [
        replace(s, detectors=replace(s.detectors, xy=change(s.detectors.xy)))
        for s in survey.sessions
    ]
    return Survey(tuple(sessions)), Mask(change(mask.xy))


def test_it_is_the_maximum_that_a_general_optimiser_finds(fit):
    other = minimize(
        lambda theta: -fit.likelihood(theta)[0], [1, -1, 3], method="Nelder-Mead", tol=1e-7
    )
    assert fit.loglik == pytest.approx(-other.fun, abs=1e-6)
    assert [c.beta for c in fit.coefficients] == pytest.approx(other.x, abs=1e-4)
    covariance = np.linalg.inv(measure_information(fit.likelihood, other.x))
    assert [c.se for c in fit.coefficients] == pytest.approx(np.sqrt(np.diag(covariance)), rel=1e-3)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", ["proximity", "count"])
def test_order_labels_place_and_scale_change_nothing(seed, kind):
    survey, mask = grid_survey(seed, side=5, kind=kind)
    (session,), rng = survey.sessions, np.random.default_rng(seed)
    expected = figures(rc.fit_spatial(survey, mask=mask), "D", "g0", "sigma", "N")

    rows, animals, places, days = (
        rng.permutation(n)
        for n in (session.n_detections, session.n_animals, 25, session.n_occasions)
    )
    relabelled = Session(
        Detectors(kind, session.detectors.xy[np.argsort(places)]),
        session.n_occasions,
        animals[session.animal][rows],
        days[session.occasion][rows],
        places[session.detector][rows],
    )
    shift, scale = rng.uniform(-6e6, 6e6, 2), 10 ** rng.uniform(-2, 3)
    variants = [
        (Survey((relabelled,)), Mask(rng.permutation(mask.xy)), 1),
        (*moved(survey, mask, lambda xy: xy + shift), 1),
        (*moved(survey, mask, lambda xy: xy[:, ::-1] * [1, -1]), 1),
        (*moved(survey, mask, lambda xy: xy * scale), scale),
    ]
    for other, other_mask, by in variants:
        found = figures(rc.fit_spatial(other, mask=other_mask), "D", "g0", "sigma", "N")
        assert found * [[by**2], [1], [1 / by], [1]] == pytest.approx(expected, rel=3e-4)


def test_covariates_need_no_rescaling(data):
    survey, mask = data
    model = ["D ~ x + I(x**2)", "g0 ~ y"]
    near, far = (
        rc.fit_spatial(s, mask=m, model=model)
        for s, m in (data, moved(survey, mask, lambda xy: xy + 500_000))
    )
    assert far.loglik == pytest.approx(near.loglik, abs=1e-5)
    assert figures(far, "D", "g0") == pytest.approx(figures(near, "D", "g0"), rel=1e-3)


def test_conditional_and_full_likelihoods_agree(data, fit):
    conditional = rc.fit_spatial(
        data[0], mask=data[1], detection="hazard-halfnormal", conditional=True
    )
    for name in ("D", "sigma", "esa", "N", "N_realised"):
        assert conditional.estimate(name).estimate == pytest.approx(
            fit.estimate(name).estimate, rel=1e-4
        )
        assert conditional.estimate(name).se == pytest.approx(fit.estimate(name).se, rel=0.01)
    assert fit.estimate("esa").estimate * fit.estimate("D").estimate == pytest.approx(
        fit.n_animals, rel=1e-4
    )


def test_fixed_n_takes_the_poisson_variance_out(data, fit):
    n = fit.estimate("N")
    for conditional in (False, True):
        fixed = rc.fit_spatial(
            data[0],
            mask=data[1],
            detection="hazard-halfnormal",
            distribution="binomial",
            conditional=conditional,
        )
        assert fixed.estimate("N").se == pytest.approx(np.sqrt(n.se**2 - n.estimate), rel=0.02)
    assert fit.estimate("N_realised").se == pytest.approx(np.sqrt(n.se**2 - n.estimate), rel=0.01)


def test_a0_is_the_same_model_in_other_words(data, fit):
    other = rc.fit_spatial(data[0], mask=data[1], model="a0 ~ 1")
    assert figures(other, "D", "sigma") == pytest.approx(figures(fit, "D", "sigma"), rel=1e-3)
    assert figures(other, "lambda0") == pytest.approx(figures(fit, "lambda0"), rel=1e-3)
    lambda0, sigma = figures(fit, "lambda0", "sigma")[:, 0]
    assert other.estimate("a0").estimate == pytest.approx(
        2 * np.pi * lambda0 * sigma**2 / 1e4, rel=1e-4
    )


def test_units_and_fixed_values(data, fit):
    settings = {"mask": data[1], "detection": "hazard-halfnormal", "per": "km2"}
    assert figures(rc.fit_spatial(data[0], **settings), "D") == pytest.approx(
        100 * figures(fit, "D")
    )
    held = {"D": 100 * fit.estimate("D").estimate, "sigma": fit.estimate("sigma").estimate}
    fixed = rc.fit_spatial(data[0], fixed=held, **settings)
    assert (fixed.n_parameters, fixed.estimate("D").se) == (1, None)
    assert fixed.estimate("D").estimate == pytest.approx(held["D"])
    assert fixed.loglik == pytest.approx(fit.loglik, abs=1e-6)
    every = rc.fit_spatial(
        data[0], fixed=held | {"lambda0": fit.estimate("lambda0").estimate}, **settings
    )
    assert every.loglik == pytest.approx(fit.loglik, abs=1e-6)


def test_an_empty_session_halves_a_shared_density(data, fit):
    (session,) = data[0].sessions
    empty = Session(session.detectors, session.n_occasions, [], [], [], name="none")
    survey, settings = Survey((session, empty)), {"mask": data[1], "detection": "hazard-halfnormal"}
    density = fit.estimate("D").estimate
    assert rc.fit_spatial(survey, **settings).estimate("D").estimate == pytest.approx(
        density / 2, rel=1e-4
    )
    apart = rc.fit_spatial(survey, model="D ~ session", **settings)
    assert apart.estimate("D", session="1").estimate == pytest.approx(density, rel=1e-3)
    assert apart.estimate("D", session="none").estimate is None
    assert "boundary" in apart.warnings[0]
    by_sex = rc.fit_spatial(survey, model="sigma ~ sex", conditional=True, **settings)
    assert by_sex.estimate("D", session="none").estimate == 0


def test_profile_limits_are_where_a_fixed_refit_drops_by_chi_squared(data, fit):
    profiled = fit.profile("D", "sigma")
    assert profiled.estimate("lambda0").extra == {}
    for name in ("D", "sigma"):
        row = profiled.estimate(name)
        assert row.extra["profile_lower"] < row.estimate < row.extra["profile_upper"]
        for limit in row.extra.values():
            held = rc.fit_spatial(
                data[0], mask=data[1], detection="hazard-halfnormal", fixed={name: limit}
            )
            assert 2 * (fit.loglik - held.loglik) == pytest.approx(chi2.ppf(0.95, 1), abs=1e-3)


def test_predictions_follow_the_coefficients(data):
    fit = rc.fit_spatial(
        data[0], mask=data[1], model=["sigma ~ weight + sex", "g0 ~ t"], conditional=True
    )
    beta = {c.name: c.beta for c in fit.coefficients}
    table = fit.predict({"weight": [20, 45], "sex": ["m", "m"]})
    expected = np.exp(
        beta["sigma"] + beta["sigma.sex[T.m]"] + beta["sigma.weight"] * np.array([20, 45])
    )
    assert table.estimate.tolist() == pytest.approx(expected)
    assert fit.predict({"t": [3]}).estimate[0] == pytest.approx(fit.estimate("g0", t="3").estimate)
    by_sex = [fit.estimate("D", sex=sex).estimate for sex in "fm"]
    assert sum(by_sex) == pytest.approx(fit.estimate("D").estimate)
    with pytest.raises(rc.InputError, match="level of sex 'x'"):
        fit.predict({"weight": [20], "sex": ["x"]})


@pytest.mark.parametrize(
    "settings",
    [{"model": "D ~ x"}, {"model": "sigma ~ sex", "conditional": True}, {"classes": "sex"}],
)
def test_surfaces_and_regions_add_up(data, settings):
    survey, mask = data
    fit = rc.fit_spatial(survey, mask=mask, per="km2", **settings)
    hectare = mask.cell_area / 100
    assert fit.density_surface().sum() * hectare == pytest.approx(fit.estimate("N").estimate)
    assert fit.realised_density().sum() * hectare == pytest.approx(
        fit.estimate("N_realised").estimate
    )
    assert fit.activity_centres().sum(axis=1) == pytest.approx(1)
    assert fit.activity_centres(animal="2") == pytest.approx(fit.activity_centres()[1], abs=1e-9)
    west = mask.xy[:, 0] < 40
    assert fit.abundance(mask.subset(west)).estimate == pytest.approx(
        fit.density_surface()[west].sum() * hectare
    )


def test_a_boundary_is_named_and_left_blank():
    # Every animal is caught on every occasion at its own detector, so g0 runs to 1.
    detectors = Detectors("proximity", [[0, 0], [100, 0], [200, 0]])
    finds = [(i, s, i) for i in range(3) for s in range(6)] + [(0, 0, 1), (1, 2, 2)]
    survey = Survey((Session(detectors, 6, *np.array(finds).T),))
    fit = rc.fit_spatial(survey, mask=Mask(detectors.xy))
    assert fit.estimate("g0").estimate is None
    assert any("g0 ran to a boundary" in warning for warning in fit.warnings)
    assert fit.estimate("D").estimate == pytest.approx(1, rel=1e-3)


def test_density_that_the_data_cannot_give_is_a_failure():
    # With two occasions, a trend and a learned response leave nothing to measure the unseen by.
    session = Session(Detectors("multi", [[0, 0]]), 2, [0, 1, 2, 2], [0, 1, 0, 1], [0] * 4)
    settings = {"model": "g0 ~ t + b", "fixed": {"sigma": 20}}
    with pytest.raises(rc.FitError, match="Density cannot be estimated"):
        rc.fit_spatial(Survey((session,)), buffer=100, spacing=5, **settings)


def test_no_maximum_is_a_failure(data, monkeypatch):
    monkeypatch.setattr("recapture.inference.optimise._STEPS_PER_ROUND", 0)
    with pytest.raises(rc.FitError, match="did not reach a maximum"):
        rc.fit_spatial(data[0], mask=data[1])


def test_single_catch_traps_warn():
    detectors = Detectors("single", [[0, 0], [30, 0], [60, 0]])
    session = Session(detectors, 3, [0, 0, 1, 1, 2], [0, 1, 0, 2, 2], [0, 1, 2, 1, 0])
    assert "multi-catch likelihood" in rc.fit_spatial(Survey((session,)), buffer=150).warnings[0]


@pytest.mark.parametrize(
    "settings, message",
    [
        ({"model": "sigma ~ weight"}, "Add --conditional"),
        ({"model": "sigma ~ wieght", "conditional": True}, "Did you mean 'weight'"),
        ({"model": "D ~ x", "conditional": True}, "Drop --conditional"),
        ({"model": "D ~ b"}, "term in the D formula"),
        ({"model": "z ~ 1"}, "but not z"),
        ({"model": ["a0 ~ 1", "lambda0 ~ 1"]}, "but not lambda0"),
        ({"model": ["g0 ~ h2", "sigma ~ h3"]}, "one term only"),
        ({"model": "g0 ~ h3", "classes": "sex"}, "needs 3 different values"),
        ({"model": "g0 ~ b", "fixed": {"g0": 0.1}}, "both fixed and"),
        ({"fixed": {"g0": 1.2}}, "at most 1"),
        ({"detection": "half-normal"}, "Did you mean 'halfnormal'"),
        ({"buffer": 100}, "not both"),
        ({"per": "acre"}, "ha, km2"),
    ],
)
def test_settings_that_cannot_work_say_what_to_do(data, settings, message):
    with pytest.raises(rc.InputError, match=message):
        rc.fit_spatial(data[0], mask=data[1], **settings)


def test_data_that_cannot_work_say_why(data):
    survey, mask = data
    (session,) = survey.sessions
    located = replace(session, source="finds.csv", lines=np.arange(session.n_detections) + 2)
    with pytest.raises(
        rc.InputError, match=r"finds.csv, row 2, animal '1'.*out of the mask's reach"
    ):
        rc.fit_spatial(Survey((located,)), mask=Mask(mask.xy + 5000))
    for animal, message in (([0, 1], "no recaptures"), ([0, 0], "no spatial recaptures")):
        with pytest.raises(rc.InputError, match=message):
            rc.fit_spatial(Survey((Session(session.detectors, 2, animal, [0, 1], [3, 3]),)))

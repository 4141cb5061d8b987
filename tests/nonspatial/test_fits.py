"""Estimates beside closed forms and simulated truth; what is named, refused and repeated."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest

import recapture as rc
from recapture.data import Detectors, Session, Survey
from recapture.data.histories import Histories
from tests.nonspatial import plain

TWO_SAMPLES = Histories([[1, 0], [0, 1], [1, 1]], counts=[30, 20, 20])
FITS = (rc.fit_closed, rc.fit_cjs, rc.fit_popan, rc.fit_robust)


@pytest.fixture(scope="module")
def closed():
    rng = np.random.default_rng(1)
    covariates = {"sex": rng.choice(["f", "m"], 200), "mass": rng.normal(30, 4, 200)}
    captures = plain.simulate_closed(rng, np.full(200, 0.25), 6)
    return plain.caught_only(captures, covariates=covariates)


@pytest.fixture(scope="module")
def opened():
    rng = np.random.default_rng(2)
    captures, _ = plain.simulate_open(rng, 900, [0.4, *[0.12] * 5], 0.75, 0.5)
    return plain.caught_only(captures, covariates={"mass": rng.normal(30, 4, 900)})


def values(fit, parameter):
    return [row.estimate for row in fit.rows if row.parameter == parameter]


def assert_covers(row, truth):
    assert abs(row.estimate - truth) < 3 * row.se
    assert row.se < 0.25 * truth  # so that the line above can fail


def test_huggins_on_two_samples_is_lincoln_petersen():
    row = rc.fit_closed(TWO_SAMPLES, model="p ~ t", conditional=True).estimate("N")
    assert row.estimate == pytest.approx(50 * 40 / 20, rel=1e-4)
    assert row.se == pytest.approx(math.sqrt(50 * 40 * 30 * 20 / 20**3), rel=1e-3)
    factor = math.exp(1.959964 * math.sqrt(math.log(1 + (row.se / 30) ** 2)))
    assert (row.lower, row.upper) == pytest.approx((70 + 30 / factor, 70 + 30 * factor), rel=1e-4)


def test_removal_sampling_has_its_closed_form():
    histories = Histories([[1, 0], [0, 1]], counts=[60, 20], removed=[True, True])
    assert rc.fit_closed(histories, conditional=True).estimate("N").estimate == pytest.approx(
        60**2 / (60 - 20), rel=1e-4
    )


def test_rising_removals_leave_n_blank():
    histories = Histories(np.eye(3), counts=[10, 20, 40], removed=[True] * 3)
    for conditional in (False, True):
        assert rc.fit_closed(histories, conditional=conditional).estimate("N").estimate is None


def test_f0_at_zero_is_a_boundary():
    fit = rc.fit_closed(Histories([[1, 1, 1], [1, 1, 0], [0, 1, 1]], counts=[8, 2, 2]))
    assert (fit.estimate("N").estimate, fit.estimate("N").se) == (12, None)
    assert fit.estimate("p").estimate == pytest.approx(32 / 36, rel=1e-4)
    assert fit.details["boundary"] == ["N", "f0"]
    assert (fit.n_parameters, fit.details["n_estimable"]) == (2, 1)


@pytest.mark.parametrize("conditional", [False, True])
def test_time_by_behaviour_cannot_give_n(closed, conditional):
    fit = rc.fit_closed(closed, model="p ~ t * b", conditional=conditional)
    assert fit.estimate("N").estimate is None
    assert fit.estimate("p", t="6", b=0).estimate is None
    assert fit.estimate("p", t="6", b=1).se > 0


@pytest.mark.parametrize("conditional", [False, True])
def test_a_period_without_captures_has_no_n_unless_p_is_shared(opened, conditional):
    captures = np.insert(opened.captures, [2, 2], False, axis=1)
    histories = Histories(captures, intervals=[0, 1, 0, 1, 0, 1, 0])
    sizes = [
        rc.fit_robust(histories, conditional=conditional, **keywords).estimate("N", session="2")
        for keywords in ({}, {"model": "p ~ session"}, {"fixed": {"p[3]": 0, "p[4]": 0}})
    ]
    assert [row.estimate for row in sizes] == [0, None, None]


def test_last_phi_and_p_are_confounded(opened):
    fit = rc.fit_cjs(opened, model=["phi ~ t", "p ~ t"])
    assert fit.details["confounded"] == ["phi (t=5)", "p (t=6)"]
    assert fit.details["n_estimable"] == 9
    assert "phi (t=5); p (t=6)" in fit.warnings[0]


def test_popan_with_everything_by_time_has_no_superpopulation(opened):
    fit = rc.fit_popan(opened, model=["phi ~ t", "p ~ t", "pent ~ t"])
    assert {"N", "p (t=1)", "p (t=6)", "N_t (t=1)", "N_t (t=6)"} <= set(fit.details["confounded"])
    assert fit.estimate("N_t", t="3").se > 0
    assert not fit.details["boundary"]


def test_survival_of_one_is_a_boundary_in_any_unit():
    histories = Histories([[1, 0, 1], [1, 1, 1], [0, 1, 1]], counts=[5, 9, 4])
    for length in (0.01, 1, 365):
        fit = rc.fit_cjs(histories, intervals=[length] * 2)
        assert (fit.estimate("phi").estimate, fit.details["boundary"]) == (1, ["phi"])


@pytest.mark.parametrize("length", [0.005, 365])
def test_the_unit_of_time_changes_only_phi(opened, length):
    plain_fit, fit = rc.fit_popan(opened), rc.fit_popan(opened, intervals=[length] * 5)
    phi = fit.estimate("phi").estimate
    assert phi**length == pytest.approx(plain_fit.estimate("phi").estimate, rel=1e-4)
    assert fit.estimate("N").se == pytest.approx(plain_fit.estimate("N").se, rel=1e-3)


def test_groups_fitted_together_are_groups_fitted_apart(closed):
    together = rc.fit_closed(closed, model="p ~ sex")
    assert together.settings["groups"] == ["sex"]
    apart = [
        rc.fit_closed(Histories(closed.captures[closed.covariates["sex"] == sex])) for sex in "fm"
    ]
    sizes = [fit.estimate("N") for fit in apart]
    assert together.loglik == pytest.approx(sum(fit.loglik for fit in apart))
    assert values(together, "N") == pytest.approx([row.estimate for row in sizes], rel=1e-5)
    assert together.estimate("N_total").se == pytest.approx(
        math.hypot(*(r.se for r in sizes)), rel=1e-3
    )


def test_f0_is_shared_when_a_formula_says_so(closed):
    fit = rc.fit_closed(closed, model="f0 ~ 1", groups="sex")
    assert fit.n_parameters == 2
    assert values(fit, "f0")[0] == pytest.approx(values(fit, "f0")[1])
    assert fit.loglik < rc.fit_closed(closed, groups="sex").loglik


def test_an_unsampled_occasion_is_no_occasion(closed):
    padded = Histories(np.insert(closed.captures, 2, False, axis=1))
    dots = np.broadcast_to(np.arange(7) == 2, padded.captures.shape)
    expected = rc.fit_closed(closed)
    for fit in (
        rc.fit_closed(padded, fixed={"p[3]": 0}),
        rc.fit_closed(replace(padded, unsampled=dots)),
    ):
        assert fit.loglik == pytest.approx(expected.loglik)
        for name in ("N", "N_jackknife"):
            assert values(fit, name) == pytest.approx(values(expected, name), rel=1e-5)
        assert fit.details["closure"] == pytest.approx(expected.details["closure"])


def test_measured_covariates_are_shown_at_their_mean(opened):
    fit = rc.fit_cjs(opened, model="phi ~ mass")
    beta, mean = {c.name: c.beta for c in fit.coefficients}, opened.covariates["mass"].mean()
    assert fit.estimate("phi").levels == {"mass": pytest.approx(mean, rel=1e-5)}
    assert values(fit, "phi") == [pytest.approx(plain.expit(beta["phi"] + beta["phi.mass"] * mean))]


def test_an_indicator_is_shown_at_each_value_and_at_its_mean(opened):
    male = np.arange(len(opened.counts)) % 4 == 0
    fit = rc.fit_cjs(replace(opened, covariates={"male": male}), model="p ~ male")
    shown = [row.levels["male"] for row in fit.rows if row.parameter == "p"]
    assert shown == pytest.approx([0, 1, male.mean()], rel=1e-5)


def test_covariates_of_occasions_and_of_animals_by_occasion(opened):
    trend = rc.fit_cjs(opened, model="phi ~ T").loglik
    by_occasion = replace(opened, occasion_covariates={"rain": [3, 5, 7, 9, 11, np.nan]})
    assert rc.fit_cjs(by_occasion, model="phi ~ rain").loglik == pytest.approx(trend)
    with pytest.raises(rc.InputError, match="rain"):
        rc.fit_cjs(by_occasion, model="p ~ rain")
    sizes = {f"size{t}": np.full(len(opened.counts), 2.0 * t) for t in range(1, 6)}
    fit = rc.fit_cjs(replace(opened, covariates=sizes), model="phi ~ size")
    assert fit.loglik == pytest.approx(trend)


@pytest.mark.parametrize("model", ["phi ~ size", "p ~ size"])
def test_a_covariate_of_the_robust_design_may_be_numbered_by_period(opened, model):
    sizes = np.random.default_rng(7).normal(size=(3, len(opened.counts)))
    logliks = [
        rc.fit_robust(
            replace(opened, covariates={f"size{j}": x for j, x in enumerate(columns, 1)}),
            model=model,
            intervals=[0, 1, 0, 1, 0],
            conditional=True,
        ).loglik
        for columns in (sizes, np.repeat(sizes, 2, axis=0))
    ]
    assert logliks[0] == pytest.approx(logliks[1], abs=1e-6)


def test_survival_in_different_units_is_not_averaged(opened):
    with pytest.raises(rc.InputError, match="intervals"):
        rc.compare([rc.fit_cjs(opened), rc.fit_cjs(opened, model="p ~ T", intervals=[12] * 5)])


@pytest.mark.parametrize("conditional", [False, True])
def test_popan_recovers_the_numbers_present(conditional):
    rng = np.random.default_rng(3)
    captures, present = plain.simulate_open(rng, 4000, [0.4, *[0.12] * 5], 0.75, 0.5)
    fit = rc.fit_popan(plain.caught_only(captures), conditional=conditional)
    for name, truth in {
        "N": 4000,
        "phi": 0.75,
        "p": 0.5,
        "pent": 0.12,
        "pent_initial": 0.4,
    }.items():
        assert_covers(fit.estimate(name), truth)
    for t, truth in enumerate(present.sum(axis=0), 1):
        assert_covers(fit.estimate("N_t", t=str(t)), truth)


@pytest.mark.parametrize("conditional", [False, True])
def test_popan_derived_values_follow_the_recursion_with_losses(opened, conditional):
    lengths = np.array([1, 2, 0.5, 1, 1])
    histories = replace(opened, removed=np.arange(len(opened.counts)) % 9 == 0, intervals=lengths)
    fit = rc.fit_popan(histories, conditional=conditional, gof=False)
    lost = np.bincount(histories.last[histories.removed], minlength=6)

    def derived(beta):
        s, p = plain.expit(beta[0]) ** lengths, plain.expit(beta[1])
        pent = np.exp([0, *[beta[2]] * 5]) / (1 + 5 * np.exp(beta[2]))
        unseen = plain.popan_probability((0,) * 6, pent, s.__getitem__, lambda t: p)
        n = histories.n_animals
        births = pent * (n / (1 - unseen) if conditional else n + np.exp(beta[3]))
        present = [births[0]]
        for t in range(5):
            present.append((present[t] - lost[t]) * s[t] + births[t + 1])
        gross = births[1:] * np.log(s) / (s - 1)
        return np.array([*present, *births[1:], *gross, births[0] + gross.sum()])

    beta = np.array([c.beta for c in fit.coefficients])
    rows = [row for row in fit.rows if row.parameter.startswith(("N_", "births"))]
    assert [row.estimate for row in rows] == pytest.approx(derived(beta))
    slopes = (
        np.array([derived(beta + h) - derived(beta - h) for h in 1e-5 * np.eye(len(beta))]) / 2e-5
    )
    variance = np.einsum("ij,ik,kj->j", slopes, fit.optimum.covariance, slopes)
    if conditional:  # the number caught is random too
        size, n = fit.estimate("N").estimate, histories.n_animals
        shares = derived(beta) / size
        variance[6:] += shares[6:] ** 2 * size * (size - n) / n
    assert [row.se for row in rows][6 * conditional :] == pytest.approx(
        np.sqrt(variance)[6 * conditional :], rel=1e-5
    )


@pytest.mark.parametrize("conditional", [False, True])
def test_robust_mixture_recovers_its_parameters(conditional):
    rng = np.random.default_rng(4)
    captures, present, intervals = plain.simulate_robust(
        rng, 3000, 6, 6, 0.85, 0.25, 0.6, (0.15, 0.6), 0.4
    )
    histories = plain.caught_only(captures, intervals=intervals)
    fit = rc.fit_robust(histories, model="p ~ h2", emigration="markov", conditional=conditional)
    for name, truth in {"phi": 0.85, "gamma": 0.25, "gamma_stay": 0.6}.items():
        assert_covers(fit.estimate(name), truth)
    assert_covers(fit.estimate("p", h2="1"), 0.15)
    assert_covers(fit.estimate("p", h2="2"), 0.6)
    assert_covers(fit.estimate("pmix", h2="2"), 0.4)
    for session, truth in enumerate(present, 1):
        assert_covers(fit.estimate("N", session=str(session)), truth)


@pytest.mark.slow
@pytest.mark.parametrize("conditional", [False, True])
@pytest.mark.parametrize("mixture", [False, True])
def test_robust_intervals_cover(mixture, conditional):
    rng, covered = np.random.default_rng(5), []
    for _ in range(400):
        captures, present, intervals = plain.simulate_robust(
            rng, 1000, 5, 7, 0.85, 0.25, 0.25, (0.15, 0.6), 0.4 * mixture
        )
        histories = plain.caught_only(captures, intervals=intervals)
        model = ["p ~ h2"] * mixture
        fit = rc.fit_robust(histories, model=model, conditional=conditional, gof=False)
        rows = (fit.estimate("N", session="3"), fit.estimate("phi"), fit.estimate("gamma"))
        truths = (present[2], 0.85, 0.25)
        covered.append([r.lower < x < r.upper for r, x in zip(rows, truths, strict=True)])
    print(f"mixture={mixture} conditional={conditional}: N, phi, gamma", np.mean(covered, axis=0))
    assert np.mean(covered, axis=0) == pytest.approx([0.95] * 3, abs=0.035)


@pytest.mark.parametrize("fit_function", FITS)
def test_sample_size_and_settings_and_saving(opened, fit_function, tmp_path):
    more = {"intervals": [0, 1, 0, 1, 0]} if fit_function is rc.fit_robust else {}
    fit = fit_function(opened, c_hat=2, **more)
    sizes = {"closed": 6 * opened.n_animals, "cjs": opened.captures[:, :-1].sum()}
    assert fit.sample_size == sizes.get(fit.family, opened.n_detections)
    assert fit_function(fit.histories, **fit.settings).as_dict() == fit.as_dict()
    rc.save_fit(fit, tmp_path / "fit.json")
    assert json.dumps(rc.load_fit(tmp_path / "fit.json").as_dict()) == json.dumps(fit.as_dict())


def test_c_hat_widens_intervals_and_gives_qaicc(closed):
    fit, wide = rc.fit_closed(closed), rc.fit_closed(closed, c_hat=4)
    assert [row.se for row in wide.rows] == pytest.approx([2 * row.se for row in fit.rows])
    assert wide.coefficients[0].se == pytest.approx(2 * fit.coefficients[0].se)
    assert wide.details["qaicc"] == pytest.approx(fit.aicc + 1.5 * fit.loglik)
    assert "qaicc" not in fit.details


def test_sessions_of_a_survey_become_groups_occasions_or_periods(closed):
    detectors, names = Detectors("proximity", [[0, 0], [9, 0]]), np.arange(len(closed.counts))
    sessions = []
    for name, columns in {"a": [0, 1], "b": [2, 3], "c": [4, 5]}.items():
        seen = closed.captures[:, columns].any(axis=1)
        animal, occasion = np.nonzero(closed.captures[seen][:, columns])
        sessions.append(Session(detectors, 2, animal, occasion, occasion, name, names[seen]))
    survey, periods = Survey(tuple(sessions)), replace(closed, intervals=[0, 2, 0, 3, 0])
    assert [row.levels for row in rc.fit_closed(survey).rows[:3]] == [{"session": s} for s in "abc"]
    pairs = [
        (rc.fit_robust(survey, intervals=[2, 3]), rc.fit_robust(periods)),
        (rc.fit_cjs(survey, intervals=[2, 3]), rc.fit_cjs(periods.pooled())),
    ]
    assert pairs[0][0].estimate("N", session="b").se > 0
    for from_survey, direct in pairs:
        assert from_survey.loglik == pytest.approx(direct.loglik)
        assert from_survey.basis == direct.basis


@pytest.mark.parametrize(
    ("function", "keywords", "words"),
    [
        (rc.fit_closed, {"model": "p ~ mass"}, "--conditional.*conditional=True"),
        (rc.fit_popan, {"model": "phi ~ mass"}, "--conditional"),
        (rc.fit_popan, {"model": "pent ~ mass", "conditional": True}, "pent cannot"),
        (rc.fit_popan, {"model": "p ~ b"}, "Unknown term"),
        (rc.fit_popan, {"fixed": {"pent": 0.1}}, "only at 0"),
        (rc.fit_closed, {"model": "p ~ sexx"}, "Did you mean 'sex'"),
        (rc.fit_closed, {"model": "pmix ~ 1"}, "h2"),
        (rc.fit_closed, {"model": "f0 ~ 1", "conditional": True}, "Unknown parameter"),
        (rc.fit_closed, {"model": "f0 ~ t"}, "Unknown term"),
        (rc.fit_closed, {"fixed": {"p[2]": 0}}, "impossible"),
        (rc.fit_closed, {"fixed": {"p": 0}}, "impossible"),
        (rc.fit_closed, {"fixed": {"p[9]": 0}}, "1 to 6"),
        (rc.fit_closed, {"fixed": {"p": 2}}, "from 0 to 1"),
        (rc.fit_closed, {"c_hat": 0.5}, "1 or more"),
        (rc.fit_closed, {"groups": "age"}, "age"),
        (rc.fit_cjs, {"intervals": [1, 1]}, "6 occasions have 5"),
        (rc.fit_cjs, {"intervals": [1, 1, -1, 1, 1]}, "0 or more"),
        (rc.fit_cjs, {"fixed": {"p": 0.5, "phi": 0.5}}, "nothing to estimate"),
        (rc.fit_robust, {}, "--intervals"),
        (rc.fit_robust, {"emigration": "markof"}, "markov"),
    ],
)
def test_refusals(closed, function, keywords, words):
    with pytest.raises(rc.InputError, match=words):
        function(closed, **keywords)


@pytest.mark.parametrize("function", FITS)
def test_no_recaptures_is_refused(function):
    intervals = [0, 1, 0] if function is rc.fit_robust else None
    with pytest.raises(rc.InputError, match="recaptured"):
        function(Histories(np.eye(4), intervals=intervals))


def test_a_slip_does_not_turn_a_measurement_into_a_factor(opened):
    mass = opened.covariates["mass"].round(1).astype(str).astype(object)
    mass[3] = "about 22"
    with pytest.raises(rc.InputError, match="about 22"):
        rc.fit_cjs(replace(opened, covariates={"mass": mass}), model="phi ~ mass")


def test_a_model_too_large_is_refused_before_it_is_built():
    rng = np.random.default_rng(6)
    with pytest.raises(rc.InputError, match="limit"):
        rc.fit_cjs(Histories(rng.random((20, 3000)) < 0.1), model="phi ~ t")

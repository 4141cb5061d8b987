"""Whole posteriors against plain sums written from Eq. 7-11, and what a user is told."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

import recapture as rc
from recapture.bayes.priors import Priors
from recapture.bayes.target import Target
from tests.bayes.surveys import as_sessions, simulate, weighed

SHORT = {"chains": 2, "draws": 150}
HISTORIES = rc.Histories([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 0], [1, 1, 1]], [9, 7, 6, 4, 1])


def nodes(top, count):
    """Closer together near 0, where sparse data pile up the posterior. See `np.gradient`."""
    return top * ((np.arange(count) + 0.5) / count) ** 2


def plain_joint(session, mask, g0, sigma, limit):
    """log Pr(data, N) on the grid (g0, sigma, N), under uniform priors."""
    counts = np.zeros((session.n_animals, len(session.detectors)))
    np.add.at(counts, (session.animal, session.detector), 1)
    counts = np.vstack([counts, 0 * counts[0]])
    n, sizes = session.n_animals, np.arange(limit + 1)
    squares = ((session.detectors.xy[:, None] - mask.xy) ** 2).sum(axis=2)
    ways = np.full(limit + 1, -np.inf)
    ways[n:] = special.gammaln(sizes[n:] + 1) - special.gammaln(sizes[n:] - n + 1)
    joint = np.empty((len(g0), len(sigma), limit + 1))
    for k, scale in enumerate(sigma):
        log_p = np.log(g0)[:, None, None] - squares / (2 * scale**2)
        logs = counts @ log_p + (session.n_occasions - counts) @ np.log1p(-np.exp(log_p))
        means = special.logsumexp(logs, axis=2) - np.log(len(mask))
        joint[:, k] = means[:, :-1].sum(axis=1)[:, None] + means[:, -1:] * (sizes - n) + ways
    return joint


def assert_matches(row, values, density):
    probability = density * np.gradient(values) / (density @ np.gradient(values))
    mean = probability @ values
    sd = np.sqrt(probability @ (values - mean) ** 2)
    assert row.estimate == pytest.approx(mean, abs=0.02 * sd)
    assert row.se == pytest.approx(sd, rel=0.02)
    median = np.interp(0.5, np.cumsum(probability) - probability / 2, values)
    whole = row.parameter == "N"
    assert row.extra["median"] == pytest.approx(median, abs=0.04 * sd + 0.5 * whole)
    height = density[np.abs(values - row.extra["mode"]).argmin()]
    assert height > (0.999 if whole else 0.99) * density.max()


@pytest.mark.parametrize(
    ("g0", "limit", "sigma_max", "top"),
    [(0.25, 90, 150, 0.7), (0.04, 90, 300, 1), (0.25, 28, 65, 0.8)],
    ids=["rich", "sparse", "pressed"],
)
def test_the_spatial_posterior_is_the_plain_sum(g0, limit, sigma_max, top):
    simulation = simulate(g0=g0)
    fit = rc.fit_posterior(
        simulation.survey, mask=simulation.mask, augment=limit, sigma_max=sigma_max
    )
    g0, sigma = nodes(top, 60), nodes(sigma_max, 90)
    joint = special.softmax(
        plain_joint(simulation.survey.sessions[0], simulation.mask, g0, sigma, limit)
    )
    by_g0, by_sigma = np.gradient(g0), np.gradient(sigma)
    assert_matches(fit.estimate("g0"), g0, joint.sum(axis=2) @ by_sigma)
    assert_matches(fit.estimate("sigma"), sigma, by_g0 @ joint.sum(axis=2))
    assert_matches(fit.estimate("N"), np.arange(limit + 1), by_g0 @ (by_sigma @ joint))
    density = fit.estimate("N").estimate / simulation.mask.area
    assert fit.estimate("D").estimate == pytest.approx(density)


@pytest.mark.parametrize(
    ("prior", "density"),
    [
        ((), stats.uniform()),
        ("p ~ beta(8, 8)", stats.beta(8, 8)),
        ("p ~ normal(0.4, 0.05)", stats.norm(0.4, 0.05)),
        ("p ~ lognormal(-1, 0.2)", stats.lognorm(0.2, scale=np.exp(-1))),
        ("p ~ gamma(9, 25)", stats.gamma(9, scale=1 / 25)),
        ("p ~ halfcauchy(0.02)", stats.halfcauchy(scale=0.02)),
        ("p ~ uniform(0.25, 0.6)", stats.uniform(0.25, 0.35)),
    ],
)
def test_the_closed_posterior_is_the_plain_sum_under_each_prior(prior, density):
    p, sizes = np.arange(0.0005, 1, 0.001)[:, None], np.arange(27, 201)
    joint = special.gammaln(sizes + 1) - special.gammaln(sizes - 26) + density.logpdf(p)
    joint = special.softmax(joint + 33 * np.log(p) + (3 * sizes - 33) * np.log1p(-p))
    fit = rc.fit_posterior(HISTORIES, augment=200, prior=prior)
    assert_matches(fit.estimate("N"), sizes, joint.sum(axis=0))
    assert_matches(fit.estimate("p"), p[:, 0], joint.sum(axis=1))
    assert fit.details["priors"]["p"].startswith(prior[4:] if prior else "uniform(0, 1)")


@pytest.mark.parametrize("limit", [300, 100_000, 2_000_000_000])
def test_without_recaptures_the_mean_follows_m_however_large(limit):
    """Three animals caught once in two occasions: integrating p out leaves a beta function."""
    sizes = np.unique(np.geomspace(3, limit, 20_000).round())
    log_ways = np.log(sizes * (sizes - 1) * (sizes - 2))
    density = np.exp(log_ways + special.betaln(4, 2 * sizes - 2))
    weights = density * np.gradient(sizes)
    fit = rc.fit_posterior(rc.Histories([[1, 0]], counts=[3]), augment=limit)
    row = fit.estimate("N")
    assert row.estimate == pytest.approx(weights @ sizes / weights.sum(), rel=0.02)
    assert row.extra["mode"] == sizes[density.argmax()]
    assert "caught twice" in fit.warnings[0]
    assert "presses on M" in fit.warnings[1]


@pytest.mark.parametrize(("counts", "limit"), [([3], 300), ([3], 100_000), ([16, 1], 5000)])
def test_a_narrow_peak_beside_a_long_tail_is_found(counts, limit):
    histories = rc.Histories([[1, 0], [1, 1]][: len(counts)], counts)
    n, captures, p = histories.n_animals, histories.n_detections, np.geomspace(1e-6, 0.99, 20_000)
    seen = p * (2 - p)
    density = p**captures * (1 - p) ** (2 * n - captures) / seen ** (n + 1)
    density *= special.betainc(n + 1, limit - n + 1, seen)
    mode = rc.fit_posterior(histories, augment=limit).estimate("p").extra["mode"]
    assert mode == pytest.approx(p[density.argmax()], rel=0.01)


def test_a_mean_that_keeps_rising_with_m_is_warned_of():
    once, often = (rc.Histories([[1, 0], [0, 1], [1, 1]], [9, 7, again]) for again in (1, 8))
    for limit in (5000, 500_000):
        assert "Report the median" in rc.fit_posterior(once, augment=limit).warnings[0]
        assert not rc.fit_posterior(often, augment=limit).warnings


def test_a_prior_on_a_term_is_in_the_covariates_own_units():
    histories = replace(HISTORIES, occasion_covariates={"rain": [1010.0, 1400.0, 1900.0]})
    fit = rc.fit_posterior(histories, model="p ~ rain", prior="p.rain ~ normal(0.001, 0.00001)")
    assert fit.coefficients[1][1:] == pytest.approx((0.001, 0.00001), rel=0.01)


@pytest.mark.parametrize("method", ["independence", "nuts"])
def test_the_sampler_agrees_with_quadrature_in_three_dimensions(method):
    simulation = simulate()
    options = {"mask": simulation.mask, "model": "g0 ~ b", "augment": 100}
    exact = rc.fit_posterior(simulation.survey, **options)
    drawn = rc.fit_posterior(simulation.survey, method=method, chains=2, draws=400, **options)
    assert (exact.details["method"], drawn.details["method"]) == ("quadrature", method)
    for want, got in zip(exact.rows, drawn.rows, strict=True):
        assert got.estimate == pytest.approx(
            want.estimate, abs=4 * want.se / got.extra["ess"] ** 0.5
        )
        assert got.se == pytest.approx(want.se, rel=0.2)


def test_sessions_with_no_shared_parameter_left_are_separate_fits():
    one, two = simulate(1), simulate(2, size=50)
    options = {"mask": one.mask, "fixed": {"sigma": 70}, "augment": 150}
    both = rc.fit_posterior(as_sessions(one, two), model="g0 ~ 0 + session", **options)
    for name, simulation in (("s1", one), ("s2", two)):
        alone = rc.fit_posterior(simulation.survey, **options).estimate("N")
        together = both.estimate("N", session=name)
        assert (together.estimate, together.se) == pytest.approx((alone.estimate, alone.se), 0.005)


def test_an_empty_session_has_a_geometric_n():
    one = simulate()
    empty = rc.Session(one.survey.sessions[0].detectors, 3, [], [], [], name="none")
    fit = rc.fit_posterior(rc.Survey((one.survey.sessions[0], empty)), mask=one.mask)
    row = fit.estimate("N", session="none")
    assert (row.extra["mode"], row.lower) == (0, 0)
    assert 0.2 < row.estimate < 2


@pytest.mark.parametrize(
    "options",
    [
        {"model": ["D ~ x + session", "sigma ~ sex"]},
        {"model": ["D ~ x + Session", "sigma ~ sex", "pmix ~ Session"]},
        {"model": ["D ~ x", "g0 ~ weight"]},
        {"model": ["a0 ~ h3"], "prior": "sigma ~ gamma(4, 0.05)"},
        {"detection": "hazard-rate", "model": "g0 ~ T", "prior": "g0.T ~ uniform(-1, 2)"},
    ],
)
def test_the_gradient_is_that_of_the_density(options):
    from recapture.bayes.spatial_setup import spatial_model, specify_posterior

    sexes = {"classes": {"f": 0.5, "m": 0.5}}
    first = simulate(population=sexes)
    survey, options = as_sessions(first, simulate(2, population=sexes)), dict(options)
    survey = rc.Survey(tuple(map(weighed, survey.sessions)))
    prior = [options.pop("prior")] if "prior" in options else []
    model = spatial_model(survey, [first.mask] * 2, specify_posterior(survey, **options), 400)
    priors = Priors(model.layout, model.links, model.priors(35), prior, model.ordered)
    target = Target(model.parts, priors, model.populations(35))
    z = priors.start(model.starts()[0]) + np.linspace(-0.2, 0.3, len(priors))
    steps = 1e-5 * np.eye(len(z))
    slopes = [(target.at(z + step)[0] - target.at(z - step)[0]) / 2e-5 for step in steps]
    np.testing.assert_allclose(target.at(z)[1], slopes, rtol=1e-4, atol=1e-4)
    assert target.log_density(z[None], target.costly(z)[0][None]) == pytest.approx(target.at(z)[0])


def test_a_density_surface_agrees_with_maximum_likelihood_and_is_mapped():
    simulation = simulate(size=200, population={"slopes": {"x": 0.003}})
    fit = rc.fit_posterior(simulation.survey, mask=simulation.mask, model="D ~ x")
    name, slope, sd = fit.coefficients[0]
    likeliest = rc.fit_spatial(
        simulation.survey, mask=simulation.mask, model="D ~ x", distribution="binomial"
    )
    assert (name, slope) == ("D.x", pytest.approx(likeliest.coefficients[1].beta, abs=0.2 * sd))
    assert fit.estimate("N").extra["mode"] == pytest.approx(likeliest.estimate("N").estimate, 0.02)
    x, density = simulation.mask.xy[:, 0], fit.realised_density()
    ratio = density[x == x.max()].mean() / density[x == x.min()].mean()
    assert np.log(ratio) == pytest.approx(slope * np.ptp(x), abs=0.1)


def test_a_covariate_with_two_levels_becomes_known_classes():
    detection = {"g0": 0.3, "classes": {"f": {"sigma": 50}, "m": {"sigma": 90}}}
    simulation = simulate(
        size=80, population={"classes": {"f": 0.7, "m": 0.3}}, detection=detection
    )
    fit = rc.fit_posterior(simulation.survey, mask=simulation.mask, model="sigma ~ sex", **SHORT)
    for parameter, sex, truth in (("sigma", "f", 50), ("sigma", "m", 90), ("pmix", "f", 0.7)):
        row = fit.estimate(parameter, sex=sex)
        assert row.estimate == pytest.approx(truth, abs=3 * row.se)


def mixed_histories():
    rng = np.random.default_rng(0)
    captures = rng.random((200, 10)) < np.repeat([0.15, 0.7], [140, 60])[:, None]
    return rc.Histories(captures[captures.any(axis=1)])


@pytest.mark.parametrize("method", ["quadrature", "independence", "nuts"])
def test_latent_classes_keep_their_order(method):
    fit = rc.fit_posterior(mixed_histories(), model="p ~ h2", method=method, **SHORT)
    assert (fit.draws["p[h2=1]"] < fit.draws["p[h2=2]"]).all()
    for row, truth in zip(fit.rows, (200, 0.15, 0.7, 0.7, 0.3), strict=True):
        assert row.estimate == pytest.approx(truth, abs=3 * row.se)


def test_groups_have_their_own_n_and_a_total():
    histories = replace(HISTORIES, covariates={"sex": list("fmfmf")})
    fit = rc.fit_posterior(histories, groups="sex", augment=100)
    parts = sum(fit.estimate("N", sex=sex).estimate for sex in "fm")
    assert fit.estimate("N_total").estimate == pytest.approx(parts, rel=0.03)


@pytest.mark.parametrize(
    ("g0", "options", "words"),
    [
        (0.25, {}, None),
        (0.25, {"augment": 30}, "presses on M = 30"),
        (0.25, {"sigma_max": 70}, "sigma presses on its prior's bound of 70"),
        (0.25, {"prior": "sigma ~ uniform(75, 5000)"}, "bound of 75"),
        (0.25, {"prior": "sigma ~ uniform(10, 5000)"}, None),
        (0.01, {}, "No animal was detected twice"),
    ],
)
def test_warnings(g0, options, words):
    simulation = simulate(g0=g0)
    warnings = rc.fit_posterior(simulation.survey, mask=simulation.mask, **options).warnings
    assert any(words in warning for warning in warnings) if words else not warnings


def test_many_sparse_sessions_are_warned_of_their_priors():
    simulations = [simulate(seed, size=20, g0=0.06) for seed in range(15)]
    survey, mask = as_sessions(*simulations), simulations[0].mask
    fit = rc.fit_posterior(survey, mask=mask, augment=2000, draws=25)
    mean = fit.estimates.query("parameter == 'D'")["estimate"].mean()
    assert mean > 1.3 * rc.fit_spatial(survey, mask=mask).estimate("D").estimate
    assert any("together those priors raise" in warning for warning in fit.warnings)
    assert not rc.fit_posterior(as_sessions(simulate(1), simulate(2)), mask=mask).warnings


def test_chains_that_disagree_fail_the_fit():
    from recapture.bayes.checks import sampler_warnings

    row = rc.fit_posterior(HISTORIES).rows[0]
    assert sampler_warnings([row], 0) == []
    assert "diverged 3" in sampler_warnings([row], 3)[0]
    with pytest.raises(rc.FitError, match=r"R-hat is 1\.60"):
        sampler_warnings([replace(row, extra={"rhat": 1.6, "ess": 5})], 0)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"augment": 5}, "must be above the"),
        ({"augment": 99.5}, "whole number"),
        ({"sigma_max": float("nan")}, "positive number"),
        ({"sigma_max": 100, "prior": "sigma ~ gamma(2, 1)"}, "Keep one"),
        ({"prior": "sigma ~ gama(2, 1)"}, "Did you mean 'gamma'"),
        ({"prior": "sigma ~ normal(2, 0)"}, "sd > 0"),
        ({"prior": "sigma ~ normal(2, nan)"}, "finite"),
        ({"prior": "g0 ~ uniform(2, 3)"}, "no possible value"),
        ({"prior": "N ~ uniform(0, 9)"}, "--augment"),
        ({"prior": "lambda0 ~ gamma(1, 1)"}, "Choose from: g0, sigma"),
        ({"prior": "beta(1, 1)"}, "Write it like"),
        ({"model": "g0 ~ group", "method": "quadrature"}, "Leave out --method"),
        ({"model": ["g0 ~ t"], "method": "quadrature"}, "--method nuts"),
        ({"fixed": {"D": 1}, "model": "g0 ~ group"}, "D cannot also be fixed"),
        ({"groups": "sex"}, "--classes"),
        ({"draws": 0}, "--draws"),
    ],
)
def test_refusals(options, words):
    simulation = simulate()
    with pytest.raises(rc.InputError, match=words):
        rc.fit_posterior(simulation.survey, mask=simulation.mask, **options)


def test_histories_refuse_what_needs_places():
    with pytest.raises(rc.InputError, match="Drop --buffer, --sigma-max"):
        rc.fit_posterior(HISTORIES, buffer=100, sigma_max=5)
    with pytest.raises(rc.InputError, match="no places"):
        rc.fit_posterior(HISTORIES).realised_density()


def test_a_measurement_by_occasion_is_refused_with_a_remedy_that_exists():
    sizes = {f"size{t}": np.arange(5.0) + t for t in (1, 2, 3)}
    with pytest.raises(rc.InputError, match="recapture closed --conditional"):
        rc.fit_posterior(replace(HISTORIES, covariates=sizes), model="p ~ size")


def test_centres_and_the_map_describe_the_same_population():
    simulation = simulate()
    fit = rc.fit_posterior(simulation.survey, mask=simulation.mask, per="km2")
    mask, density, centres = simulation.mask, fit.realised_density(), fit.centre_draws(draws=400)
    assert density.mean() == pytest.approx(fit.estimate("D").estimate)
    drawn = np.bincount(mask.cell_at(centres[["x", "y"]].to_numpy()), minlength=len(mask)) / 400
    expected = density * mask.cell_area / 100
    assert np.mean((drawn - expected) ** 2 / (expected / 400)) < 1.3  # 1 for Poisson counts
    found = centres.groupby("animal")[["x", "y"]].mean()
    true = simulation.population.xy[found.index.astype(int) - 1]
    assert np.median(np.hypot(*(found.to_numpy() - true).T)) < 70
    unseen = centres[centres["animal"].isna()]
    assert unseen[["x", "y"]].apply(lambda v: v.between(50, 350)).all(axis=1).mean() < 0.04


@pytest.mark.parametrize("spatial", [True, False])
def test_a_saved_posterior_is_whole_and_its_settings_repeat_it(tmp_path, spatial):
    simulation = simulate()
    data, where = (simulation.survey, {"mask": simulation.mask}) if spatial else (HISTORIES, {})
    fit = rc.fit_posterior(data, seed=5, **where)
    rc.save_fit(fit, tmp_path / "fit.json")
    for again in (
        rc.load_fit(tmp_path / "fit.json"),
        rc.fit_posterior(data, **where, **fit.settings),
    ):
        assert again.draws.equals(fit.draws)
        assert json.dumps(again.as_dict()) == json.dumps(fit.as_dict())


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_arviz_sees_the_same_draws():
    arviz = pytest.importorskip("arviz")
    fit = rc.fit_posterior(HISTORIES)
    data = fit.to_arviz()
    assert data.posterior["N"].shape == (4, 500)
    assert float(arviz.ess(data)["p"]) == pytest.approx(fit.estimate("p").extra["ess"], rel=0.01)

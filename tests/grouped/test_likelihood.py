import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit
from scipy.stats import geom, poisson

import recapture as rc
from recapture.grouped.likelihood import GroupLikelihood, SolitaryLikelihood
from recapture.grouped.membership import alone, recorded_groups
from recapture.grouped.sizes import size_distribution, sizes_with_loners
from recapture.spatial.detection import DETECTION_FUNCTIONS
from tests.grouped import twin
from tests.grouped.surveys import SMALL, changed, model_of, simulate, with_blanks


def likelihood_of(survey, mask, **options):
    model = model_of(survey, mask, **options)
    return GroupLikelihood(model, recorded_groups(survey, "group", "unknown"))


def assert_exact_gradient(likelihood, theta):
    steps = 1e-5 * np.eye(len(theta))
    slopes = [(likelihood(theta + h)[0] - likelihood(theta - h)[0]) / 2e-5 for h in steps]
    np.testing.assert_allclose(likelihood(theta)[1], slopes, rtol=1e-4, atol=1e-3)


@pytest.fixture(scope="module")
def small():
    """Uneven effort, with one detector off for an occasion."""
    effort = np.ones((6, 3))
    effort[0, 1], effort[2], effort[4, 2] = 0, 2, 0.5
    detectors = replace(simulate(design=SMALL).survey.sessions[0].detectors, effort=effort)
    design = rc.simulate.Design(detectors=detectors, buffer=30, mask_spacing=8)
    return simulate(3, 0.4, animals=24, design=design, g0=0.3, group_sizes="poisson")


@pytest.mark.parametrize(("nu", "expected"), [(1.0, poisson(3.5, loc=1)), (0.0, geom(1 / 4.5))])
def test_sizes_include_the_shifted_poisson_and_the_geometric(nu, expected):
    found = np.exp(size_distribution(4.5, nu, 1)[0])
    np.testing.assert_allclose(found, expected.pmf(np.arange(1, len(found) + 1)), rtol=1e-4)
    assert found.sum() == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("mean", [1 + 1e-7, 1.01, 2.0, 7.5, 16.0, 200.0])
@pytest.mark.parametrize("nu", [0.0, 0.05, 0.4, 1.0, 8.0])
def test_sizes_have_the_mean_asked_for(mean, nu):
    found = np.exp(size_distribution(mean, nu, 3)[0])
    assert found @ np.arange(1, len(found) + 1) == pytest.approx(mean, rel=1e-4)


@pytest.mark.parametrize(("loners", "pack"), [(0.0, 4.5), (3.0, 8.0), (19.0, 1.001)])
def test_sizes_with_loners_are_a_mixture(small, loners, pack):
    mean = (loners + pack) / (loners + 1)
    found = np.exp(sizes_with_loners(mean, loners, 3)[0])
    n = np.arange(1, len(found) + 1)
    np.testing.assert_allclose(
        found, (loners * (n == 1) + poisson.pmf(n - 1, pack - 1)) / (loners + 1)
    )
    assert found @ n == pytest.approx(mean, rel=1e-4)
    likelihood = likelihood_of(with_blanks(small.survey, [0]), small.mask, sizes="loners")
    assert_exact_gradient(
        likelihood, np.append(np.log([14, 0.25, 14, mean + 1, 1.1 + loners]), 0.3)
    )


def test_a_pair_at_one_detector_by_hand():
    """One cell on one detector, so p = g0, and groups of two."""
    detectors = rc.Detectors("proximity", [[0.0, 0.0]])
    session = rc.Session(detectors, 1, [0, 1], [0, 0], [0, 0], covariates={"group": ["a", "a"]})
    likelihood = likelihood_of(rc.Survey((session,)), rc.Mask([[0.0, 0.0]], 100.0))
    likelihood.sizes = lambda theta: [np.array([[-700.0, 0.0], [0, 0], [0, 0]])]
    both, neither = 0.2 * 0.6**2 + 0.8 * 0.1**2, 0.2 * 0.4**2 + 0.8 * 0.9**2
    theta = np.array([math.log(3), math.log(0.2), 3, math.log(2), 1, 0.5**2])
    assert likelihood(theta)[0] == pytest.approx(math.log(3 * 2 * both) - 3 * (1 - neither))


@pytest.mark.parametrize(
    ("detection", "distribution", "cohesion", "nu", "blanks"),
    [
        ("halfnormal", "poisson", 0.5, 1.0, []),
        ("halfnormal", "binomial", 0.02, 0.0, []),
        ("exponential", "poisson", 0.95, 6.0, []),
        ("hazard-rate", "binomial", 0.3, 2.0, []),
        ("hazard-halfnormal", "poisson", 0.5, 0.5, [0, 4, 5]),
        ("hazard-exponential", "binomial", 0.7, 3.0, [2]),
    ],
)
def test_value_and_gradient_match_the_equations(
    small, detection, distribution, cohesion, nu, blanks
):
    survey, mask = with_blanks(small.survey, blanks), small.mask
    likelihood = likelihood_of(survey, mask, detection=detection, distribution=distribution)
    function, session = likelihood.model.spec.function, survey.sessions[0]
    values = [0.25, 14.0, 3.0][: len(function.parameters)]
    theta = np.append(np.log([14.0, *values, 2.7, 1 + nu]), cohesion**2)
    expected = twin.loglik(
        session,
        recorded_groups(survey, "group", "unknown")[0],
        np.full(len(mask), 14 * mask.cell_area),
        twin.chance(session, mask.xy, function, *values),
        twin.size_probabilities(2.7, nu),
        cohesion,
        binomial=distribution == "binomial",
        share_known=1 - len(blanks) / session.n_animals,
    )
    assert likelihood(theta)[0] == pytest.approx(expected, abs=1e-3)
    assert_exact_gradient(likelihood, theta)


def test_formulas_and_sessions_match_the_equations(small):
    """A covariate with a value per detector and occasion also takes the sparse weights."""
    bait, mask = np.linspace(-1, 1, 18).reshape(6, 3), small.mask
    first = small.survey.sessions[0]
    first = replace(first, detectors=replace(first.detectors, covariates={"bait": bait}))
    survey = rc.Survey((first, replace(first, name="2")))
    likelihood = likelihood_of(survey, mask, model=["g0 ~ bait", "sigma ~ session", "D ~ x"])
    theta = np.array([2.5, 0.3, -1.0, 0.4, 2.6, 0.2, 1.0, 0.9, 0.2])
    beta = likelihood.model.layout.basis @ theta[:-3]
    groups, expected = np.exp(beta[0] + beta[1] * mask.xy[:, 0]) * mask.cell_area, 0.0
    for sigma in np.exp([beta[4], beta[4] + beta[5]]):
        g0 = expit(beta[2] + beta[3] * bait)
        p = twin.chance(first, mask.xy, likelihood.model.spec.function, g0, sigma)
        sizes = twin.size_probabilities(math.exp(1.0), math.expm1(0.9))
        owner = recorded_groups(survey, "group", "unknown")[0]
        expected += twin.loglik(first, owner, groups, p, sizes, math.sqrt(0.2))
    assert not isinstance(likelihood.sessions[0]._distances(theta[:-3]).weights, np.ndarray)
    assert likelihood(theta)[0] == pytest.approx(expected, abs=1e-3)
    assert_exact_gradient(likelihood, theta)


@pytest.mark.parametrize("detection", DETECTION_FUNCTIONS)
def test_every_curve_has_an_exact_gradient_along_paths(small, detection):
    mask = rc.Mask(small.mask.xy, covariates={"cover": np.sin(small.mask.xy @ [0.11, 0.07])})
    likelihood = likelihood_of(small.survey, mask, detection=detection, model="resistance ~ cover")
    model, session = likelihood.model, small.survey.sessions[0]
    function = model.spec.function
    values = [0.25, 14.0, function.first_guess(14.0)][: len(function.parameters)]
    theta = np.append(np.log([14.0, *values]), [0.3, 1.0, 0.7, 0.25])
    metres = model.paths(theta[:-3], 0, np.inf).table(len(mask)).T[:, :, None]
    p = -np.expm1(
        -session.effort * function.hazard(metres, *model.curve_values(model.linked(theta))[0])
    )
    sizes = twin.size_probabilities(math.exp(1.0), math.expm1(0.7))
    owner = recorded_groups(small.survey, "group", "unknown")[0]
    expected = twin.loglik(session, owner, np.full(len(mask), 14 * mask.cell_area), p, sizes, 0.5)
    assert likelihood(theta)[0] == pytest.approx(expected, abs=1e-3)
    assert_exact_gradient(likelihood, theta)


def test_a_fixed_density_is_of_animals(small):
    free, fixed = (
        likelihood_of(small.survey, small.mask, **options) for options in ({}, {"fixed": {"D": 42}})
    )
    theta = np.append(np.log([14, 0.25, 14, 3, 2]), 0.3)
    assert fixed(theta[1:])[0] == pytest.approx(free(theta)[0])
    assert_exact_gradient(fixed, theta[1:])


def test_the_local_likelihood_of_solitary_animals_is_the_same(small):
    session = small.survey.sessions[0]
    counts = changed(small.survey, detectors=replace(session.detectors, kind="count", trials=2))
    model = model_of(counts, small.mask, fixed={"group_size": 1})
    both = [kind(model, alone(counts)) for kind in (GroupLikelihood, SolitaryLikelihood)]
    theta = np.append(np.log([40, 0.15, 14]), [1e-7, math.log(2), 1e-9])
    np.testing.assert_allclose(both[0](theta)[1][:3], both[1](theta)[1][:3], atol=2e-3)
    assert both[0].groups_expected(theta) == pytest.approx(both[1].groups_expected(theta), 1e-4)


def test_skipping_far_tiles_and_rare_sizes_loses_nothing():
    simulation = simulate(8, 0.3, seed=3)
    session, mask = simulation.survey.sessions[0], simulation.mask
    likelihood = likelihood_of(simulation.survey, mask)
    expected = twin.loglik(
        session,
        recorded_groups(simulation.survey, "group", "unknown")[0],
        np.full(len(mask), 4 * mask.cell_area),
        twin.chance(session, mask.xy, likelihood.model.spec.function, 0.1, 12.0),
        twin.size_probabilities(8.0, 4.0),
        0.3,
    )
    theta = np.append(np.log([4, 0.1, 12, 8, 5]), 0.09)
    assert likelihood(theta)[0] == pytest.approx(expected, abs=1e-3)


def test_the_order_of_animals_and_names_of_groups_do_not_matter(small):
    session = small.survey.sessions[0]
    labels = np.array([f"pack {name}"[::-1] for name in session.covariates["group"]])
    turned = changed(
        small.survey,
        animal=session.n_animals - 1 - session.animal,
        covariates={"group": labels[::-1]},
    )
    theta = np.array([2.5, -1.2, 2.6, 1.0, 0.9, 0.2])
    values = [likelihood_of(survey, small.mask)(theta)[0] for survey in (small.survey, turned)]
    assert values[0] == pytest.approx(values[1], abs=1e-9)

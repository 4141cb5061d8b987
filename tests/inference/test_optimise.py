import math

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der, rosen_hess

from recapture.inference.bounds import Bounds
from recapture.inference.links import expit
from recapture.inference.optimise import maximise, maximise_from, refine
from recapture.inference.profile import linear, profile_limit, profile_limits


def binomial(successes, trials, design):
    def objective(theta):
        eta = design @ theta
        return successes @ eta - trials * np.logaddexp(0, eta).sum(), (
            successes - trials * expit(eta)
        ) @ design

    return objective


def test_a_curved_valley():
    optimum = maximise(lambda x: (-rosen(x), -rosen_der(x)), np.array([-1.2, 1, 0]))
    assert optimum.converged
    assert optimum.theta == pytest.approx(1, abs=1e-3)
    assert optimum.covariance == pytest.approx(np.linalg.inv(rosen_hess(np.ones(3))), rel=0.01)


def test_a_boundary_has_no_standard_error_but_the_rest_does():
    optimum = maximise(binomial(np.array([5, 20]), 20, np.eye(2)), np.zeros(2))
    assert optimum.converged
    assert optimum.se(np.array([0, 1.0])) is None
    assert optimum.se(np.array([1.0, 0])) == pytest.approx(
        1 / math.sqrt(20 * 0.25 * 0.75), rel=1e-3
    )


def test_only_the_sum_of_confounded_coefficients_is_estimable():
    optimum = maximise(binomial(np.array([500]), 2000, np.ones((1, 2))), np.zeros(2))
    assert optimum.se(np.array([1.0, 0])) is None
    assert optimum.se(np.ones(2)) == pytest.approx(1 / math.sqrt(2000 * 0.25 * 0.75), rel=1e-3)


def two_peaks(x):
    return -((x[0] ** 2 - 1) ** 2) + 0.1 * x[0] ** 3, np.array(
        [-4 * x[0] * (x[0] ** 2 - 1) + 0.3 * x[0] ** 2]
    )


def test_a_stationary_point_that_is_no_maximum_is_left():
    assert abs(maximise(two_peaks, np.zeros(1)).theta[0]) > 0.9


def test_the_best_of_several_starts_wins():
    assert maximise_from(two_peaks, np.array([[-1.2], [0.8], [-0.7]])).theta[0] > 1


@pytest.mark.parametrize(
    "objective", [lambda x: (x[0], np.ones(1)), lambda x: (-math.inf, x), lambda x: (-x @ x, x + 1)]
)
def test_no_maximum_or_a_wrong_gradient_is_not_called_converged(objective):
    assert not maximise(objective, np.zeros(1)).converged


def test_profile_limits_of_a_proportion():
    objective = binomial(np.array([2, 9]), 20, np.array([[1.0, 0], [1, 1]]))
    limits = profile_limits(objective, maximise(objective, np.zeros(2)), np.array([1.0, 0]))
    p = expit(np.array(limits))
    deviance = 2 * (2 * np.log(0.1 / p) + 18 * np.log(0.9 / (1 - p)))
    assert p[0] < 0.1 < p[1]
    assert deviance == pytest.approx(3.8415, abs=1e-3)


INFORMATION = np.array([[4.0, 3.0], [3.0, 9.0]])
WIDE = Bounds(np.full(2, -40.0), np.full(2, 40.0))


def bowl(theta):
    return -0.5 * theta @ INFORMATION @ theta, -INFORMATION @ theta


def along(*row):
    return linear(np.array(row, float))


def test_limits_of_a_quadratic_are_wald_limits():
    optimum = maximise(bowl, np.array([3.0, -2.0]), bounds=WIDE)
    se = np.sqrt(np.ones(2) @ np.linalg.inv(INFORMATION) @ np.ones(2))
    assert optimum.se(np.ones(2)) == pytest.approx(se)
    assert profile_limit(bowl, optimum, along(1, 1), -1, 2.0) == pytest.approx(-2 * se, abs=1e-3)


def test_a_profile_leaves_the_bound_that_holds_the_maximum():
    optimum = maximise(bowl, np.ones(2), bounds=Bounds(np.array([-40, 0.1]), WIDE.upper))
    np.testing.assert_allclose(optimum.theta, [-0.075, 0.1], atol=1e-3)
    assert optimum.se(np.array([0.0, 1.0])) is None
    assert optimum.se(np.array([1.0, 1.0])) == pytest.approx(0.5)
    assert profile_limit(bowl, optimum, along(0, 1), -1, 2.0) == pytest.approx(0.1)
    lost = 2.0 - optimum.loglik
    assert profile_limit(bowl, optimum, along(1, 0), -1, 2.0) == pytest.approx(
        -np.sqrt(2 * lost / 3), abs=2e-3
    )


def test_equal_bounds_fix_a_coefficient():
    optimum = maximise(bowl, np.zeros(2), bounds=Bounds(np.array([-9, 2.0]), np.array([9, 2.0])))
    assert optimum.converged
    assert optimum.theta == pytest.approx([-1.5, 2], abs=1e-3)


def test_a_skewed_likelihood_gives_skewed_limits():
    def three_events(theta):
        return 3 * theta[0] - np.exp(theta[0]), 3 - np.exp(theta)

    limits = profile_limits(three_events, maximise(three_events, np.zeros(1)), np.ones(1))
    np.testing.assert_allclose(np.exp(limits), [0.746, 7.779], rtol=5e-4)


def test_no_limit_is_given_where_the_likelihood_levels_off():
    def plateau(theta):
        bump = np.exp(-(theta[0] ** 2))
        return bump, -2 * theta * bump

    assert profile_limits(plateau, maximise(plateau, np.array([0.3])), np.ones(1)) == (None, None)


def test_a_close_copy_is_refined_in_a_few_evaluations():
    calls = []

    def shifted(theta):
        calls.append(theta)
        return bowl(theta - 0.1)

    refined = refine(shifted, maximise(bowl, np.ones(2)))
    assert refined.converged and len(calls) <= 3
    assert refined.theta == pytest.approx(0.1, abs=1e-3)

import math

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der, rosen_hess

from recapture.inference.links import expit
from recapture.inference.optimise import maximise, maximise_from
from recapture.inference.profile import profile_limits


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

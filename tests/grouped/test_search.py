import numpy as np
import pytest

from recapture.grouped.search import Box, find_peak

INFORMATION = np.array([[4.0, 3.0], [3.0, 9.0]])
OPEN = Box(np.full(2, -40.0), np.full(2, 40.0))


def bowl(theta):
    return -0.5 * theta @ INFORMATION @ theta, -INFORMATION @ theta


def along(*row):
    return lambda theta: (theta @ row, np.array(row, float))


def test_limits_of_a_quadratic_are_wald_limits():
    peak = find_peak(bowl, np.array([3.0, -2.0]), OPEN)
    se = np.sqrt(np.ones(2) @ np.linalg.inv(INFORMATION) @ np.ones(2))
    assert peak.se(np.ones(2)) == pytest.approx(se)
    assert peak.limit(along(1, 1), -1, 2.0) == pytest.approx(-2 * se, abs=1e-3)


def test_a_profile_leaves_the_bound_that_holds_the_maximum():
    peak = find_peak(bowl, np.ones(2), Box(np.array([-40, 0.1]), OPEN.upper))
    np.testing.assert_allclose(peak.theta, [-0.075, 0.1], atol=1e-3)
    assert peak.se(np.array([0.0, 1.0])) is None
    assert peak.limit(along(0, 1), -1, 2.0) == pytest.approx(0.1)
    lost = 2.0 - peak.point.value
    assert peak.limit(along(1, 0), -1, 2.0) == pytest.approx(-np.sqrt(2 * lost / 3), abs=2e-3)


def test_a_skewed_likelihood_gives_skewed_limits():
    def three_events(theta):
        return 3 * theta[0] - np.exp(theta[0]), 3 - np.exp(theta)

    peak = find_peak(three_events, np.zeros(1), Box(np.array([-40.0]), np.array([40.0])))
    limits = [np.exp(peak.limit(along(1), side, 1.92)) for side in (-1, 1)]
    np.testing.assert_allclose(limits, [0.746, 7.779], rtol=5e-3)


def test_no_limit_is_given_where_the_likelihood_levels_off():
    def plateau(theta):
        bump = np.exp(-(theta[0] ** 2))
        return bump, -2 * theta * bump

    peak = find_peak(plateau, np.array([0.3]), Box(np.array([-40.0]), np.array([40.0])))
    assert peak.limit(along(1), 1, 1.92) is None

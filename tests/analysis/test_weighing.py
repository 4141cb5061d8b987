import math

import numpy as np
import pytest
from scipy import integrate, stats

import recapture as rc
from recapture.analysis.base import Point
from recapture.analysis.traces import Trace, walk
from recapture.analysis.weighing import Cases


def parabola(size, peak=0.8, se=0.3):
    return Point(-(((size - peak) / se) ** 2) / 2, 0.25 * size, 0.01)


def test_the_average_is_the_integral_over_the_prior():
    sizes = np.linspace(-3, 3, 9)
    cases = Cases.along(Trace.of({s: parabola(s) for s in sizes}, parabola(0)), 0.7, False)

    def weight(size):
        prior = stats.gamma.pdf(abs(size), 4, scale=0.7 / 4) / 2
        return prior * math.exp(parabola(size).loglik - parabola(0).loglik)

    total = integrate.quad(weight, -3, 3, points=[0])[0]
    assert cases.evidence == pytest.approx(math.log(total), abs=1e-3)
    (upper,) = cases.quantiles(0.1, [0.975])
    below = integrate.quad(lambda s: weight(s) * stats.norm.cdf(upper, 0.25 * s, 0.1), -3, 3)[0]
    assert below / total == pytest.approx(0.975, abs=1e-4)


def test_with_nothing_to_weigh_the_interval_is_walds():
    assert Cases.unchanged().quantiles(0.2) == pytest.approx([0, -0.392, 0.392], abs=1e-4)


def test_clumping_adds_variance_and_groups_set_its_floor():
    clumping = Cases(np.log([0.75, 0.25]), np.zeros(2), np.zeros(2), np.array([1.0, 5.0]))
    assert Cases.unchanged().widened(clumping, 1).sd(1) ** 2 == pytest.approx(2)
    assert Cases.unchanged().widened(clumping, 3).sd(1) ** 2 == pytest.approx(3.5)


@pytest.mark.parametrize(
    ("fails", "has_gap"), [(1.5, True), (-1, True), (4.5, False), (None, False)]
)
def test_a_walk_tells_of_a_size_that_failed(fails, has_gap):
    def at(size):
        if size == fails:
            raise rc.FitError("No maximum.")
        return parabola(size, 9 if fails == 4.5 else 1.2, 0.25)

    trace = walk(at, at(0), (1, 2, 3, -1))
    assert trace.failures == (((fails, "No maximum."),) if fails else ())
    assert trace.has_gap == has_gap


def test_a_walk_stops_where_hopeless_and_goes_on_where_rising():
    trace = walk(lambda size: parabola(size, 2.5, 0.6), parabola(0, 2.5, 0.6), (1, 2, -1, -2))
    assert trace.sizes.min() == -1 and trace.sizes.max() >= 3

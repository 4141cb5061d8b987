"""Models that the data cannot determine give no plausible numbers."""

import numpy as np
import pytest

import recapture as rc
from recapture.data.histories import Histories
from recapture.nonspatial.model import read_model
from recapture.nonspatial.periods import PeriodLikelihood
from tests.nonspatial import plain


@pytest.mark.parametrize("model", ["p ~ h2", "p ~ h2 + t"])
def test_two_classes_on_two_occasions_give_no_n(model):
    histories = Histories([[1, 0], [0, 1], [1, 1]], counts=[60, 50, 40])
    assert rc.fit_closed(histories, model=model).estimate("N").estimate is None
    assert rc.fit_closed(histories, model="p ~ t").estimate("N").se > 0


def test_two_classes_in_periods_of_two_occasions_are_confounded_with_emigration():
    rng = np.random.default_rng(0)
    captures, _, intervals = plain.simulate_robust(rng, 600, 5, 2, 0.8, 0.3, 0.3, (0.4, 0.4))
    histories = plain.caught_only(captures, intervals=intervals)
    fit = rc.fit_robust(histories, model="p ~ h2")
    assert fit.estimate("N", session="3").estimate is None
    assert fit.estimate("phi").estimate == pytest.approx(0.8, abs=0.05)


def test_a_mixture_without_an_upper_limit_says_so():
    histories = Histories(np.tri(4, dtype=int), counts=[100, 96, 52, 10])
    assert rc.fit_closed(histories, model="p ~ h2", conditional=True).rows[0].estimate is None
    fit = rc.fit_closed(histories, model="p ~ h2", gof=False)
    assert fit.estimate("N").se > 0
    assert any("no upper limit on N" in warning for warning in fit.warnings)


def test_a_huge_class_that_is_never_caught_leaves_the_gradient_exact():
    """Rounding there would pass for curvature, and give a standard error to an N of billions."""
    histories = Histories(np.tri(4, dtype=int), counts=[100, 96, 52, 10])
    likelihood = PeriodLikelihood(read_model(histories, ("p", "pmix"), "p ~ h2", None, True))
    shy_first, shy_second = [-30.0, 30.0, -29.0], [0.0, -30.0, 29.0]
    (one, slope), (two, mirrored) = (likelihood(np.array(t)) for t in (shy_first, shy_second))
    assert two == pytest.approx(one, rel=1e-10)
    assert mirrored[2] == pytest.approx(-slope[2], rel=1e-8)


def test_numbers_that_follow_from_boundaries_have_no_interval():
    histories = Histories([[1, 1, 1], [0, 1, 1], [0, 0, 1]], counts=[6, 3, 3])
    fit = rc.fit_popan(histories)
    row = fit.estimate("N_t", t="3")
    assert (row.estimate, row.se, row.lower) == (12, None, None)
    assert "N_t (t=3)" in fit.details["boundary"]

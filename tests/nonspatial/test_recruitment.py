import numpy as np
import pytest

from recapture.inference.links import logit
from recapture.nonspatial.recruitment import RECRUITMENTS, Turnover

LENGTHS = np.array([1.0, 0.5, 2.0])


def test_the_three_forms_describe_one_population():
    phi, f = np.array([0.6, 0.8, 0.7]), np.array([0.5, 0.1, 0.4])
    by_f = Turnover("f", logit(phi), np.log(f), LENGTHS)
    assert by_f.present[1:] / by_f.present[:-1] == pytest.approx((phi + f) ** LENGTHS)
    assert by_f.entry.sum() == pytest.approx(1)
    odds = by_f.entry[1:] / by_f.entry[0]
    for kind, values in (("lambda", phi + f), ("pent", odds)):
        other = Turnover(kind, logit(phi), np.log(values), LENGTHS)
        assert other.entry == pytest.approx(by_f.entry)
        assert other.present == pytest.approx(by_f.present)


def test_lambda_below_phi_recruits_nobody():
    turnover = Turnover("lambda", logit(np.full(3, 0.8)), np.log(np.full(3, 0.5)), LENGTHS)
    assert turnover.entry == pytest.approx([1, 0, 0, 0])
    assert turnover.entry.min() >= 0


@pytest.mark.parametrize("kind", RECRUITMENTS)
def test_gradient(kind):
    rng = np.random.default_rng(1)
    eta = rng.normal(0, 0.4, (2, 2, 3))
    by_survival, by_entry = rng.normal(size=(2, 3)), rng.normal(size=(2, 4))

    def total(eta):
        turnover = Turnover(kind, *eta, LENGTHS)
        return (turnover.survival * by_survival).sum() + (turnover.entry * by_entry).sum()

    steps = 1e-6 * np.eye(eta.size).reshape(-1, *eta.shape)
    expected = [(total(eta + step) - total(eta - step)) / 2e-6 for step in steps]
    found = Turnover(kind, *eta, LENGTHS).gradient(by_survival, by_entry)
    assert np.ravel(found) == pytest.approx(expected, abs=1e-7)

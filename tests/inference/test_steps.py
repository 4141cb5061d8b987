import math

import numpy as np
import pytest

from recapture.inference.steps import invert, learn


def positive(rng, size):
    root = rng.normal(size=(size, 2 * size))
    return root @ root.T


@pytest.mark.parametrize("size", [1, 2, 7, 30])
def test_the_inverse_is_numpys_and_needs_a_positive_matrix(size):
    matrix = positive(np.random.default_rng(size), size)
    found = matrix.copy()
    assert invert(found, 0.5)
    assert found == pytest.approx(np.linalg.inv(matrix + 0.5 * np.eye(size)), abs=1e-12)
    assert not invert(matrix.copy(), -1.001 * np.linalg.eigvalsh(matrix)[0])
    assert not invert(matrix * np.nan, 0.0)


def test_each_update_is_the_textbooks_and_stays_positive():
    rng, seen = np.random.default_rng(1), set()
    for _ in range(200):
        inverse, step = np.linalg.inv(positive(rng, 3)), rng.normal(size=3)
        change = (positive(rng, 3) - 3 * np.eye(3)) @ step
        expected = step @ np.linalg.solve(inverse, step) if rng.random() < 0.8 else math.nan
        found, miss, curvature = inverse.copy(), step - inverse @ change, step @ change
        learn(found, step, change, expected, np.empty(3))
        rank_one = inverse + np.outer(miss, miss) / (miss @ change)
        ratios = np.linalg.eigvals(np.linalg.solve(inverse, rank_one)).real
        turn = np.eye(3) - np.outer(step, change) / curvature
        kind, plain = "BFGS", turn @ inverse @ turn.T + np.outer(step, step) / curvature
        if curvature <= 0:
            kind, plain = "bolder", 2 * inverse
        elif math.isfinite(expected) and ratios.min() > 0.2 and ratios.max() < 5:
            kind, plain = "rank one", rank_one
        assert found == pytest.approx(plain, rel=1e-8, abs=1e-12)
        assert np.linalg.eigvalsh(found)[0] > 0
        seen.add(kind)
    assert len(seen) == 3

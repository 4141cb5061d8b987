import numba
import numpy as np
import pytest

from recapture.kernels import lanes


@numba.njit
def apply_all(x, out, sums):
    for row in range(len(x)):
        value = lanes.load(x, row)
        size = lanes.maximum(value, -value)
        lanes.store(out, 4 * row, lanes.exp(value))
        lanes.store(out, 4 * row + 1, lanes.log(lanes.exp(size)) + lanes.log(size))
        lanes.store(out, 4 * row + 2, lanes.if_less(value, 1, lanes.sqrt(size), 3 / value))
        grid = lanes.down(lanes.steps(row, 10)) - lanes.across(lanes.load_side(x, 8 * row + 1))
        lanes.store(out, 4 * row + 3, grid)
        sums[row] = lanes.total(value), lanes.largest(value)


def test_each_operation_agrees_with_numpy():
    rng = np.random.default_rng(1)
    x = rng.uniform(-1, 1, (200, 64)) * 10.0 ** rng.uniform(-6, 2.84, (200, 1))
    x[0, :2] = -5000, 1e-200
    out, sums = np.empty((200, 4, 64)), np.empty((200, 2))
    apply_all(x, out, sums)
    size = np.abs(x)
    assert out[:, 0] == pytest.approx(np.exp(x), rel=2e-14, abs=0)
    assert out[:, 1] == pytest.approx(np.minimum(size, 700) + np.log(size), rel=1e-14, abs=3e-14)
    assert np.array_equal(out[:, 2], np.where(x < 1, np.sqrt(size), 3 / x))
    rows = np.arange(200)[:, None, None] + 10 * np.arange(8)[:, None]
    assert np.array_equal(out[:, 3], (rows - x[:, None, 8:16]).reshape(200, 64))
    assert sums == pytest.approx(np.column_stack([x.sum(axis=1), x.max(axis=1)]), rel=1e-11)


@numba.njit
def apply_to_sets(x, sets, out, found):
    for row in range(len(x)):
        lanes.store(out, 2 * row, lanes.load_down(x, 8 * row + 2))
        lanes.store(out, 16 * row + 11, lanes.load_half(x, 8 * row + 1) + lanes.half_steps(1, 2))
        low, own = lanes.where_at_most(lanes.load(x, row), 0.0), sets[row]
        found[row, :2] = low, lanes.where_has(sets, row)
        found[row, 2:] = lanes.count(own), lanes.lowest(own), lanes.but_lowest(own)


def test_halves_and_sets_agree_with_plain_loops():
    rng = np.random.default_rng(2)
    x, sets = rng.normal(size=(64, 64)), rng.integers(0, 2**64, 64, np.uint64)
    sets[:2] = 2**63, 2**64 - 1
    out, found = np.zeros((64, 2, 64)), np.empty((64, 5), np.uint64)
    apply_to_sets(x, sets.view(np.int64), out, found.view(np.int64))
    assert np.array_equal(out[:, 0], x[:, 16:24].repeat(8, axis=1))
    assert np.array_equal(out[:, 1, 24:56], x[:, 8:40] + np.arange(1, 64, 2))
    members = [[j for j in range(64) if int(own) >> j & 1] for own in sets]
    for row, own in enumerate(members):
        low, has = np.flatnonzero(x[row] <= 0).tolist(), [j for j in range(64) if row in members[j]]
        as_bits = [sum(1 << j for j in each) for each in (low, has, own[1:])]
        assert found[row].tolist() == [*as_bits[:2], len(own), own[0], as_bits[2]]

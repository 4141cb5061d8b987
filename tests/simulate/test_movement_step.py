"""The compiled step beside a plain statement of the rule."""

import math
from itertools import islice

import numba
import numpy as np
import pytest
from scipy import stats

from recapture.simulate.movement import FissionFusion
from recapture.simulate.movement.draws import heading, pair_uniform, uniform
from recapture.simulate.movement.grid import empty_grid, fill_grid
from recapture.simulate.movement.society import Herd
from recapture.simulate.movement.walk import Walk

TRIALS = 20_000
WIDE = {"stranger_association": (0.05, 0.9), "clan_association": (0, 0.3)}


def crowd(rng, width=7000.0):
    """Three clans mixed together, one of them longer than a strip, far from their ranges' edges."""
    group = np.repeat(np.arange(8), [1, 3, 9, 6, 4, 2, 1, 4])
    clan = np.array([0, 0, 1, 1, 1, 2, 2, 2])[group]
    start = rng.uniform(0, width, (len(group), 2))
    return Herd(group, clan, start, np.zeros((3, 2)), np.full((3, 2), 40_000.0))


def plain_probabilities(settings, herd, key, sensing):
    """(n, n): that i steps towards j; the diagonal holds the probability of a random step."""
    n = len(herd)
    result = np.zeros((n, n))
    for i in range(n):
        bonds = {}
        for j in range(n):
            if j != i and math.dist(herd.start[i], herd.start[j]) <= sensing:
                kin = 2 if herd.group[i] == herd.group[j] else int(herd.clan[i] == herd.clan[j])
                low, high = settings.association_limits[kin]
                bonds[j] = low + (high - low) * pair_number(key, i, j)
        for j, bond in bonds.items():
            result[i, j] = bond and bond / sum(bonds.values()) * bond
        result[i, i] = 1 - result[i].sum()
    return result


def pair_number(key, i, j):
    high, low = max(i, j), min(i, j)
    return splitmix(key, high * (high + 1) // 2 + low)


def splitmix(key, position):
    z = (key + position * 0x9E3779B97F4A7C15) % 2**64
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
    return ((z ^ z >> 31) >> 11) / 2**53


def first_steps(settings, herd, trials):
    """The walk, and (trials, n) displacements as complex numbers, each from the same start."""
    walk, moves = Walk(settings, herd, np.random.default_rng(2)), []
    for _ in range(trials):
        walk.xy[:, : len(herd)] = herd.start.T
        moves.append([1, 1j] @ (next(walk)[0] - herd.start.T))
    return walk, np.array(moves)


def tally(moves, herd):
    places = herd.start @ [1, 1j]
    counts = np.zeros((len(herd), len(herd)))
    for i, j in np.argwhere(~np.eye(len(herd), dtype=bool)):
        counts[i, j] = (np.abs(np.angle(moves[:, i] / (places[j] - places[i]))) < 1e-11).sum()
    return counts + np.diag(len(moves) - counts.sum(axis=1))


def p_value(counts, probabilities):
    expected = probabilities * counts[0].sum()
    if counts[expected == 0].any():
        return 0.0
    common = expected >= 5
    rare = stats.poisson(expected[~common].sum() + 1e-9)
    seen = counts[~common].sum()
    square = ((counts - expected)[common] ** 2 / expected[common]).sum()
    return min(stats.chi2.sf(square, common.sum() - len(counts)), rare.cdf(seen), rare.sf(seen - 1))


def one_step(**keys):
    return FissionFusion(steps_per_day=1, sampled_steps=1, speed=400, **keys)


@pytest.mark.parametrize(
    "keys",
    [
        {"social": "groups"},
        {"social": "clans"},
        {"social": "individuals"},
        WIDE,
        {"stranger_association": (0, 0.05)},
        {"stranger_association": (0, 0)},
    ],
)
def test_partners_are_followed_with_the_plain_rules_probabilities(keys):
    settings, herd = one_step(**keys), crowd(np.random.default_rng(1))
    walk, moves = first_steps(settings, herd, TRIALS)
    assert np.allclose(np.abs(moves), 400)
    expected = plain_probabilities(settings, herd, walk.bonds.key, 2000)
    assert p_value(tally(moves, herd), expected) > 1e-3


def test_the_comparison_rejects_a_slightly_wrong_rule():
    settings, herd = one_step(**WIDE), crowd(np.random.default_rng(1))
    walk, moves = first_steps(settings, herd, TRIALS)
    wrong = one_step(**WIDE | {"stranger_association": (0.05, 0.85)})
    for rule, sensing in ((wrong, 2000), (settings, 2100)):
        expected = plain_probabilities(rule, herd, walk.bonds.key, sensing)
        assert p_value(tally(moves, herd), expected) < 1e-6


def test_random_steps_are_uniform_and_independent():
    herd = crowd(np.random.default_rng(1))
    angles = np.angle(first_steps(one_step(sensing=0.001), herd, 2000)[1])
    assert stats.kstest(angles.ravel(), stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > 0.01
    for lagged in (angles[1:] - angles[:-1], angles[:, 1:] - angles[:, :-1]):
        assert abs(np.exp(1j * lagged).mean()) < 3 / np.sqrt(lagged.size)


def pair_at(*places):
    ids = np.zeros(len(places), int)
    return Herd(ids, ids, np.array(places, float), np.zeros((1, 2)), np.array([[8000.0, 4000]]))


def test_a_sure_pair_moves_at_once_and_can_overshoot():
    walk = Walk(
        one_step(group_association=(1, 1)), pair_at((0, 0), (300, 0)), np.random.default_rng(0)
    )
    assert np.allclose(next(walk)[0].T, [(400, 0), (-100, 0)])


def test_a_step_out_of_the_range_becomes_a_step_to_its_centre():
    herd = pair_at((0, 1900), (0, 3000))
    walk = Walk(one_step(group_association=(1, 1)), herd, np.random.default_rng(0))
    assert np.allclose(next(walk)[0].T, [(0, 1500), (0, 2600)])


def test_animals_at_one_place_step_at_random():
    herd = pair_at((5, 5), (5, 5))
    moves = first_steps(one_step(group_association=(1, 1)), herd, 50)[1]
    assert np.allclose(np.abs(moves), 400)
    assert len(np.unique(moves)) == 100


def test_animals_keep_their_speed_and_stay_in_their_ranges():
    settings, rng = FissionFusion(density=0.1), np.random.default_rng(3)
    herd = settings.draw_herd(rng)
    xy = np.concatenate([day.copy() for day in islice(Walk(settings, herd, rng), 100)])
    assert np.allclose(np.hypot(*np.diff(xy, axis=0).transpose(1, 0, 2)), 5000 / 12)
    reach = np.abs(xy[24:] - herd.centre[herd.clan].T) / (herd.extent[herd.clan].T / 2)
    assert 0.999 < reach.max() <= 1


def test_draws_match_the_published_generator_and_trigonometry():
    @numba.njit
    def draw(key, i, j):
        return uniform(key, i), pair_uniform(key, i, j), heading(uniform(key, i))

    # SplitMix64's first output from seed 0.
    assert draw(0, 1, 0)[0] == (0xE220A8397B1DCDAF >> 11) / 2**53
    for i in range(200):
        u, pair, (cosine, sine) = draw(2**62 + 7, i, 50)
        assert pair == pair_number(2**62 + 7, 50, i)
        assert cosine + 1j * sine == pytest.approx(np.exp(2j * np.pi * (u - 0.5)), abs=1e-7)


@pytest.mark.parametrize("reach", [0.5, 8.0, 500.0])
def test_the_grid_keeps_neighbours_in_adjacent_cells_even_beyond_its_corners(reach):
    x, y = np.random.default_rng(4).uniform(-30, 130, (2, 400))
    grid = empty_grid(np.zeros(2), np.array([100.0, 60]), reach, 400)
    fill_grid(grid, x, y)
    for c in np.unique(grid.cell):
        members = grid.members[grid.first[c] : grid.first[c + 1]]
        assert sorted(members) == list(np.flatnonzero(grid.cell == c))
    near = np.hypot(x - x[:, None], y - y[:, None]) <= reach
    for index in np.divmod(grid.cell.astype(int), grid.columns):
        assert np.abs(index - index[:, None])[near].max() <= 1

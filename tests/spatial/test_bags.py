from collections import Counter

import numpy as np
import pytest

from recapture.spatial.integrals.bags import kinds_of


def plain_kinds(bags, items):
    held = [(label, Counter(map(tuple, items[first:end]))) for label, first, end in bags]
    distinct = [bag for j, bag in enumerate(held) if bag not in held[:j]]
    return distinct, [distinct.index(bag) for bag in held]


@pytest.mark.parametrize("seed", range(20))
def test_kinds_are_those_of_a_plain_count(seed):
    rng = np.random.default_rng(seed)
    size = (0, 1, 30, 300)[seed % 4]
    items = rng.choice([0.0, 1.5, -2.0], (size, 1 + seed % 3))
    first = rng.integers(0, size + 1, 200 * (seed > 0))  # bags may overlap, and be empty
    end = np.minimum(first + rng.integers(0, 2 + seed, len(first)), size)
    bags = np.column_stack([rng.integers(0, 2, len(first)), first, end])
    found, (distinct, of_bag) = kinds_of(bags, items), plain_kinds(bags, items)
    assert found.of_bag.tolist() == of_bag
    assert found.first_bag.tolist() == [of_bag.index(j) for j in range(len(distinct))]
    for (label, counts), start, stop in zip(distinct, found.start, found.start[1:], strict=False):
        assert (found.member[start], found.times[start]) == (label, 1)
        members = map(tuple, items[found.first_item[found.member[start + 1 : stop]]])
        assert list(zip(members, found.times[start + 1 : stop], strict=True)) == [*counts.items()]

"""A herd's positions, day after day."""

from collections.abc import Iterator

import numpy as np

from recapture.data.columns import Array
from recapture.data.limits import check_limit
from recapture.simulate.movement.grid import empty_grid
from recapture.simulate.movement.society import Herd, Society
from recapture.simulate.movement.step import Bonds, Clans, Rule, advance, tabulate
from recapture.simulate.movement.strips import WIDTH

MAX_POSITIONS = 50_000_000


class Walk:
    """Iterate for each day's (steps, 2, animals) positions. The array is reused: copy to keep."""

    def __init__(self, society: Society, herd: Herd, rng: np.random.Generator) -> None:
        n, steps = len(herd), society.steps_per_day
        check_limit("Animals x steps a day", n * steps, MAX_POSITIONS, "Lower `steps_per_day`.")
        bond_key, step_key = rng.integers(2**63, size=2).tolist()
        self.bonds = Bonds(bond_key, herd.group, herd.clan, society.association_limits)
        sizes = np.bincount(herd.clan)
        table = np.zeros((-(-sizes // WIDTH) * WIDTH * sizes).sum())
        self.clans = Clans(np.append(0, np.cumsum(sizes)), table)
        tabulate(self.bonds, *self.clans)
        half = herd.extent / 2
        ranges = np.ascontiguousarray(np.hstack([herd.centre, half])[herd.clan].T)
        self.rule = Rule(step_key, society.stride, float(society.sensing), ranges)
        low, high = (herd.centre - half).min(axis=0), (herd.centre + half).max(axis=0)
        self.grid = empty_grid(low, high, society.sensing, n)
        self.xy = np.zeros((2, n + WIDTH))
        self.xy[:, :n] = herd.start.T
        self.track = np.empty((steps, 2, n))
        self.elapsed = 0

    def __iter__(self) -> Iterator[Array]:
        return self

    def __next__(self) -> Array:
        advance(self.xy, self.track, self.elapsed, self.rule, self.bonds, self.clans, self.grid)
        self.elapsed += len(self.track)
        return self.track

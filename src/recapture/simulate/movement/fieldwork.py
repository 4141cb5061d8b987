"""What the traps record of a walk, and who was really in each block."""

import numpy as np

from recapture.data.columns import Array
from recapture.data.limits import MAX_EFFORT_CELLS, MAX_ROWS, check_limit
from recapture.kernels.compile import kernel
from recapture.simulate.movement.grid import NeighbourGrid, cell_of, empty_grid, fill_grid
from recapture.simulate.movement.trapping import Trapping


class Fieldwork:
    """Give `record` each day's positions in turn. Only the sampled steps of a day are looked at.

    Attributes:
        traps: (layouts, blocks, traps, 2).
        last_seen: (blocks, animals) the last day each was in each block; 0 if never.
        present: (periods, blocks, animals) whether each was there on a sampled day.
        animal_days, animal_steps: (blocks,) numbers present, summed since the burn-in.
    """

    def __init__(self, plan: Trapping, animals: int, rng: np.random.Generator) -> None:
        self.plan = plan
        self.traps = plan.place_traps(rng)
        self._occasions = {day: s for s, day in enumerate(plan.calendar.tolist())}
        self._periods, self._layouts = plan.period_of_occasion, plan.layout_of_occasion
        cells = plan.blocks * animals * (self._periods[-1] + 1)
        check_limit("Animals x blocks x periods", cells, MAX_EFFORT_CELLS, "Use fewer `blocks`.")
        self.last_seen = np.zeros((plan.blocks, animals), np.int32)
        self.present = np.zeros((self._periods[-1] + 1, plan.blocks, animals), bool)
        self.animal_days, self.animal_steps = np.zeros((2, plan.blocks), np.int64)
        self._found: list[Array] = []
        self._room, self._recorded = 2 * animals, 0
        self._set_traps(0)

    def record(self, day: int, track: Array) -> None:
        plan = self.plan
        if day <= plan.burn_in:
            return
        track = track[: plan.sampled_steps]
        _census(track, day, plan.block_side, self.last_seen, self.animal_days, self.animal_steps)
        occasion = self._occasions.get(day)
        if occasion is None:
            return
        self.present[self._periods[occasion]] |= self.last_seen == day
        if self._layouts[occasion] != self._layout:
            self._set_traps(self._layouts[occasion])
        animal, trap = self._catch(track)
        self._found.append(np.stack([animal, np.full(len(animal), occasion), trap]))

    def captures(self) -> tuple[Array, Array, Array, Array]:
        """Block, animal, occasion and trap within the block; once for each step in reach."""
        animal, occasion, trap = np.concatenate(self._found, axis=1)
        block, trap = np.divmod(trap, self.traps.shape[2])
        return block, animal, occasion, trap

    def _set_traps(self, layout: int) -> None:
        self._layout = layout
        self._xy = np.ascontiguousarray(self.traps[layout].reshape(-1, 2).T)
        corners = np.zeros(2), np.full(2, self.plan.side)
        self._grid = empty_grid(*corners, self.plan.trap_radius, self._xy.shape[1])
        fill_grid(self._grid, *self._xy)

    def _catch(self, track: Array) -> Array:
        while True:
            found = np.empty((2, self._room), np.int64)
            count = _near_traps(track, self._xy, self._grid, self.plan.trap_radius, found)
            remedy = "Lower `trap_radius` or `trap_density`."
            check_limit("Captures", self._recorded + count, 2 * MAX_ROWS, remedy)
            if count <= self._room:
                self._recorded += count
                return found[:, :count]
            self._room = 2 * count


@kernel
def _census(
    track: Array, day: int, block_side: float, last_seen: Array, days: Array, steps: Array
) -> None:
    across, n = round(np.sqrt(len(last_seen))), track.shape[2]
    block = np.empty(n, np.int64)
    for step in range(len(track)):
        for i in range(n):
            column, row = track[step, 0, i] / block_side, track[step, 1, i] / block_side
            inside = (column >= 0) & (column < across) & (row >= 0) & (row < across)
            block[i] = int(row) * across + int(column) if inside else -1
        for i in range(n):
            if block[i] >= 0:
                b = np.uint64(block[i])
                steps[b] += 1
                days[b] += last_seen[b, i] != day
                last_seen[b, i] = day


@kernel
def _near_traps(
    track: Array, traps: Array, grid: NeighbourGrid, radius: float, found: Array
) -> int:
    """Put the animal and trap of each capture in `found`, while there is room, and count them."""
    count = 0
    for i in range(track.shape[2]):
        for step in range(len(track)):
            x, y = track[step, 0, i], track[step, 1, i]
            # Traps are far apart beside their radius, so this is mostly a single cell.
            low, high = cell_of(grid, x - radius, y - radius), cell_of(grid, x + radius, y + radius)
            wide = cell_of(grid, x + radius, y - radius) - low + 1
            while low <= high:
                for place in range(grid.first[low], grid.first[low + wide]):
                    k = grid.members[place]
                    if (traps[0, k] - x) ** 2 + (traps[1, k] - y) ** 2 <= radius * radius:
                        if count < found.shape[1]:
                            found[0, count], found[1, count] = i, k
                        count += 1
                low += grid.columns
    return count

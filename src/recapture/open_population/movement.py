"""How centres move over the whole mask in each interval. Surfaces are (strata, cells)."""

from functools import cached_property

import numpy as np

from recapture.data import Mask
from recapture.data.columns import Array
from recapture.data.limits import MAX_MASK_CELLS, check_limit
from recapture.open_population.steps import Box, Step


class Lattice:
    """The smallest rectangle of cells that holds a mask."""

    def __init__(self, mask: Mask) -> None:
        self.mask = mask
        self.box = Box(0, 0, *(mask.index.max(axis=0) + 1).tolist())
        remedy = "Use a larger --spacing, or fit distant arrays of detectors one at a time."
        size = self.box.columns * self.box.rows
        check_limit("Cells in the rectangle around the mask", size, 5 * MAX_MASK_CELLS, remedy)
        self._places = mask.index @ [self.box.rows, 1]

    @cached_property
    def cells(self) -> Array:
        """(columns, rows) number of the mask's cell at each place, or -1."""
        cells = np.full(self.box[2:], -1, np.int32)
        cells.flat[self._places] = np.arange(len(self.mask))
        return cells

    def scatter(self, values: Array) -> Array:
        spread = np.zeros((len(values), self.box.columns * self.box.rows))
        spread[:, self._places] = values
        return spread.reshape(len(values), *self.box[2:])

    def gather(self, spread: Array) -> Array:
        return spread.reshape(len(spread), -1)[:, self._places]


class Static:
    """Centres stay. The other kinds of movement override what differs."""

    def push(self, j: int, animals: Array) -> Array:
        """Where `animals` are after interval j."""
        return animals

    def pull(self, j: int, values: Array, slopes: Array) -> Array:
        """The mean of `values` at the end of interval j, for each cell at its start.

        If there is a scale, the derivative by its log is written to `slopes[j]`.
        """
        return values


class Independent(Static):
    """Each centre is drawn afresh, with probabilities `shares`."""

    def __init__(self, shares: Array) -> None:
        self.shares = shares

    def push(self, j: int, animals: Array) -> Array:
        return animals.sum(axis=1, keepdims=True) * self.shares

    def pull(self, j: int, values: Array, slopes: Array) -> Array:
        return np.broadcast_to((values @ self.shares)[:, None], values.shape)


class Stepping(Static):
    """Each centre takes a step, whose weights are scaled to sum to 1 over the mask.

    Args:
        scales: (intervals, strata) in metres.

    Attributes:
        steps: the step for each interval and stratum.
        totals, total_slopes: (intervals, strata, cells) the sum of each origin's weights, and the
            derivative of its log by log scale.
    """

    def __init__(self, kind: type[Step], scales: Array, lattice: Lattice) -> None:
        self._lattice = lattice
        values = np.unique(scales)
        which: Array = np.searchsorted(values, scales)
        distinct = [kind(value / lattice.mask.spacing, lattice.box) for value in values.tolist()]
        self.steps = [[distinct[k] for k in row] for row in which.tolist()]
        self._alike = [[(distinct[k], row == k) for k in set(row.tolist())] for row in which]
        habitat = (lattice.cells >= 0)[None].astype(float)
        sums = np.array(
            [[lattice.gather(x)[0] for x in step.everywhere.backward(habitat)] for step in distinct]
        )
        self.totals, self.total_slopes = sums[which, 0], (sums[:, 1] / sums[:, 0])[which]

    def push(self, j: int, animals: Array) -> Array:
        spread = self._lattice.scatter(animals / self.totals[j])
        for step, strata in self._alike[j]:
            spread[strata] = step.everywhere.forward(spread[strata])
        return self._lattice.gather(spread)

    def pull(self, j: int, values: Array, slopes: Array) -> Array:
        spread = self._lattice.scatter(values)
        slope = np.empty_like(spread)
        for step, strata in self._alike[j]:
            spread[strata], slope[strata] = step.everywhere.backward(spread[strata])
        mean, slope = (self._lattice.gather(x) / self.totals[j] for x in (spread, slope))
        slopes[j] = slope - mean * self.total_slopes[j]
        return mean

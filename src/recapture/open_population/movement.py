"""How centres move over the whole mask in each interval. Surfaces are (strata, cells)."""

import numpy as np

from recapture.data.columns import Array
from recapture.spatial.steps import Lattice, Step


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

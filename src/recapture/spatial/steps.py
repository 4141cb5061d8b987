"""A step of a centre, as a convolution from one rectangle of the lattice to another.

Lengths are in cells. Weights are taken at cell centres and are 1 at the cell of origin; the caller
scales them to probabilities. Values may have leading axes.
"""

import math
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from recapture.data import Mask
from recapture.data.columns import Array
from recapture.data.limits import MAX_MASK_CELLS, check_limit

_LOG_TINY = -200.0  # smaller weights are 0, since products of them would be slow subnormal numbers
_LOG_ROUNDING = -36.0
_LONGEST_PRODUCT = 256  # cells a side, beyond which transforms are quicker than matrix products


class Box(NamedTuple):
    """A rectangle of the lattice: its first column and row, and how many of each."""

    x: int
    y: int
    columns: int
    rows: int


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


class Link(Protocol):
    def forward(self, values: Array) -> Array:
        """Spread values at the origins over the destinations."""

    def backward(self, values: Array) -> tuple[Array, Array]:
        """Gather values at the destinations to the origins, and the derivative by log scale."""


class Step:
    """A weight of exp(-(r / scale)^power / power) at distance r."""

    power: int
    sd: float
    """Along each axis, in scales."""

    def __init__(self, scale: float, lattice: Box) -> None:
        self.scale, self.lattice = scale, lattice

    @classmethod
    def reach(cls, log_weight: float) -> float:
        """The distance in scales at which the weight has fallen this far."""
        return (-cls.power * log_weight) ** (1 / cls.power)

    def weights(self, distance: Array) -> Array:
        """The weights, stacked on their derivatives by log scale."""
        raised = (distance / self.scale) ** self.power
        log = -raised / self.power
        weight = np.exp(np.maximum(log, _LOG_TINY)) * (log > _LOG_TINY)
        return np.stack([weight, weight * raised])

    def between(self, origin: Box, destination: Box) -> Link:
        from scipy.fft import next_fast_len

        if origin == destination == self.lattice:
            return self.everywhere
        lags = []
        for axis in (0, 1):
            before, after = origin[2 + axis], destination[2 + axis]
            lag = np.arange(next_fast_len(before + after - 1, real=True))
            lag[after:] -= len(lag)
            lags.append(
                np.minimum(abs(lag + destination[axis] - origin[axis]), self.lattice[2 + axis] - 1)
            )
        return _Transform(self._table[:, lags[0][:, None], lags[1]], origin, destination)

    @cached_property
    def everywhere(self) -> Link:
        """From the whole lattice to itself. It is padded only as far as a weight can count."""
        from scipy.fft import next_fast_len

        reach, lags = math.ceil(self.scale * self.reach(_LOG_ROUNDING)), []
        for side in self.lattice[2:]:
            lag = np.arange(next_fast_len(side + min(reach, side - 1), real=True))
            lags.append(np.minimum(lag, len(lag) - lag))
        weights = self.weights(np.hypot(lags[0][:, None], lags[1]))
        return _Transform(weights, self.lattice, self.lattice)

    @cached_property
    def _table(self) -> Array:
        return self.weights(np.hypot(*np.ogrid[: self.lattice.columns, : self.lattice.rows]))


class ExponentialStep(Step):
    power, sd = 1, math.sqrt(3)


class NormalStep(Step):
    """It separates into a step along each axis: two small matrix products."""

    power, sd = 2, 1.0

    def between(self, origin: Box, destination: Box) -> Link:
        (x, y, columns, rows), to, pairs = origin, destination, self._pairs
        return _Product(
            pairs[:, to.x : to.x + to.columns, x : x + columns].copy(),
            pairs[:, to.y : to.y + to.rows, y : y + rows].copy(),
        )

    @cached_property
    def everywhere(self) -> Link:
        if max(self.lattice) > _LONGEST_PRODUCT:
            return super().everywhere
        return self.between(self.lattice, self.lattice)

    @cached_property
    def _pairs(self) -> Array:
        """A view of the weights for each pair of places along an axis."""
        side = max(self.lattice)
        return sliding_window_view(self.weights(np.arange(1 - side, side)), side, axis=1)[:, ::-1]


class _Product(NamedTuple):
    across: Array
    up: Array

    def forward(self, values: Array) -> Array:
        return self.across[0] @ values @ self.up[0].T

    def backward(self, values: Array) -> tuple[Array, Array]:
        across, up = self
        half = across[0].T @ values
        return half @ up[0], half @ up[1] + across[1].T @ values @ up[0]


class _Transform:
    """Circular convolution by Fourier transforms."""

    def __init__(self, weights: Array, origin: Box, destination: Box) -> None:
        from scipy import fft

        self._fft, self._shape = fft, weights.shape[1:]
        self._spectra, self._origin, self._destination = fft.rfft2(weights), origin, destination

    def forward(self, values: Array) -> Array:
        spectrum = self._fft.rfft2(values, self._shape)
        return self._within(self._destination, spectrum * self._spectra[0], values)

    def backward(self, values: Array) -> tuple[Array, Array]:
        spectrum = self._fft.rfft2(values, self._shape)
        value, slope = (
            self._within(self._origin, spectrum * each.conj(), values) for each in self._spectra
        )
        return value, slope

    def _within(self, box: Box, spectrum: Array, source: Array) -> Array:
        values = self._fft.irfft2(spectrum, self._shape)[..., : box.columns, : box.rows]
        # Rounding must not make a probability negative. Derivatives may be.
        return np.maximum(values, 0.0) if source.min() >= 0 else values


STEPS: dict[str, type[Step]] = {"normal": NormalStep, "exponential": ExponentialStep}
MOVEMENTS = ("static", *STEPS, "independent")

"""The habitat over which activity centres are summed."""

import hashlib
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from recapture.data.columns import Array, Covariates, as_covariates, frozen, settle
from recapture.data.limits import MAX_MASK_CELLS, check_limit
from recapture.data.units import M2_PER_HA
from recapture.errors import InputError
from recapture.findings import Finding

_OFF_LATTICE = 0.05  # of a cell's side: room for coordinates that were rounded on export
_EMPTIEST_TABLE = 8


@dataclass(frozen=True, eq=False)
class Mask:
    """Cells of a square lattice in which animals can have their activity centres.

    Attributes:
        xy: (cells, 2) centres, in metres.
        spacing: the side of a cell; found from the centres if 0.
        covariates: per cell.
        findings: what was changed or guessed in reading it.
        distances: the user's own, in metres: per cell, for each detector by name. Infinity is out
            of reach.
        index: (cells, 2) column and row of each cell, counted from `origin`.
    """

    xy: Array
    spacing: float = 0.0
    covariates: Covariates = field(default_factory=dict)
    findings: tuple[Finding, ...] = ()
    distances: Covariates = field(default_factory=dict, repr=False)
    origin: Array = field(init=False, repr=False)
    index: Array = field(init=False, repr=False)

    def __post_init__(self) -> None:
        check_limit("Mask cells", len(self.xy), MAX_MASK_CELLS, "Use a larger spacing.")
        xy = frozen(self.xy, float)
        if xy.ndim != 2 or xy.shape[1] != 2 or not len(xy) or not np.isfinite(xy).all():
            raise InputError("A mask needs one cell or more, each with a finite x and y.")
        spacing = float(self.spacing or _find_spacing(xy))
        if not 0 < spacing < np.inf:
            raise InputError(f"The mask's spacing must be positive, not {spacing}.")
        index = np.rint((xy - xy.min(axis=0)) / spacing).astype(np.int64)
        origin = (xy - index * spacing).mean(axis=0)
        off = np.abs(xy - origin - index * spacing).max(axis=1)
        if off.max() > _OFF_LATTICE * spacing:
            x, y = xy[off.argmax()]
            raise InputError(
                f"The mask cell at ({x:.10g}, {y:.10g}) is not on a square lattice of spacing "
                f"{spacing:g}. Give the centres of equal square cells, or use --buffer."
            )
        settle(
            self,
            xy=xy,
            spacing=spacing,
            origin=frozen(origin, float),
            index=frozen(index, np.int64),
            covariates=as_covariates(self.covariates, len(xy), "mask cell"),
            distances={str(k): _metres(k, column, len(xy)) for k, column in self.distances.items()},
        )
        _, keys, order = self._lookup
        for x, y in xy[order[1:][np.diff(keys) == 0][:1]]:
            raise InputError(f"The mask lists the cell at ({x:.10g}, {y:.10g}) twice. Remove one.")

    def __len__(self) -> int:
        return len(self.xy)

    def __repr__(self) -> str:
        return f"<Mask: {len(self)} cells of {self.spacing:g} m, {self.area:.4g} ha>"

    @property
    def cell_area(self) -> float:
        """In hectares."""
        return self.spacing**2 / M2_PER_HA

    @cached_property
    def area(self) -> float:
        """In hectares."""
        return len(self) * self.cell_area

    def subset(self, keep: Array) -> Self:
        covariates = {name: column[keep] for name, column in self.covariates.items()}
        distances = {name: column[keep] for name, column in self.distances.items()}
        return type(self)(self.xy[keep], self.spacing, covariates, self.findings, distances)

    def subdivided(self) -> Self:
        """The same ground in cells of half the side."""
        quarters = np.array([[-1, -1], [1, -1], [-1, 1], [1, 1]]) * (self.spacing / 4)
        xy = (self.origin + self.index[:, None] * self.spacing + quarters).reshape(-1, 2)
        covariates = {name: np.repeat(column, 4) for name, column in self.covariates.items()}
        return type(self)(xy, self.spacing / 2, covariates, self.findings)

    def cell_at(self, xy: Array) -> Array:
        """The number of the cell that holds each point, or -1."""
        if self._table is not None:
            places = np.rint((xy.T.copy() - self.origin[:, None]) / self.spacing) + 1
            column, row = np.fmin(np.fmax(places, 0), [[n - 1] for n in self._table.shape])
            return self._table.take((column * self._table.shape[1] + row).astype(np.int64))
        height, keys, order = self._lookup
        column, row = np.rint((xy - self.origin) / self.spacing).T
        wanted = np.where((row >= 0) & (row < height), column * height + row, -1)
        place = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        return np.where(keys[place] == wanted, order[place], -1)

    @cached_property
    def _table(self) -> Array | None:
        """The cells by column and row, with a margin. None if they are too scattered for that."""
        columns, rows = (self.index.max(axis=0) + 3).tolist()
        if columns * rows > _EMPTIEST_TABLE * len(self):
            return None
        table = np.full((columns, rows), -1)
        table[1 + self.index[:, 0], 1 + self.index[:, 1]] = np.arange(len(self))
        return table

    @cached_property
    def _lookup(self) -> tuple[int, Array, Array]:
        height = self.index[:, 1].max() + 1
        keys = self.index[:, 0] * height + self.index[:, 1]
        order = np.argsort(keys)
        return height, keys[order].astype(float), order

    @cached_property
    def fingerprint(self) -> str:
        cells = self.xy[np.lexsort(self.index.T)]
        return hashlib.sha256(np.append(cells, self.spacing).astype("<f8").tobytes()).hexdigest()


def _metres(detector: str, values: Array, cells: int) -> Array:
    where = f"The table of distances, detector {detector!r}"
    try:
        column = frozen(values, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{where}: {error}. Give metres, as numbers.") from error
    if column.shape != (cells,):
        raise InputError(
            f"{where}: there are {column.size:,} values, but the mask has {cells:,} cells. Give a "
            "row for each cell of --mask, in the same order."
        )
    for row in np.flatnonzero(~(column >= 0))[:1]:
        raise InputError(
            f"{where}, cell {row + 1}: {column[row]} is no distance. Give metres, or Inf where the "
            "detector cannot be reached."
        )
    return column


def _find_spacing(xy: Array) -> float:
    """The usual smallest step between columns or rows, refined over the whole extent."""
    gaps = np.concatenate([np.diff(np.unique(axis)) for axis in xy.T])
    gaps = gaps[gaps > 1e-6 * gaps.max(initial=0)]
    if not len(gaps):
        raise InputError("A mask of one cell has no spacing to find. Give more cells.")
    near = gaps[gaps < 1.5 * gaps.min()]
    extent = np.ptp(xy, axis=0).max()
    return float(extent / np.rint(extent / near.mean()))

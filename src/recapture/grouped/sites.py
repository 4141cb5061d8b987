"""A session's detectors and occasions, pooled where detection is the same, and its detections."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from recapture.data import Mask, Session
from recapture.data.columns import Array
from recapture.grouped.unseen import Interpolation, interpolation
from recapture.spatial.tiles import Tiles, tiles_of


@dataclass(frozen=True, eq=False)
class Sites:
    """A site is one detector over the occasions that share a kind: the same settings and effort.

    Attributes:
        rows: for each detection parameter, (kinds, coefficients) over the whole of theta.
        effort: (kinds,), or None if it is 1 throughout.
        kind, detector, repeats: per site.
        index: (detectors, occasions) the site of each, or -1 where the detector was off.
        step: between the nodes of `interpolation`.
    """

    session: Session
    mask: Mask
    rows: Array
    effort: Array | None
    kind: Array
    detector: Array
    repeats: Array
    index: Array
    step: float

    @classmethod
    def pooled(cls, session: Session, mask: Mask, rows: Array, case: Array, step: float) -> "Sites":
        """From design `rows` (parameters, cases, coefficients) and each slot's `case`."""
        effort = session.effort * (session.detectors.trials or 1)
        used = effort > 0
        efforts, effort_code = np.unique(effort[used], return_inverse=True)
        kinds, kind = np.unique(case[used] * len(efforts) + effort_code, return_inverse=True)
        count = len(session.detectors)
        sites, site, repeats = np.unique(
            kind * count + np.nonzero(used)[0], return_inverse=True, return_counts=True
        )
        index = np.full(effort.shape, -1)
        index[used] = site
        by_kind = None if (efforts == 1).all() else efforts[kinds % len(efforts)]
        rows = rows[:, kinds // len(efforts)]
        return cls(
            session, mask, rows, by_kind, sites // count, sites % count, repeats, index, step
        )

    @property
    def tiles(self) -> Tiles:
        return tiles_of(self.mask)

    @cached_property
    def places(self) -> Array:
        return self.session.detectors.xy[self.detector]

    @cached_property
    def interpolation(self) -> Interpolation:
        return _interpolation(
            self.mask, self.step, *(a.tobytes() for a in (self.places, self.kind, self.repeats))
        )

    def efforts(self, kinds: Array | slice) -> Array | None:
        return None if self.effort is None else self.effort[kinds, None]

    def squared_distances(self, sites: Array | slice, cells: Array) -> Array:
        x, y = self.places[sites].T
        return (x[:, None] - cells[:, 0]) ** 2 + (y[:, None] - cells[:, 1]) ** 2

    def events(self, owner: Array) -> tuple[Array, Array, Array]:
        """Owner, slot and number of animals, for each slot at which an owner was detected.

        `owner` numbers each animal's group, with -1 for those left out. A slot is a detector on an
        occasion, numbered by rows of `index`. Counts become presence.
        """
        session, slots = self.session, self.index.size
        keys = session.animal * slots + session.detector * session.n_occasions + session.occasion
        animal, slot = np.divmod(np.unique(keys), slots)
        kept = owner[animal] >= 0
        keys, count = np.unique((owner[animal] * slots + slot)[kept], return_counts=True)
        return keys // slots, keys % slots, count


@lru_cache(maxsize=4)
def merged_mask(mask: Mask, factor: int) -> tuple[Mask, Array]:
    """Blocks of `factor` cells a side, and the block that each cell is in."""
    column, row = (mask.index // factor).T
    _, first, block = np.unique(
        row * (column.max() + 1) + column, return_index=True, return_inverse=True
    )
    centres = mask.index[first] // factor * factor + (factor - 1) / 2
    return Mask(mask.origin + centres * mask.spacing, factor * mask.spacing), block


@lru_cache(maxsize=4)
def tiled_cells(mask: Mask) -> Array:
    """(tiles x 64, 2) centres. Cells that are not habitat lie amid their tile's habitat."""
    tiles = tiles_of(mask)
    xy = tiles.scatter(mask.xy.T, np.nan)
    return np.where(np.isnan(xy), np.nanmean(xy, axis=2, keepdims=True), xy).reshape(2, -1).T.copy()


@lru_cache(maxsize=3)
def _interpolation(
    mask: Mask, step: float, places: bytes, kind: bytes, repeats: bytes
) -> Interpolation:
    """Remembered, since a study fits thousands of surveys on one layout."""
    xy = np.frombuffer(places).reshape(-1, 2)
    kinds, counts = (np.frombuffer(values, np.int64) for values in (kind, repeats))
    return interpolation(tiled_cells(mask), xy, kinds, counts, mask.spacing, step)

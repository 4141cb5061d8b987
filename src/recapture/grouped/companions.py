"""Companions, scatter and cohesion of recorded groups, from pairs of detections.

Given the members' centres, different slots are independent whatever the cohesion. So how many pairs
of detections two companions have at different slots, and how far apart those are, depend on size
and scatter alone. Each is set against the same figure for pairs of one animal's own detections,
which cancels most of the error in detection. Pairs at one slot then give cohesion.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import i0e

from recapture.data.columns import Array
from recapture.grouped.sites import Sites, merged_mask, squared_distances
from recapture.spatial.steps import Lattice, NormalStep

_AT_ONCE = 2_000_000
_RADII = np.exp(np.linspace(-5, 7, 192))  # in sigmas


class Pairs(NamedTuple):
    """Detections, and ordered pairs of them. Each field may be an array.

    Attributes:
        own, own_squares: pairs of one animal's, and the sum of their squared distances.
        apart, apart_squares: the same for two companions at different slots.
        together: pairs of companions at one slot.
    """

    detections: Array
    own: Array
    own_squares: Array
    apart: Array
    apart_squares: Array
    together: Array

    @property
    def spread(self) -> Array:
        """The log of companions' mean square distance over that of one animal."""
        return np.log(self.apart_squares / self.apart * self.own / self.own_squares)


def count_pairs(sites: Sites, group: Array, animal: Array, slot: Array) -> Array:
    """(fields of `Pairs`, groups detected), from `Sites.presence` and each animal's group or -1."""
    known = group[animal] >= 0
    if not known.any():
        return np.zeros((len(Pairs._fields), 0))
    animal, slot = animal[known], slot[known]
    group = np.unique(group[animal], return_inverse=True)[1]
    xy = sites.places[slot // sites.stride] - sites.places.mean(axis=0)

    def within(label: Array) -> tuple[Array, Array]:
        """By group: pairs of detections with one label, and their squared distances."""
        label = np.unique(label, return_inverse=True)[1]
        count = np.bincount(label)[label]
        off = xy - np.transpose([np.bincount(label, axis)[label] / count for axis in xy.T])
        return np.bincount(group, count - 1), np.bincount(group, 2 * count * (off**2).sum(axis=1))

    (own, own_squares), (every, squares) = within(animal), within(group)
    together = within(group * len(sites.kind) * sites.stride + slot)[0]
    apart = every - own - together, np.maximum(squares - own_squares, 0)
    return np.array([np.bincount(group), own, own_squares, *apart, together])


def observed_pairs(sites: Sites, group: Array) -> Array:
    session = sites.model.survey.sessions[sites.session]
    return count_pairs(
        sites, group, *sites.presence(session.animal, session.detector, session.occasion)
    )


def expect_pairs(
    sites: Sites, curves: Array, animals: Array, scatters: Array, known: float
) -> Array:
    """(fields of `Pairs` + 1, scatters) for one companion: without cohesion, then `together` at 1.

    Args:
        curves: as `SpatialModel.curve_values`.
        animals: expected centres in each cell of the session's mask.
        scatters: in metres, from 0 up.
        known: the share of animals whose group is known.
    """
    mask, sigma = sites.model.masks[sites.session], curves[sites.curve, 1].min()
    factor = max(int(sigma / 2 / mask.spacing), 1)
    mask, block = merged_mask(mask, factor)
    lattice, animals = Lattice(mask), np.bincount(block, animals)
    habitat = np.bincount(block) / factor**2

    def at_companion(values: Array, scatter: float) -> Array:
        """The mean over a companion's centre, which differs by two members' steps."""
        if not scatter:
            return values
        step = NormalStep(math.sqrt(2) * scatter / mask.spacing, lattice.box)
        reach = math.ceil(8 * step.scale)
        total = step.weights(np.arange(-reach, reach + 1))[0].sum() ** 2
        return lattice.gather(step.everywhere.forward(lattice.scatter(values * habitat))) / total

    x, y = (sites.places - sites.places.mean(axis=0)).T
    powers = sites.repeats * np.array([np.ones_like(x), x * x + y * y, x, y])
    sums, same, by_site = np.zeros((4, len(mask))), np.zeros(len(scatters)), np.zeros(len(x))
    for rows in np.array_split(np.arange(len(x)), 1 + len(x) * lattice.cells.size // _AT_ONCE):
        squared = squared_distances(sites.places[rows], mask.xy)
        p = sites.chances(curves, sites.kind[rows], squared)[0]
        sums += powers[:, rows] @ p
        by_site[rows] = sites.repeats[rows] * (p @ animals)
        same += [sites.repeats[rows] @ (p * at_companion(p, s)) @ animals for s in scatters]
    # The squared distance between two places is a sum of products of their powers.
    partners = animals * np.array([sums[1], sums[0], -2 * sums[2], -2 * sums[3]])
    moved = np.array([at_companion(sums, scatter) for scatter in scatters])
    apart, squares = moved[:, 0] @ partners[1] - same, (moved * partners).sum(axis=(1, 2))
    cohesive = np.bincount(sites.kind, by_site) @ _overlap(sites, curves, scatters)
    alone = np.outer([by_site.sum(), apart[0], squares[0]], np.ones(len(scatters)))
    return np.vstack([known * alone, known**2 * np.array([apart, squares, same, cohesive])])


def _overlap(sites: Sites, curves: Array, scatters: Array) -> Array:
    """(kinds, scatters): the mean volume under the lower of two companions' curves, over one's.

    For a curve that falls with distance it is 1 - E exp(-X^2 / scatter^2), where X is one
    coordinate of a point drawn from the curve.
    """
    squared = (curves[sites.curve, 1, None] * _RADII) ** 2
    rings = sites.chances(curves, np.arange(len(squared)), squared)[0] * squared
    rings /= rings.sum(axis=1, keepdims=True)
    lost = [(rings * i0e(squared / (2 * s * s))).sum(axis=1) for s in scatters[1:]]
    return 1 - np.transpose([np.zeros(len(rings)), *lost])


class PairTable:
    """Reads estimates off the expected pairs of all sessions, given at `scatters`."""

    def __init__(self, scatters: Array, tables: Sequence[Array]) -> None:
        *fields, self._cohesive = np.sum(tables, axis=0)
        self._expected, self._variances = Pairs(*fields), scatters**2
        # Where companions' ranges differ by more than the array's width, the spread levels off.
        self._ratios = np.maximum.accumulate(np.exp(self._expected.spread))

    def scatter(self, spread: Array | float) -> Array:
        """Infinite past the greatest that was tabulated."""
        return np.sqrt(np.interp(np.exp(spread), self._ratios, self._variances, right=np.inf))

    def estimates(self, pairs: Pairs) -> tuple[Array, Array]:
        """Companions of a typical animal, and the square of cohesion, which may leave 0 to 1."""
        ratio = np.exp(pairs.spread)
        *fields, cohesive = (
            np.interp(ratio, self._ratios, row) for row in (*self._expected, self._cohesive)
        )
        mean = Pairs(*fields)
        companions = pairs.apart / pairs.own * mean.own / mean.apart
        together = pairs.together / companions * mean.detections / pairs.detections
        return companions, (together - mean.together) / (cohesive - mean.together)

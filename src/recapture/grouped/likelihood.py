"""The likelihood of a survey whose animals' groups are known, with its exact gradient.

With f_g the sum in `seen.py` for group g and L the expected number of groups detected, a Poisson
number of groups gives sum_g log f_g - L. A fixed number G, of which c were detected, gives
sum_g log(f_g / G) + log G! / (G - c)! + (G - c) log(1 - L / G).
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import digamma

from recapture.data.columns import Array
from recapture.grouped.curves import chances
from recapture.grouped.model import CORRELATION, SIZE, GroupModel
from recapture.grouped.seen import sum_groups
from recapture.grouped.sites import merged_mask, tiled_cells
from recapture.grouped.sizes import labelled_sizes
from recapture.grouped.unseen import log_missed
from recapture.kernels.lanes import TILE
from recapture.spatial.tiles import OUTSIDE

_LEAST_LOG = -600.0  # below this exp() turns subnormal, and slow


class GroupLikelihood:
    """Call with theta for the log-likelihood and its gradient.

    Args:
        owners: per session, each animal's group, numbered from 0; -1 where it is unknown. The
            animals of known group are then taken as a random sample of their session's.
        merge: sum over blocks of this many cells a side.
    """

    def __init__(self, model: GroupModel, owners: Sequence[Array], merge: int = 1) -> None:
        self.model, self.owners = model, owners
        self.share_known = float(np.mean(np.concatenate(owners) >= 0))
        self.sessions = [
            SessionGroups(model, j, owner, merge, self.share_known)
            for j, owner in enumerate(owners)
        ]
        self.largest_seen = int(max(part.seen.max(initial=1) for part in self.sessions))
        self.box = model.box([len(part.seen) for part in self.sessions])

    def __call__(self, theta: Array) -> tuple[float, Array]:
        value, gradient = 0.0, np.zeros(len(theta))
        with np.errstate(all="ignore"):
            for part, sizes in zip(self.sessions, self.sizes(theta), strict=True):
                value += part.add(theta, sizes, gradient)
        if math.isfinite(value + gradient.sum()):
            return value, gradient
        return -math.inf, np.zeros(len(theta))

    def merged(self, factor: int) -> "GroupLikelihood":
        return GroupLikelihood(self.model, self.owners, factor)

    @cached_property
    def most_detections(self) -> int:
        """Of any one group."""
        return int(max(np.bincount(p.group, p.count).max(initial=1) for p in self.sessions))

    @property
    def recaptures(self) -> int:
        """Occasions and places at which groups were detected, beyond the first for each."""
        return sum(len(part.site) - len(part.seen) for part in self.sessions)

    def sizes(self, theta: Array) -> list[Array]:
        """Per session, `GroupModel.size_table` for the members of known group."""
        largest = max(part.seen.max(initial=0) / part.share_known for part in self.sessions)
        table = self.model.size_table(theta, math.ceil(largest))
        shares = (part.share_known for part in self.sessions)
        return [table if share == 1 else labelled_sizes(table, share) for share in shares]


class SessionGroups:
    """One session's groups. An event is a group's detection at one detector on one occasion."""

    def __init__(
        self, model: GroupModel, session: int, owner: Array, merge: int, usual_share: float
    ) -> None:
        self.model, self.sites = model, model.sites[session]
        self.share_known = float(np.mean(owner >= 0)) if len(owner) else usual_share
        rows, area = model.density_rows[session].T, self.sites.mask.cell_area
        cells: Array = np.ones(len(self.sites.mask))
        if merge > 1:
            mask, block = merged_mask(self.sites.mask, merge)
            self.sites, cells = replace(self.sites, mask=mask), np.bincount(block)
            rows = np.array([np.bincount(block, row) / cells for row in rows])
        self.seen = np.bincount(owner[owner >= 0])
        self.group, slot, self.count = self.sites.events(owner)
        self.first = np.searchsorted(self.group, np.arange(len(self.seen) + 1))
        self.used, self.site = np.unique(self.sites.index.ravel()[slot], return_inverse=True)
        self.kind = self.sites.kind[self.used]
        self.squared = self.sites.squared_distances(self.used, tiled_cells(self.sites.mask))
        self.log_area = self.sites.tiles.scatter(np.log(area * cells), OUTSIDE).ravel()
        self.density_rows = self.sites.tiles.scatter(rows).reshape(len(rows), -1)

    def add(self, theta: Array, sizes: Array, gradient: Array) -> float:
        """The session's log-likelihood. Its gradient is added to `gradient`."""
        model, sites, block = self.model, self.sites, self.model.layout.slices["D"]
        cohesion = math.sqrt(theta[CORRELATION])
        values, rows = model.detection_values(sites, theta)
        log_groups = self.log_area + theta[block] @ self.density_rows
        groups, prior = np.exp(log_groups), np.exp(sizes[0])
        missed, node_slopes, joint = self._missed(values, cohesion, len(prior))
        joint += sizes[0, :, None]
        joint += log_groups
        unseen = np.exp(np.maximum(joint, _LEAST_LOG))

        chance, slopes = chances(
            model.function, self.squared, values[:, self.kind], sites.efforts(self.kind)
        )
        by_tile = np.log(groups.reshape(-1, TILE).sum(axis=1))
        value, by_joint, by_chance, by_cohesion = sum_groups(
            joint, chance, cohesion, sizes[0], self.seen, self.first, self.site, self.count, by_tile
        )
        total = groups.sum()
        term, by_detected, by_total = self._count_term(total * prior.sum() - unseen.sum(), total)
        by_joint -= by_detected * unseen

        by_prior = by_joint.sum(axis=1) + by_detected * total * prior
        by_cell = by_joint.sum(axis=0) + (by_detected * prior.sum() + by_total) * groups
        by_missed = by_joint @ sites.interpolation.weights.T
        by_node, by_node_cohesion = (missed[1:] * by_missed).sum(axis=1)
        by_node = by_node.reshape(values.shape[1], -1)
        for design, slope, node_slope in zip(rows, slopes, node_slopes, strict=True):
            gradient += _row_sums(by_chance, slope) @ design[self.kind]
            gradient += _row_sums(by_node, node_slope) @ design
        gradient[block] += self.density_rows @ by_cell
        gradient[SIZE:CORRELATION] += sizes[1:] @ by_prior * np.exp(theta[SIZE:CORRELATION])
        gradient[CORRELATION] += (by_cohesion + by_node_cohesion.sum()) / (2 * cohesion)
        return value + term

    def exposure(self, theta: Array, sizes: Array) -> float:
        """The expected number of groups detected, at one group per hectare."""
        values, _ = self.model.detection_values(self.sites, theta)
        log_unseen = self._missed(values, math.sqrt(theta[CORRELATION]), sizes.shape[1])[2]
        return float(np.exp(sizes[0]) @ -np.expm1(log_unseen) @ np.exp(self.log_area))

    def _missed(self, values: Array, cohesion: float, sizes: int) -> tuple[Array, list, Array]:
        """Tables at the nodes, then (sizes, cells) log Pr(no member is ever detected)."""
        squared, weights = self.sites.interpolation
        chance, slopes = chances(
            self.model.function, squared, values, self.sites.efforts(slice(None))
        )
        missed = log_missed(chance.ravel(), cohesion, sizes)
        return missed, slopes, np.ascontiguousarray(missed[0] @ weights)

    def _count_term(self, detected: float, total: float) -> tuple[float, float, float]:
        """The term for the number of groups seen, and its slopes by both expected numbers."""
        if not self.model.binomial:
            return -detected, -1.0, 0.0
        seen, left = len(self.seen), total - detected
        if not (total - seen > -1 and left > 0):
            return -math.inf, 0.0, 0.0
        log_left = math.log(left / total)
        value = math.lgamma(total + 1) - math.lgamma(total - seen + 1) - seen * math.log(total)
        by_total = digamma(total + 1) - digamma(total - seen + 1) - 1 + log_left
        weight = (total - seen) / left
        return value + (total - seen) * log_left, -weight, by_total + weight


def _row_sums(weights: Array, slope: Array | float) -> Array:
    return weights.sum(axis=1) * slope if isinstance(slope, float) else np.vecdot(weights, slope)

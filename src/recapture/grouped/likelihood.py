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

from recapture.data import Session, Survey
from recapture.data.columns import Array
from recapture.grouped.model import CORRELATION, SIZE, GroupModel
from recapture.grouped.seen import sum_groups
from recapture.grouped.sites import merged_mask
from recapture.grouped.sizes import labelled_sizes
from recapture.grouped.unseen import Distances, log_missed, path_distances, straight_distances
from recapture.kernels.lanes import TILE
from recapture.spatial.distances import Paths
from recapture.spatial.likelihood import SpatialLikelihood
from recapture.spatial.tiles import OUTSIDE, tiles_of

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
        self.bounds = model.bounds([len(part.seen) for part in self.sessions])

    def __call__(self, theta: Array) -> tuple[float, Array]:
        value, gradient = 0.0, np.zeros(len(theta))
        with np.errstate(all="ignore"):
            for part, sizes in zip(self.sessions, self.sizes(theta), strict=True):
                value += part.add(theta, sizes, gradient)
        if math.isfinite(value + gradient.sum()):
            return value, gradient
        return -math.inf, np.zeros(len(theta))

    def groups_expected(self, theta: Array) -> float:
        """To be detected."""
        by_session = zip(self.sessions, self.sizes(theta), strict=True)
        return sum(part.groups_expected(theta, sizes) for part, sizes in by_session)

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


class SolitaryLikelihood(GroupLikelihood):
    """For animals on their own, up to a constant: by the ordinary model, which is local."""

    @cached_property
    def _ordinary(self) -> SpatialLikelihood:
        survey = self.model.survey
        present = Survey(tuple(map(_presence, survey.sessions)), survey.covariates)
        return SpatialLikelihood(present, self.model.masks, self.model.spec)

    def __call__(self, theta: Array) -> tuple[float, Array]:
        value, gradient = self._ordinary(self.model.linked(theta))
        return value, self.model.by_theta(theta, np.nan_to_num(gradient))

    def groups_expected(self, theta: Array) -> float:
        parts = self._ordinary.parts(self.model.linked(theta))
        return math.nan if parts is None else float(np.exp(parts.log_seen).sum())


def _presence(session: Session) -> Session:
    effort = session.effort * (session.detectors.trials or 1)
    detectors = replace(session.detectors, kind="proximity", trials=None, effort=effort)
    animal, occasion, detector = np.unique(
        [session.animal, session.occasion, session.detector], axis=1
    )
    records = {"animal": animal, "occasion": occasion, "detector": detector}
    return replace(session, detectors=detectors, lines=None, **records)


class SessionGroups:
    """One session's groups. An event is a group's detection at one detector on one occasion."""

    def __init__(
        self, model: GroupModel, session: int, owner: Array, merge: int, usual_share: float
    ) -> None:
        self.model, self.sites, self.mask = model, model.sites[session], model.masks[session]
        self.share_known = float(np.mean(owner >= 0)) if len(owner) else usual_share
        rows, offset = model.group_rows(session)
        cells: Array = np.ones(len(self.mask))
        self._of_density = np.flatnonzero(rows.any(axis=0))
        rows = rows[:, self._of_density].T * cells
        log_area = offset + math.log(self.mask.cell_area)
        if merge > 1:
            self.mask, block = merged_mask(self.mask, merge)
            cells = np.bincount(block)
            rows = np.array([np.bincount(block, row) / cells for row in rows])
        self.seen = np.bincount(owner[owner >= 0])
        self.group, slot, self.count = self.sites.events(owner)
        self.first = np.searchsorted(self.group, np.arange(len(self.seen) + 1))
        self.used, self.site = np.unique(slot // self.sites.stride, return_inverse=True)
        self._kinds = np.arange(len(self.sites.curve)), self.sites.kind[self.used]
        links = model.jacobian[:, : len(model.spec.parameters)].swapaxes(0, 1)
        self._links = [np.vstack([*links[:, self.sites.curve[kind]]]) for kind in self._kinds]
        self._log_area = tiles_of(self.mask).scatter(log_area + np.log(cells), OUTSIDE).ravel()
        self._density_rows = tiles_of(self.mask).scatter(rows).reshape(len(rows), -1)
        self._known: tuple[Paths | None, Distances] | None = None

    def add(self, theta: Array, sizes: Array, gradient: Array) -> float:
        """The session's log-likelihood. Its gradient is added to `gradient`."""
        model, linked = self.model, self.model.linked(theta)
        curves, distances = model.curve_values(linked), self._distances(linked)
        cohesion, prior = math.sqrt(theta[CORRELATION]), np.exp(sizes[0])
        log_groups = self._log_groups(theta)
        groups = np.exp(log_groups)
        missed, node_slopes, joint = self._missed(curves, distances, cohesion, len(prior))
        joint += sizes[0, :, None]
        joint += log_groups
        unseen = np.exp(np.maximum(joint, _LEAST_LOG))

        chance, slopes = self.sites.chances(curves, self._kinds[1], distances.used)
        by_tile = np.log(groups.reshape(-1, TILE).sum(axis=1))
        value, by_joint, by_chance, by_cohesion = sum_groups(
            joint, chance, cohesion, sizes[0], self.seen, self.first, self.site, self.count, by_tile
        )
        total = groups.sum()
        term, by_detected, by_total = self._count_term(total * prior.sum() - unseen.sum(), total)
        by_joint -= by_detected * unseen

        by_prior = by_joint.sum(axis=1) + by_detected * total * prior
        by_cell = by_joint.sum(axis=0) + (by_detected * prior.sum() + by_total) * groups
        by_node, by_node_cohesion = (missed[1:] * (by_joint @ distances.weights.T)).sum(axis=1)
        by_node, by_link = by_node.reshape(len(self._kinds[0]), -1), np.zeros(len(linked))
        for links, by, own in zip(
            self._links, (by_node, by_chance), (node_slopes, slopes), strict=True
        ):
            by_link += np.vecdot(by, own).ravel() @ links
        for r, (stretch, weights) in enumerate(distances.stretched, model.resistance.start or 0):
            at_nodes = (missed[1] * (by_joint @ weights.T)).sum(axis=0)
            by_link[r] -= at_nodes @ self._by_lengths(node_slopes).ravel()
            by_link[r] -= np.vdot(by_chance * stretch, self._by_lengths(slopes))
        gradient += model.by_theta(theta, by_link)
        gradient[self._of_density] += self._density_rows @ by_cell
        gradient[SIZE:CORRELATION] += sizes[1:] @ by_prior * np.exp(theta[SIZE:CORRELATION])
        gradient[CORRELATION] += (by_cohesion + by_node_cohesion.sum()) / (2 * cohesion)
        return value + term

    def groups_expected(self, theta: Array, sizes: Array) -> float:
        linked, cohesion = self.model.linked(theta), math.sqrt(theta[CORRELATION])
        curves, distances = self.model.curve_values(linked), self._distances(linked)
        with np.errstate(all="ignore"):
            log_unseen = self._missed(curves, distances, cohesion, sizes.shape[1])[2]
        return float(np.exp(sizes[0]) @ -np.expm1(log_unseen) @ np.exp(self._log_groups(theta)))

    def _log_groups(self, theta: Array) -> Array:
        return self._log_area + theta[self._of_density] @ self._density_rows

    def _distances(self, linked: Array) -> Distances:
        model, where = self.model, (self.sites, self.mask, self.used)
        paths = model.paths(linked, self.sites.session, math.inf) if model.spec.by_path else None
        if self._known is None or self._known[0] is not paths:
            found = straight_distances(*where) if paths is None else path_distances(*where, paths)
            self._known = paths, found
        return self._known[1]

    def _by_lengths(self, slopes: Array) -> Array:
        """Longer distances act as if every length in the curve were shorter."""
        third = self.model.spec.function.shape.third
        return slopes[1] + slopes[2] if third and third.is_length else slopes[1]

    def _missed(
        self, curves: Array, distances: Distances, cohesion: float, sizes: int
    ) -> tuple[Array, Array, Array]:
        """Tables at the nodes, then (sizes, cells) log Pr(no member is ever detected)."""
        chance, slopes = self.sites.chances(curves, self._kinds[0], distances.nodes)
        missed = log_missed(chance.ravel(), cohesion, sizes)
        return missed, slopes, np.ascontiguousarray(missed[0] @ distances.weights)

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

"""A session's detectors and occasions, pooled where detection is the same."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from recapture.data import Mask
from recapture.data.columns import Array
from recapture.errors import InputError
from recapture.grouped.chances import chances
from recapture.spatial.model import SpatialModel


@dataclass(frozen=True, eq=False)
class Sites:
    """A site is one detector over the occasions that share a kind: the same curve and effort.

    Sites are in order along the mask's longer `axis`. A slot is one detector on one occasion.

    Attributes:
        curve, effort: per kind.
        kind, detector, repeats: per site.
        slots: (detectors, occasions) the site times `stride`, plus which of its repeats this is.
    """

    model: SpatialModel
    session: int
    axis: int
    curve: Array
    effort: Array
    kind: Array
    detector: Array
    repeats: Array
    slots: Array

    @classmethod
    def pooled(cls, model: SpatialModel, j: int, animal: int = 0) -> "Sites":
        """For one kind of `animal`, a class and then a profile, that has not been detected yet."""
        session, axis = model.survey.sessions[j], int(np.ptp(model.masks[j].xy, axis=0).argmax())
        effort = session.effort * (session.detectors.trials or 1)
        detector, occasion = np.nonzero(effort)
        if not len(detector):
            raise InputError(f"No detector was on in session {session.name!r}. Leave it out.")
        settings = model.grids[j].settings[occasion, detector]
        curve = np.concatenate(model.curves[j])[animal, 0, 0, 0, settings]
        efforts, code = np.unique(effort[detector, occasion], return_inverse=True)
        kinds, kind = np.unique(curve * len(efforts) + code, return_inverse=True)
        rank = np.argsort(np.argsort(session.detectors.xy[:, axis], kind="stable"))
        keys = rank[detector] * len(kinds) + kind
        _, first, site, repeats = np.unique(keys, True, True, True)
        order, slots = np.argsort(site, kind="stable"), np.full(effort.shape, -1)
        repeat = np.arange(len(site)) - np.repeat(repeats.cumsum() - repeats, repeats)
        slots[detector[order], occasion[order]] = site[order] * repeats.max() + repeat
        by_kind = efforts[kinds % len(efforts)]
        pooled = (kind[first], detector[first], repeats, slots)
        return cls(model, j, axis, kinds // len(efforts), by_kind, *pooled)

    @cached_property
    def stride(self) -> int:
        return int(self.repeats.max())

    @cached_property
    def places(self) -> Array:
        return self.model.survey.sessions[self.session].detectors.xy[self.detector]

    def events(self, owner: Array) -> tuple[Array, Array, Array]:
        """Owner, slot and number of animals, for each slot at which an owner was detected.

        `owner` numbers each animal's group, with -1 for those left out. Counts become presence.
        """
        session = self.model.survey.sessions[self.session]
        animal, slot = self.presence(session.animal, session.detector, session.occasion)
        size = len(self.kind) * self.stride
        keys = (owner[animal] * size + slot)[owner[animal] >= 0]
        keys, count = np.unique(keys, return_counts=True)
        return keys // size, keys % size, count

    def presence(self, animal: Array, detector: Array, occasion: Array) -> tuple[Array, Array]:
        """The distinct pairs of animal and slot among these records, in order."""
        size = len(self.kind) * self.stride
        return np.divmod(np.unique(animal * size + self.slots[detector, occasion]), size)

    def chances(self, curves: Array, kind: Array, squared: Array) -> tuple[Array, Array]:
        """See `chances`. Each row has a `kind` of site, and `curves` are the model's values."""
        return chances(
            self.model.spec.function, curves[self.curve[kind]], self.effort[kind], squared
        )


def squared_distances(places: Array, cells: Array) -> Array:
    """(places, cells), from (cells, 2) or from (places, cells, 2)."""
    return (places[:, :1] - cells[..., 0]) ** 2 + (places[:, 1:] - cells[..., 1]) ** 2


@lru_cache(maxsize=4)
def merged_mask(mask: Mask, factor: int, axis: int = 1) -> tuple[Mask, Array]:
    """Blocks of `factor` cells a side, in order along `axis`, and each cell's block."""
    across, along = (mask.index // factor).T[[1 - axis, axis]]
    _, first, block = np.unique(along * (across.max() + 1) + across, True, True)
    centres = mask.index[first] // factor * factor + (factor - 1) / 2
    return Mask(mask.origin + centres * mask.spacing, factor * mask.spacing), block

"""Positions of collared animals."""

import hashlib
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from recapture.data.columns import Array, Covariates, as_covariates, frozen, settle
from recapture.errors import InputError


@dataclass(frozen=True, eq=False)
class Fixes:
    """The fixes of one session, kept in order of animal and then of time.

    Attributes:
        animals: identifiers. One that a detected animal also has is that animal.
        animal: per fix, the number of its animal, from 0.
        xy: (fixes, 2) in the survey's metres.
        seconds: per fix, its time. Without it, each animal's fixes are in the order given.
        covariates: per animal.
        source, lines: the file and, per fix, its line there, for messages.
    """

    animals: tuple[str, ...]
    animal: Array
    xy: Array
    seconds: Array | None = None
    covariates: Covariates = field(default_factory=dict)
    source: str = ""
    lines: Array | None = None

    def __post_init__(self) -> None:
        animals, animal = tuple(map(str, self.animals)), np.asarray(self.animal)
        xy = np.asarray(self.xy, float)
        if xy.shape != (len(animal), 2) or not len(xy) or not np.isfinite(xy).all():
            raise InputError("Telemetry needs one fix or more, each with an animal, x and y.")
        if len(set(animals)) != len(animals) or set(animal.tolist()) != set(range(len(animals))):
            raise InputError("Each collared animal needs its own name and one fix or more.")
        times = np.arange(len(xy)) if self.seconds is None else np.asarray(self.seconds, float)
        if times.shape != animal.shape or not np.isfinite(times).all():
            raise InputError("Give a time for every fix, or for none.")
        order = np.lexsort((times, animal))
        settle(
            self,
            animals=animals,
            animal=frozen(animal[order], np.int64),
            xy=frozen(xy[order], float),
            seconds=None if self.seconds is None else frozen(times[order], float),
            covariates=as_covariates(self.covariates, len(animals), "collared animal"),
            lines=None if self.lines is None else frozen(np.asarray(self.lines)[order], np.int64),
        )

    def __len__(self) -> int:
        return len(self.animal)

    def __repr__(self) -> str:
        return f"<Fixes: {len(self)} of {len(self.animals)} animals>"

    @cached_property
    def first(self) -> Array:
        """(animals + 1,): animal i has the fixes from entry i up to entry i + 1."""
        return np.searchsorted(self.animal, np.arange(len(self.animals) + 1))

    @cached_property
    def centroids(self) -> Array:
        """(animals, 2): the mean of each animal's fixes."""
        return np.add.reduceat(self.xy, self.first[:-1]) / np.diff(self.first)[:, None]

    @cached_property
    def squares(self) -> Array:
        """Per animal, the summed squared distances of its fixes from their mean."""
        return np.bincount(self.animal, ((self.xy - self.centroids[self.animal]) ** 2).sum(axis=1))

    def take(self, keep: Array) -> Self:
        """The fixes selected by `keep`, and the animals that still have one."""
        kept, animal = np.unique(self.animal[keep], return_inverse=True)
        return type(self)(
            tuple(self.animals[i] for i in kept),
            animal,
            self.xy[keep],
            None if self.seconds is None else self.seconds[keep],
            {name: column[kept] for name, column in self.covariates.items()},
            self.source,
            None if self.lines is None else self.lines[keep],
        )

    def place(self, i: int) -> str:
        """Animal i, as a user would find it."""
        where = self.source or "Telemetry"
        if self.lines is not None:
            where += f", row {self.lines[self.first[i] : self.first[i + 1]].min()}"
        return f"{where}, animal {self.animals[i]!r}"

    @cached_property
    def fingerprint(self) -> str:
        digest = hashlib.sha256("\0".join(self.animals).encode())
        for array in (self.animal, self.xy, np.zeros(0) if self.seconds is None else self.seconds):
            digest.update(array.astype("<f8").tobytes())
        return digest.hexdigest()

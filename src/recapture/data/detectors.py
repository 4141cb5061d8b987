"""Where and when animals could be detected."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from recapture.data.columns import Array, Covariates, as_covariates, frozen, settle
from recapture.errors import InputError, check_choice


class DetectorKind(NamedTuple):
    binary: bool  # at most one detection per animal, detector and occasion
    exclusive: bool  # at most one detection per animal and occasion
    shape: str  # point, polygon or line
    holds_one: bool = False  # at most one detection per detector and occasion

    @property
    def is_passive(self) -> bool:
        """A point that neither holds an animal nor competes for it."""
        return self.shape == "point" and not self.exclusive


DETECTOR_KINDS = {
    "proximity": DetectorKind(True, False, "point"),
    "count": DetectorKind(False, False, "point"),
    "multi": DetectorKind(True, True, "point"),
    "single": DetectorKind(True, True, "point", holds_one=True),
    "polygon": DetectorKind(False, False, "polygon"),
    "polygon-exclusive": DetectorKind(True, True, "polygon"),
    "transect": DetectorKind(False, False, "line"),
}


@dataclass(frozen=True, eq=False)
class Detectors:
    """K detectors of one kind.

    Attributes:
        kind: a key of `DETECTOR_KINDS`.
        xy: (K, 2) positions in metres. For a search, a point that stands for each shape.
        names: identifiers, as text; "1" to "K" by default.
        effort: (K, occasions) multipliers of the hazard, 0 where off. None means all 1.
        covariates: each (K,), or (K, occasions) if it changes between occasions.
        vertices: for searches, the (V, 2) outline of each polygon or transect.
        trials: for count detectors, the binomial size of each count. None means Poisson.
    """

    kind: str
    xy: Array
    names: tuple[str, ...] = ()
    effort: Array | None = None
    covariates: Covariates = field(default_factory=dict)
    vertices: tuple[Array, ...] = ()
    trials: int | None = None

    def __post_init__(self) -> None:
        check_choice("detector type", self.kind, DETECTOR_KINDS)
        xy = frozen(self.xy, float)
        if xy.ndim != 2 or xy.shape[1] != 2 or not len(xy) or not np.isfinite(xy).all():
            raise InputError("Detectors need a finite x and y each, and there must be one or more.")
        names = tuple(map(str, self.names if len(self.names) else range(1, len(xy) + 1)))
        if len(names) != len(xy) or len(set(names)) != len(xy):
            raise InputError("Each detector needs a name of its own.")
        settle(
            self,
            xy=xy,
            names=names,
            effort=None if self.effort is None else frozen(self.effort, float),
            covariates=as_covariates(self.covariates, len(xy), "detector"),
            vertices=tuple(frozen(outline, float) for outline in self.vertices),
        )
        self._check_effort()
        self._check_outlines()
        if self.trials is not None and (self.kind != "count" or self.trials < 1):
            raise InputError("--trials must be 1 or more, and applies only to --detector count.")

    @classmethod
    def searched(
        cls,
        kind: str,
        vertices: Sequence[Array],
        names: Sequence[str] = (),
        effort: Array | None = None,
        covariates: Covariates | None = None,
    ) -> Self:
        """Polygons or transects from their outlines."""
        centres = np.array([np.mean(outline, axis=0) for outline in vertices])
        return cls(kind, centres, tuple(names), effort, covariates or {}, tuple(vertices))

    def __len__(self) -> int:
        return len(self.xy)

    def subset(self, keep: Array) -> Self:
        """The detectors for which `keep` is true."""
        chosen = np.flatnonzero(keep)
        return replace(
            self,
            xy=self.xy[chosen],
            names=tuple(self.names[k] for k in chosen),
            effort=None if self.effort is None else self.effort[chosen],
            covariates={name: values[chosen] for name, values in self.covariates.items()},
            vertices=tuple(self.vertices[k] for k in chosen if self.vertices),
        )

    @property
    def traits(self) -> DetectorKind:
        return DETECTOR_KINDS[self.kind]

    @property
    def is_search(self) -> bool:
        return self.traits.shape != "point"

    @property
    def points(self) -> Array:
        """Every point that defines the layout: positions, or all vertices of a search."""
        return np.concatenate(self.vertices) if self.is_search else self.xy

    def _check_effort(self) -> None:
        if self.effort is None:
            return
        if self.effort.ndim != 2 or len(self.effort) != len(self):
            raise InputError("Effort needs a row per detector and a column per occasion.")
        bad = np.argwhere(~(np.isfinite(self.effort) & (self.effort >= 0)))
        if len(bad):
            k, s = bad[0]
            raise InputError(
                f"Detector {self.names[k]!r} has effort {self.effort[k, s]} on occasion {s + 1}. "
                "Give 0 where it was off and a positive number elsewhere."
            )

    def _check_outlines(self) -> None:
        if len(self.vertices) != (len(self) if self.is_search else 0):
            raise InputError("Polygons and transects need vertices; point detectors take none.")
        least = 3 if self.traits.shape == "polygon" else 2
        for name, outline in zip(self.names, self.vertices, strict=False):
            if not np.isfinite(outline).all() or len(np.unique(outline, axis=0)) < least:
                raise InputError(
                    f"Detector {name!r} needs at least {least} different vertices to be a "
                    f"{self.kind}. Give a row per vertex, in order."
                )
            if self.traits.shape == "polygon":
                import shapely

                if not shapely.Polygon(outline).is_valid:
                    raise InputError(
                        f"The outline of polygon {name!r} crosses itself or encloses nothing. "
                        "List its vertices in order around the edge."
                    )

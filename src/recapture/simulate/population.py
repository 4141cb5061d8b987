"""The animals of one simulation."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from recapture.data.columns import Array, settle
from recapture.errors import InputError


def _unset() -> Array:
    return np.zeros(0)


@dataclass(frozen=True, eq=False)
class Population:
    """N animals. Only `xy` is required: by default they are solitary, alike and always present.

    Attributes:
        xy: (N, 2) activity centres, in metres.
        group: (N,) whole numbers, equal within a group.
        cohesion: the probability that a member's record at one detector on one occasion is its
            group's rather than its own (gamma in Bischof et al. 2020, Eq. 5).
        kind: (N,) indices into `classes`.
        classes: names such as "female", which become the survey's covariate `class_column`,
            unless they are `hidden_classes`.
        intercept_scale, sigma_scale: (N,) multipliers of g0 or lambda0, and of sigma.
        exposure: (N, occasions) multipliers of the hazard; 0 before birth and after death.
        drift: (N, occasions, 2) metres from `xy` to the centre on each occasion.
        truth, extra: passed on to the `Simulation`.
    """

    xy: Array
    group: Array = field(default_factory=_unset)
    cohesion: float = 0.0
    kind: Array = field(default_factory=_unset)
    classes: tuple[str, ...] = ()
    class_column: str = "sex"
    intercept_scale: Array = field(default_factory=_unset)
    sigma_scale: Array = field(default_factory=_unset)
    exposure: Array | None = None
    truth: Mapping[str, float] = field(default_factory=dict)
    extra: Mapping[str, float] = field(default_factory=dict)
    drift: Array | None = field(default=None, kw_only=True)
    hidden_classes: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        xy = np.asarray(self.xy, float).reshape(-1, 2)
        n = len(xy)
        defaults = {
            "group": np.arange(n),
            "kind": np.zeros(n, np.int64),
            "intercept_scale": np.ones(n),
            "sigma_scale": np.ones(n),
        }
        for name, default in defaults.items():
            given = np.asarray(getattr(self, name), default.dtype)
            if given.size and given.shape != (n,):
                raise InputError(f"A population's `{name}` needs one value per animal ({n}).")
            settle(self, **{name: given if given.size else default})
        settle(self, xy=xy)
        for name in ("exposure", "drift"):
            if getattr(self, name) is not None:
                settle(self, **{name: np.asarray(getattr(self, name), float)})
        self._check()

    def _check(self) -> None:
        if not (np.isfinite(self.xy).all() and 0 <= self.cohesion <= 1):
            raise InputError("A population needs finite centres, and a cohesion from 0 to 1.")
        if not ((self.intercept_scale >= 0).all() and (self.sigma_scale > 0).all()):
            raise InputError("`intercept_scale` cannot be negative; `sigma_scale` must be above 0.")
        exposure = self.exposure
        if exposure is not None and not (
            exposure.ndim == 2 and len(exposure) == len(self) and (exposure >= 0).all()
        ):
            raise InputError("`exposure` needs a row per animal, and no negative or missing value.")
        drift = self.drift
        if drift is not None and not (
            drift.ndim == 3 and drift.shape[::2] == (len(self), 2) and np.isfinite(drift).all()
        ):
            raise InputError("`drift` needs a finite x and y for each animal and occasion.")

    def __len__(self) -> int:
        return len(self.xy)

    def take(self, rows: Array) -> Self:
        """The animals at `rows`. A repeated row shares its centre, group and class."""
        names = ("xy", "group", "kind", "intercept_scale", "sigma_scale", "exposure", "drift")
        columns = {name: getattr(self, name) for name in names}
        return replace(self, **{k: v[rows] for k, v in columns.items() if v is not None})

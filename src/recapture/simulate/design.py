"""Where and when a simulated survey looks, and the habitat around it."""

from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from recapture.data import DETECTOR_KINDS, Detectors, Mask
from recapture.data.columns import Array
from recapture.data.limits import MAX_EFFORT_CELLS, MAX_MASK_CELLS, MAX_OCCASIONS, check_limit
from recapture.errors import InputError, check_choice
from recapture.simulate import layouts
from recapture.simulate.settings import Count, NonNegative, Positive, Settings, SettingsError

if TYPE_CHECKING:
    from recapture.simulate.detection import Detection

MAX_DETECTORS = 1_000_000
# The keys that each layout requires, and those it also accepts.
_LAYOUT_KEYS = {
    "grid": (("columns", "spacing"), ("rows", "origin")),
    "cluster": (("columns", "spacing", "clusters", "cluster_spacing"), ("rows", "origin")),
    "random": (("count",), ("width", "height", "layout_seed", "origin")),
    "file": (("detectors",), ()),
}


class Site(NamedTuple):
    """A design made concrete. Animals live in the cells of `mask`, and nowhere else."""

    detectors: Detectors
    n_occasions: int
    mask: Mask


class Design(Settings):
    """Detectors, occasions and habitat. Lengths are metres; docs/study-files.md lists the keys."""

    layout: Literal["grid", "cluster", "random", "file"] = "grid"
    columns: Count | None = None
    rows: Count | None = None
    spacing: Positive | None = None
    clusters: tuple[Count, Count] | None = None
    cluster_spacing: Positive | None = None
    count: Count | None = None
    width: Positive | None = None
    height: Positive | None = None
    layout_seed: Annotated[int, Field(ge=0)] | None = None
    origin: tuple[float, float] | None = None
    detectors: Detectors | None = None

    detector: str | None = None
    trials: Count | None = None
    occasions: Annotated[int, Field(ge=1, le=MAX_OCCASIONS)] | None = None
    effort: Positive | tuple[NonNegative, ...] | None = None

    buffer: NonNegative | None = None
    mask_spacing: Positive | None = None
    mask_columns: Count | None = None
    mask: Mask | None = None
    habitat: Any = None
    crs: str | None = None
    distances: Any = None

    @model_validator(mode="before")
    @classmethod
    def _imply_layout(cls, values: Any) -> Any:
        return values if values.get("detectors") is None else {"layout": "file", **values}

    @model_validator(mode="before")
    @classmethod
    def _put_distances_in_mask(cls, values: Any) -> Any:
        if (table := values.get("distances")) is None:
            return values
        from recapture.spatial.distances import distance_columns

        if not isinstance(values.get("mask"), Mask):
            raise SettingsError((("distances",), "its rows are the cells of a `mask`. Add one."))
        numbers = map(str, range(1, np.shape(table)[-1] + 1 if np.ndim(table) else 1))
        columns = distance_columns(table, getattr(values.get("detectors"), "names", numbers))
        return {**values, "mask": replace(values["mask"], distances=columns), "distances": None}

    @field_validator("detector")
    @classmethod
    def _known_detector(cls, name: str | None) -> str | None:
        if name is not None:
            check_choice("detector type", name, DETECTOR_KINDS)
        return name

    @field_validator("habitat")
    @classmethod
    def _is_habitat(cls, habitat: Any) -> Any:
        if habitat is not None and not hasattr(habitat, "contains"):
            raise ValueError("give what `recapture.read_habitat` returns.")
        return habitat

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        required, optional = _LAYOUT_KEYS[self.layout]
        if self.layout == "random" and self.habitat is None:
            required += ("width",)
        every = {key for keys in _LAYOUT_KEYS.values() for key in keys[0] + keys[1]}
        given = {key for key, value in self if value is not None}
        idle = given & every - {*required, *optional}
        faults = [(k, f"a {self.layout} layout needs it. Add it.") for k in set(required) - given]
        faults += [(k, f"it has no meaning for layout = {self.layout!r}.") for k in idle]
        if "mask" in given:
            clash = given & {"buffer", "mask_spacing", "mask_columns"}
            faults += [(k, "the mask already sets this. Give one or the other.") for k in clash]
        if self.mask and self.mask.distances and self.layout == "random":
            faults.append(("distances", "a table needs detectors that stay where they are."))
        if {"mask_spacing", "mask_columns"} <= given:
            faults.append(("mask_columns", "give this or mask_spacing, not both."))
        if self.layout != "file" and DETECTOR_KINDS[self.detector or "proximity"].shape != "point":
            faults.append(("detector", "a search needs outlines: give them as `detectors`."))
        if self.trials and (self.detector or getattr(self.detectors, "kind", "")) != "count":
            faults.append(("trials", 'it applies only to detector = "count".'))
        if faults:
            raise SettingsError(*(((key,), text) for key, text in sorted(faults)))
        return self

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        size = len(self.detectors or ()) or self.count or (self.columns or 1) * self._rows
        size *= self.clusters[0] * self.clusters[1] if self.clusters else 1
        check_limit("Detectors", size, MAX_DETECTORS, "Use fewer.")
        check_limit(
            "Detectors x occasions", size * self.n_occasions, MAX_EFFORT_CELLS, "Use fewer."
        )
        if any(count != self.n_occasions for count in self._effort_columns):
            text = f"effort is given for {self._effort_columns[-1]} occasions. Make the two agree."
            raise SettingsError((("occasions",), text))
        if isinstance(self.effort, tuple) and not any(self.effort):
            raise SettingsError((("effort",), "it must be above 0 on at least one occasion."))
        return self

    @property
    def _rows(self) -> int:
        return self.rows or self.columns or 1

    @property
    def _effort_columns(self) -> list[int]:
        counts = [len(self.effort)] if isinstance(self.effort, tuple) else []
        if self.detectors is not None and self.detectors.effort is not None:
            counts.append(self.detectors.effort.shape[1])
        return counts

    @property
    def n_occasions(self) -> int:
        return self.occasions or next(iter(self._effort_columns), 1)

    def site(self, detection: "Detection | None", rng: np.random.Generator) -> Site:
        """The detectors and habitat. `detection` sets the default buffer and cell size."""
        reach, sigma = (detection.reach, min(detection.sigmas)) if detection else (None, None)
        site = _fixed_site(self, reach, sigma)
        if self.layout == "random" and self.layout_seed is None:
            return site._replace(detectors=self._detectors(rng))
        return site

    def _detectors(self, rng: np.random.Generator) -> Detectors:
        base = self.detectors or self._points(rng)
        effort = base.effort
        if self.effort is not None:
            each = np.broadcast_to(self.effort, (len(base), self.n_occasions))
            effort = each if effort is None else effort * each
        kind = self.detector or base.kind
        trials = self.trials or (base.trials if kind == "count" else None)
        return replace(base, kind=kind, effort=effort, trials=trials)

    def _points(self, rng: np.random.Generator) -> Detectors:
        if self.count:
            xy = layouts.scattered(self.count, self._random_box(), self.habitat, rng)
            return Detectors("proximity", xy)
        xy, covariates = layouts.grid(self.columns or 1, self._rows, self.spacing or 0), {}
        if self.clusters and self.cluster_spacing:
            xy, cluster = layouts.clustered(xy, self.clusters, self.cluster_spacing)
            covariates["cluster"] = (cluster + 1).astype(str)
        xy = xy + self._corner(xy.max(axis=0))
        keep = np.ones(len(xy), bool) if self.habitat is None else self.habitat.contains(xy)
        if not keep.any():
            raise InputError("design: no detector lies in the habitat. Check `origin`.")
        return Detectors(
            "proximity", xy[keep], covariates={k: v[keep] for k, v in covariates.items()}
        )

    def _land(self) -> Array | None:
        """The south-west and north-east corners of the habitat, if one was given."""
        if self.mask is not None:
            return np.array([self.mask.xy.min(axis=0), self.mask.xy.max(axis=0)])
        bounds = None if self.habitat is None else self.habitat.bounds
        return None if bounds is None else np.reshape(bounds, (2, 2))

    def _corner(self, extent: Array) -> Array:
        """Of a layout of this extent: at `origin`, or else so as to centre it on the habitat."""
        land = self._land()
        if self.origin is not None or land is None:
            return np.array(self.origin or (0.0, 0.0))
        return land.mean(axis=0) - extent / 2

    def _random_box(self) -> Array:
        if self.width is None:
            land = self._land()
            if land is None:
                raise InputError("design.width: the habitat has no outer edge, so give a width.")
            return land
        extent = np.array([self.width, self.height or self.width])
        return self._corner(extent) + np.outer([0, 1], extent)

    def _mask(self, detectors: Detectors, reach: float | None, sigma: float | None) -> Mask:
        """The rectangle that reaches `buffer` beyond the layout, rounded up to whole cells."""
        buffer = reach if self.buffer is None else self.buffer
        if buffer is None:
            raise InputError("design.buffer: with no [detection] to choose it from, give it.")
        points = self._random_box() if self.layout == "random" else detectors.points
        low, high = points.min(axis=0) - buffer, points.max(axis=0) + buffer
        extent = high - low
        if not extent.all():
            raise InputError("design.buffer: the habitat has no area. Give a buffer above 0.")
        columns = self.mask_columns or (np.ceil(extent[0] / (sigma / 2)) if sigma else 64)
        spacing = self.mask_spacing or float(extent[0] / columns)
        shape = np.ceil(extent / spacing * (1 - 1e-9))
        check_limit("design: mask cells", shape.prod(), MAX_MASK_CELLS, "Raise mask_spacing.")
        cells = layouts.grid(int(shape[0]), int(shape[1]), spacing)
        return Mask(cells + (low + high - (shape - 1) * spacing) / 2, spacing)


@lru_cache(maxsize=4)
def _fixed_site(design: Design, reach: float | None, sigma: float | None) -> Site:
    """Replicates share one site, so the mask is built and checked once."""
    detectors = design._detectors(np.random.default_rng(design.layout_seed or 0))
    mask = design.mask or design._mask(detectors, reach, sigma)
    if design.habitat is not None:
        mask = design.habitat.apply(mask)
    return Site(detectors, design.n_occasions, mask)

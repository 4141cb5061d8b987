"""Where animals can live, and what the land there is like.

Maps stay in their own coordinates. The points asked about are carried to each map instead, so no
outline is bent and no raster is resampled.
"""

import re
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol, Self

import numpy as np

from recapture.data.columns import Array, is_missing
from recapture.data.frames import Bounds, Frame, check_degrees, check_overlap, frame_for
from recapture.data.mask import Mask
from recapture.data.survey import Survey
from recapture.errors import InputError, check_choice


class Layer(Protocol):
    """One map, in its own coordinates."""

    @property
    def name(self) -> str: ...

    @property
    def crs(self) -> str | None: ...

    @property
    def bounds(self) -> Bounds: ...

    @property
    def is_raster(self) -> bool: ...

    def sample(self, xy: Array) -> tuple[Array, dict[str, Array]]:
        """Whether each point is covered, and the covariates there."""


class Condition(NamedTuple):
    """A rule on one covariate, such as `cover=forest,scrub` or `elevation<2000`."""

    column: str
    relation: str
    values: tuple[str, ...]

    @classmethod
    def parse(cls, text: str) -> "Condition":
        match = re.fullmatch(r"([^<>=!]+)(<=|>=|!=|==?|<|>)(.+)", text.strip())
        if not match:
            raise InputError(
                f"Cannot read the habitat condition {text!r}. Write it like 'cover=forest,scrub', "
                "'cover!=water' or 'elevation<2000'."
            )
        column, relation, values = match.groups()
        return cls(column.strip(), relation, tuple(value.strip() for value in values.split(",")))

    def holds(self, covariates: dict[str, Array]) -> Array:
        check_choice("habitat covariate", self.column, covariates)
        column = covariates[self.column]
        is_text = column.dtype == object
        values = self.values if is_text else self._numbers()
        if self.relation in ("=", "==", "!="):
            listed = np.logical_or.reduce([column == value for value in values])
            return ~listed & ~is_missing(column) if self.relation == "!=" else listed
        if is_text or len(values) > 1:
            raise InputError(
                f"'{self.column}{self.relation}' compares a numeric covariate with one number. "
                "Use = or != to list values."
            )
        compare = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}
        return compare[self.relation](column, values[0])

    def _numbers(self) -> tuple[float, ...]:
        try:
            return tuple(map(float, self.values))
        except ValueError:
            raise InputError(
                f"The habitat covariate {self.column!r} holds numbers, and {self.values[0]!r} is "
                "not one. Give the numeric code."
            ) from None


@dataclass(frozen=True, eq=False)
class Habitat:
    """The land that all `layers` cover, outside `excluded`, on which all `conditions` hold.

    Attributes:
        crs: the system of the metric coordinates that the methods take. None for a local one.
        units: those of a map that names no system, which are the survey's own.
        notes: what was assumed in placing the maps.
    """

    layers: tuple[Layer, ...]
    excluded: tuple[Layer, ...] = ()
    conditions: tuple[Condition, ...] = ()
    crs: str | None = None
    units: str = "m"
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"<Habitat: {', '.join(layer.name for layer in self.layers + self.excluded)}>"

    def _frame(self, layer: Layer) -> Frame:
        return frame_for(layer.name, layer.crs, layer.bounds, self.crs, self.units)

    def for_survey(self, survey: Survey) -> Self:
        """The same land in the coordinates of `survey`; refused if the two do not line up."""
        placed = replace(self, crs=survey.crs, units=survey.units, notes=())
        sites = np.unique(np.concatenate([s.detectors.points for s in survey.sessions]), axis=0)
        notes = [placed._frame(layer).note for layer in self.layers + self.excluded]
        for layer in self.layers:
            check_overlap(layer.name, layer.bounds, placed._frame(layer), sites)
        for layer in self.excluded:
            check_degrees(layer.name, layer.crs, layer.bounds, placed._frame(layer), sites)
        outside = int((~placed.contains(sites)).sum())
        if outside and not survey.sessions[0].detectors.is_search:
            notes.append(
                f"{outside} of {len(sites)} detectors lie outside the habitat. That is allowed, "
                "but check that the map and the detectors line up."
            )
        return replace(placed, notes=tuple(filter(None, notes)))

    @property
    def bounds(self) -> Bounds | None:
        """West, south, east and north in metres. None if there is only land to exclude."""
        boxes = np.array([self._frame(layer).metric_bounds(layer.bounds) for layer in self.layers])
        if not len(boxes):
            return None
        (west, south), (east, north) = boxes[:, :2].max(axis=0), boxes[:, 2:].min(axis=0)
        return float(west), float(south), float(east), float(north)

    def sample(self, xy: Array) -> tuple[Array, dict[str, Array]]:
        """Whether each of the (points, 2) is habitat, and the covariates there."""
        xy = np.asarray(xy, float).reshape(-1, 2)
        inside = np.ones(len(xy), bool)
        covariates: dict[str, Array] = {}
        for layer in self.layers:
            covered, columns = layer.sample(self._frame(layer).to_map(xy))
            inside &= covered
            for name, column in columns.items():
                # x and y are the cells' own; other names may be shared between maps.
                is_taken = name in covariates or name in ("x", "y")
                covariates[f"{covariate_name(layer.name)}_{name}" if is_taken else name] = column
        for layer in self.excluded:
            inside &= ~layer.sample(self._frame(layer).to_map(xy))[0]
        for condition in self.conditions:
            inside &= condition.holds(covariates)
        return inside, covariates

    def contains(self, xy: Array) -> Array:
        return self.sample(xy)[0]

    def apply(self, mask: Mask) -> Mask:
        """The cells of `mask` whose centres are habitat, with the maps' covariates there."""
        inside, covariates = self.sample(mask.xy)
        if not inside.any():
            raise InputError(
                "No cell of the mask is habitat. Check that the maps cover the detectors, and the "
                "values in any --habitat-where."
            )
        return replace(mask, covariates={**covariates, **mask.covariates}).subset(inside)

    def warnings(self, masks: tuple[Mask, ...] = ()) -> tuple[str, ...]:
        """`notes`, and what may be wrong with `masks`, which were clipped to this habitat."""
        rasters = [layer for layer in self.layers if layer.is_raster]
        found = [w for layer in rasters for m in masks for w in self._raster_warnings(layer, m)]
        return tuple(dict.fromkeys((*self.notes, *found, *(self._idle(masks) if masks else ()))))

    def _idle(self, masks: tuple[Mask, ...]) -> list[str]:
        """The maps and conditions that neither border on the masks nor vary over them."""
        masks = tuple(set(masks))
        cells, rim = (
            np.concatenate(p) for p in zip(*((m.xy, _rim(m)) for m in masks), strict=True)
        )
        idle = [
            layer.name
            for layer in self.excluded
            if not layer.sample(self._frame(layer).to_map(rim))[0].any()
        ]
        for layer in self.layers:
            covered, columns = layer.sample(self._frame(layer).to_map(np.vstack([cells, rim])))
            varying = (len(set(c[~is_missing(c)].tolist())) > 1 for c in columns.values())
            idle += [layer.name] * (bool(covered.all()) and not any(varying))
        covariates = self.sample(rim)[1]
        idle += [
            f"The condition on {condition.column}"
            for condition in self.conditions
            if condition.holds(covariates).all()
        ]
        return [
            f"{name} changes no cell of the mask, so it has no effect on the estimate. If it "
            "should, check its coordinates and values, and name the detectors' system with --crs."
            for name in idle
        ]

    def _raster_warnings(self, layer: Layer, mask: Mask) -> list[str]:
        found, frame = [], self._frame(layer)
        neighbours = _rim(mask)
        on_map, corners = frame.to_map(neighbours), np.reshape(layer.bounds, (2, 2))
        beyond = neighbours[((on_map < corners[0]) | (on_map > corners[1])).any(axis=1)]
        outlines = tuple(other for other in self.layers if not other.is_raster)
        if replace(self, layers=outlines, conditions=()).contains(beyond).any():
            found.append(
                f"The mask reaches the edge of {layer.name}, and land beyond it counts as "
                "non-habitat. If animals live there, density is overestimated: use a wider raster."
            )
        ruled = {condition.column for condition in self.conditions}
        for name, column in layer.sample(frame.to_map(mask.xy))[1].items():
            if name not in ruled and set(np.unique(column)) == {0.0, 1.0}:
                found.append(
                    f"{layer.name} holds only 0 and 1, and both count as habitat. If 0 marks "
                    f'non-habitat, add --habitat-where "{name}=1".'
                )
        return found


def _rim(mask: Mask) -> Array:
    """The centres of the cells that touch the mask and are not in it."""
    steps = mask.spacing * np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])
    neighbours = (mask.xy[:, None] + steps).reshape(-1, 2)
    return neighbours[mask.cell_at(neighbours) < 0]


def covariate_name(text: str) -> str:
    """A file or band name as a word that a formula can use: `Tree cover.tif` is `Tree_cover`."""
    word = re.sub(r"\W+", "_", re.sub(r"\.[A-Za-z]\w*$", "", text)).strip("_")
    return word if word.isidentifier() else f"map_{word}"

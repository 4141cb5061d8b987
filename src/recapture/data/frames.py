"""How a survey's metres relate to the coordinates of a map."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from recapture.data.columns import Array
from recapture.errors import InputError

Bounds = tuple[float, float, float, float]
"""West, south, east, north."""

_MOST_DISTORTION = 0.02  # of lengths; national grids and UTM stay under 0.005


@dataclass(frozen=True)
class Frame:
    """Either a `transformer` from the survey's system, or the `metres` in one unit of the map."""

    metres: float = 1.0
    transformer: Any = None
    note: str = ""

    def to_map(self, xy: Array) -> Array:
        if self.transformer is None:
            return xy / self.metres
        return np.column_stack(self.transformer.transform(xy[:, 0].copy(), xy[:, 1].copy()))

    def metric_bounds(self, bounds: Bounds) -> Bounds:
        if self.transformer is not None:
            return self.transformer.transform_bounds(*bounds, direction="INVERSE")
        west, south, east, north = (edge * self.metres for edge in bounds)
        return west, south, east, north


def could_be_degrees(bounds: Bounds) -> bool:
    west, south, east, north = bounds
    return west >= -180 and east <= 180 and south >= -90 and north <= 90


@lru_cache(maxsize=64)
def frame_for(
    name: str, map_crs: str | None, bounds: Bounds, survey_crs: str | None, units: str
) -> Frame:
    """The frame of the map `name`. Whatever has to be assumed is said in its `note`."""
    if map_crs is None and units != "degrees":
        metres = 1000.0 if units == "km" else 1.0
        if survey_crs is None:
            return Frame(metres)
        if not could_be_degrees(bounds):
            return Frame(metres, note=f"{name} names no coordinate system; taken as {survey_crs}.")
    if map_crs is None:
        if not could_be_degrees(bounds):
            raise InputError(
                f"{name} names no coordinate system and is not in degrees, as the detectors are. "
                "Save it with its coordinate system (for a shapefile, the .prj file)."
            )
        return Frame(transformer=_transformer(name, survey_crs, "EPSG:4326"))
    if survey_crs is not None:
        return Frame(transformer=_transformer(name, survey_crs, map_crs))
    return _assumed_frame(name, map_crs, bounds)


def _transformer(name: str, source: str | None, target: str) -> Any:
    import pyproj

    try:
        return pyproj.Transformer.from_crs(source, target, always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise InputError(
            f"{name}: its coordinate system cannot be related to the detectors' ({error}). Save "
            "the map in the detectors' system."
        ) from error


def _assumed_frame(name: str, map_crs: str, bounds: Bounds) -> Frame:
    """Detectors that name no system can only be taken to share the map's."""
    import pyproj

    crs = pyproj.CRS(map_crs)
    if crs.is_geographic:
        raise InputError(
            f"{name} is in longitude and latitude, but the detectors' x and y are in an unnamed "
            "system. Name it, as in --crs EPSG:32633, or save the map in the detectors' system."
        )
    metres = crs.axis_info[0].unit_conversion_factor
    distortion = _distortion(crs, bounds, metres)
    if distortion > _MOST_DISTORTION:
        raise InputError(
            f"{name} is in {crs.name}, which distorts lengths there by {distortion:.0%}, so the "
            "detectors cannot be taken to share it. Name their system with --crs, or give them "
            "as longitude and latitude."
        )
    note = f"The detectors name no coordinate system; they are taken to be in that of {name} "
    return Frame(metres, note=f"{note}({crs.name}). If they are not, give theirs with --crs.")


def is_true_to_scale(map_crs: str, bounds: Bounds) -> bool:
    """Whether one unit of the map is a metre on the ground."""
    import pyproj

    crs = pyproj.CRS(map_crs)
    return crs.is_projected and _distortion(crs, bounds, 1.0) <= _MOST_DISTORTION


def _distortion(crs: Any, bounds: Bounds, metres: float) -> float:
    """The largest relative error of a short step east or north at the middle of the map."""
    x, y = np.reshape(bounds, (2, 2)).mean(axis=0)
    to_degrees = _transformer(crs.name, crs.to_wkt(), "EPSG:4326")
    lon, lat = to_degrees.transform([x, x + 100, x], [y, y, y + 100])
    lengths = crs.get_geod().inv([lon[0]] * 2, [lat[0]] * 2, lon[1:], lat[1:])[2]
    if not (np.array(lengths) > 0).all():  # beyond the edge of the projection
        return np.inf
    return float(np.abs(100 * metres / np.array(lengths) - 1).max())


def check_overlap(name: str, bounds: Bounds, frame: Frame, sites: Array) -> None:
    """Refuse a map that leaves most detectors well outside its extent: the systems differ."""
    corners, points = np.reshape(bounds, (2, 2)), frame.to_map(sites)
    margin = 0.5 * np.ptp(corners, axis=0).max()
    near = ((points >= corners[0] - margin) & (points <= corners[1] + margin)).all(axis=1)
    if near.mean() < 0.5:
        raise InputError(
            f"{name} spans {_extent(corners)}, but in its coordinates the detectors span "
            f"{_extent(points)}. Check that both are in the same system and units, with x as "
            "easting or longitude; name the detectors' system with --crs."
        )


def check_degrees(
    name: str, map_crs: str | None, bounds: Bounds, frame: Frame, sites: Array
) -> None:
    """Refuse an unlabelled map whose numbers are far from the detectors, and could be degrees."""
    if map_crs is None and frame.transformer is None and could_be_degrees(bounds):
        corners, points = np.reshape(bounds, (2, 2)), frame.to_map(sites)
        gap = np.hypot(*(points - np.clip(points, *corners)).T).min()
        size = np.ptp(corners, axis=0).max()
        if gap > 10 * max(size, np.ptp(points, axis=0).max()) or size * frame.metres < 3:
            raise InputError(
                f"{name} spans {_extent(corners)}, which looks like longitude and latitude, but "
                "the detectors' x and y are in an unnamed system. Name it, as in --crs "
                "EPSG:32633, or save the map in the detectors' system."
            )


def _extent(points: Array) -> str:
    (west, south), (east, north) = points.min(axis=0), points.max(axis=0)
    return f"x {west:.8g} to {east:.8g}, y {south:.8g} to {north:.8g}"

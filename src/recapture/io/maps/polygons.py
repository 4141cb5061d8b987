"""Polygons and their attributes, from GeoJSON, shapefiles and GeoPackages."""

import json
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from recapture.data.columns import Array, Covariates, as_covariates
from recapture.data.frames import Bounds
from recapture.data.limits import MAX_COORDINATE
from recapture.errors import InputError, check_choice, import_extra
from recapture.io.files import read_text

# GDAL picks its reader by content, and some readers follow links to other files or hosts.
_SIGNATURES = {".shp": b"\x00\x00\x27\x0a", ".gpkg": b"SQLite format 3"}


@dataclass(frozen=True, eq=False)
class PolygonMap:
    """`shapes` with a value of each of `attributes`. Where shapes overlap, the first counts."""

    name: str
    crs: str | None
    shapes: Array
    attributes: Covariates
    is_raster = False

    @property
    def bounds(self) -> Bounds:
        west, south, east, north = map(float, shapely.total_bounds(self.shapes))
        return west, south, east, north

    def sample(self, xy: Array) -> tuple[Array, dict[str, Array]]:
        owner = np.full(len(xy), -1)
        order = np.argsort(xy[:, 0])
        x, y = xy[order].T
        boxes = shapely.bounds(self.shapes)
        starts, ends = np.searchsorted(x, boxes[:, 0]), np.searchsorted(x, boxes[:, 2], "right")
        for j in np.flatnonzero(ends > starts)[::-1]:
            strip = y[starts[j] : ends[j]]
            near = starts[j] + np.flatnonzero((strip >= boxes[j, 1]) & (strip <= boxes[j, 3]))
            shapely.prepare(self.shapes[j])
            owner[order[near[shapely.intersects_xy(self.shapes[j], x[near], y[near])]]] = j
        covered = owner >= 0
        columns = {name: column[owner] for name, column in self.attributes.items()}
        for column in columns.values():
            column[~covered] = None if column.dtype == object else np.nan
        return covered, columns


def read_geojson(path: Path) -> PolygonMap:
    try:
        document = json.loads(read_text(path))
        kind = document["type"]
        features = document["features"] if kind == "FeatureCollection" else [document]
        geometries = [f["geometry"] if f["type"] == "Feature" else f for f in features]
        shapes = [shapely.from_geojson(json.dumps(g)) if g else None for g in geometries]
        properties = [dict(feature.get("properties") or {}) for feature in features]
        crs = (document.get("crs") or {}).get("properties", {}).get("name")
    except InputError:
        raise
    except (
        *(ValueError, KeyError, TypeError, AttributeError, RecursionError),
        shapely.errors.ShapelyError,
    ) as error:
        raise InputError(
            f"{path}: not readable as GeoJSON ({type(error).__name__}: {error}). Export the "
            "polygons again from your GIS."
        ) from error
    names = dict.fromkeys(name for row in properties for name in row)
    columns = {name: [row.get(name) for row in properties] for name in names}
    return _polygon_map(path, crs, shapes, columns)


def read_gis_polygons(path: Path, layer: str | None) -> PolygonMap:
    pyogrio = import_extra("pyogrio", "gis")
    with path.open("rb") as file:
        if not file.read(16).startswith(_SIGNATURES[path.suffix.lower()]):
            raise InputError(f"{path}: this is not a {path.suffix} file inside. Export it again.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            layer = _choose_layer(path, layer, pyogrio.list_layers(path.resolve()))
            meta, _, shapes, fields = pyogrio.raw.read(path.resolve(), layer=layer, force_2d=True)
            shapes = shapely.from_wkb(shapes, on_invalid="fix")
    # pyogrio ends in UnboundLocalError on a .prj file that is not text.
    except (RuntimeError, UnicodeError, UnboundLocalError, shapely.errors.ShapelyError) as error:
        raise InputError(
            f"{path}: cannot be read ({error}). Export it again; a shapefile needs its .shx and "
            ".dbf files beside it."
        ) from error
    columns = {name: field.tolist() for name, field in zip(meta["fields"], fields, strict=True)}
    return _polygon_map(path, meta["crs"], shapes, columns)


def _choose_layer(path: Path, layer: str | None, layers: Array) -> str:
    names = [name for name, shape in layers if shape]
    if layer is not None:
        check_choice(f"layer of {path.name}", layer, names)
        return layer
    areas = [name for name, shape in layers if shape and ("Polygon" in shape or shape == "Unknown")]
    if len(areas) > 1:
        raise InputError(
            f"{path} holds several layers of polygons: {', '.join(areas)}. Name one, as in "
            f"'{path.name}#{areas[0]}'."
        )
    if not names:
        raise InputError(f"{path} holds no polygons. Give the outline of the habitat.")
    return (areas or names)[0]


def _polygon_map(
    path: Path, crs: str | None, shapes: Sequence[Any], columns: Mapping[str, list[Any]]
) -> PolygonMap:
    check_coordinates(path, shapely.get_coordinates(list(shapes) or [None]))
    areas = np.array([_area_of(shape) for shape in shapes], dtype=object)
    keep = np.flatnonzero([area is not None for area in areas])
    if not len(keep):
        raise InputError(
            f"{path} holds no polygons. Habitat is an area: convert lines or points to polygons."
        )
    attributes = {name: _column([values[j] for j in keep]) for name, values in columns.items()}
    return PolygonMap(
        path.name,
        checked_crs(path, crs),
        areas[keep],
        as_covariates(attributes, len(keep), "shape"),
    )


def _area_of(shape: Any) -> Any:
    """The polygonal part of `shape`, with slips of digitising repaired. None if it has none."""
    if shape is None:
        return None
    parts = shapely.get_parts(shapely.get_parts(shape))
    if not shapely.is_valid(shape):
        # Part by part, so that parts which overlap are joined and not cut out of each other.
        parts = shapely.get_parts(shapely.get_parts(shapely.make_valid(parts)))
    polygons = [part for part in parts if part.geom_type == "Polygon" and not part.is_empty]
    return shapely.union_all(polygons) if polygons else None


def _column(values: list[Any]) -> Array:
    if all(value is None or isinstance(value, int | float) for value in values):
        return np.array(values, dtype=float)
    return np.array([None if value is None else str(value) for value in values], dtype=object)


def check_coordinates(path: Path, values: Any) -> None:
    if not (np.abs(values) <= MAX_COORDINATE).all():
        raise InputError(f"{path} has coordinates that are on no map. Export it again.")


def checked_crs(path: Path, crs: object) -> str | None:
    """`crs` as text. None if there is none, or only a local one that places nothing on Earth."""
    if not crs or str(crs).startswith(("LOCAL_CS", "ENGCRS")):
        return None
    import pyproj

    try:
        system = pyproj.CRS(str(crs))
    except pyproj.exceptions.CRSError as error:
        raise InputError(
            f"{path}: its coordinate system, {str(crs)[:60]!r}, is not known. Save the map in a "
            "system with an EPSG code."
        ) from error
    return str(crs) if system.is_geographic or system.is_projected else None

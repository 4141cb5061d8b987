"""Read maps of habitat."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path

import numpy as np

from recapture.data import Survey
from recapture.data.frames import could_be_degrees, is_true_to_scale
from recapture.data.habitat import Condition, Habitat, Layer
from recapture.errors import InputError
from recapture.io.coordinates import local_crs
from recapture.io.maps.polygons import read_geojson, read_gis_polygons
from recapture.io.maps.rasters import DRIVERS, read_raster

Paths = str | PathLike[str] | Iterable[str | PathLike[str]]

_WIDEST_IN_DEGREES = 30  # an unlabelled map that spans more is a small plot in metres


def read_habitat(
    path: Paths,
    *,
    survey: Survey | None = None,
    exclude: Paths = (),
    where: str | Iterable[str] = (),
) -> Habitat:
    """Read the land on which animals can have their activity centres.

    Args:
        path: one map or several: GeoJSON, or with the `gis` extra a shapefile, GeoPackage
            (`park.gpkg#layer`), GeoTIFF or ASCII grid. Habitat is what all of them cover. The
            attributes of polygons and the bands of rasters become covariates of the mask.
        survey: place the maps in its coordinates now. Otherwise the fit does so.
        exclude: maps of what is not habitat, such as lakes.
        where: conditions on the covariates, such as `"cover=forest,scrub"` or `"height<2000"`.

    >>> from pathlib import Path
    >>> ring = [[0, 0], [900, 0], [0, 900], [0, 0]]
    >>> _ = Path("park.geojson").write_text(f'{{"type": "Polygon", "coordinates": [{ring}]}}')
    >>> rc.read_habitat("park.geojson").contains([[100, 100], [800, 800]]).tolist()
    [True, False]
    """
    layers, excluded = _read_maps(path), _read_maps(exclude)
    if not layers + excluded:
        raise InputError("Habitat needs a map. Give one with --habitat.")
    conditions = tuple(map(Condition.parse, [where] if isinstance(where, str) else where))
    if survey is not None:
        return Habitat(layers, excluded, conditions).for_survey(survey)
    return Habitat(layers, excluded, conditions, *_own_system((layers + excluded)[0]))


def _read_maps(paths: Paths) -> tuple[Layer, ...]:
    return tuple(map(_read_map, [paths] if isinstance(paths, str | PathLike) else paths))


def _read_map(source: str | PathLike[str]) -> Layer:
    path, layer = Path(source), None
    if not path.is_file() and "#" in path.name:
        name, layer = path.name.rsplit("#", 1)
        path = path.parent / name
    if not path.is_file():
        raise InputError(f"{path}: there is no such file. Check the path.")
    suffix = path.suffix.lower()
    if suffix in (".shp", ".gpkg"):
        return read_gis_polygons(path, layer)
    if layer is not None:
        raise InputError(f"{path}: only a GeoPackage has layers. Leave out '#{layer}'.")
    if suffix in (".geojson", ".json"):
        return read_geojson(path)
    if suffix in DRIVERS:
        return read_raster(path)
    raise InputError(
        f"{path}: habitat is read from .geojson, .shp, .gpkg, .tif or .asc files. Export the map "
        "as one of them, or unpack it if it is an archive."
    )


def _own_system(layer: Layer) -> tuple[str | None, str]:
    """With no survey to follow: a metric system that is true to scale on `layer`, and its units."""
    corners = np.reshape(layer.bounds, (2, 2))
    if layer.crs is None:
        if could_be_degrees(layer.bounds) and np.ptp(corners, axis=0).max() < _WIDEST_IN_DEGREES:
            return local_crs(corners), "degrees"
        return None, "m"
    if is_true_to_scale(layer.crs, layer.bounds):
        return layer.crs, "m"
    import pyproj

    to_degrees = pyproj.Transformer.from_crs(layer.crs, "EPSG:4326", always_xy=True)
    return local_crs(np.reshape(to_degrees.transform_bounds(*layer.bounds), (2, 2))), "degrees"

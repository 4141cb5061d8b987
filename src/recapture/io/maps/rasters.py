"""Rasters, read only where they are asked about, so that a national map costs little memory."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import dropwhile
from pathlib import Path
from typing import Any

import numpy as np

from recapture.data.columns import Array
from recapture.data.frames import Bounds
from recapture.data.habitat import covariate_name
from recapture.data.limits import MAX_BANDS, check_limit
from recapture.errors import InputError, import_extra
from recapture.io.maps.polygons import check_coordinates, checked_crs

DRIVERS = {".tif": "GTiff", ".tiff": "GTiff", ".asc": "AAIGrid"}
_HEADER = re.compile(r"\s*($|n(cols|rows|odata)|[xy]ll|cellsize|d[xy])", re.IGNORECASE)
_BLOCK = 1024  # pixels along the side of what is read at once


@dataclass(frozen=True, eq=False)
class RasterMap:
    """A covariate per band. A pixel with no data in any band is not covered."""

    path: Path
    name: str
    crs: str | None
    bounds: Bounds
    bands: tuple[str, ...]
    is_raster = True

    def sample(self, xy: Array) -> tuple[Array, dict[str, Array]]:
        values = np.full((len(self.bands), len(xy)), np.nan)
        with _open(self.path) as raster, np.errstate(invalid="ignore"):
            a, b, c, d, e, f = (~raster.transform)[:6]
            pixels = np.floor(xy @ np.array([[d, a], [e, b]]) + [f, c])
            on_map = np.flatnonzero(((pixels >= 0) & (pixels < raster.shape)).all(axis=1))
            pixels = pixels[on_map].astype(np.int64)
            blocks = (pixels // _BLOCK) @ [raster.width, 1]
            for block in np.unique(blocks):
                here = blocks == block
                values[:, on_map[here]] = _read_pixels(raster, pixels[here])
        return np.isfinite(values).all(axis=0), dict(zip(self.bands, values, strict=True))


def read_raster(path: Path) -> RasterMap:
    with _open(path) as raster:
        if raster.transform.is_identity or raster.transform.is_degenerate:
            raise InputError(f"{path} is an image with no position. Export it as a GeoTIFF.")
        check_limit(f"Bands in {path}", raster.count, MAX_BANDS, "Keep those that you need.")
        if raster.driver == "AAIGrid":
            _check_complete(path, raster.width * raster.height)
        a, b, c, d, e, f = raster.transform[:6]
        check_coordinates(
            path, [a, b, c, d, e, f, *(~raster.transform)[:2], *(~raster.transform)[3:5]]
        )
        corners = np.array([[0, 0], [0, 1], [1, 0], [1, 1]]) * (raster.width, raster.height)
        x, y = (corners @ np.array([[a, d], [b, e]]) + [c, f]).T
        bounds = float(x.min()), float(y.min()), float(x.max()), float(y.max())
        crs = checked_crs(path, raster.crs and raster.crs.to_string())
        return RasterMap(path.resolve(), path.name, crs, bounds, _band_names(path, raster))


def _check_complete(path: Path, cells: int) -> None:
    """GDAL can take hours to find that a row of an ASCII grid is missing."""
    with path.open(encoding="latin-1") as file:
        rows = (line.split() for line in dropwhile(_HEADER.match, file))
        found = sum(map(len, rows))
    if found < cells:
        raise InputError(
            f"{path} has {found:,} values, where its header promises {cells:,}. Export it again."
        )


def _band_names(path: Path, raster: Any) -> tuple[str, ...]:
    stem = covariate_name(path.name)
    if raster.count == 1:
        return (stem,)
    names = tuple(covariate_name(text) for text in raster.descriptions if text)
    if len(set(names)) == raster.count:
        return names
    return tuple(f"{stem}_{band}" for band in raster.indexes)


def _read_pixels(raster: Any, pixels: Array) -> Array:
    """(bands, pixels) at the given rows and columns, in real units, with NaN for no data."""
    first, last = pixels.min(axis=0), pixels.max(axis=0)
    window = tuple(zip(first.tolist(), (last + 1).tolist(), strict=True))
    rows, columns = (pixels - first).T
    stored = raster.read(window=window, masked=True)[:, rows, columns].astype(float)
    return stored.filled(np.nan) * np.c_[list(raster.scales)] + np.c_[list(raster.offsets)]


@contextmanager
def _open(path: Path) -> Iterator[Any]:
    rasterio = import_extra("rasterio", "gis")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            # Naming the driver keeps out formats that link to other files or hosts.
            raster = rasterio.open(path.resolve(), driver=DRIVERS[path.suffix.lower()])
        with raster:
            yield raster
    except (rasterio.errors.RasterioError, UnicodeDecodeError) as error:
        raise InputError(f"{path}: not readable as a raster ({error}). Export it again.") from error

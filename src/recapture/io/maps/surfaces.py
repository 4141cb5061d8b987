"""Values over a mask, such as a density surface, as files for a GIS."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from recapture.data import Mask, Survey
from recapture.data.columns import Array
from recapture.data.limits import MAX_EFFORT_CELLS, check_limit
from recapture.errors import InputError, import_extra
from recapture.io.coordinates import axis_names, to_user
from recapture.io.files import PathLike, refuse_source, write_atomic, write_csv

SUFFIXES = (".csv", ".tif", ".tiff")


def write_surface(path: PathLike, mask: Mask, columns: Mapping[str, Array], survey: Survey) -> None:
    """Write `columns`, each with a value per cell of `mask`.

    A CSV file has a row per cell, placed in the coordinates that the detectors were given in. A
    GeoTIFF has a band per column and a pixel per cell. Cells are not square in degrees, so for a
    survey in longitude and latitude it is in the survey's metric system, which the file names.

    >>> survey = rc.Survey((rc.Session(rc.Detectors("count", [[0, 0]]), 1, [0], [0], [0]),))
    >>> rc.write_surface("D.csv", rc.Mask([[0, 0], [50, 0]]), {"D": [0.5, 2]}, survey)
    >>> rc.read_mask("D.csv").covariates["D"].tolist()
    [0.5, 2.0]
    """
    path = check_surface_path(path)
    refuse_source(path, survey.sources)
    columns = {name: np.asarray(values) for name, values in columns.items()}
    if not columns or any(values.shape != (len(mask),) for values in columns.values()):
        raise InputError(f"A surface needs a value for each of the mask's {len(mask)} cells.")
    if path.suffix.lower() == ".csv":
        import pandas as pd

        place = dict(zip(axis_names(survey), to_user(survey, mask.xy).T, strict=True))
        write_csv(path, pd.DataFrame(place | {k: v for k, v in columns.items() if k not in place}))
    else:
        write_atomic(path, _geotiff(mask, columns, survey))


def check_surface_path(path: PathLike) -> Path:
    """Refuse a file that could not be written, which is best done before a long fit."""
    path = Path(path)
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{path}: a surface is written as .csv or .tif. Use one of those endings.")
    if path.suffix.lower() != ".csv":
        import_extra("rasterio", "gis")
    return path


def _geotiff(mask: Mask, columns: Mapping[str, Array], survey: Survey) -> bytes:
    rasterio = import_extra("rasterio", "gis")
    for name, values in columns.items():
        if values.dtype.kind not in "biuf":
            raise InputError(f"A GeoTIFF holds only numbers, and {name!r} is text. Write a .csv.")
    width, height = (mask.index.max(axis=0) + 1).tolist()
    check_limit("Pixels", width * height * len(columns), MAX_EFFORT_CELLS, "Write a .csv file.")
    bands = np.full((len(columns), height, width), np.nan, np.float32)
    bands[:, height - 1 - mask.index[:, 1], mask.index[:, 0]] = list(columns.values())
    metres = 1000.0 if survey.units == "km" and survey.crs is None else 1.0
    west, north = (mask.origin + mask.spacing * np.array([-0.5, height - 0.5])) / metres
    side = mask.spacing / metres
    with rasterio.MemoryFile() as memory:
        with memory.open(
            driver="GTiff",
            width=width,
            height=height,
            count=len(columns),
            dtype="float32",
            crs=survey.crs,
            transform=rasterio.Affine(side, 0, west, 0, -side, north),
            nodata=np.nan,
            compress="deflate",
        ) as raster:
            raster.write(bands)
            raster.descriptions = tuple(columns)
        return memory.read()

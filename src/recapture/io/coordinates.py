"""Between the metres that a survey holds and the coordinates that its user works in."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from recapture.data import Survey
from recapture.data.columns import Array
from recapture.errors import InputError

_AXES = {"m": ("x", "y"), "km": ("x_km", "y_km"), "degrees": ("longitude", "latitude")}
_LOCAL = "Equidistant on "  # starts the name of a projection that keeps the user's datum
_METRES = {"m": 1.0, "km": 1000.0}


@dataclass(frozen=True)
class Frame:
    """The two fields of a `Survey` that say what its coordinates mean."""

    units: str = "m"
    crs: str | None = None


def axis_names(survey: Survey | Frame) -> tuple[str, str]:
    """Headings for the user's coordinates, from which the readers recognise their units."""
    return _AXES[survey.units]


def to_user(survey: Survey | Frame, xy: ArrayLike) -> Array:
    """(n, 2) metres of the survey, as the metres, kilometres or degrees of its files."""
    if survey.units == "degrees":
        return _transform(survey, xy, "INVERSE", own_datum=True).round(
            12
        )  # so that 46.23 comes back as 46.23
    return np.asarray(xy, float) / _METRES[survey.units]


def from_user(survey: Survey | Frame, xy: ArrayLike) -> Array:
    """The inverse of `to_user`."""
    if survey.units == "degrees":
        return _transform(survey, xy, "FORWARD", own_datum=True)
    return np.asarray(xy, float) * _METRES[survey.units]


def to_lonlat(survey: Survey | Frame, xy: ArrayLike) -> Array:
    """(n, 2) metres of the survey, as WGS 84 longitude and latitude."""
    return _transform(survey, xy, "INVERSE")


def _transform(
    survey: Survey | Frame, points: ArrayLike, direction: Any, own_datum: bool = False
) -> Array:
    if survey.crs is None:
        raise InputError(
            "The survey's x and y are not tied to the globe. Name their system, as in "
            "--crs EPSG:32633."
        )
    from pyproj import CRS, Transformer

    on_datum = own_datum and survey.crs.startswith(f'PROJCRS["{_LOCAL}')
    degrees = CRS(survey.crs).geodetic_crs if on_datum else "EPSG:4326"
    transformer = Transformer.from_crs(degrees, survey.crs, always_xy=True)
    x, y = np.asarray(points, float).reshape(-1, 2).T
    return np.column_stack(transformer.transform(x.tolist(), y.tolist(), direction=direction))


def local_crs(lonlat: Array) -> str:
    """An equidistant projection centred on the points, also across the 180th meridian."""
    longitude = np.angle(np.exp(1j * np.radians(lonlat[:, 0])).mean(), deg=True)
    latitude = lonlat[:, 1].mean()
    return f"+proj=aeqd +lat_0={latitude:.2f} +lon_0={longitude:.2f} +datum=WGS84 +units=m"


def local_crs_on(geographic: str, lonlat: Array) -> str:
    """As `local_crs`, for degrees in a system that need not be WGS 84."""
    from pyproj import CRS
    from pyproj.crs import ProjectedCRS

    system = CRS.from_user_input(geographic)
    if "WGS 84" in system.name or system.equals("EPSG:4326", ignore_axis_order=True):
        return local_crs(lonlat)
    in_degrees = lonlat * np.degrees(system.axis_info[0].unit_conversion_factor)
    conversion = CRS(local_crs(in_degrees)).coordinate_operation
    return ProjectedCRS(conversion, _LOCAL + system.name, geodetic_crs=system.to_2d()).to_wkt()


def describe_crs(crs: str) -> str:
    """Its name, if it is given in full."""
    return crs.split('"')[1] if crs.startswith('PROJCRS["') else crs


def is_geographic(crs: str) -> bool:
    """Whether `crs` is in degrees. Refuses one that is in neither degrees nor metres."""
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        system = CRS.from_user_input(crs)
    except CRSError as error:
        raise InputError(f"Unknown --crs {crs!r}. Give a code such as EPSG:32633.") from error
    if not system.is_geographic and not (
        system.is_projected and system.axis_info[0].unit_conversion_factor == 1
    ):
        raise InputError(
            f"--crs {crs} is not in metres. Convert the coordinates to UTM or degrees."
        )
    return system.is_geographic


def scale_error(frame: Frame, xy: Array) -> float:
    """The largest relative error of short distances at these points, against the ellipsoid."""
    from pyproj import Geod

    here, errors = to_lonlat(frame, xy).T.tolist(), []
    for step in np.eye(2):
        there = to_lonlat(frame, xy + step).T.tolist()
        metres = Geod(ellps="WGS84").inv(here[0], here[1], there[0], there[1])[2]
        errors.append(np.abs(np.asarray(metres) - 1))
    return float(np.nan_to_num(np.max(errors), nan=np.inf))

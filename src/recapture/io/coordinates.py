"""Between the metres that a survey holds and the coordinates that its user works in."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from recapture.data import Survey
from recapture.data.columns import Array
from recapture.errors import InputError

_AXES = {"m": ("x", "y"), "km": ("x_km", "y_km"), "degrees": ("longitude", "latitude")}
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
        return to_lonlat(survey, xy).round(12)  # so that 46.23 comes back as 46.23
    return np.asarray(xy, float) / _METRES[survey.units]


def from_user(survey: Survey | Frame, xy: ArrayLike) -> Array:
    """The inverse of `to_user`."""
    if survey.units == "degrees":
        return from_lonlat(survey, xy)
    return np.asarray(xy, float) * _METRES[survey.units]


def to_lonlat(survey: Survey | Frame, xy: ArrayLike) -> Array:
    """(n, 2) metres of the survey, as WGS 84 longitude and latitude."""
    return _transform(survey, xy, "INVERSE")


def from_lonlat(survey: Survey | Frame, lonlat: ArrayLike) -> Array:
    return _transform(survey, lonlat, "FORWARD")


def _transform(survey: Survey | Frame, points: ArrayLike, direction: Any) -> Array:
    if survey.crs is None:
        raise InputError(
            "The survey's x and y are not tied to the globe. Name their system, as in "
            "--crs EPSG:32633."
        )
    from pyproj import Transformer

    transformer = Transformer.from_crs("EPSG:4326", survey.crs, always_xy=True)
    x, y = np.asarray(points, float).reshape(-1, 2).T
    return np.column_stack(transformer.transform(x.tolist(), y.tolist(), direction=direction))


def local_crs(lonlat: Array) -> str:
    """An equidistant projection centred on the points, also across the 180th meridian."""
    longitude = np.angle(np.exp(1j * np.radians(lonlat[:, 0])).mean(), deg=True)
    latitude = lonlat[:, 1].mean()
    return f"+proj=aeqd +lat_0={latitude:.2f} +lon_0={longitude:.2f} +datum=WGS84 +units=m"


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

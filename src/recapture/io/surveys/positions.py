"""Reading x and y, and settling whether they are metres, kilometres or degrees."""

import re

import numpy as np

from recapture.data.columns import Array
from recapture.data.limits import MAX_COORDINATE
from recapture.errors import InputError
from recapture.io import coordinates
from recapture.io.coordinates import Frame
from recapture.io.surveys.roles import Sheet
from recapture.io.surveys.settings import Settings
from recapture.io.surveys.spellings import LATITUDE, LONGITUDE
from recapture.io.tabular.log import Log

_MOST_STRETCH = 0.01  # of distances, by a projection
_OTHER_UNITS = re.compile(r"[\W_](ft|feet|cm|mm|mi|miles|yd|yards)\W*$", re.IGNORECASE)
_PART = r"(\d+(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"([-NSEW]?) ?{_PART} ?(?:[°º] ?(?:{_PART} ?['\u2019\u2032] ?"
    rf"(?:{_PART} ?(?:''|[\"\u201d\u2033]) ?)?)?)?([NSEW]?)"
)


def read_xy(sheet: Sheet, log: Log) -> Array:
    """(rows, 2) as written, with NaN, and a problem in the log, where there is no coordinate."""
    xy = np.column_stack([_read_axis(sheet, role, log) for role in "xy"])
    for role, wrong in zip("xy", np.abs(xy.T) > MAX_COORDINATE, strict=True):
        sheet.refuse(log, wrong, role, "is too large for a coordinate. Correct it.")
    return np.where(np.abs(xy) > MAX_COORDINATE, np.nan, xy)


def _read_axis(sheet: Sheet, role: str, log: Log) -> Array:
    table, index = sheet.table, sheet.roles[role]
    if sheet.key(role) in (*LONGITUDE, *LATITUDE) and np.isnan(table.parse(index)).any():
        angles = sheet[role].map(lambda text: _angle(text, "EW" if role == "x" else "NS"), float)
        if np.isfinite(angles).all():
            return angles
    return table.numbers(index, log)


def _angle(text: str, sides: str) -> float:
    """Degrees from the likes of 46.23 S and 46°13'48"N, or NaN. `sides` are the plus and minus."""
    match = _ANGLE.fullmatch(text)
    if not match or (side := match[1] + match[5]) not in ("", "-", *sides):
        return np.nan
    degrees, minutes, seconds = (float((p or "0").replace(",", ".")) for p in match.group(2, 3, 4))
    if max(minutes, seconds) >= 60:
        return np.nan
    return (degrees + minutes / 60 + seconds / 3600) * (-1 if side in ("-", sides[1]) else 1)


def headed_units(sheet: Sheet) -> str | None:
    """The units that the heading of x states, if it does."""
    name = sheet.table.names[sheet.roles["x"]].lower()
    if sheet.key("x") in LONGITUDE or re.search(r"[\W_](deg|°)", name):
        return "degrees"
    if re.search(r"(km|kilomet(er|re)s?)\W*$", name):
        return "km"
    return "m" if re.search(r"[\W_](m|met(er|re)s?)\W*$", name) else None


def check_heading(sheet: Sheet) -> None:
    """Refuse coordinates whose heading gives units that are not read."""
    if match := _OTHER_UNITS.search(sheet.table.names[sheet.roles["x"]]):
        raise InputError(
            f"{sheet.table.source}: {sheet.table.label(sheet.roles['x'])} is in {match[1]}. "
            "Convert the coordinates to metres, or give --units if only the heading is wrong."
        )


def could_be_degrees(xy: Array) -> Array:
    return ~((np.abs(xy[:, 0]) > 360) | (np.abs(xy[:, 1]) > 90))


def settle_frame(sheets: list[Sheet], raw: list[Array], settings: Settings, log: Log) -> Frame:
    """The units and projection of the detectors, whose coordinates as written are `raw`."""
    xy = np.concatenate(raw)
    xy = xy[np.isfinite(xy).all(axis=1)]
    if not len(xy):
        log.stop_on_problems()
    source, crs = sheets[0].table.source, settings.crs
    units = settings.units or _stated_units(sheets, xy, log)
    datum = None
    if crs is not None and coordinates.is_geographic(crs):
        units, crs, datum = "degrees", None, crs
    if settings.units is None and units in (None, "m"):
        _check_metres(source, xy, settings.shape != "point", log)
    if units == "degrees":
        for sheet, lonlat in zip(sheets, raw, strict=True):
            reason = "is out of range. Check that x is longitude and y latitude, or give --units m."
            sheet.refuse(log, np.abs(lonlat[:, 0]) > 360, "x", reason)
            sheet.refuse(log, np.abs(lonlat[:, 1]) > 90, "y", reason)
        if not could_be_degrees(xy).all():
            log.stop_on_problems()
        crs = crs or (coordinates.local_crs_on(datum, xy) if datum else coordinates.local_crs(xy))
        name = coordinates.describe_crs(crs)
        log.note(f"Longitude and latitude were projected to metres with {name}.")
    elif units == "km":
        log.note("Coordinates were read as kilometres. Buffers, spacings and sigma are in metres.")
    frame = Frame(units or "m", crs)
    if crs and coordinates.scale_error(frame, coordinates.from_user(frame, xy)) > _MOST_STRETCH:
        raise InputError(
            f"{source}: {coordinates.describe_crs(crs)} stretches distances here by more than "
            f"{_MOST_STRETCH:.0%}. Look for "
            "a mistyped coordinate, give a local --crs such as UTM, or fit distant sites apart."
        )
    return frame


def _stated_units(sheets: list[Sheet], xy: Array, log: Log) -> str | None:
    for sheet in sheets:
        check_heading(sheet)
    stated = {headed_units(sheet) for sheet in sheets}
    if len(stated) > 1 and stated != {"m", None}:
        raise InputError(
            "The headings of the detector files give different units. Convert them to one, or "
            "give --units if only the headings differ."
        )
    units = stated.pop()
    if units == "degrees" and np.median(np.abs(xy), axis=0).max() > 10_000:
        log.note(
            f"{sheets[0].table.source}: the columns headed longitude and latitude hold numbers too "
            "large for degrees, and were read as metres."
        )
        return "m"
    return units


def nearest_gap(xy: Array) -> float:
    """The median distance to the nearest other point, from a sample; infinite for one point."""
    points = np.unique(xy[:, 0] + 1j * xy[:, 1])
    gaps = []
    for point in points[:: len(points) // 50 + 1]:
        distances = np.abs(points - point)
        gaps.append(distances[distances > 0].min(initial=np.inf))
    return float(np.median(gaps))


def _check_metres(source: str, xy: Array, searched: bool, log: Log) -> None:
    """Coordinates with no stated units are metres, unless that would be absurd."""
    extent = np.ptp(xy, axis=0).max()
    gap = extent / 10 if searched else nearest_gap(xy)
    x, y = np.abs(xy).mean(axis=0)
    # A small local grid starts near (0, 0); degrees and map kilometres are far from it.
    if gap < 0.5 and 2 * extent < max(x, y) < 50_000:  # no map has more kilometres than that
        likely = "longitude and latitude" if could_be_degrees(xy).all() else "kilometres"
        log.problem(
            f"{source}: coordinates such as ({xy[0, 0]:.10g}, {xy[0, 1]:.10g}) look like {likely}: "
            f"in metres the whole layout would be {extent:.2g} m across. Give --units degrees, "
            "--units km or, if they are metres, --units m."
        )
    elif max(x, y) < 10_000 and (
        gap < 2 or (gap < 10 and 100 < x < 900 and (y > 1000 or extent < x))
    ):
        log.note(
            f"{source}: read as metres, the whole layout is {extent:.3g} m across. If its "
            "coordinates are kilometres or degrees, give --units km or --units degrees."
        )

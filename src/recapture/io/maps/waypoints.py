"""The places of detectors, for a spreadsheet, a GIS or a GPS receiver."""

import json
from pathlib import Path
from xml.etree import ElementTree

from recapture.data import Survey
from recapture.errors import InputError, check_choice
from recapture.io.coordinates import axis_names, to_lonlat, to_user
from recapture.io.files import PathLike, write_atomic, write_csv

_DECIMALS = 7  # of a degree: about a centimetre


def write_waypoints(path: PathLike, survey: Survey) -> None:
    """The first session's detectors: as CSV in the user's coordinates, or as GeoJSON or GPX."""
    path, detectors = Path(path), survey.sessions[0].detectors
    suffix = path.suffix.lower()
    check_choice("ending for a layout", suffix, (".csv", ".geojson", ".gpx"))
    if suffix == ".csv":
        import pandas as pd

        places = to_user(survey, detectors.xy).round(_DECIMALS).T
        columns = dict(zip(axis_names(survey), places, strict=True))
        write_csv(path, pd.DataFrame({"detector": detectors.names, **columns}))
        return
    if survey.crs is None:
        raise InputError(f"{path} needs longitude and latitude. Name the layout's system: --crs.")
    lonlat = to_lonlat(survey, detectors.xy).round(_DECIMALS).tolist()
    points = dict(zip(detectors.names, lonlat, strict=True))
    write_atomic(path, _gpx(points) if suffix == ".gpx" else _geojson(points))


def _geojson(points: dict[str, list[float]]) -> str:
    features = [
        {
            "type": "Feature",
            "properties": {"detector": name},
            "geometry": {"type": "Point", "coordinates": point},
        }
        for name, point in points.items()
    ]
    return json.dumps({"type": "FeatureCollection", "features": features}) + "\n"


def _gpx(points: dict[str, list[float]]) -> bytes:
    root = ElementTree.Element(
        "gpx", version="1.1", creator="recapture", xmlns="http://www.topografix.com/GPX/1/1"
    )
    for name, (lon, lat) in points.items():
        waypoint = ElementTree.SubElement(root, "wpt", lat=f"{lat:.7f}", lon=f"{lon:.7f}")
        # XML has no way to write control characters.
        ElementTree.SubElement(waypoint, "name").text = "".join(filter(str.isprintable, name))
    ElementTree.indent(root)
    return ElementTree.tostring(root, encoding="utf-8", xml_declaration=True)

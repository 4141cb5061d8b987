"""Small sound inputs for `fuzz_readers.py`: for each reader, (files, how to read them)."""

import json
import tempfile
from pathlib import Path

import numpy as np

import recapture as rc
from recapture.io import read_masks

FIXTURES = Path(__file__).parent.parent / "tests" / "io"
PLACES = [(f"P{k + 1}", 500_100 + 100 * (k % 3), 5_000_100 + 100 * (k // 3)) for k in range(6)]
VISITS = [(f"a{j % 7}", j % 4 + 1, f"P{j * 5 % 6 + 1}") for j in range(20)]
RING = [[500_000, 5_000_000], [500_400, 5_000_000], [500_350, 5_000_300], [500_000, 5_000_000]]


def table(header, rows, separator=","):
    lines = [header.replace(",", separator)] * bool(header)
    return "\n".join(lines + [separator.join(map(str, row)) for row in rows]).encode() + b"\n"


def day(occasion):
    return f"2031-04-{10 + occasion}"


CAPTURES = table("session,animal,occasion,detector,sex", [("s", *v, "F") for v in VISITS])
DETECTORS = table("detector,x,y", PLACES)
RECORDS = table(
    "Station,Species,Individual,DateTimeOriginal",
    [(k, "lynx", a, f"{day(s)} 2{s - 1}:10:00") for a, s, k in VISITS],
)
PACKAGE = {
    "datapackage.json": json.dumps(
        {
            "coordinatePrecision": 0.0001,
            "resources": [{"name": n, "path": f"{n}.csv"} for n in ("observations", "deployments")],
        }
    ).encode(),
    "observations.csv": table(
        "deploymentID,eventID,eventStart,observationLevel,observationType,individualID",
        [(k, f"e{a}{s}", f"{day(s)}T03:00:00Z", "media", "animal", a) for a, s, k in VISITS],
    ),
    "deployments.csv": table(
        "deploymentID,locationID,latitude,longitude,deploymentStart,deploymentEnd",
        [
            (k, f"L{k}", y / 1e5, x / 1e5, f"{day(0)}T09:00:00+02:00", f"{day(6)}T09:00:00+02:00")
            for k, x, y in PLACES
        ],
    ),
}


def surveys():
    def pair(captures, detectors, effort=None, **keywords):
        files = {"c.csv": captures, "d.csv": detectors} | ({"e.csv": effort} if effort else {})
        keywords = {"detector": "proximity"} | keywords | ({"effort": "e.csv"} if effort else {})
        return files, lambda **more: rc.read_survey("c.csv", "d.csv", **keywords | more)

    def whole(files, name, **keywords):
        return files, lambda **more: rc.read_survey(name, **keywords | more)

    dates = ",".join(map(day, range(1, 5)))
    long = [(k, s, "TRUE") for k, _, _ in PLACES for s in range(1, 5)]
    lines = [(f"L{j}", x, 100 * j) for j in range(3) for x in (0, 500, 900)]
    finds = [(a, s, 40 * s, 100 * (s % 3)) for a, s, _ in VISITS]
    plots = [(f"Q{j}", x + 500 * j, y) for j in range(2) for x, y in RING]
    stations = [(k, y, x, "10 avril 2031", "20/04/2031", day(7), day(8)) for k, x, y in PLACES]
    manifest = {"format_version": 1, "detector": "count", "trials": None, "units": "m", "crs": None}
    manifest |= {"sessions": ["s"], "identified": [], "captures": "c.csv", "detectors": ["d.csv"]}
    several = {"a.csv": table("id,occ,trap", VISITS), "b.csv": table("id,occ,trap", VISITS[3:])}
    return [
        pair(CAPTURES, DETECTORS),
        pair(CAPTURES, table("trap,x,y,SO.1,SO.2,SO.3,SO.4", [(*p, 1, 1, 2, 1) for p in PLACES])),
        pair(
            table(
                "#Session,ID,Occasion,Detector", [(j % 2, *v) for j, v in enumerate(VISITS)], " "
            ),
            table("#Detector,X,Y,Usage,/,Cover", [(*p, 1111, "/", "wood") for p in PLACES], " "),
        ),
        pair(
            table("year,ID,tag,occ,trap,site", [(2031, a, a * 2, s, k, "n") for a, s, k in VISITS]),
            table("trap,x,y,effort", [(*p, "12,5") for p in PLACES], ";"),
            detector="count",
        ),
        pair(
            RECORDS,
            table(
                "Station,utm_y,utm_x,Setup_date,Retrieval_date,Problem1_from,Problem1_to", stations
            ),
        ),
        pair(RECORDS, DETECTORS, table(f",{dates}", [(f"{p[0]}__CAM_1", *"1111") for p in PLACES])),
        pair(CAPTURES, DETECTORS, table("", [[1, 1, 1, 1]] * 6, " ")),
        pair(CAPTURES, DETECTORS, table("detector,occasion,active", long)),
        pair(CAPTURES, table("trap,x,y,occasion", [(*p, s) for p in PLACES for s in range(1, 5)])),
        pair(table("id,occ,x,y", finds), table("PolyID,x,y", lines), detector="transect"),
        pair(
            table("id,occ,x,y", [(a, s, 500_300, 5_000_020 + s) for a, s, _ in VISITS]),
            table("PolyID,x,y", plots),
            detector="polygon",
        ),
        whole(PACKAGE, "."),
        whole(
            {"survey.json": json.dumps(manifest).encode(), "c.csv": CAPTURES, "d.csv": DETECTORS},
            ".",
        ),
        (
            several | {"d.csv": DETECTORS},
            lambda **more: rc.read_survey(
                "a.csv", ["b.csv", "d.csv"], **{"detector": "count"} | more
            ),
        ),
        *(
            whole({name: (FIXTURES / name).read_bytes()}, name, **keywords)
            for name, keywords in [
                ("workbook.ods", {"detector": "count"}),
                ("workbook.xls", {"detector": "count"}),
                ("secr_objects.RData", {"object": "trapped"}),
            ]
        ),
    ]


def histories():
    def one(name, content, **keywords):
        return {name: content}, lambda **more: rc.read_histories(name, **keywords | more)

    codes = [f"{j * 7 % 15 + 1:04b}" for j in range(12)]
    return [
        one(
            "h.inp",
            b"/* ponds */\n" + table("", [(c, 2, -1, "3.5;") for c in codes], " "),
            groups="sex=f,m",
            covariates="mass",
        ),
        one("h.inp", table("", [(f"/* {c} */", c, "1;") for c in codes], " ")),
        one("h.csv", table("ch,freq,sex", [(c, 2, "F") for c in codes])),
        one("h.csv", table("ch,freq", [(c.replace("11", "AB"), 1) for c in codes])),
        one("h.csv", table("id,y1,y2,y3,y4,mass", [(j, *c, 1.5) for j, c in enumerate(codes)])),
        one("h.csv", table("", codes, " ")),
        one("h.inp", b"A0B 3;\n0BB 2;\nAA0 4;\n", data_type="multistate"),
        one("h.inp", b"101010 3;\n101100 2;\n001011 4;\n", data_type="known-fate"),
        one("h.inp", b"100001 3;\n110000 2;\n001000 4;\n", data_type="recovery"),
        one("h.inp", b"101001 3;\n110000 2;\n001010 4;\n", data_type="live-dead"),
        one("h.csv", CAPTURES),
        one("h.csv", RECORDS),
    ]


def a_survey(**keywords):
    detectors = rc.Detectors("proximity", [place[1:] for place in PLACES])
    return rc.Survey((rc.Session(detectors, 1, [0], [0], [0]),), **keywords)


def masks():
    def one(content, survey=None):
        def read(**more):
            return read_masks("m.csv", survey=survey or a_survey(), **more)

        return {"m.csv": content}, read

    grid = np.indices((5, 4)).reshape(2, -1).T * 100
    cells = (grid + RING[0]).tolist()
    turned = (grid @ [[0.999, 0.02], [-0.02, 0.999]] + RING[0]).round(2).tolist()
    objects = (FIXTURES / "secr_objects.RData").read_bytes()
    return [
        one(table("x,y,cover,height", [(*cell, "wood", 2.5) for cell in cells])),
        one(table("", [(j + 1, *cell) for j, cell in enumerate(cells)], " ")),
        one(table("X_COORD,Y_COORD,HABITAT", [(*c, int(j > 2)) for j, c in enumerate(turned)])),
        one(table("session,x,y", [(name, *cell) for name in "12" for cell in cells], ";")),
        one(table("lon,lat", grid / 1e5 + [15, 45.15]), a_survey(crs="EPSG:32633")),
        ({"m.RData": objects}, lambda **more: rc.read_mask("m.RData", **more)),
    ]


def maps():
    def one(files, role="path", where=(), **keywords):
        def read():
            survey, name = a_survey(**keywords), next(iter(files))
            habitat = rc.read_habitat(**{"path": (), role: name}, survey=survey, where=where)
            mask = rc.make_mask(
                survey.sessions[0].detectors, buffer=200, spacing=80, habitat=habitat
            )
            habitat.warnings((mask,))

        return files, read

    def geojson(ring, **members):
        shape = {"type": "MultiPolygon", "coordinates": [[ring]]}
        feature = {"type": "Feature", "geometry": shape, "properties": {"cover": "wood", "h": 2}}
        document = {"type": "FeatureCollection", "features": [feature], **members}
        return {"h.geojson": json.dumps(document, indent=0).encode()}

    degrees = [[14.99, 45.15], [15.01, 45.15], [15.01, 45.16], [14.99, 45.15]]
    header = (
        b"ncols 3\nnrows 2\nxllcorner 500000\nyllcorner 5000000\ncellsize 200\nNODATA_value -9\n"
    )
    return [
        one(geojson(RING), where="cover=wood"),
        one(geojson(RING, crs={"properties": {"name": "EPSG:32633"}}), "exclude"),
        one(geojson(degrees), where="h<3", crs="EPSG:32633"),
        one({"h.asc": header + b"1 0 -9\n2.5 1 1\n"}),
        *map(one, gis_files()),
    ]


def gis_files():
    import rasterio
    import shapely
    from pyogrio import raw

    with tempfile.TemporaryDirectory() as name:
        folder, shapes = Path(name), shapely.to_wkb([shapely.Polygon(RING)])
        for file in ("a.shp", "b.gpkg"):
            raw.write(
                folder / file,
                shapes,
                [np.ones(1)],
                ["h"],
                crs="EPSG:32633",
                geometry_type="Polygon",
            )
        place = rasterio.Affine(200, 0, 500_000, 0, -200, 5_000_400)
        with rasterio.open(
            folder / "c.tif", "w", "GTiff", 3, 2, 1, "EPSG:32633", place, "float32"
        ) as tif:
            tif.write(np.arange(6, dtype="float32").reshape(1, 2, 3))
        return [
            {
                path.name: path.read_bytes()
                for path in (folder / first, *sorted(folder.glob(f"{first[0]}.*")))
            }
            for first in ("a.shp", "b.gpkg", "c.tif")
        ]


SAMPLES = {"survey": surveys, "history": histories, "mask": masks, "habitat": maps}

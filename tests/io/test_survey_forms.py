"""Other ways of saving the same survey."""

import gzip
import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import pytest

import recapture as rc
from recapture.inference.formula import parse_model
from recapture.io import coordinates, read_masks
from recapture.io.tabular.dates import parse_day
from tests.io.field_files import (
    CAPTURES,
    DETECTIONS,
    DETECTORS,
    XY,
    detections,
    effort,
    notes,
    read,
    refusal,
    save,
)

EFFORT = [[1, 0, 1], [1, 1, 0]]
DATED = "Station,Individual,Date\nP1,a,{}\nP2,a,{}\nP1,b,{}\n"
DAYS = ("2031-04-02", "2031-04-03", "2031-04-04")


def detectors(heading, first, second):
    return f"detector,x,y,{heading}\nP1,0,0,{first}\nP2,900,0,{second}\n"


@pytest.mark.parametrize(
    "matrix",
    [
        "detector,occasion,effort\nP2,2,1\nP1,1,1\nP1,2,0\nP1,3,1\nP2,1,1\n",
        "trap,night\nP1,1\nP1,3\nP2,1\nP2,2\n",
        "Station,date,camera ok\n"
        + "".join(
            f"P{k + 1},{day},{bool(on)}\n"
            for k in (0, 1)
            for day, on in zip(DAYS, EFFORT[k], strict=True)
        ),
        "TRUE,FALSE,TRUE\nTRUE,TRUE,FALSE\n",
        "trap,1,2,3\nP1,ja,nein,ja\nP2,WAHR,WAHR,FALSCH\n",
        ",2031-04-02,2031-04-03,2031-04-04\nP2__SESS_x,1,1,0\nP1__SESS_x,1,0,1\n",
        ",2031-04-02,2031-04-03,2031-04-04\nP1__CAM_a,1,0,NA\nP2__CAM_a,1,1,0\nP1__CAM_b,0,0,1\n",
    ],
)
def test_files_of_effort(tmp_path, matrix):
    assert effort(read(tmp_path, effort=save(tmp_path, "e.csv", matrix))) == EFFORT


def test_effort_among_the_detectors(tmp_path):
    long = "trap,x,y,occasion,cover\nP1,0,0,1,a\nP1,0,0,3,a\nP2,900,0,1,b\nP2,900,0,2,b\n"
    for table in (long, detectors("S1,S2,S3", "TRUE,FALSE,TRUE", "T,T,F")):
        assert effort(read(tmp_path, detectors=table)) == EFFORT
    assert "more than one row" in refusal(tmp_path, detectors=long + "P2,900,0,2,b\n")


def test_rows_of_effort_with_other_labels_are_never_taken_in_order(tmp_path):
    matrix = save(tmp_path, "e.csv", f",{','.join(DAYS)}\nQ2,1,1,0\nQ1,1,0,1\n")
    assert "lacks 'P1', 'P2'" in refusal(tmp_path, effort=matrix)
    matrix = save(tmp_path, "e.csv", "trap,1,2,3\nP2,1,1,0\nP1,0,1,1\n")
    assert "e.csv, line 3." in refusal(tmp_path, effort=matrix)


def test_camtrapr_sessions_and_noon_occasions(tmp_path):
    rows = "P1__SESS_1,1,1,NA\nP2__SESS_1,1,1,NA\nP1__SESS_2,NA,NA,2\nP2__SESS_2,NA,NA,3\n"
    matrix = save(tmp_path, "e.csv", f",{'+12h,'.join(DAYS)}+12h\n{rows}")
    seen = "session,id,trap,datetime\n1,a,P1,2031-04-03 02:00\n2,a,P2,2031-04-05 11:00\n"
    survey = read(tmp_path, seen, effort=matrix)
    assert (effort(survey), effort(survey, 1)) == ([[1, 1], [1, 1]], [[2], [3]])
    assert detections(survey) == [("a", 1, "P1")]


def test_daily_effort_is_summed_over_longer_occasions(tmp_path):
    table = detectors(",".join(DAYS), "1,0,1", "1,1,0")
    assert effort(read(tmp_path, DATED.format(*DAYS), table, occasion_length="2d")) == [
        [1, 1],
        [2, 0],
    ]


@pytest.mark.parametrize("heading", ["SO.1,SO.1,SO.3", "SO.1,S0.2,SO.3", "SO.1,SO.22,SO.3"])
def test_a_mistyped_heading_of_effort(tmp_path, heading):
    survey = read(tmp_path, detectors=detectors(heading, "1,0,1", "1,1,0"))
    assert effort(survey) == EFFORT and "column 5" in survey.findings[0].text
    table = detectors(heading, "1,0,1", "1,1,0")
    assert effort(read(tmp_path, detectors=table, column={"effort": "4"})) == EFFORT


def test_a_lost_column_of_effort_is_asked_about(tmp_path):
    table = detectors("SO.1,SO.2,SO.4", "1,0,1", "1,1,0")
    assert "'SO.4' where 3 is due" in refusal(tmp_path, detectors=table)
    assert effort(read(tmp_path, detectors=table, column={"effort": "4"})) == EFFORT


def test_months_in_other_languages():
    spellings = {
        "2031-03-01": [
            "1er mars 2031",
            "1. März 2031",
            "01-mrt-31",
            "1 de marzo de 2031",
            "1 marca 2031",
        ],
        "2031-07-09": ["mer. 9 juil. 2031", "9 luglio 2031", "9. července 2031", "9 июля 2031"],
        "2031-12-24": ["24 déc. 2031", "24-Dez-2031", "24 dic 2031", "Wed, Dec 24th 2031"],
    }
    for iso, texts in spellings.items():
        assert {parse_day(text, "dmy") for text in texts} == {parse_day(iso, "ymd")}
    assert np.isnan(parse_day("9 jui 2031", "dmy"))


def test_zones_by_name(tmp_path):
    times = "2031-03-29 23:30 CET", "2031-03-30 23:30:00 CEST", "2031-03-31 00:10 CEST"
    stations = detectors("start,end", *["2031-03-29 08:00,2031-03-31 08:00"] * 2)
    assert detections(read(tmp_path, DATED.format(*times), stations)) == DETECTIONS
    in_utc = read(tmp_path, DATED.format(*times), stations, timezone="UTC")
    assert detections(in_utc)[-1] == ("b", 2, "P1")
    java = (f"Wed Apr 0{day} 23:10:00 IST 2031" for day in (2, 3, 4))
    assert detections(read(tmp_path, DATED.format(*java))) == DETECTIONS


def test_a_date_in_three_columns(tmp_path):
    seen = "id,trap,mo,dy,yr\na,P1,4,30,2031\na,P2,5,1,2031\nb,P1,5,2,2031\n"
    assert "--column date=yr,mo,dy" in notes(read(tmp_path, seen))
    assert detections(read(tmp_path, seen, column={"date": "yr,mo,dy"})) == DETECTIONS


def test_x_is_neither_degrees_nor_row_numbers_when_metres_stand_beside(tmp_path):
    for head, first, second in (("X,Y", "12.4,46.02", "12.41,46.02"), ("X,cover", "1,a", "2,b")):
        rows = f"P1,{first},410200.5,5120300\nP2,{second},410900,5120350\n"
        table = f"trap,{head},easting,northing\n{rows}"
        assert read(tmp_path, detectors=table).sessions[0].detectors.xy.tolist() == XY


def test_a_capture_file_for_each_session(tmp_path):
    east = save(tmp_path, "caps_east.csv", CAPTURES)
    west = save(tmp_path, "caps_west.csv", "trap,ID,occ\nP2,c,1\nP9,c,2\n")
    traps = save(tmp_path, "traps.csv", DETECTORS)
    with pytest.raises(rc.InputError, match=r"^\S*caps_west.csv, line 3: 'P9'"):
        rc.read_survey(east, [west, traps], detector="count")
    west.write_text("trap,ID,occ\nP2,c,1\n")
    for captures in ([east, west], {"east": east, "west": west}):
        survey = rc.read_survey(captures, traps, detector="count")
        assert [session.name for session in survey.sessions] == ["east", "west"]
        assert (detections(survey), detections(survey, 1)) == (DETECTIONS, [("c", 1, "P2")])
    assert (
        len(
            rc.read_survey(
                [east, west], traps, detector="count", column={"session": "none"}
            ).sessions
        )
        == 1
    )
    alike = [save(tmp_path, f"{n}.txt", "1 a 1 P1\n1 a 2 P2\n") for n in "pq"]
    with pytest.raises(rc.InputError, match="SESSION=FILE"):
        rc.read_survey(alike[0], [alike[1], traps], detector="count")
    assert (
        rc.read_survey(f"p={alike[0]}", [f"q={alike[1]}", traps], detector="count").n_animals == 2
    )


def test_sessions_that_share_detector_files(tmp_path):
    seen = save(tmp_path, "c.csv", "session,id,occ,trap\nn1,a,1,P1\nn2,a,1,P2\ns1,b,1,Q1\n")
    files = save(tmp_path, "p.csv", DETECTORS), save(tmp_path, "q.csv", DETECTORS.replace("P", "Q"))
    for given in (list(files), {"n*": files[0], "s*": files[1]}):
        sessions = rc.read_survey(seen, given, detector="count").sessions
        assert [session.detectors.names[0] for session in sessions] == ["P1", "P1", "Q1"]


def test_a_transect_of_one_vertex_is_set_aside(tmp_path):
    lines = "line id,x,y\nA,0,0\nA,900,0\nB,0,500\nB,900,500\nC,50,50\n"
    survey = read(tmp_path, "id,occ,x,y\na,1,40,0\na,2,70,500\n", lines, "transect")
    assert survey.sessions[0].detectors.names == ("A", "B") and "'C' has under 2" in notes(survey)


def package(
    folder, ending=".csv", pack=lambda table: table.to_csv(index=False), places=(10.00012, 10.00345)
):
    seen = pd.DataFrame(
        [
            ("d1", "e1", "event"),
            ("d1", "e1", "media"),
            ("d1", "e2", "media"),
            ("d1", "e2", "media"),
            ("d2", "e3", "media"),
        ],
        columns=["deploymentID", "eventID", "observationLevel"],
    )
    seen = seen.assign(
        individualID="a", eventStart=[f"2031-04-0{e[1]}T10:00:00Z" for e in seen.eventID]
    )
    sites = pd.DataFrame({"deploymentID": ["d1", "d2"], "latitude": places, "longitude": 20})
    sites = sites.assign(
        deploymentStart="2031-04-01T00:00:00Z", deploymentEnd="2031-04-05T00:00:00Z"
    )
    resources = []
    for name, table in {"observations": seen, "deployments": sites}.items():
        save(folder, name + ending, pack(table))
        resources.append({"name": name, "path": name + ending})
    save(folder, "datapackage.json", json.dumps({"resources": resources}))
    return rc.read_survey(folder, detector="count")


@pytest.mark.parametrize(
    ("ending", "pack"),
    [
        (".csv.gz", lambda table: gzip.compress(table.to_csv(index=False).encode())),
        (".parquet", pd.DataFrame.to_parquet),
    ],
)
def test_camtrap_dp_has_one_record_for_each_event_in_any_encoding(tmp_path, ending, pack):
    survey = package(tmp_path, ending, pack)
    assert detections(survey) == [("a", 1, "d1"), ("a", 2, "d1"), ("a", 3, "d2")]


def test_rounding_never_merges_cameras(tmp_path):
    assert len(package(tmp_path, places=(10.01, 10.01)).sessions[0].detectors) == 2
    assert len(package(tmp_path, places=(10.01234, 10.01234)).sessions[0].detectors) == 1


def test_degrees_keep_their_datum(tmp_path):
    table = "trap,lon,lat\nP1,139.7,35.69\nP2,139.71,35.69\n"
    survey = read(tmp_path, detectors=table, crs="EPSG:4301")
    xy = survey.sessions[0].detectors.xy
    to_wgs84 = pyproj.Transformer.from_crs("EPSG:4301", "EPSG:4326", always_xy=True)
    assert coordinates.to_lonlat(survey, xy)[0] == pytest.approx(
        to_wgs84.transform(139.7, 35.69), abs=1e-6
    )
    rc.write_survey(survey, tmp_path / "out")
    assert "139.7,35.69" in (tmp_path / "out" / "detectors.csv").read_text("utf-8")
    assert rc.read_survey(tmp_path / "out").sessions[0].detectors.xy == pytest.approx(xy, abs=1e-3)


@pytest.mark.parametrize(("degrees", "decimals"), [(0.23, 3), (0.4, 0), (30, 2)])
def test_a_turned_mask_is_redrawn(degrees, decimals):
    c, s = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    xy = (np.indices((30, 20)).reshape(2, -1).T * 500.0 @ [[c, s], [-s, c]] + 4e5).round(decimals)
    mask = rc.read_mask(pd.DataFrame(xy, columns=["x", "y"]))
    assert mask.spacing == pytest.approx(500, rel=1e-3)
    assert mask.area == pytest.approx(600 * 25, rel=0.01)
    assert mask.xy.mean(axis=0) == pytest.approx(xy.mean(axis=0), abs=100)


def test_scattered_points_are_no_mask():
    xy = np.random.default_rng(0).integers(0, 5000, (200, 2))
    with pytest.raises(rc.InputError, match="regular grid"):
        rc.read_mask(pd.DataFrame(xy, columns=["x", "y"]))


def test_masks_are_matched_to_sessions_by_name(tmp_path):
    survey = read(tmp_path, "session,id,occ,trap\np,a,1,P1\nq,a,1,P1\n")
    cells = pd.read_csv(io.StringIO("session,x,y\nq,0,0\nq,9,0\np,0,0\np,9,0\np,18,0\n"))
    assert [len(mask) for mask in read_masks(cells, survey=survey)] == [3, 2]
    with pytest.raises(rc.InputError, match="each of the sessions 'p', 'q'"):
        read_masks(cells.replace("p", "r"), survey=survey)


def test_factors_as_r_writes_them():
    zone = {"zone": np.array([1.0, 2.0, 3.0])}
    for text in ("as.factor(zone)", "factor (zone)"):
        design = parse_model(f"g0 ~ {text}", ["g0"])["g0"].design(zone, 3)
        assert design.matrix.tolist() == [[1, 0, 0], [1, 1, 0], [1, 0, 1]]


def test_a_list_of_masks_from_r_gives_each_session_its_own(tmp_path):
    survey = read(tmp_path, "session,id,occ,trap\np,a,1,P1\nq,a,1,P1\n")
    masks = read_masks(Path(__file__).with_name("mask_list.rds"), survey=survey)
    assert [(len(mask), mask.spacing) for mask in masks] == [(3, 9), (2, 9)]


def test_a_package_that_says_its_positions_are_rounded_is_believed(tmp_path):
    times = {"deploymentStart": "2031-04-01T00:00:00Z", "deploymentEnd": "2031-04-05T00:00:00Z"}
    places = {"latitude": 10.00012 + 0.00331 * np.arange(5), "longitude": 20.00007}
    sites = pd.DataFrame({"deploymentID": list("vwxyz"), **places, **times})
    save(tmp_path, "deployments.csv", sites.to_csv(index=False))
    seen = "deploymentID,individualID,eventStart\nv,a,2031-04-02T10:00:00Z\n"
    save(tmp_path, "observations.csv", seen)
    for step, is_coarse in ((0.01, True), (0.00001, False)):
        save(tmp_path, "datapackage.json", json.dumps({"coordinatePrecision": step}))
        findings = rc.read_survey(tmp_path, detector="count").findings
        assert any("coordinatePrecision" in each.text for each in findings) == is_coarse


def test_a_workbook_in_an_unknown_kind_of_zip_is_refused(tmp_path):
    data = bytearray(Path(__file__).with_name("workbook.ods").read_bytes())
    data[data.index(b"PK\x01\x02") + 6] = 89  # the version needed to unpack it
    with pytest.raises(rc.InputError, match="cannot be opened as a workbook"):
        rc.read_survey(save(tmp_path, "book.ods", bytes(data)), detector="count")

"""Dated records: spellings of dates, deployments, outages, time zones and packages."""

import datetime
import json
import zipfile

import numpy as np
import pandas as pd
import pyproj
import pytest

import recapture as rc
from recapture.io import coordinates
from tests.io.field_files import DETECTORS, detections, effort, notes, read, refusal, save

STATIONS = (
    "Station,utm_y,utm_x,Setup_date,Retrieval_date,Problem1_from,Problem1_to\n"
    "S1,5120300,410200,2031-04-11,2031-04-16,,\n"
    "S2,5120350,410900,2031-04-12,2031-04-16,2031-04-14,2031-04-15\n"
)
RECORDS = (
    "Station,Individual,DateTimeOriginal\nS1,q,2031-04-11 00:10:00\nS2,q,2031-04-16 23:59:00\n"
)
DEPLOYMENTS = (
    "deploymentID,locationID,latitude,longitude,deploymentStart,deploymentEnd\n"
    "d1,L1,46.23,13.84,2031-04-03T12:00:00+02:00,2031-04-04T06:00:00+02:00\n"
    "d2,L2,46.24,13.85,2031-04-03T18:00:00+02:00,2031-04-06T00:00:00+02:00\n"
    "d3,L1,46.23,13.84,2031-04-04T18:00:00+02:00,2031-04-05T12:00:00+02:00\n"
)
OBSERVATIONS = (
    "deploymentID,eventStart,observationLevel,observationType,scientificName,individualID\n"
    "d1,2031-04-03T22:30:00Z,event,animal,Lynx lynx,q\n"
    "d1,2031-04-03T22:30:05Z,media,animal,Lynx lynx,q\n"
    "d3,2031-04-04T21:30:00Z,event,animal,Lynx lynx,r\n"
    "d2,2031-04-05T22:00:00Z,event,animal,Lynx lynx,q\n"
    "d2,2031-04-04T10:00:00Z,event,animal,Lynx lynx,\n"
    "d2,2031-04-04T11:00:00Z,event,blank,,\n"
)


def test_days_are_whole_and_outages_are_off(tmp_path):
    survey = read(tmp_path, RECORDS, STATIONS, None)
    assert survey.kind == "proximity"
    assert detections(survey) == [("q", 1, "S1"), ("q", 6, "S2")]
    assert effort(survey) == [[1] * 6, [0, 1, 1, 0, 0, 1]]
    longer = read(tmp_path, RECORDS, STATIONS, occasion_length="4d")
    assert detections(longer) == [("q", 1, "S1"), ("q", 2, "S2")]
    assert effort(longer) == [[4, 2], [2, 1]]


@pytest.mark.parametrize(
    "pattern",
    [
        *("%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d.%m.%y", "%y-%m-%d", "%Y/%m/%d", "%Y%m%d"),
        *("%d %b %Y", "%d-%b-%y", '"%a, %B %d, %Y"', "%Y:%m:%d %H:%M:%S", "%Y-%m-%dT%H:%M:%S.%f"),
        "serial",
    ],
)
def test_spellings_of_dates(tmp_path, pattern):
    times = [datetime.datetime(2031, 4, 11, 0, 10), datetime.datetime(2031, 4, 16, 23, 59)]
    serial = [(time - datetime.datetime(1899, 12, 30)) / datetime.timedelta(1) for time in times]
    first, last = serial if pattern == "serial" else [time.strftime(pattern) for time in times]
    survey = read(tmp_path, f"Station,Individual,Date\nS1,q,{first}\nS2,q,{last}\n", STATIONS)
    assert detections(survey) == [("q", 1, "S1"), ("q", 6, "S2")]


def test_ambiguous_dates_are_asked_about(tmp_path):
    records = "trap,id,date\nP1,a,3/4/2031\nP2,a,3/5/2031\n"
    assert "line 2: '3/4/2031' in column 'date' could be day first or month first" in refusal(
        tmp_path, records
    )
    for order, days in (("dmy", 31), ("mdy", 2)):
        survey = read(tmp_path, records, date_order=order, occasion_length="1d")
        assert survey.sessions[0].n_occasions == days
    assert "line 4: '31/2/2031'" in refusal(tmp_path, records + "P1,a,31/2/2031\n")
    assert "line 4: ''" in refusal(tmp_path, records + "P1,a,\n", date_order="dmy")


def test_records_outside_a_deployment(tmp_path):
    records = RECORDS + "S2,r,2031-04-14 10:00:00\n"
    assert "line 4: detector 'S2' was off" in refusal(
        tmp_path, records, STATIONS, occasion_length="1w"
    )
    assert read(tmp_path, records, STATIONS, when_off="drop").n_animals == 1
    assert effort(read(tmp_path, records, STATIONS, when_off="amend"))[1] == [0, 1, 1, 1, 0, 1]
    backwards = STATIONS.replace("2031-04-11,", "2031-05-11,")
    assert "line 2: '2031-04-16'" in refusal(tmp_path, RECORDS, backwards)
    assert "limit of 10,000" in refusal(
        tmp_path, RECORDS, STATIONS.replace("2031-04-11", "1931-04-11")
    )


def test_occasions_from_noon_and_a_chosen_window(tmp_path):
    records = "Station,ID,Date,Time\nS1,q,2031-04-12,23:00\nS1,r,2031-04-13,02:00\n"
    nights = read(tmp_path, records, STATIONS, start="12:00")
    assert detections(nights) == [("q", 3, "S1"), ("r", 3, "S1")]
    assert effort(nights)[0] == [0.5, 1, 1, 1, 1, 1, 0.5]
    window = read(tmp_path, RECORDS, STATIONS, start="2031-04-13", occasions=4)
    assert (detections(window), effort(window)[1]) == ([("q", 4, "S2")], [1, 0, 0, 1])
    assert "line 2: set aside 1 record" in notes(window)
    undated = "Station,ID,Date\nS1,q,2031-04-12\n"
    assert "no time" in refusal(tmp_path, undated, STATIONS, start="12:00")


def test_two_cameras_of_a_station_are_one_detector(tmp_path):
    stations = STATIONS + "S2,5120350,410910,2031-04-14,2031-04-14,,\n"
    survey = read(tmp_path, RECORDS, stations)
    assert effort(survey)[1] == [0, 1, 1, 1, 0, 1]
    assert survey.sessions[0].detectors.xy[1].tolist() == [410905, 5120350]
    assert "over 25 m apart" in refusal(tmp_path, RECORDS, stations.replace("410910", "411910"))


def test_records_take_the_session_of_their_deployment(tmp_path):
    stations = (
        "session,Station,x,y,Setup_date,Retrieval_date\n"
        "wet,S1,0,0,2031-04-11,2031-04-12\ndry,S1,0,0,2031-09-01,2031-09-03\n"
    )
    survey = read(tmp_path, "Station,ID,Date\nS1,q,2031-09-03\nS1,r,2031-04-11\n", stations)
    assert (detections(survey, 0), detections(survey, 1)) == ([("q", 3, "S1")], [("r", 1, "S1")])


def test_a_raw_field_sheet(tmp_path):
    sheet = (
        "date,board,species,id,sex\n4/9/2031,P1,newt,GGBX,U\n4/16/2031,P2,beetle,NA,NA\n"
        "4/30/2031,P2,,GGBX,F\n4/30/2031,P2,toad,T1,M\n"
    )
    assert "--species" in refusal(tmp_path, sheet)
    survey = read(tmp_path, sheet, species="Newt", effort=save(tmp_path, "e", "1 1 0\n0 1 1\n"))
    assert detections(survey) == [("GGBX", 1, "P1"), ("GGBX", 3, "P2")]
    assert survey.sessions[0].covariates["sex"].tolist() == ["F"]
    assert "set aside 2 records of 'beetle', 'toad'" in notes(survey)
    assert read(tmp_path, sheet, species="all").n_animals == 2
    assert "the effort has 2" in refusal(
        tmp_path, sheet, species="newt", effort=save(tmp_path, "e", "1 1\n1 1\n")
    )


def test_effort_headed_by_dates_sets_the_occasions(tmp_path):
    detectors = "trap,x,y,2031-04-01,2031-04-08,2031-04-15\nP1,0,0,7,7,7\n"
    assert detections(read(tmp_path, "trap,id,date\nP1,a,2031-04-10\n", detectors)) == [
        ("a", 2, "P1")
    ]
    assert "in none of the occasions" in refusal(
        tmp_path, "trap,id,date\nP1,a,2031-04-22\n", detectors
    )


def test_camtrap_dp_runs_by_the_local_day(tmp_path):
    survey = read(tmp_path, OBSERVATIONS, DEPLOYMENTS, "count")
    assert detections(survey) == [("q", 2, "L1"), ("q", 3, "L2"), ("r", 2, "L1")]
    assert effort(survey) == [[0.5, 0.5, 0.5], [0.25, 1, 1]]
    assert detections(read(tmp_path, OBSERVATIONS, DEPLOYMENTS, timezone="UTC"))[0] == (
        "q",
        1,
        "L1",
    )
    naive = OBSERVATIONS.replace("Z,", ",")
    assert "--timezone" in refusal(tmp_path, naive, DEPLOYMENTS)
    assert detections(read(tmp_path, naive, DEPLOYMENTS, timezone="+02:00"))[0] == ("q", 1, "L1")


def test_days_stay_whole_when_the_clocks_change(tmp_path):
    deployments = (
        "deploymentID,x,y,deploymentStart,deploymentEnd\n"
        "d1,0,0,2031-03-29T00:00:00+01:00,2031-04-01T00:00:00+02:00\n"
    )
    records = "deploymentID,eventStart,individualID\nd1,2031-03-30T22:30:00Z,q\n"
    survey = read(tmp_path, records, deployments, timezone="Europe/Ljubljana")
    assert (detections(survey), effort(survey)) == ([("q", 3, "d1")], [[1, 1, 1]])


def test_degrees_are_projected_and_come_back(tmp_path):
    for lonlat in ([[13.84, 46.23], [13.85, 46.24]], [[179.995, -16.8], [-179.99, -16.81]]):
        rows = "".join(f"P{k},{lat},{lon}\n" for k, (lon, lat) in enumerate(lonlat, 1))
        survey = read(tmp_path, detectors="detector,latitude,longitude\n" + rows)
        xy = survey.sessions[0].detectors.xy
        metres = pyproj.Geod(ellps="WGS84").inv(*lonlat[0], *lonlat[1])[2]
        assert np.hypot(*(xy[0] - xy[1])) == pytest.approx(metres, rel=1e-6)
        np.testing.assert_allclose(coordinates.to_user(survey, xy), lonlat, atol=1e-7, rtol=0)
    utm = read(tmp_path, detectors=DETECTORS, crs="EPSG:32633")
    np.testing.assert_allclose(coordinates.to_lonlat(utm, [[500_000, 0]]), [[15, 0]], atol=1e-9)


def test_a_package_as_folder_descriptor_or_zip(tmp_path):
    expected = read(tmp_path, OBSERVATIONS, DEPLOYMENTS).fingerprint
    folder = tmp_path / "package"
    folder.mkdir()
    resources = [{"name": "observations", "path": "seen.csv"}, {"name": "media", "path": "m.csv"}]
    files = [
        save(folder, "datapackage.json", json.dumps({"resources": resources})),
        save(folder, "seen.csv", OBSERVATIONS),
        save(folder, "deployments.csv", DEPLOYMENTS),
    ]
    with zipfile.ZipFile(tmp_path / "package.zip", "w") as archive:
        for path in files:
            archive.write(path, f"export/{path.name}")
    for source in (folder, files[0], tmp_path / "package.zip"):
        assert rc.read_survey(source).fingerprint == expected
    files[1].unlink()
    with pytest.raises(rc.InputError, match=r"has no seen\.csv"):
        rc.read_survey(folder)


def test_typed_dates_in_frames_and_workbooks(tmp_path):
    expected = read(tmp_path, RECORDS, STATIONS).fingerprint
    records = pd.read_csv(tmp_path / "c.csv", parse_dates=[2])
    stations = pd.read_csv(tmp_path / "d.csv", parse_dates=[3, 4, 5, 6])
    assert rc.read_survey(records, stations).fingerprint == expected
    path = tmp_path / "survey.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"Notes": ["by the north team"]}).to_excel(book, sheet_name="Read me")
        stations.to_excel(book, sheet_name="A", index=False, startrow=2, startcol=1)
        records.to_excel(book, sheet_name="B", index=False)
        records.assign(Station="S9").to_excel(book, sheet_name="Old", index=False)
    assert rc.read_survey(path, sheet={"captures": "B"}).fingerprint == expected
    with pytest.raises(rc.InputError, match="--sheet captures=NAME"):
        rc.read_survey(path)
    with pytest.raises(rc.InputError, match="sheet 'Old', rows 2, 3: 'S9'"):
        rc.read_survey(path, sheet={"captures": "Old"})

"""The usual quirks of field files under less usual headings and spellings."""

from pathlib import Path

import numpy as np
import pytest

import recapture as rc
from recapture.io.coordinates import to_user
from tests.io.field_files import (
    CAPTURES,
    DETECTIONS,
    DETECTORS,
    detections,
    effort,
    notes,
    read,
    refusal,
    save,
)

DATED = "Station,Individual,Date\nP1,a,2031-04-03\nP2,a,2031-04-05\nP1,b,2031-04-09\n"
SPANS = "2031-04-01,2031-04-20", "2031-04-02,2031-04-10"
USED = [[1, 0, 1], [1, 1, 0]]


def stations(heading, first, second):
    return f"detector,x,y,{heading}\nP1,0,0,{first}\nP2,700,50,{second}\n"


def animals(*labels):
    return "animal,occasion,detector\n" + "".join(f"{label},1,P1\n" for label in labels)


def totals(survey):
    return survey.sessions[0].effort.sum(axis=1).tolist()


@pytest.mark.parametrize("name", ["workbook.xls", "workbook.ods"])
def test_old_excel_and_opendocument(tmp_path, name):
    """Both invented files have a title, numeric names, and cells typed as dates and times."""
    path = Path(__file__).parent / name
    survey = rc.read_survey(path, detector="proximity")
    assert detections(survey) == [("7", 3, "P1"), ("7", 5, "P2"), ("Zoë", 9, "P1")]
    assert totals(survey) == [20, 9]
    with pytest.raises(rc.InputError, match="cannot be opened"):
        rc.read_survey(save(tmp_path, name, path.read_bytes()[:1500]), detector="proximity")


@pytest.mark.parametrize("heading", ["Camera days", "n_days", "Number of active nights", "Nights"])
def test_totals(tmp_path, heading):
    assert totals(read(tmp_path, CAPTURES, stations(heading, 90, 30), "count")) == [90, 30]


@pytest.mark.parametrize("heading", ["S1,S2,S3", "Oc1,Oc2,Oc3", "3-Apr,4-Apr,5-Apr"])
def test_columns_of_on_and_off(tmp_path, heading):
    assert effort(read(tmp_path, detectors=stations(heading, "1,0,1", "1,1,0"))) == USED


def test_columns_that_may_be_effort_are_pointed_out_and_can_be_named(tmp_path):
    detectors = stations("V1,V2,V3", "1,0,1", "1,1,0")
    assert "--column effort=4" in notes(read(tmp_path, detectors=detectors))
    assert effort(read(tmp_path, detectors=detectors, column={"effort": 4})) == USED
    assert totals(read(tmp_path, detectors=stations("T1,T2,T3", "9,12,8", "7,9,9"))) == [3, 3]


@pytest.mark.parametrize(
    "matrix",
    [
        '"","V1","V2","V3"\n"1",1,0,1\n"2",1,1,0\n',
        ",0,1,2\n0,1,0,1\n1,1,1,0\n",
        "trap,x,y,1,2,3\nP1,5,5,1,0,1\nP2,700,50,1,1,0\n",
        "trap,1,2,3,Total\nP1,1,0,1,2\nP2,1,1,0,2\n",
        "trap,o3,o1,o2\nP1,1,1,0\nP2,0,1,1\n",
    ],
)
def test_only_occasions_count_in_a_file_of_effort(tmp_path, matrix):
    assert effort(read(tmp_path, effort=save(tmp_path, "e.csv", matrix))) == USED


def test_labels_of_effort_must_match(tmp_path):
    matrix = save(tmp_path, "e.csv", "trap,o1,o2,o3\n1,1,0,1\n2,1,1,0\n")
    assert "lacks 'P1', 'P2'" in refusal(tmp_path, effort=matrix)


def test_dates_of_work(tmp_path):
    assert totals(read(tmp_path, DATED, stations("Deployed,Retrieved", *SPANS))) == [20, 9]
    assert "--column setup=NAME" in refusal(tmp_path, DATED, stations("Out,In", *SPANS))
    renamed = DATED.replace("Date", "Capture date")
    assert detections(read(tmp_path, renamed)) == DETECTIONS


def test_outages_and_times_of_setup(tmp_path):
    rows = f"{SPANS[0]},2031-04-12,2031-04-15", f"{SPANS[1]},,"
    assert totals(
        read(tmp_path, DATED, stations("start,end,Inactive from,Inactive to", *rows))
    ) == [16, 9]
    assert "NOT used" in notes(read(tmp_path, DATED, stations("start,end,Flat,Fixed", *rows)))
    heading = "Setup_date,Retrieval_date,Setup_time,Retrieval_time"
    timed = stations(heading, *(f"{span},12:00,06:00" for span in SPANS))
    assert totals(read(tmp_path, DATED, timed)) == [18.75, 7.75]


def test_dates_that_a_spreadsheet_half_converted(tmp_path):
    head = "Station,Individual,Date\nP1,b,13/04/2031\n"
    swapped = head + "P1,a,2031-03-04\nP2,a,2031-05-04\n"
    assert "line 3: '2031-03-04'" in refusal(tmp_path, swapped)
    assert detections(read(tmp_path, swapped, date_order="dmy"))[1] == ("a", 3, "P2")
    assert detections(read(tmp_path, head + "P1,a,2031-04-03\nP2,a,2031-04-05\n")) == DETECTIONS


def test_an_ambiguous_date_is_not_also_blamed_on_the_detector(tmp_path):
    detectors = stations("start,end", "12/04/01,12/04/20", "12/04/02,12/04/10")
    message = refusal(tmp_path, "Station,Individual,Date\nP1,a,12/04/03\n", detectors)
    assert "--date-order" in message and "--when-off" not in message


def test_labels(tmp_path):
    vague = ["Un-identified", "lynx unknown", "UNKN", "Indeterminate", "no tag", "n.a.", "--"]
    real = ["L3_unk", "LEO-UNK-03", "Skunk", "Nomad", "1e3"]
    assert read(tmp_path, animals(*vague, *real)).sessions[0].animals == tuple(real)
    assert "a spreadsheet rounded" in refusal(tmp_path, animals("9.85121E+14"))


@pytest.mark.parametrize(
    ("captures", "words"),
    [
        (animals("BM2", "BM-02"), "'BM2' / 'BM-02'"),
        ("Year,id,occ,trap\n2030,a,1,P1\n2031,b,1,P1\n", "--column session=Year"),
        ("id,occ,trap\na,101,P1\na,102,P2\n", "first record is on occasion 101"),
        (DATED.replace("2031-04-09", "2013-04-09"), "Check the years"),
        ("#animal,occasion,detector\n#12,1,P1\nb,3,P1\n", "1 row as comments (2)"),
    ],
)
def test_likely_slips_are_noted(tmp_path, captures, words):
    assert words in notes(read(tmp_path, captures))


def test_gaps_and_zeros_are_not_sessions_or_detections(tmp_path):
    assert "line 3: 'NA'" in refusal(tmp_path, "session,id,occ,trap\ns,a,1,P1\nNA,a,2,P2\n")
    assert len(read(tmp_path, "session,id,occ,trap\ns,a,1,P1\nNA,NA,2,P2\n").sessions) == 1
    captures = "id,occ,trap,detected\na,1,P1,1\na,2,P2,0\n"
    assert "--column count=detected" in refusal(tmp_path, captures)
    assert read(tmp_path, captures, column={"count": "detected"}).n_detections == 1
    assert read(tmp_path, captures, column={"count": "none"}).n_detections == 2


def test_footnotes_and_lines_in_quotes(tmp_path):
    survey = read(tmp_path, CAPTURES + "\nEntered by the field team\n", DETECTORS + "All in UTM\n")
    assert detections(survey) == DETECTIONS and "1 row as footnotes (6)" in notes(survey)
    wrapped = "".join(f'"{line}"\r\n' for line in CAPTURES.split())
    assert detections(read(tmp_path, wrapped)) == DETECTIONS


@pytest.mark.parametrize("heading", ["Xkm,Ykm", "x (kilometres),y (kilometres)"])
def test_kilometres(tmp_path, heading):
    survey = read(tmp_path, detectors=f"detector,{heading}\nP1,10,20\nP2,13,24\n")
    assert survey.sessions[0].detectors.xy[1].tolist() == [13_000, 24_000]


@pytest.mark.parametrize("place", ["46.23 S,13.84 W", "-46.23°,W13.84°", "46°13'48\"S,13°50.4'W"])
def test_angles(tmp_path, place):
    survey = read(tmp_path, detectors=f"detector,lat,long\nP1,{place}\nP2,-46.24,-13.85\n")
    lonlat = to_user(survey, survey.sessions[0].detectors.xy)
    np.testing.assert_allclose(lonlat, [[-13.84, -46.23], [-13.85, -46.24]], atol=1e-9)


def test_coordinates_that_are_not_one_system_of_metres(tmp_path):
    assert "is in ft" in refusal(tmp_path, detectors="detector,x (ft),y (ft)\nP1,0,0\nP2,90,0\n")
    zones = "detector,zone,x,y\nP1,33T,731000,5120300\nP2,34T,269000,5120350\n"
    assert "UTM zones" in refusal(tmp_path, detectors=zones)
    crossed = "detector,lat,long\nP1,13.84 E,46.23 N\nP2,13.85 E,46.24 N\n"
    assert "'13.84 E'" in refusal(tmp_path, detectors=crossed)
